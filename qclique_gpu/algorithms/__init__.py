"""The protocols, and the estimator. `methods` is the table of them, and `paper` has the index to the paper's steps.

Beside each protocol stands a `charge` function, which bills the same exchanges with nothing simulated.
"""
