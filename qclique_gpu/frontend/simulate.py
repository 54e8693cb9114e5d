"""Takes tasks (circuits with their measurements and shots), and gives their results in PennyLane's shapes.

Narrow circuits of gates alone that are broadcast or cached may run as batches of dense states. Any other is lowered to
a `Program`, one batch element at a time, and the engine chooses how to simulate it.
"""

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
from qclique_gpu.frontend.batches import MAX_STACKED_WIRES, Batch, Task, batches_of
from qclique_gpu.frontend.conditions import ClassicalRegister
from qclique_gpu.frontend.measurements.batched import result_spec
from qclique_gpu.frontend.measurements.exact import Success, measured_bits
from qclique_gpu.frontend.measurements.sampling import Sampler
from qclique_gpu.frontend.programs import Program
from qclique_gpu.limits import require_memory
from qclique_gpu.quantum.tell import Letter
from qclique_kernels.gates import PREPARE, Gate

#: Up to this width, a full vector costs no more than Python would take to follow the state's structure.
MAX_ALWAYS_DENSE_WIRES = 14
#: A circuit with no angles and no batch needs this many gates to be worth compiling to bytecode.
_MIN_BYTECODE_GATES = 256
#: What PennyLane writes for a discarded shot, where the number of shots must not change.
_DISCARDED = np.iinfo(np.int32).min


@dataclass(frozen=True)
class Simulator:
    """Runs tasks on some hardware, with one source of randomness.

    Attributes:
        postselect_mode: PennyLane's name for what becomes of the shots that postselection rejects.
        snapshot: called with the tag and the result of each `qp.Snapshot`.
    """

    hardware: Hardware
    random: np.random.Generator
    postselect_mode: str | None = None
    snapshot: Callable[[Any, Any], None] | None = None

    def run(self, tasks: Sequence[Task]) -> list[Any]:
        """Each task's results, in PennyLane's shape."""
        results: dict[int, Any] = {}
        elements = sum(task.count for task in tasks)
        if elements > 1:
            # A batch's results are copied once, as they are put together.
            size = sum(_result_bytes(task) * min(task.count, 2) for task in tasks)
            require_memory(size, f"keeping the results of {elements:,} circuits")
        for batch in batches_of({index: task for index, task in enumerate(tasks) if self._can_batch(task, elements)}):
            results |= (self._read_batch if batch.task.readout else self._read_each_state)(batch, tasks)
        try:
            return [results[index] if index in results else self._run_task(task) for index, task in enumerate(tasks)]
        except MixedStateError as error:
            raise qp.exceptions.DeviceError(*error.args) from None

    def _can_batch(self, task: Task, elements: int) -> bool:
        """Whether a task should run as dense states in a batch, which may have up to `elements` elements.

        With shots the answer depends on the circuit alone, so that one seed always gives one result.
        """
        circuit = task.circuit
        if (
            not circuit.is_reused
            or len(circuit.wires) > MAX_STACKED_WIRES
            or (width := len(task.used_wires)) > MAX_STACKED_WIRES
        ):
            return False
        if width > MAX_ALWAYS_DENSE_WIRES if task.shots else not self.hardware.stack_backend(width, elements):
            return False
        if not (circuit.batch_size or circuit.trace.variables or len(circuit.operations) >= _MIN_BYTECODE_GATES):
            return False
        parametric = circuit.parametric
        if not (parametric and parametric.has_bytecode) or parametric.metadata.snapshots or circuit.undefined:
            return False
        return len(task.batched_wires) <= max(
            MAX_ALWAYS_DENSE_WIRES, min(parametric.largest_factor + 1, MAX_STACKED_WIRES)
        )

    def _read_batch(self, batch: Batch, tasks: Sequence[Task]) -> dict[int, Any]:
        """A batch's results by task index, read from many states at once."""
        states = batch.states(batch.inputs, self.hardware, len(batch.readout.words))
        values = zip(*(batch.readout.values(kets) for _, kets in states), strict=True)
        results = [self._in_precision(np.concatenate(chunks)) for chunks in values]
        chosen = {index: span if tasks[index].circuit.batch_size else span.start for index, span in batch.spans.items()}
        return {index: shaped([result[elements] for result in results]) for index, elements in chosen.items()}

    def _read_each_state(self, batch: Batch, tasks: Sequence[Task]) -> dict[int, Any]:
        """A batch's results by task index, from measuring each final state as a circuit of its own."""

        def elements() -> Iterator[Any]:
            for _, kets in batch.states(batch.inputs, self.hardware):
                for amplitudes in kets.columns(batch.wires)[:, :, 0]:
                    yield self._results([Gate(PREPARE, batch.wires, {}, amplitudes)], ClassicalRegister(), batch.task)

        results = list(elements())
        return {index: _gathered(results[span], tasks[index]) for index, span in batch.spans.items()}

    def _run_task(self, task: Task) -> Any:
        """A task's results, one batch element at a time. Its snapshots are stacked as its results are."""
        snapshots: list[tuple[Any, Any]] = []
        recorder = replace(self, snapshot=lambda *entry: snapshots.append(entry)) if self.snapshot else self
        results = _gathered([recorder._run_element(task, element) for element in range(task.count)], task)
        for index in range(count := len(snapshots) // task.count):
            assert self.snapshot is not None
            self.snapshot(snapshots[index][0], _gathered([result for _, result in snapshots[index::count]], task))
        return results

    def _run_element(self, task: Task, element: int) -> Any:
        if element in task.circuit.undefined:
            if task.shots or self.snapshot:
                raise ValueError("a circuit with a parameter that is NaN or infinite has no samples and no snapshots")
            return shaped([_zero_result(m, task) + np.nan for m in task.measurements])
        program = task.circuit.program(element)
        for index, (op, _) in enumerate(program.snapshots if self.snapshot else ()):
            shots, wanted = op.hyperparameters["shots"], [op.hyperparameters["measurement"]]
            snapshot_task = replace(task, measurements=wanted, shots=task.shots if shots == "workflow" else shots)
            try:
                self._take_snapshot(program, index, snapshot_task)
            except MixedStateError:
                self._snapshot_deferred(task.circuit.element(element), task.measurements, index, snapshot_task)
        return self._results(program.steps, program.register, task, program.promises)

    def _take_snapshot(self, program: Program, index: int, task: Task) -> None:
        """Report a snapshot, from a run of its own, so it changes neither the branches nor which of them merge."""
        assert self.snapshot is not None
        op, before = program.snapshots[index]
        self.snapshot(op.tag, self._results(before, program.register, task))

    def _snapshot_deferred(self, operations: list[Any], measurements: Sequence[Any], index: int, task: Task) -> None:
        """Report a state after a measurement as `default.qubit` does: with the measurements deferred."""
        with unrecorded():
            read = [qp.probs(m.wires) for m in measurements if m.wires and m.mv is None]
            (tape,), _ = qp.defer_measurements(qp.tape.QuantumScript(operations, read))
        wires = tuple(dict.fromkeys((*task.wires, *tape.wires)))
        self._take_snapshot(Program(tape.operations), index, replace(task, wires=wires))

    def _results(
        self, steps: list[Step], register: ClassicalRegister, task: Task, promises: Sequence[Letter] = ()
    ) -> Any:
        """Run the steps, check the promised widths of messages, and give the task's results in PennyLane's shape."""
        wants_success = bool(task.measurements) and type(task.measurements[-1]) is Success
        checked = task = replace(task, measurements=task.measurements[:-1]) if wants_success else task
        if promises:
            with unrecorded():
                checked = replace(task, measurements=[*task.measurements, *(qp.expval(p.overflow) for p in promises)])
        if bits := [bit for m in task.measurements for bit in measured_bits(m)]:
            register, deferred = register.with_deferred(bits)
            steps = [*steps, *(Measure(bit.wires[0], number, False, None) for bit, number in deferred.items())]
        results = []
        for success, answers in (self._sampled if task.shots else self._exact)(steps, register, checked):
            values, overflows = answers[: len(task.measurements)], answers[len(task.measurements) :]
            for letter in compress(promises, overflows):
                raise letter.too_wide()
            if not success and not wants_success:
                raise QCliqueError(f"postselection {self._postselection_failure(task)}")
            values = values if success else [_zero_result(m, task) for m in task.measurements]
            results.append(shaped([*values, np.float64(success)] if wants_success else values))
        return tuple(results) if task.shots and task.shots.has_partitioned_shots else results[0]

    def _postselection_failure(self, task: Task) -> str:
        """The end of the error message for a postselection that left nothing."""
        if task.shots:
            return "discarded all the shots"
        single = self.hardware.dtype(len(task.wires)) == np.complex64
        rare = ", or one too rare for complex64; try complex128" if single else ""
        return f"asks for an outcome of probability 0{rare}"

    def _exact(self, steps: list[Step], register: ClassicalRegister, task: Task) -> Iterable[tuple[float, list[Any]]]:
        """One pair: the probability that postselection succeeds, and the exact results."""
        of_bits = any(m.mv is not None for m in task.measurements)
        statistics = task.statistics_of(register) if of_bits else task.statistics
        job = ExactJob(steps, len(task.wires), queries_of(statistics), self.hardware)
        success, answers = terminal_measurements.answer(job)
        yield success, list(map(self._in_precision, finished(statistics, answers))) if success else []

    def _in_precision(self, result: Any) -> Any:
        """The result, cast to the hardware's complex type if it is a complex array."""
        is_state = isinstance(result, np.ndarray) and result.dtype.kind == "c"
        return result.astype(self.hardware.c_dtype, copy=False) if is_state else result

    def _sampled(self, steps: list[Step], register: ClassicalRegister, task: Task) -> Iterable[tuple[float, list[Any]]]:
        """For each bin of the shot vector, the share that postselection accepts, and the results."""
        shots, fill_shots = task.shots.total_shots, self.postselect_mode == "fill-shots"
        sampler = Sampler(task.measurements, task.wires, register, shots, self.random)
        asked = sampler.settings, list(sampler.parities), shots, fill_shots
        samples = terminal_measurements.sample(SampledJob(steps, len(task.wires), *asked, self.random, self.hardware))
        for low, high in task.shots.bins():
            valid = samples.valid[low:high]
            chosen = slice(low, high) if valid.all() else low + np.flatnonzero(valid)
            success = samples.success if fill_shots and valid.any() else valid.mean()
            results = [read(samples, chosen) for read in sampler.readers] if success else []
            if self.postselect_mode == "pad-invalid-samples" and not valid.all():
                results = [_padded(*pair, valid) for pair in zip(results, task.measurements, strict=False)]
            yield success, results


def _zero_result(measurement: Any, task: Task) -> Any:
    """Zeros of the shape and type of a measurement's result."""
    shape, is_complex = result_spec(measurement, task.wires)
    return np.zeros(shape, complex if is_complex else float)[()]


def _result_bytes(task: Task) -> int:
    """About how many bytes the results take. A measurement that does not know its shape counts for nothing."""
    total = 0
    for measurement in task.measurements:
        with suppress(Exception):
            shape = measurement.shape(task.shots.total_shots, len(task.wires))
            total += prod(shape) * np.dtype(measurement.numeric_type).itemsize
    return task.count * total


def _padded(result: Any, measurement: Any, valid: Any) -> Any:
    """Samples with a filler for each discarded shot. Any other result is unchanged."""
    if not isinstance(measurement, qp.measurements.SampleMP):
        return result
    padded = np.full((len(valid), *result.shape[1:]), _DISCARDED, np.result_type(result, np.int32))
    padded[valid] = result
    return padded


def shaped(results: Sequence[Any]) -> Any:
    """Results as PennyLane returns them: a lone result bare, and several as a tuple."""
    return results[0] if len(results) == 1 else tuple(results)


def stacked(elements: Sequence[Any]) -> Any:
    """The batch elements' results, joined so that the batch is each array's first axis."""
    if isinstance(getval(elements[0]), tuple):
        return tuple(map(stacked, zip(*elements, strict=True)))
    if isinstance(elements[0], dict):
        return list(elements)
    if len({*map(np.shape, elements)}) > 1:
        raise ValueError("postselection left a batch's elements with unequal shots; use postselect_mode='fill-shots'")
    return qp.math.stack(elements)


def _gathered(elements: Sequence[Any], task: Task) -> Any:
    return stacked(elements) if task.circuit.batch_size else elements[0]
