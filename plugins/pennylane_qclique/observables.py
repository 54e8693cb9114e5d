"""Measurements that no gradient can follow, rewritten as others and a last step that the framework follows."""

from collections.abc import Callable, Sequence
from itertools import islice, product
from math import prod
from typing import Any

import numpy as np
import pennylane as qp
from pennylane import measurements as kinds
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.ops import LinearCombination
from pennylane.ops.op_math import Prod, SProd, Sum
from pennylane.pauli import PauliWord
from pennylane.tape import QuantumScript

from pennylane_qclique.tapes import retrained
from qclique_gpu.engine.measuring.exact import InParts
from qclique_gpu.engine.program.lowering import require_matrix
from qclique_gpu.engine.program.tensors import is_differentiated
from qclique_gpu.engine.simulate import shaped
from qclique_gpu.quantum.internals import unrecorded

#: A trained matrix on more wires has too many Pauli words, and meets the density matrix where there are no shots.
_WIDEST_IN_WORDS = 2

#: Weights, each with a constant operator.
Terms = list[tuple[Any, Operator]]
#: Constant measurements, and a function of their results.
Rewritten = tuple[list[MeasurementProcess], Callable[..., Any]]


def is_trained(observable: Operator | None) -> bool:
    return observable is not None and any(map(is_differentiated, observable.data))


def with_constant_observables(tape: QuantumScript) -> tuple[QuantumScript, Callable[[Any], Any]]:
    """The tape, and the step from its results to those of the original."""

    def rule(measurement: MeasurementProcess) -> Rewritten | None:
        is_moment = type(measurement) in (kinds.ExpectationMP, kinds.VarianceMP)
        return _with_constants(measurement, bool(tape.shots)) if is_moment and is_trained(measurement.obs) else None

    return _rewritten(tape, rule)


def with_real_results(tape: QuantumScript) -> tuple[QuantumScript, Callable[[Any], Any]]:
    """The same for states, whose complex derivatives PennyLane cannot hand to a framework."""
    return _rewritten(tape, lambda each: ([InParts(each)], joined) if isinstance(each, kinds.StateMP) else None)


def joined(parts: Any) -> Any:
    return parts[..., 0] + 1j * parts[..., 1]


def _rewritten(
    tape: QuantumScript, rule: Callable[[MeasurementProcess], Rewritten | None]
) -> tuple[QuantumScript, Callable[[Any], Any]]:
    with unrecorded():
        new = list(map(rule, tape.measurements))
    if not any(new):
        return tape, lambda results: results
    parts = [own or ([each], lambda result: result) for own, each in zip(new, tape.measurements, strict=True)]
    asked = [each for own, _ in parts for each in own]

    def finish(results: Any) -> Any:
        remaining = iter(results if len(asked) != 1 else [results])
        return shaped([last_step(*islice(remaining, len(own))) for own, last_step in parts])

    constant = retrained(QuantumScript(tape.operations, asked, tape.shots))
    return constant, (lambda results: tuple(map(finish, results))) if tape.shots.has_partitioned_shots else finish


def _with_constants(measurement: MeasurementProcess, sampled: bool) -> Rewritten:
    observable, is_mean = measurement.obs, type(measurement) is kinds.ExpectationMP
    if not sampled and len(observable.wires) > _WIDEST_IN_WORDS and not isinstance(observable, Sum | SProd | Prod):
        matrix = _matrix(observable)

        def of_density(density: Any) -> Any:
            mean = _trace(density, matrix)
            return mean if is_mean else _trace(density, matrix @ matrix) - mean**2

        return [kinds.DensityMatrixMP(observable.wires)], of_density
    terms = _terms(observable)
    asked = [kinds.ExpectationMP(op) for _, op in terms]
    weights = [weight for weight, _ in terms]
    if is_mean:
        return asked, lambda *means: _dot(weights, means)
    # The slope in each weight needs its term's covariance with every other.
    pairs = [
        (a * b * (1 + (j < k)), _symmetric(p, q))
        for j, (a, p) in enumerate(terms)
        for k, (b, q) in enumerate(terms)
        if j <= k
    ]
    asked += [kinds.ExpectationMP(op) for _, op in pairs]
    products, cut = [weight for weight, _ in pairs], len(terms)
    return asked, lambda *means: _dot(products, means[cut:]) - _dot(weights, means[:cut]) ** 2


def _symmetric(a: Operator, b: Operator) -> Operator:
    return qp.simplify(0.5 * (a @ b + b @ a))


def _terms(observable: Operator) -> Terms:
    if not is_trained(observable):
        return [(1.0, observable)]
    if isinstance(observable, LinearCombination):
        scaled = zip(observable.coeffs, observable.ops, strict=True)
        return [(scalar * weight, op) for scalar, term in scaled for weight, op in _terms(term)]
    if isinstance(observable, Sum):
        return [term for operand in observable.operands for term in _terms(operand)]
    if isinstance(observable, SProd):
        return [(observable.scalar * weight, op) for weight, op in _terms(observable.base)]
    if isinstance(observable, Prod):
        choices = (zip(*choice, strict=True) for choice in product(*map(_terms, observable.operands)))
        return [(prod(weights), qp.prod(*factors)) for weights, factors in choices]
    matrix, wires = _matrix(observable), observable.wires
    words = [PauliWord(dict(zip(wires, letters, strict=True))) for letters in product("IXYZ", repeat=len(wires))]
    return [(_trace(word.to_mat(wires) / 2 ** len(wires), matrix), word.operation(wire_order=wires)) for word in words]


def _matrix(observable: Operator) -> Any:
    require_matrix(observable)
    return qp.matrix(observable)


def _trace(density: Any, matrix: Any) -> Any:
    """Of the product, for a Hermitian density matrix or a batch of them."""
    density = qp.math.convert_like(density, matrix) if type(density) is np.ndarray else density
    total = qp.math.sum(qp.math.real(density) * qp.math.real(matrix), axis=(-2, -1))
    if "complex" in str(matrix.dtype):
        total = total + qp.math.sum(qp.math.imag(density) * qp.math.imag(matrix), axis=(-2, -1))
    return total


def _dot(weights: Sequence[Any], means: Sequence[Any]) -> Any:
    return qp.math.real(qp.math.tensordot(qp.math.stack(weights), qp.math.stack(means), axes=[[0], [0]]))
