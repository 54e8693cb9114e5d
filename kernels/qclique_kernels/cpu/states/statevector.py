"""The dense state on the CPU: takes amplitudes, passes and gates, and gives marginals, overlaps and samples.

A wide state uses compiled kernels, and a narrow one Lightning and NumPy.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from typing import Any, Self

import numpy as np

from qclique_kernels import words as plain_words
from qclique_kernels.arrays import HostArray
from qclique_kernels.backend import StateVector
from qclique_kernels.cpu.states import lightning, passes, paulis, readout
from qclique_kernels.cpu.threads import parallel_for
from qclique_kernels.cpu.vectors import aligned_empty, aligned_zeros
from qclique_kernels.gates import DIAGONAL, MATRIX, REFLECT, Gate
from qclique_kernels.plan import Pass, Tiling
from qclique_kernels.words import Words

#: Planning a gate takes about as long as Lightning takes to apply it to this many wires.
MIN_COMPILED_WIRES = 16
#: A wide gate is applied to slabs of about 2**this many amplitudes, so that its temporaries stay small.
_SLAB_BITS = 20


def _tensor(state: HostArray, bits: Sequence[int]) -> HostArray:
    """A view with an axis for each of the state's bits, in this order."""
    return state.reshape((2,) * len(bits)).transpose([len(bits) - 1 - bit for bit in bits])


def _run_in_numpy(state: HostArray, gates: Iterable[Gate]) -> None:
    """Apply gates of any width in place, a slab at a time."""
    for gate in gates:
        others = [bit for bit in reversed(range(len(state).bit_length() - 1)) if bit not in gate.wires]
        cut = max(0, min(len(others), len(others) + len(gate.targets) - _SLAB_BITS))
        inner = sorted([*others[cut:], *gate.targets], reverse=True)
        active: Any = (*gate.controls.values(), ...)
        view = _tensor(state, [*gate.controls, *others[:cut], *inner])[active]
        axes = tuple(map(inner.index, gate.targets))
        for index in np.ndindex((2,) * cut):
            slab = view[(*index, ...)]
            if gate.kind is REFLECT:
                np.subtract(np.add.reduce(slab, axis=axes, keepdims=True) * 2.0 ** (1 - len(axes)), slab, out=slab)
            elif gate.kind is DIAGONAL:
                factors = gate.data.reshape((2,) * len(axes)).transpose(np.argsort(axes))
                slab *= factors.reshape([1 + (bit in gate.targets) for bit in inner])
            else:
                slab = np.moveaxis(slab, axes, range(len(axes)))
                matrix = gate.block() if gate.data is None else gate.data
                slab[...] = (matrix @ slab.reshape(matrix.shape[0], -1)).reshape(slab.shape)


class CpuStateVector:
    """Implements `StateVector`."""

    def __init__(self, amplitudes: HostArray, lightning_only: bool) -> None:
        self._array, self._lightning_only = amplitudes, lightning_only

    def _like(self, amplitudes: HostArray) -> Self:
        return type(self)(amplitudes, self._lightning_only)

    @property
    def width(self) -> int:
        return len(self._array).bit_length() - 1

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._array.dtype

    @property
    def _compiled(self) -> bool:
        return len(self._array) >> MIN_COMPILED_WIRES > 0

    @property
    def tiling(self) -> Tiling | None:
        return passes.tiling_for(self.width, self.dtype) if self._compiled and not self._lightning_only else None

    def run(self, plan: Iterable[Pass | Gate]) -> None:
        for runner, steps in groupby(plan, self._runner):
            runner(self._array, steps)

    def _runner(self, step: Pass | Gate) -> Callable[[HostArray, Any], None]:
        if isinstance(step, Pass):
            return passes.run_passes
        return _run_in_numpy if self._suits_numpy(step) else lightning.run_gates

    def _suits_numpy(self, gate: Gate) -> bool:
        """Whether Lightning would take many steps over the gate, or make its matrix dense, or copy a wide state."""
        if len(gate.targets) <= lightning.MAX_DENSE_WIRES:
            return len(self._array) == 1 or self.tiling is not None
        if gate.kind is MATRIX:
            return not isinstance(gate.data, np.ndarray) or self.tiling is not None
        return not self._lightning_only

    def amplitudes(self) -> HostArray:
        return self._array

    def permuted(self, bits: Sequence[int]) -> Self:
        state = self._array
        return self._like(readout.permuted(state, bits) if self._compiled else _tensor(state, bits).flatten())

    def probabilities(self, bits: Sequence[int]) -> HostArray:
        if self._compiled:
            return readout.marginal(self._array, bits)
        rest = [bit for bit in reversed(range(self.width)) if bit not in bits]
        weights = np.square(np.abs(_tensor(self._array, [*bits, *rest])), dtype=np.float64)
        return np.asarray(weights.reshape(1 << len(bits), -1).sum(axis=1))

    def overlaps(self, ket: Self, words: Words) -> HostArray:
        if self._compiled:
            return np.asarray(paulis.overlaps(self._array[None], ket._array[None], words)[0])
        return plain_words.overlaps(self._array, ket._array, words)

    def add(self, ket: Self, factors: HostArray, words: Words) -> None:
        if self._compiled:
            paulis.add(self._array[None], ket._array[None], factors[None], words)
        else:
            plain_words.add(self._array, ket._array, factors, words)

    def sample(self, uniforms: HostArray) -> HostArray:
        if self._compiled:
            return readout.sample(self._array, uniforms)
        cumulative = np.cumsum(np.square(np.abs(self._array), dtype=np.float64))
        return np.asarray(np.searchsorted(cumulative, uniforms * cumulative[-1], side="right"))

    def support(self, floor: float) -> int:
        if self._compiled:
            return readout.support(self._array, floor)
        return int(np.count_nonzero(abs(self._array) > floor))

    def collapse(self, bit: int, value: int, scale: float) -> Self:
        return self._like((self._array.reshape(-1, 2, 1 << bit)[:, value] * float(scale)).ravel())

    def grow(self, high: StateVector, dtype: Any) -> None:
        size, factors = len(self._array), high.amplitudes()[:, None]
        if size * len(factors) >> MIN_COMPILED_WIRES == 0:
            self._array = (factors * self._array).astype(dtype, copy=False).ravel()
            return
        # Pages count only once they are written, and the old array is let go before most of them are.
        grown = aligned_empty((len(factors), size), dtype)
        factors = factors.astype(dtype)

        def keep(start: int, stop: int) -> None:
            grown[0, start:stop] = self._array[start:stop]

        def fill(start: int, stop: int) -> None:
            np.multiply(factors[1:], grown[0, start:stop], out=grown[1:, start:stop])
            grown[0, start:stop] *= factors[0]

        parallel_for(keep, size, size)
        self._array = grown.ravel()
        parallel_for(fill, size, 2 * grown.size)

    def copy(self) -> Self:
        if not self._compiled:
            return self._like(self._array.copy())
        clone = aligned_empty(self._array.shape, self.dtype)
        clone[:] = self._array
        return self._like(clone)

    def zeros(self) -> Self:
        return self._like(aligned_zeros(len(self._array), self.dtype))
