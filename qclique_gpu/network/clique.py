"""The network of the CONGEST-CLIQUE model."""

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any

from qclique_gpu.limits import require_memory
from qclique_gpu.network.nodes import BaseNetwork, Link, Noise

_BYTES_PER_LINK = 200


class Clique(BaseNetwork):
    """Nodes that are all linked to each other, each with a register of qubits.

    Args:
        nodes: a count (for nodes 0 … n − 1), distinct labels, or a NetworkX graph. Only a graph's vertices are
            taken, and its edges are ignored; for links along the edges, use `Network`.
        qubits: the size of every register, or a mapping from node to size; a node left out has none.
        bandwidth: the bits or qubits that an ordered link carries in a round; ⌈log₂ n⌉ by default.
        noise: a function that is called with a wire each time it crosses a link, and applies a channel to it.
        loss: the probability that a link loses a qubit. Only `run` takes such a network.
        idle: like `noise`, but called once a round with each wire that holds a state.

    Wires are numbered from 0, register after register.

    Raises:
        ValueError: a label, a size, the bandwidth or the loss makes no sense.
        TypeError: an argument is of the wrong kind.

    >>> Clique(["alice", "bob"], qubits=2).register("bob")
    (2, 3)
    """

    def __init__(
        self,
        nodes: int | Iterable[Hashable],
        qubits: int | Mapping[Any, int] = 1,
        bandwidth: int | None = None,
        noise: Noise | None = None,
        *,
        loss: float = 0,
        idle: Noise | None = None,
    ) -> None:
        super().__init__(nodes, qubits, bandwidth, noise, loss, idle)

    def link(self, sender: Hashable, receiver: Hashable) -> Link | None:
        return self._every_link if receiver in self._registers else None

    @cached_property
    def _every_link(self) -> Link:
        return Link(self.bandwidth, self.noise, self.loss)

    def _link_types(self) -> list[Link]:
        return [self._every_link]

    def neighbours(self, node: Hashable) -> tuple[Hashable, ...]:
        place = self.nodes.index(node)
        return self.nodes[:place] + self.nodes[place + 1 :]

    def shortest_route(self, sender: Hashable, receiver: Hashable, root: Hashable = None) -> list[Hashable]:
        return [sender, receiver]

    @cached_property
    def graph(self) -> Any:
        """The complete NetworkX graph on the nodes, each with its `wires`."""
        import networkx as nx

        require_memory(_BYTES_PER_LINK * len(self) ** 2, f"the complete graph on {len(self):,} nodes")
        graph = nx.complete_graph(self.nodes)
        nx.set_node_attributes(graph, self._registers, "wires")
        return nx.freeze(graph)
