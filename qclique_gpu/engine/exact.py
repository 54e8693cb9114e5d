"""Measurements without shots. Each is a mean over the branches, and a last step on that mean."""

from collections.abc import Callable, Iterable, Sequence
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from pennylane import measurements as kinds
from pennylane.ops.op_math import SProd, Sum
from pennylane.ops.qubit import BasisStateProjector
from scipy.special import entr

from qclique_gpu.engine import readout
from qclique_gpu.engine.branches import Branch
from qclique_gpu.engine.gates import Wire
from qclique_gpu.engine.lowering import gates_of, require_matrix
from qclique_gpu.engine.state import State
from qclique_gpu.errors import QCliqueError
from qclique_gpu.limits import require_memory

#: Entropies of up to this many wires go through their density matrix, which a mixed state has too.
_WIDEST_MIXTURE = 10


class Statistic(NamedTuple):
    of_branch: Callable[[Branch], Any]
    finish: Callable[[Any], Any] = lambda mean: mean
    needs_pure_state: bool = False


def measure_exactly(measurements: Sequence[Any], wires: Sequence[Wire], branches: Iterable[Branch]) -> list[Any]:
    statistics = [statistic(measurement, wires) for measurement in measurements]
    means: list[Any] = []
    total = 0.0
    for branch in branches:
        if total and any(each.needs_pure_state for each in statistics):
            raise qp.exceptions.DeviceError(
                "mid-circuit measurements left a mixed state, and this measurement needs a pure one; "
                "ask for qp.density_matrix"
            )
        values = [each.of_branch(branch) for each in statistics]
        if total:
            share = branch.weight / (total + branch.weight)
            values = [mean + share * (value - mean) for mean, value in zip(means, values, strict=True)]
        means, total = values, total + branch.weight
    if not total:
        raise QCliqueError("postselection asks for an outcome of probability 0")
    return [each.finish(mean) for each, mean in zip(statistics, means, strict=True)]


def measured_bits(measurement: Any) -> list[Any]:
    """The mid-circuit measurements whose statistics this asks for."""
    values = measurement.mv if isinstance(measurement.mv, list) else [] if measurement.mv is None else [measurement.mv]
    return [bit for value in values for bit in value.measurements]


def rotated(state: State, operations: Iterable[Any]) -> State:
    gates = [gate for op in operations for gate in gates_of(op)]
    state = state.copy() if gates else state
    for gate in gates:
        state.apply(gate)
    return state


def require_table(measurement: Any, count: int, entry_bytes: int = 32) -> None:
    require_memory(entry_bytes << count, f"{type(measurement).__name__.removesuffix('MP')} on {count:,} wires")


@singledispatch
def statistic(measurement: Any, wires: Sequence[Wire]) -> Statistic:
    """Anything else gets the whole state, as PennyLane's `StateMeasurement` expects."""
    require_table(measurement, len(wires), 64)
    return Statistic(
        lambda branch: readout.purification(branch.state, wires)[:, 0],
        lambda vector: measurement.process_state(vector, qp.wires.Wires(wires)),
        needs_pure_state=True,
    )


@statistic.register(kinds.ProbabilityMP)
def _probabilities(measurement: Any, wires: Sequence[Wire]) -> Statistic:
    if bits := measured_bits(measurement):
        require_table(measurement, len(bits))

        def indicator(branch: Branch) -> Any:
            return np.eye(1, 2 ** len(bits), int("".join(str(branch.outcomes[bit]) for bit in bits), 2))[0]

        return Statistic(indicator)
    own, turns = measurement.wires.labels or wires, measurement.diagonalizing_gates()
    require_table(measurement, len(own))
    return Statistic(lambda branch: readout.probabilities(rotated(branch.state, turns), own))


@statistic.register(kinds.ExpectationMP)
def _expectation(measurement: Any, wires: Sequence[Wire]) -> Statistic:
    return Statistic(_moment(measurement, 1), np.float64)


@statistic.register(kinds.VarianceMP)
def _variance(measurement: Any, wires: Sequence[Wire]) -> Statistic:
    first, second = _moment(measurement, 1), _moment(measurement, 2)
    return Statistic(lambda branch: np.array([first(branch), second(branch)]), lambda mean: mean[1] - mean[0] ** 2)


def _moment(measurement: Any, power: int) -> Callable[[Branch], float]:
    if measurement.mv is not None:
        return lambda branch: float(measurement.mv.concretize(branch.outcomes)) ** power
    if measurement.obs is None:
        values = np.asarray(measurement.eigvals()) ** power
        return lambda branch: float(readout.probabilities(branch.state, measurement.wires.labels) @ values)
    return lambda branch: observe(branch.state, measurement.obs, power).real


def observe(state: State, observable: Any, power: int) -> complex:
    """⟨O⟩ or ⟨O²⟩, by the route that touches the fewest wires at once."""
    wires = observable.wires.labels
    if (sentence := observable.pauli_rep) is not None:
        terms = (sentence if power == 1 else sentence @ sentence).items()
        return complex(sum(complex(weight) * readout.pauli_expectation(state, word) for word, weight in terms))
    if isinstance(observable, SProd):
        return complex(observable.scalar) ** power * observe(state, observable.base, power)
    if isinstance(observable, Sum) and power == 1:
        return complex(sum(observe(state, term, 1) for term in observable.operands))
    if isinstance(observable, BasisStateProjector):
        return readout.chance_of(state, dict(zip(wires, map(int, observable.data[0]), strict=True)))
    require_memory(64 << len(wires), f"{observable.name} on {len(wires):,} wires")
    if observable.has_diagonalizing_gates and not isinstance(observable, Sum):
        chances = readout.probabilities(rotated(state, observable.diagonalizing_gates()), wires)
        return complex(chances @ np.asarray(observable.eigvals()) ** power)
    columns = readout.purification(state, wires)
    image = observable_matrix(observable) @ columns
    return complex(np.vdot(columns if power == 1 else image, image))


def observable_matrix(observable: Any) -> Any:
    if observable.has_sparse_matrix:
        return observable.sparse_matrix()
    require_matrix(observable)
    return np.asarray(qp.matrix(observable))


@statistic.register(kinds.DensityMatrixMP)
def _density_matrix(measurement: Any, wires: Sequence[Wire]) -> Statistic:
    own = measurement.wires.labels or wires
    require_memory(64 * 4 ** len(own), f"the density matrix of {len(own):,} wires")

    def density(branch: Branch) -> Any:
        columns = readout.purification(branch.state, own)
        return columns @ columns.conj().T

    return Statistic(density)


@statistic.register(kinds.PurityMP)
@statistic.register(kinds.VnEntropyMP)
@statistic.register(kinds.MutualInfoMP)
def _entanglement(measurement: Any, wires: Sequence[Wire]) -> Statistic:
    """These need only eigenvalues. For many wires they come factor by factor, which takes a pure state."""
    own = measurement.wires.labels
    parts = [own, *measurement.raw_wires] if isinstance(measurement, kinds.MutualInfoMP) else [own]

    def figure(spectra: Sequence[Sequence[Any]]) -> Any:
        if isinstance(measurement, kinds.PurityMP):
            return np.prod([np.sum(weights**2) for weights in spectra[0]])
        whole, *halves = (np.sum([entr(weights.clip(0)).sum() for weights in spectrum]) for spectrum in spectra)
        return (sum(halves) - whole if halves else whole) / np.log(measurement.log_base or np.e)

    if len(own) > _WIDEST_MIXTURE:
        return Statistic(lambda b: figure([readout.spectra(b.state, part) for part in parts]), needs_pure_state=True)

    def of_mixture(density: Any) -> Any:
        reduced = (qp.math.reduce_dm(density, [own.index(wire) for wire in part]) for part in parts)
        return figure([[np.linalg.eigvalsh(matrix)] for matrix in reduced])

    return Statistic(_density_matrix(measurement, wires).of_branch, of_mixture)
