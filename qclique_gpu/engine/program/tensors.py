"""Operations' parameters, whichever framework holds them, and the members of a broadcast batch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qp
from autograd.tracer import getval
from pennylane.operation import Operator
from pennylane.ops.functions import bind_new_parameters
from pennylane.ops.op_math import ChangeOpBasis, CompositeOp, Evolution, Exp, SProd, SymbolicOp

NUMBERS = frozenset({float, int, np.float64, np.float32, np.int64})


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


def broadcast_flags(op: Operator) -> list[bool]:
    """For each parameter, whether its first axis runs over a batch. PennyLane cannot tell for operations in others."""
    if isinstance(op, CompositeOp):
        return [flag for operand in op.operands for flag in broadcast_flags(operand)]
    if isinstance(op, SymbolicOp):
        scalar = [np.ndim(op.data[0]) > 0] if isinstance(op, Exp | SProd) else []
        return scalar if isinstance(op, Evolution) else scalar + broadcast_flags(op.base)
    if not op.data or op.batch_size is None:
        return [False] * len(op.data)
    return [np.ndim(value) > least for value, least in zip(op.data, op.ndim_params, strict=True)]


def with_values(op: Operator, values: Sequence[Any]) -> Operator:
    """The operation itself if it has these parameters, and else a copy that has."""
    same = all(new is old for new, old in zip(values, op.data, strict=True))
    return op if same else bind_new_parameters(op, values)


@bind_new_parameters.register(ChangeOpBasis)
def _rebound_change_of_basis(op: ChangeOpBasis, values: Sequence[Any]) -> Operator:
    """PennyLane's own rule makes the first step and the last change places."""
    remaining = iter(values)
    steps = [with_values(step, [next(remaining) for _ in step.data]) for step in op.operands]
    return ChangeOpBasis(*reversed(steps))
