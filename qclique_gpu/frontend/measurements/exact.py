"""Takes a measurement without shots, and gives a `Statistic`: the engine's queries, and a function of the answers."""

from collections.abc import Callable, Sequence
from functools import singledispatch
from typing import Any

import numpy as np
import pennylane as qp
from pennylane import measurements as kinds
from pennylane.ops.op_math import SProd, Sum
from scipy.special import entr

from qclique_gpu.compat import BasisStateProjector
from qclique_gpu.compat.recording import unrecorded
from qclique_gpu.engine.ir.conditions import Expression
from qclique_gpu.engine.measuring.queries import (
    BasisProbability,
    CustomQuery,
    Entanglement,
    Marginal,
    ReducedDensity,
    SecondMoment,
    Statistic,
    finished,
    queries_of,
    word_queries,
)
from qclique_gpu.engine.states import readout
from qclique_gpu.engine.states.paulis import PauliSum
from qclique_gpu.engine.states.state import State
from qclique_gpu.frontend.conditions import ClassicalRegister
from qclique_gpu.frontend.lowering import diagonalizing_gates, require_matrix
from qclique_gpu.limits import require_memory
from qclique_gpu.quantum.values import constant_of
from qclique_gpu.quantum.widths import possible
from qclique_kernels.arrays import HostArray
from qclique_kernels.bits import subset_sums
from qclique_kernels.gates import Wire

#: Entropies of up to this many wires go through their density matrix, which a mixed state has too.
_MAX_DENSITY_WIRES = 10
#: A function of up to this many parities goes through their distribution, so components can stay apart.
_MAX_TABULATED_PARITIES = 16


class Success(kinds.SampleMeasurement, kinds.StateMeasurement):
    """Measures the probability that every postselection succeeds.

    If it comes last and that probability is 0, the other measurements give zeros in place of an error.
    """

    numeric_type = float

    def shape(self, shots: Any = None, num_device_wires: int = 0) -> tuple[int, ...]:
        return ()

    def process_samples(self, *samples: Any, **options: Any) -> Any:
        raise qp.exceptions.DeviceError("only qclique.gpu reports the chance of a postselection")

    process_counts = process_state = process_samples


class RealAndImaginary(kinds.StateMeasurement):
    """Measures a state or a density matrix as real numbers, with real and imaginary parts along a last axis."""

    numeric_type = float

    def __init__(self, whole: Any) -> None:
        super().__init__(wires=whole.wires or None)
        self.whole = whole

    def __hash__(self) -> int:
        return hash((RealAndImaginary, self.whole))

    hash = property(__hash__)

    def shape(self, shots: Any = None, num_device_wires: int = 0) -> tuple[int, ...]:
        return (*self.whole.shape(shots, num_device_wires), 2)

    def process_state(self, state: Any, wire_order: Any) -> Any:
        return _in_parts(self.whole.process_state(state, wire_order))


def _in_parts(result: Any) -> Any:
    return np.stack([result.real, result.imag], axis=-1)


def measured_bits(measurement: Any) -> list[Any]:
    """The mid-circuit measurements whose statistics this asks for."""
    values = measurement.mv if isinstance(measurement.mv, list) else [] if measurement.mv is None else [measurement.mv]
    return [bit for value in values for bit in value.measurements]


def certain_probabilities(measurement: Any) -> HostArray:
    """`qp.probs` of a `Tell`'s value that depends on no measurement: one-hot, over all that its bits can hold."""
    if (bounds := possible(measurement.mv)[0].ends) is None or bounds[0] < 0:
        raise ValueError("qp.probs takes a value that is never negative or a fraction; use qp.expval or qp.counts")
    require_table(measurement, width := max(1, bounds[1].bit_length()), 8)
    return np.eye(1, 2**width, int(constant_of(measurement.mv))).ravel()


def require_table(measurement: Any, count: int, entry_bytes: int = 32) -> None:
    """Raise `LimitError` unless memory can hold an entry for each outcome of `count` wires."""
    require_memory(entry_bytes << count, f"{type(measurement).__name__.removesuffix('MP')} on {count:,} wires")


@singledispatch
def statistic(measurement: Any, wires: Sequence[Wire], register: ClassicalRegister) -> Statistic:
    """A measurement's queries, and how to finish it. `wires` is the device's order of wires.

    A class with no rule of its own gets the whole state, as PennyLane's `StateMeasurement` expects.
    """
    require_table(measurement, len(wires), 32)
    state = CustomQuery(wires, lambda branch: readout.purification(branch.state, wires)[:, 0], needs_pure_state=True)
    if type(measurement) is kinds.StateMP and measurement.wires.labels in ((), wires):
        return Statistic([state])
    return Statistic([state], unrecorded()(lambda vector: measurement.process_state(vector, qp.wires.Wires(wires))))


@statistic.register(RealAndImaginary)
def _parts(measurement: Any, wires: Sequence[Wire], register: ClassicalRegister) -> Statistic:
    inner = statistic(measurement.whole, wires, register)
    return Statistic(inner.queries, lambda *answers: _in_parts(inner.finish(*answers)))


@statistic.register(kinds.ProbabilityMP)
def _probabilities(measurement: Any, wires: Sequence[Wire], register: ClassicalRegister) -> Statistic:
    if bits := [register.bit(bit) for bit in measured_bits(measurement)]:
        require_table(measurement, len(bits))
        distinct = list(dict.fromkeys(bits))
        masks = (sum(1 << i for i, bit in enumerate(bits[::-1]) if bit == other) for other in distinct[::-1])
        outcomes = subset_sums(masks)
        return Statistic([Marginal(distinct)], lambda marginal: np.bincount(outcomes, marginal, 2 ** len(bits)))
    if measurement.mv is not None:
        return Statistic([], lambda: certain_probabilities(measurement))
    measured = measurement.wires.labels or wires
    require_table(measurement, len(measured), 16)
    return Statistic([Marginal(measured, diagonalizing_gates(measurement))])


@statistic.register(kinds.ExpectationMP)
def _expectation(measurement: Any, wires: Sequence[Wire], register: ClassicalRegister) -> Statistic:
    mean = _moment(measurement, 1, register)
    return Statistic(mean.queries, lambda *answers: np.float64(mean.finish(*answers)))


@statistic.register(kinds.VarianceMP)
def _variance(measurement: Any, wires: Sequence[Wire], register: ClassicalRegister) -> Statistic:
    first, second = _moment(measurement, 1, register), _moment(measurement, 2, register)
    cut = len(first.queries)
    return Statistic(
        first.queries + second.queries,
        lambda *answers: np.float64(second.finish(*answers[cut:]) - first.finish(*answers[:cut]) ** 2),
    )


def _moment(measurement: Any, power: int, register: ClassicalRegister) -> Statistic:
    """The mean of the measured quantity (power 1), or of its square (power 2)."""
    if measurement.mv is not None:
        return _moment_of_bits(register.read(measurement.mv), power)
    if measurement.obs is None:
        powers = np.asarray(measurement.eigvals()) ** power
        return Statistic([Marginal(measurement.wires.labels)], lambda probabilities: probabilities @ powers)
    return _moment_of(measurement.obs, power)


def _moment_of(observable: Any, power: int) -> Statistic:
    """⟨O⟩ or ⟨O²⟩, by the route that touches the fewest wires at once."""
    wires = observable.wires.labels
    if (sentence := observable.pauli_rep) is None:
        if isinstance(observable, BasisStateProjector):
            return Statistic([BasisProbability(wires, dict(zip(wires, map(int, observable.data[0]), strict=True)))])
        if isinstance(observable, SProd):
            return _weighted([complex(observable.scalar).real ** power], [_moment_of(observable.base, power)])
        if isinstance(observable, Sum) and power == 1:
            return _weighted([1] * len(observable), [_moment_of(term, 1) for term in observable.operands])
        observed = _observed(observable, power)
        return Statistic([CustomQuery(wires, lambda branch: observed(branch.state))])
    terms = PauliSum.of(sentence)
    if power == 1:
        return Statistic(word_queries(terms.words), lambda *means: terms.weights.real @ means)
    if not terms.words[1:]:
        return Statistic([], lambda: (terms.weights**2).real.sum())
    return Statistic([SecondMoment(terms.wires, terms)])


def _weighted(weights: list[float], terms: list[Statistic]) -> Statistic:
    return Statistic(queries_of(terms), lambda *answers: np.dot(weights, finished(terms, answers)))


def _moment_of_bits(value: Expression, power: int) -> Statistic:
    """The mean of a power of a function of measured bits."""
    parities = value.parities
    if len(parities) > _MAX_TABULATED_PARITIES:
        return Statistic([CustomQuery(parities, lambda branch: float(value(branch.read(parities))) ** power)])

    def finish(probabilities: Any) -> Any:
        possible = np.flatnonzero(probabilities)
        columns = [possible >> shift & 1 for shift in reversed(range(len(parities)))]
        return probabilities[possible] @ value.over(columns, len(possible)).astype(float) ** power

    return Statistic([Marginal(parities)], finish)


def _observed(observable: Any, power: int) -> Callable[[State], float]:
    """The function from a state to ⟨O⟩ or ⟨O²⟩, through O's eigenbasis or else its matrix."""
    wires = observable.wires.labels
    require_memory(64 << len(wires), f"{observable.name} on {len(wires):,} wires")
    if observable.has_diagonalizing_gates and not isinstance(observable, Sum):
        basis_change, powers = diagonalizing_gates(observable), np.asarray(observable.eigvals()) ** power
        return lambda state: float(np.real(readout.probabilities(readout.rotated(state, basis_change), wires) @ powers))
    matrix = observable_matrix(observable)

    def by_matrix(state: State) -> float:
        columns = readout.purification(state, wires)
        image = matrix @ columns
        return float(np.vdot(columns if power == 1 else image, image).real)

    return by_matrix


def observable_matrix(observable: Any) -> Any:
    """An observable's matrix, which is sparse where PennyLane offers that, except for `qp.Hermitian`."""
    if type(observable) is qp.SparseHamiltonian:
        return observable.data[0]
    if observable.has_sparse_matrix and type(observable) is not qp.Hermitian:
        return observable.sparse_matrix()
    require_matrix(observable)
    return np.asarray(qp.matrix(observable))


@statistic.register(kinds.DensityMatrixMP)
def _density_matrix(measurement: Any, wires: Sequence[Wire], register: ClassicalRegister) -> Statistic:
    measured = measurement.wires.labels or wires
    require_memory(64 * 4 ** len(measured), f"the density matrix of {len(measured):,} wires")
    return Statistic([ReducedDensity(measured)])


@statistic.register(kinds.PurityMP)
@statistic.register(kinds.VnEntropyMP)
@statistic.register(kinds.MutualInfoMP)
def _entanglement(measurement: Any, wires: Sequence[Wire], register: ClassicalRegister) -> Statistic:
    """A purity, an entropy or a mutual information.

    These need only eigenvalues. For many wires they are found factor by factor, which needs a pure state.
    """
    measured = measurement.wires.labels
    subsystems = [measured, *measurement.raw_wires] if isinstance(measurement, kinds.MutualInfoMP) else [measured]

    def quantity(spectra: Sequence[Sequence[Any]]) -> Any:
        if isinstance(measurement, kinds.PurityMP):
            return np.prod([np.sum(weights**2) for weights in spectra[0]])
        joint, *halves = (np.sum([entr(weights.clip(0)).sum() for weights in spectrum]) for spectrum in spectra)
        return (sum(halves) - joint if halves else joint) / np.log(measurement.log_base or np.e)

    if len(measured) > _MAX_DENSITY_WIRES:
        return Statistic([Entanglement(measured, subsystems, quantity)])

    def of_mixture(density: Any) -> Any:
        reduced = (qp.math.reduce_dm(density, [measured.index(wire) for wire in subsystem]) for subsystem in subsystems)
        return quantity([[np.linalg.eigvalsh(matrix)] for matrix in reduced])

    return Statistic([ReducedDensity(measured)], of_mixture)
