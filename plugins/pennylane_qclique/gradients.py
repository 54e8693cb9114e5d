"""The default gradient: PennyLane's parameter-shift where that is valid, and a general rule elsewhere.

Shift rules hold for whatever is linear in the state. So the general rule shifts linear measurements, weighted by the
probability that postselection succeeds, and ends with the chain rule.
"""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from pennylane import measurements as kinds
from pennylane.devices.preprocess import null_postprocessing
from pennylane.exceptions import DeviceError
from pennylane.gradients import param_shift
from pennylane.ops.op_math import Prod
from pennylane.transforms.core import Transform

from pennylane_qclique.frameworks import guarded
from pennylane_qclique.observables import as_complex, with_constant_observables, with_real_results
from pennylane_qclique.shift_rules import (
    Term,
    generator_steps,
    has_rule,
    is_trainable,
    keeps_derivative,
    pennylane_can_shift,
    require_real_angles,
    rule_for,
    uses_finite_differences,
)
from pennylane_qclique.tapes import Tape, elements_of, mark_trainable, with_observable_data, with_operations
from qclique_gpu.compat.rebinding import with_values
from qclique_gpu.compat.recording import unrecorded
from qclique_gpu.frontend.measurements.exact import RealAndImaginary, Success
from qclique_gpu.frontend.parameters import broadcast_flags, hidden_parameter_error, is_differentiated, plain
from qclique_gpu.frontend.simulate import shaped, stacked

_LINEAR = (kinds.ExpectationMP, kinds.ProbabilityMP, kinds.ShadowExpvalMP)
#: These are differentiated through a density matrix.
_SPECTRAL = (kinds.PurityMP, kinds.VnEntropyMP, kinds.MutualInfoMP)
#: No device differentiates these.
_SAMPLED = (kinds.SampleMP, kinds.CountsMP, kinds.ClassicalShadowMP)
_INVOLUTIONS = (qp.X, qp.Y, qp.Z, qp.H, qp.Identity)


def _postselects(tape: Any) -> bool:
    kinds = {kind for kind in map(type, tape.operations) if kind is qp.ops.MidMeasure or qp.Projector in kind.__mro__}
    return any(type(op) in kinds and getattr(op, "postselect", True) is not None for op in tape.operations)


def _pennylane_can_measure(measurement: Any) -> bool:
    """Whether PennyLane's rule holds. In a variance, it assumes that any observable but a `Hermitian` squares to 1."""
    if not isinstance(measurement, kinds.VarianceMP):
        return isinstance(measurement, _LINEAR + _SAMPLED)
    observable = measurement.obs
    factors = observable.operands if isinstance(observable, Prod) else [observable]
    return type(observable) is qp.Hermitian or all(isinstance(factor, _INVOLUTIONS) for factor in factors)


def _obstacle(expanded: Any) -> str | None:
    """What makes PennyLane's parameter-shift invalid for an expanded tape, if anything."""
    if _postselects(expanded):
        return "postselection"
    for measurement in expanded.measurements:
        if not _pennylane_can_measure(measurement):
            return f"the measurement {type(measurement).__name__.removesuffix('MP')}"
    for owner in (expanded.par_info[index] for index in expanded.trainable_params):
        if owner["op_idx"] >= len(expanded.operations) or not pennylane_can_shift(owner["op"]):
            return str(owner["op"].name)
    return None


def expand(tape: Any, *arguments: Any, **options: Any) -> tuple[Any, Any]:
    """The gradient's expansion: tapes in which each differentiated parameter is one number of one gate."""
    if not (tape := Tape.of(tape)).traced:
        return (tape,), null_postprocessing
    require_real_angles(tape)
    with unrecorded():
        tape, weigh = with_constant_observables(_without_trainable_data(tape))
        tape, combine = with_real_results(tape)
        converted = Tape.of(tape)
        is_batched = any(converted.engine_circuit.specs[number].broadcast for number in converted.differentiated)
        elements, join = elements_of(converted) if is_batched else ([tape], null_postprocessing)
        expanded = [_in_shiftable_gates(each, *arguments, **options) for each in elements]
    inexact = (op for each in expanded for op in each.operations if is_trainable(op) and not pennylane_can_shift(op))
    values = [value for op in filter(uses_finite_differences, inexact) for value in op.data if is_differentiated(value)]
    return expanded, guarded(lambda results: weigh(combine(join(results))), values, 2, "use diff_method='backprop'")


def _without_trainable_data(tape: Any) -> Any:
    """The tape with untraced arrays made plain where they would block the gradient.

    Autograd's arrays all claim to be trainable, even those that are only data.
    """

    def is_data(value: Any) -> bool:
        return isinstance(value, np.ndarray) and bool(qp.math.requires_grad(value))

    def stripped(op: Any) -> Any:
        return with_values(op, [plain(value) if is_data(value) else value for value in op.data])

    def is_obstacle(op: Any) -> bool:
        if not any(map(is_data, op.data)):
            return False
        return any(broadcast_flags(op)) or not (pennylane_can_shift(op) or _pennylane_can_expand(op))

    def constant(measurement: Any) -> Any:
        values = () if measurement.obs is None else measurement.obs.data
        return with_observable_data(measurement, [plain(value) if is_data(value) else value for value in values])

    if not any(map(is_data, tape.get_parameters(trainable_only=False))):
        return tape
    operations = [stripped(op) if is_obstacle(op) else op for op in tape.operations]
    return mark_trainable(Tape(operations, map(constant, tape.measurements), tape.shots))


def _in_shiftable_gates(tape: Any, *arguments: Any, **options: Any) -> Any:
    """The tape in PennyLane's expansion if its rule is valid, and else in gates with generators."""
    if shift_obstacle(tape):
        return with_operations(tape, generator_steps)
    (gates,), _ = param_shift.expand_transform(qp.tape.QuantumScript(tape.operations), *arguments, **options)
    return mark_trainable(Tape(gates.operations, tape.measurements, tape.shots))


def _pennylane_can_expand(op: Any) -> bool:
    """Whether PennyLane decomposes the operation into gates that it can shift, and keeps the derivative."""
    if isinstance(op, qp.SpecialUnitary) or (isinstance(op, qp.QubitUnitary) and len(op.wires) > 1):
        return False
    try:
        (tape,), _ = param_shift.expand_transform(qp.tape.QuantumScript([op]))
    except Exception:  # PennyLane's decompositions fail in many ways
        return False
    trainable = filter(is_trainable, tape.operations)
    return keeps_derivative(op, tape.operations) and all(map(pennylane_can_shift, trainable))


def shift_obstacle(tape: Any) -> str | None:
    """What makes PennyLane's parameter-shift invalid for a circuit with trainable parameters, if anything."""
    if not any(map(is_trainable, tape.operations)):
        return None
    with unrecorded():
        unshiftable = (op for op in tape.operations if is_trainable(op) and not pennylane_can_shift(op))
        name = next((op.name for op in unshiftable if not _pennylane_can_expand(op)), None)
    return name or _obstacle(tape.copy(trainable_params=[]))


def can_shift(tape: Tape, wanted: Sequence[int]) -> bool:
    """Whether there are shift rules for these parameters and for the measurements."""
    known = *_LINEAR, *_SPECTRAL, kinds.VarianceMP, kinds.StateMP, RealAndImaginary, Success
    if not all(isinstance(m, known) for m in tape.measurements):
        return False
    trained = tape.owners_of(wanted)
    with unrecorded(), suppress(Exception):  # PennyLane's decompositions fail in many ways
        steps = (step for op in trained for step in generator_steps(op) if any(map(is_differentiated, step.data)))
        return all(map(has_rule, steps))
    return False


def needs_backprop_error(tape: Tape) -> DeviceError:
    """The error for a tape that `needs_backprop`, and cannot have it."""
    advice = "torch.func and torch's forward mode need diff_method='best' or 'backprop', and no shots"
    return hidden_parameter_error() if tape.hidden_trainables else DeviceError(advice)


def shifted(tape: Any, *arguments: Any, asked_by_name: bool = False, **options: Any) -> tuple[Any, Any]:
    """The shifted circuits for an expanded tape's Jacobian, and the function from their results to it."""
    if (obstacle := _obstacle(tape)) is None:
        return param_shift.tape_transform(tape, *arguments, **options)  # type: ignore[no-any-return]
    if asked_by_name:
        message = f"the parameter-shift rule is not valid with {obstacle}, so qclique.gpu uses its general rule"
        warnings.warn(message, UserWarning, stacklevel=2)
    return _general_rule(Tape.of(tape), options.get("argnum"))


@cache
def default_gradient(asked_by_name: bool) -> Any:
    """The gradient transform. If the user asked for parameter-shift by name, it warns where that is invalid."""

    def gradient(tape: Any, *arguments: Any, **options: Any) -> Any:
        return shifted(tape, *arguments, asked_by_name=asked_by_name, **options)

    cotransform = param_shift.classical_cotransform
    return Transform(gradient, expand_transform=expand, classical_cotransform=cotransform, final_transform=True)


class _Linearised(NamedTuple):
    """A measurement, recast in a quantity that is linear in the state, so that shift rules hold for it.

    Attributes:
        measurements: those that the shifted circuits make.
        linear: the quantity, from their results.
        chain_rule: the measurement's derivative, from the quantity's value and derivative.
        power: the quantity is linear once it is multiplied by this power of the probability of postselection.
    """

    measurements: list[Any]
    linear: Callable[..., Any] = lambda result: result
    chain_rule: Callable[[Any, Any], Any] = lambda value, tangent: tangent
    power: float = 1


def _is_amplitudes(measurement: Any) -> bool:
    return type(measurement) is RealAndImaginary and type(measurement.whole) is kinds.StateMP


def _linearised(measurement: Any) -> _Linearised:
    if type(measurement) is Success:
        return _Linearised([], power=0)
    if isinstance(measurement, kinds.VarianceMP):
        mean = kinds.ExpectationMP(obs=measurement.mv if measurement.obs is None else measurement.obs)
        return _Linearised(
            [mean, measurement],
            lambda mean, variance: qp.math.stack([mean, variance + mean**2]),
            lambda moments, gradients: gradients[1] - 2 * moments[0] * gradients[0],
        )
    if isinstance(measurement, _SPECTRAL):
        density = RealAndImaginary(kinds.DensityMatrixMP(measurement.wires))
        return _Linearised([density], as_complex, partial(_spectral_derivative, measurement))
    if isinstance(measurement, (*_LINEAR, RealAndImaginary)):
        return _Linearised([measurement], power=0.5 if _is_amplitudes(measurement) else 1)
    advice = "" if isinstance(measurement, _SAMPLED) else "; use diff_method='finite-diff'"
    raise DeviceError(f"qclique.gpu cannot differentiate {type(measurement).__name__.removesuffix('MP')}{advice}")


def _spectral_derivative(measurement: Any, density: Any, tangent: Any) -> Any:
    """The derivative of a purity, an entropy or a mutual information, from a density matrix and its derivative."""
    if isinstance(measurement, kinds.PurityMP):
        return 2 * qp.math.real(qp.math.sum(qp.math.conj(density) * tangent))

    def of_entropy(wires: Any) -> Any:
        reduced, d_reduced = (qp.math.reduce_dm(each, measurement.wires.indices(wires)) for each in (density, tangent))
        weights, vectors = qp.math.linalg.eigh(reduced)
        # An eigenvalue of 0 is at its minimum, so its derivative is 0.
        logarithms = qp.math.log(qp.math.where(weights > 1e-13, weights, qp.math.ones_like(weights)))
        changes = qp.math.real(qp.math.sum(qp.math.conj(vectors) * (d_reduced @ vectors), axis=0))
        return -qp.math.sum(changes * logarithms) / np.log(measurement.log_base or np.e)

    joint = of_entropy(measurement.wires)
    return sum(map(of_entropy, measurement.raw_wires)) - joint if isinstance(measurement, kinds.MutualInfoMP) else joint


def _rules(tape: Any, wanted: Any) -> list[list[Term]]:
    """A shift rule for each trainable parameter. It is empty if `wanted`, PennyLane's `argnum`, omits it."""
    of_amplitudes = any(map(_is_amplitudes, tape.measurements))
    rules: list[Any] = []
    for column in range(len(tape.trainable_params)):
        op, index, place = tape.get_operation(column)
        if wanted is not None and column not in np.atleast_1d(wanted):
            rules.append([])
        elif index < len(tape.operations):
            rules.append(rule_for(op, place, bool(tape.shots), of_amplitudes))
        else:
            advice = "use diff_method='finite-diff'"
            raise DeviceError(f"qclique.gpu cannot differentiate the eigenbasis of {op.name}; {advice}")
    return rules


def _general_rule(tape: Any, wanted: Any) -> tuple[list[Any], Callable[[Any], Any]]:
    """Like `shifted`, for tapes on which PennyLane's rule is invalid."""
    if (converted := Tape.of(tape)).engine_circuit.batch_size:
        return _batched([_general_rule(each, wanted) for each in elements_of(converted)[0]])
    linearised, rules = list(map(_linearised, tape.measurements)), _rules(tape, wanted)
    measurements = [*(each for item in linearised for each in item.measurements), Success()]
    centre = tape.copy(measurements=measurements, trainable_params=tape.trainable_params)
    values = zip(tape.trainable_params, tape.get_parameters(), rules, strict=True)
    shifted = [
        centre.bind_new_parameters([term.scale * value + term.shift], [index])
        for index, value, rule in values
        for term in rule
    ]

    def finish(results: Sequence[Any]) -> Any:
        if tape.shots.has_partitioned_shots:
            return tuple(_jacobian(linearised, rules, each) for each in zip(*results, strict=True))
        return _jacobian(linearised, rules, results)

    return [centre, *shifted], finish


def _jacobian(linearised: list[_Linearised], rules: list[list[Term]], results: Sequence[Any]) -> Any:
    """The Jacobian, from the results of the unshifted circuit followed by those of each rule's terms."""
    centre, rows, first = results[0], [], 0
    # A circuit that cannot succeed has results of 0, and adds nothing.
    probability = centre[-1] + (centre[-1] == 0)
    for item in linearised:
        span, first = slice(first, first + max(1, len(item.measurements))), first + len(item.measurements)
        value, shifted, row = item.linear(*centre[span]), iter(results[1:]), []
        for rule in rules:
            # The quotient rule, for (value × probability) / probability.
            tangent = 0 * value
            for term, result in zip(rule, shifted, strict=False):
                share = result[-1] / probability
                weighted = item.linear(*result[span]) * (share**item.power if item.power else 1)
                tangent = tangent + term.weight * (weighted - share * item.power * value)
            row.append(qp.math.asarray(item.chain_rule(value, tangent)))
        rows.append(shaped(row))
    return shaped(rows)


def _batched(elements: list[tuple[list[Any], Callable[[Any], Any]]]) -> tuple[list[Any], Callable[[Any], Any]]:
    """The batch elements' shifted circuits as one list, and the function that stacks their Jacobians."""

    def finish(results: Sequence[Any]) -> Any:
        size = len(elements[0][0])
        return stacked([step(results[place * size : (place + 1) * size]) for place, (_, step) in enumerate(elements)])

    return [tape for tapes, _ in elements for tape in tapes], finish
