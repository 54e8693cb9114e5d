"""Who holds each wire, and whether an operation may act where it does."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import pennylane as qp
from pennylane.ops import MidMeasure
from pennylane.ops.op_math import Adjoint, CompositeOp, Conditional, Controlled, Pow, SymbolicOp
from pennylane.templates.core import SubroutineOp

from qclique_gpu.errors import LocalityError
from qclique_gpu.network.clique import Clique
from qclique_gpu.quantum.send import Send

#: Known at a glance to need no opening. Large protocols are mostly these.
_COMMON = frozenset({Send, qp.MultiControlledX, qp.CNOT, qp.Toffoli, qp.X, qp.Z, qp.H})


def _is_protocol(op: Any) -> bool:
    """Whether the operation is a `Send`, or has a message inside it that the schedule must see."""
    if isinstance(op, Send):
        return True
    if type(op).__module__.startswith("pennylane.") and not isinstance(op, SubroutineOp):
        parts = [op.base] if isinstance(op, SymbolicOp) else op.operands if isinstance(op, CompositeOp) else []
        return any(map(_is_protocol, parts))
    steps = op.decomposition() if op.has_decomposition else []
    return any(isinstance(step, MidMeasure | Conditional) or _is_protocol(step) for step in steps)


def _steps(op: Any) -> list[Any]:
    """One level of a protocol's steps, with the modifiers around it applied to each."""
    if not isinstance(op, SymbolicOp):
        return list(op.decomposition())
    if isinstance(op, Conditional):
        raise LocalityError(
            f"{op.base.name} sends a qubit only under a measured condition, so later holders would be unknown; "
            "send unconditionally, and condition the gates"
        )
    inner = list(as_written([op.base]))
    if isinstance(op, Adjoint):
        return [step.base if isinstance(step, Adjoint) else Adjoint(step) for step in reversed(inner)]
    if isinstance(op, Controlled):
        # A qubit travels whatever the controls hold.
        return [step if is_send(step) else Controlled(step, op.control_wires, op.control_values) for step in inner]
    if isinstance(op, Pow) and int(op.z) == op.z:
        return [op.base if op.z > 0 else Adjoint(op.base)] * abs(int(op.z))
    raise LocalityError(f"{op.name} has a Send inside it, and no meaning as a sequence of steps")


def wires_of(op: Any) -> tuple[Any, ...]:
    """`op.wires`, which a controlled operation is slow to build, and builds again at every call."""
    if type(op) is qp.MultiControlledX:
        return (*op.control_wires.labels, *op.base.wires.labels)
    return tuple(op.wires.labels)


def is_send(op: Any) -> bool:
    kind = type(op)
    return kind is Send if kind in _COMMON else isinstance(op.base if isinstance(op, Adjoint) else op, Send)


def as_written(operations: Iterable[Any]) -> Iterator[Any]:
    """The operations, with only the protocols among them opened up."""
    for op in operations:
        if type(op) in _COMMON or is_send(op) or not _is_protocol(op):
            yield op
        else:
            yield from as_written(_steps(op))


class Holders:
    """The node that holds each wire, and the nodes that held it before."""

    def __init__(self, network: Clique) -> None:
        self._network = network
        self.current: dict[Any, Hashable] = {wire: node for node in network.nodes for wire in network.register(node)}
        self._earlier: dict[Any, list[Hashable]] = defaultdict(list)

    def move(self, op: Any) -> Iterator[tuple[Any, Hashable, Hashable]]:
        """Carry out a `Send` or its adjoint, and yield (wire, sender, receiver) for each wire."""
        back = not isinstance(op, Send)
        to = op.base.to if back else op.to
        self._network.register(to)
        for wire in op.wires.labels:
            sender, earlier = self.current[wire], self._earlier[wire]
            if back and (sender != to or not earlier):
                raise LocalityError(f"{op} has nothing to undo: wire {wire!r} was not last sent to {to!r}")
            if not back:
                earlier.append(sender)
            self.current[wire] = earlier.pop() if back else to
            yield wire, sender, self.current[wire]

    def place(self, op: Any, wires: Sequence[Any]) -> Hashable:
        """The one node that holds all the operation's wires."""
        nodes = set(map(self.current.__getitem__, wires))
        if len(nodes) == 1:
            return nodes.pop()
        held: dict[Hashable, list[Any]] = defaultdict(list)
        for wire in wires:
            held[self.current[wire]].append(wire)
        host = max(reversed(held), key=lambda node: len(held[node]))
        away = [wire for wire in wires if self.current[wire] != host]
        spread = _brief([f"{node!r} holds [{_brief(own)}]" for node, own in held.items()])
        raise LocalityError(
            f"{op.name} acts on wires at different nodes: {spread}. Bring them together first, "
            f"with qc.Send({away[0] if len(away) == 1 else f'[{_brief(away)}]'}, to={host!r})"
        )


def _brief(items: list[Any]) -> str:
    return ", ".join(map(str, items if len(items) <= 12 else [*items[:11], "…"]))
