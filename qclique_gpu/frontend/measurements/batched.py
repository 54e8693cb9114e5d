"""Takes exact measurements and a batch of dense states, and gives their results, or the bras for the adjoint method.

A *cotangent* c weights a result r in some loss, whose change is Re Σ c̄·dr. The *bra* is the state for which that
change is 2 Re ⟨bra|dψ⟩.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from itertools import accumulate, chain, pairwise
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from pennylane import measurements as kinds
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.ops.op_math import Prod, SProd, Sum
from scipy.special import entr, xlogy

from qclique_gpu.compat.recording import unrecorded
from qclique_gpu.engine.states.batch import StateBatch
from qclique_gpu.engine.states.paulis import PauliSum
from qclique_gpu.frontend.measurements.exact import observable_matrix
from qclique_gpu.limits import require_memory
from qclique_kernels.arrays import HostArray
from qclique_kernels.gates import Wire


class _Reader(NamedTuple):
    """One measurement's functions: value(kets) gives its result, and bra(kets, cotangent) its bra."""

    value: Callable[[Any], HostArray]
    bra: Callable[[Any, HostArray], Any]


def can_read(measurement: MeasurementProcess) -> bool:
    """Whether a `Readout` supports this measurement."""
    kind = type(measurement)
    if kind in (kinds.ExpectationMP, kinds.VarianceMP):
        return measurement.obs is not None
    return kind in _READERS and measurement.mv is None and not (kind is kinds.StateMP and measurement.wires)


def result_spec(measurement: MeasurementProcess, wires: Sequence[Wire]) -> tuple[tuple[int, ...], bool]:
    """The shape of one batch element's result, and whether it is complex."""
    size = 2 ** len(measurement.wires or wires)
    if type(measurement) in (kinds.StateMP, kinds.DensityMatrixMP):
        return (size,) * (1 if type(measurement) is kinds.StateMP else 2), True
    return tuple(measurement.shape(None, len(wires))), measurement.numeric_type is complex


class Readout:
    """Reads measurements that pass `can_read` from batches of states. Pauli expectations are all read together.

    Once it is built, it creates no PennyLane operations.
    """

    def __init__(self, measurements: Sequence[MeasurementProcess], wires: Sequence[Wire]) -> None:
        self._sums: dict[int, PauliSum] = {}
        self._others: dict[int, _Reader] = {}
        for index, m in enumerate(measurements):
            if type(m) is kinds.ExpectationMP and (sentence := m.obs.pauli_rep) is not None:
                self._sums[index] = PauliSum.of(sentence)
            else:
                with unrecorded():
                    self._others[index] = _READERS[type(m)](m, m.wires.labels or wires)
        self.words = tuple(chain.from_iterable(terms.words for terms in self._sums.values()))

    def values(self, kets: StateBatch) -> list[HostArray]:
        """Each measurement's result[element, …]."""
        values = {index: reader.value(kets) for index, reader in self._others.items()}
        if self._sums:
            means = kets.overlaps(kets, self.words).real
            spans = pairwise(accumulate((len(terms.words) for terms in self._sums.values()), initial=0))
            for (index, terms), (start, stop) in zip(self._sums.items(), spans, strict=True):
                values[index] = means[:, start:stop] @ terms.weights.real
        return [values[index] for index in range(len(values))]

    def bras(self, kets: StateBatch, cotangents: Sequence[HostArray]) -> StateBatch:
        """The bras of the loss that weights each measurement by its cotangent[element, …]."""
        bras = kets.zeros()
        if self._sums:
            weights = [cotangents[index][:, None] * terms.weights.real for index, terms in self._sums.items()]
            bras.add(kets, np.hstack(weights), self.words)
        for index, reader in self._others.items():
            if cotangents[index].any():
                bras.add(reader.bra(kets, cotangents[index]), np.ones(1))
        return bras


def _sum(terms: Iterable[tuple[Any, StateBatch]]) -> StateBatch:
    """The sum of weight × states, with one weight for the whole batch or one for each element."""
    total = None
    for weight, kets in terms:
        total = total or kets.zeros()
        total.add(kets, np.reshape(weight, (-1, 1)))
    assert total is not None
    return total


def _action_of(operator: Operator) -> Callable[[StateBatch], StateBatch]:
    """The function that applies an operator to states."""
    if (sentence := operator.pauli_rep) is not None:
        return partial(_apply_pauli_sum, PauliSum.of(sentence))
    if isinstance(operator, Prod):
        factors = list(map(_action_of, reversed(operator.operands)))
        return lambda kets: reduce(lambda image, factor: factor(image), factors, kets)
    if isinstance(operator, Sum):
        terms = list(map(_action_of, operator.operands))
        return lambda kets: _sum((1, term(kets)) for term in terms)
    if isinstance(operator, SProd):
        scalar, base = complex(operator.scalar), _action_of(operator.base)
        return lambda kets: _sum([(scalar, base(kets))])
    times = partial(_matmul, observable_matrix(operator))
    return lambda kets: kets.mapped(operator.wires.labels, times)


def _apply_pauli_sum(terms: PauliSum, kets: StateBatch) -> StateBatch:
    total = kets.zeros()
    total.add(kets, terms.weights, terms.words)
    return total


def _matmul(matrix: Any, columns: HostArray) -> HostArray:
    """A matrix, which may be sparse, times each batch element's columns."""
    rows = columns.swapaxes(0, 1)
    return np.asarray(matrix @ rows.reshape(len(rows), -1)).reshape(rows.shape).swapaxes(0, 1)


def _inner(bras: StateBatch, kets: StateBatch) -> HostArray:
    """Re ⟨bra|ket⟩ for each batch element."""
    return bras.overlaps(kets, ((),))[:, 0].real


def _expectation(measurement: MeasurementProcess, wires: Sequence[Wire]) -> _Reader:
    image = _action_of(measurement.obs)
    return _Reader(lambda kets: _inner(kets, image(kets)), lambda kets, weight: _sum([(weight, image(kets))]))


def _variance(measurement: MeasurementProcess, wires: Sequence[Wire]) -> _Reader:
    observed = _action_of(measurement.obs)

    def value(kets: StateBatch) -> HostArray:
        image = observed(kets)
        return np.asarray(_inner(image, image) - _inner(kets, image) ** 2).clip(0)

    def bra(kets: StateBatch, weight: HostArray) -> StateBatch:
        image = observed(kets)
        return _sum([(weight, observed(image)), (-2 * weight * _inner(kets, image), image)])

    return _Reader(value, bra)


def _probabilities(measurement: MeasurementProcess, wires: Sequence[Wire]) -> _Reader:
    basis_change = [(op.wires.labels, np.asarray(qp.matrix(op))) for op in measurement.diagonalizing_gates()]

    def rotated(kets: StateBatch) -> StateBatch:
        for targets, matrix in basis_change:
            kets = kets.mapped(targets, partial(_matmul, matrix))
        return kets

    def value(kets: StateBatch) -> HostArray:
        columns = rotated(kets).columns(wires)
        return np.asarray((columns.real**2 + columns.imag**2).sum(axis=2))

    def bra(kets: StateBatch, weights: HostArray) -> StateBatch:
        bras = rotated(kets).mapped(wires, lambda columns: weights[:, :, None] * columns)
        for targets, matrix in reversed(basis_change):
            bras = bras.mapped(targets, partial(_matmul, matrix.conj().T))
        return bras

    return _Reader(value, bra)


def _state(measurement: MeasurementProcess, wires: Sequence[Wire]) -> _Reader:
    return _Reader(
        lambda kets: kets.columns(wires)[:, :, 0],
        lambda kets, weights: kets.mapped(wires, lambda old: weights[:, :, None] * np.eye(1, old.shape[2]) / 2),
    )


def _adjoints(matrices: HostArray) -> HostArray:
    return matrices.conj().swapaxes(1, 2)


def _density_matrix(measurement: MeasurementProcess, wires: Sequence[Wire]) -> _Reader:
    def value(kets: StateBatch) -> HostArray:
        columns = kets.columns(wires)
        require_memory(64 * len(columns) * 4 ** len(wires), f"the density matrix of {len(wires):,} wires")
        return np.asarray(columns @ _adjoints(columns))

    return _Reader(value, lambda kets, c: kets.mapped(wires, lambda columns: (c + _adjoints(c)) / 2 @ columns))


def _entanglement(measurement: MeasurementProcess, wires: Sequence[Wire]) -> _Reader:
    """A purity, an entropy or a mutual information: a sum over the eigenvalues s² of 1 or 3 density matrices."""
    purity, subsystems = type(measurement) is kinds.PurityMP, [(wires, 1)]
    if type(measurement) is kinds.MutualInfoMP:
        subsystems = [(wires, -1), *((half.labels, 1) for half in measurement.raw_wires)]
    unit = 1 if purity else np.log(measurement.log_base or np.e)

    def value(kets: StateBatch) -> HostArray:
        spectra = ((np.linalg.svd(kets.columns(w), compute_uv=False) ** 2, sign) for w, sign in subsystems)
        return np.asarray(sum(sign * (p**2 if purity else entr(p)).sum(axis=1) for p, sign in spectra) / unit)

    def gradient(columns: HostArray) -> HostArray:
        left, s, right = np.linalg.svd(columns, full_matrices=False)
        return np.asarray(left * (2 * s**3 if purity else -2 * xlogy(s, s) - s)[:, None] @ right)

    return _Reader(value, lambda kets, c: _sum((sign * c / unit, kets.mapped(w, gradient)) for w, sign in subsystems))


_READERS: dict[type, Callable[[MeasurementProcess, Sequence[Wire]], _Reader]] = {
    kinds.ExpectationMP: _expectation,
    kinds.VarianceMP: _variance,
    kinds.ProbabilityMP: _probabilities,
    kinds.StateMP: _state,
    kinds.DensityMatrixMP: _density_matrix,
    **dict.fromkeys((kinds.PurityMP, kinds.VnEntropyMP, kinds.MutualInfoMP), _entanglement),
}
