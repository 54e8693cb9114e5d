"""A shift rule for each trainable parameter, and the decompositions that lead to gates which have one."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from pennylane.exceptions import DeviceError, OperatorPropertyUndefined
from pennylane.ops.op_math import Conditional, Evolution, Exp, Pow, Prod
from scipy.linalg import expm

from pennylane_qclique.frameworks import order_guard
from qclique_gpu.compat.modifiers import bare, split_modifiers
from qclique_gpu.compat.operators import frequencies_of
from qclique_gpu.compat.rebinding import with_values
from qclique_gpu.compat.recording import unrecorded
from qclique_gpu.frontend.generators import generator_of
from qclique_gpu.frontend.hidden_parameters import hidden_values
from qclique_gpu.frontend.keys import is_keyable
from qclique_gpu.frontend.parameters import broadcast_flags, is_differentiated, plain, spec_of

#: A generator on more wires than this is not diagonalised. A bound on its spectrum serves.
_MAX_GENERATOR_WIRES = 8
_MAX_SHIFTS = 20
#: Difference quotients, as a step and the weights of its multiples. A channel's is on one side, to stay in its range.
_CENTRAL = 1e-3, {1: 3 / 4, 2: -3 / 20, 3: 1 / 60, -1: -3 / 4, -2: 3 / 20, -3: -1 / 60}
_ONE_SIDED = 1e-4, {0: -25 / 12, 1: 4, 2: -3, 3: 4 / 3, 4: -1 / 4}
#: These are linear in their probability.
_PAULI_CHANNELS = qp.BitFlip, qp.PhaseFlip, qp.DepolarizingChannel, qp.PauliError


class Term(NamedTuple):
    """One term of a shift rule. The derivative is the sum of weight × f(scale × x + shift)."""

    weight: float
    scale: float
    shift: float


class GeneratedRotation(qp.operation.Operation):
    """exp(ixG). It stands for PennyLane's `Exp` and `Evolution`, whose parameter cannot always be replaced."""

    num_params = 1
    ndim_params = (0,)

    def __init__(self, x: Any, wires: Any, hamiltonian: Any) -> None:
        self.hyperparameters["hamiltonian"] = hamiltonian
        super().__init__(x, wires=wires)

    def generator(self) -> Any:
        return self.hyperparameters["hamiltonian"]

    @staticmethod
    def compute_decomposition(x: Any, wires: Any, hamiltonian: Any) -> list[Any]:
        return [Evolution(hamiltonian, -x)]


def is_trainable(op: Any) -> bool:
    """Whether any parameter claims to be trainable, as autograd's arrays do even outside a trace."""
    return any(map(qp.math.requires_grad, op.data))


def _is_mishandled(op: Any) -> bool:
    """Whether PennyLane's rules mishandle the parameters of this operation, which has no modifier around it."""
    return isinstance(op, Pow | Prod) or type(op) is Exp or (isinstance(op, Exp) and bool(op.base.data))


def _takes_scalars(op: Any) -> bool:
    """Whether each parameter is a number, or a batch of numbers. Not every operation has `ndim_params`."""
    return all(np.ndim(value) == flag for value, flag in zip(op.data, broadcast_flags(op), strict=True))


def has_generator(op: Any) -> bool:
    """Whether the operation is exp(ixG) for its one real parameter x."""
    if _is_mishandled(op := bare(op)) or len(op.data) != 1 or not _takes_scalars(op):
        return False
    return type(op) is Evolution or (bool(op.has_generator) and not _contradicts_its_generator(op))


def _contradicts_its_generator(op: Any) -> bool:
    """Whether a user's class inherits a generator but gives another matrix. A global phase does not count."""
    if is_keyable(op.__class__) or not (op.has_generator and op.has_matrix) or len(op.wires) > _MAX_GENERATOR_WIRES:
        return False
    with unrecorded(), suppress(Exception):  # then the generator is all that there is to go by
        probe = with_values(op, [0.7])
        expected = expm(0.7j * plain(qp.matrix(probe.generator(), wire_order=op.wires)))
        return not np.isclose(abs(np.vdot(expected, plain(probe.matrix()))), len(expected))
    return False


def generator_steps(op: Any) -> Iterator[Any]:
    """The same operation, as steps of which each trainable one has a generator, as far as that can be done."""
    if not is_trainable(op) or has_generator(op):
        yield op
        return
    base, modifiers = split_modifiers(op)
    parts = None if has_generator(base) else _decomposition(base)
    steps = [base] if parts is None else [step for part in parts for step in generator_steps(part)]
    yield from modifiers.repeated(map(modifiers.around, steps))


def _decomposition(op: Any) -> list[Any] | None:
    """A decomposition that keeps the derivative, or None."""
    if isinstance(op, Exp):
        is_unitary = op.base.is_verified_hermitian and _is_imaginary(op.coeff)
        is_rotation = is_unitary and not any(map(is_differentiated, op.base.data))
        if is_rotation or not is_unitary:
            return [GeneratedRotation(qp.math.imag(op.coeff), op.wires, op.base)] if is_rotation else None
    if isinstance(op, qp.QubitUnitary) and len(op.wires) > 1:
        return None  # its decomposition goes through eigenvectors, whose derivatives are not defined
    if _contradicts_its_generator(op):
        return None  # and so would a decomposition that it inherits
    if isinstance(op, qp.SpecialUnitary) and is_differentiated(angles := op.data[0]):
        # Its decomposition is right only to first order.
        op = with_values(op, [angles + order_guard([angles], 1, "use diff_method='backprop'")])
    try:
        parts = list(op.decomposition())
    except (OperatorPropertyUndefined, TypeError, NotImplementedError):
        return None
    return parts if keeps_derivative(op, parts) else None


def keeps_derivative(op: Any, parts: list[Any]) -> bool:
    """Whether `parts` keep the operation's derivative, which NumPy silently drops. Bits and empty arrays have none."""
    if isinstance(op, qp.BasisState) or not any(is_differentiated(each) and 0 not in each.shape for each in op.data):
        return True
    return any(is_differentiated(value) for part in parts for value in part.data) or bool(hidden_values(parts))


def _is_imaginary(value: Any) -> bool:
    """Whether the value is purely imaginary. For one that JAX has yet to give, a complex type suffices."""
    return not spec_of(value).real and (qp.math.is_abstract(value) or not np.real(plain(value)).any())


def refusal(op: Any) -> DeviceError:
    """The error for an operation that has no shift rule."""
    return DeviceError(f"{op.name} has no shift rule; use diff_method='backprop' with no shots, or 'finite-diff'")


def has_rule(op: Any) -> bool:
    """Whether the operation has a generator, or is a channel with a number for each parameter."""
    channel = op.base if isinstance(op, Conditional) else op
    is_noise = isinstance(channel, qp.operation.Channel) and not any(map(np.ndim, channel.data))
    return is_noise or has_generator(op)


def require_real_angles(tape: Any) -> None:
    """Refuse a trained complex angle if a state is measured: generators differentiate only along the real axis."""
    if any(isinstance(m, qp.measurements.StateMP) for m in tape.measurements):
        for op in filter(has_generator, filter(is_trainable, tape.operations)):
            if not spec_of(op.data[0]).real:
                raise DeviceError(f"{op.name} has a complex angle; make it real, or use diff_method='backprop'")


def _spectrum(op: Any) -> Any:
    """The generator's eigenvalues, up to sign."""
    base, modifiers = split_modifiers(op)
    if base is not op:
        return np.append(_spectrum(base), [0.0] * bool(modifiers.controls))
    generator = generator_of(op)
    sentence = generator.pauli_rep
    if sentence is not None and (len(sentence) == 1 or len(generator.wires) > _MAX_GENERATOR_WIRES):
        bound = sum(abs(weight) for weight in sentence.values())
        return np.linspace(-bound, bound, 2 if len(sentence) == 1 else 4 * _MAX_SHIFTS)
    return np.linalg.eigvalsh(qp.math.unwrap([qp.matrix(generator)])[0])


def frequencies(op: Any, of_amplitudes: bool = False) -> tuple[float, ...]:
    """The frequencies with which a probability, or an amplitude too, can depend on the operation's parameter."""
    spectrum = np.unique(_spectrum(op).round(13))
    gaps = np.append(spectrum[:, None] - spectrum, spectrum if of_amplitudes else [])
    return tuple(gap for gap in np.unique(abs(gaps).round(12)).tolist() if gap)


@lru_cache(maxsize=256)
def shift_rule(freqs: tuple[float, ...]) -> list[Term]:
    """The fewest symmetric shifts that are exact at these frequencies.

    They sample at twice the highest frequency's Nyquist rate, so the error falls exponentially even with very many.
    """
    if not freqs:
        return []
    rates = np.array(freqs) / freqs[-1]
    for count in range(1, _MAX_SHIFTS + 1):
        shifts = np.pi / 2 * np.arange(1, count + 1)
        responses = 2 * np.sin(np.outer(rates, shifts))
        weights = np.linalg.lstsq(responses, rates, rcond=1e-14)[0]
        if abs(responses @ weights - rates).max() < 1e-12:
            break
    pairs = zip((weights * freqs[-1]).tolist(), (shifts / freqs[-1]).tolist(), strict=True)
    return [Term(sign * weight, 1, sign * shift) for weight, shift in pairs for sign in (1, -1)]


def rule_for(op: Any, place: int, sampled: bool, of_amplitudes: bool) -> list[Term]:
    """The rule for op.data[place], where the operation is one of `generator_steps`."""
    if has_generator(op):
        return shift_rule(frequencies(op, of_amplitudes))
    channel = op.base if isinstance(op, Conditional) else op
    if qp.math.ndim(value := channel.data[place]) or not spec_of(value).real:
        raise refusal(channel)
    if isinstance(channel, _PAULI_CHANNELS):
        return [Term(1, 0, 1), Term(-1, 0, 0)]
    if sampled:
        raise DeviceError(f"{op.name} has no shift rule, so its gradient needs an exact run; leave out the shots")
    step, weights = _CENTRAL
    if isinstance(channel, qp.operation.Channel):
        step, weights = _ONE_SIDED
        step *= _scale(channel, place)
        step *= -1 if plain(value) > len(weights) * step else 1
    return [Term(weight / step, 1, multiple * step) for multiple, weight in weights.items()]


def _scale(channel: Any, place: int) -> float:
    """The distance over which the channel is smooth in a parameter: a relaxation time, or what a probability lacks."""
    values = list(map(plain, channel.data))
    if isinstance(channel, qp.ThermalRelaxationError) and place:
        return float(values[place] if place < 3 else min(values[1:3]))
    return float(np.clip(abs(1 - values[place]), 1e-2, 1))


def uses_finite_differences(op: Any) -> bool:
    """Whether a trained step's rule is a difference quotient, whose rounding errors grow with each derivative."""
    return not has_generator(op) and not isinstance(op.base if isinstance(op, Conditional) else op, _PAULI_CHANNELS)


def pennylane_can_shift(op: Any) -> bool:
    """Whether PennyLane has an exact rule for each of this operation's parameters."""
    if type(op) in _KNOWN_SHIFTABLE:
        return True
    if _is_mishandled(inner := bare(op)) or not _takes_scalars(inner) or _contradicts_its_generator(inner):
        return False
    try:
        if op.grad_method != "A":
            return False
        recipes = op.grad_recipe or [None] * len(op.data)
        return all(recipe or _is_exact(frequencies_of(op)[place]) for place, recipe in enumerate(recipes))
    except Exception:  # an operation without a rule fails in many ways
        return False


def _is_exact(freqs: tuple[float, ...]) -> bool:
    """Whether PennyLane's rule is accurate. For unevenly spaced frequencies, its system may be all but singular."""
    if len(freqs) > 2 * _MAX_SHIFTS:
        return False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        weights, shifts = qp.gradients.generate_shift_rule(tuple(freqs)).T
    errors = np.sin(np.outer(freqs, shifts)) @ weights - freqs
    return bool(abs(errors).max() < 1e-7 and abs(weights).sum() < 10 * max(freqs))


_KNOWN_SHIFTABLE = frozenset({qp.RX, qp.RY, qp.RZ, qp.PhaseShift, qp.Rot, qp.CRX, qp.CRY, qp.CRZ, qp.IsingZZ})
