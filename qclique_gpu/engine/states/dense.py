"""A factor held as a full vector. It takes gates, and gives probabilities, overlaps and samples.

Gates are queued until it is read, so that the planner sees as many as it can.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from qclique_gpu.engine.states.equality import agree_up_to_phase, probe_angle
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.engine.states.lookups import tabulated
from qclique_gpu.engine.states.paulis import PauliString, PauliSum, masks_of
from qclique_gpu.engine.states.sparse import SparseFactor
from qclique_kernels.arrays import HostArray
from qclique_kernels.backend import StateVector
from qclique_kernels.bits import mask_of, subset_sums
from qclique_kernels.gates import FLOOR, LOOKUP, MATRIX, SINGLE_FLOOR, SWAP, Gate, Wire
from qclique_kernels.plan import Pass
from qclique_kernels.planning.planner import Planner
from qclique_kernels.words import IDENTITY, Words


@lru_cache(maxsize=64)
def _probe(wires: tuple[Wire, ...]) -> HostArray:
    """The signature's product state on these wires."""
    return np.exp(1j * subset_sums(map(probe_angle, wires), np.float64))


class DenseFactor:
    """Some wires' amplitudes. wires[b] is bit b of an index, and running the gates may change that order.

    The gates in `_waiting` are on bits, and `_bits` caches each wire's bit while they wait.
    """

    def __init__(self, wires: Iterable[Wire], vector: StateVector, hardware: Hardware) -> None:
        self.wires = list(wires)
        self._vector, self._hardware = vector, hardware
        self._waiting: list[Gate] = []
        self._bits: dict[Wire, int] = {}
        self._signature: float | None = None

    @classmethod
    def of_amplitudes(cls, wires: Sequence[Wire], amplitudes: HostArray, hardware: Hardware) -> "DenseFactor":
        """The factor with this array, which it takes over. The first wire is the most significant."""
        amplitudes = np.ascontiguousarray(amplitudes, hardware.dtype(len(wires)))
        return cls(wires[::-1], hardware.dense_backend(len(wires)).statevector(amplitudes), hardware)

    @classmethod
    def of_entries(cls, wires: Sequence[Wire], indices: Any, values: Any, hardware: Hardware) -> "DenseFactor":
        """The factor with these values at these indices. The first wire is the most significant."""
        entries = np.asarray(indices, np.int64), np.asarray(values, hardware.dtype(len(wires)))
        return cls(wires[::-1], hardware.dense_backend(len(wires)).scattered(len(wires), *entries), hardware)

    @classmethod
    def of(cls, factor: "SparseFactor | DenseFactor", hardware: Hardware) -> "DenseFactor":
        """The factor itself if it is dense, and else a dense copy."""
        if isinstance(factor, DenseFactor):
            return factor
        hardware.require_dense(factor.width)
        return cls.of_entries(factor.wires[::-1], *factor.entries(factor.wires[::-1]), hardware)

    @property
    def vector(self) -> StateVector:
        """The amplitudes, after every gate so far."""
        if self._waiting and (tiling := self._vector.tiling):
            planner = Planner(self.width, tiling)
            self._vector.run(map(self._with_memory_checked, planner.passes(self._waiting)))
            self.wires = [self.wires[bit] for bit in planner.order]
        elif self._waiting:
            self._vector.run(self._waiting)
        self._waiting, self._bits = [], {}
        return self._vector

    def _with_memory_checked(self, step: Pass | Gate) -> Pass | Gate:
        """The step, once it is known to fit.

        The GPU applies a matrix that fits no tile from a copy of the state, and hands a sparse one to the host.
        """
        if isinstance(step, Gate) and step.kind is MATRIX and self._hardware.dense_backend(self.width).name == "cuda":
            is_dense = isinstance(step.data, np.ndarray)
            (self._hardware.require_dense if is_dense else self._hardware.require_on_host)(self.width)
        return step

    def _on_host(self, vector: StateVector) -> HostArray:
        self._hardware.require_on_host(self.width)
        return vector.amplitudes()

    @property
    def width(self) -> int:
        return len(self.wires)

    @property
    def size(self) -> int:
        return 1 << len(self.wires)

    @property
    def floor(self) -> float:
        """Smaller amplitudes are rounding error."""
        return FLOOR if self._vector.dtype == np.complex128 else SINGLE_FLOOR

    def _read(self, wires: Iterable[Wire]) -> tuple[StateVector, list[int]]:
        """The vector after every gate so far, and these wires' bits in it."""
        return self.vector, [self.wires.index(wire) for wire in wires]

    def _like(self, vector: StateVector) -> "DenseFactor":
        return DenseFactor(self.wires, vector, self._hardware)

    def support(self) -> int:
        """The number of amplitudes above rounding error."""
        return self.vector.support(self.floor)

    def copy(self) -> "DenseFactor":
        self._hardware.require_dense(self.width)
        return self._like(self.vector.copy())

    def zeros(self) -> "DenseFactor":
        self._hardware.require_dense(self.width)
        return self._like(self.vector.zeros())

    def sparse(self) -> SparseFactor:
        amplitudes = self._on_host(self.vector)
        indices = np.flatnonzero(abs(amplitudes) > self.floor)
        return SparseFactor.of_entries(self.wires, indices, amplitudes[indices], self._hardware)

    def rename(self, old: Wire, new: Wire) -> None:
        self.wires[self.wires.index(old)] = new
        self._signature, self._bits = None, {}

    def _moved_for_width(self, vector: StateVector, width: int) -> StateVector:
        """A vector on this factor's backend, moved to the backend for this width."""
        old, new = self._hardware.dense_backend(self.width), self._hardware.dense_backend(width)
        return vector if new is old else new.statevector(vector.amplitudes())

    def absorb(self, other: "DenseFactor") -> None:
        """Become the tensor product with another factor."""
        width = self.width + other.width
        self._vector = self._moved_for_width(self.vector, width)
        self._vector.grow(other.vector, self._hardware.dtype(width))
        self.wires, self._signature = self.wires + other.wires, None

    def apply(self, gate: Gate) -> None:
        if gate.kind is SWAP:
            first, second = map(self.wires.index, gate.targets)
            self.wires[second], self.wires[first], self._bits = *gate.targets, {}
        elif gate.kind is LOOKUP:
            for step in tabulated(gate):
                self.apply(step)
        else:
            self._bits = self._bits or {wire: bit for bit, wire in enumerate(self.wires)}
            self._waiting.append(gate.on(self._bits))
        self._signature = None

    def _in_order(self, wires: Sequence[Wire]) -> StateVector:
        """The vector with wires[b] at bit b."""
        vector, bits = self._read(reversed(wires))
        if self.wires == list(wires):
            return vector
        self._hardware.require_dense(self.width)
        return vector.permuted(bits)

    def arrange_like(self, other: "DenseFactor") -> None:
        """Take another factor's order of wires. The same gates then keep the two in step."""
        self._vector, self.wires = self._in_order(other.wires), list(other.wires)

    def _masks(self, words: tuple[PauliString, ...]) -> tuple[Words, HostArray]:
        self._read(())
        return masks_of(words, tuple(zip(self.wires, range(self.width), strict=True)))

    def overlap(self, ket: "DenseFactor") -> complex:
        return complex(self.vector.overlaps(ket._in_order(self.wires), IDENTITY)[0])

    def overlaps(self, ket: "DenseFactor", words: tuple[PauliString, ...]) -> HostArray:
        """⟨self|word|ket⟩ for each word."""
        masks, phases = self._masks(words)
        return np.asarray(phases * self.vector.overlaps(ket._in_order(self.wires), masks))

    def add(self, ket: "DenseFactor", weights: Any, words: tuple[PauliString, ...] = ((),)) -> None:
        """Add the sum of weight × word|ket⟩, or one multiple of the ket."""
        masks, phases = self._masks(words)
        self.vector.add(ket._in_order(self.wires), weights * phases, masks)
        self._signature = None

    def expectations(self, words: tuple[PauliString, ...]) -> HostArray:
        return self.overlaps(self, words).real

    def mean_square(self, terms: PauliSum) -> float:
        """⟨H²⟩ for a sum of Pauli words."""
        image = self.zeros()
        image.add(self, terms.weights, terms.words)
        return image.overlap(image).real

    def probabilities(self, wires: Sequence[Wire]) -> HostArray:
        vector, bits = self._read(wires)
        self._hardware.require_beside(self.width, 8 << len(wires), f"the probabilities of {len(wires):,} wires")
        return vector.probabilities(bits)

    def sample(self, wires: Sequence[Wire], uniforms: HostArray) -> HostArray:
        """bits[wire, shot], from a uniform number for each shot."""
        vector, bits = self._read(wires)
        indices = vector.sample(uniforms)
        return np.array([indices >> bit & 1 == 1 for bit in bits])

    def collapse(self, wire: Wire, bit: int, scale: float) -> "DenseFactor":
        """A new factor for the other wires, where this one holds the bit, times `scale`."""
        self._hardware.require_dense(self.width - 1)
        vector, (place,) = self._read([wire])
        rest = self._like(self._moved_for_width(vector.collapse(place, bit, scale), self.width - 1))
        del rest.wires[place]
        return rest

    def purification(self, wires: Sequence[Wire], compact: bool = False) -> HostArray:
        """A matrix Ψ whose ΨΨ† is these wires' density matrix: the amplitudes, with a row for each of their values."""
        self._read(())
        order = [*(wire for wire in self.wires if wire not in wires), *reversed(wires)]
        return self._on_host(self._in_order(order)).reshape(2 ** len(wires), -1)

    def where_equal(self, groups: Sequence[Sequence[Wire]]) -> HostArray:
        """The amplitudes at which each group's wires agree. The groups have all the wires, the first the highest."""
        masks = [mask_of(self._read(group)[1]) for group in reversed(groups)]
        return np.asarray(self._on_host(self.vector)[subset_sums(masks)])

    def signature(self) -> float:
        """A number that equal states share; see `equality`."""
        if self._signature is None:
            vector, half = self.vector, max(self.width // 2, min(self.width, 12))
            self._hardware.require_dense(self.width)
            backend = self._hardware.dense_backend(self.width)
            probe = backend.statevector(_probe(tuple(self.wires[:half])).astype(vector.dtype))
            if half < self.width:
                probe.grow(backend.statevector(_probe(tuple(self.wires[half:]))), vector.dtype)
            self._signature = abs(probe.overlaps(vector, IDENTITY)[0])
        return self._signature

    def agrees_with(self, other: Any) -> bool:
        if isinstance(other, SparseFactor):
            return other.agrees_with(self)

        def distance(phase: complex) -> float:
            difference = self.copy()
            difference.add(other, -phase)
            return float(abs(difference.overlap(difference)) ** 0.5)

        return agree_up_to_phase(self.overlap(other).conjugate(), distance, self.floor)
