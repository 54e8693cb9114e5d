"""A factor held as a full vector, in the backend's statevector kernels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qclique_gpu.engine.gates import FLOOR, Gate, Kind, Wire
from qclique_gpu.engine.sparse import SparseFactor, bit_columns
from qclique_gpu.limits import require_memory
from qclique_kernels.backend import Backend, HostArray, StateVector

#: A wider factor costs more to compare than merging branches is likely to save.
_WIDEST_FINGERPRINT = 12
#: A wider sparse matrix is applied as such, and is never filled in.
_WIDEST_FILLED = 6


def dense_bytes(width: int) -> int:
    """What a dense factor takes: the amplitudes, the engine's copy, and room for one temporary."""
    return 48 << width


def require_dense(width: int) -> None:
    require_memory(dense_bytes(width), f"a dense state of {width:,} wires")


class DenseFactor:
    def __init__(self, wires: Sequence[Wire], vector: StateVector, backend: Backend) -> None:
        self.wires = list(wires)
        self.vector = vector
        self._backend = backend

    @classmethod
    def of(cls, factor: "SparseFactor | DenseFactor", backend: Backend) -> "DenseFactor":
        if isinstance(factor, DenseFactor):
            return factor
        require_dense(factor.width)
        amplitudes = np.zeros(2**factor.width, np.complex128)
        amplitudes[factor.indices(factor.wires)] = factor.amplitudes
        return cls(factor.wires, backend.statevector(amplitudes), backend)

    @property
    def width(self) -> int:
        return len(self.wires)

    @property
    def size(self) -> int:
        return 1 << self.width

    def support(self) -> int:
        return self.vector.support(FLOOR)

    def copy(self) -> "DenseFactor":
        require_dense(self.width)
        return DenseFactor(self.wires, self.vector.copy(), self._backend)

    def sparse(self) -> SparseFactor:
        return SparseFactor.of_vector(self.wires, self.vector.amplitudes())

    def rename(self, old: Wire, new: Wire) -> None:
        self.wires[self.wires.index(old)] = new

    def kron(self, other: "DenseFactor") -> "DenseFactor":
        require_dense(self.width + other.width)
        return DenseFactor(self.wires + other.wires, self.vector.kron(other.vector), self._backend)

    def _places(self, wires: Any) -> list[int]:
        return [self.wires.index(wire) for wire in wires]

    def apply(self, gate: Gate) -> None:
        if gate.named and self.vector.apply_named(gate.named[0], gate.named[1], self._places(gate.named[2])):
            return
        targets = self._places(gate.targets)
        controls = dict(zip(self._places(gate.controls), gate.controls.values(), strict=True))
        if gate.kind is Kind.FLIP:
            self.vector.apply_flip(targets[0], controls)
        elif gate.kind is Kind.DIAGONAL:
            self.vector.apply_diagonal(gate.data, targets, controls)
        elif gate.kind is Kind.REFLECT:
            self.vector.reflect(targets, controls)
        elif gate.kind is Kind.SWAP:
            self.vector.apply_matrix(np.eye(4)[[0, 2, 1, 3]], targets, controls)
        elif isinstance(gate.data, np.ndarray):
            self.vector.apply_matrix(gate.data, targets, controls)
        elif len(targets) <= _WIDEST_FILLED:
            self.vector.apply_matrix(gate.data.toarray(), targets, controls)
        else:
            self._apply_sparse_matrix(gate.data, targets, controls)

    def _apply_sparse_matrix(self, matrix: Any, targets: list[int], controls: dict[int, int]) -> None:
        amplitudes = self.vector.amplitudes()
        front = [*controls, *targets]
        view = np.moveaxis(amplitudes.reshape((2,) * self.width), front, range(len(front)))[(*controls.values(),)]
        view[...] = (matrix @ view.reshape(matrix.shape[0], -1)).reshape(view.shape)
        self.vector = self._backend.statevector(amplitudes)

    def probabilities(self, wires: Sequence[Wire]) -> HostArray:
        return self.vector.probabilities(self._places(wires))

    def expectation(self, flips: Sequence[Wire], signs: Sequence[Wire]) -> complex:
        masks = (sum(1 << (self.width - 1 - place) for place in self._places(wires)) for wires in (flips, signs))
        return self.vector.expectation(*masks)

    def sample(self, wires: Sequence[Wire], uniforms: HostArray) -> dict[Wire, HostArray]:
        columns = bit_columns(self.wires, self.vector.sample(uniforms))
        return {wire: columns[wire] for wire in wires}

    def collapse(self, wire: Wire, bit: int, scale: float) -> "DenseFactor":
        require_dense(self.width - 1)
        rest = [other for other in self.wires if other != wire]
        return DenseFactor(rest, self.vector.collapse(self.wires.index(wire), bit, scale), self._backend)

    def purification(self, wires: Sequence[Wire], compact: bool = False) -> HostArray:
        tensor = self.vector.amplitudes().reshape((2,) * self.width)
        return np.moveaxis(tensor, self._places(wires), range(len(wires))).reshape(2 ** len(wires), -1)

    def fingerprint(self) -> Any:
        return self.sparse().fingerprint() if self.width <= _WIDEST_FINGERPRINT else id(self)
