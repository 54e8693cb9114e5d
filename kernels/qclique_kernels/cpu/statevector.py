"""The dense state on the CPU: Lightning for gates, and NumPy for what Lightning would decompose."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from pennylane_lightning.lightning_qubit_ops import StateVectorC128

from qclique_kernels.backend import Controls, HostArray
from qclique_kernels.cpu.search import popcount
from qclique_kernels.cpu.threads import kernel

_FLIPS = {0: "PauliX", 1: "CNOT", 2: "Toffoli"}


@kernel
def _expectation(amplitudes: HostArray, flips: int, signs: int) -> complex:
    total = 0j
    # In runs, so that rounding error grows with the root of the size.
    for start in range(0, len(amplitudes), 4096):
        run = 0j
        for i in range(start, min(start + 4096, len(amplitudes))):
            odd = np.int64(popcount((i & signs) ^ (i & signs) >> 32)) & 1
            run += amplitudes[i ^ flips].conjugate() * amplitudes[i] * (1 - 2 * odd)
        total += run
    return total


@kernel
def _squared_magnitudes(amplitudes: HostArray, out: HostArray) -> HostArray:
    for i in range(len(out)):
        out[i] = amplitudes[i].real ** 2 + amplitudes[i].imag ** 2
    return out


class CpuStateVector:
    """Implements `StateVector`.

    Lightning does not share its memory, so the amplitudes are copied across when the other side needs them.
    """

    def __init__(self, amplitudes: HostArray) -> None:
        self.width = len(amplitudes).bit_length() - 1
        self._array = np.ascontiguousarray(amplitudes, np.complex128)
        self._engine: Any = None
        self._array_is_current, self._engine_is_current = True, False

    def _lightning(self) -> Any:
        """Lightning's copy, for changing."""
        if not self._engine_is_current:
            self._engine = self._engine or StateVectorC128(self.width)
            self._engine.updateData(self._array)
        self._array_is_current, self._engine_is_current = False, True
        return self._engine

    def amplitudes(self) -> HostArray:
        if not self._array_is_current:
            self._engine.getState(self._array)
            self._array_is_current = True
        return self._array

    def _subspace(self, controls: Controls) -> HostArray:
        """A view, for changing, with an axis for each wire. A control's axis has length 1."""
        tensor = self.amplitudes().reshape((2,) * self.width)
        self._engine_is_current = False
        index: list[Any] = [slice(None)] * self.width
        for wire, bit in controls.items():
            index[wire] = slice(bit, bit + 1)
        return tensor[(*index, ...)]

    def apply_named(self, name: str, parameters: Sequence[float], wires: Sequence[int]) -> bool:
        if not (self._engine_is_current and hasattr(self._engine, name)):
            return False
        getattr(self._lightning(), name)(wires, False, parameters)
        return True

    def apply_flip(self, target: int, controls: Controls) -> None:
        if len(controls) in _FLIPS and all(controls.values()):
            getattr(self._lightning(), _FLIPS[len(controls)])([*controls, target], False, [])
        else:
            self._lightning().PauliX(list(controls), list(map(bool, controls.values())), [target], False, [])

    def apply_matrix(self, matrix: HostArray, targets: Sequence[int], controls: Controls) -> None:
        matrix = np.ascontiguousarray(matrix, np.complex128)
        if controls:
            values = list(map(bool, controls.values()))
            self._lightning().applyControlledMatrix(matrix, list(controls), values, targets, False)
        else:
            self._lightning().applyMatrix(matrix, targets, False)

    def apply_diagonal(self, diagonal: HostArray, targets: Sequence[int], controls: Controls) -> None:
        if len(targets) == 1 and not self._array_is_current:
            self.apply_matrix(np.diag(diagonal), targets, controls)
            return
        factors = diagonal.reshape((2,) * len(targets)).transpose(np.argsort(targets))
        view = self._subspace(controls)
        view *= factors.reshape([2 if wire in targets else 1 for wire in range(self.width)])

    def reflect(self, targets: Sequence[int], controls: Controls) -> None:
        view = self._subspace(controls)
        sums = np.add.reduce(view, axis=tuple(targets), keepdims=True)
        np.subtract(sums * (2 / 2 ** len(targets)), view, out=view)

    def _weights(self) -> HostArray:
        return _squared_magnitudes(self.amplitudes(), np.empty(1 << self.width))

    def probabilities(self, wires: Sequence[int]) -> HostArray:
        others = tuple(wire for wire in range(self.width) if wire not in wires)
        marginal = self._weights().reshape((2,) * self.width).sum(axis=others)
        return np.asarray(marginal).transpose(np.argsort(np.argsort(wires))).ravel()

    def expectation(self, flips: int, signs: int) -> complex:
        return _expectation(self.amplitudes(), flips, signs)

    def inner(self, other: Self) -> complex:
        return complex(np.vdot(self.amplitudes(), other.amplitudes()))

    def sample(self, uniforms: HostArray) -> HostArray:
        cumulative = np.cumsum(self._weights())
        return np.asarray(np.searchsorted(cumulative, uniforms * cumulative[-1], side="right"))

    def collapse(self, wire: int, bit: int, scale: float) -> Self:
        return type(self)((self.amplitudes().reshape(2**wire, 2, -1)[:, bit] * scale).ravel())

    def kron(self, other: Self) -> Self:
        return type(self)(np.outer(self.amplitudes(), other.amplitudes()).ravel())

    def add(self, other: Self, factor: complex) -> None:
        view = self._subspace({})
        view += factor * other.amplitudes().reshape(view.shape)

    def copy(self) -> Self:
        return type(self)(self.amplitudes().copy())

    def support(self, floor: float) -> int:
        return int(np.count_nonzero(self._weights() > floor**2))
