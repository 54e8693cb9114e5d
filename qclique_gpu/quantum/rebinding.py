"""Giving an operation other parameters. PennyLane's rule is wrong for a few kinds, and its own steps use it too."""

from collections.abc import Sequence
from typing import Any

import pennylane as qp
from pennylane.operation import Operator
from pennylane.ops.functions import bind_new_parameters
from pennylane.ops.op_math import ChangeOpBasis, Evolution


def with_values(op: Operator, values: Sequence[Any]) -> Operator:
    """The operation itself if it has these parameters, and else a copy that has."""
    if all(new is old for new, old in zip(values, op.data, strict=True)):
        return op
    try:
        return _rebuilt(op, values)
    except Exception:  # a user's own class need not be a pytree
        return bind_new_parameters(op, values)


def _rebuilt(op: Operator, values: Sequence[Any]) -> Operator:
    """As a pytree. `bind_new_parameters` leaves the old values in the operations that a template holds."""
    leaves, structure = qp.pytrees.flatten(op)
    if all(child.is_leaf for child in structure.children) and list(map(id, leaves)) == list(map(id, op.data)):
        return qp.pytrees.unflatten(values, structure)
    new = dict(zip(map(id, op.data), values, strict=True))
    one_each = all(new[id(old)] is value for old, value in zip(op.data, values, strict=True))
    if not one_each or not new.keys() <= set(map(id, leaves)):
        raise LookupError("the parameters cannot be told among the leaves")
    return qp.pytrees.unflatten([new.get(id(leaf), leaf) for leaf in leaves], structure)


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
