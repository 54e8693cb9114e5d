"""Each framework's way into the adjoint method. A module here has `results(run)`, for it to differentiate.

PennyLane's own boundary wants one number for each trained parameter, so it would have every template decomposed and
every batch cut up first.
"""
