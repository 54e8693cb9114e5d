"""A circuit lowered once for all values of its parameters. It takes one set of values, and gives ordinary steps."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qclique_gpu.engine.ir.groups import WireGroup, join
from qclique_gpu.engine.ir.peephole import simplified
from qclique_gpu.engine.ir.polynomials import Polynomials
from qclique_gpu.engine.ir.rotations import PauliRotation
from qclique_gpu.engine.ir.steps import PAULIS, is_unitary
from qclique_kernels.arrays import HostArray
from qclique_kernels.bytecode import MAX_MATRIX_WIRES
from qclique_kernels.gates import DIAGONAL, FLIP, LOOKUP, MATRIX, PREPARE, REFLECT, Gate, Wire, matrix_gate


class ArrayParameter(NamedTuple):
    """A stand-in for a gate's `data`, which `read` gets from one of the circuit's parameters as array[element, …]."""

    parameter: int
    read: Callable[[HostArray], HostArray] = np.asarray

    def conj(self) -> "ArrayParameter":
        return ArrayParameter(self.parameter, lambda array: self.read(array).conj())

    @property
    def T(self) -> "ArrayParameter":
        return ArrayParameter(self.parameter, lambda array: self.read(array).swapaxes(1, -1))


class BatchParameters(NamedTuple):
    """A batch's parameters: reals[element, variable], and arrays[parameter][element, …] for an `ArrayParameter`."""

    reals: HostArray
    arrays: dict[int, HostArray]

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.reals)

    def select(self, elements: slice | HostArray) -> "BatchParameters":
        """The parameters of some of the batch's elements."""
        return BatchParameters(self.reals[elements], {index: array[elements] for index, array in self.arrays.items()})

    def are_finite(self) -> HostArray:
        """For each element, whether all its numbers are finite."""
        of_arrays = (np.isfinite(array).reshape(self.count, -1).all(axis=1) for array in self.arrays.values())
        return np.logical_and.reduce([np.isfinite(self.reals).all(axis=1), *of_arrays])  # type: ignore[no-any-return]

    def entries(self, gate: Gate) -> HostArray:
        """data[element, …] for a gate with an `ArrayParameter`."""
        return np.asarray(gate.data.read(self.arrays[gate.data.parameter]), np.complex128)

    @staticmethod
    def concatenated(batches: Sequence["BatchParameters"]) -> "BatchParameters":
        """The batches, one after another."""
        if len(batches) == 1:
            return batches[0]
        arrays = {index: np.concatenate([inputs.arrays[index] for inputs in batches]) for index in batches[0].arrays}
        return BatchParameters(np.concatenate([inputs.reals for inputs in batches]), arrays)


def has_array_parameter(step: Any) -> bool:
    """Whether the step is a gate whose entries come from a parameter."""
    return type(step) is Gate and type(step.data) is ArrayParameter


class ParametricProgram:
    """A circuit's `preparations` and then its `steps`, in which each rotation's angle is an index into `angles`.

    `rotations` counts those, and `array_gates` are the steps that have an `ArrayParameter`.
    """

    def __init__(self, steps: Iterable[Any], variables: int) -> None:
        self.preparations: list[Gate] = []
        self.steps: list[Any] = []
        angles = []
        for step in steps:
            if type(step) is PauliRotation:
                angles.append(step.angle)
                self.steps.append(step._replace(angle=len(angles) - 1))
            else:
                (self.preparations if type(step) is Gate and step.kind is PREPARE else self.steps).append(step)
        self.angles, self.rotations = Polynomials(angles, variables), len(angles)
        self.array_gates: list[Gate] = list(filter(has_array_parameter, self.steps))
        self.has_only_gates = {*map(type, self.steps)} <= {Gate, PauliRotation}

    @cached_property
    def wires(self) -> tuple[Wire, ...]:
        """The wires that the steps touch, including any work wires of a template."""
        return tuple(dict.fromkeys(wire for step in (*self.preparations, *self.steps) for wire in step.wires))

    @cached_property
    def has_bytecode(self) -> bool:
        """Whether `Bytecode` can express every step."""
        mixing = (step for step in self.steps if type(step) is Gate and step.kind is not DIAGONAL)
        fits = (gate.kind is not LOOKUP and len(gate.targets) <= MAX_MATRIX_WIRES for gate in mixing)
        return self.has_only_gates and all(fits)

    def bound(self, element: BatchParameters) -> Iterator[tuple[Any, list[Any]]]:
        """Each preparation and each step, with the ordinary steps that it becomes for one batch element."""
        angles = self.angles.at(element.reals)[0].tolist()
        for step in (*self.preparations, *self.steps):
            if type(step) is PauliRotation:
                yield step, step.gates(angles[step.angle])
            else:
                yield step, [_filled(step, element.entries(step)[0].copy()) if has_array_parameter(step) else step]

    def steps_for(self, element: BatchParameters) -> list[Any]:
        """One batch element's ordinary steps, after the peephole pass."""
        return simplified(step for _, steps in self.bound(element) for step in steps)

    @cached_property
    def _has_unitary_constants(self) -> bool:
        distinct = {id(step.data): step for step in self.steps if type(step) is Gate and not has_array_parameter(step)}
        return self.has_only_gates and all(is_unitary(gate.kind, gate.data) for gate in distinct.values())

    def is_unitary(self, inputs: BatchParameters) -> bool:
        """Whether the steps are all unitary gates, for every element of the batch."""
        verdicts = (is_unitary(gate.kind, inputs.entries(gate)) for gate in self.array_gates)
        return self._has_unitary_constants and all(verdicts)

    @cached_property
    def largest_factor(self) -> int:
        """A guess at log₂ of the basis states in the largest factor: a gate that mixes a wire may double them."""
        groups: dict[Wire, WireGroup] = {}
        doublings: Counter[Wire] = Counter()
        for step in (*self.preparations, *self.steps):
            if type(step) is PauliRotation:
                doublings.update(step.x_wires[:1])
            elif type(step) is not Gate:
                doublings.update(step.wires)
            elif step.kind in (MATRIX, REFLECT, PREPARE):
                doublings.update(step.targets)
            join(groups, step.wires, WireGroup)
        sizes = (min(len(group), sum(map(doublings.__getitem__, group.wires))) for group in set(groups.values()))
        return max(sizes, default=0)


def _filled(gate: Gate, entries: HostArray) -> Gate:
    """The gate with these entries, as the cheapest kind that holds them."""
    if gate.kind is not MATRIX:
        return gate._replace(data=entries)
    if np.array_equal(entries, PAULIS["X"]):
        return Gate(FLIP, gate.targets, gate.controls)
    return matrix_gate(entries, gate.targets, gate.controls)
