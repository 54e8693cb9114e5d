"""Backpropagation through the simulators of `default.qubit` and `default.mixed`, for derivatives of any order."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qp
from pennylane import measurements as kinds
from pennylane.devices import qubit, qubit_mixed
from pennylane.devices.preprocess import decompose
from pennylane.exceptions import DeviceError
from pennylane.operation import Channel, Operator, StatePrepBase
from pennylane.ops import Conditional, Exp, MidMeasure, Pow
from pennylane.tape import QuantumScript
from scipy.linalg import schur

from pennylane_qclique.frameworks import order_guard
from pennylane_qclique.observables import is_trained, terms_of, trace_of_product
from pennylane_qclique.shift_rules import keeps_derivative
from pennylane_qclique.tapes import with_observable_data
from qclique_gpu.compat import pauli_basis_matrices, stopping_condition
from qclique_gpu.compat.operators import flattened
from qclique_gpu.compat.recording import unrecorded
from qclique_gpu.errors import QCliqueError
from qclique_gpu.frontend.batches import Task
from qclique_gpu.frontend.keys import PLAIN_GATES, is_keyable
from qclique_gpu.frontend.lowering import require_matrix
from qclique_gpu.frontend.measurements.exact import observable_matrix
from qclique_gpu.frontend.parameters import is_differentiated, is_transformed, plain
from qclique_gpu.frontend.simulate import shaped
from qclique_gpu.limits import require_memory
from qclique_gpu.quantum.guarding import with_settled_conditions
from qclique_gpu.quantum.messages import as_written, is_message, operands_of
from qclique_gpu.quantum.send import SharedPair
from qclique_gpu.quantum.tell import Message

#: Up to this width, backpropagation is preferred to shifted circuits. A density matrix counts each wire twice.
MAX_PREFERRED_WIRES = 16
_STATES_PER_GATE = 3  # about how many the frameworks keep for the backward pass
#: PennyLane applies most gates as matrices and diagonalises most observables, which takes too long for wider ones.
_MAX_MATRIX_WIRES = 8
#: A postselection that is less likely than this is left with nothing but rounding errors.
_MIN_PROBABILITY = 1e-26
_NOISE = Channel, qp.QubitDensityMatrix


def is_narrow(task: Task) -> bool:
    """Whether the task is small enough for backpropagation to be preferred.

    A deferred measurement may take a wire, and a condition takes a controlled gate for each value of its bits.
    """
    operations = task.circuit.operations
    if any(len(op.wires) > _MAX_MATRIX_WIRES and op.data and op.has_matrix for op in operations):
        return False
    width = len(task.used_wires) + sum(type(op) is MidMeasure for op in operations)
    bits = max((len(op.meas_val.measurements) - 1 for op in operations if type(op) is Conditional), default=0)
    return width * (2 if _has_noise(operations) else 1) + bits <= MAX_PREFERRED_WIRES


def _has_noise(operations: Sequence[Operator]) -> bool:
    return any(issubclass(kind, _NOISE) for kind in set(map(type, operations)))


def simulate(task: Task, framework: str, debugger: Any) -> Any:
    """A task's results as the framework's arrays. A `DeviceError` or a `LimitError` says why that cannot be done."""
    with unrecorded():
        gates = [op for op in as_written(task.circuit.operations) if _is_gate(op)]
        measurements = [_checked_measurement(m, task) for m in task.measurements]
        tape = with_settled_conditions(QuantumScript(gates, measurements))
        decomposition = decompose(stopping_condition=_is_supported, decomposer=_decomposition, name="backprop")
        tapes, finish = qp.CompilePipeline(qp.defer_measurements, decomposition)([tape])
        tapes = [each.map_to_standard_wires() for each in tapes]
    return finish([_simulate(each, framework, debugger) for each in tapes])[0]


def _refusal(what: str) -> DeviceError:
    return DeviceError(f"backpropagation does not support {what}; use diff_method='best' or 'finite-diff'")


def _is_gate(op: Operator) -> bool:
    """Whether the operation acts on the state, which most messages do not. One that only a run can check is refused."""
    if type(op) is Message and op.letter.overflow is not None and op.letter.told.measurements:
        raise _refusal("a message whose width only a run can check")
    return type(op) is SharedPair or not is_message(op)


def _is_supported(op: Operator) -> bool:
    """Whether PennyLane's simulator is to apply the operation without decomposing it."""
    if isinstance(op, Pow) and is_differentiated(op.z):
        return False
    return isinstance(op, (*_NOISE, qp.Projector)) or bool(stopping_condition(op, allow_mcms=False))


def _decomposition(op: Operator) -> list[Operator]:
    """A decomposition that keeps the derivative. A trained power of a constant normal matrix is diagonalised."""
    if isinstance(op, Pow) and is_differentiated(op.z) and not any(map(is_differentiated, op.base.data)):
        require_matrix(op)
        triangle, vectors = schur(plain(op.base.matrix()), output="complex")
        if np.allclose(triangle, np.diag(triangle.diagonal())):
            # Rounding must not move an eigenvalue of −1 across the logarithm's cut.
            powers = qp.math.exp(op.z * qp.math.convert_like(np.log(triangle.diagonal().round(14) + 0j), op.z))
            into = qp.QubitUnitary(vectors.conj().T, op.wires)
            return [into, qp.DiagonalQubitUnitary(powers, op.wires), qp.QubitUnitary(vectors, op.wires)]
    if not keeps_derivative(op, parts := op.decomposition()):
        raise DeviceError(f"PennyLane's decomposition of {op.name} drops its gradient; try JAX, or 'finite-diff'")
    return list(parts)


def _checked_measurement(measurement: Any, task: Task) -> Any:
    """The measurement with explicit wires and a plain observable, or an error if PennyLane cannot differentiate it."""
    observable = measurement.obs
    if is_trained(observable):
        raise _refusal(f"the eigenbasis of the trained observable {observable.name}")
    if isinstance(measurement.mv, qp.ops.MeasurementValue) and not measurement.mv.measurements:
        raise _refusal("the statistics of a told integer")
    if observable is None:
        return measurement if measurement.wires else _with_wires(measurement, task.wires)
    if len(observable.wires) > _MAX_MATRIX_WIRES and not _is_pauli_expval(measurement):
        raise _refusal(f"{observable.name} on {len(observable.wires)} wires")
    return with_observable_data(measurement, list(map(plain, observable.data)))


def _with_wires(measurement: Any, wires: Sequence[Any]) -> Any:
    """A state or probability measurement that names no wires, on those of the device, in its order."""
    is_standard = type(measurement) in (kinds.StateMP, kinds.ProbabilityMP, kinds.DensityMatrixMP)
    return type(measurement)(wires=qp.wires.Wires(wires)) if is_standard else measurement


def _simulate(tape: QuantumScript, framework: str, debugger: Any) -> Any:
    """The tape's results. Gates are applied one at a time, since PennyLane may make operations as it applies one."""
    operations, is_mixed = list(tape.operations), _has_noise(tape.operations)
    if is_mixed and any(type(m) is kinds.StateMP for m in tape.measurements):
        raise _refusal("qp.state() after noise")
    simulator, width = qubit_mixed if is_mixed else qubit, max(1, tape.num_wires)
    size = 16 * _STATES_PER_GATE * (len(operations) + 1) * (tape.batch_size or 1) << width * (1 + is_mixed)
    advice = "other methods need rotations, diff_method='best', and no torch.func"
    require_memory(size, f"backpropagation on {width:,} wires", advice)
    start = operations.pop(0) if operations and isinstance(operations[0], StatePrepBase) else None
    with unrecorded():
        state = simulator.create_initial_state(list(range(width)), start, like=framework)
    is_batched = start is not None and start.batch_size is not None
    for op in operations:
        with unrecorded():
            op = _with_exponentials(op) if framework == "autograd" else op
            _require_differentiable(op)
            state = simulator.apply_operation(op, state, is_batched, debugger, tape_shots=tape.shots)
        is_batched = is_batched or op.batch_size is not None
        if isinstance(op, qp.Projector):
            state = _normalised(state, width, is_mixed)
    if detached := [norm for op in tape.operations for norm in _detached_norms(op)]:
        state = state + order_guard(detached, 0, "BlockEncode detaches a torch matrix, so use autograd or JAX")
    with unrecorded():
        return shaped([_measured(m, state, simulator, width, is_batched) for m in tape.measurements])


def _detached_norms(op: Operator) -> list[Any]:
    """The trained norms of the operation's `BlockEncode`s under torch, whose matrices PennyLane detaches."""
    if isinstance(op, qp.BlockEncode):
        norm = op.hyperparameters["norm"]
        return [norm] if is_differentiated(norm) and qp.math.get_interface(norm) == "torch" else []
    return [norm for operand in operands_of(op) for norm in _detached_norms(operand)]


def _measured(measurement: Any, state: Any, simulator: Any, width: int, is_batched: bool) -> Any:
    """A measurement's result. Most moments, and a mixed state's probabilities, come from a density matrix.

    PennyLane takes the square root of a mixed state's probabilities, whose derivative at 0 is NaN. It also diagonalises
    sums, which goes wrong if eigenvalues repeat.
    """
    kind, is_mixed, wires = type(measurement), simulator is qubit_mixed, list(measurement.wires)
    is_moment = kind in (kinds.ExpectationMP, kinds.VarianceMP)
    is_mixed_probs = is_mixed and kind is kinds.ProbabilityMP
    if not (is_mixed_probs or (is_moment and (is_mixed or not _is_pauli_expval(measurement)))):
        return simulator.measure(measurement, state, is_batched)
    for gate in () if is_moment else measurement.diagonalizing_gates():
        state = simulator.apply_operation(gate, state, is_batched)
    flat = qp.math.reshape(state, (-1,) * is_batched + (2**width,) * (1 + is_mixed))
    density = (qp.math.reduce_dm if is_mixed else qp.math.reduce_statevector)(flat, wires)
    if not is_moment:
        entries = qp.math.reshape(density, (-1,) * is_batched + (4 ** len(wires),))
        return qp.math.real(entries[..., :: 2 ** len(wires) + 1])
    observable = measurement.obs
    matrix = np.diag(measurement.eigvals()) if observable is None else observable_matrix(observable)
    matrix = matrix.toarray() if hasattr(matrix, "toarray") else matrix
    mean = trace_of_product(density, qp.math.convert_like(matrix + 0j, density))
    if kind is kinds.ExpectationMP:
        return mean
    return trace_of_product(density, qp.math.convert_like(matrix @ matrix + 0j, density)) - mean**2


def _is_pauli_expval(measurement: Any) -> bool:
    observable = measurement.obs
    return type(measurement) is kinds.ExpectationMP and observable is not None and observable.pauli_rep is not None


def _with_exponentials(op: Any) -> Any:
    """`op` with traced exponentials as matrices. Under autograd, PennyLane's are wrong if eigenvalues repeat."""
    if isinstance(op, Exp) and any(map(is_differentiated, (op.coeff, *op.base.data))):
        require_matrix(op)
        coefficient = qp.math.reshape(op.coeff, (*qp.math.shape(op.coeff), 1, 1))
        base = sum(weight * term.matrix(wire_order=op.wires) for weight, term in terms_of(op.base))
        return qp.QubitUnitary(_exponential(coefficient * base), op.wires)
    if isinstance(op, qp.SpecialUnitary) and is_differentiated(op.data[0]):
        words = pauli_basis_matrices(len(op.wires))
        return qp.QubitUnitary(_exponential(1j * qp.math.tensordot(op.data[0], words, axes=[[-1], [0]])), op.wires)
    if not isinstance(op, Operator) or not operands_of(op) or type(op) in PLAIN_GATES:
        return op
    operands, rebuild = flattened(op)
    new = list(map(_with_exponentials, operands))
    return op if all(map(operator.is_, new, operands)) else rebuild(new)


def _exponential(matrices: Any) -> Any:
    """The matrix exponential by scaling and squaring, in steps that autograd can differentiate."""
    squarings = int(np.log2(1 + abs(plain(matrices)).sum(axis=-1).max())) + 2
    total = identity = np.eye(qp.math.shape(matrices)[-1], dtype=complex)
    for power in range(16, 0, -1):
        total = identity + matrices @ total / (power << squarings)
    for _ in range(squarings):
        total = total @ total
    return total


def require_agreement(results: Any, expected: Any) -> None:
    """Refuse results that differ from the engine's by more than single precision, which is all a parameter may have."""
    pairs = zip(results, expected, strict=True) if type(expected) is tuple else [(results, expected)]
    for actual, right in ((plain(result), right) for result, right in pairs):
        if np.shape(actual) != np.shape(right) or not np.allclose(actual, right, rtol=1e-4, atol=1e-4, equal_nan=True):
            raise _refusal("this circuit, for which PennyLane's simulator gives wrong values")


def _require_differentiable(op: Operator) -> None:
    """Refuse a matrix that drops the gradient: a sparse one, or a user's own that is written in NumPy or `math`."""
    if any(hasattr(value, "tocsc") for value in op.data):
        raise _refusal(f"the sparse matrix of {op.name}")
    while isinstance(op, qp.ops.op_math.SymbolicOp) and not isinstance(op, qp.ops.op_math.ScalarSymbolicOp):
        op = op.base
    if not is_keyable(op.__class__) and any(map(is_differentiated, op.data)):
        matrices = op.kraus_matrices() if isinstance(op, Channel) else [op.matrix()]
        if not any(map(is_differentiated, matrices)):
            raise _refusal(f"{op.name}, whose matrix is not written in qp.math")


def _normalised(state: Any, width: int, is_mixed: bool) -> Any:
    """The state, renormalised after a postselection."""
    axes = width * (1 + is_mixed)
    elements = qp.math.reshape(state, (-1, 2**axes))
    weights = elements[:, :: 2**width + 1] if is_mixed else elements * qp.math.conj(elements)
    probabilities = qp.math.real(qp.math.sum(weights, axis=1))
    if qp.math.is_abstract(probabilities):
        import jax

        jax.debug.callback(_require_possible, probabilities)
    elif not is_transformed(probabilities):
        _require_possible(plain(probabilities))
    norms = probabilities if is_mixed else qp.math.sqrt(probabilities)
    return qp.math.reshape(elements / norms[:, None], qp.math.shape(state))


def _require_possible(probabilities: Any) -> None:
    if (np.asarray(probabilities) < _MIN_PROBABILITY).any():
        raise QCliqueError("postselection asks for an outcome of probability 0")
