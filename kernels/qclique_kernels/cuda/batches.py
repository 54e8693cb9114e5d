"""The host side of batches.cu: takes a batch of states and bytecode, and gives the final states or their gradients."""

import numpy as np

from qclique_kernels.arrays import Array, HostArray
from qclique_kernels.bytecode import Operands
from qclique_kernels.cuda import words as word_kernels
from qclique_kernels.cuda.launcher import TILE_BYTES, Launcher
from qclique_kernels.words import Words

#: The batch elements of one launch have about this many amplitudes in all.
_STACK_SIZE = 2**22


class CudaBatches:
    """Implements `BatchKernels`, with a thread block for each batch element."""

    def __init__(self, launch: Launcher) -> None:
        self._launch, self._xp = launch, launch.xp

    def elements_per_launch(self, width: int, count: int) -> int:
        """As many as fit, or 0 if one element by itself, with a block for each tile, makes more blocks."""
        elements = min(count, _STACK_SIZE >> width)
        return elements if elements * TILE_BYTES >= 16 << width else 0

    def _arguments(self, states: Array, bytecode: HostArray, operands: Operands) -> tuple[Array | int, ...]:
        arrays = (self._xp.asarray(np.ascontiguousarray(array)) for array in (bytecode, *operands))
        return *arrays, states.shape[1], len(bytecode), operands.per_element.shape[1]

    def evolve(self, states: Array, bytecode: HostArray, operands: Operands) -> None:
        self._launch("evolve", len(states), states, *self._arguments(states, bytecode, operands))

    def adjoint_sweep(self, kets: Array, bras: Array, bytecode: HostArray, operands: Operands) -> HostArray:
        gradients = self._xp.zeros(operands.per_element.shape, np.float64)
        self._launch("adjoint_sweep", len(kets), kets, bras, gradients, *self._arguments(kets, bytecode, operands))
        return np.asarray(self._xp.asnumpy(gradients))

    def overlaps(self, bras: Array, kets: Array, words: Words) -> HostArray:
        return word_kernels.overlaps(self._launch, bras, kets, words)

    def add(self, totals: Array, kets: Array, factors: HostArray, words: Words) -> None:
        word_kernels.add(self._launch, totals, kets, factors, words)
