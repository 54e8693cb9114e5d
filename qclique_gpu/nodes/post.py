"""The links of one run: what they carry in this round, and what they have carried."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

from qclique_gpu.errors import LocalityError
from qclique_gpu.network.nodes import BaseNetwork, Link
from qclique_gpu.quantum.links import Transfer

#: What a node was sent in one round: for each sender, its integers and wires, with None for a lost wire.
Inbox = dict[Any, list[Any]]


@dataclass
class Log:
    """The trace of a run, stored compactly.

    The five fields of each `Transfer` follow each other in one flat list, to spare the garbage collector.
    """

    fields: list[Any] = field(default_factory=list)

    def transfers(self) -> list[Transfer]:
        return list(map(Transfer, *(self.fields[index::5] for index in range(5))))

    def totals(self) -> tuple[int, int]:
        """The numbers of bits and of qubits that were sent."""
        return sum(self.fields[3::5]), sum(self.fields[4::5])


class Mailbox:
    """The messages of one run, from sending to delivery. It enforces each link's bandwidth.

    Attributes:
        round: the number of rounds that have ended.
        ebits: the number of pairs that have been shared.
        log: what the links have carried.
    """

    def __init__(self, network: BaseNetwork) -> None:
        self.network, self.log = network, Log()
        self.round = 0
        self.ebits = 0
        #: For each receiver, alternating senders and items: those of this round, and those of the last.
        self._in_flight: dict[Hashable, list[Any]] = defaultdict(list)
        self._arrived: dict[Hashable, list[Any]] = {}
        #: The bits and the qubits that the active node has sent to each neighbour.
        self._loads: dict[Hashable, tuple[int, int]] = {}

    @property
    def has_in_flight(self) -> bool:
        return bool(self._in_flight)

    def where(self, label: Hashable) -> str:
        """A node and the current round, in words, for error messages."""
        return f"node {label!r} in round {self.round + 1} (node.round is {self.round})"

    def reserve(self, sender: Hashable, receiver: Hashable, bits: int, qubits: int) -> Link:
        """Reserve room on a link in this round, and return it. Raises `LocalityError` if it is missing or full."""
        try:
            earlier_bits, earlier_qubits = self._loads.get(receiver, (0, 0))
        except TypeError:
            raise TypeError(f"a message goes to one neighbour, not to {receiver!r}") from None
        if receiver == sender or (link := self.network.link(sender, receiver)) is None:
            raise LocalityError(f"{self.where(sender)} has no link to {receiver!r}; see node.neighbours")
        bits, qubits = bits + earlier_bits, qubits + earlier_qubits
        if bits + qubits > link.bandwidth:
            raise LocalityError(
                f"{self.where(sender)} puts {bits + qubits} bits and qubits on its link to {receiver!r}, whose "
                f"bandwidth is {link.bandwidth}; yield before sending the rest"
            )
        if bits + qubits:
            self._loads[receiver] = bits, qubits
        return link

    def put(self, sender: Hashable, receiver: Hashable, item: Any) -> None:
        """Queue an integer or a wire for delivery when the round ends. Its room must have been reserved."""
        self._in_flight[receiver] += sender, item

    def log_loads(self, sender: Hashable) -> None:
        """Log what the active node has sent in this round, before the next node runs."""
        for receiver, (bits, qubits) in self._loads.items():
            self.log.fields += self.round + 1, sender, receiver, bits, qubits
        self._loads.clear()

    def end_round(self) -> None:
        self.round += 1
        self._arrived, self._in_flight = self._in_flight, defaultdict(list)

    def inbox(self, receiver: Hashable) -> Inbox:
        """Take a node's messages of the last round. The dictionary is built only now, to save memory."""
        inbox: Inbox = {}
        if arrived := self._arrived.pop(receiver, None):
            for index in range(0, len(arrived), 2):
                inbox.setdefault(arrived[index], []).append(arrived[index + 1])
        return inbox
