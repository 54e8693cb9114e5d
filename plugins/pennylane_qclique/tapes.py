"""`Tape`, which caches the engine's view of a circuit for the steps of one call, and helpers that rebuild tapes."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from itertools import chain
from typing import Any
from uuid import uuid4

import numpy as np
import pennylane as qp
from pennylane.devices.preprocess import null_postprocessing
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from qclique_gpu.compat.rebinding import with_values
from qclique_gpu.compat.recording import unrecorded
from qclique_gpu.compat.workflow import plain_hash, trainable_of
from qclique_gpu.frontend.batches import Task
from qclique_gpu.frontend.circuit import Circuit
from qclique_gpu.frontend.hidden_parameters import hidden_values
from qclique_gpu.frontend.parameters import NUMBERS, is_abstract, is_differentiated, is_transformed, plain
from qclique_gpu.frontend.simulate import stacked
from qclique_gpu.lazy import cached_property


class Tape(QuantumScript):
    """A `QuantumScript` with cached analyses. It lives for one call, since the original's owner may change that."""

    _task: Task | None = None

    @classmethod
    def of(cls, tape: QuantumScript) -> "Tape":
        """The tape itself if it is a `Tape`, or else a `Tape` with its contents."""
        return (
            tape if isinstance(tape, cls) else cls(tape.operations, tape.measurements, tape.shots, trainable_of(tape))
        )

    @cached_property
    def engine_circuit(self) -> Circuit:
        return Circuit(self.operations)

    @cached_property
    def differentiated(self) -> tuple[int, ...]:
        """The numbers of the gates' parameters in which a derivative may be asked for."""
        return tuple(number for number, value in enumerate(self.engine_circuit.data) if is_differentiated(value))

    @cached_property
    def hidden_trainables(self) -> list[Any]:
        """The differentiated values in the gates that are not their parameters. A circuit that has any has no key."""
        return [] if self.engine_circuit.structure.is_cached else hidden_values(self.operations)

    @cached_property
    def _observable_data(self) -> list[list[Any]]:
        """Each observable's parameters, other than plain numbers. A long sum is slow to list them."""
        return [[value for value in _data_of(each) if type(value) not in NUMBERS] for each in self.measurements]

    @cached_property
    def trained_observables(self) -> list[Operator]:
        pairs = zip(self.measurements, self._observable_data, strict=True)
        return [m.obs for m, values in pairs if any(map(is_differentiated, values))]

    @cached_property
    def traced(self) -> list[Any]:
        """Every value in which a derivative may be asked for, in a gate or in an observable."""
        observed = (value for each in self.trained_observables for value in each.data if is_differentiated(value))
        return [*map(self.engine_circuit.data.__getitem__, self.differentiated), *self.hidden_trainables, *observed]

    @property
    def is_abstract(self) -> bool:
        """Whether JAX has yet to give some of the `traced` values, as under `jit` or `vmap`."""
        return any(qp.math.is_abstract(value) for value in self.traced if hasattr(value, "aval"))

    @property
    def needs_backprop(self) -> bool:
        """Whether a derivative can pass only through a simulator that is written in its own framework."""
        return bool(self.hidden_trainables) or any(map(is_transformed, self.traced))

    @cached_property
    def hash(self) -> int:
        """The key in PennyLane's cache, which must not keep a result that belongs to one trace.

        PennyLane's own reads only the ends of a long array, and takes angles modulo 2π, which loses a state's sign.
        """
        if self.traced:
            return hash(uuid4())
        has_phase = any(isinstance(getattr(m, "whole", m), qp.measurements.StateMP) for m in self.measurements)
        values = (np.asarray(plain(value)) for value in self.get_parameters(trainable_only=False))
        with unrecorded():
            return hash((plain_hash(self), *(array.tobytes() for array in values if has_phase or array.ndim)))

    def owners_of(self, numbers: Iterable[int]) -> list[Operator]:
        """The operations that hold any of the parameters with these numbers."""
        wanted, owners = set(numbers), self.engine_circuit.owners
        return [self.operations[place] for place, held in owners.items() if not wanted.isdisjoint(held)]

    def at(self, values: dict[int, Any]) -> "Tape":
        """The tape with other values for these parameters. Only the engine sees them, until it is `rebound`."""
        clone = Tape(self.operations, self.measurements, self.shots)
        clone.engine_circuit, clone.hidden_trainables = self.engine_circuit.at(values), self.hidden_trainables
        clone._observable_data, clone._task = self._observable_data, self._task and self._task.of(clone.engine_circuit)
        return clone

    def rebound(self) -> "Tape":
        """The tape with the engine's parameters written into its operations."""
        return Tape(self.engine_circuit.rebound(), self.measurements, self.shots)

    def with_copied_arrays(self) -> "Tape":
        """The tape with copies of its constant arrays, which their owner may refill before the backward pass."""
        data, trained = self.engine_circuit.data, set(self.differentiated)
        constants = (number for number in range(len(data)) if number not in trained and _may_change(data[number]))
        clone = self.at(copies) if (copies := {number: _copied(data[number]) for number in constants}) else self
        if not any(np.ndim(value) and _may_change(value) for value in chain.from_iterable(self._observable_data)):
            return clone
        copied = ([_copied(value) if _may_change(value) else value for value in _data_of(m)] for m in self.measurements)
        return Tape(clone.rebound().operations, list(map(with_observable_data, self.measurements, copied)), self.shots)

    def bind_new_parameters(self, params: Sequence[Any], indices: Sequence[int]) -> "Tape":
        """PennyLane's method, but right for every operation. Its gradients and boundaries call this."""
        new = dict(zip(sorted(indices), params, strict=True))
        values = iter([new.get(number, old) for number, old in enumerate(self.get_parameters(trainable_only=False))])
        operations = [with_values(op, [next(values) for _ in op.data]) for op in self.operations]
        measurements = [with_observable_data(m, [next(values) for _ in _data_of(m)]) for m in self.measurements]
        return Tape(operations, measurements, self.shots, self.trainable_params)

    def task(self, available: Wires | None) -> Task:
        """What the engine is to do, on a device with these wires."""
        return self._task or self.task_on(self._wire_order(available))

    def task_on(self, wires: Sequence[Any]) -> Task:
        """Like `task`, for wires that are known to include all that the tape uses."""
        self._task = self._task or Task(self.engine_circuit, self.measurements, self.shots, wires)
        return self._task

    def _wire_order(self, available: Wires | None) -> tuple[Any, ...]:
        """The device's wires, if it has any. Else as on `default.qubit`: 0, 1, … if the gates use those, or by use."""
        gates = dict.fromkeys(self.engine_circuit.wires)
        used = gates | dict.fromkeys(chain.from_iterable(m.wires.labels for m in self.measurements))
        require_known_wires(used)
        if available:
            if unknown := used.keys() - available.labels:
                raise qp.exceptions.WireError(f"the circuit uses wires not found on the device: {unknown}")
            return tuple(available.labels)
        counted = all(wires.keys() == set(range(len(wires))) for wires in (gates, used))
        return tuple(range(len(used)) if counted else used)


def require_known_wires(wires: Iterable[Any]) -> None:
    """Refuse a wire that JAX traces."""
    if any(type(wire) is not int and is_abstract(wire) for wire in wires):
        raise qp.exceptions.WireError("a wire cannot be a value that JAX traces; make it a static argument of jax.jit")


def _data_of(measurement: MeasurementProcess) -> Sequence[Any]:
    return () if measurement.obs is None else measurement.obs.data


def with_observable_data(measurement: MeasurementProcess, values: Sequence[Any]) -> MeasurementProcess:
    """The measurement, with these parameters in its observable."""
    if not values or (observable := with_values(measurement.obs, values)) is measurement.obs:
        return measurement
    clone = copy(measurement)
    clone.obs = observable
    return clone


def _may_change(value: Any) -> bool:
    if type(value) in NUMBERS or isinstance(value, np.ndarray):
        return type(value) not in NUMBERS
    return (hasattr(value, "clone") or hasattr(value, "tocsc")) and not is_differentiated(value)


def _copied(array: Any) -> Any:
    return array.clone() if hasattr(array, "clone") else array.copy()


def elements_of(tape: Tape) -> tuple[list[QuantumScript], Callable[[Any], Any]]:
    """A tape for each batch element, if there is a batch, and the step that stacks their results."""
    if (circuit := tape.engine_circuit).batch_size is None:
        return [tape], null_postprocessing
    elements = [circuit.element(element, circuit.data) for element in range(circuit.batch_size)]
    return [Tape(operations, tape.measurements, tape.shots, trainable_of(tape)) for operations in elements], stacked


def mark_trainable(tape: QuantumScript) -> QuantumScript:
    """Set the tape's `trainable_params` from its parameters' own flags, and return it."""
    tape.trainable_params = qp.math.get_trainable_indices(tape.get_parameters(trainable_only=False))
    return tape


def with_operations(tape: QuantumScript, expand: Callable[[Operator], Iterable[Operator]]) -> QuantumScript:
    """The tape with each operation replaced by what `expand` gives for it."""
    with unrecorded():
        operations = [step for op in tape.operations for step in expand(op)]
    return mark_trainable(Tape(operations, tape.measurements, tape.shots))
