"""Clifford circuits on Stim, whose states need be neither sparse nor small."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from qclique_gpu.engine.measuring.bases import Samples, Setting
from qclique_gpu.engine.measuring.jobs import Answers, Exact, Sampled
from qclique_gpu.engine.measuring.queries import Custom, Marginal, Query, Square, Word
from qclique_gpu.engine.program.conditions import Parity
from qclique_gpu.engine.program.lifetimes import just_in_time, most_alive
from qclique_gpu.engine.program.steps import PAULIS, Conditioned, Item, Measure, Step, channels, postselects
from qclique_gpu.engine.stabiliser.clifford import Writer, final_measurements, is_clifford, is_pauli_feedback
from qclique_gpu.engine.states import readout
from qclique_gpu.engine.states.branches import Branch
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.engine.states.paulis import Letters, Terms
from qclique_gpu.limits import require_memory
from qclique_kernels.arrays import HostArray
from qclique_kernels.gates import MATRIX, REFLECT, Gate

#: Up to this many wires in superposition, and this many measurements, amplitudes are about as quick as Stim.
WIDEST_WITHOUT_STIM, MOST_MEASUREMENTS_WITHOUT_STIM = 12, 8
#: A density matrix takes 4ⁿ expectations.
_WIDEST_DENSITY = 7
_PAULI_MATRICES = np.array(list(PAULIS.values()))


def takes(job: Exact | Sampled) -> bool:
    steps = job.steps
    if isinstance(job, Exact):
        turned = max((len(getattr(query, "turns", ())) for query in job.queries), default=0)
        suited = not channels(steps) and _is_suited(job, turned)
        return suited and all(map(_can_answer, job.queries)) and _has_only_pauli_feedback(steps)
    turned = max((sum(basis != "Z" for basis in setting.bases.values()) for setting in job.settings), default=0)
    if any(setting.turns or setting.recipes is not None for setting in job.settings) or not _is_suited(job, turned):
        return False
    if job.fill_shots and postselects(steps):
        return False
    # Branches merge, and shots taken one by one do not.
    return _shares_one_run(job) or most_alive(just_in_time(steps), job.kept) > WIDEST_WITHOUT_STIM


def _is_suited(job: Exact | Sampled, turned: int) -> bool:
    """Whether the part is Clifford and may be slow otherwise. `turned` wires are read in another basis."""
    steps = job.steps
    if channels(steps):
        return is_clifford(steps)
    measurements = sum(type(step) is Measure for step in steps)
    if measurements <= MOST_MEASUREMENTS_WITHOUT_STIM and job.width <= WIDEST_WITHOUT_STIM:
        return False
    if not is_clifford(steps):
        return False
    superposed = sum(len(step.targets) for step in steps if type(step) is Gate and step.kind in (MATRIX, REFLECT))
    conditioned = len(steps) - measurements - sum(type(step) is Gate for step in steps)
    return measurements > MOST_MEASUREMENTS_WITHOUT_STIM or superposed + conditioned + turned > WIDEST_WITHOUT_STIM


def _shares_one_run(job: Sampled) -> bool:
    """Whether Stim can take all the shots at once."""
    share_bits = len(job.settings) > 1 and (job.parities or postselects(job.steps))
    return not share_bits and _has_only_pauli_feedback(job.steps)


def _can_answer(query: Query) -> bool:
    if isinstance(query, Word | Square | Marginal):
        return is_clifford(getattr(query, "turns", ()))
    wide = len(query.items) > _WIDEST_DENSITY or any(type(item) is Parity for item in query.items)
    return not (wide or (isinstance(query, Custom) and query.needs_pure_state))


def _has_only_pauli_feedback(steps: Sequence[Step]) -> bool:
    return all(is_pauli_feedback(step) for step in steps if type(step) is Conditioned)


def _require_tableau(qubits: int) -> None:
    require_memory(qubits**2, f"a stabiliser state of {qubits:,} qubits")


class _Tableau:
    """A circuit's exact outcome, with each measured bit kept on a qubit of its own."""

    def __init__(self, steps: Sequence[Step], kept: Iterable[Item]) -> None:
        import stim

        self._writer, self._simulator = Writer(True, final_measurements(steps, kept)), stim.TableauSimulator()
        self._writer.add(steps)
        _require_tableau(len(self._writer.qubits))
        self._simulator.do_circuit(self._writer.take())
        self.success = 1.0
        for number, bit in self._writer.postselected:
            qubit = self._writer.places[number]
            if (mean := self._simulator.peek_z(qubit)) == 2 * bit - 1:
                self.success = 0.0
                break
            self.success = self.success if mean else max(self.success / 2, np.finfo(float).tiny)
            self._simulator.postselect_z(qubit, desired_value=bool(bit))

    def _strings(self, words: Sequence[Letters]) -> Iterator[Any]:
        import stim

        qubits = [self._writer.qubits_of(wire for wire, _ in word) for word in words]
        self._simulator.set_num_qubits(len(self._writer.qubits))
        for word, own in zip(words, qubits, strict=True):
            string = stim.PauliString(len(self._writer.qubits))
            for qubit, (_, letter) in zip(own, word, strict=True):
                string[qubit] = letter
            yield string

    def expectation(self, word: Letters) -> float:
        return float(self._simulator.peek_observable_expectation(*self._strings([word])))

    def mean_square(self, terms: Terms) -> float:
        """Seen from before the circuit, each word takes |0…0⟩ to one basis state, with a phase."""
        strings, image = list(self._strings(terms.words)), defaultdict[bytes, complex](complex)
        for string, weight in zip(map(self._simulator.current_inverse_tableau(), strings), terms.weights, strict=True):
            flips, signs = string.to_numpy()
            image[np.packbits(flips).tobytes()] += weight * string.sign * 1j ** (np.count_nonzero(flips & signs) % 4)
        return sum(abs(amplitude) ** 2 for amplitude in image.values())

    def marginal(self, query: Marginal) -> HostArray:
        """Outcomes are uniform on an affine space. One run finds a point, and one more for each random bit a basis."""
        start, writer = self._simulator.copy(), self._writer
        writer.add(query.turns)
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

    def density(self, wires: Sequence[Item]) -> HostArray:
        count = len(wires)
        words = (tuple(zip(wires, word, strict=True)) for word in product("IXYZ", repeat=count))
        tensor = np.reshape(list(map(self.expectation, words)), (4,) * count)
        for _ in wires:
            tensor = np.tensordot(tensor, _PAULI_MATRICES / 2, (0, 0))
        return tensor.transpose([*range(0, 2 * count, 2), *range(1, 2 * count, 2)]).reshape(2**count, -1)

    def answer(self, query: Query, hardware: Hardware) -> Any:
        if isinstance(query, Word):
            return self.expectation(query.letters)
        if isinstance(query, Square):
            return self.mean_square(query.terms)
        if isinstance(query, Marginal):
            return self.marginal(query)
        return query.of_branch(Branch(readout.purified(self.density(query.items), query.items, hardware), 1, 0, {}))


def answer(job: Exact) -> Answers:
    tableau = _Tableau(job.steps, job.kept)
    return tableau.success, [tableau.answer(query, job.hardware) for query in job.queries] if tableau.success else []


def sample(job: Sampled) -> Samples:
    run = _sample_at_once if _shares_one_run(job) else _sample_shot_by_shot
    return run(job.steps, job.settings, job.parities, job.shots, job.random)


def _written(steps: Sequence[Step], kept: Iterable[Item], parities: Sequence[Parity]) -> Writer:
    """Stim transposes its tableau for each line of measurements, so they are deferred unless that takes many qubits."""
    final = final_measurements(steps, kept)
    copies = sum(type(step) is Measure for step in steps) - len(final)
    deferred = copies <= 2 * len(final) or copies <= 2 * len({wire for step in steps for wire in step.wires})
    writer = Writer(deferred, final)
    writer.add(steps)
    if deferred:
        writer.record_deferred(set().union(*parities))
    return writer


def _sample_at_once(
    steps: Sequence[Step], settings: Sequence[Setting], parities: Sequence[Parity], shots: int, random: Any
) -> Samples:
    """All the shots at once, with a run for each setting. Feedback must be by Pauli gates."""
    words, kept = [], None
    for setting in settings or [Setting()]:
        writer = _written(steps, setting.bases, parities)
        first = writer.measure(list(setting.bases), setting.bases)
        _require_tableau(len(writer.qubits))
        circuit = writer.take()
        require_memory(shots * circuit.num_measurements // 4, f"{shots:,} shots of {circuit.num_measurements:,} bits")
        packed = circuit.compile_sampler(seed=int(random.integers(2**63))).sample(shots, bit_packed=True)
        record = _Record(packed)
        words.append(record.words(setting, first))
        kept = kept or record.outcomes(writer, parities)
    assert kept is not None
    return Samples(kept[0], kept[0].mean(), words[: len(settings)], kept[1])


def _sample_shot_by_shot(
    steps: Sequence[Step], settings: Sequence[Setting], parities: Sequence[Parity], shots: int, random: Any
) -> Samples:
    """Any feed-forward, and settings that must share a shot's measured bits."""
    import stim

    writer = Writer()
    stages: list[tuple[Any, Conditioned, Any]] = []
    for step in steps:
        if type(step) is not Conditioned or is_pauli_feedback(step):
            writer.add([step])
        else:
            before = writer.take()
            writer.add(step.steps)
            stages.append((before, step, writer.take()))
    last, endings = writer.take(), []
    for setting in settings:
        writer.measure(list(setting.bases), setting.bases)
        endings.append(writer.take())
    _require_tableau(len(writer.qubits))
    rows = []
    for seed in random.integers(2**63, size=shots).tolist():
        simulator = stim.TableauSimulator(seed=seed)
        for before, step, conditioned in stages:
            simulator.do_circuit(before)
            bits = simulator.current_measurement_record()
            if step.condition([sum(bits[writer.places[n]] for n in each) % 2 for each in step.condition.parities]):
                simulator.do_circuit(conditioned)
        simulator.do_circuit(last)
        bits = simulator.current_measurement_record()
        for offset, ending in enumerate(endings, 1):
            twin = simulator.copy(seed=seed ^ offset)
            twin.do_circuit(ending)
            bits += twin.current_measurement_record()[len(writer.places) :]
        rows.append(np.packbits(np.array(bits, np.bool_), bitorder="little"))
    record = _Record(np.array(rows))
    firsts = np.cumsum([len(writer.places), *(len(setting.bases) for setting in settings)])
    valid, outcomes = record.outcomes(writer, parities)
    return Samples(valid, valid.mean(), list(map(record.words, settings, firsts)), outcomes)


class _Record:
    """Measured bits, eight to a byte, with a row for each shot."""

    def __init__(self, packed: HostArray) -> None:
        self._packed = packed

    def parities(self, groups: Sequence[Sequence[int]]) -> HostArray:
        """bits[group, shot], for groups of places in the record."""
        out = np.zeros((len(groups), len(self._packed)), np.bool_)
        single = [row for row, group in enumerate(groups) if len(group) == 1]
        out[single] = self._bits([groups[row][0] for row in single])
        for row, group in enumerate(groups):
            if len(group) > 1:
                out[row] = np.logical_xor.reduce(self._bits(group))
        return out

    def _bits(self, places: Sequence[int]) -> HostArray:
        array = np.array(places, np.intp)
        octets, which = np.unique(array >> 3, return_inverse=True)
        columns = np.ascontiguousarray(self._packed[:, octets].T)
        return np.asarray((columns[which] >> (array & 7).astype(np.uint8)[:, None] & 1).view(np.bool_))

    def words(self, setting: Setting, first: int) -> HostArray:
        places = {wire: place for place, wire in enumerate(setting.bases, first)}
        return self.parities([[places[wire] for wire in word] for word in setting.words])

    def outcomes(self, writer: Writer, parities: Sequence[Parity]) -> tuple[HostArray, HostArray]:
        """Which shots pass every postselection, and the parities."""
        wanted = np.array([bit for _, bit in writer.postselected], np.bool_)[:, None]
        valid = (self._bits([writer.places[number] for number, _ in writer.postselected]) == wanted).all(axis=0)
        return valid, self.parities([[writer.places[number] for number in parity] for parity in parities])
