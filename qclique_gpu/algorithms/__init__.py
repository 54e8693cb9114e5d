"""The APSP protocols, and the estimator. `methods` lists them, and `paper` has the index to the paper's steps.

A protocol is a *plan*: an object that holds its exchanges, and depends only on what every node knows beforehand. The
plan can be run on data, or its `charge` method can bill the same exchanges with nothing simulated.
"""
