"""The load on each link in each round of a circuit."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass

from qclique_gpu.network.nodes import BaseNetwork

_Slot = tuple[Hashable, Hashable, int]


@dataclass(frozen=True)
class Transfer:
    """One entry of a trace: the bits and qubits that one link carries in one round. Rounds count from 1."""

    round: int
    sender: Hashable
    receiver: Hashable
    bits: int
    qubits: int


class Links:
    """The bandwidth that is reserved on each link in each round. Bits and qubits share it.

    Attributes:
        rounds: the last round that carries anything.
    """

    def __init__(self, network: BaseNetwork) -> None:
        self._network = network
        self.rounds = 0
        self._loads: dict[_Slot, int] = {}
        self._bits: Counter[_Slot] = Counter()
        #: For a full round, a later round to try next.
        self._next_free: dict[_Slot, int] = {}

    def reserve(self, sender: Hashable, receiver: Hashable, ready: int, quantum: bool) -> int:
        """Reserve room for one bit or qubit in the first round after `ready` that has any, and return that round."""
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
        """The numbers of rounds, bits and qubits."""
        bits = self._bits.total()
        return self.rounds, bits, sum(self._loads.values()) - bits

    def transfers(self, rounds_before: int = 0) -> list[Transfer]:
        """The trace, in order of round, with `rounds_before` added to each round."""
        slots = sorted(self._loads, key=lambda slot: slot[2])
        return [
            Transfer(rounds_before + slot[2], slot[0], slot[1], self._bits[slot], self._loads[slot] - self._bits[slot])
            for slot in slots
        ]
