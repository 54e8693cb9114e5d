"""A shift rule for each trainable parameter, and the decompositions that lead to gates which have one."""

import warnings
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from pennylane.exceptions import DeviceError, OperatorPropertyUndefined
from pennylane.ops.op_math import (
    Adjoint,
    Conditional,
    Controlled,
    Evolution,
    Exp,
    Pow,
    Prod,
)

from qclique_gpu.engine.program.generators import generator_of
from qclique_gpu.engine.program.tensors import broadcast_flags, form_of, is_differentiated, plain

#: A generator on more wires than this is not diagonalised. A bound on its spectrum serves.
_WIDEST_GENERATOR = 8
_MOST_SHIFTS = 20
#: The step of a difference quotient, and the wider step of a central one of sixth order.
_STEP, _WIDE_STEP, _STENCIL = 1e-6, 1e-3, ((1, 3 / 4), (2, -3 / 20), (3, 1 / 60))


class Term(NamedTuple):
    """The derivative is the sum of weight × f(scale × x + shift)."""

    weight: float
    scale: float
    shift: float


class Turn(qp.operation.Operation):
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
    return any(map(qp.math.requires_grad, op.data))


def _is_fragile(op: Any) -> bool:
    """Whether PennyLane's rules mishandle the parameters of this operation, which has no modifier around it."""
    return isinstance(op, Pow | Prod) or type(op) is Exp or (isinstance(op, Exp) and bool(op.base.data))


def _takes_numbers(op: Any) -> bool:
    """And no arrays, other than a batch. Not every operation has `ndim_params`."""
    return all(np.ndim(value) == flag for value, flag in zip(op.data, broadcast_flags(op), strict=True))


def has_generator(op: Any) -> bool:
    """Whether the operation is exp(ixG) for its one real parameter x."""
    if isinstance(op, Adjoint | Controlled | Conditional):
        return has_generator(op.base)
    if _is_fragile(op) or len(op.data) != 1 or not _takes_numbers(op):
        return False
    return type(op) is Evolution or bool(op.has_generator)


def generator_steps(op: Any) -> Iterator[Any]:
    """The same operation, as steps of which each trainable one has a generator, as far as that can be done."""
    if not is_trainable(op) or has_generator(op):
        yield op
    elif isinstance(op, Conditional):
        yield from (Conditional(op.meas_val, step) for step in generator_steps(op.base))
    elif isinstance(op, Adjoint):
        yield from [Adjoint(step) for step in generator_steps(op.base)][::-1]
    elif isinstance(op, Controlled):
        yield from (Controlled(step, op.control_wires, op.control_values) for step in generator_steps(op.base))
    elif (parts := _parts(op)) is None:
        yield op
    else:
        yield from (step for part in parts for step in generator_steps(part))


def _parts(op: Any) -> list[Any] | None:
    if isinstance(op, Pow) and np.isreal(op.z) and op.z == int(op.z):
        return [op.base if op.z > 0 else Adjoint(op.base)] * abs(int(op.z))
    if isinstance(op, Exp):
        is_unitary = op.base.is_verified_hermitian and _is_imaginary(op.coeff)
        is_turn = is_unitary and not any(map(is_differentiated, op.base.data))
        if is_turn or not is_unitary:
            return [Turn(qp.math.imag(op.coeff), op.wires, op.base)] if is_turn else None
    if isinstance(op, qp.QubitUnitary) and len(op.wires) > 1:
        return None  # its decomposition goes through eigenvectors, whose derivatives are not defined
    try:
        return list(op.decomposition())
    except (OperatorPropertyUndefined, TypeError):
        return None


def _is_imaginary(value: Any) -> bool:
    """Of a value that JAX has yet to give, only the type is known."""
    return not form_of(value).real and (qp.math.is_abstract(value) or not np.real(plain(value)).any())


def refusal(op: Any) -> DeviceError:
    return DeviceError(
        f"{op.name} has no shift rule; use diff_method='backprop' with no shots, or write it in rotations"
    )


def has_rule(op: Any) -> bool:
    """Whether the operation has a generator, or is a channel with a number for each parameter."""
    channel = op.base if isinstance(op, Conditional) else op
    is_noise = isinstance(channel, qp.operation.Channel) and not any(map(np.ndim, channel.data))
    return is_noise or has_generator(op)


def require_real_angles(tape: Any) -> None:
    """Generators give an angle's derivative along the real axis, which is not all of a holomorphic Jacobian."""
    if any(isinstance(each, qp.measurements.StateMP) for each in tape.measurements):
        for op in filter(has_generator, filter(is_trainable, tape.operations)):
            if not form_of(op.data[0]).real:
                raise DeviceError(f"{op.name} has a complex angle; make it real, or use diff_method='backprop'")


def _spectrum(op: Any) -> Any:
    """The generator's eigenvalues, up to sign."""
    if isinstance(op, Adjoint | Controlled | Conditional):
        return np.append(_spectrum(op.base), [0.0] * isinstance(op, Controlled))
    generator = generator_of(op)
    sentence = generator.pauli_rep
    if sentence is not None and (len(sentence) == 1 or len(generator.wires) > _WIDEST_GENERATOR):
        bound = sum(abs(weight) for weight in sentence.values())
        return np.linspace(-bound, bound, 2 if len(sentence) == 1 else 4 * _MOST_SHIFTS)
    return np.linalg.eigvalsh(qp.math.unwrap([qp.matrix(generator)])[0])


def frequencies(op: Any, of_amplitudes: bool = False) -> tuple[float, ...]:
    """Those with which a probability, or an amplitude too, can depend on the parameter."""
    spectrum = np.unique(_spectrum(op).round(13))
    gaps = np.append(spectrum[:, None] - spectrum, spectrum if of_amplitudes else [])
    return tuple(each for each in np.unique(abs(gaps).round(12)).tolist() if each)


@lru_cache(maxsize=256)
def shift_rule(occurring: tuple[float, ...]) -> list[Term]:
    """The fewest symmetric shifts that are exact at these frequencies.

    They sample at twice the highest frequency's Nyquist rate, so the error falls exponentially even with very many.
    """
    if not occurring:
        return []
    rates = np.array(occurring) / occurring[-1]
    for count in range(1, _MOST_SHIFTS + 1):
        shifts = np.pi / 2 * np.arange(1, count + 1)
        responses = 2 * np.sin(np.outer(rates, shifts))
        weights = np.linalg.lstsq(responses, rates, rcond=1e-14)[0]
        if abs(responses @ weights - rates).max() < 1e-12:
            break
    pairs = zip((weights * occurring[-1]).tolist(), (shifts / occurring[-1]).tolist(), strict=True)
    return [Term(sign * weight, 1, sign * shift) for weight, shift in pairs for sign in (1, -1)]


def rule_for(op: Any, place: int, sampled: bool, of_amplitudes: bool) -> list[Term]:
    """The rule for op.data[place], where the operation is one of `generator_steps`."""
    if has_generator(op):
        return shift_rule(frequencies(op, of_amplitudes))
    channel = op.base if isinstance(op, Conditional) else op
    if qp.math.ndim(value := channel.data[place]) or not form_of(value).real:
        raise refusal(channel)
    if isinstance(channel, qp.BitFlip | qp.PhaseFlip | qp.DepolarizingChannel | qp.PauliError):
        return [Term(1, 0, 1), Term(-1, 0, 0)]  # these are linear in their probability
    if sampled:
        raise DeviceError(f"{op.name} has no shift rule, so its gradient needs an exact run; leave out the shots")
    if not isinstance(channel, qp.operation.Channel):  # a user's own gate, for which PennyLane takes differences too
        return [
            Term(sign * weight / _WIDE_STEP, 1, sign * n * _WIDE_STEP) for n, weight in _STENCIL for sign in (1, -1)
        ]
    # A second-order quotient on one side, which stays inside the channel's range.
    step = -_STEP if qp.math.unwrap([value])[0] > 2 * _STEP else _STEP
    return [Term(-1.5 / step, 1, 0), Term(2 / step, 1, step), Term(-0.5 / step, 1, 2 * step)]


def pennylane_can_shift(op: Any) -> bool:
    """Whether PennyLane has an exact rule for each of this operation's parameters."""
    if type(op) in _KNOWN_SHIFTABLE:
        return True
    inner = op
    while isinstance(inner, Adjoint | Controlled | Conditional):
        inner = inner.base
    if _is_fragile(inner) or not _takes_numbers(inner):
        return False
    try:
        if op.grad_method != "A":
            return False
        recipes = op.grad_recipe or [None] * len(op.data)
        return all(recipe or _is_exact(op.parameter_frequencies[place]) for place, recipe in enumerate(recipes))
    except Exception:  # an operation without a rule fails in many ways
        return False


def _is_exact(occurring: tuple[float, ...]) -> bool:
    """For frequencies that are not evenly spaced, PennyLane solves a system that may be all but singular."""
    if len(occurring) > 2 * _MOST_SHIFTS:
        return False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        weights, shifts = qp.gradients.generate_shift_rule(tuple(occurring)).T
    errors = np.sin(np.outer(occurring, shifts)) @ weights - occurring
    return bool(abs(errors).max() < 1e-7 and abs(weights).sum() < 10 * max(occurring))


_KNOWN_SHIFTABLE = frozenset({qp.RX, qp.RY, qp.RZ, qp.PhaseShift, qp.Rot, qp.CRX, qp.CRY, qp.CRZ, qp.IsingZZ})
