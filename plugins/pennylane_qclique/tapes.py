"""A tape with its engine's view of itself, so that each step of a call need not work that out again."""

from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import chain
from typing import Any
from uuid import uuid4

import pennylane as qp
from pennylane.devices.preprocess import null_postprocessing
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from qclique_gpu.engine.measuring.batches import Task
from qclique_gpu.engine.program.circuit import Circuit
from qclique_gpu.engine.program.tensors import is_differentiated
from qclique_gpu.engine.simulate import stacked
from qclique_gpu.quantum.internals import trained_of, unrecorded


class Tape(QuantumScript):
    """It lives for one call, since whoever made the original may change that later."""

    @classmethod
    def of(cls, tape: QuantumScript) -> "Tape":
        return tape if isinstance(tape, cls) else cls(tape.operations, tape.measurements, tape.shots, trained_of(tape))

    @cached_property
    def engine_circuit(self) -> Circuit:
        return Circuit(self.operations)

    @cached_property
    def differentiated(self) -> tuple[int, ...]:
        """The numbers of the gates' parameters in which a derivative may be asked for."""
        return tuple(number for number, value in enumerate(self.engine_circuit.data) if is_differentiated(value))

    @cached_property
    def hash(self) -> int:
        """PennyLane's cache must not keep a result that belongs to one trace."""
        return hash(uuid4()) if is_traced(self) else int(super().hash)

    def at(self, values: dict[int, Any]) -> "Tape":
        """With other values for some parameters. Only the engine sees them."""
        twin = Tape(self.operations, self.measurements, self.shots)
        twin.engine_circuit = self.engine_circuit.at(values)
        return twin

    def task(self, available: Wires | None) -> Task:
        return Task(self.engine_circuit, self.measurements, self.shots, self._order(available))

    def _order(self, available: Wires | None) -> tuple[Any, ...]:
        """The device's wires, if it has any. Else as on `default.qubit`: 0, 1, … if the gates use those, or by use."""
        gates = dict.fromkeys(self.engine_circuit.wires)
        used = gates | dict.fromkeys(chain.from_iterable(each.wires.labels for each in self.measurements))
        if available:
            if unknown := used.keys() - available.labels:
                raise qp.exceptions.WireError(f"the circuit uses wires not found on the device: {unknown}")
            return tuple(available.labels)
        counted = all(wires.keys() == set(range(len(wires))) for wires in (gates, used))
        return tuple(range(len(used)) if counted else used)


def is_traced(tape: QuantumScript) -> bool:
    return any(map(is_differentiated, tape.get_parameters(trainable_only=False)))


def members_of(tape: Tape) -> tuple[list[QuantumScript], Callable[[Any], Any]]:
    """A tape for each member of its batch, if it has one, and the step that puts their results together."""
    with unrecorded():
        if (circuit := tape.engine_circuit).batch_size is None:
            return [tape], null_postprocessing
        members = [circuit.member(member, circuit.data) for member in range(circuit.batch_size)]
    return [Tape(own, tape.measurements, tape.shots, trained_of(tape)) for own in members], stacked


def retrained(tape: QuantumScript) -> QuantumScript:
    tape.trainable_params = qp.math.get_trainable_indices(tape.get_parameters(trainable_only=False))
    return tape


def with_operations(tape: QuantumScript, expand: Callable[[Operator], Iterable[Operator]]) -> QuantumScript:
    with unrecorded():
        operations = [step for op in tape.operations for step in expand(op)]
    return retrained(QuantumScript(operations, tape.measurements, tape.shots))
