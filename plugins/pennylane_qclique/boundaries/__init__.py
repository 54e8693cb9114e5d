"""Each framework's custom-derivative boundary. PennyLane's own would decompose every template and split every batch.

A module here has `results(function)`, a `TapeFunction`'s results for its framework to differentiate, and
`zero(value, order, error)`, which is 0 with that many derivatives, and raises the error for the next.
"""
