"""Takes the pending kernel ops, and gives the next tile, the ops that it can apply, and those that must wait."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qclique_kernels.bits import single_bits
from qclique_kernels.gates import Gate
from qclique_kernels.gf2 import Span
from qclique_kernels.plan import Tiling
from qclique_kernels.planning.kernel_ops import KernelOp

#: Comparing cones takes quadratic time, so only the first so many are candidates.
_MAX_CONES = 256


class Pending(NamedTuple):
    """An op, or a gate that no tile can take, with the masks of the wires that it changes and that it uses."""

    step: KernelOp | Gate
    changes: int
    uses: int


class TileChoice(NamedTuple):
    """A tile, as a subspace of the wires' masks, with its ops and those that are left."""

    tile: Span
    ops: list[KernelOp]
    rest: list[Pending]


class TileChooser(NamedTuple):
    """Chooses one pass's tile.

    order[b] is the mask of the wire at bit b. The low bits above the lanes may go to any `movable` wires.
    """

    tiling: Tiling
    order: list[int]
    movable: int

    def choose(self, pending: list[Pending]) -> TileChoice:
        """The better of two greedy choices: a tile of whole wires, which suits most circuits, or of wide x_masks."""
        starts = [self._best_wires(pending)]
        if any(isinstance(step, KernelOp) and len(step.x_masks) < changes.bit_count() for step, changes, _ in pending):
            starts.append(sum(self.order[: self.tiling.lanes]))
        choices = (self._greedily(pending, Span.of(single_bits(wires))) for wires in starts)
        tile, ops, rest = min(choices, key=lambda choice: len(choice.rest))
        low = [wire for wire in self.order if wire & self.movable & ~tile.units][: self._missing_low_wires(tile)]
        return TileChoice(tile.including(low).filled(self.tiling.size, self.order), ops, rest)

    def _best_wires(self, pending: list[Pending]) -> int:
        """The wires of a tile. Light cones join one at a time, each the one that admits the most ops per new wire."""
        size, low, lanes = self.tiling[:3]
        wires, counts = sum(self.order[:lanes]), Counter(_cones(pending, size))
        cones, ops = np.array(list(counts), np.int64), np.array(list(counts.values()))
        while len(cones):
            grown = cones | wires
            lacking = np.maximum(0, low - lanes - np.bitwise_count(grown & self.movable).astype(int))
            is_open = (grown != wires) & (np.bitwise_count(grown) + lacking <= size)
            cones, ops, grown = (item[is_open][:_MAX_CONES] for item in (cones, ops, grown))
            if len(cones):
                gains = (cones & ~grown[:, None] == 0) @ ops / np.bitwise_count(grown ^ wires)
                wires = int(grown[gains.argmax()])
        return wires

    def _greedily(self, pending: list[Pending], tile: Span) -> TileChoice:
        """Grow the tile as ops need it. An op may overtake those left behind if their shared wires are only read."""
        chosen, rest = [], []
        changed_later = used_later = 0
        for item in pending:
            step, changes, uses = item
            is_free = not (changes & used_later or uses & changed_later)
            if is_free and isinstance(step, KernelOp) and (grown := self._grown(tile, step)) is not None:
                tile = grown
                chosen.append(step)
            else:
                changed_later |= changes
                used_later |= uses
                rest.append(item)
        return TileChoice(tile, chosen, rest)

    def _grown(self, tile: Span, op: KernelOp) -> Span | None:
        """The tile with the op's x_masks, and with wires to replace the op's in the lanes. None if it is too large."""
        wanted = op.off_lanes
        if not op.changes & ~tile.units and self.can_leave_lanes(tile, wanted):
            return tile
        tile = tile.including(op.x_masks)
        while not self.can_leave_lanes(tile, wanted):
            others = [wire for wire in self.order if not wire & (wanted | tile.units)]
            tile = tile.including([max(others, key=lambda wire: bool(wire & self.movable))])
        return tile if len(tile) + self._missing_low_wires(tile) <= self.tiling.size else None

    def _missing_low_wires(self, tile: Span) -> int:
        """How many more wires the tile needs for its low bits."""
        return max(0, self.tiling.low - self.tiling.lanes - (tile.units & self.movable).bit_count())

    def can_leave_lanes(self, tile: Span, wires: int) -> bool:
        """Whether the tile has enough other wires to fill the SIMD lanes."""
        return (tile.units & ~wires).bit_count() >= self.tiling.lanes


def _cones(pending: list[Pending], max_wires: int) -> Iterator[int]:
    """The light cone of each op that a tile of whole wires could take: the wires that it and its ancestors change."""
    changed: dict[int, int] = defaultdict(int)
    used: dict[int, int] = defaultdict(int)
    changed_later = used_later = 0
    for step, changes, uses in pending:
        if not (changes & used_later or uses & changed_later) and isinstance(step, KernelOp):
            cone, wires = changes, single_bits(uses)
            for wire in wires:
                cone |= used[wire] if wire & changes else changed[wire]
            if cone.bit_count() <= max_wires:
                for wire in wires:
                    used[wire] |= cone
                    changed[wire] = cone if wire & changes else changed[wire]
                yield from [cone] * bool(changes)
                continue
        changed_later, used_later = changed_later | changes, used_later | uses
