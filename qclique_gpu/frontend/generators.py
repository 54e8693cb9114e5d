"""Takes a one-parameter gate exp(ixG), and gives the Pauli rotations that its generator G comes to."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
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

#: A generator of several words on up to this many wires is examined as a matrix, where it may be simpler.
_MAX_MATRIX_WIRES = 4


def generator_of(op: Operator) -> Operator:
    """An operation's generator, taken at parameter 1: an evolution reads its own, which may have no value yet."""
    return with_values(op, [1.0]).generator()


def generator_rotations(op: Operator) -> Sequence[Gate | PauliRotation]:
    """The steps of an operation exp(ixG), with the angles that they have at x = 1."""
    settings, wires = op.hyperparameters, op.wires.labels
    if not all(type(value) in (int, str) for value in settings.values()):
        return _of_generator(generator_of(op))
    wire_map: dict[Hashable, Wire] = dict(enumerate(wires))
    return [step.on(wire_map) for step in _cached_steps(_GateKey((type(op), len(wires), *settings.items()), op))]


@dataclass(unsafe_hash=True)
class _GateKey:
    """A cache key that carries an operation, but compares without its parameter and its wires' labels."""

    key: Hashable
    op: Operator = field(compare=False)


@lru_cache(maxsize=1024)
def _cached_steps(key: _GateKey) -> list[Gate | PauliRotation]:
    """An operation's steps on wires 0, 1, …"""
    op = vars(key).pop("op")  # the cache must not keep it, and its parameter, alive
    wire_map = {wire: index for index, wire in enumerate(op.wires.labels)}
    return [step.on(wire_map) for step in _of_generator(op.generator())]


def _of_generator(generator: Operator) -> Sequence[Gate | PauliRotation]:
    """The steps of exp(iG): a rotation for each commuting word or each entry, or else in G's eigenbasis."""
    sentence, wires = generator.pauli_rep, generator.wires.labels
    if sentence is not None and (len(sentence) == 1 or len(wires) > _MAX_MATRIX_WIRES):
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
    eigenvalues, vectors = np.linalg.eigh(matrix)
    basis_change = Gate(MATRIX, wires, {}, vectors.conj().T)
    return [basis_change, *_of_entries(np.diag(eigenvalues), wires), basis_change.inverse()]


def _commutes(sentence: PauliSentence) -> bool:
    return all(a.commutes_with(b) for a, b in combinations(sentence, 2))


def _of_entries(matrix: Any, wires: tuple[Wire, ...]) -> Iterator[PauliRotation]:
    """For a generator that takes each basis state to at most one other, a rotation for each such pair."""
    shifts = list(enumerate(reversed(wires)))[::-1]
    for row, column in np.argwhere(np.tril(matrix)).tolist():
        entry, controls = matrix[row, column], {wire: column >> shift & 1 for shift, wire in shifts}
        x_wires = tuple(wire for shift, wire in shifts if (row ^ column) >> shift & 1)
        yield PauliRotation(controls, x_wires, (), bool(entry.imag), entry.imag or entry.real)
