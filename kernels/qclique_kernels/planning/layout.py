"""Takes a tile and its kernel ops, and gives the index maps of the load, the sweeps and the store.

It tracks each amplitude's slot through the pass, so an X or a CNOT only relabels slots, and needs no sweep.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_

import numpy as np

from qclique_kernels.arrays import HostArray
from qclique_kernels.bits import mask_of, parities, single_bits, subset_xors
from qclique_kernels.gf2 import Span
from qclique_kernels.plan import MAX_BUNDLE_OPS, SLOT_BITS, AffineIndexMap, Form, Sweep, Tiling
from qclique_kernels.planning.kernel_ops import KernelOp

#: Rotations leave their cosines out until their product is this small, so that single precision cannot overflow.
_MIN_SCALE = 2.0**-32
_NO_COEFFS = np.zeros((1, 0, 1))


@dataclass(slots=True)
class _Axis:
    """A basis vector of the indices. Flipping its `wires` XORs an amplitude's slot and its index with these masks."""

    pivot: int
    wires: int
    slot: int
    index: int


class Layout:
    """Where a tile's amplitudes lie, in its slots and in the state, as one pass goes on.

    order[b] is the mask of the wire at bit b of an index. Exchanges with the lanes change that list in place.
    """

    def __init__(self, tile: Span, order: list[int], tiling: Tiling) -> None:
        self._order, self._lanes = order, tiling.lanes
        bits = {wire: 1 << bit for bit, wire in enumerate(order)}
        pivots = [wire for wire in order[tiling.lanes :] if wire in tile.rows]
        self._inner = [
            _Axis(pivot, tile.rows[pivot], slot, sum(map(bits.__getitem__, single_bits(tile.rows[pivot]))))
            for pivot, slot in zip(pivots, _first_slots(tiling), strict=True)
        ]
        self._outer = [_Axis(wire, wire, 0, bits[wire]) for wire in order if wire not in tile.rows]
        #: The slot of the amplitude whose index is 0.
        self._origin = 0

    @property
    def _units(self) -> list[_Axis]:
        """The tile's axes that are one wire each."""
        return [axis for axis in self._inner if axis.wires == axis.pivot]

    @property
    def movable(self) -> int:
        """The wires that may change places as the tile is stored."""
        return sum(axis.wires for axis in self._units)

    def sweeps(self, ops: Sequence[KernelOp], scale: complex) -> tuple[list[Sweep], complex]:
        """The sweeps of these ops, and the factor that the state lacks after them. Before them it lacks `scale`."""
        sweeps: list[Sweep] = []
        needs: dict[int, list[int]] = defaultdict(lambda: [len(ops)])
        for time, op in reversed(list(enumerate(ops if self._lanes else ()))):
            for wire in single_bits(op.off_lanes):
                needs[wire].append(time)
        for op in ops:
            if self._lanes:
                sweeps += self._evict_from_lanes(op.off_lanes, needs)
            scale *= op.scale
            if op.form is Form.FLIP:
                self._relabel(op)
            elif op.uses:
                sweeps.append(self._sweep(op))
            else:
                scale *= op.coeffs.item()
            if abs(scale) < _MIN_SCALE:
                sweeps.append(self.scaling(scale))
                scale = 1
        return sweeps, scale

    def scaling(self, scale: complex) -> Sweep:
        """The sweep that multiplies every amplitude by `scale`."""
        return self._sweep(KernelOp(Form.DIAGONAL, (), 0, 0, (), np.array([[scale]])))

    def move_to_low_bits(self, wires: int, low: int) -> None:
        """Arrange for the store to fill the `low` bits above the lanes with some of these movable wires."""
        order, by_wire = self._order, {axis.wires: axis for axis in self._inner}
        leaving = [bit for bit in range(self._lanes, low) if not order[bit] & wires]
        coming = [bit for bit in range(low, len(order)) if order[bit] & wires]
        for a, b in zip(leaving, coming, strict=False):
            by_wire[order[a]].index, by_wire[order[b]].index = 1 << b, 1 << a
            order[a], order[b] = order[b], order[a]

    def memory_map(self) -> AffineIndexMap:
        """The map between the slots and the state's indices, for a load or a store."""
        ascending = sorted(self._inner, key=lambda axis: axis.index)
        inner, outer = ([axis.slot | axis.index << SLOT_BITS for axis in axes] for axes in (ascending, self._outer))
        return AffineIndexMap(self._origin, inner, outer)

    def _offset(self, x_mask: int) -> int:
        offset = 0
        for axis in self._inner:
            offset ^= axis.slot if x_mask & axis.pivot else 0
        return offset

    def _relabel(self, flip: KernelOp) -> None:
        """Apply an X or a CNOT by relabelling the slots. No amplitude moves."""
        offset, control = self._offset(flip.x_masks[0]), flip.mask ^ flip.x_masks[0]
        self._origin ^= 0 if flip.on else offset
        for axis in (*self._inner, *self._outer):
            if axis.wires & control:
                axis.slot ^= offset

    def _evict_from_lanes(self, wanted: int, needs: dict[int, list[int]]) -> Iterator[Sweep]:
        """The exchanges that take the `wanted` wires out of the SIMD lanes.

        As in Belady's algorithm, their replacements are the wires whose next use is furthest off. An exchange also
        evicts other wires that are needed sooner than their replacements. needs[wire] lists the times of its uses, the
        next last.
        """
        order = self._order
        while wanted & sum(order[: self._lanes]):
            next_need = {wire: needs[wire][-1] for wire in order}
            urgent = sorted(range(self._lanes), key=lambda lane: next_need[order[lane]])[:MAX_BUNDLE_OPS]
            idle = sorted(self._units, key=lambda axis: -next_need[axis.wires])
            pairs = sorted(zip(urgent, idle, strict=False), key=lambda pair: pair[0])
            replacements = {
                lane: replacement
                for lane, replacement in pairs
                if next_need[order[lane]] < next_need[replacement.wires]
            }
            offsets = [*(replacement.slot for replacement in replacements.values()), mask_of(replacements)]
            index_map = self._index_map((), sum(replacement.wires for replacement in replacements.values()), 0)
            yield Sweep(Form.EXCHANGE, index_map, offsets, _NO_COEFFS)
            for lane, replacement in replacements.items():
                bit = order.index(replacement.wires)
                order[lane], order[bit] = order[bit], order[lane]
                replacement.pivot = replacement.wires = order[bit]
        for wire in single_bits(wanted):
            needs[wire].pop()

    def _index_map(self, selectors: Sequence[int], mask: int, on: int) -> AffineIndexMap:
        """The map of the slots where index & mask == on, whose entries are the parities under the selectors.

        The controls count as the highest selectors, and are then eliminated from every word that stays in the tile.
        """
        controls = single_bits(mask)
        features = [*controls, *selectors]
        reach = reduce(or_, features, 0)
        words = [
            axis.slot | parities(axis.wires, features) << SLOT_BITS if axis.wires & reach else axis.slot
            for axis in (*self._inner, *self._outer)
        ]
        words.append(self._origin | parities(on, controls) << len(selectors) + SLOT_BITS)
        count = len(self._inner)
        for bit in range(SLOT_BITS + len(selectors), SLOT_BITS + len(features)):
            if (place := next((i for i in reversed(range(count)) if words[i] >> bit & 1), None)) is not None:
                solved, count = words.pop(place), count - 1
                words = [word ^ solved if word >> bit & 1 else word for word in words]
        return AffineIndexMap(words[-1], words[:count], words[count:-1])

    def _sweep(self, op: KernelOp) -> Sweep:
        lanes = self._order[: self._lanes]
        in_lanes, offsets = sum(lanes), list(map(self._offset, op.x_masks))
        if not op.uses & in_lanes:
            return Sweep(op.form, self._index_map(op.selectors, op.mask, op.on), offsets, op.coeffs[:, :, None])
        selectors = [mask for mask in op.selectors if mask & ~in_lanes]
        index_map = self._index_map(selectors, op.mask & ~in_lanes, op.on & ~in_lanes)
        return Sweep(op.form, index_map, offsets, _by_lane(op, lanes))


def _first_slots(tiling: Tiling) -> list[int]:
    """Each inner axis's slot at the load. High bits change the bank too, so a group's members seldom share one."""
    low = range(tiling.lanes, tiling.banks)
    return [1 << bit | 1 << low[(bit - low.start) % len(low)] for bit in range(tiling.lanes, tiling.size)]


def _by_lane(op: KernelOp, lanes: list[int]) -> HostArray:
    """coeffs[entry, :, lane], where an entry leaves out the selectors that only the lanes decide."""
    in_lanes = sum(lanes)
    entries = subset_xors([1 << bit for bit, mask in enumerate(op.selectors[::-1]) if mask & ~in_lanes])
    coeffs = op.coeffs[entries[:, None] ^ subset_xors([parities(wire, op.selectors) for wire in lanes])]
    if op.mask & in_lanes:
        idle = subset_xors(lanes) & op.mask != op.on & in_lanes
        coeffs[:, idle] = np.eye(1 << len(op.x_masks)).ravel()
    return np.asarray(coeffs.transpose(0, 2, 1))
