"""Writing a gate's generator as turns."""

from collections.abc import Hashable, Iterator, Sequence
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence

from qclique_gpu.compat.rebinding import with_values
from qclique_gpu.engine.ir.rotations import PauliRotation
from qclique_gpu.frontend.lowering import pauli_rotations, require_matrix
from qclique_gpu.frontend.parameters import constant
from qclique_kernels.gates import MATRIX, Gate, Wire

#: A generator of several words on up to this many wires is looked at as a matrix, in which it may be simpler.
_WIDEST_LOOKED_AT = 4


def generator_of(op: Operator) -> Operator:
    """An evolution looks at its parameter first, which may have no value yet."""
    return with_values(op, [1.0]).generator()


def generator_rotations(op: Operator) -> Sequence[Gate | PauliRotation]:
    """The steps of an operation exp(ixG), with the angles that they have at x = 1."""
    settings, wires = op.hyperparameters, op.wires.labels
    if not all(type(value) in (int, str) for value in settings.values()):
        return _of_generator(generator_of(op))
    places: dict[Hashable, Wire] = dict(enumerate(wires))
    return [step.on(places) for step in _of_kind(_Kind(op))]


class _Kind:
    """An operation, as a key that leaves out its parameter and its wires' names."""

    def __init__(self, op: Operator) -> None:
        self.op, self._key = op, (type(op), len(op.wires), *op.hyperparameters.items())

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Kind) and self._key == other._key


@lru_cache(maxsize=1024)
def _of_kind(kind: _Kind) -> list[Gate | PauliRotation]:
    op = vars(kind).pop("op")  # the cache must not keep it, and its parameter, alive
    places = {wire: place for place, wire in enumerate(op.wires.labels)}
    return [step.on(places) for step in _of_generator(op.generator())]


def _of_generator(generator: Operator) -> Sequence[Gate | PauliRotation]:
    sentence, wires = generator.pauli_rep, generator.wires.labels
    if sentence is not None and (len(sentence) == 1 or len(wires) > _WIDEST_LOOKED_AT):
        if not _commutes(sentence):
            raise ValueError("the generator would have to be diagonalised")
        return pauli_rotations(sentence)
    require_matrix(generator)
    matrix = np.asarray(constant(qp.matrix(generator, wire_order=wires)), complex)
    if not np.allclose(matrix, matrix.conj().T, atol=1e-12, rtol=0):
        raise ValueError("the generator is not Hermitian")
    if np.count_nonzero(matrix, axis=0).max() <= 1 and not (matrix.real * matrix.imag).any():
        return list(_of_entries(matrix, wires))
    if sentence is not None and _commutes(sentence):
        return pauli_rotations(sentence)
    rates, vectors = np.linalg.eigh(matrix)
    into = Gate(MATRIX, wires, {}, vectors.conj().T)
    return [into, *_of_entries(np.diag(rates), wires), into.inverse()]


def _commutes(sentence: PauliSentence) -> bool:
    return all(a.commutes_with(b) for a, b in combinations(sentence, 2))


def _of_entries(matrix: Any, wires: tuple[Wire, ...]) -> Iterator[PauliRotation]:
    """A generator that takes each basis state to at most one other is a turn for each such pair."""
    shifts = list(enumerate(reversed(wires)))[::-1]
    for row, column in np.argwhere(np.tril(matrix)).tolist():
        entry, controls = matrix[row, column], {wire: column >> shift & 1 for shift, wire in shifts}
        flips = tuple(wire for shift, wire in shifts if (row ^ column) >> shift & 1)
        yield PauliRotation(controls, flips, (), bool(entry.imag), entry.imag or entry.real)
