"""Pure states. They take gates and measurements, and give probabilities, expectations, samples and reduced states.

A `State` is a product of `dense` and `sparse` factors. `branches` follows one for each outcome of a circuit's
measurements, and `batch` holds the dense states of a parametric program.
"""
