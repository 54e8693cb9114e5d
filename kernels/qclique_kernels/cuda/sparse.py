"""The host side of sparse.cu: takes and gives what `SparseVector` does, with the rows on the GPU.

They stay there through flips, phases, branching, marginals and sampling.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from qclique_kernels.arrays import Array, HostArray
from qclique_kernels.cuda.launcher import LIMBS, Launcher, blocks_for
from qclique_kernels.cuda.statevector import sample_indices
from qclique_kernels.sparse import SparseVector


class CudaSparseVector(SparseVector):
    """A `SparseVector` on CuPy arrays, whose costliest steps are kernels."""

    def __init__(self, words: Array, amplitudes: Array, launch: Launcher) -> None:
        super().__init__(words, amplitudes)
        self.xp, self._launch = launch.xp, launch

    def _like(self, words: Array, amplitudes: Array) -> Self:
        return type(self)(words, amplitudes, self._launch)

    def to_device(self, array: HostArray) -> Array:
        return self.xp.asarray(np.ascontiguousarray(array))

    def to_host(self, array: Array) -> HostArray:
        return np.asarray(self.xp.asnumpy(array))

    def run(self, bytecode: HostArray, instructions: int) -> None:
        state = self.words, self.amplitudes
        self._launch("run_table", blocks_for(len(self)), *state, self.to_device(bytecode), len(bytecode), len(self))

    def _first_rows(self, words: Array) -> Array:
        count, rows = words.shape
        slot_bits = rows.bit_length() + 1
        slots, places = self.xp.zeros(1 << slot_bits, np.uint64), self.xp.empty(rows, np.int64)
        words = self.xp.ascontiguousarray(words)
        self._launch("claim_slots", blocks_for(rows), words, slots, places, rows, count, slot_bits)
        return slots.view(np.int64)[places] - 1

    def _multiply(self, block: Array, matrix: HostArray) -> Array:
        out, entries = self.xp.empty(block.shape, np.complex128), self.to_device(matrix.astype(np.complex128))
        self._launch("multiply_rows", blocks_for(out.size), block, entries, out, out.size, len(matrix))
        return out

    def _or_and(self) -> tuple[HostArray, HostArray]:
        seen = self.xp.zeros((2, len(self.words)), np.uint64)
        # A thread reads many rows for its atomics.
        self._launch("occurring", blocks_for(-(-len(self) // 64)), self.words, seen, len(self), len(self.words))
        ones, zeros = self.to_host(seen)
        return ones, ~zeros

    def probabilities(self, bits: Sequence[int]) -> HostArray:
        totals = self.xp.zeros((1 << len(bits), LIMBS), np.uint64)
        self._launch("weigh_outcomes", blocks_for(len(self)), self.amplitudes, self.indices(bits), totals, len(self))
        return np.asarray(self.to_host(totals) @ 2.0 ** (-62 - 32 * np.arange(LIMBS)))

    def _sample_rows(self, uniforms: HostArray) -> Array:
        return sample_indices(self._launch, self.amplitudes, uniforms)
