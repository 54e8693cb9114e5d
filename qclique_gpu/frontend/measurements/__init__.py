"""Takes PennyLane's measurements, and gives what to ask of the engine, and how to make results of its answers.

`exact` and `sampling` serve one circuit, without shots and with them. `batched` serves many dense states at once.
"""
