"""The host side of words.cu: takes states[element, index] and Pauli words, and gives overlaps or sums of word|ket⟩.

Many words share each trip through the states.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from qclique_kernels.arrays import Array, HostArray
from qclique_kernels.bits import parities, single_bits, subset_xors
from qclique_kernels.cuda import launcher
from qclique_kernels.cuda.launcher import MAX_TILE_WORDS, THREADS, Launcher, c_type
from qclique_kernels.cuda.passes import tiling_for, xors
from qclique_kernels.gf2 import Span
from qclique_kernels.plan import Tiling
from qclique_kernels.words import Words

#: A cover is chosen for the first so many pending words.
_WINDOW = 4096
#: So few partial sums take less to download than a launch that adds them up.
_MAX_DOWNLOADED_SUMS = 2**12
_THREAD_BITS = THREADS.bit_length() - 1


def _covers(x_masks: HostArray, width: int, tiling: Tiling) -> Iterator[tuple[Span, HostArray]]:
    """Tiles, with the numbers of their words. A tile grows by the commonest of the lightest x_masks that it lacks."""
    pending, bits = np.arange(len(x_masks)), single_bits((1 << width) - 1)
    while len(pending):
        tile, rests = Span.of(bits[: tiling.low]), x_masks[pending[:_WINDOW]] >> tiling.low << tiling.low
        while len(tile) < tiling.size and len(lacking := rests[rests != 0]):
            weights = np.bitwise_count(lacking)
            masks, counts = np.unique(lacking[weights == weights.min()], return_counts=True)
            best = int(masks[counts.argmax()])
            tile, rests = tile.including([best]), np.where(rests & best & -best, rests ^ best, rests)
        taken = np.flatnonzero(rests == 0)
        for first in range(0, len(taken), MAX_TILE_WORDS):
            yield tile.filled(tiling.size, bits), pending[taken[first : first + MAX_TILE_WORDS]]
        pending = np.delete(pending, taken)


@lru_cache(maxsize=64)
def _tables(words: Words, width: int, tiling: Tiling) -> tuple[HostArray, HostArray]:
    """A record for each `Cover` of words.cu, and one for each `Word`."""
    covers: list[HostArray] = []
    records: list[list[int]] = []
    for tile, numbers in _covers(np.array([x_mask for x_mask, _ in words], np.int64), width, tiling):
        pivots = sorted(tile.rows)
        rows = [tile.rows[pivot] for pivot in pivots]
        covers.append(np.concatenate([[sum(pivots), 1 << len(rows), len(records), len(numbers)], xors(rows)]))
        rounds = subset_xors(rows[_THREAD_BITS:]).tolist()[::-1]
        for number in numbers.tolist():
            x_mask, z_mask = words[number]
            # The sign is that of the ket's index, before the X gates.
            odd_rounds = parities(z_mask, [x_mask ^ offset for offset in rounds])
            records.append([number, parities(x_mask, pivots[::-1]), z_mask, odd_rounds])
    return np.array(covers, np.int64), np.array(records, np.int64)


def _uploaded(launch: Launcher, kets: Array, words: Words) -> tuple[list[Array], int]:
    """The two tables on the GPU, and the number of tiles in one state."""
    width = kets.shape[1].bit_length() - 1
    tiling = tiling_for(width, kets.dtype)
    return list(map(launch.xp.asarray, _tables(words, width, tiling))), 1 << width - tiling.size


def overlaps(launch: Launcher, bras: Array, kets: Array, words: Words) -> HostArray:
    """values[element, word] = ⟨bra|word|ket⟩."""
    if not words:
        return np.zeros((len(kets), 0), np.complex128)
    (tables, tiles), (elements, size) = _uploaded(launch, kets, words), kets.shape
    jobs = len(tables[0]) * elements
    shares = min(tiles, -(-launcher.MAX_BLOCKS // jobs))
    partial = launch.xp.empty((elements, len(words), shares), np.complex128)
    sizes = size, elements, len(words), shares
    launch(f"overlaps<{c_type(kets.dtype)}>", jobs * shares, bras, kets, partial, *tables, *sizes)
    if shares > 1 and partial.size > _MAX_DOWNLOADED_SUMS:
        return np.asarray(launch.xp.asnumpy(partial.sum(axis=2)))
    return np.asarray(launch.xp.asnumpy(partial).sum(axis=2))


def add(launch: Launcher, totals: Array, kets: Array, factors: HostArray, words: Words) -> None:
    """Add the sum over the words of factors[element, word] × word|ket⟩ to `totals`."""
    (tables, tiles), (elements, size) = _uploaded(launch, kets, words), kets.shape
    arrays = totals, kets, launch.xp.asarray(np.ascontiguousarray(factors, kets.dtype)), *tables
    for cover in range(len(tables[0])):
        launch(f"add<{c_type(kets.dtype)}>", elements * tiles, *arrays, size, len(words), cover)
