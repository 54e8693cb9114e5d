"""The network's nodes, and the wires that each starts with."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from itertools import accumulate
from numbers import Number
from typing import Any

from qclique_gpu.limits import require_memory, whole_number

_BYTES_PER_NODE = 400
_BYTES_PER_LINK = 200


def default_bandwidth(n: int) -> int:
    """⌈log₂ n⌉, and at least 1."""
    return max(1, (n - 1).bit_length())


class Clique:
    """Nodes that are all linked to each other, each with a register of qubits.

    Args:
        nodes: a count (for nodes 0 … n − 1), distinct labels, or a NetworkX graph (for its vertices).
        qubits: the size of every register, or a mapping from node to size; a node left out has none.
        bandwidth: the bits or qubits that an ordered link carries in a round; ⌈log₂ n⌉ by default.

    Wires are numbered from 0, register after register.

    >>> Clique(["alice", "bob"], qubits=2).register("bob")
    (2, 3)
    """

    def __init__(
        self, nodes: int | Iterable[Hashable], qubits: int | Mapping[Any, int] = 1, bandwidth: int | None = None
    ) -> None:
        self.nodes = _labels(nodes)
        self.bandwidth = (
            default_bandwidth(len(self.nodes)) if bandwidth is None else whole_number("bandwidth", bandwidth, 1)
        )
        sizes = dict.fromkeys(self.nodes, 0)
        for node, size in (qubits if isinstance(qubits, Mapping) else dict.fromkeys(self.nodes, qubits)).items():
            if node not in sizes:
                raise ValueError(f"qubits names {node!r}, which is not a node of the network")
            sizes[node] = whole_number(f"qubits (of node {node!r})", size, 0)
        require_memory(_BYTES_PER_NODE * sum(sizes.values()), f"a network of {sum(sizes.values()):,} qubits")
        ends = accumulate(sizes.values())
        self._registers = {
            node: tuple(range(end - size, end)) for (node, size), end in zip(sizes.items(), ends, strict=True)
        }
        self._owners = tuple(node for node, register in self._registers.items() for _ in register)

    @property
    def wires(self) -> tuple[int, ...]:
        return tuple(range(len(self._owners)))

    def register(self, node: Hashable) -> tuple[int, ...]:
        """The wires that a node holds at the start."""
        if node not in self._registers:
            raise ValueError(f"{node!r} is not a node of {self}")
        return self._registers[node]

    def owner(self, wire: Any) -> Hashable:
        """The node that holds a wire at the start."""
        if wire not in range(len(self._owners)):
            raise ValueError(f"{wire!r} is not a wire of {self}")
        return self._owners[int(wire)]

    @cached_property
    def graph(self) -> Any:
        """The complete NetworkX graph on the nodes, each with its `wires`."""
        import networkx as nx

        require_memory(_BYTES_PER_LINK * len(self) ** 2, f"the complete graph on {len(self):,} nodes")
        graph = nx.complete_graph(self.nodes)
        nx.set_node_attributes(graph, self._registers, "wires")
        return nx.freeze(graph)

    def __len__(self) -> int:
        return len(self.nodes)

    def __repr__(self) -> str:
        labels = ", ".join(map(repr, self.nodes[:6])) + (f", … {len(self):,} in all" if len(self) > 6 else "")
        return f"<Clique of nodes [{labels}], {len(self._owners):,} wires, bandwidth {self.bandwidth}>"


def _labels(nodes: Any) -> tuple[Hashable, ...]:
    if isinstance(nodes, Number):
        count = whole_number("the number of nodes", nodes, 1)
        require_memory(_BYTES_PER_NODE * count, f"a network of {count:,} nodes")
        return tuple(range(count))
    if isinstance(nodes, str | bytes) or not isinstance(nodes, Iterable):
        raise TypeError(f"nodes must be a count, a list of labels or a NetworkX graph, not {nodes!r}")
    labels = tuple(nodes)
    if not labels:
        raise ValueError("a network needs at least one node")
    label, times = Counter(labels).most_common(1)[0]
    if times > 1:
        raise ValueError(f"the node label {label!r} appears {times} times")
    return labels
