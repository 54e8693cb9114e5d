"""Takes a circuit's operations, and gives a `Program`: the engine's steps, simplified, with measurements numbered."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from typing import Any

import pennylane as qp

from qclique_gpu.compat import BasisStateProjector
from qclique_gpu.compat.operators import controlled_parts, controls_of
from qclique_gpu.engine.ir.parametric import ParametricProgram
from qclique_gpu.engine.ir.peephole import simplified
from qclique_gpu.engine.ir.steps import Conditioned, Measure
from qclique_gpu.frontend.conditions import ClassicalRegister
from qclique_gpu.frontend.lowering import complex_entries, diagonalizing_gates, gates_of
from qclique_gpu.quantum.send import Send
from qclique_gpu.quantum.tell import Letter, Message
from qclique_kernels.gates import FLIP, PREPARE, Gate, Wire

_FLIPS = frozenset({qp.CNOT, qp.Toffoli, qp.MultiControlledX})


class Program:
    """A lowered circuit.

    `lowered` has the steps of any operations that have been lowered already, by their indices.

    Attributes:
        steps: what the engine runs.
        register: the numbering of the mid-circuit measurements.
        snapshots: each `qp.Snapshot`, with the steps before it.
        promises: the messages whose values must be checked to fit their declared bits.
    """

    def __init__(self, operations: Iterable[Any], lowered: Mapping[int, Sequence[Any]] | None = None) -> None:
        self.steps: list[Any] = []
        self.register = ClassicalRegister()
        self.snapshots: list[tuple[Any, list[Any]]] = []
        self.promises: list[Letter] = []
        #: Each mid-circuit measurement's number, by its index among the operations.
        self._measured: dict[int, int] = {}
        self._touched: set[Wire] = set()
        self._checked = 0
        # Loops repeat the same objects, or the same flips. Holding each object keeps its id from being reused.
        seen: dict[int, tuple[Any, list[Any]]] = {}
        flips: dict[tuple[Any, ...], Gate] = {}
        for index, op in enumerate(operations):
            kind = type(op)
            if kind is Send:
                continue
            if kind in _FLIPS:
                key = controlled_parts(op)
                if (flip := flips.get(key)) is None:
                    flip = flips[key] = Gate(FLIP, key[2], controls_of(op))
                self.steps.append(flip)
            elif lowered and index in lowered:
                self.steps += lowered[index]
            elif id(op) in seen:
                self.steps += seen[id(op)][1]
            elif qp.StatePrep in kind.__mro__ and self._is_untouched(op.wires.labels):
                self.steps.append(Gate(PREPARE, op.wires.labels, {}, complex_entries(op.data[0])))
            elif qp.Projector in kind.__mro__:
                self._project(op)
            elif {*map(type, steps := gates_of(op))} <= {Gate}:
                seen[id(op)] = op, steps
                self.steps += steps
            else:
                self._resolve(steps)
                if kind is qp.ops.MidMeasure:
                    self._measured[index] = self.steps[-1].number
        self.steps = simplified(self.steps)

    def with_steps(self, steps: list[Any]) -> "Program":
        """A shallow copy with other steps."""
        clone = copy(self)
        clone.steps = steps
        return clone

    def for_operations(self, operations: Sequence[Any]) -> "Program":
        """This program, for operations of the same structure whose measurements have new identities."""
        if not self._measured:
            return self
        clone = copy(self)
        clone.register = ClassicalRegister((operations[index], number) for index, number in self._measured.items())
        return clone

    def _is_untouched(self, wires: Iterable[Wire]) -> bool:
        """Whether no step so far acts on these wires."""
        self._touched.update(wire for step in self.steps[self._checked :] for wire in step.wires)
        self._checked = len(self.steps)
        return self._touched.isdisjoint(wires)

    def _project(self, projector: Any) -> None:
        """Add a projector among the gates as postselection, like `default.qubit`. `defer_measurements` writes them."""
        wires, is_basis_state = projector.wires.labels, isinstance(projector, BasisStateProjector)
        basis_change = [] if is_basis_state else diagonalizing_gates(projector)
        bits = map(int, projector.data[0]) if is_basis_state else [0] * len(wires)
        measured = (Measure(wire, self.register.number(), False, bit) for wire, bit in zip(wires, bits, strict=True))
        self.steps += [*basis_change, *measured, *(gate.inverse() for gate in reversed(basis_change))]

    def _resolve(self, steps: list[Any]) -> None:
        """Add an operation's steps, resolving the measurements, conditions, messages and snapshots among them."""
        for step in steps:
            if type(step) is Conditioned:
                if step.steps:
                    self.steps.append(Conditioned(self.register.read(step.condition), step.steps))
            elif isinstance(step, tuple):
                self.steps.append(step)
            elif type(step) is Message:
                self.promises.append(step.letter)
            elif type(step) is qp.Snapshot:
                self.snapshots.append((step, self.steps.copy()))
            else:
                number = self.register.number(step)
                self.steps.append(Measure(step.wires.labels[0], number, step.reset, step.postselect))


class TracedProgram(ParametricProgram):
    """A traced circuit's parametric program. `metadata` is its `Program` without the steps."""

    def __init__(self, program: Program, variables: int) -> None:
        super().__init__(program.steps, variables)
        self.metadata = program.with_steps([])
