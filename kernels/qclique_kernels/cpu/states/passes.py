"""A pass over a dense state: each tile is copied into the cache, takes all the pass's sweeps, and is copied back."""

from collections.abc import Iterable
from itertools import accumulate
from operator import xor
from typing import Any, NamedTuple

import numpy as np

from qclique_kernels.arrays import HostArray
from qclique_kernels.bits import subset_xors
from qclique_kernels.cpu.states import lanes
from qclique_kernels.cpu.threads import THREADS, kernel, meanwhile, step, take
from qclique_kernels.cpu.vectors import VECTOR_BYTES, aligned_empty
from qclique_kernels.forms import ROTATIONS, SLOT_BITS, AffineIndexMap, Form, Pass, Sweep, Tiling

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
    def bits(size: int) -> int:
        return int(size // np.dtype(dtype).itemsize).bit_length() - 1

    lane_bits = bits(2 * VECTOR_BYTES)
    low = max(bits(RUN_BYTES), lane_bits)
    # Each thread needs a tile of its own. A flip may need as many wires to fill the lanes as it takes out of them.
    size = min(width, max(low + lane_bits + 2, min(bits(TILE_BYTES), width - (THREADS - 1).bit_length())))
    return Tiling(size, low, lane_bits, bits(_SET_BYTES), min(lanes.WIDEST_BLOCK, size - low))


@step
def _first_word(line: HostArray, tile: int) -> int:
    word: int = line[lanes.START]
    at = lanes.OUTER
    while tile:
        word ^= line[at] * (tile & 1)
        tile, at = tile >> 1, at + 1
    return word


class _Tables(NamedTuple):
    #: The load, the sweeps and the store.
    lines: HostArray
    numbers: HostArray
    #: Where each row lies from its tile's first, as it is loaded and as it is stored. Zeros follow.
    indices: HostArray
    #: Whether a tile that all the sweeps skip may stay where it is.
    lazy: bool


@kernel
def _run(counter: HostArray, tiles: int, most: int, state: HostArray, tables: _Tables) -> None:
    """From a third of the way through a tile, its sweeps ask memory for the next."""
    (lines, numbers, indices, lazy), size = tables, len(state) // tiles
    raw = np.empty(size + (2 * VECTOR_BYTES << lanes.WIDEST_BLOCK) // state.itemsize + 64, state.dtype)
    tile = raw[-np.int64(raw.ctypes.data) % 64 // state.itemsize :]
    rows, last, following = lines[0, lanes.COUNT], len(lines) - 1, take(counter)
    for turn in range(most):
        number, following, ahead, asked, loaded = following, tiles, 0, rows, False
        if number >= tiles:
            break
        for at in range(1, last + 1):
            if at == 1 + last // 3 and turn + 1 < most:
                following = take(counter)
                ahead, asked = _first_word(lines[0], min(following, tiles - 1)) >> SLOT_BITS, 0
            line, word = lines[at], _first_word(lines[at], number)
            is_skipped = lazy and not loaded if at == last else word >> SLOT_BITS >= line[lanes.PLACES]
            if is_skipped:
                continue
            if not loaded:
                lanes.load(tile, state, numbers, lines[0], indices[0], _first_word(lines[0], number), size, 0)
                loaded = True
            coming = indices[1] if at == last else indices[0, asked:]
            lanes.follow(tile, state, numbers, line, coming, word, size, ahead)
            asked = min(rows, asked + line[lanes.COUNT] * (line[lanes.OFFSETS + 1] > 0))


def _line(routine: int, walk: AffineIndexMap, offsets: list[int], places: int, numbers: int) -> list[int]:
    """Counting through the inner words, a carry that ends at bit b changes the word by carries[b]."""
    line = [0] * lanes.LINE
    line[: lanes.OFFSETS + len(offsets)] = routine, walk.start, 1 << len(walk.inner), places, numbers, *offsets
    line[lanes.CARRIES : lanes.CARRIES + len(walk.inner)] = accumulate(walk.inner, xor)
    line[lanes.OUTER : lanes.OUTER + len(walk.outer)] = walk.outer
    return line


def _reals(sweep: Sweep) -> HostArray:
    """The numbers as `lanes` reads them."""
    numbers = sweep.numbers
    if sweep.form is Form.BLOCK:
        strips = numbers.reshape(-1, 4, 1 << len(sweep.offsets), 1, numbers.shape[2])
        numbers = (strips.swapaxes(1, 2) * _PARTS).real
    elif sweep.form not in ROTATIONS:
        numbers = np.concatenate([numbers.real, numbers.imag], axis=1)
    return numbers.reshape(-1, numbers.shape[-1])


def _arguments(reals: HostArray, plan: Pass) -> tuple[Any, ...]:
    """Each sweep's numbers begin a vector, so that no load straddles two lines of the cache."""
    width = VECTOR_BYTES // reals.itemsize
    table, parts, filled = [_line(0, plan.load, [], 0, 0)], [], 0
    for sweep in plan.sweeps:
        (routine, by_lane), own = lanes.routine_for(sweep), _reals(sweep)
        table.append(_line(routine, sweep.walk, sweep.offsets, len(sweep.numbers), filled * width))
        parts.append((filled, own, width if by_lane else 1))
        filled += len(own) if by_lane else -(-len(own) // width)
    streams = reals.nbytes >= STREAMED_BYTES and reals.ctypes.data % 64 == 0
    table.append(_line(lanes.STREAM if streams else lanes.STORE, plan.store, [], 0, 0))
    numbers = aligned_empty((filled * width,), reals.dtype)
    for first, own, copies in parts:
        numbers[first * width :].reshape(-1, copies)[: len(own)] = own
    indices = np.zeros((2, (2 << len(plan.load.inner)) + lanes.AHEAD), np.int64)
    for own, walk in zip(indices, (plan.load, plan.store), strict=True):
        own[: 1 << len(walk.inner)] = subset_xors([word >> SLOT_BITS for word in walk.inner])
    lazy, work = plan.store == plan.load, len(reals) * (len(plan.sweeps) + 4) // 4
    return 1 << len(plan.load.outer), work, reals, _Tables(np.array(table, np.int64), numbers, indices, lazy)


def run_passes(state: HostArray, plan: Iterable[Pass]) -> None:
    """Each pass is planned while the one before it runs."""
    upcoming = (_arguments(state.view(state.real.dtype), each) for each in plan)
    arguments = next(upcoming, None)
    while arguments:
        with meanwhile(_run, *arguments):
            arguments = next(upcoming, None)
