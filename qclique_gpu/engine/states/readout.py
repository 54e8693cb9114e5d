"""Reading a factored state: each factor answers for its own wires, and the answers multiply."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from qclique_gpu.engine.states.forecast import refuse_hopeless
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.engine.states.state import State
from qclique_gpu.limits import require_memory
from qclique_kernels.arrays import HostArray
from qclique_kernels.gates import PREPARE, Gate, Wire

#: Fewer gates than this cannot take long to outgrow memory.
_FEWEST_FORESEEN = 8


def rotated(state: State, gates: Sequence[Gate]) -> State:
    if not gates:
        return state
    if len(gates) >= _FEWEST_FORESEEN and any(factor.width > 24 for factor in state.distinct_factors()):
        refuse_hopeless(state, gates)
    state = state.copy()
    for gate in gates:
        state.apply(gate)
    return state


def assemble(labels: Sequence[Any], pieces: list[tuple[list[Any], HostArray]]) -> HostArray:
    """The tensor product of matrices whose rows follow their own labels, with rows in the order of `labels`."""
    pieces = sorted(pieces, key=lambda piece: piece[1].size)
    order = [label for own, _ in pieces for label in own]
    product = reduce(np.kron, (matrix for _, matrix in pieces)) if pieces else np.ones((1, 1))
    if order == list(labels):
        return product
    tensor = product.reshape((2,) * len(order) + (-1,))
    return np.asarray(tensor.transpose([*map(order.index, labels), -1]).reshape(product.shape))


def basis_column(bit: int) -> HostArray:
    return np.array([[1.0 - bit], [bit]])


def probabilities(state: State, wires: Sequence[Wire]) -> HostArray:
    parts, plain = state.split(wires)
    pieces = [(own, factor.probabilities(own)[:, None]) for factor, own in parts.items()]
    return assemble(wires, pieces + [([wire], basis_column(wire in state.ones)) for wire in plain])[:, 0]


def purification(state: State, wires: Sequence[Wire]) -> HostArray:
    """A matrix Ψ whose ΨΨ† is the density matrix of these wires. For all the wires, it is the state itself."""
    parts, plain = state.split(wires)
    pieces = [([wire], basis_column(wire in state.ones)) for wire in plain]
    for factor, own in parts.items():
        matrix = factor.purification(own)
        pieces.append((own, _narrowed(matrix) if matrix.shape[1] > len(matrix) else matrix))
    if len(pieces) > 1:
        columns = int(np.prod([matrix.shape[1] for _, matrix in pieces], dtype=object))
        require_memory(48 * columns << len(wires), f"the state of {len(wires):,} wires")
    whole = assemble(wires, pieces)
    return whole if state.phase == 1 and whole.dtype.kind == "c" else whole * complex(state.phase)


def _narrowed(matrix: HostArray) -> HostArray:
    """A square matrix that serves as well as this wide one, found a slab at a time."""
    square, step = np.zeros((0, len(matrix)), complex), max(len(matrix), 2**18 // len(matrix))
    for first in range(0, matrix.shape[1], step):
        square = np.asarray(np.linalg.qr(np.vstack([square, matrix[:, first : first + step].T]), mode="r"))
    return np.transpose(square)


def purified(density: HostArray, wires: Sequence[Wire], hardware: Hardware) -> State:
    """A pure state, on these wires and as many others as it needs, that leaves these with this density matrix."""
    weights, vectors = np.linalg.eigh(density)
    extra = (int(np.count_nonzero(weights > 1e-15)) - 1).bit_length()
    columns = (vectors * np.sqrt(weights.clip(0)))[:, -(1 << extra) :]
    state = State(hardware)
    if wires:
        state.apply(Gate(PREPARE, (*wires, *(object() for _ in range(extra))), {}, columns.ravel()))
    return state


def spectra(state: State, wires: Sequence[Wire]) -> list[HostArray]:
    """The eigenvalues of these wires' density matrix, as one list for each factor that they cut."""
    cut = [(factor, own) for factor, own in state.split(wires)[0].items() if len(own) < factor.width]
    return [np.linalg.svd(factor.purification(own, compact=True), compute_uv=False) ** 2 for factor, own in cut]


def as_flips_and_signs(word: Mapping[Wire, str]) -> tuple[complex, list[Wire], list[Wire]]:
    """(c, f, s) such that the Pauli word is c·XᶠZˢ, since Y = iXZ."""
    flips, signs = ([wire for wire, letter in word.items() if letter != other] for other in "ZX")
    return (1, 1j, -1, -1j)[(len(flips) + len(signs) - len(word)) % 4], flips, signs


def pauli_expectation(state: State, word: Mapping[Wire, str]) -> float:
    parts, plain = state.split(word)
    if any(word[wire] != "Z" for wire in plain):
        return 0.0
    value = (-1.0) ** len(state.ones.intersection(plain))
    for factor, own in parts.items():
        phase, flips, signs = as_flips_and_signs({wire: word[wire] for wire in own})
        value *= (phase * factor.expectation(flips, signs)).real
    return value


def chance_of(state: State, bits: Mapping[Wire, int]) -> float:
    """The chance of one basis state of any number of wires."""
    state, total = state.copy(), 1.0
    for wire, bit in bits.items():
        if not (chance := state.chances(wire)[bit]):
            return 0.0
        state.collapse(wire, bit, chance)
        total *= chance
    return total
