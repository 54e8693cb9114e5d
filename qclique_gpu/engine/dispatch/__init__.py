"""Takes a whole circuit's job, and gives its answers or samples, by sending each component to the engine that suits it.

A job passes through `terminal_measurements`, then `by_component`, then `engines`.
"""
