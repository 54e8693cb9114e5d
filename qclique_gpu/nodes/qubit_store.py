"""The wires of one run: who holds each, and PennyLane's operations on them."""

from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Iterable, Sequence
from itertools import count
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.ops import MeasurementValue, MidMeasure

from qclique_gpu.backends import choose_backend, min_gpu_wires
from qclique_gpu.compat.operators import wires_of
from qclique_gpu.engine.ir.steps import Channel, Conditioned, is_unitary
from qclique_gpu.engine.live.state import LiveState
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.errors import LocalityError
from qclique_gpu.frontend.lowering import complex_entries, gates_of, pair_gates
from qclique_gpu.frontend.parameters import NUMBERS, broadcast_flags
from qclique_gpu.nodes.post import Mailbox
from qclique_gpu.nodes.qubit import NOBODY, Qubit
from qclique_gpu.quantum.messages import has_messages
from qclique_gpu.quantum.noise import idle_noise, link_noise
from qclique_kernels.arrays import HostArray
from qclique_kernels.gates import FLIP, PREPARE, Gate


class QubitStore:
    """The qubits of one run, and their state. It checks that a node holds each wire that it uses.

    The engine knows a wire by its number. Idle noise is applied lazily, when a wire is next used; no node can tell.
    """

    def __init__(self, mailbox: Mailbox, random: np.random.Generator) -> None:
        self.mailbox, self._random = mailbox, random
        backend = choose_backend(None, worth_a_gpu=False)
        self._state = LiveState(Hardware(backend, min_gpu_wires=min_gpu_wires(backend.name)), random)
        self._numbers, self._made = count(), Counter[Hashable]()
        #: The numbers of the halves that a node has yet to ask for, keyed by that node and its partner.
        self._unclaimed_halves: dict[tuple[Hashable, Hashable], deque[int]] = defaultdict(deque)
        #: The outcomes of `qp.measure`, by the node and the measurement's `meas_uid`.
        self._bits: dict[tuple[Hashable, Any], int] = {}

    def new_qubit(self, node: Hashable, number: int | None = None) -> Qubit:
        """A wire that `node` holds: in |0⟩, unless `number` names one that the engine has already."""
        wire = Qubit(f"qubit {self._made[node]} of {node!r}", self, next(self._numbers) if number is None else number)
        wire._holder, wire._aged = node, self.mailbox.round
        self._made[node] += 1
        return wire

    def pair_half(self, node: Hashable, other: Hashable) -> Qubit:
        """The node's half of its next pair with `other`. The first of the two to ask makes the pair."""
        if not self._unclaimed_halves[node, other]:
            numbers = next(self._numbers), next(self._numbers)
            for gate in pair_gates(numbers, {}):
                self._state.apply(gate)
            self._unclaimed_halves[node, other].append(numbers[0])
            self._unclaimed_halves[other, node].append(numbers[1])
            self.mailbox.ebits += 1
        return self.new_qubit(node, self._unclaimed_halves[node, other].popleft())

    def require_held(self, node: Hashable, wires: Iterable[Any], what: str) -> None:
        """Raise `LocalityError` unless the node holds all the wires. `what` names the step that needs them."""
        for wire in wires:
            is_ours = type(wire) is Qubit and wire._qubit_store is self
            if not (is_ours and wire._holder == node and wire._arrival <= self.mailbox.round):
                why = "a sent wire is the receiver's" if is_ours else "wires come from node.qubit() and from the inbox"
                why = "the link has lost it" if wire is None else why
                raise LocalityError(
                    f"{self.mailbox.where(node)} does not hold wire {wire!r}, which {what} needs; {why}"
                )

    def run(self, node: Hashable, operations: Sequence[Any]) -> None:
        """Check and apply the PennyLane operations that a node has made."""
        for op in operations:
            _require_local_step(op)
            self.require_held(node, wires := wires_of(op), op.name)
            self._apply_idle_noise(wires)
            if isinstance(op, qp.StatePrep) and self._state.is_untouched([wire._number for wire in wires]):
                self._apply_steps(node, [Gate(PREPARE, wires, {}, complex_entries(op.data[0]))], op.name)
            else:
                self._apply_steps(node, gates_of(op), op.name)

    def _apply_steps(self, node: Hashable, steps: Iterable[Any], name: str) -> None:
        """Apply the engine's steps for the operation called `name`."""
        for step in steps:
            if isinstance(step, Gate | Channel):
                self.require_held(node, step.wires, name)  # a template's work wires are not among its own
                if isinstance(step, Gate) and not is_unitary(step.kind, step.data):
                    raise ValueError(f"{name} is not unitary, so a node cannot apply it; use node.measure or a channel")
                self._apply_idle_noise(step.wires)
                self._state.apply(step.on({wire: wire._number for wire in step.wires}))
            elif type(step) is Conditioned:
                self._apply_steps(node, step.steps if self._evaluate(node, step.condition) else (), name)
            elif type(step) is MidMeasure:
                self._mid_measure(node, step)

    def _mid_measure(self, node: Hashable, op: MidMeasure) -> None:
        if op.postselect is not None:
            raise ValueError("a node cannot postselect; let it look at the bit, and try again")
        bit = self._bits[node, op.meas_uid] = self.measure(node, wire := op.wires[0])
        if bit and op.reset:
            self._state.apply(Gate(FLIP, (wire._number,), {}))

    def _evaluate(self, node: Hashable, value: MeasurementValue) -> Any:
        """The value of a condition, all of whose bits the node must have measured itself."""
        if not all((node, each.meas_uid) in self._bits for each in value.measurements):
            raise LocalityError(f"{self.mailbox.where(node)} conditions a gate on a bit that it did not measure")
        return value.processing_fn(*(self._bits[node, each.meas_uid] for each in value.measurements))

    def measure(self, node: Hashable, wire: Qubit) -> int:
        """Measure a wire that the node holds, and return the bit."""
        self.require_held(node, [wire], "node.measure")
        self._apply_idle_noise([wire])
        return self._state.measure(wire._number)

    def send(self, node: Hashable, other: Hashable, wires: Sequence[Qubit]) -> None:
        """Put wires on the link to `other`, which loses each or applies its noise."""
        self.require_held(node, wires, "node.send")
        if len(set(wires)) < len(wires):
            raise ValueError(f"node.send was given the same wire twice, in {list(wires)}")
        link = self.mailbox.reserve(node, other, 0, len(wires))
        self._apply_idle_noise(wires)
        for wire in wires:
            if is_lost := link.loss > 0 and self._random.random() < link.loss:
                self._state.lose(wire._number)
            else:
                self._apply_noise(wire, link_noise(self.mailbox.network, node, other, wire))
            wire._holder, wire._arrival = NOBODY if is_lost else other, self.mailbox.round + 1
            self.mailbox.put(node, other, None if is_lost else wire)

    def _apply_idle_noise(self, wires: Iterable[Qubit]) -> None:
        for wire in wires if self.mailbox.network.idle else ():
            rounds, wire._aged = self.mailbox.round - wire._aged, self.mailbox.round
            self._apply_noise(wire, idle_noise(self.mailbox.network, wire, rounds))

    def _apply_noise(self, wire: Qubit, noise: Iterable[Operator]) -> None:
        for op in noise:
            for step in gates_of(op):
                self._state.apply(step.on({wire: wire._number}))

    def density(self, wires: Sequence[Qubit]) -> HostArray:
        """The density matrix of some wires, with their idle noise up to the current round."""
        for wire in wires:
            if wire._holder is NOBODY:
                raise ValueError(f"wire {wire!r} was lost on a link")
        self._apply_idle_noise(wires)
        return self._state.density([wire._number for wire in wires])


def _require_local_step(op: Any) -> None:
    """Refuse what only a circuit can have: a terminal measurement, a message operation, or a batch of parameters."""
    if not isinstance(op, Operator):
        raise TypeError(
            f"a node cannot take {op!r}, which is a statistic of many runs; use node.measure, or return the wires "
            "and ask for outcome.density_matrix"
        )
    if has_messages([op]):
        raise TypeError(f"{op.name} is for circuits; a node uses node.send, node.tell, node.shared_pair and yield")
    if not {*map(type, op.data)} <= NUMBERS and not isinstance(op, qp.operation.Channel) and any(broadcast_flags(op)):
        raise ValueError(f"{op.name} has a batch of parameters, but a node's program is one run")
