"""Finding and expanding the messages inside templates and modifiers, so that the schedule sees every one."""

from collections.abc import Iterable, Iterator
from typing import Any

import pennylane as qp
from pennylane.ops import MidMeasure
from pennylane.ops.op_math import Adjoint, CompositeOp, Conditional, Pow, SymbolicOp

from qclique_gpu.compat import SubroutineOp
from qclique_gpu.compat.modifiers import Modifiers, split_modifiers
from qclique_gpu.compat.recording import unrecorded
from qclique_gpu.errors import LocalityError
from qclique_gpu.quantum.oracles import Compute, Mark
from qclique_gpu.quantum.search import Demultiplex, DistributedSearch
from qclique_gpu.quantum.send import Dropped, NextRound, Send, SharedPair
from qclique_gpu.quantum.tell import Message

#: A fast path: these types never need expanding, and large protocols are mostly made of them.
_COMMON = frozenset(
    {Send, Message, SharedPair, NextRound, Demultiplex, MidMeasure, qp.FlipSign, qp.GroverOperator, qp.BasisState}
    | {Compute, Mark, qp.MultiControlledX, qp.CNOT, qp.CZ, qp.Toffoli, qp.X, qp.Z, qp.H, qp.RX, qp.RY, qp.RZ}
)
_MESSAGES = (Send, Message, SharedPair, NextRound, Dropped, MidMeasure, Conditional, DistributedSearch)
#: No modifier changes these.
MARKERS = frozenset({qp.Barrier, qp.Snapshot, qp.WireCut, NextRound})


def as_written(operations: Iterable[Any]) -> Iterator[Any]:
    """The operations, with those that hide a message expanded and the rest left whole.

    An expanded step has at most one condition, as its outermost modifier.
    """
    for op in operations:
        if type(op) in _COMMON or is_send(op) or not hides_message(op):
            yield op
        else:
            yield from as_written(_expand_once(op))


def is_send(op: Any) -> bool:
    """Whether the operation is a `Send` or the adjoint of one."""
    kind = type(op)
    return kind is Send if kind in _COMMON else isinstance(op.base if isinstance(op, Adjoint) else op, Send)


def is_message(op: Any) -> bool:
    """Whether the operation is a `Message`, a `SharedPair`, a `NextRound`, a `Dropped`, or a `Send` or its adjoint."""
    return type(op) in (Message, SharedPair, NextRound, Dropped) or is_send(op)


def shows_message(op: Any) -> bool:
    """Whether a message is in the operation or among its operands. Nothing is decomposed to find out."""
    if is_message(op) or type(op) is DistributedSearch:
        return True
    return type(op) not in _COMMON and any(map(shows_message, operands_of(op)))


def has_messages(operations: Iterable[Any]) -> bool:
    """Whether any operation is or contains a message. Unlike `as_written`, this enforces no rules."""
    return any(
        is_message(op)
        or type(op) is DistributedSearch
        or (type(op) not in _COMMON and has_messages(_inner_operations(op)))
        for op in operations
    )


def hides_message(op: Any) -> bool:
    """Whether a message, a shared pair, a measurement or a condition stands anywhere inside the operation."""
    if type(op) in _COMMON:
        return False
    return type(op) is DistributedSearch or any(
        isinstance(sub, _MESSAGES) or hides_message(sub) for sub in _inner_operations(op)
    )


def operands_of(op: Any) -> list[Any]:
    """The operations nested in this one: a modifier's base, a product's factors, or a template's arguments."""
    if isinstance(op, SymbolicOp | CompositeOp):
        return [op.base] if isinstance(op, SymbolicOp) else list(op.operands)
    if isinstance(op, SubroutineOp):  # its steps were made with it
        with unrecorded():
            return list(op.decomposition())
    return [item for item in _settings(op) if isinstance(item, qp.operation.Operator)]


def _settings(op: Any) -> list[Any]:
    """The values of an operation's hyperparameters, with lists and tuples flattened by one level."""
    settings = getattr(op, "hyperparameters", {}).values()
    return [item for value in settings for item in (value if isinstance(value, list | tuple) else [value])]


def _inner_operations(op: Any) -> Iterable[Any]:
    """The operations to search for messages: the operands, or else the decomposition.

    PennyLane's own operations can hide only what the user gave them, so most need not be decomposed.
    """
    is_builtin = type(op).__module__.startswith("pennylane.")
    if is_builtin and (isinstance(op, SymbolicOp | CompositeOp) or not any(map(callable, _settings(op)))):
        return operands_of(op)
    with unrecorded():
        return list(op.decomposition()) if op.has_decomposition else []


@unrecorded()
def _expand_once(op: Any) -> list[Any]:
    """An operation's steps, one level down, each with the operation's modifiers."""
    if type(op) is DistributedSearch:
        return op.steps()
    base, modifiers = split_modifiers(op)
    if base is not op:
        steps = as_written([base] if modifiers.power else [])
        return modifiers.repeated(_modified(step, modifiers, op.name) for step in steps)
    if isinstance(op, Pow) or not op.has_decomposition:
        raise LocalityError(f"{op.name} has a message inside it, and no meaning as a sequence of steps")
    return list(op.decomposition())


def _modified(step: Any, modifiers: Modifiers, name: str) -> Any:
    """One step of the operation called `name`, inverted, controlled or conditioned as the whole was."""
    is_inverted, is_conditioned = modifiers.power < 0, modifiers.condition is not None
    if type(step) in MARKERS or not (is_inverted or is_conditioned or modifiers.controls):
        return step
    if isinstance(step, MidMeasure):
        raise qp.exceptions.DeviceError(f"{name} measures, which cannot be inverted, controlled or conditioned")
    if type(step) is SharedPair:
        raise LocalityError(
            f"the pair on wires {step.wires.tolist()} is shared before the protocol, so {name} cannot invert, "
            "control or condition it; put SharedPair first, by itself"
        )
    if type(step) is Message:
        if is_inverted or is_conditioned:
            raise LocalityError(f"{step} can be neither inverted nor conditioned; tell first, outside {name}")
        return step
    if is_send(step) and is_conditioned:
        raise LocalityError(
            f"{name} sends a qubit only under a measured condition, so later holders would be unknown; "
            "send unconditionally, and condition the gates"
        )
    # A qubit travels whatever the controls hold.
    return (modifiers._replace(controls={}) if is_send(step) else modifiers).around(step)
