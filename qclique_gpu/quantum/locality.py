"""Who holds each wire, and whether an operation may act where it does."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any

from qclique_gpu.errors import LocalityError
from qclique_gpu.network.nodes import Nodes
from qclique_gpu.quantum.messages import is_send
from qclique_gpu.quantum.routes import Hop, hops
from qclique_gpu.quantum.send import Send


class Holders:
    """The node that holds each wire, and the nodes that held it before."""

    def __init__(self, network: Nodes, operations: Sequence[Any]) -> None:
        self._network, self._operations = network, operations
        self.current: dict[Any, Hashable] = {wire: node for node in network.nodes for wire in network.register(node)}
        self._earlier: dict[Any, list[Hashable]] = defaultdict(list)
        self._routes: dict[tuple[Any, bool], dict[Hop, list[Hop]]] = defaultdict(dict)

    def move(self, op: Any) -> Iterator[tuple[Any, list[Hop]]]:
        """Carry out a `Send` or its adjoint, and yield each wire with the links that it crosses."""
        back = type(op) is not Send and not isinstance(op, Send)
        settings, current = (op.base if back else op).hyperparameters, self.current
        to, route = settings["to"], settings.get("route")
        known = self._routes[route, back]
        for wire in op.wires.labels:
            sender, earlier = current[wire], self._earlier[wire]
            to = self._way_back(op, wire) if back else to
            if (crossed := known.get((sender, to))) is None:
                crossed = known[sender, to] = hops(self._network, sender, to, route, f"sending wire {wire!r}", back)
            if back and earlier[-1:] == [to]:
                earlier.pop()
            else:
                earlier.append(sender)
            current[wire] = to
            yield wire, crossed

    def _way_back(self, op: Any, wire: Any) -> Hashable:
        """Where the wire's next adjoint `Send` starts, if one follows; else where the wire came from.

        So a round trip can be inverted even if it never ran forwards.
        """
        onward, earlier = self._next_adjoints[wire].pop(), self._earlier[wire]
        if self.current[wire] != op.base.to or not (onward or earlier):
            raise LocalityError(f"{op} has nothing to undo: wire {wire!r} was not last sent to {op.base.to!r}")
        return onward.to if onward else earlier[-1]

    @cached_property
    def _next_adjoints(self) -> dict[Any, list[Send | None]]:
        """For each of a wire's adjoint `Send`s, last first: the `Send` that its next move inverts, if it does."""
        inverted_next: dict[Any, Send | None] = {}
        found = defaultdict(list)
        for op in filter(is_send, reversed(self._operations)):
            inverted = None if isinstance(op, Send) else op.base
            for wire in op.wires.labels:
                if inverted:
                    found[wire].append(inverted_next.get(wire))
                inverted_next[wire] = inverted
        return found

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
        route = "" if all(self._network.link(self.current[wire], host) for wire in away) else ", route='shortest'"
        raise LocalityError(
            f"{op.name} acts on wires at different nodes: {spread}. Bring them together first, "
            f"with qc.Send({away[0] if len(away) == 1 else f'[{_brief(away)}]'}, to={host!r}{route})"
        )


def _brief(items: list[Any]) -> str:
    return ", ".join(map(str, items if len(items) <= 12 else [*items[:11], "…"]))
