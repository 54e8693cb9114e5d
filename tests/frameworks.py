"""One way to ask autograd, torch and JAX for values and derivatives, as NumPy arrays."""

from typing import Any, NamedTuple

import numpy as np
import pennylane as qp


def flat(results):
    """All the results as one real vector."""
    parts = [qp.math.reshape(each, (-1,)) for each in (results if isinstance(results, tuple | list) else [results])]
    reals = [qp.math.real(p) + 2 * qp.math.imag(p) if "complex" in str(p.dtype) else p for p in parts]
    return qp.math.concatenate(reals)


def differences(function, x, step=1e-5):
    """The Jacobian of flat(function(x)), with x's axes last."""
    x = np.array(x, float)
    steps = step * np.eye(x.size).reshape(-1, *x.shape)
    columns = [(flat(function(x + each)) - flat(function(x - each))) / (2 * step) for each in steps]
    return np.reshape(np.transpose(columns), (-1, *x.shape))


class Framework(NamedTuple):
    #: "jit" is JAX under `jax.jit`.
    name: str
    module: Any

    def array(self, x):
        """As a user would write data: autograd's arrays claim to be trainable, and the others' do not."""
        if self.name == "torch":
            return self.module.as_tensor(np.array(x))
        return (self.module or qp).numpy.array(x)

    def call(self, function, *arguments):
        function = self.module.jit(function) if self.name == "jit" else function
        return np.asarray(function(*map(self.array, arguments)))

    def _jacobian(self, function, nested):
        if self.name == "torch":
            jacobian = self.module.autograd.functional.jacobian
            return lambda x, *data: jacobian(lambda x: function(x, *data), x, create_graph=nested)
        return (self.module.jacrev if self.module else qp.jacobian)(function, argnums=0)

    def jacobian(self, function, x, *data):
        """Of flat(function(x, *data)), in x."""
        return self.call(self._jacobian(lambda *given: flat(function(*given)), False), x, *data)

    def hessian(self, function, x):
        return self.derivative(function, 2, x)

    def derivative(self, function, order, x):
        """Of flat(function(x)), with x's axes last, once for each order."""

        def result(x):
            return flat(function(x))

        for remaining in reversed(range(order)):
            result = self._jacobian(result, remaining > 0)
        # With PennyLane's own scalars, autograd fails on some third derivatives, on any device.
        return np.asarray(result(np.array(x, float))) if self.name == "autograd" and order > 2 else self.call(result, x)
