"""Takes a dense state and the planner's passes, and gives the new state in place.

In a pass, each tile is copied into the cache, takes all the pass's sweeps, and is copied back.
"""

from collections.abc import Iterable
from itertools import accumulate
from operator import xor
from typing import Any, NamedTuple

import numpy as np

from qclique_kernels.arrays import HostArray
from qclique_kernels.bits import subset_xors
from qclique_kernels.cpu.states import lanes
from qclique_kernels.cpu.threads import THREADS, in_background, inlined, kernel, take_next
from qclique_kernels.cpu.vectors import VECTOR_BYTES, aligned_empty
from qclique_kernels.plan import ROTATIONS, SLOT_BITS, AffineIndexMap, Form, Pass, Sweep, Tiling

#: A tile fits the second-level cache of any current processor.
TILE_BYTES = 2**18
#: Memory is read in runs of at least this many bytes.
RUN_BYTES = 512
#: A state of this size will not stay in any cache, so it is stored past them.
STREAMED_BYTES = 2**26
#: Addresses this far apart share a set of the first-level cache.
_SET_BYTES = 4096
#: The real parts of these times a + ib are a, b, −a − b and b − a.
_PARTS = np.array([[1], [-1j], [-1 + 1j], [-1 - 1j]])


def tiling_for(width: int, dtype: Any) -> Tiling:
    """The tiling that suits this processor, for a state of so many wires."""

    def bits(size: int) -> int:
        return int(size // np.dtype(dtype).itemsize).bit_length() - 1

    lane_bits = bits(2 * VECTOR_BYTES)
    low = max(bits(RUN_BYTES), lane_bits)
    # Each thread needs a tile of its own. A flip may need as many wires to fill the lanes as it takes out of them.
    size = min(width, max(low + lane_bits + 2, min(bits(TILE_BYTES), width - (THREADS - 1).bit_length())))
    return Tiling(size, low, lane_bits, bits(_SET_BYTES), min(lanes.MAX_BLOCK_WIRES, size - low))


@inlined
def _first_word(record: HostArray, tile: int) -> int:
    word: int = record[lanes.START]
    at = lanes.OUTER
    while tile:
        word ^= record[at] * (tile & 1)
        tile, at = tile >> 1, at + 1
    return word


class _Tables(NamedTuple):
    """One pass, as the arrays that `_run` reads.

    Attributes:
        records: The load, the sweeps and the store.
        coeffs: All the sweeps' coefficients.
        indices: Where each row lies from its tile's first, as it is loaded and as it is stored. Zeros follow.
        lazy: Whether a tile that all the sweeps skip may stay where it is.
    """

    records: HostArray
    coeffs: HostArray
    indices: HostArray
    lazy: bool


@kernel
def _run(counter: HostArray, tiles: int, max_items: int, state: HostArray, tables: _Tables) -> None:
    """Claim tiles and run the pass on each. From a third of the way through a tile, its sweeps prefetch the next."""
    (records, coeffs, indices, lazy), size = tables, len(state) // tiles
    raw = np.empty(size + (2 * VECTOR_BYTES << lanes.MAX_BLOCK_WIRES) // state.itemsize + 64, state.dtype)
    tile = raw[-np.int64(raw.ctypes.data) % 64 // state.itemsize :]
    rows, last, following = records[0, lanes.COUNT], len(records) - 1, take_next(counter)
    for done in range(max_items):
        number, following, ahead, asked, loaded = following, tiles, 0, rows, False
        if number >= tiles:
            break
        for at in range(1, last + 1):
            if at == 1 + last // 3 and done + 1 < max_items:
                following = take_next(counter)
                ahead, asked = _first_word(records[0], min(following, tiles - 1)) >> SLOT_BITS, 0
            record, word = records[at], _first_word(records[at], number)
            is_skipped = lazy and not loaded if at == last else word >> SLOT_BITS >= record[lanes.ENTRIES]
            if is_skipped:
                continue
            if not loaded:
                lanes.load(tile, state, coeffs, records[0], indices[0], _first_word(records[0], number), size, 0)
                loaded = True
            prefetches = indices[1] if at == last else indices[0, asked:]
            lanes.run_record(tile, state, coeffs, record, prefetches, word, size, ahead)
            asked = min(rows, asked + record[lanes.COUNT] * (record[lanes.OFFSETS + 1] > 0))


def _record(routine: int, index_map: AffineIndexMap, offsets: list[int], entries: int, coeffs: int) -> list[int]:
    """The record that `lanes` reads. Counting through the inner words, a carry that ends at bit b XORs carries[b]."""
    record, (start, inner, outer) = [0] * lanes.RECORD_SIZE, index_map
    record[: lanes.OFFSETS + len(offsets)] = routine, start, 1 << len(inner), entries, coeffs, *offsets
    record[lanes.CARRIES : lanes.CARRIES + len(inner)] = accumulate(inner, xor)
    record[lanes.OUTER : lanes.OUTER + len(outer)] = outer
    return record


def _real_coeffs(sweep: Sweep) -> HostArray:
    """A sweep's coefficients, as `lanes` reads them."""
    coeffs = sweep.coeffs
    if sweep.form is Form.BLOCK:
        strips = coeffs.reshape(-1, 4, 1 << len(sweep.offsets), 1, coeffs.shape[2])
        coeffs = (strips.swapaxes(1, 2) * _PARTS).real
    elif sweep.form not in ROTATIONS:
        coeffs = np.concatenate([coeffs.real, coeffs.imag], axis=1)
    return coeffs.reshape(-1, coeffs.shape[-1])


def _arguments(reals: HostArray, plan: Pass) -> tuple[Any, ...]:
    """`in_background`'s arguments for a pass. Each sweep's coefficients are aligned, so no load spans cache lines."""
    width = VECTOR_BYTES // reals.itemsize
    records, parts, filled = [_record(0, plan.load, [], 0, 0)], [], 0
    for sweep in plan.sweeps:
        (routine, by_lane), values = lanes.routine_for(sweep), _real_coeffs(sweep)
        records.append(_record(routine, sweep.index_map, sweep.offsets, len(sweep.coeffs), filled * width))
        parts.append((filled, values, width if by_lane else 1))
        filled += len(values) if by_lane else -(-len(values) // width)
    streams = reals.nbytes >= STREAMED_BYTES and reals.ctypes.data % 64 == 0
    records.append(_record(lanes.STREAM if streams else lanes.STORE, plan.store, [], 0, 0))
    coeffs = aligned_empty((filled * width,), reals.dtype)
    for first, values, copies in parts:
        coeffs[first * width :].reshape(-1, copies)[: len(values)] = values
    indices = np.zeros((2, (2 << len(plan.load.inner)) + lanes.AHEAD), np.int64)
    for row, index_map in zip(indices, (plan.load, plan.store), strict=True):
        row[: 1 << len(index_map.inner)] = subset_xors([word >> SLOT_BITS for word in index_map.inner])
    lazy, work = plan.store == plan.load, len(reals) * (len(plan.sweeps) + 4) // 4
    return 1 << len(plan.load.outer), work, reals, _Tables(np.array(records, np.int64), coeffs, indices, lazy)


def run_passes(state: HostArray, plan: Iterable[Pass]) -> None:
    """Apply the passes in place. Each is planned while the one before it runs."""
    upcoming = (_arguments(state.view(state.real.dtype), planned) for planned in plan)
    arguments = next(upcoming, None)
    while arguments:
        with in_background(_run, *arguments):
            arguments = next(upcoming, None)
