"""What every network has: nodes, the wires that each starts with, and a way to ask about links."""

import itertools
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import cached_property
from numbers import Number, Real
from typing import Any, NamedTuple, TypeAlias

from qclique_gpu.limits import require_memory, whole_number

_BYTES_PER_NODE = 400

#: Called with a wire as it crosses a link. It returns, or just creates, what the link does to the wire.
Noise: TypeAlias = Callable[[Any], Any]


class Link(NamedTuple):
    """One direction of a connection: its bits or qubits a round, its noise, and its probability of losing a qubit."""

    bandwidth: int
    noise: Noise | None
    loss: float = 0


def default_bandwidth(n: int) -> int:
    """⌈log₂ n⌉, and at least 1."""
    return max(1, (n - 1).bit_length())


def checked_noise(name: str, noise: Any) -> Noise | None:
    """The noise, if it is a function or None. Otherwise raise an error about `name`."""
    if noise is not None and not callable(noise):
        raise TypeError(
            f"{name} must be a function of a wire, such as lambda wire: qp.BitFlip(0.1, wire), not {noise!r}"
        )
    return noise  # type: ignore[no-any-return]


def checked_loss(name: str, loss: Any) -> float:
    """The loss as a float, if it is a probability. Otherwise raise an error about `name`."""
    if isinstance(loss, bool) or not isinstance(loss, Real):
        raise TypeError(f"{name} must be a probability, not {loss!r}")
    if not 0 <= float(loss) <= 1:
        raise ValueError(f"{name} must be a probability, from 0 to 1, not {loss}")
    return float(loss)


class BaseNetwork(ABC):
    """The base class of `Clique` and `Network`: the nodes, their registers, and the links' defaults.

    Wires are numbered from 0, register after register.
    """

    # For the networks that were pickled before these existed.
    noise: Noise | None = None
    idle: Noise | None = None
    loss: float = 0

    def __init__(
        self,
        nodes: int | Iterable[Hashable],
        qubits: int | Mapping[Any, int],
        bandwidth: int | None,
        noise: Noise | None,
        loss: float,
        idle: Noise | None,
    ) -> None:
        self.nodes, self.noise = _labels(nodes), checked_noise("noise", noise)
        self.loss, self.idle = checked_loss("loss", loss), checked_noise("idle", idle)
        self.bandwidth = default_bandwidth(len(self)) if bandwidth is None else whole_number("bandwidth", bandwidth, 1)
        sizes = dict.fromkeys(self.nodes, 0)
        for node, size in (qubits if isinstance(qubits, Mapping) else dict.fromkeys(self.nodes, qubits)).items():
            if node not in sizes:
                raise ValueError(f"qubits names {node!r}, which is not a node of the network")
            sizes[node] = whole_number(f"qubits (of node {node!r})", size, 0)
        require_memory(_BYTES_PER_NODE * sum(sizes.values()), f"a network of {sum(sizes.values()):,} qubits")
        wires = itertools.count()
        self._registers = {node: tuple(itertools.islice(wires, size)) for node, size in sizes.items()}
        self._owners = tuple(node for node, register in self._registers.items() for _ in register)

    @cached_property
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

    @abstractmethod
    def link(self, sender: Hashable, receiver: Hashable) -> Link | None:
        """The link between two different nodes, if there is one."""

    @abstractmethod
    def shortest_route(self, sender: Hashable, receiver: Hashable, root: Hashable = None) -> list[Hashable] | None:
        """A shortest route's nodes, endpoints included, or None if there is no route.

        If `root` is an endpoint, the route follows that node's breadth-first tree.
        """

    @abstractmethod
    def neighbours(self, node: Hashable) -> tuple[Hashable, ...]:
        """The other nodes that it has a link to, in the network's order."""

    @abstractmethod
    def _link_types(self) -> Iterable[Link]:
        """Every distinct `Link` between different nodes, at least once."""

    @cached_property
    def is_noisy(self) -> bool:
        return self.idle is not None or any(link.noise is not None for link in self._link_types())

    @cached_property
    def is_lossy(self) -> bool:
        return any(link.loss for link in self._link_types())

    @cached_property
    def least_bandwidth(self) -> int:
        return min((link.bandwidth for link in self._link_types()), default=self.bandwidth)

    def __contains__(self, node: Hashable) -> bool:
        return node in self._registers

    def __len__(self) -> int:
        return len(self.nodes)

    def __repr__(self) -> str:
        labels = ", ".join(map(repr, self.nodes[:6])) + (f", … {len(self):,} in all" if len(self) > 6 else "")
        return f"<{type(self).__name__} of nodes [{labels}], {len(self._owners):,} wires, bandwidth {self.bandwidth}>"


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
