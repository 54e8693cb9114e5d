"""Operations' parameters, whichever framework holds them, and the members of a broadcast batch."""

from collections.abc import Hashable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from autograd.tracer import getval
from pennylane.operation import Operator
from pennylane.ops.op_math import CompositeOp, Evolution, Exp, SProd, SymbolicOp

NUMBERS = frozenset({float, int, np.float64, np.float32, np.int64})


class Form(NamedTuple):
    """What tracing needs to know of a parameter."""

    #: That of one member's value.
    shape: tuple[int, ...] = ()
    broadcast: bool = False
    real: bool = True
    sparse: bool = False


_SCALAR = Form()


def form_of(value: Any) -> Form:
    """As if it were not broadcast."""
    if type(value) in NUMBERS or type(value := getval(value)) in NUMBERS:
        return _SCALAR
    shape, real = tuple(np.shape(value)), not _is_complex(getattr(value, "dtype", type(value)))
    return Form(shape, False, real, hasattr(value, "tocsc")) if shape or not real else _SCALAR


@cache
def _is_complex(dtype: Hashable) -> bool:
    return "complex" in str(dtype)


def plain(value: Any) -> Any:
    """As a number, a NumPy array or a sparse matrix."""
    if type(value) in NUMBERS or type(value := getval(value)) in NUMBERS or hasattr(value, "tocsc"):
        return value
    return np.asarray(value if isinstance(value, np.ndarray | np.generic | complex | list) else qp.math.to_numpy(value))


def is_differentiated(value: Any) -> bool:
    """Whether a derivative in it can be asked for. Autograd's arrays all claim so, but only those in a trace can."""
    if type(value) in NUMBERS or isinstance(value, np.ndarray):
        return False
    return getval(value) is not value or bool(qp.math.requires_grad(value))


def is_abstract(value: Any) -> bool:
    """Whether it is JAX's stand-in for a value."""
    return hasattr(value, "aval") and bool(qp.math.requires_grad(value))


def broadcast_flags(op: Operator) -> list[bool]:
    """For each parameter, whether its first axis runs over a batch. PennyLane cannot tell for operations in others."""
    if isinstance(op, CompositeOp):
        return [flag for operand in op.operands for flag in broadcast_flags(operand)]
    if isinstance(op, SymbolicOp):
        scalar = [np.ndim(op.data[0]) > 0] if isinstance(op, Exp | SProd) else []
        return scalar if isinstance(op, Evolution) else scalar + broadcast_flags(op.base)
    if not op.data or getattr(op, "batch_size", None) is None:
        return [False] * len(op.data)
    return [np.ndim(value) > least for value, least in zip(op.data, op.ndim_params, strict=True)]
