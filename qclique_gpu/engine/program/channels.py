"""PennyLane's channels as the engine's steps. One that only applies Pauli gates is recognised, however it is given."""

from functools import cache, lru_cache, reduce
from itertools import product
from typing import Any

import numpy as np
import pennylane as qp

from qclique_gpu.engine.program.steps import PAULIS, Channel

#: A wider channel is not compared with the Pauli channels.
_WIDEST_COMPARED = 3
#: PennyLane adds 10⁻¹⁴ under each square root, so an operator that should be 0 has this weight.
_NEGLIGIBLE = 3e-14


def channel_of(op: Any) -> Channel:
    wires = op.wires.labels
    if type(op) is qp.PauliError:
        word, chance = op.hyperparameters["operators"], float(op.data[-1])
        return Channel(wires, ("I" * len(wires), word), (1 - chance, chance))
    if type(op).__module__.startswith("pennylane.") and not op.hyperparameters and not any(map(np.ndim, op.data)):
        kind: Any = type(op)
        return Channel(wires, *_of_parameters(kind, *map(float, op.data)))
    return Channel(wires, *_of_kraus(op.kraus_matrices()))


@lru_cache(maxsize=1024)
def _of_parameters(kind: Any, *parameters: float) -> tuple[Any, ...]:
    return _of_kraus(kind.compute_kraus_matrices(*parameters))


@cache
def _pauli_basis(width: int) -> tuple[list[str], Any]:
    words = ["".join(word) for word in product(PAULIS, repeat=width)]
    return words, np.array([reduce(np.kron, map(PAULIS.__getitem__, word)).ravel() for word in words])


def _of_kraus(matrices: Any) -> tuple[Any, ...]:
    kraus = np.array(matrices, np.complex128)
    span = kraus.shape[1]
    kraus = kraus[(abs(kraus) ** 2).sum(axis=(1, 2)) > span * _NEGLIGIBLE]
    if span <= 2**_WIDEST_COMPARED:
        words, basis = _pauli_basis(span.bit_length() - 1)
        coefficients = kraus.reshape(len(kraus), -1) @ basis.conj().T / span
        process = coefficients.T @ coefficients.conj()
        chances = process.diagonal().real
        if abs(process - np.diag(chances)).max() < _NEGLIGIBLE:
            kept = np.flatnonzero(chances > _NEGLIGIBLE)
            return tuple(words[i] for i in kept), tuple((chances[kept] / chances[kept].sum()).tolist())
    return (), (), tuple(kraus)
