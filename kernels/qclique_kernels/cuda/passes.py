"""The host side of passes.cu: takes a dense state and one planned pass, and gives the new state in place."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qclique_kernels.arrays import Array, HostArray
from qclique_kernels.bits import subset_xors
from qclique_kernels.cuda.launcher import THREADS, TILE_BYTES, Launcher, c_type
from qclique_kernels.gf2 import Span
from qclique_kernels.plan import SLOT_BITS, AffineIndexMap, Form, Pass, Sweep, Tiling

#: A warp's reads fill whole cache lines.
_RUN_BYTES = 256
#: Shared memory serves this many neighbouring bytes at once.
_BANK_BYTES = 128
_MAX_BLOCK_WIRES = 7
_MAX_SWEEPS = THREADS - 2
_STEP = np.dtype(
    [
        ("header", "i4", 4),
        ("offsets", "u4", 4),
        ("entries", "i8"),
        ("start", "i8"),
        ("outer", "i8", 32),
        ("inner", "i8", THREADS + 16),
    ]
)


def tiling_for(width: int, dtype: Any) -> Tiling:
    """The tiling that fits a block's shared memory, for a state of so many wires."""
    sizes = (nbytes // np.dtype(dtype).itemsize for nbytes in (TILE_BYTES, _RUN_BYTES, _BANK_BYTES))
    size, low, banks = (count.bit_length() - 1 for count in sizes)
    return Tiling(min(width, size), min(width, low), 0, banks, _MAX_BLOCK_WIRES)


def xors(words: Sequence[int]) -> HostArray:
    """The two tables of `Xors` in prelude.cuh, for up to twelve words."""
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
    header: Sequence[int], index_map: AffineIndexMap, offsets: list[int], entries: int, encode: Callable[[int], int]
) -> Any:
    def padded(words: Sequence[int], count: int) -> list[int]:
        return [*map(encode, words), *[0] * (count - len(words))]

    form, offset_count, coeffs = header
    words = encode(index_map.start), padded(index_map.outer, 32), xors(padded(index_map.inner, 0))
    return (form, offset_count, 1 << len(index_map.inner), coeffs), padded(offsets, 4), entries, *words


def _tables(
    load: AffineIndexMap, sweeps: list[Sweep], store: AffineIndexMap, dtype: np.dtype[Any]
) -> tuple[HostArray, HostArray]:
    """The `Step`s of one launch, and their coefficients."""

    def for_sweep(word: int) -> int:
        return word + word % (1 << SLOT_BITS) * (dtype.itemsize - 1)

    def for_transfer(word: int) -> int:
        index, slot = divmod(word, 1 << SLOT_BITS)
        return (slot << 64 - SLOT_BITS | index) * dtype.itemsize

    first, last = (_step((0, 0, 0), index_map, [], 1 << 62, for_transfer) for index_map in (load, store))
    steps, coeffs, filled, banks = [], [np.zeros(1)], 1, tiling_for(0, dtype).banks
    for form, index_map, offsets, values in sweeps:
        header, entries, inner = (form, len(offsets), filled), len(values), _across_banks(index_map.inner, banks)
        if form is Form.BLOCK and len(offsets) > 2:
            inner, offsets, values = [*offsets[::-1], *inner], [], values.reshape(1 << len(offsets), -1).T
        steps.append(_step(header, index_map._replace(inner=inner), offsets, entries, for_sweep))
        coeffs.append(values.ravel())
        filled += values.size
    return np.array([first, *steps, last], _STEP).view(np.int64), np.concatenate(coeffs, dtype=dtype)


def run_pass(launch: Launcher, state: Array, plan: Pass) -> None:
    """Apply a pass. A long one takes several launches, between which each slot goes back to where it came from."""
    for first in range(0, max(1, len(plan.sweeps)), _MAX_SWEEPS):
        sweeps, is_last = plan.sweeps[first : first + _MAX_SWEEPS], first + _MAX_SWEEPS >= len(plan.sweeps)
        store = plan.store if is_last else plan.load
        tables = map(launch.xp.asarray, _tables(plan.load, sweeps, store, state.dtype))
        tiles = 1 << len(plan.load.outer)
        launch(f"run_pass<{c_type(state.dtype)}>", tiles, state, *tables, len(sweeps) + 2)
