"""The host side of minplus.cu: takes matrices on the GPU, and gives their min-plus products or their distances."""

from collections.abc import Sequence
from itertools import accumulate, chain, pairwise
from typing import Any

import numpy as np

from qclique_kernels.arrays import Array
from qclique_kernels.cuda.launcher import THREADS, Launcher, blocks_for, c_type
from qclique_kernels.semiring import infinity

#: PIVOTS in minplus.cu.
_PIVOTS = 64
#: The 32-bit words that a block loads of one operand in one step.
_STEP_WORDS = 4 * THREADS
#: A product stores rows of whole runs quicker, so Floyd–Warshall pads its rows to them.
_RUN_BYTES = 16


def shape(dtype: Any, witness: bool) -> tuple[int, int, int]:
    """The rows and columns of a block's outputs, and the k of one step, as `Shape` in minplus.cu has them."""
    size = np.dtype(dtype).itemsize
    if size == 8 or witness:
        return 64, 64, 8 if size == 8 else 16
    return 128, 512 // size, 8


class Products:
    """The min-plus kernels of `Backend`."""

    def __init__(self, cupy: Any, launch: Launcher) -> None:
        self._xp, self._launch = cupy, launch

    def _upload_steps(self, bounds: Sequence[int], depth: int) -> tuple[Array, Array]:
        """Each step's range of k, and each layer's first step. Not cached, since the card or the stream may change."""
        layers = [[(k, high) for k in range(low, max(high, low + 1), depth)] for low, high in pairwise(bounds)]
        spans, firsts = [span for layer in layers for span in layer], [0, *accumulate(map(len, layers))]
        both = self._xp.asarray(np.array([*chain(*spans), *firsts], np.int64))
        return both[: -len(firsts)], both[-len(firsts) :]

    def _multiply(
        self, a: Array, b: Array, out: Array, bounds: Sequence[int], witness: Array = None, first_k: int | None = None
    ) -> Array:
        """Write the product into `out`. With `first_k`, use a's columns from there on, and merge by minimum."""
        if not out.size:
            return out
        xp, rows, columns, inf = self._xp, len(a), b.shape[1], infinity(a.dtype)
        kind = f"<{c_type(a.dtype)}, {'false' if witness is None else 'true'}>"
        height, width, depth = shape(a.dtype, witness is not None)
        spans, firsts = self._upload_steps(bounds, depth)
        down, across, steps = -(-rows // height), -(-columns // width), len(spans) // 2
        packed = xp.empty(((down + across) * steps + 1) * _STEP_WORDS, np.uint32)
        words = (down + across) * steps * height * depth
        operands = xp.ascontiguousarray(a), xp.ascontiguousarray(b), packed, spans
        sizes = steps, rows, columns, first_k or 0, a.shape[1], words
        self._launch(f"pack{kind}", blocks_for(words), *operands, *sizes, inf)
        outputs = out, xp.empty(0, np.int32) if witness is None else witness
        grid = down * across, len(bounds) - 1
        self._launch(f"min_plus{kind}", grid, packed, *outputs, firsts, steps, rows, columns, inf, first_k is not None)
        return out

    def block_minima(self, a: Array, b: Array, bounds: Sequence[int]) -> Array:
        return self._multiply(a, b, self._xp.empty((len(bounds) - 1, len(a), b.shape[1]), a.dtype), bounds)

    def min_plus(self, a: Array, b: Array) -> Array:
        return self.block_minima(a, b, (0, len(b)))[0]

    def min_plus_witness(self, a: Array, b: Array) -> tuple[Array, Array]:
        out, witness = (self._xp.empty((len(a), b.shape[1]), dtype) for dtype in (a.dtype, np.int32))
        return self._multiply(a, b, out, (0, len(b)), witness), witness

    def floyd_warshall(self, matrix: Array) -> bool:
        xp, n, dtype = self._xp, len(matrix), matrix.dtype
        negative, work = xp.zeros(1, np.int32), matrix
        if n > _PIVOTS and (missing := -n % (_RUN_BYTES // dtype.itemsize)):
            work = xp.full((n, n + missing), infinity(dtype), dtype)
            work[:, :n] = matrix
        for first in range(0, n, _PIVOTS):
            size = min(_PIVOTS, n - first)
            block, sizes = xp.empty((size, size), dtype), (work.shape[1], first, size)
            self._launch(f"close_pivots<{c_type(dtype)}>", 1, work, block, negative, *sizes, infinity(dtype))
            # With the pivots' rows final, one product updates everything else, their columns included.
            self._multiply(work, self.min_plus(block, work[first : first + size]), work, (0, size), first_k=first)
        if work is not matrix:
            matrix[...] = work[:, :n]
        return not int(negative[0])
