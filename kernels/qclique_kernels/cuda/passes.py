"""A pass as the tables of `run_pass` in passes.cu."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qclique_kernels.arrays import Array, HostArray
from qclique_kernels.bits import subset_xors
from qclique_kernels.cuda.launcher import THREADS, TILE_BYTES, Launcher, c_type
from qclique_kernels.forms import SLOT_BITS, AffineIndexMap, Form, Pass, Sweep, Tiling
from qclique_kernels.gf2 import Span

#: A warp's reads fill whole cache lines.
_RUN_BYTES = 256
#: Shared memory serves this many neighbouring bytes at once.
_BANK_BYTES = 128
_WIDEST_BLOCK = 7
_MOST_SWEEPS = THREADS - 2
_STEP = np.dtype(
    [
        ("header", "i4", 4),
        ("offsets", "u4", 4),
        ("places", "i8"),
        ("start", "i8"),
        ("outer", "i8", 32),
        ("inner", "i8", THREADS + 16),
    ]
)


def tiling_for(width: int, dtype: Any) -> Tiling:
    sizes = (each // np.dtype(dtype).itemsize for each in (TILE_BYTES, _RUN_BYTES, _BANK_BYTES))
    size, low, banks = (each.bit_length() - 1 for each in sizes)
    return Tiling(min(width, size), min(width, low), 0, banks, _WIDEST_BLOCK)


def xors(words: Sequence[int]) -> HostArray:
    """`Xors` in prelude.cuh."""
    padded = [*words, *[0] * 12]
    return np.concatenate([subset_xors(padded[:8]), subset_xors(padded[8:12])])


def _across_banks(words: list[int], banks: int) -> list[int]:
    """The same words, led by those that take neighbouring threads to other banks."""
    leading, span = [], Span.of([])
    for word in words:
        if span.rest(bank := word % (1 << banks)):
            leading.append(word)
            span = span.including([bank])
    return leading + [word for word in words if word not in leading]


def _step(
    header: Sequence[int], walk: AffineIndexMap, offsets: list[int], places: int, coded: Callable[[int], int]
) -> Any:
    def padded(words: Sequence[int], count: int) -> list[int]:
        return [*map(coded, words), *[0] * (count - len(words))]

    form, flips, numbers = header
    words = coded(walk.start), padded(walk.outer, 32), xors(padded(walk.inner, 0))
    return (form, flips, 1 << len(walk.inner), numbers), padded(offsets, 4), places, *words


def _tables(
    load: AffineIndexMap, sweeps: list[Sweep], store: AffineIndexMap, dtype: np.dtype[Any]
) -> tuple[HostArray, HostArray]:
    def for_sweep(word: int) -> int:
        return word + word % (1 << SLOT_BITS) * (dtype.itemsize - 1)

    def for_transfer(word: int) -> int:
        index, slot = divmod(word, 1 << SLOT_BITS)
        return (slot << 64 - SLOT_BITS | index) * dtype.itemsize

    first, last = (_step((0, 0, 0), walk, [], 1 << 62, for_transfer) for walk in (load, store))
    steps, numbers, filled, banks = [], [np.zeros(1)], 1, tiling_for(0, dtype).banks
    for form, walk, offsets, own in sweeps:
        header, places, inner = (form, len(offsets), filled), len(own), _across_banks(walk.inner, banks)
        if form is Form.BLOCK and len(offsets) > 2:
            inner, offsets, own = [*offsets[::-1], *inner], [], own.reshape(1 << len(offsets), -1).T
        steps.append(_step(header, walk._replace(inner=inner), offsets, places, for_sweep))
        numbers.append(own.ravel())
        filled += own.size
    return np.array([first, *steps, last], _STEP).view(np.int64), np.concatenate(numbers, dtype=dtype)


def run_pass(launch: Launcher, state: Array, plan: Pass) -> None:
    """A long pass takes several launches, between which each slot goes back to where it was loaded from."""
    for first in range(0, max(1, len(plan.sweeps)), _MOST_SWEEPS):
        sweeps, is_last = plan.sweeps[first : first + _MOST_SWEEPS], first + _MOST_SWEEPS >= len(plan.sweeps)
        store = plan.store if is_last else plan.load
        tables = map(launch.xp.asarray, _tables(plan.load, sweeps, store, state.dtype))
        tiles = 1 << len(plan.load.outer)
        launch(f"run_pass<{c_type(state.dtype)}>", tiles, state, *tables, len(sweeps) + 2)
