"""Takes an operation, and gives what it holds (wires, controls, attributes), in any release of PennyLane."""

from collections.abc import Callable
from copy import copy
from typing import Any

import pennylane as qp
from pennylane.operation import Operator

from qclique_kernels.gates import Wire

#: From 0.46, most gates have this base class, and hold their arguments by name. No class does before that.
NEW_STYLE: Any = getattr(getattr(qp, "core", None), "Operator2", ())


def controlled_parts(op: Operator) -> tuple[tuple[Wire, ...], bytes, tuple[Wire, ...]]:
    """A standard controlled gate's control wires, their values and its targets. Its properties are far slower."""
    if NEW_STYLE:
        return op._control_wires._labels, bytes(op._control_values), op._base._wires._labels
    settings = op._hyperparameters
    return settings["control_wires"]._labels, bytes(settings["control_values"]), settings["base"]._wires._labels


def send_parts(op: Operator) -> tuple[tuple[Wire, ...], Any, Any]:
    """A `Send`'s wires, receiver and route, read without its slower properties."""
    settings = op._hyperparameters
    return op._wires._labels, settings["to"], settings.get("route")


def replace_hyperparameters(op: Operator, settings: dict[str, Any]) -> None:
    """Give an operation its own dictionary of hyperparameters, since a copy shares its original's."""
    op._hyperparameters = settings


#: The attributes that `state_of` leaves out, since they are read elsewhere or follow from the rest.
_DERIVED = frozenset(
    {"data", "_data", "scalar", "_hyperparameters", "_wires", "_name", "_id", "grad_recipe", "_num_params"}
    | {"_pauli_rep", "_batch_size", "_ndim_params", "_hash", "_bound_args", "_is_abstract", "tracer"}
)


def state_of(op: Operator) -> dict[str, Any]:
    """Whatever an operation holds besides its parameters, its hyperparameters and its wires."""
    state = {name: value for name, value in vars(op).items() if name not in _DERIVED}
    return state | op.wire_args if isinstance(op, NEW_STYLE) else state


def flattened(op: Operator) -> tuple[list[Any], Callable[[list[Any]], Operator]]:
    """An operation's children as a pytree, one level deep, and the function that rebuilds it from new ones."""
    parts, metadata = op._flatten()
    return list(parts), lambda new: op._unflatten(new, metadata)


_SLOW_WIRES = frozenset({qp.MultiControlledX, qp.CNOT, qp.CZ, qp.Toffoli})


def wires_of(op: Any) -> tuple[Any, ...]:
    """The labels of `op.wires`, which a controlled operation is slow to build, and builds again at every call."""
    if type(op) in _SLOW_WIRES:
        controls, _, targets = controlled_parts(op)
        return controls + targets
    return tuple(op.wires.labels)


def controls_of(op: Any) -> dict[Wire, int]:
    """A controlled operation's control wires, each with the bit that it must hold."""
    return dict(zip(op.control_wires.labels, map(int, op.control_values), strict=True))


def with_unchecked_values(op: Operator, *values: Any) -> Operator:
    """A copy with these parameters, bypassing its constructor's checks."""
    clone = copy(op)
    setattr(clone, "_data" if NEW_STYLE else "data", values)
    return clone


def frequencies_of(op: Operator) -> list[tuple[float, ...]]:
    """For each parameter, the frequencies that PennyLane's parameter-shift rule uses."""
    return list(qp.gradients.parameter_frequencies(op) if NEW_STYLE else op.parameter_frequencies)
