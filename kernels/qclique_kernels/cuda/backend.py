"""The host side of the search and routing kernels, and the way to the others."""

from typing import Any

import numpy as np

from qclique_kernels.backend import Array, HostArray, StateVector
from qclique_kernels.cuda.launcher import Launcher, blocks_for, c_type
from qclique_kernels.cuda.products import Products
from qclique_kernels.cuda.sparse import CudaSparseVector
from qclique_kernels.cuda.statevector import CudaStateVector
from qclique_kernels.sparse import SparseVector


class CudaBackend(Products):
    """Implements `Backend` on CuPy arrays."""

    name = "cuda"
    # Most cards add doubles at 1/32 or 1/64 of their integer rate.
    wide_type: Any = np.int64

    def __init__(self, cupy: Any) -> None:
        self.xp, self.launch = cupy, Launcher(cupy)
        super().__init__(cupy, self.launch)

    def to_device(self, array: HostArray) -> Array:
        return self.xp.asarray(np.ascontiguousarray(array))

    def to_host(self, array: Array) -> HostArray:
        return np.asarray(self.xp.asnumpy(array))

    def _packed(self, *arrays: Array) -> list[Array]:
        return [self.xp.ascontiguousarray(array) for array in arrays]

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
        return CudaStateVector(self.to_device(amplitudes), self.launch)

    def sparse_vector(self, words: HostArray, amplitudes: HostArray) -> SparseVector:
        return CudaSparseVector(self.to_device(words), self.to_device(amplitudes), self.launch)
