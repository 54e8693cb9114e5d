"""Whether the adjoint method applies to a tape, and the decompositions that let it."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from pennylane_qclique.frameworks import order_guard
from pennylane_qclique.shift_rules import generator_steps, has_generator, require_real_angles
from pennylane_qclique.tapes import Tape
from pennylane_qclique.transforms import expand_checked
from qclique_gpu.compat.rebinding import with_values
from qclique_gpu.compat.recording import unrecorded
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.frontend import adjoint
from qclique_gpu.frontend.adjoint import Wanted
from qclique_gpu.frontend.batches import Task
from qclique_gpu.frontend.circuit import Circuit
from qclique_gpu.frontend.generators import generator_of
from qclique_gpu.frontend.measurements.batched import can_read
from qclique_gpu.frontend.parameters import is_differentiated
from qclique_gpu.frontend.simulate import MAX_ALWAYS_DENSE_WIRES
from qclique_gpu.network.nodes import BaseNetwork

_NOT_GATES = {
    qp.ops.MidMeasure: "mid-circuit measurements",
    qp.Projector: "postselection",
    qp.operation.Channel: "noise",
    qp.ops.Conditional: "conditions",
}
#: A shifted circuit's gate costs as much as sweeping this many amplitudes, and a sparse row as much as this many.
_AMPLITUDES_PER_GATE, _AMPLITUDES_PER_ROW = 15_000, 2


def static_obstacle(tape: QuantumScript, network: BaseNetwork | None) -> str | None:
    """What rules out the adjoint method, if anything, as far as can be seen without lowering the tape."""
    if tape.shots:
        return "shots"
    if network and network.is_noisy:
        return "noise"
    for kind in set(map(type, tape.operations)):
        if name := next((name for base, name in _NOT_GATES.items() if base in kind.__mro__), None):
            return name
    unread = (m for m in tape.measurements if not can_read(m))
    return next((f"the measurement {type(m).__name__.removesuffix('MP')}" for m in unread), None)


def traceable(tape: Tape, wanted: Wanted, network: BaseNetwork | None) -> Tape:
    """The tape with each untraceable operation that holds a wanted parameter decomposed; the same tape if none is."""
    if not (untraced := set(wanted) - tape.engine_circuit.trace.differentiable):
        return tape
    require_real_angles(tape)
    untraceable = tape.owners_of(untraced)
    with unrecorded():
        steps = {id(op): list(_traceable_steps(op)) for op in untraceable}
    if all(len(steps[id(op)]) == 1 and steps[id(op)][0] is op for op in untraceable):
        return tape
    return Tape.of(expand_checked(tape, network, lambda op: steps.get(id(op), [op])))


def _traceable_steps(op: Operator) -> Iterator[Operator]:
    """The operation as steps that the engine can trace, as far as that can be done.

    An untraceable exp(ixG) becomes the gate at x's detached value, and then rotations through an angle of x − x,
    which is 0 but carries the derivative.
    """
    for step in generator_steps(op):
        if not (has_generator(step) and is_differentiated(step.data[0])) or Circuit([step]).trace.differentiable:
            yield step
            continue
        generator, fixed = generator_of(step), qp.math.detach(step.data[0])
        yield with_values(step, [fixed])
        words = generator.pauli_rep or {}
        terms = [np.real(weight) * word.operation(wire_order=step.wires) for word, weight in words.items()]
        terms = terms or [generator]
        angle = (fixed - step.data[0]) / 2
        if not all(a.commutes_with(b) for a, b in combinations(words, 2)):
            # The symmetric Trotter product below has the right second derivative too, but not the third.
            angle = angle + order_guard([step.data[0]], 2, "use diff_method='backprop'")
        yield from (qp.evolve(term, angle) for term in (*terms, *reversed(terms)))


def obstacle(tape: Tape, wanted: Wanted, network: BaseNetwork | None) -> str | None:
    """What keeps the adjoint method from giving the derivatives in the wanted parameters, if anything."""
    if reason := static_obstacle(tape, network):
        return reason
    if tape.trained_observables:
        return f"the trained observable {tape.trained_observables[0].name}"
    circuit = tape.engine_circuit
    if not wanted:
        return None
    if untraced := set(wanted) - circuit.trace.differentiable:
        return str(tape.owners_of(untraced)[0].name)
    if circuit.is_abstract:  # the entries will be checked once they are known
        return None
    circuit = circuit if circuit.parametric else Circuit(circuit.element(0))
    is_unitary = circuit.parametric and circuit.parametric.is_unitary(circuit.inputs)
    return None if is_unitary else "operations that are not unitary"


def is_worthwhile(task: Task, wanted: Wanted, passes: int, hardware: Hardware) -> bool:
    """Whether the adjoint method fits the memory, and `passes` backward passes are quicker than shifted circuits."""
    circuit, width = task.circuit, len(task.used_wires)
    entries = sum(adjoint.entries(circuit, wanted))
    if not adjoint.fits_in_memory(width, hardware):
        return False
    unknown = width <= MAX_ALWAYS_DENSE_WIRES or (circuit.is_abstract and circuit.trace.opaque)
    parametric = None if unknown else circuit.parametric
    rows = 1 << (parametric.largest_factor if parametric else width)
    return passes << width <= entries * (_AMPLITUDES_PER_GATE + _AMPLITUDES_PER_ROW * rows)
