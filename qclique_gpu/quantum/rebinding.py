"""Giving an operation other parameters. PennyLane's rule is wrong for a few kinds, and its own steps use it too."""

from collections.abc import Sequence
from typing import Any

import pennylane as qp
from pennylane.operation import Operator
from pennylane.ops.functions import bind_new_parameters
from pennylane.ops.op_math import ChangeOpBasis, Evolution


def with_values(op: Operator, values: Sequence[Any]) -> Operator:
    """The operation itself if it has these parameters, and else a copy that has."""
    same = all(new is old for new, old in zip(values, op.data, strict=True))
    return op if same else bind_new_parameters(op, values)


@bind_new_parameters.register(ChangeOpBasis)
def _change_of_basis(op: ChangeOpBasis, values: Sequence[Any]) -> Operator:
    """PennyLane's rule makes the first step and the last change places."""
    remaining = iter(values)
    steps = [with_values(step, [next(remaining) for _ in step.data]) for step in op.operands]
    return ChangeOpBasis(*reversed(steps))


@bind_new_parameters.register(Evolution)
def _evolution(op: Evolution, values: Sequence[Any]) -> Operator:
    """PennyLane's rule looks for the generator's coefficients among the parameters, where they are not."""
    return Evolution(op.base, *values)


@bind_new_parameters.register(qp.ControlledQubitUnitary)
def _controlled_matrix(op: qp.ControlledQubitUnitary, values: Sequence[Any]) -> Operator:
    """PennyLane's rule forgets the controls' values."""
    return qp.ControlledQubitUnitary(*values, op.wires, op.control_values, work_wires=op.work_wires)
