"""Takes parameters from any framework (NumPy, Autograd, torch or JAX), and gives their plain values and specs.

It also tells which are being differentiated, and which are broadcast over a batch.
"""

import sys
from functools import cache
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from autograd.tracer import getval
from pennylane.exceptions import DeviceError
from pennylane.operation import Operator
from pennylane.ops.op_math import CompositeOp, Evolution, Exp, SProd, SymbolicOp

from qclique_gpu.compat.recording import unrecorded

NUMBERS = frozenset({float, int, np.float64, np.float32, np.int64})


class ParameterSpec(NamedTuple):
    """What tracing needs to know of a parameter, without its value. `shape` is that of one batch element."""

    shape: tuple[int, ...] = ()
    broadcast: bool = False
    real: bool = True
    sparse: bool = False


_SCALAR = ParameterSpec()


def spec_of(value: Any) -> ParameterSpec:
    """A value's spec, as if it were not broadcast."""
    if type(value) in NUMBERS or type(value := getval(value)) in NUMBERS:
        return _SCALAR
    dtype: Any = getattr(value, "dtype", type(value))
    if _name_of(dtype) == "object":
        raise DeviceError("a parameter must be a number or an array of numbers, and not an array of objects")
    shape, real = tuple(np.shape(value)), "complex" not in _name_of(dtype)
    return ParameterSpec(shape, False, real, hasattr(value, "tocsc")) if shape or not real else _SCALAR


@cache
def _name_of(dtype: Any) -> str:
    return str(dtype)


def plain(value: Any) -> Any:
    """A value without its framework: a number, a NumPy array or a sparse matrix."""
    if type(value) in NUMBERS or type(value := getval(value)) in NUMBERS or hasattr(value, "tocsc"):
        return value
    return np.asarray(value if isinstance(value, np.ndarray | np.generic | complex | list) else qp.math.to_numpy(value))


def is_differentiated(value: Any) -> bool:
    """Whether a derivative with respect to it can be asked for.

    Autograd's arrays all claim so, but it is true only of those inside a trace.
    """
    if type(value) in NUMBERS or isinstance(value, np.ndarray):
        return False
    return getval(value) is not value or bool(qp.math.requires_grad(value)) or is_transformed(value)


def is_transformed(value: Any) -> bool:
    """Whether it is a tensor inside a transform of `torch.func`, or one with a tangent for torch's forward mode."""
    torch = sys.modules.get("torch")
    if torch is None or not isinstance(value, torch.Tensor):
        return False
    return torch.func.debug_unwrap(value) is not value or torch.autograd.forward_ad.unpack_dual(value)[1] is not None


def hidden_parameter_error() -> DeviceError:
    """The error for a differentiated value that is not among an operation's parameters."""
    return DeviceError(
        "only backpropagation can differentiate what is not among an operation's parameters, such as an exponent or "
        "the coefficients in qp.evolve; use diff_method='backprop' with no shots, or write it in rotations"
    )


def constant(value: Any) -> Any:
    """The plain value of a setting or a parameter, once parameters are plain. It raises if that is differentiated."""
    if is_differentiated(value):
        raise hidden_parameter_error()
    return plain(value)


def require_finite(entries: Any) -> None:
    """Refuse NaN and infinity. The engines drop amplitudes that are not above a floor, so a NaN would vanish."""
    if not np.isfinite(entries).all():
        raise ValueError("an operation has a parameter or an entry that is NaN or infinite")


def is_abstract(value: Any) -> bool:
    """Whether it is a JAX tracer, which stands in for a value."""
    return hasattr(value, "aval") and bool(qp.math.requires_grad(value))


def broadcast_flags(op: Operator) -> list[bool]:
    """For each parameter, whether its first axis runs over a batch. PennyLane cannot tell for nested operations."""
    if isinstance(op, CompositeOp):
        return [flag for operand in op.operands for flag in broadcast_flags(operand)]
    if isinstance(op, SymbolicOp):
        scalar = [np.ndim(op.data[0]) > 0] if isinstance(op, Exp | SProd) else []
        flags = scalar if isinstance(op, Evolution) else scalar + broadcast_flags(op.base)
        return flags + [False] * (len(op.data) - len(flags))  # from 0.46, control values may follow
    if not any(map(np.ndim, op.data)):
        return [False] * len(op.data)
    if type(op).ndim_params is Operator.ndim_params:
        return _undeclared_flags(op)
    return [np.ndim(value) > least for value, least in zip(op.data, op.ndim_params, strict=True)]


def _undeclared_flags(op: Operator) -> list[bool]:
    """The flags of a template that takes a batch without declaring it, read from its decomposition."""
    try:
        with unrecorded():
            parts = op.decomposition()
    except Exception:  # it has none, or will fail again where it is needed
        parts = []
    sizes = {np.shape(value)[:1] for part in parts for value in compress(part.data, broadcast_flags(part))}
    return [np.shape(value)[:1] in sizes for value in op.data]
