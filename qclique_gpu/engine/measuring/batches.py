"""Circuits with what is asked of them, gathered into batches that differ only in their parameters."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import accumulate, chain, pairwise
from typing import NamedTuple

from pennylane import measurements as kinds
from pennylane.measurements import MeasurementProcess, Shots

from qclique_gpu.engine.measuring.readings import Readout
from qclique_gpu.engine.program.circuit import Circuit
from qclique_gpu.engine.program.recipe import Inputs
from qclique_gpu.engine.program.table import Table
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.engine.states.members import Members, Single, Stack
from qclique_gpu.engine.states.paulis import Terms
from qclique_kernels.gates import Wire
from qclique_kernels.patience import PATIENCE

#: Wider states gain more from the planner's tiles and fused gates than they lose to its time.
WIDEST_STACKED = 17
#: About what a gate or a word costs in Python, and each amplitude besides.
_SECONDS_A_STEP, _SECONDS_AN_AMPLITUDE = 2e-5, 2e-9


class Task(NamedTuple):
    circuit: Circuit
    measurements: Sequence[MeasurementProcess]
    shots: Shots
    #: Every wire that the circuit may use, in the order of a measurement that names none.
    wires: Sequence[Wire]

    @property
    def count(self) -> int:  # type: ignore[override]
        return self.circuit.batch_size or 1

    @property
    def used(self) -> tuple[Wire, ...]:
        """The wires that are acted on or read."""
        read = (self.wires if each.obs is None and not each.wires else each.wires.labels for each in self.measurements)
        return tuple(dict.fromkeys(chain(self.circuit.wires, *read)))


class Batch:
    """Tasks with one recipe of gates, and the same wires and measurements. Each has a span of the members."""

    def __init__(self, tasks: Mapping[int, Task]) -> None:
        self.task = next(iter(tasks.values()))
        assert self.task.circuit.recipe is not None
        self.recipe, self.wires = self.task.circuit.recipe, self.task.used
        self.inputs = Inputs.joined([task.circuit.inputs for task in tasks.values()])
        ends = pairwise(accumulate((task.count for task in tasks.values()), initial=0))
        self.spans = {place: slice(*span) for place, span in zip(tasks, ends, strict=True)}

    @cached_property
    def readout(self) -> Readout:
        return Readout(self.task.measurements, self.task.wires)

    def states(self, inputs: Inputs, hardware: Hardware, other_steps: int = 0) -> Iterator[tuple[slice, Members]]:
        """The final states for these inputs, a few members at a time. The caller will take `other_steps` on each."""
        width, recipe = len(self.wires), self.recipe
        home = hardware.stack_home(width, inputs.count) if width <= WIDEST_STACKED and recipe.has_table else None
        seconds = (len(recipe.steps) + other_steps) * (_SECONDS_A_STEP + _SECONDS_AN_AMPLITUDE * 2**width)
        if not (
            home and home.batches and (home.name == "cuda" or PATIENCE.runs_out("batches", inputs.count * seconds))
        ):
            for member in (slice(first, first + 1) for first in range(inputs.count)):
                yield member, Single(recipe, self.wires, inputs.part(member), hardware)
            return
        table = self.task.circuit.shape.kept("table", (recipe, self.wires), lambda: Table(recipe, self.wires))
        size = home.batches.members_at_once(width, inputs.count)
        for members in (slice(first, first + size) for first in range(0, inputs.count, size)):
            yield members, Stack(table, inputs.part(members), home)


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
        groups[task.circuit.recipe, task.used, tuple(task.wires), task.shots, asked][place] = task
    return map(Batch, groups.values())


def _key(measurement: MeasurementProcess) -> object:
    """Equal only for measurements that are the same."""
    kind, observable = type(measurement), measurement.obs
    if kind in (kinds.ExpectationMP, kinds.VarianceMP) and observable is not None and observable.pauli_rep is not None:
        words, weights = Terms.of(observable.pauli_rep)
        return kind, words, weights.tobytes()
    if kind in (kinds.ProbabilityMP, kinds.StateMP, kinds.DensityMatrixMP) and observable is measurement.mv is None:
        return kind, measurement.wires.labels
    return id(measurement)
