"""Measurements without shots. Each is some queries, and a last step on their answers."""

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
_WIDEST_MIXTURE = 10
#: A function of up to this many parities goes through their distribution, which lets their parts stay apart.
_MOST_TABULATED = 16


class Success(kinds.SampleMeasurement, kinds.StateMeasurement):
    """The chance that every postselection succeeds. Beside it, a circuit that cannot gives 0 for the rest."""

    numeric_type = float

    def shape(self, shots: Any = None, num_device_wires: int = 0) -> tuple[int, ...]:
        return ()

    def process_samples(self, *samples: Any, **options: Any) -> Any:
        raise qp.exceptions.DeviceError("only qclique.gpu reports the chance of a postselection")

    process_counts = process_state = process_samples


class InParts(kinds.StateMeasurement):
    """A state or a density matrix as real numbers, with its real and imaginary parts along a last axis."""

    numeric_type = float

    def __init__(self, whole: Any) -> None:
        super().__init__(wires=whole.wires or None)
        self.whole = whole

    def __hash__(self) -> int:
        return hash((InParts, self.whole))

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
    """`qp.probs` of a told value with no measurement in it, over all the integers that its bits can hold."""
    if (ends := possible(measurement.mv)[0].ends) is None or ends[0] < 0:
        raise ValueError("qp.probs takes a value that is never negative or a fraction; use qp.expval or qp.counts")
    require_table(measurement, width := max(1, ends[1].bit_length()), 8)
    return np.eye(1, 2**width, int(constant_of(measurement.mv))).ravel()


def require_table(measurement: Any, count: int, entry_bytes: int = 32) -> None:
    require_memory(entry_bytes << count, f"{type(measurement).__name__.removesuffix('MP')} on {count:,} wires")


@singledispatch
def statistic(measurement: Any, wires: Sequence[Wire], values: ClassicalRegister) -> Statistic:
    """Anything else gets the whole state, as PennyLane's `StateMeasurement` expects."""
    require_table(measurement, len(wires), 32)
    state = CustomQuery(wires, lambda branch: readout.purification(branch.state, wires)[:, 0], needs_pure_state=True)
    if type(measurement) is kinds.StateMP and measurement.wires.labels in ((), wires):
        return Statistic([state])
    return Statistic([state], unrecorded()(lambda vector: measurement.process_state(vector, qp.wires.Wires(wires))))


@statistic.register(InParts)
def _parts(measurement: Any, wires: Sequence[Wire], values: ClassicalRegister) -> Statistic:
    whole = statistic(measurement.whole, wires, values)
    return Statistic(whole.queries, lambda *answers: _in_parts(whole.finish(*answers)))


@statistic.register(kinds.ProbabilityMP)
def _probabilities(measurement: Any, wires: Sequence[Wire], values: ClassicalRegister) -> Statistic:
    if bits := [values.bit(each) for each in measured_bits(measurement)]:
        require_table(measurement, len(bits))
        distinct = list(dict.fromkeys(bits))
        places = subset_sums(sum(1 << i for i, bit in enumerate(bits[::-1]) if bit == each) for each in distinct[::-1])
        return Statistic([Marginal(distinct)], lambda probabilities: np.bincount(places, probabilities, 2 ** len(bits)))
    if measurement.mv is not None:
        return Statistic([], lambda: certain_probabilities(measurement))
    own = measurement.wires.labels or wires
    require_table(measurement, len(own), 16)
    return Statistic([Marginal(own, diagonalizing_gates(measurement))])


@statistic.register(kinds.ExpectationMP)
def _expectation(measurement: Any, wires: Sequence[Wire], values: ClassicalRegister) -> Statistic:
    mean = _moment(measurement, 1, values)
    return Statistic(mean.queries, lambda *answers: np.float64(mean.finish(*answers)))


@statistic.register(kinds.VarianceMP)
def _variance(measurement: Any, wires: Sequence[Wire], values: ClassicalRegister) -> Statistic:
    first, second = _moment(measurement, 1, values), _moment(measurement, 2, values)
    cut = len(first.queries)
    return Statistic(
        first.queries + second.queries,
        lambda *answers: np.float64(second.finish(*answers[cut:]) - first.finish(*answers[:cut]) ** 2),
    )


def _moment(measurement: Any, power: int, values: ClassicalRegister) -> Statistic:
    if measurement.mv is not None:
        return _moment_of_bits(values.read(measurement.mv), power)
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
    parities = value.parities
    if len(parities) > _MOST_TABULATED:
        return Statistic([CustomQuery(parities, lambda branch: float(value(branch.read(parities))) ** power)])

    def finish(probabilities: Any) -> Any:
        possible = np.flatnonzero(probabilities)
        columns = [possible >> shift & 1 for shift in reversed(range(len(parities)))]
        return probabilities[possible] @ value.over(columns, len(possible)).astype(float) ** power

    return Statistic([Marginal(parities)], finish)


def _observed(observable: Any, power: int) -> Callable[[State], float]:
    wires = observable.wires.labels
    require_memory(64 << len(wires), f"{observable.name} on {len(wires):,} wires")
    if observable.has_diagonalizing_gates and not isinstance(observable, Sum):
        turns, powers = diagonalizing_gates(observable), np.asarray(observable.eigvals()) ** power
        return lambda state: float(np.real(readout.probabilities(readout.rotated(state, turns), wires) @ powers))
    matrix = observable_matrix(observable)

    def by_matrix(state: State) -> float:
        columns = readout.purification(state, wires)
        image = matrix @ columns
        return float(np.vdot(columns if power == 1 else image, image).real)

    return by_matrix


def observable_matrix(observable: Any) -> Any:
    if type(observable) is qp.SparseHamiltonian:
        return observable.data[0]
    if observable.has_sparse_matrix and type(observable) is not qp.Hermitian:
        return observable.sparse_matrix()
    require_matrix(observable)
    return np.asarray(qp.matrix(observable))


@statistic.register(kinds.DensityMatrixMP)
def _density_matrix(measurement: Any, wires: Sequence[Wire], values: ClassicalRegister) -> Statistic:
    own = measurement.wires.labels or wires
    require_memory(64 * 4 ** len(own), f"the density matrix of {len(own):,} wires")
    return Statistic([ReducedDensity(own)])


@statistic.register(kinds.PurityMP)
@statistic.register(kinds.VnEntropyMP)
@statistic.register(kinds.MutualInfoMP)
def _entanglement(measurement: Any, wires: Sequence[Wire], values: ClassicalRegister) -> Statistic:
    """These need only eigenvalues. For many wires they come factor by factor, which takes a pure state."""
    own = measurement.wires.labels
    parts = [own, *measurement.raw_wires] if isinstance(measurement, kinds.MutualInfoMP) else [own]

    def figure(spectra: Sequence[Sequence[Any]]) -> Any:
        if isinstance(measurement, kinds.PurityMP):
            return np.prod([np.sum(weights**2) for weights in spectra[0]])
        whole, *halves = (np.sum([entr(weights.clip(0)).sum() for weights in spectrum]) for spectrum in spectra)
        return (sum(halves) - whole if halves else whole) / np.log(measurement.log_base or np.e)

    if len(own) > _WIDEST_MIXTURE:
        return Statistic([Entanglement(own, parts, figure)])

    def of_mixture(density: Any) -> Any:
        reduced = (qp.math.reduce_dm(density, [own.index(wire) for wire in part]) for part in parts)
        return figure([[np.linalg.eigvalsh(matrix)] for matrix in reduced])

    return Statistic([ReducedDensity(own)], of_mixture)
