"""Takes a Clifford job, whose state need be neither sparse nor small, and gives its answers or samples from Stim."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from qclique_gpu.engine.ir.conditions import Parity
from qclique_gpu.engine.ir.liveness import as_late_as_possible, peak_live_wires
from qclique_gpu.engine.ir.steps import Conditioned, Item, Measure, Step, channels, postselects
from qclique_gpu.engine.measuring.jobs import Answers, ExactJob, SampledJob
from qclique_gpu.engine.measuring.settings import Samples, Setting
from qclique_gpu.engine.stabiliser.clifford import StimWriter, final_measurements, is_clifford, is_pauli_feedback
from qclique_gpu.engine.stabiliser.final_state import StabiliserState, can_answer, require_tableau
from qclique_gpu.limits import require_memory
from qclique_kernels.arrays import HostArray
from qclique_kernels.gates import MATRIX, REFLECT, Gate

#: Up to this many wires in superposition, and this many measurements, amplitudes are about as quick as Stim.
MAX_VECTOR_WIRES, MAX_VECTOR_MEASUREMENTS = 12, 8


def takes(job: ExactJob | SampledJob) -> bool:
    """Whether Stim can do the job, and is likely to be the quicker."""
    steps = job.steps
    if isinstance(job, ExactJob):
        suited = not channels(steps) and _is_suited(job)
        return suited and all(map(can_answer, job.queries)) and _has_only_pauli_feedback(steps)
    if not _is_suited(job) or not all(is_clifford(setting.basis_change) for setting in job.settings):
        return False
    if job.fill_shots and postselects(steps):
        return False
    # Branches merge, and shots taken one by one do not.
    return _shares_one_run(job) or peak_live_wires(as_late_as_possible(steps), job.outputs) > MAX_VECTOR_WIRES


def _is_suited(job: ExactJob | SampledJob) -> bool:
    """Whether the job is Clifford and may be slow otherwise."""
    steps = job.steps
    if channels(steps):
        return is_clifford(steps)
    measurements = sum(type(step) is Measure for step in steps)
    is_small = measurements <= MAX_VECTOR_MEASUREMENTS and job.width <= MAX_VECTOR_WIRES
    if is_small or not is_clifford(steps):
        return False
    superposed = sum(len(step.targets) for step in steps if type(step) is Gate and step.kind in (MATRIX, REFLECT))
    conditioned = len(steps) - measurements - sum(type(step) is Gate for step in steps)
    return measurements > MAX_VECTOR_MEASUREMENTS or superposed + conditioned + job.basis_changes > MAX_VECTOR_WIRES


def _shares_one_run(job: SampledJob) -> bool:
    """Whether Stim can take all the shots at once."""
    share_bits = len(job.settings) > 1 and (job.parities or postselects(job.steps))
    shadows = any(setting.recipes is not None for setting in job.settings)
    return not (share_bits or shadows) and _has_only_pauli_feedback(job.steps)


def _has_only_pauli_feedback(steps: Sequence[Step]) -> bool:
    return all(is_pauli_feedback(step) for step in steps if type(step) is Conditioned)


def answer(job: ExactJob) -> Answers:
    """The job's exact answers."""
    tableau = StabiliserState(job.steps, job.outputs)
    return tableau.success, [tableau.answer(query, job.hardware) for query in job.queries] if tableau.success else []


def sample(job: SampledJob) -> Samples:
    """The job's samples."""
    return _sample_at_once(job) if _shares_one_run(job) else _sample_shot_by_shot(job)


def _written(steps: Sequence[Step], outputs: Iterable[Item], parities: Sequence[Parity]) -> StimWriter:
    """A writer that holds the steps.

    Stim transposes its tableau for each line of measurements, so they are deferred unless that takes many qubits.
    """
    final = final_measurements(steps, outputs)
    copies = sum(type(step) is Measure for step in steps) - len(final)
    deferred = copies <= 2 * len(final) or copies <= 2 * len({wire for step in steps for wire in step.wires})
    writer = StimWriter(deferred, final)
    writer.add(steps)
    if deferred:
        writer.record_deferred(set().union(*parities))
    return writer


def _sample_at_once(job: SampledJob) -> Samples:
    """Sample all the shots at once, with a run for each setting. Feedback must be by Pauli gates."""
    words, outcomes, shots = [], None, job.shots
    for setting in job.settings or [Setting()]:
        writer = _written(job.steps, setting.bases, job.parities)
        writer.add(setting.basis_change)
        first = writer.measure(list(setting.bases), setting.bases)
        require_tableau(len(writer.qubits))
        circuit = writer.take()
        require_memory(shots * circuit.num_measurements // 4, f"{shots:,} shots of {circuit.num_measurements:,} bits")
        packed = circuit.compile_sampler(seed=int(job.random.integers(2**63))).sample(shots, bit_packed=True)
        record = _Record(packed)
        words.append(record.words(setting, first))
        outcomes = outcomes or record.outcomes(writer, job.parities)
    assert outcomes is not None
    return Samples(outcomes[0], outcomes[0].mean(), words[: len(job.settings)], outcomes[1])


def _sample_shot_by_shot(job: SampledJob) -> Samples:
    """Sample with a run for each shot, which allows any feed-forward, and settings that share its measured bits."""
    import stim

    writer, settings = StimWriter(), job.settings
    stages: list[tuple[Any, Conditioned, Any]] = []
    for step in job.steps:
        if type(step) is not Conditioned or is_pauli_feedback(step):
            writer.add([step])
        else:
            before = writer.take()
            writer.add(step.steps)
            stages.append((before, step, writer.take()))
    last, readouts = writer.take(), []
    for setting in settings:
        writer.add(setting.basis_change)
        writer.measure(list(setting.bases), setting.bases)
        readouts.append(writer.take())
    require_tableau(len(writer.qubits))
    rows = []
    for shot, seed in enumerate(job.random.integers(2**63, size=job.shots).tolist()):
        simulator = stim.TableauSimulator(seed=seed)
        for before, step, conditioned in stages:
            simulator.do_circuit(before)
            bits = simulator.current_measurement_record()
            if step.condition([sum(bits[writer.places[n]] for n in parity) % 2 for parity in step.condition.parities]):
                simulator.do_circuit(conditioned)
        simulator.do_circuit(last)
        bits = simulator.current_measurement_record()
        for offset, (setting, readout) in enumerate(zip(settings, readouts, strict=True), 1):
            clone = simulator.copy(seed=seed ^ offset)
            if setting.recipes is not None:
                qubits = np.array(writer.qubits_of(wire for (wire,) in setting.words))
                clone.h(*qubits[setting.recipes[:, shot] == 0].tolist())
                clone.h_yz(*qubits[setting.recipes[:, shot] == 1].tolist())
            clone.do_circuit(readout)
            bits += clone.current_measurement_record()[len(writer.places) :]
        rows.append(np.packbits(np.array(bits, np.bool_), bitorder="little"))
    record = _Record(np.array(rows))
    firsts = np.cumsum([len(writer.places), *(len(setting.bases) for setting in settings)])
    valid, outcomes = record.outcomes(writer, job.parities)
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

    def outcomes(self, writer: StimWriter, parities: Sequence[Parity]) -> tuple[HostArray, HostArray]:
        """Which shots pass every postselection, and the parities."""
        wanted = np.array([bit for _, bit in writer.postselected], np.bool_)[:, None]
        valid = (self._bits([writer.places[number] for number, _ in writer.postselected]) == wanted).all(axis=0)
        return valid, self.parities([[writer.places[number] for number in parity] for parity in parities])
