"""Each framework's way into the engine. PennyLane's own would have every template decomposed, and every batch cut up.

A module here has `results(run)`, for its framework to differentiate, and `zero(value, order, error)`, which is 0 with
that many derivatives, and raises the error for the next.
"""
