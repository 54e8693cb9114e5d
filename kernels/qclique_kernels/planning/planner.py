"""Grouping gates into passes over a dense state. It needs no state, so every backend shares it."""

from collections.abc import Iterator
from typing import NamedTuple

from qclique_kernels.bits import mask_of
from qclique_kernels.gates import DIAGONAL, SWAP, Gate, Pass, Tiling, Wire
from qclique_kernels.planning.fusion import fuse, merge_diagonals, pair_up

#: A pass is chosen from this many of the gates that wait.
_WINDOW = 2000


class _Waiting(NamedTuple):
    """A gate on numbered wires, with masks of those that it changes and those that it only reads."""

    gate: Gate
    changes: int
    reads: int


class Planner:
    """Wires are numbered by the bits at which they start. Passes move some, and order[b] is the wire at bit b."""

    def __init__(self, width: int, tiling: Tiling | None) -> None:
        self.order, self._tiling = list(range(width)), tiling

    def passes(self, gates: list[Gate]) -> Iterator[Pass]:
        if self._tiling is None:
            yield Pass(None, gates)
            return
        waiting = [_waiting(gate) for gate in fuse(gates)]
        while waiting:
            if waiting[0].changes.bit_count() > self._tiling.widest:
                yield Pass(None, [waiting.pop(0).gate.on(self._bits())])
                continue
            tile, chosen, waiting[:_WINDOW] = _choose(waiting[:_WINDOW], self.order, self._tiling)
            yield self._laid_out(tile, pair_up(merge_diagonals(chosen)), self._tiling)

    def _bits(self) -> dict[Wire, int]:
        return {number: bit for bit, number in enumerate(self.order)}

    def _laid_out(self, tile: int, gates: list[Gate], tiling: Tiling) -> Pass:
        """The gates on bits. A wire leaves the lanes before it is changed, for the one that is changed last."""
        bits, order = self._bits(), self.order
        by_need = sorted(range(len(order)), key=lambda bit: not tile >> order[bit] & 1)
        tile_bits = sorted(by_need[: tiling.size])
        changes: dict[int, list[int]] = {number: [len(gates)] for number in order}
        for index in reversed(range(len(gates))):
            for number in _changed(gates[index]):
                changes[number].append(index)
        placed = []
        for gate in gates:
            for number in _changed(gate):
                if (lane := bits[number]) < tiling.lanes:
                    free = (bit for bit in tile_bits[tiling.lanes :] if order[bit] not in gate.targets)
                    bit = max(free, key=lambda bit: changes[order[bit]][-1])
                    order[lane], order[bit] = order[bit], number
                    bits[order[lane]], bits[number] = lane, bit
                    placed.append(Gate(SWAP, (lane, bit), {}))
                changes[number].pop()
            placed.append(gate.on(bits))
        return Pass(tuple(tile_bits), placed)


def _changed(gate: Gate) -> tuple[int, ...]:
    return () if gate.kind is DIAGONAL else gate.targets


def _waiting(gate: Gate) -> _Waiting:
    changes = mask_of(_changed(gate))
    return _Waiting(gate, changes, mask_of(gate.wires) & ~changes)


def _choose(waiting: list[_Waiting], order: list[int], tiling: Tiling) -> tuple[int, list[Gate], list[_Waiting]]:
    """The mask of a tile's wires, the gates that it can take, and the rest.

    The tile grows as gates need it. A gate may overtake those left behind if it shares only wires that both just read.
    """
    tile, chosen, rest = mask_of(order[: tiling.low]), [], []
    changed_later = used_later = 0
    for each in waiting:
        gate, changes, reads = each
        fits = (tile | changes).bit_count() <= tiling.size and changes.bit_count() <= tiling.widest
        if fits and not (changes & used_later or reads & changed_later):
            tile |= changes
            chosen.append(gate)
        else:
            changed_later |= changes
            used_later |= changes | reads
            rest.append(each)
    return tile, chosen, rest
