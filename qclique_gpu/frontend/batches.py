"""Takes tasks (circuits with their measurements), and gives batches of those that differ only in their parameters.

A batch gives its tasks' final dense states, side by side where that is quicker.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, chain, pairwise

from pennylane import measurements as kinds
from pennylane.measurements import MeasurementProcess, Shots

from qclique_gpu.compat.recording import unrecorded
from qclique_gpu.engine.ir.bytecode import Bytecode
from qclique_gpu.engine.ir.parametric import BatchParameters
from qclique_gpu.engine.measuring.queries import Statistic
from qclique_gpu.engine.states.batch import SingleState, StackedBatch, StateBatch
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.engine.states.paulis import PauliSum
from qclique_gpu.frontend.circuit import Circuit
from qclique_gpu.frontend.conditions import ClassicalRegister
from qclique_gpu.frontend.measurements.batched import Readout, can_read
from qclique_gpu.frontend.measurements.exact import statistic
from qclique_gpu.lazy import cached_property
from qclique_kernels.gates import Wire
from qclique_kernels.jit_threshold import JIT_THRESHOLD

#: Wider states gain more from the planner's tiles and fused gates than they lose to its time.
MAX_STACKED_WIRES = 17
#: Roughly what a gate or a Pauli word costs in Python: a fixed time, plus a time for each amplitude.
_STEP_SECONDS, _AMPLITUDE_SECONDS = 2e-5, 2e-9


@dataclass(eq=False)
class Task:
    """A circuit with its measurements and shots.

    `wires` is every wire that the circuit may use, in the order that a measurement takes when it names none.
    """

    circuit: Circuit
    measurements: Sequence[MeasurementProcess]
    shots: Shots
    wires: Sequence[Wire]

    def of(self, circuit: Circuit) -> "Task":
        """The same task for another circuit, keeping what is cached about the measurements."""
        clone = copy(self)
        clone.circuit = circuit
        return clone

    @property
    def count(self) -> int:
        """The number of batch elements."""
        return self.circuit.batch_size or 1

    @cached_property
    def readout(self) -> Readout | None:
        """The reader for many dense states at once. None with shots, or with a measurement that it cannot read."""
        is_readable = not self.shots and all(map(can_read, self.measurements))
        return Readout(self.measurements, self.wires) if is_readable else None

    @cached_property
    def statistics(self) -> list[Statistic]:
        """The exact measurements as the engine's queries, provided that none reads mid-circuit measurements."""
        return self.statistics_of(ClassicalRegister())

    def prepare(self, unknown: Collection[int]) -> None:
        """Create now every PennyLane operation that needs no `unknown` parameter, so a later run need create none."""
        if set(unknown).isdisjoint(self.circuit.trace.opaque) and self.circuit.parametric and self.readout:
            _ = self.statistics

    def statistics_of(self, register: ClassicalRegister) -> list[Statistic]:
        """The exact measurements as the engine's queries, with measured bits numbered by `register`."""
        with unrecorded():
            return [statistic(measurement, self.wires, register) for measurement in self.measurements]

    @property
    def used_wires(self) -> tuple[Wire, ...]:
        """The wires that are acted on or read."""
        read = (self.wires if m.obs is None and not m.wires else m.wires.labels for m in self.measurements)
        return tuple(dict.fromkeys(chain(self.circuit.wires, *read)))

    @property
    def batched_wires(self) -> tuple[Wire, ...]:
        """The `used_wires` wires, and then any work wires that the parametric program adds."""
        assert self.circuit.parametric is not None
        return tuple(dict.fromkeys((*self.used_wires, *self.circuit.parametric.wires)))


class Batch:
    """Tasks that share a parametric program, wires and measurements. `spans` has each one's slice of batch elements."""

    def __init__(self, tasks: Mapping[int, Task]) -> None:
        self.task = next(iter(tasks.values()))
        assert self.task.circuit.parametric is not None
        self.parametric, self.wires = self.task.circuit.parametric, self.task.batched_wires
        self.inputs = BatchParameters.concatenated([task.circuit.inputs for task in tasks.values()])
        bounds = pairwise(accumulate((task.count for task in tasks.values()), initial=0))
        self.spans = {index: slice(*span) for index, span in zip(tasks, bounds, strict=True)}

    @property
    def readout(self) -> Readout:
        assert self.task.readout is not None
        return self.task.readout

    def states(
        self, inputs: BatchParameters, hardware: Hardware, other_steps: int = 0
    ) -> Iterator[tuple[slice, StateBatch]]:
        """The final states for these inputs, in chunks, each with its slice of the batch elements.

        `other_steps` is how many more steps the caller will run on each state, which counts towards the JIT threshold.
        """
        wires, width, parametric, count = self.wires, len(self.wires), self.parametric, inputs.count
        backend = (
            hardware.stack_backend(width, count) if width <= MAX_STACKED_WIRES and parametric.has_bytecode else None
        )
        seconds = count * ((len(parametric.steps) + other_steps) * (_STEP_SECONDS + _AMPLITUDE_SECONDS * 2**width))
        kernels = backend.batches if backend else None
        if not (backend and kernels and (backend.name == "cuda" or JIT_THRESHOLD.add_work("batches", seconds))):
            for element in (slice(first, first + 1) for first in range(count)):
                yield element, SingleState(parametric, wires, inputs.select(element), hardware)
            return
        structure, make = self.task.circuit.structure, partial(Bytecode, parametric, wires)
        bytecode = structure.cached("bytecode", (parametric, wires), make, lambda _: parametric.steps)
        size = kernels.elements_per_launch(width, count)
        for elements in (slice(first, first + size) for first in range(0, count, size)):
            yield elements, StackedBatch(bytecode, inputs.select(elements), backend)


def batches_of(tasks: Mapping[int, Task]) -> Iterator[Batch]:
    """The tasks, grouped into batches. Each must have a parametric program of gates alone."""
    if len(tasks) == 1:
        return iter([Batch(tasks)])
    measurements = {id(m): m for task in tasks.values() for m in task.measurements}
    numbers: dict[object, int] = {}
    classes = {identity: numbers.setdefault(_key(m), len(numbers)) for identity, m in measurements.items()}
    groups: dict[Hashable, dict[int, Task]] = defaultdict(dict)
    for index, task in tasks.items():
        measured = tuple([classes[id(m)] for m in task.measurements])
        groups[task.circuit.parametric, task.used_wires, tuple(task.wires), task.shots, measured][index] = task
    return map(Batch, groups.values())


def _key(measurement: MeasurementProcess) -> object:
    """A key that is equal only for measurements that give the same results."""
    kind, observable = type(measurement), measurement.obs
    if kind in (kinds.ExpectationMP, kinds.VarianceMP) and observable is not None and observable.pauli_rep is not None:
        words, weights = PauliSum.of(observable.pauli_rep)
        return kind, words, weights.tobytes()
    if kind in (kinds.ProbabilityMP, kinds.StateMP, kinds.DensityMatrixMP) and observable is measurement.mv is None:
        return kind, measurement.wires.labels
    return id(measurement)
