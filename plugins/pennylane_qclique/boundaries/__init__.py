"""Each framework's way into the engine. PennyLane's own would have every template decomposed, and every batch cut up.

A module here has `results(run)`, for its framework to differentiate, and `zero(value, order, error)`, which is 0 with
that many derivatives, and raises the error for the next.
"""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import pennylane as qp
from pennylane.exceptions import DeviceError

FRAMEWORKS = ("autograd", "torch", "jax")


def boundary_of(framework: str) -> Any:
    return import_module(f"{__name__}.for_{framework}")


def limited_zero(values: Sequence[Any], order: int, way_out: str) -> Any:
    """0, as a function of the values. Added to a result, it refuses the derivatives in them beyond this order."""
    total = sum(qp.math.sum(qp.math.real(value * 1.0)) for value in values)
    error = f"this circuit has no derivative of order {order + 1}; {way_out}"
    return boundary_of(qp.math.get_interface(total)).zero(total, order, lambda: DeviceError(error))
