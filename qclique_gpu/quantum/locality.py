"""Which node holds each wire of a circuit, and the check that an operation is local."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any

from qclique_gpu.errors import LocalityError
from qclique_gpu.network.nodes import BaseNetwork
from qclique_gpu.quantum.messages import is_send
from qclique_gpu.quantum.routes import Hop, hops
from qclique_gpu.quantum.send import Send


class Holders:
    """The node that holds each wire, and the nodes that held it before."""

    def __init__(self, network: BaseNetwork, operations: Sequence[Any]) -> None:
        self._network, self._operations = network, operations
        self.current: dict[Any, Hashable] = {wire: node for node in network.nodes for wire in network.register(node)}
        self._history: dict[Any, list[Hashable]] = defaultdict(list)
        self._routes: dict[tuple[Any, bool], dict[Hop, list[Hop]]] = defaultdict(dict)

    def move(self, op: Any) -> Iterator[tuple[Any, list[Hop]]]:
        """Carry out a `Send` or its adjoint, and yield each wire with the links that it crosses."""
        back = type(op) is not Send and not isinstance(op, Send)
        settings, current = (op.base if back else op).hyperparameters, self.current
        to, route = settings["to"], settings.get("route")
        cached = self._routes[route, back]
        for wire in op.wires.labels:
            sender, history = current[wire], self._history[wire]
            to = self._undo_target(op, wire) if back else to
            if (crossed := cached.get((sender, to))) is None:
                crossed = cached[sender, to] = hops(self._network, sender, to, route, f"sending wire {wire!r}", back)
            if back and history[-1:] == [to]:
                history.pop()
            else:
                history.append(sender)
            current[wire] = to
            yield wire, crossed

    def _undo_target(self, op: Any, wire: Any) -> Hashable:
        """The node to which an adjoint `Send` returns a wire.

        If the wire's next move is an adjoint `Send` too, that is where the latter starts, so a round trip can be
        inverted even if it never ran forwards. Otherwise it is the wire's previous holder.
        """
        onward, history = self._next_adjoints[wire].pop(), self._history[wire]
        if self.current[wire] != op.base.to or not (onward or history):
            raise LocalityError(f"{op} has nothing to undo: wire {wire!r} was not last sent to {op.base.to!r}")
        return onward.to if onward else history[-1]

    @cached_property
    def _next_adjoints(self) -> dict[Any, list[Send | None]]:
        """For each of a wire's adjoint `Send`s, last first: the `Send` that the wire's next move inverts, or None."""
        inverted_next: dict[Any, Send | None] = {}
        inverses = defaultdict(list)
        for op in filter(is_send, reversed(self._operations)):
            inverted = None if isinstance(op, Send) else op.base
            for wire in op.wires.labels:
                if inverted:
                    inverses[wire].append(inverted_next.get(wire))
                inverted_next[wire] = inverted
        return inverses

    def locate(self, op: Any, wires: Sequence[Any]) -> Hashable:
        """The node that holds all the operation's wires. Raises `LocalityError` if they are at several."""
        nodes = set(map(self.current.__getitem__, wires))
        if len(nodes) == 1:
            return nodes.pop()
        held: dict[Hashable, list[Any]] = defaultdict(list)
        for wire in wires:
            held[self.current[wire]].append(wire)
        host = max(reversed(held), key=lambda node: len(held[node]))
        away = [wire for wire in wires if self.current[wire] != host]
        holdings = _abridged([f"{node!r} holds [{_abridged(its_wires)}]" for node, its_wires in held.items()])
        route = "" if all(self._network.link(self.current[wire], host) for wire in away) else ", route='shortest'"
        raise LocalityError(
            f"{op.name} acts on wires at different nodes: {holdings}. Bring them together first, "
            f"with qc.Send({away[0] if len(away) == 1 else f'[{_abridged(away)}]'}, to={host!r}{route})"
        )


def _abridged(items: list[Any]) -> str:
    return ", ".join(map(str, items if len(items) <= 12 else [*items[:11], "…"]))
