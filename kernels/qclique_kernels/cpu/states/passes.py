"""A pass over a dense state: each tile is copied into the cache, takes all the pass's gates, and is copied back."""

from enum import IntEnum
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from qclique_kernels.arrays import HostArray
from qclique_kernels.bits import mask_of, offsets_of, pattern_of, subset_sums
from qclique_kernels.cpu.states import lanes
from qclique_kernels.cpu.threads import THREADS, kernel, spread
from qclique_kernels.cpu.vectors import VECTOR_BYTES
from qclique_kernels.gates import DIAGONAL, FLIP, SWAP, Gate, Pass, Tiling

#: A tile fits the second-level cache of any current processor.
TILE_BYTES = 2**18
#: Memory is read in runs of at least this many bytes.
RUN_BYTES = 1024
_WIDEST_MATRIX = 6
#: How many rows ahead memory is asked for.
_AHEAD = 12
_GAUSS = np.array([[1.0, -1, -1], [0, -1, 1]])


class _Code(IntEnum):
    FLIP = 0
    MATRIX = 1
    SCALE = 2
    SCALE_LANES = 3
    EXCHANGE = 4


def tiling_for(width: int, dtype: Any) -> Tiling:
    def bits(size: int) -> int:
        return int(size // np.dtype(dtype).itemsize).bit_length() - 1

    lane_bits = bits(2 * VECTOR_BYTES)
    low = max(bits(RUN_BYTES), lane_bits)
    # Each thread needs a tile of its own.
    size = min(width, max(low + 2, min(bits(TILE_BYTES), width - (THREADS - 1).bit_length())))
    return Tiling(size, low, lane_bits, min(_WIDEST_MATRIX, size - low))


@kernel
def _run(
    start: int,
    stop: int,
    state: HostArray,
    outer: int,
    places: HostArray,
    table: HostArray,
    numbers: HostArray,
    integers: HostArray,
) -> None:
    """Tiles start … stop − 1. The bits under `outer` number the tiles, and places[row] is where a row lies."""
    rows, row_size = len(places) - _AHEAD, 2 * VECTOR_BYTES // state.itemsize
    raw = np.empty((rows + (1 << _WIDEST_MATRIX)) * row_size + 64, state.dtype)
    tile = raw[-np.int64(raw.ctypes.data) % 64 // state.itemsize :]
    base, spare = 0, rows * row_size
    for _ in range(start):
        base = (base - outer) & outer
    for _ in range(start, stop):
        loaded = False
        for step in range(len(table)):
            code, outer_mask, outer_on, fixed, on, count, mask, lit, at, extra, span = table[step]
            if base & outer_mask != outer_on:
                continue
            if not loaded:
                for row in range(rows):
                    lanes.prefetch(tile, state, (2 * (base + places[row + _AHEAD]),))
                    lanes.gather(tile, state, (row * row_size, 2 * (base + places[row])))
                loaded = True
            row, free = on, ~fixed
            if code == _Code.SCALE or code == _Code.SCALE_LANES:
                for outside in range(extra, extra + 2 * span, 2):
                    at += (base >> integers[outside] & 1) * integers[outside + 1]
                for visited in range(1, count + 1):
                    if code == _Code.SCALE:
                        lanes.scale(tile, numbers, (at, row))
                    else:
                        lanes.scale_lanes(tile, numbers, (at, row))
                    at += integers[extra + 2 * span + trailing_zeros(visited)]
                    row = ((row | fixed) + 1) & free | on
                continue
            one, two = integers[extra + 1], integers[extra + 2 if span > 2 else 0]
            if code == _Code.FLIP:
                lanes.flip(tile, numbers, (fixed, on, count, mask, lit, one))
            elif code == _Code.EXCHANGE:
                lanes.exchange(tile, numbers, (fixed, on, count, mask, one))
            elif span == 2 and mask:
                lanes.mix_lanes(tile, numbers, (fixed, on, count, mask, lit, at, one))
            elif span == 2:
                lanes.mix(tile, numbers, (fixed, on, count, at, one))
            elif span == 4 and not mask:
                lanes.mix(tile, numbers, (fixed, on, count, at, one, two, one + two))
            else:
                for _ in range(count):
                    for column in range(span):
                        lanes.copy_row(tile, numbers, (row + integers[extra + column], spare + column * row_size))
                    for first in range(0, span, 4):
                        a, strip = row + integers[extra + first], at + 3 * first * span
                        lanes.combine(
                            tile, numbers, (mask, lit, strip, spare, span, a, a + one, a + two, a + one + two)
                        )
                    row = ((row | fixed) + 1) & free | on
        for row in range(rows if loaded else 0):
            lanes.prefetch(tile, state, (2 * (base + places[row + _AHEAD]),))
            lanes.scatter(tile, state, (row * row_size, 2 * (base + places[row])))
        base = (base - outer) & outer


class _Program:
    """A pass as the kernel's three arrays: a line of `table` for each gate, which points into the other two."""

    def __init__(self, tile: tuple[int, ...], lane_bits: int) -> None:
        self.lane_bits = lane_bits
        #: For each of the tile's bits above the lanes, its place in a row's offset.
        self.rows = {bit: place for place, bit in enumerate(tile[lane_bits:], lane_bits + 1)}
        self.table: list[tuple[int, ...]] = []
        self.numbers: list[HostArray] = [np.zeros(0)]
        self.integers: list[int] = []
        self._filled = 0

    def add(self, gate: Gate) -> None:
        in_lanes = {bit: value for bit, value in gate.controls.items() if bit < self.lane_bits}
        in_rows = {self.rows[bit]: value for bit, value in gate.controls.items() if bit in self.rows}
        outside = {bit: value for bit, value in gate.controls.items() if bit >= self.lane_bits and bit not in self.rows}
        (fixed, on), (mask, lit) = pattern_of(in_rows), pattern_of(in_lanes)
        at, extra = self._filled, len(self.integers)
        if gate.kind is DIAGONAL:
            code, span = self._add_diagonal(gate, in_lanes, fixed)
        else:
            moved = [self.rows[bit] for bit in gate.targets[gate.kind is SWAP :]]
            fixed, span = fixed | mask_of(moved), 1 << len(moved)
            self.integers += offsets_of(moved)
            if gate.kind is SWAP:
                code, mask = _Code.EXCHANGE, 1 << gate.targets[0]
            elif gate.kind is FLIP:
                code = _Code.FLIP
            else:
                code = _Code.MATRIX
                self._add_matrix(gate.block())
        count = 1 << (len(self.rows) - fixed.bit_count())
        fixed |= (2 << self.lane_bits) - 1
        self.table.append((code, *pattern_of(outside), fixed, on, count, mask, lit, at, extra, span))

    def _add_matrix(self, matrix: HostArray) -> None:
        """In strips of up to four rows, each by column, as `lanes.product` reads them."""
        strips = matrix.reshape(-1, min(4, len(matrix)), len(matrix)).transpose(0, 2, 1)
        self._add_reals(np.ascontiguousarray(strips, np.complex128).view(np.float64).reshape(-1, 2) @ _GAUSS)

    def _add_reals(self, values: HostArray) -> None:
        self.numbers.append(values.ravel())
        self._filled += values.size

    def _add_diagonal(self, gate: Gate, in_lanes: dict[int, int], fixed: int) -> tuple[_Code, int]:
        """Store the entries, the strides of the bits outside the tile, and how each carry moves through the entries."""
        bits = sorted(gate.targets, reverse=True)
        entries = gate.data.reshape((2,) * len(bits)).transpose([gate.targets.index(bit) for bit in bits])
        above = [bit for bit in reversed(bits) if bit >= self.lane_bits]
        if in_lanes or len(above) < len(bits):
            mask, lit = pattern_of(in_lanes)
            column_of_lane = subset_sums(
                1 << bits[::-1].index(bit) if bit in bits else 0 for bit in range(self.lane_bits)
            )
            active = np.arange(len(column_of_lane)) & mask == lit
            rows = np.where(active, entries.reshape(1 << len(above), -1)[:, column_of_lane], 1)
            self._add_reals(np.concatenate([rows.real, rows.imag], axis=1))
            code, unit = _Code.SCALE_LANES, 2 << self.lane_bits
        else:
            self._add_reals(np.ascontiguousarray(entries.ravel(), np.complex128).view(np.float64))
            code, unit = _Code.SCALE, 2
        strides = {bit: unit << place for place, bit in enumerate(above)}
        outside = [bit for bit in above if bit not in self.rows]
        self.integers += [number for bit in outside for number in (bit, strides[bit])]
        cleared = 0
        for bit, place in self.rows.items():
            if not fixed >> place & 1:
                self.integers.append(strides.get(bit, 0) - cleared)
                cleared += strides.get(bit, 0)
        self.integers.append(0)
        return code, len(outside)


def run_pass(state: HostArray, plan: Pass, lane_bits: int) -> None:
    assert plan.tile is not None
    program, reals = _Program(plan.tile, lane_bits), state.view(state.real.dtype)
    for gate in plan.gates:
        program.add(gate)
    places = subset_sums(1 << bit for bit in program.rows)
    spread(
        _run,
        len(state) >> len(plan.tile),
        len(state) * (len(plan.gates) + 4) // 2,
        reals,
        (len(state) - 1) & ~mask_of(plan.tile),
        np.concatenate([places, np.zeros(_AHEAD, np.int64)]),
        np.array(program.table, np.int64),
        np.concatenate(program.numbers, dtype=reals.dtype),
        np.array(program.integers, np.int64),
    )
