"""Tapes that cross PennyLane's own boundary with a framework: those that a gradient transform differentiates.

That boundary takes the results of a gradient's circuits for constants beyond `max_diff`, reads arrays again in the
backward pass, and gives a few operations the wrong parameters. So each tape is made safe for it first.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import pennylane as qp
from pennylane.devices.preprocess import null_postprocessing
from pennylane.operation import Operator
from pennylane.ops.op_math import ChangeOpBasis, Evolution
from pennylane.tape import QuantumScript
from pennylane.transforms.core import Transform

from pennylane_qclique.frameworks import guarded
from pennylane_qclique.gradients import needs_backprop_error
from pennylane_qclique.observables import with_hermitian_observables
from pennylane_qclique.seeds import Seed
from pennylane_qclique.shift_rules import generator_steps
from pennylane_qclique.simulation import SimulatingDevice
from pennylane_qclique.tapes import Tape, mark_trainable, require_known_wires, with_operations
from pennylane_qclique.transforms import expose_parameters, with_barriers
from qclique_gpu.compat.recording import unrecorded
from qclique_gpu.compat.workflow import TransformCopy, trainable_of
from qclique_gpu.frontend.parameters import is_abstract, is_differentiated
from qclique_gpu.quantum.messages import operands_of

Batch = tuple[Sequence[QuantumScript], Callable[[Any], Any]]


def _unexpanded(tape: QuantumScript, *arguments: Any, **options: Any) -> Batch:
    return [tape], null_postprocessing


class CheckedGradient(TransformCopy):
    """A gradient transform, whose expansion prepares the tapes too. It compares equal to the one that was asked for."""

    def __init__(self, gradient: Transform, device: SimulatingDevice, *, order: int, asked: Transform) -> None:
        super().__init__(gradient)
        self._gradient, self._device, self._wire_order, self._asked = gradient, device, order, asked

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        with unrecorded():
            return self._gradient(*arguments, **options)

    def __eq__(self, other: object) -> bool:
        return other is self or other is self._asked

    def __hash__(self) -> int:
        return hash(self._asked)

    @property
    def expand_transform(self) -> Callable[..., Batch]:
        def expand(tape: QuantumScript, *arguments: Any, **options: Any) -> Batch:
            tapes, finish = _prepared(tape, self._device, lambda ready: self._expanded(ready, *arguments, **options))
            traced = [value for each in tapes for value in Tape.of(each).traced]
            return tapes, guarded(finish, traced, self._wire_order, f"give the QNode max_diff={self._wire_order + 1}")

        return expand

    def _expanded(self, tape: Tape, *arguments: Any, **options: Any) -> Batch:
        """The gradient's own expansion, after copying arrays and decomposing what PennyLane would rebind wrongly."""
        if tape.traced:
            copied = tape.with_copied_arrays().rebound()
            tape = Tape(copied.operations, copied.measurements, tape.shots, trainable_of(tape))
        if any(map(_is_rebound_wrongly, tape.operations)):
            tape = Tape.of(with_operations(with_barriers(tape, self._device.network), _safe_steps))
        ready = with_barriers(tape, self._device.network)
        with unrecorded():
            return (self._gradient.expand_transform or _unexpanded)(ready, *arguments, **options)


def _prepared(circuit: QuantumScript, device: SimulatingDevice, expand: Callable[[Tape], Batch] = _unexpanded) -> Batch:
    """The tape made safe for PennyLane's boundary and expanded. A traced key goes along as a `Seed`."""
    tape = expose_parameters(circuit, device.network)
    require_known_wires(tape.engine_circuit.wires)
    if tape.needs_backprop:
        raise needs_backprop_error(tape)
    hermitian, combine = with_hermitian_observables(tape)
    tapes, finish = expand(Tape.of(hermitian))
    if is_abstract(device.key):
        with unrecorded():
            tapes = [mark_trainable(Tape([*t.operations, Seed(device.key)], t.measurements, t.shots)) for t in tapes]
    return list(map(Tape.of, tapes)), lambda results: combine(finish(results))


def _is_rebound_wrongly(op: Operator) -> bool:
    """Whether PennyLane's gradients give the operation the wrong parameters when they shift one."""
    if not any(map(is_differentiated, op.data)):
        return False
    return isinstance(op, ChangeOpBasis | Evolution) or any(map(_is_rebound_wrongly, operands_of(op)))


def _safe_steps(op: Operator) -> Iterable[Operator]:
    return generator_steps(op) if _is_rebound_wrongly(op) else [op]


#: For `jax.jit` with no gradient.
prepare = qp.transform(lambda tape, device: _prepared(tape, device))
