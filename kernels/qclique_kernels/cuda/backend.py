"""The host side of the min-plus, search and routing kernels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qclique_kernels.backend import Array, HostArray, StateVector
from qclique_kernels.cuda.launcher import Launcher, blocks_for, c_type
from qclique_kernels.cuda.statevector import CudaStateVector
from qclique_kernels.semiring import infinity

#: TILE in minplus.cu.
_TILE = 64


class CudaBackend:
    """Implements `Backend` on CuPy arrays."""

    name = "cuda"

    def __init__(self, cupy: Any) -> None:
        self.xp = cupy
        self.launch = Launcher(cupy)

    def to_device(self, array: HostArray) -> Array:
        return self.xp.asarray(np.ascontiguousarray(array))

    def to_host(self, array: Array) -> HostArray:
        return np.asarray(self.xp.asnumpy(array))

    def _packed(self, *arrays: Array) -> list[Array]:
        return [self.xp.ascontiguousarray(array) for array in arrays]

    def _multiply(
        self, a: Array, b: Array, out: Array, bounds: Array, witness: Array = None, merge: bool = False
    ) -> Array:
        (rows, depth), columns = a.shape, b.shape[1]
        instance = f"min_plus<{c_type(a.dtype)}, {'false' if witness is None else 'true'}>"
        witness = self.xp.empty(0, np.int32) if witness is None else witness
        grid = -(-rows // _TILE) * -(-columns // _TILE), len(bounds) - 1
        self.launch(
            instance, grid, *self._packed(a, b), out, witness, bounds, rows, depth, columns, infinity(a.dtype), merge
        )
        return out

    def _bounds(self, *bounds: int) -> Array:
        return self.to_device(np.array(bounds, np.int64))

    def block_minima(self, a: Array, b: Array, bounds: Sequence[int]) -> Array:
        out = self.xp.empty((len(bounds) - 1, len(a), b.shape[1]), a.dtype)
        return self._multiply(a, b, out, self._bounds(*bounds))

    def min_plus(self, a: Array, b: Array) -> Array:
        return self.block_minima(a, b, (0, len(b)))[0]

    def min_plus_witness(self, a: Array, b: Array) -> tuple[Array, Array]:
        out, witness = (self.xp.empty((len(a), b.shape[1]), dtype) for dtype in (a.dtype, np.int32))
        return self._multiply(a, b, out, self._bounds(0, len(b)), witness), witness

    def floyd_warshall(self, matrix: Array) -> bool:
        xp, n, dtype = self.xp, len(matrix), matrix.dtype
        negative = xp.zeros(1, np.int32)
        bounds = {size: self._bounds(0, size) for size in (_TILE, n % _TILE)}
        for first in range(0, n, _TILE):
            size = min(_TILE, n - first)
            block, pivots = xp.empty((size, size), dtype), slice(first, first + size)
            self.launch(f"close_pivots<{c_type(dtype)}>", 1, matrix, block, negative, n, first, size, infinity(dtype))
            rows = self._multiply(block, matrix[pivots], xp.empty((size, n), dtype), bounds[size])
            # The pivots' columns are copied, since this product overwrites them.
            self._multiply(matrix[:, pivots].copy(), rows, matrix, bounds[size], merge=True)
        return not int(negative[0])

    def sparse_distances(
        self, n: int, tails: HostArray, heads: HostArray, lengths: HostArray, itemsize: int
    ) -> HostArray | None:
        # Heaps do not suit a GPU.
        return None

    def threshold_test(self, minima: Array, closing: Array) -> Array:
        out = self.xp.empty((-(-len(minima) // 32), *closing.shape), np.uint32)
        instance, pairs = f"threshold_test<{c_type(minima.dtype)}>", closing.size
        self.launch(instance, blocks_for(pairs), *self._packed(minima, closing), out, pairs, len(minima))
        return out

    def count_solutions(self, solutions: Array, domains: Array, groups: Array) -> Array:
        out = self.xp.empty(groups.shape, np.int32)
        inputs = self._packed(solutions, domains, groups)
        self.launch("count_solutions", blocks_for(out.size), *inputs, out, out.size, *domains.shape)
        return out

    def tally(self, solutions: Array, bins: Array, amounts: Array, size: int) -> Array:
        totals = self.xp.zeros((size, 32 * len(solutions)), np.int64)
        inputs = self._packed(solutions, bins, amounts.astype(np.int64, copy=False))
        self.launch("tally", blocks_for(bins.size), *inputs, totals, bins.size, len(solutions))
        return totals

    def draw(self, chances: Array, kinds: Array, key: int) -> Array:
        out = self.xp.empty(kinds.shape, np.bool_)
        self.launch("draw", blocks_for(out.size), *self._packed(chances, kinds), out, out.size, key)
        return out

    def histogram(self, keys: Array, amounts: Array | None, size: int) -> Array:
        totals = self.xp.zeros(size, np.int64)
        weights = self.xp.empty(0, np.int64) if amounts is None else amounts.astype(np.int64, copy=False)
        instance, inputs = f"histogram<{c_type(keys.dtype)}>", self._packed(keys, weights)
        self.launch(instance, blocks_for(keys.size), *inputs, totals, keys.size, size, amounts is not None)
        return totals

    def scatter_bits(self, source: Array, starts: Array, target: Array, ends: Array, lengths: Array) -> None:
        self.launch("scatter_bits", blocks_for(len(lengths)), source, starts, target, ends, lengths, len(lengths))

    def statevector(self, amplitudes: HostArray) -> StateVector:
        return CudaStateVector(self.xp.asarray(np.ascontiguousarray(amplitudes, np.complex128)), self.xp, self.launch)
