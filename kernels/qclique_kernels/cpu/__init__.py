"""The CPU backend: takes and gives NumPy arrays, through Numba's kernels, and Lightning for narrow dense states."""

from typing import Any

import numpy as np

from qclique_kernels.arrays import HostArray
from qclique_kernels.backend import StateVector
from qclique_kernels.bytecode import BatchKernels
from qclique_kernels.cpu.graphs import coins, dijkstra, minplus, routing, triangles
from qclique_kernels.cpu.graphs import search as search_kernels
from qclique_kernels.cpu.states.sparse import CpuSparseVector
from qclique_kernels.cpu.vectors import aligned_zeros
from qclique_kernels.sparse import SparseVector


class CpuBackend:
    """Implements `Backend` on NumPy arrays. With `lightning_only`, Lightning applies the gates at any width."""

    xp: Any = np
    # Few processors have a vector minimum for int64.
    wide_type: Any = np.float64

    min_plus = staticmethod(minplus.min_plus)
    min_plus_witness = staticmethod(minplus.min_plus_witness)
    block_minima = staticmethod(minplus.block_minima)
    floyd_warshall = staticmethod(minplus.floyd_warshall)
    sparse_distances = staticmethod(dijkstra.sparse_distances)
    threshold_test = staticmethod(triangles.threshold_test)
    recheck = staticmethod(triangles.recheck)
    choose = staticmethod(triangles.choose)
    search = staticmethod(search_kernels.search)
    tally = staticmethod(search_kernels.tally)
    weigh_ranks = staticmethod(search_kernels.weigh_ranks)
    flip_coins = staticmethod(coins.flip_coins)
    thin = staticmethod(coins.thin)
    histogram = staticmethod(routing.histogram)
    scatter_bits = staticmethod(routing.scatter_bits)

    def __init__(self, lightning_only: bool = False) -> None:
        self.name = "lightning" if lightning_only else "cpu"

    @property
    def batches(self) -> BatchKernels | None:
        from qclique_kernels.cpu.states import batches

        return None if self.name == "lightning" else batches

    def to_device(self, array: HostArray) -> HostArray:
        return array

    def to_host(self, array: HostArray) -> HostArray:
        return array

    def statevector(self, amplitudes: HostArray) -> StateVector:
        from qclique_kernels.cpu.states.statevector import CpuStateVector  # only circuits need Lightning

        return CpuStateVector(amplitudes, self.name == "lightning")

    def scattered(self, width: int, indices: HostArray, values: HostArray) -> StateVector:
        amplitudes = aligned_zeros(1 << width, values.dtype)
        amplitudes[indices] = values
        return self.statevector(amplitudes)

    def sparse_vector(self, words: HostArray, amplitudes: HostArray) -> SparseVector:
        return CpuSparseVector(words, amplitudes)
