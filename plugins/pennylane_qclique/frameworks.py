"""The supported autodiff frameworks, and a guard that makes them refuse derivatives beyond some order."""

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
    """The framework's module in `boundaries`, imported on first use."""
    return import_module(f"{__package__}.boundaries.for_{framework}")


def order_guard(values: Sequence[Any], order: int, advice: str) -> Any:
    """A zero that depends on the values. Added to a result, it makes derivatives in them beyond `order` an error."""
    total = sum(qp.math.sum(qp.math.real(value * 1.0)) for value in values)
    error = f"this circuit has no derivative of order {order + 1}; {advice}"
    return boundary_of(qp.math.get_interface(total)).zero(total, order, lambda: DeviceError(error))


def guarded(finish: Callable[[Any], Any], values: Sequence[Any], order: int, advice: str) -> Callable[[Any], Any]:
    """The postprocessing function `finish`, with an `order_guard` first added to each result."""
    if not values:
        return finish
    zero = order_guard(values, order, advice)
    return lambda results: finish(_plus(results, zero))


def _plus(results: Any, zero: Any) -> Any:
    if isinstance(getval(results), tuple | list):
        return (autograd.builtins.tuple if isbox(results) else tuple)([_plus(result, zero) for result in results])
    is_inexact = hasattr(results, "dtype") and is_differentiated(results) and "int" not in str(results.dtype)
    return results + zero if is_inexact else results
