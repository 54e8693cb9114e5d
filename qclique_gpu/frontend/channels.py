"""Takes PennyLane's noise channels and density matrices, and gives the engine's `Channel` steps.

A narrow channel that only applies random Pauli words is recognised as one, even when it is given as Kraus operators.
"""

from collections.abc import Iterator
from functools import cache, lru_cache, reduce
from itertools import product
from typing import Any

import numpy as np
import pennylane as qp

from qclique_gpu.engine.ir.steps import PAULIS, Channel
from qclique_gpu.frontend.parameters import require_finite
from qclique_kernels.arrays import HostArray
from qclique_kernels.gates import Gate, Wire, matrix_gate

#: Wider Kraus operators are not tested for being a Pauli channel.
_MAX_PAULI_WIRES = 3
#: PennyLane adds 10⁻¹⁴ under each square root, so an operator that should be 0 has this weight.
_NEGLIGIBLE = 3e-14
_RESET = np.array([[1, 0j], [0, 0]]), np.array([[0j, 1], [0, 0]])


def channel_of(op: Any) -> Channel:
    """The step for one of PennyLane's channels: Pauli words with probabilities, or else Kraus operators."""
    wires = op.wires.labels
    if type(op) is qp.PauliError:
        word, probability = op.hyperparameters["operators"], float(op.data[-1])
        require_finite(probability)
        return Channel(wires, ("I" * len(wires), word), (1 - probability, probability))
    if type(op).__module__.startswith("pennylane.") and not op.hyperparameters and not any(map(np.ndim, op.data)):
        kind: Any = type(op)
        return Channel(wires, *_of_parameters(kind, *map(float, op.data)))
    return Channel(wires, *_of_kraus(op.kraus_matrices()))


def preparation_of(density: HostArray, wires: tuple[Wire, ...]) -> Iterator[Channel | Gate]:
    """The steps that prepare a density matrix.

    They reset the wires, draw a basis state with the eigenvalues as probabilities, and rotate it into its eigenvector.
    """
    if density.shape != (2 ** len(wires),) * 2:
        raise ValueError(f"a density matrix of shape {density.shape} does not fit the wires {list(wires)}")
    probabilities, vectors = np.linalg.eigh(density)
    if not np.allclose(density, density.conj().T) or probabilities[0] < -1e-6 or abs(probabilities.sum() - 1) > 1e-6:
        raise ValueError("a density matrix must be Hermitian, with no negative eigenvalue and a trace of 1")
    yield from (Channel((wire,), kraus=_RESET) for wire in wires)
    yield Channel(wires, *_pauli_mixture(list(product("IX", repeat=len(wires))), probabilities))
    yield matrix_gate(vectors, wires, {})


@lru_cache(maxsize=1024)
def _of_parameters(kind: Any, *parameters: float) -> tuple[Any, ...]:
    return _of_kraus(kind.compute_kraus_matrices(*parameters))


@cache
def _pauli_basis(width: int) -> tuple[list[str], Any]:
    """All the Pauli words on `width` wires, and their flattened matrices as the rows of an array."""
    words = ["".join(word) for word in product(PAULIS, repeat=width)]
    return words, np.array([reduce(np.kron, map(PAULIS.__getitem__, word)).ravel() for word in words])


def _of_kraus(matrices: Any) -> tuple[Any, ...]:
    """A `Channel`'s fields after its wires. It is a Pauli channel if its process matrix is diagonal."""
    kraus = np.array(matrices, np.complex128)
    require_finite(kraus)
    span = kraus.shape[1]
    kraus = kraus[(abs(kraus) ** 2).sum(axis=(1, 2)) > span * _NEGLIGIBLE]
    if span <= 2**_MAX_PAULI_WIRES:
        words, basis = _pauli_basis(span.bit_length() - 1)
        coefficients = kraus.reshape(len(kraus), -1) @ basis.conj().T / span
        process = coefficients.T @ coefficients.conj()
        probabilities = process.diagonal().real
        if abs(process - np.diag(probabilities)).max() < _NEGLIGIBLE:
            return _pauli_mixture(words, probabilities)
    return (), (), tuple(kraus)


def _pauli_mixture(words: list[Any], probabilities: HostArray) -> tuple[Any, ...]:
    """The words whose probability is not negligible, and those probabilities, normalised."""
    kept = np.flatnonzero(probabilities > _NEGLIGIBLE)
    return tuple("".join(words[i]) for i in kept), tuple((probabilities[kept] / probabilities[kept].sum()).tolist())
