"""Takes a `State` and some of its wires, and gives probabilities, expectations, reduced states and spectra.

Each factor answers for its own wires, and the answers multiply.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import reduce
from math import prod
from typing import Any

import numpy as np

from qclique_gpu.engine.ir.steps import Channel
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.engine.states.joining import Factor
from qclique_gpu.engine.states.memory_estimate import require_memory_ahead
from qclique_gpu.engine.states.paulis import PauliString, PauliSum, second_moment_by_pairs
from qclique_gpu.engine.states.state import State
from qclique_gpu.errors import LimitError
from qclique_gpu.limits import require_memory
from qclique_kernels.arrays import HostArray
from qclique_kernels.gates import PREPARE, Gate, Wire

#: Fewer gates than this cannot take long to outgrow memory.
_MIN_ESTIMATED_GATES = 8
#: Factors are always worth joining into one of this many amplitudes.
_CHEAP_JOIN = 2**14


def rotated(state: State, gates: Sequence[Gate]) -> State:
    """A copy of the state after a basis change, or the state itself if there are no gates."""
    if not gates:
        return state
    if len(gates) >= _MIN_ESTIMATED_GATES and any(factor.width > 24 for factor in state.distinct_factors()):
        require_memory_ahead(state, gates)
    state = state.copy()
    for gate in gates:
        state.apply(gate)
    return state


def assemble(labels: Sequence[Any], pieces: list[tuple[list[Any], HostArray]]) -> HostArray:
    """The tensor product of matrices whose rows follow their own labels, with rows in the order of `labels`."""
    pieces = sorted(pieces, key=lambda piece: piece[1].size)
    order = [label for piece_labels, _ in pieces for label in piece_labels]
    product = reduce(np.kron, (matrix for _, matrix in pieces)) if pieces else np.ones((1, 1))
    if order == list(labels):
        return product
    tensor = product.reshape((2,) * len(order) + (-1,))
    return np.asarray(tensor.transpose([*map(order.index, labels), -1]).reshape(product.shape))


def basis_column(bit: int) -> HostArray:
    return np.array([[1.0 - bit], [bit]])


def probabilities(state: State, wires: Sequence[Wire]) -> HostArray:
    """The joint distribution of these wires, the first being the most significant."""
    by_factor, basis_wires = state.split(wires)
    pieces = [(subset, factor.probabilities(subset)[:, None]) for factor, subset in by_factor.items()]
    return assemble(wires, pieces + [([wire], basis_column(wire in state.ones)) for wire in basis_wires])[:, 0]


def purification(state: State, wires: Sequence[Wire]) -> HostArray:
    """A matrix Ψ whose ΨΨ† is the density matrix of these wires. For all the wires, it is the state itself."""
    by_factor, basis_wires = state.split(wires)
    pieces = [([wire], basis_column(wire in state.ones)) for wire in basis_wires]
    for factor, subset in by_factor.items():
        matrix = factor.purification(subset)
        pieces.append((subset, _narrowed(matrix) if matrix.shape[1] > len(matrix) else matrix))
    if len(pieces) > 1:
        columns = int(np.prod([matrix.shape[1] for _, matrix in pieces], dtype=object))
        require_memory(48 * columns << len(wires), f"the state of {len(wires):,} wires")
    product = assemble(wires, pieces)
    return product if state.phase == 1 and product.dtype.kind == "c" else product * complex(state.phase)


def kraus_probabilities(state: State, channel: Channel) -> HostArray:
    """The probability of each of the channel's Kraus operators."""
    columns = purification(state, channel.wires)
    return np.array([np.linalg.norm(kraus @ columns) ** 2 for kraus in channel.kraus])


def _narrowed(matrix: HostArray) -> HostArray:
    """A square matrix with the same ΨΨ† as this wide one, by QR on a slab at a time."""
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
    cut = [(factor, subset) for factor, subset in state.split(wires)[0].items() if len(subset) < factor.width]
    return [np.linalg.svd(factor.purification(subset, compact=True), compute_uv=False) ** 2 for factor, subset in cut]


def pauli_expectations(state: State, words: Sequence[PauliString]) -> HostArray:
    """The mean of each Pauli word. Each factor is asked once, for its letters of all the words."""
    values = np.ones(len(words))
    by_factor: dict[Factor, dict[int, list[tuple[Wire, str]]]] = defaultdict(lambda: defaultdict(list))
    for number, word in enumerate(words):
        for wire, letter in word:
            if wire in state.factors:
                by_factor[state.factors[wire]][number].append((wire, letter))
            else:
                values[number] *= 0 if letter != "Z" else -1 if wire in state.ones else 1
    for factor, subwords in by_factor.items():
        if numbers := [number for number in subwords if values[number]]:
            values[numbers] *= factor.expectations(tuple([tuple(subwords[number]) for number in numbers]))
    return values


def mean_square(state: State, terms: PauliSum) -> float:
    """⟨H²⟩: as ‖Hψ‖², or from pairs of terms if the factors that H touches are too large to be joined."""
    wires = terms.wires
    sizes = [factor.size for factor in state.split(wires)[0]]
    if prod(sizes) <= max(_CHEAP_JOIN, len(terms.words) * max(sizes, default=1)):
        with suppress(LimitError):
            return state.joined(wires, len(terms.words)).mean_square(terms)
    words, finish = second_moment_by_pairs(terms, lambda wire: state.factors.get(wire, wire))
    return finish(pauli_expectations(state, words))


def basis_probability(state: State, bits: Mapping[Wire, int]) -> float:
    """The probability of one basis state of any number of wires."""
    state, total = state.copy(), 1.0
    for wire, bit in bits.items():
        if not (probability := state.probabilities(wire)[bit]):
            return 0.0
        state.collapse(wire, bit, probability)
        total *= probability
    return total
