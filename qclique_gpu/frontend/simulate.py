"""Circuits, or batches of them, from PennyLane's operations to their results."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress
from math import prod
from typing import Any

import numpy as np
import pennylane as qp
from autograd.tracer import getval

from qclique_gpu.compat.recording import unrecorded
from qclique_gpu.engine.dispatch import terminal_measurements
from qclique_gpu.engine.ir.steps import Measure, Step
from qclique_gpu.engine.measuring.jobs import ExactJob, MixedStateError, SampledJob
from qclique_gpu.engine.measuring.queries import finished, queries_of
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.errors import QCliqueError
from qclique_gpu.frontend.batches import WIDEST_STACKED, Batch, Task, batches_of
from qclique_gpu.frontend.conditions import ClassicalRegister
from qclique_gpu.frontend.measurements.batched import result_spec
from qclique_gpu.frontend.measurements.exact import Success, measured_bits
from qclique_gpu.frontend.measurements.sampling import Sampler
from qclique_gpu.frontend.programs import Program
from qclique_gpu.limits import require_memory
from qclique_gpu.quantum.tell import Letter
from qclique_kernels.gates import PREPARE, Gate

#: Up to this width, a full vector costs no more than Python would take to follow the state's structure.
WIDEST_ALWAYS_DENSE = 14
#: A circuit with no angles and no batch needs this many gates to be worth a table.
_MIN_BYTECODE_GATES = 256
#: What PennyLane writes for a discarded shot, where the number of shots must not change.
_DISCARDED = np.iinfo(np.int32).min


@dataclass(frozen=True)
class Simulator:
    hardware: Hardware
    random: np.random.Generator
    #: PennyLane's name for what becomes of the shots that postselection rejects.
    postselect_mode: str | None = None
    #: Is told the tag and the result of each `Snapshot`.
    snapshot: Callable[[Any, Any], None] | None = None

    def run(self, tasks: Sequence[Task]) -> list[Any]:
        """Each task's results, in PennyLane's shape."""
        results: dict[int, Any] = {}
        elements = sum(task.count for task in tasks)
        if elements > 1:
            # A batch's results are copied once, as they are put together.
            size = sum(_result_bytes(task) * min(task.count, 2) for task in tasks)
            require_memory(size, f"keeping the results of {elements:,} circuits")
        for batch in batches_of({at: task for at, task in enumerate(tasks) if self._suits_a_batch(task, elements)}):
            results |= (self._read_at_once if batch.task.readout else self._read_in_turn)(batch, tasks)
        try:
            return [results[place] if place in results else self._run_in_turn(task) for place, task in enumerate(tasks)]
        except MixedStateError as error:
            raise qp.exceptions.DeviceError(*error.args) from None

    def _suits_a_batch(self, task: Task, elements: int) -> bool:
        """With shots it depends on the circuit alone, so one seed gives one result. Some `elements` may join it."""
        circuit = task.circuit
        if not circuit.is_reused or len(circuit.wires) > WIDEST_STACKED or (width := len(task.used)) > WIDEST_STACKED:
            return False
        if width > WIDEST_ALWAYS_DENSE if task.shots else not self.hardware.stack_home(width, elements):
            return False
        if not (circuit.batch_size or circuit.trace.variables or len(circuit.operations) >= _MIN_BYTECODE_GATES):
            return False
        if (
            not (parametric := circuit.parametric)
            or not parametric.has_bytecode
            or parametric.rest.snapshots
            or circuit.undefined
        ):
            return False
        return len(task.batched_wires) <= max(WIDEST_ALWAYS_DENSE, min(parametric.largest_factor + 1, WIDEST_STACKED))

    def _read_at_once(self, batch: Batch, tasks: Sequence[Task]) -> dict[int, Any]:
        states = batch.states(batch.inputs, self.hardware, len(batch.readout.words))
        values = zip(*(batch.readout.values(kets) for _, kets in states), strict=True)
        whole = [self._in_precision(np.concatenate(chunks)) for chunks in values]
        chosen = {place: span if tasks[place].circuit.batch_size else span.start for place, span in batch.spans.items()}
        return {place: shaped([each[elements] for each in whole]) for place, elements in chosen.items()}

    def _read_in_turn(self, batch: Batch, tasks: Sequence[Task]) -> dict[int, Any]:
        def elements() -> Iterator[Any]:
            for _, kets in batch.states(batch.inputs, self.hardware):
                for amplitudes in kets.columns(batch.wires)[:, :, 0]:
                    yield self._results([Gate(PREPARE, batch.wires, {}, amplitudes)], ClassicalRegister(), batch.task)

        whole = list(elements())
        return {place: _gathered(whole[span], tasks[place]) for place, span in batch.spans.items()}

    def _run_in_turn(self, task: Task) -> Any:
        """One member at a time. Each snapshot of a batch is put together as its results are."""
        seen: list[tuple[Any, Any]] = []
        own = replace(self, snapshot=lambda *entry: seen.append(entry)) if self.snapshot else self
        results = _gathered([own._run_element(task, element) for element in range(task.count)], task)
        for place in range(count := len(seen) // task.count):
            assert self.snapshot is not None
            self.snapshot(seen[place][0], _gathered([result for _, result in seen[place::count]], task))
        return results

    def _run_element(self, task: Task, element: int) -> Any:
        if element in task.circuit.undefined:
            if task.shots or self.snapshot:
                raise ValueError("a circuit with a parameter that is NaN or infinite has no samples and no snapshots")
            return shaped([self._blank(each, task) + np.nan for each in task.measurements])
        program = task.circuit.program(element)
        for place, (op, _) in enumerate(program.snapshots if self.snapshot else ()):
            shots, wanted = op.hyperparameters["shots"], [op.hyperparameters["measurement"]]
            look = replace(task, measurements=wanted, shots=task.shots if shots == "workflow" else shots)
            try:
                self._look(program, place, look)
            except MixedStateError:
                self._look_at_deferred(task.circuit.element(element), task.measurements, place, look)
        return self._results(program.steps, program.values, task, program.promises)

    def _look(self, program: Program, place: int, task: Task) -> None:
        """A snapshot is a run of its own, so that it changes neither the branches nor which of them merge."""
        assert self.snapshot is not None
        op, before = program.snapshots[place]
        self.snapshot(op.tag, self._results(before, program.values, task))

    def _look_at_deferred(self, operations: list[Any], measurements: Sequence[Any], place: int, task: Task) -> None:
        """As on `default.qubit`, the state after a measurement is that of the circuit with measurements deferred."""
        with unrecorded():
            read = [qp.probs(each.wires) for each in measurements if each.wires and each.mv is None]
            (tape,), _ = qp.defer_measurements(qp.tape.QuantumScript(operations, read))
        wires = tuple(dict.fromkeys((*task.wires, *tape.wires)))
        self._look(Program(tape.operations), place, replace(task, wires=wires))

    def _results(
        self, steps: list[Step], values: ClassicalRegister, task: Task, promises: Sequence[Letter] = ()
    ) -> Any:
        wants_success = bool(task.measurements) and type(task.measurements[-1]) is Success
        checked = task = replace(task, measurements=task.measurements[:-1]) if wants_success else task
        if promises:
            with unrecorded():
                checked = replace(task, measurements=[*task.measurements, *(qp.expval(p.overflow) for p in promises)])
        if bits := [bit for each in task.measurements for bit in measured_bits(each)]:
            values, deferred = values.with_deferred(bits)
            steps = [*steps, *(Measure(bit.wires[0], number, False, None) for bit, number in deferred.items())]
        results = []
        for success, answers in (self._sampled if task.shots else self._exact)(steps, values, checked):
            found, overflows = answers[: len(task.measurements)], answers[len(task.measurements) :]
            for letter in compress(promises, overflows):
                raise letter.too_wide()
            if not success and not wants_success:
                raise QCliqueError(f"postselection {self._why_nothing_is_left(task)}")
            found = found if success else [self._blank(each, task) for each in task.measurements]
            results.append(shaped([*found, np.float64(success)] if wants_success else found))
        return tuple(results) if task.shots and task.shots.has_partitioned_shots else results[0]

    def _why_nothing_is_left(self, task: Task) -> str:
        if task.shots:
            return "discarded all the shots"
        single = self.hardware.dtype(len(task.wires)) == np.complex64
        rare = ", or one too rare for complex64; try complex128" if single else ""
        return f"asks for an outcome of probability 0{rare}"

    def _blank(self, measurement: Any, task: Task) -> Any:
        shape, is_complex = result_spec(measurement, task.wires)
        return np.zeros(shape, complex if is_complex else float)[()]

    def _exact(self, steps: list[Step], values: ClassicalRegister, task: Task) -> Iterable[tuple[float, list[Any]]]:
        of_bits = any(each.mv is not None for each in task.measurements)
        statistics = task.statistics_of(values) if of_bits else task.statistics
        success, answers = terminal_measurements.answer(
            ExactJob(steps, len(task.wires), queries_of(statistics), self.hardware)
        )
        yield success, list(map(self._in_precision, finished(statistics, answers))) if success else []

    def _in_precision(self, result: Any) -> Any:
        is_state = isinstance(result, np.ndarray) and result.dtype.kind == "c"
        return result.astype(self.hardware.c_dtype, copy=False) if is_state else result

    def _sampled(self, steps: list[Step], values: ClassicalRegister, task: Task) -> Iterable[tuple[float, list[Any]]]:
        shots, fill_shots = task.shots.total_shots, self.postselect_mode == "fill-shots"
        sampler = Sampler(task.measurements, task.wires, values, shots, self.random)
        asked = sampler.settings, list(sampler.parities), shots, fill_shots
        samples = terminal_measurements.sample(SampledJob(steps, len(task.wires), *asked, self.random, self.hardware))
        for low, high in task.shots.bins():
            valid = samples.valid[low:high]
            chosen = slice(low, high) if valid.all() else low + np.flatnonzero(valid)
            success = samples.success if fill_shots and valid.any() else valid.mean()
            found = [read(samples, chosen) for read in sampler.readers] if success else []
            if self.postselect_mode == "pad-invalid-samples" and not valid.all():
                found = [_padded(*pair, valid) for pair in zip(found, task.measurements, strict=False)]
            yield success, found


def _result_bytes(task: Task) -> int:
    """About what the results take. A measurement that does not know its shape counts for nothing."""
    total = 0
    for measurement in task.measurements:
        with suppress(Exception):
            shape = measurement.shape(task.shots.total_shots, len(task.wires))
            total += prod(shape) * np.dtype(measurement.numeric_type).itemsize
    return task.count * total


def _padded(result: Any, measurement: Any, valid: Any) -> Any:
    if not isinstance(measurement, qp.measurements.SampleMP):
        return result
    whole = np.full((len(valid), *result.shape[1:]), _DISCARDED, np.result_type(result, np.int32))
    whole[valid] = result
    return whole


def shaped(results: Sequence[Any]) -> Any:
    """PennyLane gives a lone result bare, and several as a tuple."""
    return results[0] if len(results) == 1 else tuple(results)


def stacked(elements: Sequence[Any]) -> Any:
    """The members' results, with the batch as each array's first axis."""
    if isinstance(getval(elements[0]), tuple):
        return tuple(map(stacked, zip(*elements, strict=True)))
    if isinstance(elements[0], dict):
        return list(elements)
    if len({*map(np.shape, elements)}) > 1:
        raise ValueError("postselection left a batch's members with unequal shots; use postselect_mode='fill-shots'")
    return qp.math.stack(elements)


def _gathered(elements: Sequence[Any], task: Task) -> Any:
    return stacked(elements) if task.circuit.batch_size else elements[0]
