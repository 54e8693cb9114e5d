"""`Backend` on a GPU: takes CuPy arrays, launches the search and routing kernels, and gives their results.

Products come from `products`, and states from `statevector`, `sparse` and `batches`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qclique_kernels.arrays import Array, HostArray
from qclique_kernels.backend import Searches, StateVector
from qclique_kernels.cuda.batches import CudaBatches
from qclique_kernels.cuda.launcher import THREADS, Launcher, blocks_for, c_type
from qclique_kernels.cuda.products import Products
from qclique_kernels.cuda.sparse import CudaSparseVector
from qclique_kernels.cuda.statevector import CudaStateVector
from qclique_kernels.semiring import infinity
from qclique_kernels.sparse import SparseVector


class CudaBackend(Products):
    """Implements `Backend` on CuPy arrays."""

    name = "cuda"
    # Most cards add doubles at 1/32 or 1/64 of their integer rate.
    wide_type: Any = np.int64

    def __init__(self, cupy: Any) -> None:
        self.xp, self.launch = cupy, Launcher(cupy)
        self.batches = CudaBatches(self.launch)
        super().__init__(cupy, self.launch)

    def to_device(self, array: HostArray) -> Array:
        return self.xp.asarray(np.ascontiguousarray(array))

    def to_host(self, array: Array) -> HostArray:
        return np.asarray(self.xp.asnumpy(array))

    def _contiguous(self, *arrays: Array) -> list[Array]:
        return [self.xp.ascontiguousarray(array) for array in arrays]

    def sparse_distances(
        self, n: int, tails: HostArray, heads: HostArray, lengths: HostArray, itemsize: int
    ) -> HostArray | None:
        # Heaps do not suit a GPU.
        return None

    def threshold_test(self, minima: Array, closing: Array) -> Array:
        out = self.xp.empty((-(-len(minima) // 32), *closing.shape), np.uint32)
        instance, pairs = f"threshold_test<{c_type(minima.dtype)}>", closing.size
        self.launch(instance, blocks_for(pairs), *self._contiguous(minima, closing), out, pairs, len(minima))
        return out

    def recheck(self, solutions: Array, closing: Array, left: Array, right: Array, bounds: Sequence[int]) -> Array:
        out, pairs = self.xp.empty(solutions.shape, np.uint32), closing.size
        inputs = *self._contiguous(solutions, closing, left, right), self.to_device(np.array(bounds, np.int64))
        sizes = pairs, right.shape[1], len(right), len(solutions)
        self.launch(f"recheck<{c_type(left.dtype)}>", blocks_for(pairs), *inputs, out, *sizes, infinity(left.dtype))
        return out

    def search(
        self, searches: Searches, domains: HostArray, misses: HostArray, keys: HostArray
    ) -> tuple[Array, HostArray]:
        xp, (solutions, closing, groups, holders) = self.xp, searches
        found, census = xp.empty(closing.shape, np.bool_), xp.zeros(misses.shape, np.int64)
        pairs = self._contiguous(solutions, closing, groups, xp.empty(0, np.int32) if holders is None else holders)
        arrays = *pairs, *map(self.to_device, (domains, misses, keys)), found, census
        sizes = found.size, *domains.shape, *misses.shape[1:], holders is not None
        instance = f"search<{c_type(closing.dtype)}>"
        self.launch(instance, blocks_for(found.size), *arrays, *sizes, infinity(closing.dtype))
        return found, self.to_host(census)

    def tally(
        self, searches: Searches, domain: HostArray, listed: Array, lists: Array, shares: HostArray, size: int
    ) -> HostArray:
        totals = self.xp.zeros((size, 32 * len(domain) + 1), np.int64)
        inputs = searches.solutions, searches.groups, self.to_device(domain), listed, lists, self.to_device(shares)
        sizes = lists.size, *domain.shape, shares.shape[1]
        self.launch("tally", blocks_for(lists.size), *self._contiguous(*inputs), totals, *sizes)
        return self.to_host(totals)

    def weigh_ranks(self, minima: Array, groups: Array, times: Array, weights: HostArray, size: int) -> HostArray:
        totals, pairs = self.xp.zeros((2, size, len(minima)), np.int64), groups.size
        inputs = self._contiguous(minima, groups, times, self.to_device(weights))
        instance = f"weigh_ranks<{c_type(minima.dtype)}>"
        self.launch(instance, blocks_for(pairs), *inputs, totals, pairs, len(minima), size)
        return self.to_host(totals)

    def flip_coins(self, shape: tuple[int, ...], probability: float, key: int) -> Array:
        heads = self.xp.empty(shape, np.bool_)
        self.launch("flip_coins", blocks_for(heads.size), heads, heads.size, probability, key)
        return heads

    def thin(self, matrix: Array, probability: float, key: int) -> tuple[Array, Array]:
        out, lengths = self.xp.empty(matrix.shape, matrix.dtype), self.xp.zeros(len(matrix), np.int32)
        instance, grid = f"thin<{c_type(matrix.dtype)}>", blocks_for(len(matrix) * THREADS)
        settings = probability, key, infinity(matrix.dtype)
        self.launch(instance, grid, *self._contiguous(matrix), out, lengths, *matrix.shape, *settings)
        return out, lengths

    def choose(self, mask: Array, yes: Array, no: Array) -> Array:
        return self.xp.where(mask, yes, no)

    def histogram(self, keys: Array, amounts: Array | None, size: int) -> Array:
        totals = self.xp.zeros(size, np.int64)
        weights = self.xp.empty(0, np.int64) if amounts is None else amounts.astype(np.int64, copy=False)
        instance, inputs = f"histogram<{c_type(keys.dtype)}>", self._contiguous(keys, weights)
        self.launch(instance, blocks_for(keys.size), *inputs, totals, keys.size, size, amounts is not None)
        return totals

    def scatter_bits(self, source: Array, starts: Array, target: Array, dests: Array, lengths: Array) -> None:
        self.launch("scatter_bits", blocks_for(len(lengths)), source, starts, target, dests, lengths, len(lengths))

    def statevector(self, amplitudes: HostArray) -> StateVector:
        return CudaStateVector(self.to_device(amplitudes), self.launch)

    def scattered(self, width: int, indices: HostArray, values: HostArray) -> StateVector:
        amplitudes = self.xp.zeros(1 << width, values.dtype)
        amplitudes[self.to_device(indices)] = self.to_device(values)
        return CudaStateVector(amplitudes, self.launch)

    def sparse_vector(self, words: HostArray, amplitudes: HostArray) -> SparseVector:
        return CudaSparseVector(self.to_device(words), self.to_device(amplitudes), self.launch)
