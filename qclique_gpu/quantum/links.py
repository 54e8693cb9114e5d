"""The room left on each link in each round."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass

from qclique_gpu.network.nodes import Nodes

_Slot = tuple[Hashable, Hashable, int]


@dataclass(frozen=True)
class Transfer:
    """What one link carries in one round. Rounds count from 1."""

    round: int
    sender: Hashable
    receiver: Hashable
    bits: int
    qubits: int


class Links:
    """Bits and qubits share a link's bandwidth."""

    def __init__(self, network: Nodes) -> None:
        self._network = network
        #: The last round that carries anything.
        self.rounds = 0
        self._loads: dict[_Slot, int] = {}
        self._bits: Counter[_Slot] = Counter()
        #: For a full round, a later round to try next.
        self._next_free: dict[_Slot, int] = {}

    def reserve(self, sender: Hashable, receiver: Hashable, ready: int, quantum: bool) -> int:
        """The first round after `ready` with room for one more bit or qubit."""
        slot, full = (sender, receiver, ready + 1), []
        while slot in self._next_free:
            full.append(slot)
            slot = sender, receiver, self._next_free[slot]
        for passed in full:
            self._next_free[passed] = slot[2]
        load = self._loads[slot] = self._loads.get(slot, 0) + 1
        if load == self._network.link(sender, receiver).bandwidth:  # type: ignore[union-attr]
            self._next_free[slot] = slot[2] + 1
        if not quantum:
            self._bits[slot] += 1
        self.rounds = max(self.rounds, slot[2])
        return slot[2]

    def totals(self) -> tuple[int, int, int]:
        """Rounds, bits and qubits."""
        bits = self._bits.total()
        return self.rounds, bits, sum(self._loads.values()) - bits

    def transfers(self, rounds_before: int = 0) -> list[Transfer]:
        slots = sorted(self._loads, key=lambda slot: slot[2])
        return [
            Transfer(rounds_before + slot[2], slot[0], slot[1], self._bits[slot], self._loads[slot] - self._bits[slot])
            for slot in slots
        ]
