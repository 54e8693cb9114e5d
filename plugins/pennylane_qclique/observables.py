"""Rewriting measurements that the engine or a gradient cannot take, as others and a differentiable last step."""

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement, islice, product
from math import prod
from typing import Any

import numpy as np
import pennylane as qp
from pennylane import measurements as kinds
from pennylane.exceptions import DeviceError
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.ops import LinearCombination
from pennylane.ops.op_math import Pow, Prod, SProd, Sum
from pennylane.pauli import PauliSentence, PauliWord
from pennylane.tape import QuantumScript

from pennylane_qclique.tapes import Tape, mark_trainable
from qclique_gpu.compat.recording import unrecorded
from qclique_gpu.frontend.lowering import MAX_REPEATS, require_matrix
from qclique_gpu.frontend.measurements.exact import RealAndImaginary
from qclique_gpu.frontend.parameters import is_differentiated, is_transformed, plain, spec_of
from qclique_gpu.frontend.simulate import shaped
from qclique_gpu.quantum.messages import operands_of

#: A trained matrix on more wires has too many Pauli words, so without shots the density matrix is measured instead.
_MAX_PAULI_WIRES = 2
#: A wider observable with no Pauli words is taken to be Hermitian, as these are.
_MAX_CHECKED_WIRES, _TAKEN_AS_HERMITIAN = 10, (qp.Hermitian, qp.SparseHamiltonian, qp.H)
#: Fermionic Hamiltonians have imaginary parts of about their rounding errors.
_NEGLIGIBLE = 1e-7

#: Constant measurements, and a function of their results.
Rewritten = tuple[list[MeasurementProcess], Callable[..., Any]]
RewrittenTape = tuple[QuantumScript, Callable[[Any], Any]]


def is_trained(observable: Operator | None) -> bool:
    """Whether the observable has a differentiated parameter."""
    return observable is not None and any(map(is_differentiated, observable.data))


def with_constant_observables(tape: QuantumScript) -> RewrittenTape:
    """The tape with moments of trained observables rewritten in constant ones, and the step back to its results."""
    trained = Tape.of(tape).trained_observables

    def rule(measurement: MeasurementProcess) -> Rewritten | None:
        is_moment = type(measurement) in (kinds.ExpectationMP, kinds.VarianceMP)
        is_needed = is_moment and any(measurement.obs is each for each in trained)
        return _with_constants(measurement, bool(tape.shots)) if is_needed else None

    return _rewritten(tape, rule)


def with_hermitian_observables(tape: QuantumScript) -> RewrittenTape:
    """The tape with constant non-Hermitian observables split in Hermitian ones, and the step back to its results.

    The engine's expectations are real.
    """

    def rule(measurement: MeasurementProcess) -> Rewritten | None:
        return None if measurement.obs is None or _is_hermitian(measurement.obs) else _in_hermitian_parts(measurement)

    return _rewritten(tape, rule)


def _is_hermitian(observable: Operator) -> bool:
    """Whether the observable is Hermitian. One that is trained, or cannot be checked, is taken to be."""
    if (sentence := observable.pauli_rep) is not None:
        return all(map(_is_real, sentence.values()))
    if isinstance(observable, Sum | SProd | Prod):
        are_apart = not (isinstance(observable, Prod) and observable.has_overlapping_wires)
        has_real_scalar = _is_real(getattr(observable, "scalar", 1))
        if are_apart and has_real_scalar and all(map(_is_hermitian, operands_of(observable))):
            return True
    elif type(observable) in _TAKEN_AS_HERMITIAN or isinstance(observable, qp.Projector):
        return True
    if is_trained(observable) or not observable.has_matrix or len(observable.wires) > _MAX_CHECKED_WIRES:
        return True
    with unrecorded():
        matrix = plain(_matrix(observable))
    return bool(np.allclose(matrix, matrix.conj().swapaxes(-1, -2), atol=_NEGLIGIBLE, rtol=0))


def _is_real(value: Any) -> bool:
    if isinstance(value, float) or is_differentiated(value):
        return True
    if isinstance(value, complex):
        return abs(value.imag) < _NEGLIGIBLE
    return bool(np.all(abs(np.imag(plain(value))) < _NEGLIGIBLE))


@unrecorded()
def _in_hermitian_parts(measurement: MeasurementProcess) -> Rewritten | None:
    """A measurement of O = A + iB, in expectations of Hermitian A and B. Probabilities need only O's eigenvectors."""
    observable = measurement.obs
    if type(measurement) is kinds.ProbabilityMP:
        return None
    if type(measurement) is kinds.ExpectationMP:
        return _hermitian_means(observable), lambda real, imaginary: real + 1j * imaginary
    if type(measurement) is kinds.VarianceMP:
        asked = [*_hermitian_means(observable @ observable), *_hermitian_means(observable)]
        return asked, lambda a, b, real, imaginary: a + 1j * b - (real + 1j * imaginary) ** 2
    raise DeviceError(f"{observable} is not Hermitian, so it cannot be sampled; measure its two Hermitian parts")


def _hermitian_means(observable: Operator) -> list[MeasurementProcess]:
    """The expectations of the Hermitian A and B in O = A + iB."""
    if (sentence := observable.pauli_rep) is not None:
        weights = {word: plain(weight) for word, weight in sentence.items()}
        halves = (PauliSentence({word: part(w) for word, w in weights.items()}) for part in (np.real, np.imag))
        return [kinds.ExpectationMP(half.operation(wire_order=observable.wires)) for half in halves]
    matrix = plain(_matrix(observable))
    return [kinds.ExpectationMP(qp.Hermitian((m + m.conj().T) / 2, observable.wires)) for m in (matrix, -1j * matrix)]


def with_real_results(tape: QuantumScript) -> RewrittenTape:
    """The tape with states measured in real and imaginary parts, and the step back to its results.

    PennyLane cannot hand complex derivatives to a framework.
    """
    return _rewritten(tape, lambda m: ([RealAndImaginary(m)], as_complex) if isinstance(m, kinds.StateMP) else None)


def as_complex(parts: Any) -> Any:
    """The complex array whose real and imaginary parts lie along the last axis."""
    return parts[..., 0] + 1j * parts[..., 1]


def _rewritten(tape: QuantumScript, rule: Callable[[MeasurementProcess], Rewritten | None]) -> RewrittenTape:
    """The tape with each measurement replaced for which the rule gives a rewrite, and the step back to its results."""
    if not any(new := list(map(rule, tape.measurements))):
        return tape, lambda results: results
    rewrites = [rewrite or ([m], lambda result: result) for rewrite, m in zip(new, tape.measurements, strict=True)]
    measurements = [m for replacement, _ in rewrites for m in replacement]

    def finish(results: Any) -> Any:
        remaining = iter(results if len(measurements) != 1 else [results])
        return shaped([last_step(*islice(remaining, len(replacement))) for replacement, last_step in rewrites])

    constant = mark_trainable(Tape(tape.operations, measurements, tape.shots))
    return constant, (lambda results: tuple(map(finish, results))) if tape.shots.has_partitioned_shots else finish


@unrecorded()
def _with_constants(measurement: MeasurementProcess, sampled: bool) -> Rewritten:
    """A trained observable's expectation or variance, from the means of constant terms or from a density matrix."""
    observable, is_mean = measurement.obs, type(measurement) is kinds.ExpectationMP
    if not sampled and len(observable.wires) > _MAX_PAULI_WIRES and not isinstance(observable, Sum | SProd | Prod):
        matrix = _matrix(observable)

        def of_density(density: Any) -> Any:
            mean = trace_of_product(density, matrix)
            return mean if is_mean else trace_of_product(density, matrix @ matrix) - mean**2

        return [kinds.DensityMatrixMP(observable.wires)], of_density
    terms = terms_of(observable)
    asked = [kinds.ExpectationMP(op) for _, op in terms]
    weights = [weight for weight, _ in terms]
    if is_mean:
        return asked, lambda *means: _real_if_hermitian(_dot(weights, means), observable)
    # The derivative in each weight needs its term's covariance with every other.
    term_pairs = combinations_with_replacement(enumerate(terms), 2)
    pairs = [(a * b * (1 + (j < k)), _symmetric(p, q)) for (j, (a, p)), (k, (b, q)) in term_pairs]
    asked += [kinds.ExpectationMP(op) for _, op in pairs]
    products, cut = [weight for weight, _ in pairs], len(terms)

    def variance(*means: Any) -> Any:
        return _real_if_hermitian(_dot(products, means[cut:]) - _dot(weights, means[:cut]) ** 2, observable)

    return asked, variance


def _real_if_hermitian(value: Any, observable: Operator) -> Any:
    """The value, made real if it is so. Where it is not known yet, a sum is taken as Hermitian, as by PennyLane."""
    if spec_of(value).real:
        return value
    is_unknown = qp.math.is_abstract(value) or is_transformed(value)
    is_real = isinstance(observable, Sum) if is_unknown else _is_real(plain(value))
    return qp.math.real(value) if is_real else value


def _symmetric(a: Operator, b: Operator) -> Operator:
    return qp.simplify(0.5 * (a @ b + b @ a))


def terms_of(observable: Operator) -> list[tuple[Any, Operator]]:
    """The operator as a sum: a list of weights, which may be trained, each with a constant operator."""
    if not is_trained(observable):
        return [(1.0, observable)]
    if isinstance(observable, LinearCombination):
        scaled = zip(observable.coeffs, observable.ops, strict=True)
        return [(scalar * weight, op) for scalar, term in scaled for weight, op in terms_of(term)]
    if isinstance(observable, Sum):
        return [term for operand in observable.operands for term in terms_of(operand)]
    if isinstance(observable, SProd):
        return [(observable.scalar * weight, op) for weight, op in terms_of(observable.base)]
    if isinstance(observable, Prod) or (isinstance(observable, Pow) and observable.z in range(1, MAX_REPEATS)):
        operands = observable.operands if isinstance(observable, Prod) else [observable.base] * int(observable.z)
        choices = (zip(*choice, strict=True) for choice in product(*map(terms_of, operands)))
        return [(prod(weights), qp.prod(*factors)) for weights, factors in choices]
    matrix, wires = _matrix(observable), observable.wires
    words = [PauliWord(dict(zip(wires, letters, strict=True))) for letters in product("IXYZ", repeat=len(wires))]
    weights = (trace_of_product(word.to_mat(wires) / 2 ** len(wires), matrix) for word in words)
    return [(weight, word.operation(wire_order=wires)) for weight, word in zip(weights, words, strict=True)]


def _matrix(observable: Operator) -> Any:
    require_matrix(observable)
    return qp.matrix(observable)


def trace_of_product(density: Any, matrix: Any) -> Any:
    """The real part of Tr(density · matrix), for a Hermitian density matrix or a batch of them."""
    density = qp.math.convert_like(density, matrix) if type(density) is np.ndarray else density
    total = qp.math.sum(qp.math.real(density) * qp.math.real(matrix), axis=(-2, -1))
    if "complex" in str(matrix.dtype):
        total = total + qp.math.sum(qp.math.imag(density) * qp.math.imag(matrix), axis=(-2, -1))
    return total


def _dot(weights: Sequence[Any], means: Sequence[Any]) -> Any:
    return qp.math.tensordot(qp.math.stack(weights), qp.math.stack(means), axes=[[0], [0]])
