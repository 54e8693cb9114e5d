"""Operations' parameters, whichever framework holds them, and the members of a broadcast batch."""

from collections.abc import Sequence
from functools import cache
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from autograd.tracer import getval
from pennylane.exceptions import DeviceError
from pennylane.operation import Operator
from pennylane.ops.op_math import CompositeOp, Controlled, ControlledOp, Evolution, Exp, Pow, SProd, SymbolicOp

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
    dtype: Any = getattr(value, "dtype", type(value))
    if _name_of(dtype) == "object":
        raise DeviceError("a list of trained numbers hides them from the gradient; join them with qp.math.stack")
    shape, real = tuple(np.shape(value)), "complex" not in _name_of(dtype)
    return Form(shape, False, real, hasattr(value, "tocsc")) if shape or not real else _SCALAR


@cache
def _name_of(dtype: Any) -> str:
    return str(dtype)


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


def constant(value: Any) -> Any:
    """A plain value, from an operation whose parameters have been made plain already."""
    if is_differentiated(value):
        raise DeviceError(
            "qclique.gpu cannot differentiate what is not among an operation's parameters, such as an exponent or "
            "the coefficients in qp.evolve; write it in rotations, or use default.qubit"
        )
    return plain(value)


def require_constant_settings(operations: Sequence[Operator]) -> None:
    """Refuse the commonest cases of that before PennyLane's own functions fail on them, in many ways."""
    for op in (op for op in operations if _wraps(op.__class__)):
        for value in op.base.data if isinstance(op, Evolution) else [op.z] if isinstance(op, Pow) else ():
            constant(value)
        require_constant_settings(op.operands if isinstance(op, CompositeOp) else [op.base])


@cache
def _wraps(kind: Any) -> bool:
    """Whether it takes any operation as a part. A gate such as CNOT has a base too, but always the same."""
    return kind in (Controlled, ControlledOp) or (
        issubclass(kind, SymbolicOp | CompositeOp) and not issubclass(kind, Controlled)
    )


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
    if not any(map(np.ndim, op.data)):
        return [False] * len(op.data)
    if type(op).ndim_params is Operator.ndim_params:
        return _undeclared_flags(op)
    return [np.ndim(value) > least for value, least in zip(op.data, op.ndim_params, strict=True)]


def _undeclared_flags(op: Operator) -> list[bool]:
    """Some templates take a batch without saying so, which shows only in their parts."""
    try:
        parts = op.decomposition()
    except Exception:  # it has none, or will fail again where it is needed
        parts = []
    sizes = {np.shape(value)[:1] for part in parts for value in compress(part.data, broadcast_flags(part))}
    return [np.shape(value)[:1] in sizes for value in op.data]
