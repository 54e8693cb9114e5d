"""A factor held as a list of basis states, its *rows*. It takes gates, and gives probabilities, means and samples.

Gates are queued, so that a whole run of them is one call.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from qclique_gpu.engine.states import lookups
from qclique_gpu.engine.states.equality import agree_up_to_phase, probe_angle
from qclique_gpu.engine.states.hardware import Hardware, moved_to
from qclique_gpu.engine.states.paulis import PauliString, PauliSum, masks_of
from qclique_gpu.limits import require_memory
from qclique_kernels.arrays import HostArray
from qclique_kernels.gates import DIAGONAL, FLIP, FLOOR, LOOKUP, MATRIX, Gate, Wire
from qclique_kernels.sparse import PHASE, SIGN, SparseVector, encode_instruction
from qclique_kernels.words import by_x_mask

#: A wider diagonal is looked up row by row, and not listed as phases.
_MAX_LISTED_WIRES = 3
#: One-wire gates, and the phases between them, on up to this many wires share one grouping of the rows.
_MAX_LAYER_WIRES = 4
#: A wider matrix is applied as a sparse one, if most of it is 0.
_MAX_DENSE_MATRIX_WIRES = 5
_CHUNK_ROWS = 2**14


def embedded(gate: Gate, wires: Sequence[Wire]) -> HostArray:
    """The gate's matrix on these wires, which include its own."""
    order = [*gate.wires, *(wire for wire in wires if wire not in gate.wires)]
    axes, size = [order.index(wire) for wire in wires], 1 << len(wires)
    tensor = np.kron(gate.matrix(), np.eye(size >> len(gate.wires))).reshape((2,) * 2 * len(wires))
    return tensor.transpose(axes + [len(wires) + axis for axis in axes]).reshape(size, size)


def _word_count(bits: int) -> int:
    return max(1, -(-bits // 64))


class SparseFactor:
    """Some wires' state, as rows of bits with amplitudes. `_bits` has each wire's bit, and `_free` bits are reused.

    The queue is either flips and phases, encoded in `waiting`, or one matrix on a few wires, the `_layer`.
    `known_flips` caches by id the encoding of each flip since a wire last changed its bit. `credit` counts the flips
    and phases so far, less what `State` has charged for keeping idle wires here.
    """

    floor = FLOOR

    def __init__(self, bits: dict[Wire, int], vector: SparseVector, hardware: Hardware) -> None:
        self._bits, self._vector, self._hardware = bits, vector, hardware
        self._free: list[int] = []
        self.waiting: list[bytes] = []
        self._layer: Gate | None = None
        self.known_flips: dict[int, tuple[Gate, bytes]] = {}
        self.credit = 0
        self._signature: float | None = None

    @classmethod
    def of_entries(cls, wires: Sequence[Wire], indices: Any, amplitudes: Any, hardware: Hardware) -> "SparseFactor":
        """The factor with these amplitudes at these indices. wires[b] is bit b of an index."""
        hardware.require_rows(len(wires), len(indices))
        rows = indices.astype(np.uint64)[None], amplitudes.astype(np.complex128)
        vector = hardware.sparse_backend(len(indices)).sparse_vector(*rows)
        return cls({wire: bit for bit, wire in enumerate(wires)}, vector, hardware)

    @property
    def vector(self) -> SparseVector:
        """The rows, after every gate so far."""
        self._run_waiting()
        self.run_layer()
        self._vector = self._hardware.placed(self._vector)
        return self._vector

    @property
    def wires(self) -> list[Wire]:
        return list(self._bits)

    @property
    def width(self) -> int:
        return len(self._bits)

    @property
    def size(self) -> int:
        """The number of rows, leaving out what the queued gates will add."""
        return len(self._vector)

    def support(self) -> int:
        """The number of rows after every gate so far."""
        return len(self.vector)

    def copy(self) -> "SparseFactor":
        self._hardware.require_rows(self.width, self.support())
        return self._with(self.vector.copy())

    def _with(self, vector: SparseVector) -> "SparseFactor":
        clone = SparseFactor(dict(self._bits), vector, self._hardware)
        clone._free = self._free.copy()
        return clone

    def sparse(self) -> "SparseFactor":
        return self

    def _places(self, wires: Iterable[Wire]) -> list[int]:
        return [self._bits[wire] for wire in wires]

    def _changed_wires(self) -> None:
        self.known_flips.clear()
        self._signature = None

    def rename(self, old: Wire, new: Wire) -> None:
        self.run_layer()
        self._bits[new] = self._bits.pop(old)
        self._changed_wires()

    def attach(self, wire: Wire, bit: bool) -> None:
        """Add a wire in a basis state."""
        place = self._bits[wire] = self._free.pop() if self._free else self.width
        self._signature = None
        if place >= 64 * len(self._vector.words):
            self._hardware.require_rows(place + 64, self.size)
            self._vector.widen(_word_count(place + 1 + place // 4))
        if bit:
            self.apply(Gate(FLIP, (wire,), {}))

    def absorb(self, other: "SparseFactor") -> None:
        """Become the tensor product with another factor."""
        self._hardware.require_rows(self.width + other.width, self.support() * other.support())
        for wire in other._bits:
            self.attach(wire, False)
        moves = {bit: self._bits[wire] for wire, bit in other._bits.items()}
        self._vector.kron(other.vector.moved(moves, len(self._vector.words)))

    def detach_constants(self, keep: Sequence[Wire] = ()) -> dict[Wire, bool]:
        """Remove the wires that hold the same bit in every basis state, and return those bits."""
        some, every = self.vector.occurring()
        varying = some & ~every
        constant = {w: every >> b & 1 == 1 for w, b in self._bits.items() if not varying >> b & 1 and w not in keep}
        if not constant:
            return constant
        if ones := self._places(wire for wire, bit in constant.items() if bit):
            self._vector.clear(ones)
        self._free += map(self._bits.pop, constant)
        self._changed_wires()
        if 2 * _word_count(self.width) <= len(self._vector.words):
            moves = {bit: place for place, bit in enumerate(self._bits.values())}
            self._vector, self._free = self._vector.moved(moves, _word_count(self.width)), []
            self._bits = {wire: moves[bit] for wire, bit in self._bits.items()}
        return constant

    def apply(self, gate: Gate) -> None:
        self._signature = None
        if self._layer and gate.kind is DIAGONAL and {*gate.wires} & {*self._layer.targets} and self.extend_layer(gate):
            return
        if gate.kind is FLIP or (gate.kind is DIAGONAL and len(gate.targets) <= _MAX_LISTED_WIRES):
            self.run_layer()
            controls = [2 * self._bits[wire] + bit for wire, bit in gate.controls.items()]
            if gate.kind is DIAGONAL:
                self.waiting += self._phases(gate, controls)
                return
            self.waiting.append(encode_instruction(self._bits[gate.targets[0]], controls))
            self.known_flips[id(gate)] = gate, self.waiting[-1]
            return
        if gate.kind is LOOKUP:
            self._vector = moved_to(self._hardware.sparse_backend(0), self.vector)
            lookups.apply_to_rows(gate.on(self._bits), self._vector)
            return
        reserve = partial(self._hardware.require_rows, self.width)
        reserve(spread := gate.fan_out)
        if gate.kind is MATRIX and len(gate.targets) > _MAX_DENSE_MATRIX_WIRES and 4 * spread <= gate.data.shape[0]:
            from scipy.sparse import csr_array

            gate = gate._replace(data=csr_array(gate.data))
        elif gate.kind is MATRIX:
            gate = gate._replace(data=gate.block())
        self.vector.apply(gate.on(self._bits), reserve)

    def _phases(self, diagonal: Gate, controls: list[int]) -> Iterator[bytes]:
        places = self._places(reversed(diagonal.targets))
        for index, phase in enumerate(diagonal.data.tolist()):
            if phase != 1:
                pattern = [2 * place + (index >> shift & 1) for shift, place in enumerate(places)]
                yield encode_instruction(SIGN if phase == -1 else PHASE, controls + pattern, phase)

    def extend_layer(self, gate: Gate) -> bool:
        """Multiply the gate into the queued matrix if there is room, and return whether there was."""
        self._run_waiting()
        if self._layer and self._layer.permutes and set(gate.wires).isdisjoint(self._layer.targets):
            self.run_layer()  # which needs no grouping, unless more is fused into it
        wires = tuple(dict.fromkeys((*(self._layer.targets if self._layer else ()), *gate.wires)))
        if len(wires) > _MAX_LAYER_WIRES:
            return False
        matrix = embedded(gate, wires) @ embedded(self._layer, wires) if self._layer else embedded(gate, wires)
        self._layer, self._signature = Gate(MATRIX, wires, {}, matrix), None
        return True

    def run_layer(self) -> None:
        if self._layer:
            gate, self._layer, self._vector = self._layer.on(self._bits), None, self._hardware.placed(self._vector)
            self._vector.apply(gate, partial(self._hardware.require_rows, self.width))

    def _run_waiting(self) -> None:
        if self.waiting:
            self._vector = self._hardware.placed(self._vector)
            self._vector.run(np.frombuffer(b"".join(self.waiting), np.int64), len(self.waiting))
            self.credit += len(self.waiting)
            self.waiting.clear()

    def amplitudes(self) -> HostArray:
        return self.entries([])[1]

    def varying(self, least: float) -> set[Wire]:
        """The wires that take both values among the rows with larger amplitudes than this."""
        large = abs(amplitudes := self.amplitudes()) > least
        words = self._vector.to_host(self._vector.words).compress(large, axis=1)
        some, every = SparseVector(words, amplitudes[large]).occurring()
        return {wire for wire, bit in self._bits.items() if (some & ~every) >> bit & 1}

    def entries(self, wires: Sequence[Wire]) -> tuple[HostArray, HostArray]:
        """Each row's value of these wires, the first being the most significant, and its amplitude."""
        vector = self.vector
        return vector.to_host(vector.indices(self._places(wires))), vector.to_host(vector.amplitudes)

    def probabilities(self, wires: Sequence[Wire]) -> HostArray:
        return self.vector.probabilities(self._places(wires))

    def expectations(self, words: tuple[PauliString, ...]) -> HostArray:
        """The mean of each Pauli word."""
        masks, phases = masks_of(words, tuple(self._bits.items()))
        return np.asarray(phases * self.vector.expectations(masks)).real

    def mean_square(self, terms: PauliSum) -> float:
        """⟨H²⟩ for a sum of Pauli words."""
        masks, phases = masks_of(terms.words, tuple(self._bits.items()))
        self._hardware.require_rows(self.width, self.support() * len(by_x_mask(masks)))
        return self.vector.image_weight(phases * terms.weights, masks)

    def sample(self, wires: Sequence[Wire], uniforms: HostArray) -> HostArray:
        """bits[wire, shot], from a uniform number for each shot."""
        octets = np.ascontiguousarray(self.vector.sample(uniforms).T).view(np.uint8)
        places = np.array(self._places(wires), np.intp)
        return np.asarray(octets.T[places >> 3] >> (places & 7).astype(np.uint8)[:, None] & 1 == 1)

    def collapse(self, wire: Wire, bit: int, scale: float) -> "SparseFactor":
        """A new factor for the other wires, where this one holds the bit, times `scale`."""
        rest = self._with(self.vector.collapse(self._bits[wire], bit, scale))
        rest._free.append(rest._bits.pop(wire))
        return rest

    def _labels(self, wires: Iterable[Wire]) -> HostArray:
        """A number for each row, shared by those that agree on these wires."""
        vector = self.vector
        masked = vector.moved({bit: bit for bit in self._places(wires)}, len(vector.words))
        return vector.to_host(vector.groups(masked.words)[0])

    def purification(self, wires: Sequence[Wire], compact: bool = False) -> HostArray:
        """A matrix Ψ whose ΨΨ† is these wires' density matrix. If `compact`, it may leave out rows of zeros."""
        rows, amplitudes = self.entries([] if compact else wires)
        rows, groups = self._labels(wires) if compact else rows, self._labels(self._bits.keys() - set(wires))
        shape = int(rows.max()) + 1 if compact else 2 ** len(wires), int(groups.max()) + 1
        require_memory(48 * shape[0] * shape[1], f"the reduced state of {len(wires)} wires")
        matrix = np.zeros(shape, np.complex128)
        matrix[rows, groups] = amplitudes
        return matrix

    def signature(self) -> float:
        """A number that equal states share; see `equality`."""
        if self._signature is None:
            vector, total = self.vector, 0j
            words, amplitudes = vector.to_host(vector.words).T, vector.to_host(vector.amplitudes)
            angles = np.zeros(64 * words.shape[1])
            angles[list(self._bits.values())] = list(map(probe_angle, self._bits))
            for first in range(0, len(words), _CHUNK_ROWS):
                rows = slice(first, first + _CHUNK_ROWS)
                bits = np.unpackbits(np.ascontiguousarray(words[rows]).view(np.uint8), axis=1, bitorder="little")
                total += np.exp(-1j * (bits @ angles)) @ amplitudes[rows]
            self._signature = abs(total)
        return self._signature

    def agrees_with(self, other: Any) -> bool:
        other, vector = other.sparse(), self.vector
        theirs = other.vector.moved({bit: self._bits[wire] for wire, bit in other._bits.items()}, len(vector.words))
        mine, theirs = map(vector.to_host, vector.aligned(theirs))
        overlap = complex(np.vdot(theirs, mine))
        return agree_up_to_phase(overlap, lambda phase: np.linalg.norm(mine - phase * theirs), FLOOR)
