"""The network of the CONGEST model."""

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any

import networkx as nx

from qclique_gpu.limits import whole_number
from qclique_gpu.network.nodes import BaseNetwork, Link, Noise, checked_loss, checked_noise

_NO_LINKS: dict[Hashable, Link] = {}


class Network(BaseNetwork):
    """A NetworkX graph whose vertices are the nodes, and whose edges are the only links.

    Args:
        graph: a directed graph has one-way links. An edge's `bandwidth`, `noise` or `loss` overrides the default.
        qubits: the size of every register, or a mapping from node to size; a node left out has none.
        bandwidth: the bits or qubits that a link carries each way in a round; ⌈log₂ n⌉ by default.
        noise: a function that is called with a wire each time it crosses a link, and applies a channel to it.
        loss: the probability that a link loses a qubit. Only `run` takes such a network.
        idle: like `noise`, but called once a round with each wire that holds a state.

    Raises:
        ValueError: a label, a size, the bandwidth or the loss makes no sense.
        TypeError: an argument is of the wrong kind.

    >>> Network(nx.path_graph(3), qubits=2).register(1)
    (2, 3)
    """

    def __init__(
        self,
        graph: Any,
        qubits: int | Mapping[Any, int] = 1,
        bandwidth: int | None = None,
        noise: Noise | None = None,
        *,
        loss: float = 0,
        idle: Noise | None = None,
    ) -> None:
        if not isinstance(graph, nx.Graph):
            raise TypeError(f"Network takes a NetworkX graph, not {graph!r}; to link all the nodes, use qc.Clique")
        super().__init__(graph, qubits, bandwidth, noise, loss, idle)
        self._links: dict[tuple[Hashable, Hashable], Link] = {}
        for u, v, edge in graph.edges(data=True):
            if (u, v) in self._links and u != v:
                raise ValueError(f"there are parallel edges from {u!r} to {v!r}; give one edge their total `bandwidth`")
            link = self._links[u, v] = Link(
                whole_number(f"the bandwidth of the link ({u!r}, {v!r})", edge.get("bandwidth", self.bandwidth), 1),
                checked_noise(f"the noise of the link ({u!r}, {v!r})", edge.get("noise", noise)),
                checked_loss(f"the loss of the link ({u!r}, {v!r})", edge.get("loss", loss)),
            )
            if not graph.is_directed():
                self._links[v, u] = link
        self.graph = graph.copy()
        nx.set_node_attributes(self.graph, self._registers, "wires")
        nx.freeze(self.graph)
        self._trees: dict[tuple[Hashable, bool], dict[Hashable, Hashable]] = {}

    def _link_types(self) -> Iterable[Link]:
        return (link for (u, v), link in self._links.items() if u != v)

    @cached_property
    def _outgoing(self) -> dict[Hashable, dict[Hashable, Link]]:
        """Each node's links, in the network's order. Equal links share one object, for locality in a large network."""
        places = {node: place for place, node in enumerate(self.nodes)}
        interned: dict[tuple[int, int, float], Link] = {}
        outgoing: dict[Hashable, dict[Hashable, Link]] = {node: {} for node in self.nodes}
        for (u, v), link in sorted(self._links.items(), key=lambda entry: places[entry[0][1]]):
            outgoing[u][self.nodes[places[v]]] = interned.setdefault((link.bandwidth, id(link.noise), link.loss), link)
        return outgoing

    def neighbours(self, node: Hashable) -> tuple[Hashable, ...]:
        return tuple(other for other in self._outgoing[node] if other != node)

    def link(self, sender: Hashable, receiver: Hashable) -> Link | None:
        return self._outgoing.get(sender, _NO_LINKS).get(receiver)

    def shortest_route(self, sender: Hashable, receiver: Hashable, root: Hashable = None) -> list[Hashable] | None:
        if root is None or root not in (sender, receiver):
            try:
                return list(nx.shortest_path(self.graph, sender, receiver))
            except nx.NetworkXNoPath:
                return None
        inwards = root != sender
        if (root, inwards) not in self._trees:
            graph = nx.reverse_view(self.graph) if inwards and self.graph.is_directed() else self.graph
            self._trees[root, inwards] = dict(nx.bfs_predecessors(graph, root))
        parents, route = self._trees[root, inwards], [sender if inwards else receiver]
        while route[-1] in parents:
            route.append(parents[route[-1]])
        return None if route[-1] != root else route if inwards else route[::-1]
