"""Reading a factored state: each factor answers for its own wires, and the answers multiply."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from qclique_gpu.engine.gates import Wire
from qclique_gpu.engine.state import State
from qclique_gpu.limits import require_memory
from qclique_kernels.backend import HostArray


def _assemble(
    state: State, wires: Sequence[Wire], pieces: list[tuple[list[Wire], HostArray]], plain: list[Wire]
) -> HostArray:
    """The tensor product of matrices whose rows follow their own wires, with rows in the order of `wires`."""
    pieces = pieces + [([wire], np.eye(2)[:, [int(wire in state.ones)]]) for wire in plain]
    pieces.sort(key=lambda piece: piece[1].size)
    order = [wire for own, _ in pieces for wire in own]
    product = reduce(np.kron, (matrix for _, matrix in pieces)) if pieces else np.ones((1, 1))
    tensor = product.reshape((2,) * len(order) + (-1,))
    return np.asarray(tensor.transpose([*map(order.index, wires), -1]).reshape(product.shape))


def probabilities(state: State, wires: Sequence[Wire]) -> HostArray:
    parts, plain = state.split(wires)
    return _assemble(state, wires, [(own, factor.probabilities(own)[:, None]) for factor, own in parts.items()], plain)[
        :, 0
    ]


def purification(state: State, wires: Sequence[Wire]) -> HostArray:
    """A matrix Ψ whose ΨΨ† is the density matrix of these wires. For all the wires, it is the state itself."""
    parts, plain = state.split(wires)
    pieces = []
    for factor, own in parts.items():
        matrix = factor.purification(own)
        if matrix.shape[1] > len(matrix):  # a square matrix serves as well as a wide one
            matrix = np.transpose(np.linalg.qr(matrix.T, mode="r"))
        pieces.append((own, matrix))
    columns = int(np.prod([matrix.shape[1] for _, matrix in pieces], dtype=object))
    require_memory(48 * columns << len(wires), f"the state of {len(wires):,} wires")
    return _assemble(state, wires, pieces, plain) * state.phase


def spectra(state: State, wires: Sequence[Wire]) -> list[HostArray]:
    """The eigenvalues of these wires' density matrix, as one list for each factor that they cut."""
    cut = [(factor, own) for factor, own in state.split(wires)[0].items() if len(own) < factor.width]
    return [np.linalg.svd(factor.purification(own, compact=True), compute_uv=False) ** 2 for factor, own in cut]


def pauli_expectation(state: State, word: Mapping[Wire, str]) -> complex:
    parts, plain = state.split(word)
    if any(word[wire] != "Z" for wire in plain):
        return 0j
    # Y = iXZ
    value: complex = (-1) ** len(state.ones.intersection(plain)) * 1j ** (list(word.values()).count("Y") % 4)
    for factor, own in parts.items():
        value *= factor.expectation(
            [wire for wire in own if word[wire] != "Z"], [wire for wire in own if word[wire] != "X"]
        )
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


def sample(state: State, wires: Sequence[Wire], shots: int, random: np.random.Generator) -> HostArray:
    """bits[shot, wire]."""
    parts, plain = state.split(wires)
    columns = {wire: np.full(shots, wire in state.ones) for wire in plain}
    for factor, own in parts.items():
        columns.update(factor.sample(own, random.random(shots)))
    return np.array([columns[wire] for wire in wires]).reshape(len(wires), shots).T
