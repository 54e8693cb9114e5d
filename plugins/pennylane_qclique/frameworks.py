"""The table of frameworks, and a zero that makes one of them refuse derivatives beyond some order."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

import autograd
import pennylane as qp
from autograd.tracer import getval, isbox
from pennylane.exceptions import DeviceError

from qclique_gpu.frontend.parameters import is_differentiated

FRAMEWORKS = ("autograd", "torch", "jax")


def boundary_of(framework: str) -> Any:
    return import_module(f"{__package__}.boundaries.for_{framework}")


def limited_zero(values: Sequence[Any], order: int, way_out: str) -> Any:
    """0, as a function of the values. Added to a result, it refuses the derivatives in them beyond this order."""
    total = sum(qp.math.sum(qp.math.real(value * 1.0)) for value in values)
    error = f"this circuit has no derivative of order {order + 1}; {way_out}"
    return boundary_of(qp.math.get_interface(total)).zero(total, order, lambda: DeviceError(error))


def limited(finish: Callable[[Any], Any], values: Sequence[Any], order: int, way_out: str) -> Callable[[Any], Any]:
    """A last step on some results, which first adds that zero to each of them."""
    if not values:
        return finish
    zero = limited_zero(values, order, way_out)
    return lambda results: finish(_plus(results, zero))


def _plus(results: Any, zero: Any) -> Any:
    if isinstance(getval(results), tuple | list):
        return (autograd.builtins.tuple if isbox(results) else tuple)([_plus(each, zero) for each in results])
    is_inexact = hasattr(results, "dtype") and is_differentiated(results) and "int" not in str(results.dtype)
    return results + zero if is_inexact else results
