"""Takes a Clifford circuit's steps, and gives exact answers to queries from its final tableau."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from operator import xor
from typing import Any

import numpy as np

from qclique_gpu.engine.ir.conditions import Parity
from qclique_gpu.engine.ir.steps import Item, Step
from qclique_gpu.engine.measuring import queries
from qclique_gpu.engine.stabiliser.clifford import StimWriter, final_measurements, is_clifford
from qclique_gpu.engine.states import readout
from qclique_gpu.engine.states.branches import Branch
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.engine.states.paulis import PauliString, PauliSum, masks_of
from qclique_gpu.limits import require_memory
from qclique_kernels.arrays import HostArray
from qclique_kernels.gates import Wire
from qclique_kernels.gf2 import Echelon
from qclique_kernels.words import sign_table

#: Any other query goes through its wires' density matrix.
_MAX_DENSITY_WIRES = 10


def can_answer(query: queries.Query) -> bool:
    """Whether `StabiliserState` can answer the query."""
    if not isinstance(query, queries.CustomQuery):
        return is_clifford(getattr(query, "basis_change", ()))
    wide = len(query.items) > _MAX_DENSITY_WIRES or any(type(item) is Parity for item in query.items)
    return not (wide or query.needs_pure_state)


def require_tableau(qubits: int) -> None:
    """Raise `LimitError` unless a tableau of so many qubits fits in memory."""
    require_memory(qubits**2, f"a stabiliser state of {qubits:,} qubits")


def x_mask_of(string: Any) -> int:
    """The qubits that a `stim.PauliString` flips."""
    return int.from_bytes(string.to_numpy(bit_packed=True)[0].tobytes(), "little")


def _postselected(simulator: Any, bits: Iterable[tuple[int, int]]) -> float:
    """Give each qubit its bit, and return the probability of that."""
    probability = 1.0
    for qubit, bit in bits:
        if (mean := simulator.peek_z(qubit)) == 2 * bit - 1:
            return 0.0
        probability = probability if mean else max(probability / 2, np.finfo(float).tiny)
        simulator.postselect_z(qubit, desired_value=bool(bit))
    return probability


class StabiliserState:
    """A circuit's final tableau, with each measured bit on a qubit. `success` is its postselections' probability."""

    def __init__(self, steps: Sequence[Step], outputs: Iterable[Item]) -> None:
        import stim

        self._writer, self._simulator = StimWriter(True, final_measurements(steps, outputs)), stim.TableauSimulator()
        self._writer.add(steps)
        require_tableau(len(self._writer.qubits))
        self._simulator.do_circuit(self._writer.take())
        postselected = ((self._writer.places[number], bit) for number, bit in self._writer.postselected)
        self.success = _postselected(self._simulator, postselected)

    def _strings(self, words: Sequence[PauliString]) -> Iterator[Any]:
        import stim

        qubits = [self._writer.qubits_of(wire for wire, _ in word) for word in words]
        self._simulator.set_num_qubits(len(self._writer.qubits))
        for word, word_qubits in zip(words, qubits, strict=True):
            string = stim.PauliString(len(self._writer.qubits))
            for qubit, (_, letter) in zip(word_qubits, word, strict=True):
                string[qubit] = letter
            yield string

    def expectation(self, word: PauliString) -> float:
        return float(self._simulator.peek_observable_expectation(*self._strings([word])))

    def mean_square(self, terms: PauliSum) -> float:
        """⟨H²⟩ = ‖Hψ‖². Seen from before the circuit, each word takes |0…0⟩ to one basis state, with a phase."""
        strings, image = list(self._strings(terms.words)), defaultdict[bytes, complex](complex)
        for string, weight in zip(map(self._simulator.current_inverse_tableau(), strings), terms.weights, strict=True):
            x_bits, z_bits = string.to_numpy()
            image[np.packbits(x_bits).tobytes()] += weight * string.sign * 1j ** (np.count_nonzero(x_bits & z_bits) % 4)
        return sum(abs(amplitude) ** 2 for amplitude in image.values())

    def marginal(self, query: queries.Marginal) -> HostArray:
        """The distribution of the query's items, which is uniform on an affine space.

        One run finds a point of it, and one more for each random bit finds a basis.
        """
        start, writer = self._simulator.copy(), self._writer
        writer.add(query.basis_change)
        start.do_circuit(writer.take())
        qubits = writer.qubits_of(object() if type(item) is Parity else item for item in query.items)
        for item, qubit in zip(query.items, qubits, strict=True):
            for number in item if type(item) is Parity else ():
                start.cx(writer.places[number], qubit)

        def outcome(raised: int | None) -> Iterator[tuple[int, bool]]:
            simulator = start.copy()
            for place, qubit in enumerate(qubits):
                if not (mean := simulator.peek_z(qubit)):
                    simulator.postselect_z(qubit, desired_value=place == raised)
                yield (mean < 0 or (not mean and place == raised)) << (len(qubits) - 1 - place), not mean

        first = list(outcome(None))
        points = np.array([sum(value for value, _ in first)])
        for place in (place for place, (_, random) in enumerate(first) if random):
            points = np.concatenate([points, points ^ points[0] ^ sum(value for value, _ in outcome(place))])
        return np.bincount(points, minlength=2 ** len(qubits)) / len(points)

    def _stabilisers(self, wires: Sequence[Wire]) -> list[PauliString]:
        """Up to sign, generators of the stabilisers within these wires: products that flip nothing at the start."""
        strings = list(self._strings([((wire, letter),) for wire in wires for letter in "XZ"]))
        # A row's label has a bit for each of the strings that is in its product.
        echelon, generators = Echelon(xor), []
        for place, string in enumerate(map(self._simulator.current_inverse_tableau(), strings)):
            x_mask, factors = echelon.reduce(x_mask_of(string), 1 << place)
            if x_mask:
                echelon.insert(x_mask, factors)
            else:
                letters = ((wire, "IXZY"[factors >> 2 * number & 3]) for number, wire in enumerate(wires))
                generators.append(tuple(pair for pair in letters if pair[1] != "I"))
        return generators

    def density(self, wires: Sequence[Wire]) -> HostArray:
        """The wires' density matrix: the product of 1 + g over their stabilisers' generators g, with trace 1."""
        words, rows = self._stabilisers(wires), np.arange(2 ** len(wires))
        masks, phases = masks_of(tuple(words), tuple((wire, bit) for bit, wire in enumerate(reversed(wires))))
        density = np.eye(len(rows), dtype=complex) / len(rows)
        for word, (x_mask, z_mask), phase in zip(words, masks, phases, strict=True):
            diagonal = phase * self.expectation(word) * sign_table(np.array([z_mask]), len(rows)).T
            density += (diagonal * density)[rows ^ x_mask]
        return density

    def _spectra(self, wires: Sequence[Wire]) -> list[HostArray]:
        return [np.full(2, 0.5)] * (len(wires) - len(self._stabilisers(wires)))

    def answer(self, query: queries.Query, hardware: Hardware) -> Any:
        if isinstance(query, queries.PauliExpectation):
            return self.expectation(query.letters)
        if isinstance(query, queries.SecondMoment):
            return self.mean_square(query.terms)
        if isinstance(query, queries.BasisProbability):
            qubits = self._writer.qubits_of(query.bits)
            return _postselected(self._simulator.copy(), zip(qubits, query.bits.values(), strict=True))
        if isinstance(query, queries.Entanglement):
            return query.metric(list(map(self._spectra, query.subsystems)))
        if isinstance(query, queries.ReducedDensity):
            return self.density(query.items)
        if isinstance(query, queries.Marginal):
            return self.marginal(query)
        return query.of_branch(Branch(readout.purified(self.density(query.items), query.items, hardware), 1, 0, {}))
