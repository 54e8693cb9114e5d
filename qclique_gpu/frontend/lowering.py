"""Takes one of PennyLane's operations, with plain parameters, and gives the engine's steps for it.

`lower` dispatches on the operation's class. A wide gate is decomposed, if it can be, so that its full matrix is never
built. Mid-circuit measurements, snapshots and conditions are left for `programs` to resolve.
"""

import cmath
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import nullcontext
from functools import singledispatch
from itertools import chain, groupby, product
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.exceptions import DecompositionUndefinedError, DeviceError
from pennylane.ops.op_math import Adjoint, Conditional, Controlled, Pow, Prod
from pennylane.pauli import PauliSentence, PauliWord

from qclique_gpu.compat.modifiers import modifier_of, split_modifiers
from qclique_gpu.compat.operators import controls_of
from qclique_gpu.compat.recording import unrecorded
from qclique_gpu.engine.ir.rotations import PauliRotation
from qclique_gpu.engine.ir.steps import Channel, Conditioned, channels
from qclique_gpu.frontend.channels import channel_of, preparation_of
from qclique_gpu.frontend.keys import MAX_KEY_ENTRIES, PLAIN_GATES
from qclique_gpu.frontend.parameters import constant, require_finite
from qclique_gpu.limits import require_memory
from qclique_gpu.quantum.messages import hides_message
from qclique_gpu.quantum.oracles import Oracle
from qclique_gpu.quantum.search import Demultiplex, DistributedSearch
from qclique_gpu.quantum.send import Dropped, NextRound, Send, SharedPair
from qclique_gpu.quantum.tell import Message
from qclique_kernels.gates import DIAGONAL, FLIP, LOOKUP, MATRIX, REFLECT, SWAP, Gate, Lookup, Wire, matrix_gate

Controls = Mapping[Wire, int]

#: A wider operation is decomposed if it can be.
_MAX_MATRIX_WIRES = 4
#: A higher power is left to PennyLane, which may know a shorter form.
MAX_REPEATS = 64
#: Gates for which a dense engine may have a quicker kernel than the general one.
_STANDARD = (
    {qp.Z, qp.S, qp.T, qp.RZ, qp.PhaseShift, qp.MultiRZ}
    | {qp.CZ, qp.CRX, qp.CRY, qp.CRZ, qp.CRot, qp.ControlledPhaseShift}
    | {qp.IsingXX, qp.IsingXY, qp.IsingYY, qp.IsingZZ, qp.SingleExcitation, qp.DoubleExcitation}
)
_FIXED = {kind: matrix_gate(kind.compute_matrix() + 0j, (), {}) for kind in (qp.H, qp.Z, qp.S, qp.T, qp.SX)}
#: PennyLane takes longer to build these matrices than a small state takes to apply them.
_ROTATIONS: dict[type, Callable[[Any], Any]] = {
    qp.RX: lambda x: [[math.cos(x / 2), -1j * math.sin(x / 2)], [-1j * math.sin(x / 2), math.cos(x / 2)]],
    qp.RY: lambda x: [[math.cos(x / 2), -math.sin(x / 2)], [math.sin(x / 2), math.cos(x / 2)]],
    qp.RZ: lambda x: [cmath.exp(-0.5j * x), cmath.exp(0.5j * x)],
    qp.PhaseShift: lambda x: [1, cmath.exp(1j * x)],
}


def gates_of(op: Any) -> list[Any]:
    """An operation's steps, with PennyLane's measurements, conditions and snapshots left unresolved.

    A standard gate that lowers to one step also carries its name and parameters, for engines with a kernel for it.
    """
    with nullcontext() if type(op) in PLAIN_GATES else unrecorded():
        gates = list(lower.dispatch(type(op))(op, {}))
    if type(op) in _STANDARD and len(gates) == 1:
        kind, targets, controls, data, _ = gates[0]
        named = op.name, [float(value.real) for value in op.data], (*controls, *targets) or op.wires.labels
        return [Gate(kind, targets, controls, data, named)]
    return gates


def diagonalizing_gates(observed: Any) -> list[Gate]:
    """The gates that rotate into the eigenbasis of an observable, or of a measurement's observable."""
    with unrecorded():
        return [gate for op in observed.diagonalizing_gates() for gate in gates_of(op)]


def complex_entries(data: Any) -> Any:
    """An array as complex128, checked to be finite if it is dense.

    A program may be cached, so it gets its own copy of any array that is small enough for that.
    """
    if hasattr(data, "tocsc"):
        return data.astype(np.complex128)
    entries = np.array(data := constant(data), np.complex128, copy=np.size(data) <= MAX_KEY_ENTRIES or None)
    require_finite(entries)
    return entries


@singledispatch
def lower(op: Any, controls: Controls) -> Iterator[Any]:
    """The steps of an operation, applied only where each control wire holds its bit."""
    return _by_matrix_or_decomposition(op, controls)


def _by_matrix_or_decomposition(op: Any, controls: Controls) -> Iterator[Any]:
    require_supported(op)
    # PennyLane's matrix of an operation leaves out any condition inside it.
    if not op.has_matrix or ((len(op.wires) > _MAX_MATRIX_WIRES or hides_message(op)) and _decomposes(op)):
        yield from _decomposed(op, controls)
    else:
        require_matrix(op)
        yield matrix_gate(complex_entries(op.matrix()), op.wires.labels, controls)


def _decomposes(op: Any) -> bool:
    """Whether it has a decomposition. A power or an exponential may claim one and then fail, so it is tried."""
    if not isinstance(op, Pow | qp.ops.Exp):
        return bool(op.has_decomposition)
    try:
        return bool(op.has_decomposition) and op.decomposition() is not None
    except (DecompositionUndefinedError, TypeError):
        return False


def require_matrix(op: Any) -> None:
    """Raise `LimitError` unless memory can hold the operation's dense matrix."""
    require_memory(48 * 4 ** len(op.wires), f"the matrix of {op.name} on {len(op.wires)} wires")


def require_supported(op: Any) -> None:
    """Raise `DeviceError` if the operation has no lowering rule, no matrix and no decomposition."""
    if lower.dispatch(type(op)) is lower.dispatch(object) and not (op.has_matrix or op.has_decomposition):
        raise DeviceError(f"{op.name} is not supported on qclique.gpu: it has no matrix and no decomposition")


@lower.register(Prod)
def _decomposed(op: Any, controls: Controls) -> Iterator[Any]:
    try:
        parts = op.decomposition()
    except DecompositionUndefinedError:
        raise DeviceError(f"{op.name} is not supported on qclique.gpu: PennyLane cannot decompose it") from None
    for part in parts:
        yield from lower(part, controls)


@lower.register(Send)
@lower.register(NextRound)
@lower.register(Dropped)
@lower.register(qp.Barrier)
@lower.register(qp.WireCut)
@lower.register(qp.Identity)
def _nothing(op: Any, controls: Controls) -> Iterator[Any]:
    yield from ()


@lower.register(Message)
def _message(op: Any, controls: Controls) -> Iterator[Any]:
    """A message has no gates. One whose declared width must be checked against its value stays as a step."""
    if op.letter.overflow is not None and op.letter.told.measurements:
        yield op


@lower.register(SharedPair)
def _shared_pair(op: Any, controls: Controls) -> Iterator[Any]:
    return pair_gates(op.wires.labels, controls)


def pair_gates(wires: tuple[Wire, ...], controls: Controls) -> Iterator[Gate]:
    """The gates that take two wires from |00⟩ to a Bell pair."""
    first, second = wires
    yield Gate(MATRIX, (first,), controls, _FIXED[qp.H].data)
    yield Gate(FLIP, (second,), {**controls, first: 1})


@lower.register(Demultiplex)
def _demultiplex(op: Any, controls: Controls) -> Iterator[Any]:
    address, queries = op.split()
    for query, bits in zip(queries, product((0, 1), repeat=len(address)), strict=False):
        yield Gate(FLIP, (query,), {**controls, **dict(zip(address, bits, strict=True))})


@lower.register(Oracle)
def _oracle(op: Any, controls: Controls) -> Iterator[Any]:
    yield Gate(LOOKUP, op.wires.labels, controls, Lookup(op.value_at, op.hyperparameters["inputs"]))


@lower.register(DistributedSearch)
def _search(op: Any, controls: Controls) -> Iterator[Any]:
    steps = op.steps(sends=False)
    lowered = {key: list(lower(step, controls)) for key, step in {id(step): step for step in steps}.items()}
    return chain.from_iterable(lowered[id(step)] for step in steps)


@lower.register(qp.operation.Channel)
@lower.register(qp.QubitDensityMatrix)
def _channel(op: Any, controls: Controls) -> Iterator[Any]:
    if controls:
        raise DeviceError(f"{op.name} is a channel, and cannot be controlled")
    if isinstance(op, qp.QubitDensityMatrix):
        return preparation_of(complex_entries(op.data[0]), op.wires.labels)
    return iter([channel_of(op)])


@lower.register(qp.Snapshot)
@lower.register(qp.ops.MidMeasure)
def _measurement(op: Any, controls: Controls) -> Iterator[Any]:
    if controls and not isinstance(op, qp.Snapshot):
        raise DeviceError("a measurement cannot be controlled")
    yield op


@lower.register(Adjoint)
@lower.register(Conditional)
@lower.register(Controlled)
@lower.register(Pow)
def _modified(op: Any, controls: Controls) -> Iterator[Any]:
    """The steps of a controlled, inverted, repeated or conditioned operation, from those of its base."""
    base, modifiers = split_modifiers(op, _can_unwrap)
    if base is op:
        return _power(op, controls)
    steps = list(lower(base, {**controls, **modifiers.controls})) if modifiers.power else []
    if modifiers.power < 0 or modifiers.condition is not None:
        steps = [step for step in steps if type(step) not in (qp.Snapshot, Message)]
        if not {*map(type, steps)} <= {Gate, Conditioned, Channel}:
            raise DeviceError(f"{base.name} measures, so it can be neither inverted nor conditioned")
    if modifiers.power < 0 and channels(steps):
        raise DeviceError(f"{base.name} has a channel in it, and cannot be inverted")
    steps = modifiers.to_power(steps)
    return iter(steps) if modifiers.condition is None else _conditioned(modifiers.condition, steps)


def _can_unwrap(op: Any) -> bool:
    """Whether to lower a modifier through its base.

    PennyLane cannot decompose every power, so a power is repeated unless it is one small matrix, or is high.
    """
    if modifier_of(op.__class__) is not Pow:
        return True
    return hides_message(op) or (not _is_small_matrix(op) and abs(op.z) <= MAX_REPEATS)


def _is_small_matrix(op: Any) -> bool:
    return bool(op.has_matrix) and len(op.wires) <= _MAX_MATRIX_WIRES


def _power(op: Any, controls: Controls) -> Iterator[Any]:
    """The steps of a power that is not lowered by repeating its base."""
    if isinstance(op.base, Controlled) and not _is_small_matrix(op):
        return lower(Pow(op.base.base, op.z), {**controls, **controls_of(op.base)})
    return _by_matrix_or_decomposition(op, controls)


def _conditioned(condition: Any, steps: Iterable[Any]) -> Iterator[Conditioned]:
    """The steps under a condition: consecutive gates together, and each channel alone."""
    for kind, group in groupby(steps, type):
        if kind is Gate:
            yield Conditioned(condition, list(group))
        elif kind is Channel:
            yield from (Conditioned(condition, [channel]) for channel in group)
        else:
            yield from (Conditioned(condition & inner.condition, inner.steps) for inner in group)


@lower.register(qp.X)
def _flip(op: Any, controls: Controls) -> Iterator[Any]:
    yield Gate(FLIP, op.wires.labels, controls)


@lower.register(qp.Y)
def _flip_with_phases(op: Any, controls: Controls) -> Iterator[Any]:
    yield Gate(DIAGONAL, op.wires.labels, controls, np.array([1j, -1j]))
    yield Gate(FLIP, op.wires.labels, controls)


def _fixed(op: Any, controls: Controls) -> Iterator[Any]:
    gate = _FIXED[type(op)] if type(op) in _FIXED else matrix_gate(complex_entries(op.matrix()), (), {})
    yield Gate(gate.kind, op.wires.labels, controls, gate.data)


def _rotation(op: Any, controls: Controls) -> Iterator[Any]:
    angle = op.data[0]
    if type(op) not in _ROTATIONS or not isinstance(angle, float) or not 0 < abs(angle) < math.inf:
        yield matrix_gate(complex_entries(op.matrix()), op.wires.labels, controls)
    else:
        data = np.array(_ROTATIONS[type(op)](angle), complex)
        yield Gate(MATRIX if data.ndim == 2 else DIAGONAL, op.wires.labels, controls, data)


for _kind in (*_FIXED, *_ROTATIONS):
    lower.register(_kind, _fixed if _kind in _FIXED else _rotation)


@lower.register(qp.SWAP)
def _swap(op: Any, controls: Controls) -> Iterator[Any]:
    a, b = op.wires.labels
    if controls:
        outer = Gate(FLIP, (a,), {b: 1})
        yield from (outer, Gate(FLIP, (b,), {**controls, a: 1}), outer)
    else:
        yield Gate(SWAP, (a, b), {})


@lower.register(qp.BasisState)
def _basis_state(op: Any, controls: Controls) -> Iterator[Any]:
    for wire, bit in zip(op.wires.labels, op.data[0], strict=True):
        if bit:
            yield Gate(FLIP, (wire,), controls)


@lower.register(qp.GlobalPhase)
def _global_phase(op: Any, controls: Controls) -> Iterator[Any]:
    yield Gate(DIAGONAL, (), controls, np.exp(-1j * complex_entries(op.data[0])).reshape(1))


@lower.register(qp.DiagonalQubitUnitary)
def _diagonal(op: Any, controls: Controls) -> Iterator[Any]:
    yield Gate(DIAGONAL, op.wires.labels, controls, complex_entries(op.data[0]))


@lower.register(qp.PauliRot)
@lower.register(qp.MultiRZ)
def _word_rotation(op: Any, controls: Controls) -> Iterator[Any]:
    """A rotation about a Pauli word. PennyLane's decomposition would mix each wire twice, to change its basis."""
    angle = complex(constant(op.data[0]))
    if len(op.wires) <= _MAX_MATRIX_WIRES or angle.imag or not cmath.isfinite(angle):
        yield from _by_matrix_or_decomposition(op, controls)
        return
    letters = op.hyperparameters.get("pauli_word", "Z" * len(op.wires))
    (rotation,) = pauli_rotations(PauliSentence({PauliWord(dict(zip(op.wires.labels, letters, strict=True))): -0.5}))
    yield from rotation._replace(controls={**controls, **rotation.controls}).gates(rotation.angle.real * angle.real)


@lower.register(qp.FlipSign)
def _flip_sign(op: Any, controls: Controls) -> Iterator[Any]:
    pattern = zip(op.wires.labels, map(int, *op.hyperparameters.values()), strict=True)
    yield Gate(DIAGONAL, (), {**controls, **dict(pattern)}, np.array([-1 + 0j]))


@lower.register(qp.GroverOperator)
def _grover(op: Any, controls: Controls) -> Iterator[Any]:
    yield Gate(REFLECT, op.wires.labels, controls)


@lower.register(qp.QubitUnitary)
def _qubit_unitary(op: Any, controls: Controls) -> Iterator[Any]:
    yield matrix_gate(complex_entries(op.data[0]), op.wires.labels, controls)


def pauli_rotations(sentence: PauliSentence) -> list[PauliRotation]:
    """The rotation exp(i × weight × word) for each term of a sum of Pauli words."""
    rotations = []
    for word, weight in sentence.items():
        x_wires, z_wires = (tuple(wire for wire, letter in word.items() if letter != other) for other in "ZX")
        # Y = iXZ. The rotation is defined where its first X wire is 0, so a Z on that wire has no effect.
        y_count, controls = len(x_wires) + len(z_wires) - len(word), dict.fromkeys(x_wires[:1], 0)
        rate = complex(constant(weight)) * (-1) ** (y_count // 2)
        require_finite(rate)
        z_wires = tuple(wire for wire in z_wires if wire not in controls)
        rotations.append(PauliRotation(controls, x_wires, z_wires, y_count % 2 == 1, rate))
    return rotations
