"""PennyLane's operations as the engine's gates, never through a matrix of a large gate's full size."""

from collections.abc import Iterable, Iterator, Mapping
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from pennylane.ops.op_math import Adjoint, Conditional, Controlled, Prod

from qclique_gpu.engine.gates import Gate, Kind, Wire, matrix_gate
from qclique_gpu.limits import require_memory
from qclique_gpu.quantum.messages import hides_message
from qclique_gpu.quantum.send import Send

Controls = Mapping[Wire, int]

#: A wider operation is decomposed if it can be.
_WIDEST_MATRIX = 4
#: Gates for which a dense engine may have a quicker kernel than the general one.
_STANDARD = (
    {qp.Z, qp.S, qp.T, qp.RZ, qp.PhaseShift, qp.MultiRZ}
    | {qp.CY, qp.CZ, qp.CRX, qp.CRY, qp.CRZ, qp.CRot, qp.ControlledPhaseShift}
    | {qp.IsingXX, qp.IsingXY, qp.IsingYY, qp.IsingZZ, qp.SingleExcitation, qp.DoubleExcitation}
)


class Conditioned(NamedTuple):
    """Gates that apply where a function of measured bits is true."""

    condition: Any
    gates: list[Gate]

    def inverse(self) -> "Conditioned":
        return Conditioned(self.condition, [gate.inverse() for gate in reversed(self.gates)])


def compile_steps(operations: Iterable[Any]) -> list[Any]:
    """A program of `Gate` and `Conditioned` steps, with PennyLane's `MidMeasure` and `Snapshot` left in."""
    steps: list[Any] = []
    # Loops repeat the same objects. Holding each keeps its id from being reused.
    seen: dict[int, tuple[Any, list[Any]]] = {}
    touched: set[Wire] = set()
    checked = 0
    for op in operations:
        if type(op) is Send:
            continue
        if qp.StatePrep in type(op).__mro__:  # isinstance is slow on PennyLane's abstract classes
            touched.update(wire for step in steps[checked:] for wire in wires_used(step))
            checked = len(steps)
            if touched.isdisjoint(op.wires.labels):
                steps.append(Gate(Kind.PREPARE, op.wires.labels, {}, _numbers(op.data[0])))
                continue
        if id(op) not in seen:
            seen[id(op)] = op, gates_of(op)
        steps += seen[id(op)][1]
    return steps


def wires_used(step: Any) -> list[Wire]:
    if isinstance(step, Conditioned):
        return [wire for gate in step.gates for wire in wires_used(gate)]
    return [*step.targets, *step.controls] if isinstance(step, Gate) else list(step.wires.labels)


def gates_of(op: Any) -> list[Any]:
    if type(op) is qp.MultiControlledX:  # most of a large protocol, so it skips the dispatch
        return [Gate(Kind.FLIP, op.base.wires.labels, _own_controls(op))]
    gates = list(lower(op, {}))
    if type(op) in _STANDARD and len(gates) == 1:
        return [gates[0]._replace(named=(op.name, [float(np.real(value)) for value in op.data], op.wires.labels))]
    return gates


def _numbers(data: Any) -> Any:
    return data.astype(np.complex128) if hasattr(data, "tocsc") else np.asarray(data, np.complex128)


@singledispatch
def lower(op: Any, controls: Controls) -> Iterator[Any]:
    """The steps of an operation that applies only where the controls hold."""
    # PennyLane's matrix of an operation leaves out any condition inside it.
    if op.has_matrix and not (op.has_decomposition and (len(op.wires) > _WIDEST_MATRIX or hides_message(op))):
        require_matrix(op)
        yield matrix_gate(_numbers(op.matrix()), op.wires.labels, controls)
    else:
        require_supported(op)
        yield from _decomposed(op, controls)


def require_matrix(op: Any) -> None:
    require_memory(48 * 4 ** len(op.wires), f"the matrix of {op.name} on {len(op.wires)} wires")


def require_supported(op: Any) -> None:
    if lower.dispatch(type(op)) is lower.dispatch(object) and not (op.has_matrix or op.has_decomposition):
        raise qp.exceptions.DeviceError(
            f"{op.name} is not supported on qclique.gpu: it has no matrix and no decomposition"
        )


@lower.register(Prod)
def _decomposed(op: Any, controls: Controls) -> Iterator[Any]:
    for part in op.decomposition():
        yield from lower(part, controls)


@lower.register(Send)
@lower.register(qp.Barrier)
@lower.register(qp.WireCut)
@lower.register(qp.Identity)
def _nothing(op: Any, controls: Controls) -> Iterator[Any]:
    yield from ()


@lower.register(qp.Snapshot)
@lower.register(qp.ops.MidMeasure)
def _measurement(op: Any, controls: Controls) -> Iterator[Any]:
    if controls and not isinstance(op, qp.Snapshot):
        raise qp.exceptions.DeviceError("a measurement cannot be controlled")
    yield op


def _reversible(op: Any, controls: Controls) -> list[Gate | Conditioned]:
    steps = [step for step in lower(op, controls) if not isinstance(step, qp.Snapshot)]
    if not all(isinstance(step, Gate | Conditioned) for step in steps):
        raise qp.exceptions.DeviceError(f"{op.name} measures, so it can be neither inverted nor conditioned")
    return steps


@lower.register(Conditional)
def _conditional(op: Any, controls: Controls) -> Iterator[Any]:
    gates: list[Gate] = []
    for step in _reversible(op.base, controls):
        if isinstance(step, Gate):
            gates.append(step)
        else:
            yield from (Conditioned(op.meas_val, gates), Conditioned(op.meas_val & step.condition, step.gates))
            gates = []
    yield Conditioned(op.meas_val, gates)


@lower.register(Controlled)
def _controlled(op: Any, controls: Controls) -> Iterator[Any]:
    return lower(op.base, {**controls, **_own_controls(op)})


def _own_controls(op: Any) -> dict[Wire, int]:
    settings = op.hyperparameters
    return dict(zip(settings["control_wires"].labels, map(int, settings["control_values"]), strict=True))


@lower.register(Adjoint)
def _adjoint(op: Any, controls: Controls) -> Iterator[Any]:
    for step in reversed(_reversible(op.base, controls)):
        yield step.inverse()


@lower.register(qp.X)
def _flip(op: Any, controls: Controls) -> Iterator[Any]:
    yield Gate(Kind.FLIP, op.wires.labels, controls)


@lower.register(qp.SWAP)
def _swap(op: Any, controls: Controls) -> Iterator[Any]:
    a, b = op.wires.labels
    if controls:
        outer = Gate(Kind.FLIP, (a,), {b: 1})
        yield from (outer, Gate(Kind.FLIP, (b,), {**controls, a: 1}), outer)
    else:
        yield Gate(Kind.SWAP, (a, b), {})


@lower.register(qp.BasisState)
def _basis_state(op: Any, controls: Controls) -> Iterator[Any]:
    for wire, bit in zip(op.wires.labels, op.data[0], strict=True):
        if bit:
            yield Gate(Kind.FLIP, (wire,), controls)


@lower.register(qp.GlobalPhase)
def _global_phase(op: Any, controls: Controls) -> Iterator[Any]:
    yield Gate(Kind.DIAGONAL, (), controls, np.exp(-1j * _numbers(op.data[0])).reshape(1))


@lower.register(qp.DiagonalQubitUnitary)
def _diagonal(op: Any, controls: Controls) -> Iterator[Any]:
    yield Gate(Kind.DIAGONAL, op.wires.labels, controls, _numbers(op.data[0]))


@lower.register(qp.FlipSign)
def _flip_sign(op: Any, controls: Controls) -> Iterator[Any]:
    pattern = zip(op.wires.labels, map(int, op.hyperparameters["arr_bin"]), strict=True)
    yield Gate(Kind.DIAGONAL, (), {**controls, **dict(pattern)}, np.array([-1 + 0j]))


@lower.register(qp.GroverOperator)
def _grover(op: Any, controls: Controls) -> Iterator[Any]:
    yield Gate(Kind.REFLECT, op.wires.labels, controls)


@lower.register(qp.QubitUnitary)
def _qubit_unitary(op: Any, controls: Controls) -> Iterator[Any]:
    yield matrix_gate(_numbers(op.data[0]), op.wires.labels, controls)
