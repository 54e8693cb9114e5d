"""Exact measurements of many dense states at once, and the chain rule back through them.

A *cotangent* c weighs a result r in some loss, whose change is Re Σ c̄·dr. The *bra* is the state for which that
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


class _Reading(NamedTuple):
    value: Callable[[Any], HostArray]
    bra: Callable[[Any, HostArray], Any]


def can_read(measurement: MeasurementProcess) -> bool:
    kind = type(measurement)
    if kind in (kinds.ExpectationMP, kinds.VarianceMP):
        return measurement.obs is not None
    return kind in _READINGS and measurement.mv is None and not (kind is kinds.StateMP and measurement.wires)


def result_spec(measurement: MeasurementProcess, wires: Sequence[Wire]) -> tuple[tuple[int, ...], bool]:
    """The shape of one member's result, and whether it is complex."""
    size = 2 ** len(measurement.wires or wires)
    if type(measurement) in (kinds.StateMP, kinds.DensityMatrixMP):
        return (size,) * (1 if type(measurement) is kinds.StateMP else 2), True
    return tuple(measurement.shape(None, len(wires))), measurement.numeric_type is complex


class Readout:
    """The results of some measurements that `can_read`. All their Pauli words are read together.

    Once it is made, it makes no operations.
    """

    def __init__(self, measurements: Sequence[MeasurementProcess], wires: Sequence[Wire]) -> None:
        self._sums: dict[int, PauliSum] = {}
        self._others: dict[int, _Reading] = {}
        for place, each in enumerate(measurements):
            if type(each) is kinds.ExpectationMP and (sentence := each.obs.pauli_rep) is not None:
                self._sums[place] = PauliSum.of(sentence)
            else:
                with unrecorded():
                    self._others[place] = _READINGS[type(each)](each, each.wires.labels or wires)
        self.words = tuple(chain.from_iterable(terms.words for terms in self._sums.values()))

    def values(self, kets: StateBatch) -> list[HostArray]:
        values = {place: reading.value(kets) for place, reading in self._others.items()}
        if self._sums:
            means = kets.overlaps(kets, self.words).real
            spans = pairwise(accumulate((len(terms.words) for terms in self._sums.values()), initial=0))
            for (place, terms), (start, stop) in zip(self._sums.items(), spans, strict=True):
                values[place] = means[:, start:stop] @ terms.weights.real
        return [values[place] for place in range(len(values))]

    def bras(self, kets: StateBatch, cotangents: Sequence[HostArray]) -> StateBatch:
        bras = kets.zeros()
        if self._sums:
            weights = [cotangents[place][:, None] * terms.weights.real for place, terms in self._sums.items()]
            bras.add(kets, np.hstack(weights), self.words)
        for place, reading in self._others.items():
            if cotangents[place].any():
                bras.add(reading.bra(kets, cotangents[place]), np.ones(1))
        return bras


def _sum(terms: Iterable[tuple[Any, StateBatch]]) -> StateBatch:
    """Of weight × states, with a weight for all the members or one for each."""
    total = None
    for weight, kets in terms:
        total = total or kets.zeros()
        total.add(kets, np.reshape(weight, (-1, 1)))
    assert total is not None
    return total


def _image_under(operator: Operator) -> Callable[[StateBatch], StateBatch]:
    """The function that applies an operator to states."""
    if (sentence := operator.pauli_rep) is not None:
        return partial(_under_words, PauliSum.of(sentence))
    if isinstance(operator, Prod):
        factors = list(map(_image_under, reversed(operator.operands)))
        return lambda kets: reduce(lambda image, factor: factor(image), factors, kets)
    if isinstance(operator, Sum):
        terms = list(map(_image_under, operator.operands))
        return lambda kets: _sum((1, term(kets)) for term in terms)
    if isinstance(operator, SProd):
        scalar, base = complex(operator.scalar), _image_under(operator.base)
        return lambda kets: _sum([(scalar, base(kets))])
    times = partial(_times, observable_matrix(operator))
    return lambda kets: kets.mapped(operator.wires.labels, times)


def _under_words(terms: PauliSum, kets: StateBatch) -> StateBatch:
    total = kets.zeros()
    total.add(kets, terms.weights, terms.words)
    return total


def _times(matrix: Any, columns: HostArray) -> HostArray:
    """The matrix may be sparse."""
    rows = columns.swapaxes(0, 1)
    return np.asarray(matrix @ rows.reshape(len(rows), -1)).reshape(rows.shape).swapaxes(0, 1)


def _inner(bras: StateBatch, kets: StateBatch) -> HostArray:
    return bras.overlaps(kets, ((),))[:, 0].real


def _expectation(measurement: MeasurementProcess, wires: Sequence[Wire]) -> _Reading:
    image = _image_under(measurement.obs)
    return _Reading(lambda kets: _inner(kets, image(kets)), lambda kets, weight: _sum([(weight, image(kets))]))


def _variance(measurement: MeasurementProcess, wires: Sequence[Wire]) -> _Reading:
    observed = _image_under(measurement.obs)

    def value(kets: StateBatch) -> HostArray:
        image = observed(kets)
        return np.asarray(_inner(image, image) - _inner(kets, image) ** 2).clip(0)

    def bra(kets: StateBatch, weight: HostArray) -> StateBatch:
        image = observed(kets)
        return _sum([(weight, observed(image)), (-2 * weight * _inner(kets, image), image)])

    return _Reading(value, bra)


def _probabilities(measurement: MeasurementProcess, wires: Sequence[Wire]) -> _Reading:
    turns = [(op.wires.labels, np.asarray(qp.matrix(op))) for op in measurement.diagonalizing_gates()]

    def turned(kets: StateBatch) -> StateBatch:
        for own, matrix in turns:
            kets = kets.mapped(own, partial(_times, matrix))
        return kets

    def value(kets: StateBatch) -> HostArray:
        columns = turned(kets).columns(wires)
        return np.asarray((columns.real**2 + columns.imag**2).sum(axis=2))

    def bra(kets: StateBatch, weights: HostArray) -> StateBatch:
        bras = turned(kets).mapped(wires, lambda columns: weights[:, :, None] * columns)
        for own, matrix in reversed(turns):
            bras = bras.mapped(own, partial(_times, matrix.conj().T))
        return bras

    return _Reading(value, bra)


def _state(measurement: MeasurementProcess, wires: Sequence[Wire]) -> _Reading:
    return _Reading(
        lambda kets: kets.columns(wires)[:, :, 0],
        lambda kets, weights: kets.mapped(wires, lambda old: weights[:, :, None] * np.eye(1, old.shape[2]) / 2),
    )


def _adjoints(matrices: HostArray) -> HostArray:
    return matrices.conj().swapaxes(1, 2)


def _density_matrix(measurement: MeasurementProcess, wires: Sequence[Wire]) -> _Reading:
    def value(kets: StateBatch) -> HostArray:
        columns = kets.columns(wires)
        require_memory(64 * len(columns) * 4 ** len(wires), f"the density matrix of {len(wires):,} wires")
        return np.asarray(columns @ _adjoints(columns))

    return _Reading(value, lambda kets, c: kets.mapped(wires, lambda columns: (c + _adjoints(c)) / 2 @ columns))


def _entanglement(measurement: MeasurementProcess, wires: Sequence[Wire]) -> _Reading:
    """A sum over the eigenvalues s² of one or three density matrices."""
    purity, parts = type(measurement) is kinds.PurityMP, [(wires, 1)]
    if type(measurement) is kinds.MutualInfoMP:
        parts = [(wires, -1), *((half.labels, 1) for half in measurement.raw_wires)]
    unit = 1 if purity else np.log(measurement.log_base or np.e)

    def value(kets: StateBatch) -> HostArray:
        spectra = ((np.linalg.svd(kets.columns(own), compute_uv=False) ** 2, sign) for own, sign in parts)
        return np.asarray(sum(sign * (each**2 if purity else entr(each)).sum(axis=1) for each, sign in spectra) / unit)

    def slope(columns: HostArray) -> HostArray:
        left, s, right = np.linalg.svd(columns, full_matrices=False)
        return np.asarray(left * (2 * s**3 if purity else -2 * xlogy(s, s) - s)[:, None] @ right)

    return _Reading(value, lambda kets, c: _sum((sign * c / unit, kets.mapped(own, slope)) for own, sign in parts))


_READINGS: dict[type, Callable[[MeasurementProcess, Sequence[Wire]], _Reading]] = {
    kinds.ExpectationMP: _expectation,
    kinds.VarianceMP: _variance,
    kinds.ProbabilityMP: _probabilities,
    kinds.StateMP: _state,
    kinds.DensityMatrixMP: _density_matrix,
    **dict.fromkeys((kinds.PurityMP, kinds.VnEntropyMP, kinds.MutualInfoMP), _entanglement),
}
