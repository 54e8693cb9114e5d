"""Takes matrices, and gives their min-plus product over packed panels, or their distances by blocked Floyd–Warshall."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from qclique_kernels.arrays import HostArray
from qclique_kernels.cpu.graphs.tile import ROW_BYTES, ROWS, tile, witness_tile
from qclique_kernels.cpu.threads import kernel, parallel_for
from qclique_kernels.cpu.vectors import aligned_empty
from qclique_kernels.semiring import infinity_like

#: Steps of k in one run of the tile: a panel of b then takes 16 KiB of the L1 cache.
_DEPTH = 16_384 // ROW_BYTES
#: Panels of a that pass one panel of b before the next is loaded; together they stay in L2.
_PANELS = 16
#: Floyd–Warshall's pivots in one pass over the matrix.
_PIVOTS = 64


@kernel
def _pack_rows(start: int, stop: int, packed: HostArray, a: HostArray, first_k: int) -> None:
    for panel in range(start, stop):
        for r in range(ROWS):
            # Rows past the edge repeat the last; their results are never stored.
            row = a[min(panel * ROWS + r, len(a) - 1), first_k:]
            for k in range(packed.shape[1]):
                packed[panel, k, r] = row[k]


@kernel
def _pack_columns(start: int, stop: int, packed: HostArray, b: HostArray, inf: Any) -> None:
    width = packed.shape[2]
    for panel in range(start, stop):
        present = min(width, b.shape[1] - panel * width)
        packed[panel, :, present:] = inf
        for k in range(len(b)):
            row, out = b[k, panel * width :], packed[panel, k]
            for j in range(present):
                out[j] = row[j]


@kernel
def _multiply(start: int, stop: int, out: HostArray, a: HostArray, b: HostArray, runs: HostArray, inf: Any) -> None:
    """Fill the panels of rows in [start, stop). Each run is (first k, last k + 1, layer, merge)."""
    _, rows, columns = out.shape
    depth, width = b.shape[1:]
    edge = np.empty((ROWS, width), out.dtype)
    for first in range(start, stop, _PANELS):
        for run in range(len(runs)):
            k, steps, layer, merge = runs[run, 0], runs[run, 1] - runs[run, 0], runs[run, 2], runs[run, 3] > 0
            for q in range(len(b)):
                j = q * width
                for p in range(first, min(first + _PANELS, stop)):
                    i, a_at, b_at = p * ROWS, (p * depth + k) * ROWS, (q * depth + k) * width
                    if i + ROWS <= rows and j + width <= columns:
                        at = (layer * rows + i) * columns + j
                        tile(a, a_at, b, b_at, out, at, (columns, steps, merge, inf))
                        continue
                    tile(a, a_at, b, b_at, edge, 0, (width, steps, False, inf))
                    for r in range(min(ROWS, rows - i)):
                        for c in range(min(width, columns - j)):
                            old = out[layer, i + r, j + c] if merge else inf
                            out[layer, i + r, j + c] = min(old, edge[r, c])


@kernel
def _multiply_with_witness(
    start: int, stop: int, out: HostArray, witness: HostArray, a: HostArray, b: HostArray, inf: Any
) -> None:
    rows, columns = out.shape
    depth, width = b.shape[1:]
    minima = np.empty((2, ROWS, width), out.dtype)
    for first in range(start, stop, _PANELS):
        for k in range(0, depth, _DEPTH):
            for q in range(len(b)):
                for p in range(first, min(first + _PANELS, stop)):
                    a_at, b_at = (p * depth + k) * ROWS, (q * depth + k) * width
                    witness_tile(a, a_at, b, b_at, minima, 0, (min(_DEPTH, depth - k), inf))
                    for r in range(min(ROWS, rows - p * ROWS)):
                        for c in range(min(width, columns - q * width)):
                            i, j = p * ROWS + r, q * width + c
                            if minima[0, r, c] < out[i, j]:
                                out[i, j], witness[i, j] = minima[0, r, c], k + minima[1, r, c]


@kernel
def _close(block: HostArray, inf: Any) -> bool:
    """Plain Floyd–Warshall, which stops at a negative cycle before any entry can run away."""
    for k in range(len(block)):
        if block[k, k] < 0:
            return False
        pivot = block[k].copy()
        for i in range(len(block)):
            row, via = block[i], block[i, k]
            if via < inf:
                for j in range(len(row)):
                    row[j] = min(row[j], via + pivot[j] if pivot[j] < inf else inf)
    return True


def _pack(a: HostArray, b: HostArray, first_k: int = 0) -> tuple[HostArray, HostArray]:
    """Copy b, and the columns of a from `first_k` on, into the order in which the tile reads them."""
    a, b = np.ascontiguousarray(a), np.ascontiguousarray(b)
    width = ROW_BYTES // b.itemsize
    left = np.empty((-(-len(a) // ROWS), len(b), ROWS), a.dtype)
    right = aligned_empty((-(-b.shape[1] // width), len(b), width), b.dtype)
    parallel_for(_pack_rows, len(left), left.size, left, a, first_k)
    parallel_for(_pack_columns, len(right), right.size, right, b, infinity_like(b))
    return left, right


def _accumulate(out: HostArray, left: HostArray, right: HostArray, bounds: Sequence[int], merge: bool = False) -> None:
    """Multiply packed panels into out[w], for each range w of k. With `merge`, keep the minimum with what it holds."""
    runs = [
        (k, min(k + _DEPTH, high), layer, merge or k > low)
        for layer, (low, high) in enumerate(pairwise(bounds))
        for k in range(low, max(high, low + 1), _DEPTH)
    ]
    work = len(left) * right.size
    parallel_for(
        _multiply, len(left), work, out, left, right, np.array(runs, np.int64).reshape(-1, 4), infinity_like(out)
    )


def block_minima(a: HostArray, b: HostArray, bounds: Sequence[int]) -> HostArray:
    out = np.empty((len(bounds) - 1, len(a), b.shape[1]), a.dtype)
    _accumulate(out, *_pack(a, b), bounds)
    return out


def min_plus(a: HostArray, b: HostArray) -> HostArray:
    return block_minima(a, b, (0, len(b))).reshape(len(a), b.shape[1])


def min_plus_witness(a: HostArray, b: HostArray) -> tuple[HostArray, HostArray]:
    out = np.full((len(a), b.shape[1]), infinity_like(a))
    witness = np.full(out.shape, -1, np.int32)
    left, right = _pack(a, b)
    parallel_for(_multiply_with_witness, len(left), len(left) * right.size, out, witness, left, right, infinity_like(a))
    return out, witness


def floyd_warshall(matrix: HostArray) -> bool:
    for low in range(0, len(matrix), _PIVOTS):
        pivots = slice(low, low + _PIVOTS)
        block = matrix[pivots, pivots].copy()
        if not _close(block, infinity_like(matrix)):
            return False
        # With the pivots' rows final, one product updates everything else, their columns included.
        rows = min_plus(block, matrix[pivots])
        _accumulate(matrix[None], *_pack(matrix, rows, low), (0, len(block)), merge=True)
    return True
