"""Circuits with what is asked of them, gathered into batches that differ only in their parameters."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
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
WIDEST_STACKED = 17
#: About what a gate or a word costs in Python, and each amplitude besides.
_SECONDS_A_STEP, _SECONDS_AN_AMPLITUDE = 2e-5, 2e-9


@dataclass(eq=False)
class Task:
    """A circuit, and what is asked of it."""

    circuit: Circuit
    measurements: Sequence[MeasurementProcess]
    shots: Shots
    #: Every wire that the circuit may use, in the order of a measurement that names none.
    wires: Sequence[Wire]

    def of(self, circuit: Circuit) -> "Task":
        """The same for another circuit, with what has been worked out about the measurements."""
        clone = copy(self)
        clone.circuit = circuit
        return clone

    @property
    def count(self) -> int:
        return self.circuit.batch_size or 1

    @cached_property
    def readout(self) -> Readout | None:
        """The way to read many dense states at once, if there is one."""
        return (
            None if self.shots or not all(map(can_read, self.measurements)) else Readout(self.measurements, self.wires)
        )

    @cached_property
    def statistics(self) -> list[Statistic]:
        """The exact measurements, if none is of measured bits."""
        return self.statistics_of(ClassicalRegister())

    def prepare(self, unknown: Collection[int]) -> None:
        """Make all the operations that need none of these parameters, so that a later run need make none."""
        if set(unknown).isdisjoint(self.circuit.trace.opaque) and self.circuit.parametric and self.readout:
            _ = self.statistics

    def statistics_of(self, values: ClassicalRegister) -> list[Statistic]:
        with unrecorded():
            return [statistic(each, self.wires, values) for each in self.measurements]

    @property
    def used(self) -> tuple[Wire, ...]:
        """The wires that are acted on or read."""
        read = (self.wires if each.obs is None and not each.wires else each.wires.labels for each in self.measurements)
        return tuple(dict.fromkeys(chain(self.circuit.wires, *read)))

    @property
    def batched_wires(self) -> tuple[Wire, ...]:
        """The same, with the work wires that the circuit's recipe uses."""
        assert self.circuit.parametric is not None
        return tuple(dict.fromkeys((*self.used, *self.circuit.parametric.wires)))


class Batch:
    """Tasks with one recipe of gates, and the same wires and measurements. Each has a span of the members."""

    def __init__(self, tasks: Mapping[int, Task]) -> None:
        self.task = next(iter(tasks.values()))
        assert self.task.circuit.parametric is not None
        self.parametric, self.wires = self.task.circuit.parametric, self.task.batched_wires
        self.inputs = BatchParameters.joined([task.circuit.inputs for task in tasks.values()])
        ends = pairwise(accumulate((task.count for task in tasks.values()), initial=0))
        self.spans = {place: slice(*span) for place, span in zip(tasks, ends, strict=True)}

    @property
    def readout(self) -> Readout:
        assert self.task.readout is not None
        return self.task.readout

    def states(
        self, inputs: BatchParameters, hardware: Hardware, other_steps: int = 0
    ) -> Iterator[tuple[slice, StateBatch]]:
        """The final states for these inputs, a few members at a time. The caller will take `other_steps` on each."""
        width, parametric = len(self.wires), self.parametric
        home = hardware.stack_home(width, inputs.count) if width <= WIDEST_STACKED and parametric.has_bytecode else None
        seconds = (len(parametric.steps) + other_steps) * (_SECONDS_A_STEP + _SECONDS_AN_AMPLITUDE * 2**width)
        if not (
            home
            and home.batches
            and (home.name == "cuda" or JIT_THRESHOLD.is_reached("batches", inputs.count * seconds))
        ):
            for element in (slice(first, first + 1) for first in range(inputs.count)):
                yield element, SingleState(parametric, self.wires, inputs.part(element), hardware)
            return
        structure, wires = self.task.circuit.structure, self.wires
        table = structure.cached(
            "table", (parametric, wires), lambda: Bytecode(parametric, wires), lambda _: parametric.steps
        )
        size = home.batches.elements_per_launch(width, inputs.count)
        for elements in (slice(first, first + size) for first in range(0, inputs.count, size)):
            yield elements, StackedBatch(table, inputs.part(elements), home)


def batches_of(tasks: Mapping[int, Task]) -> Iterator[Batch]:
    """The tasks must have recipes of gates alone."""
    if len(tasks) == 1:
        return iter([Batch(tasks)])
    measurements = {id(each): each for task in tasks.values() for each in task.measurements}
    numbers: dict[object, int] = {}
    classes = {name: numbers.setdefault(_key(each), len(numbers)) for name, each in measurements.items()}
    groups: dict[Hashable, dict[int, Task]] = defaultdict(dict)
    for place, task in tasks.items():
        asked = tuple([classes[id(each)] for each in task.measurements])
        groups[task.circuit.parametric, task.used, tuple(task.wires), task.shots, asked][place] = task
    return map(Batch, groups.values())


def _key(measurement: MeasurementProcess) -> object:
    """Equal only for measurements that are the same."""
    kind, observable = type(measurement), measurement.obs
    if kind in (kinds.ExpectationMP, kinds.VarianceMP) and observable is not None and observable.pauli_rep is not None:
        words, weights = PauliSum.of(observable.pauli_rep)
        return kind, words, weights.tobytes()
    if kind in (kinds.ProbabilityMP, kinds.StateMP, kinds.DensityMatrixMP) and observable is measurement.mv is None:
        return kind, measurement.wires.labels
    return id(measurement)
