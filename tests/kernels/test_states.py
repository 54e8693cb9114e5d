"""The dense and the sparse state, on every backend of conftest.py, against plain references."""

import numpy as np
import pytest
from scipy.stats import unitary_group

import reference
from emulation.modules import KernelFault
from emulation.stand_in import StandIn, ndarray
from qclique_kernels.cpu.states import sparse, statevector
from qclique_kernels.cuda.backend import CudaBackend
from qclique_kernels.gates import DIAGONAL, MATRIX, REFLECT, Gate
from qclique_kernels.patience import PATIENCE
from qclique_kernels.planning.planner import Planner
from qclique_kernels.sparse import PHASE, SIGN, SparseVector, table_line
from qclique_kernels.words import IDENTITY

PRECISIONS = {np.complex128: 1e-13, np.complex64: 1e-5}


@pytest.fixture(autouse=True)
def compiled_early(monkeypatch):
    monkeypatch.setattr(statevector, "NARROWEST_COMPILED", 10)
    monkeypatch.setattr(sparse, "FEWEST_COMPILED", 1)
    monkeypatch.setattr(PATIENCE, "seconds", 0)


def random_state(width, seed=0, dtype=np.complex128):
    state = np.random.default_rng(seed).normal(size=(2**width, 2)) @ [1, 1j]
    return (state / np.linalg.norm(state)).astype(dtype)


def check_gates(backend, width, dtype=np.complex128):
    gates = reference.random_gates(np.random.default_rng(width), width, 60)
    expected = random_state(width)
    state = backend.statevector(expected.astype(dtype))
    planner = Planner(width, state.tiling)
    state.run(planner.passes(gates))
    for gate in gates:
        expected = reference.apply_gate(expected, gate)
    in_order = state.permuted([planner.order.index(bit) for bit in reversed(range(width))])
    assert np.allclose(in_order.amplitudes(), expected, atol=PRECISIONS[dtype], rtol=0)


@pytest.mark.parametrize("dtype", PRECISIONS)
@pytest.mark.parametrize("width", [1, 2, 5, 9, 11, 14])
def test_gates(backend, width, dtype):
    check_gates(backend, width, dtype)


def check_readout(backend, width, dtype=np.complex128):
    amplitudes, other = random_state(width, 0, dtype), random_state(width, 1, dtype)
    state, twin = backend.statevector(amplitudes.copy()), backend.statevector(other.copy())

    def close(a, b):
        return np.allclose(a, b, atol=PRECISIONS[dtype], rtol=0)

    indices, bits = np.arange(2**width), [0, width - 1, 2][: min(width, 3)]
    outcomes = sum((indices >> bit & 1) << place for place, bit in enumerate(reversed(bits)))
    assert close(state.probabilities(bits), np.bincount(outcomes, abs(amplitudes) ** 2))
    masks = [mask % 2**width for mask in (0, 0b1000000001011, 0b1110000000111, 0b1000110000, 2**12)]
    words = [(flips, signs) for flips in [*masks, 0b10100000 % 2**width, 2] for signs in masks if flips < 2**width]
    words = words if backend.name == "cpu" else words[6:8]  # emulation is slow, and treats every word alike
    images = [(other * (-1.0) ** np.bitwise_count(indices & signs))[indices ^ flips] for flips, signs in words]
    assert close(state.overlaps(twin, tuple(words)), [np.vdot(amplitudes, image) for image in images])
    assert close(state.collapse(0, 1, 2.0).amplitudes(), 2 * amplitudes[1::2])
    assert close(state.collapse(width - 1, 0, 1.0).amplitudes(), amplitudes[: len(indices) // 2])
    uniforms, cumulative = np.random.default_rng(0).random(50), np.cumsum(abs(amplitudes.astype(complex)) ** 2)
    assert np.array_equal(state.sample(uniforms), cumulative.searchsorted(uniforms * cumulative[-1]))
    assert state.support(2 ** (-width / 2)) == np.count_nonzero(abs(amplitudes) > 2 ** (-width / 2))
    total = state.zeros()
    factors = np.exp(1j * np.arange(len(words))) / 4
    total.add(twin, factors, tuple(words))
    total.add(state, np.array([2j]), IDENTITY)
    assert close(total.amplitudes(), factors @ images + 2j * amplitudes)
    grown = state.copy()
    grown.grow(backend.statevector(random_state(2)), dtype)
    assert close(grown.amplitudes(), np.kron(random_state(2), amplitudes))
    assert np.array_equal(state.amplitudes(), amplitudes)


@pytest.mark.parametrize("dtype", PRECISIONS)
@pytest.mark.parametrize("width", [1, 4, 13])
def test_readout(backend, width, dtype):
    check_readout(backend, width, dtype)


def test_marginals_of_a_state_wider_than_the_grid(backend):
    amplitudes = random_state(19)
    expected = (abs(amplitudes) ** 2).reshape(8, 2, -1).sum(axis=(0, 2))
    assert np.allclose(backend.statevector(amplitudes).probabilities([15]), expected, atol=1e-12, rtol=0)


@pytest.mark.parametrize("size", [8, 2**13])
def test_sampling_never_picks_an_impossible_state(backend, size):
    state = backend.statevector(np.pad([0, 0.6, 0, 0.8j], (0, size - 4)))
    assert state.sample(np.array([0, 0.35, 0.37, 1 - 2**-53])).tolist() == [1, 1, 3, 3]
    assert (len(state.sample(np.zeros(0))), state.support(1e-9)) == (0, 2)


def check_sparse(backend, rows):
    """Against the NumPy class, which the circuit tests hold to `default.qubit`."""
    random, bits = np.random.default_rng(rows), [0, 3, 63, 64, 70, 129, 130, 5, 6, 7, 8, 9, 100]
    numbers = [
        sum((int(row) >> i & 1) << bit for i, bit in enumerate(bits)) for row in random.permutation(2**13)[:rows]
    ]
    words = np.array([[number >> 64 * word & 2**64 - 1 for number in numbers] for word in range(3)], np.uint64)
    amplitudes = random_state(13)[:rows]
    pair = SparseVector(words.copy(), amplitudes.copy()), backend.sparse_vector(words, amplitudes)
    for _ in range(4):
        a, b, c, d = random.permutation(bits)[:4].tolist()
        lines = [table_line(a, [2 * b + 1, 2 * c]), table_line(SIGN, [2 * a], -1), table_line(PHASE, [2 * d + 1], 1j)]
        gates = [
            Gate(MATRIX, (b, c), {d: 1}, unitary_group.rvs(4, random_state=random)),
            Gate(MATRIX, (d, a), {}, np.diag(np.exp(1j * np.arange(4)))[[2, 0, 1, 3]]),
            Gate(REFLECT, (a, d), {}),
            Gate(DIAGONAL, (a, b, c), {}, np.exp(1j * np.arange(8))),
        ]
        for state in pair:
            state.run(np.frombuffer(b"".join(lines), np.int64), len(lines))
            for gate in gates:
                state.apply(gate, lambda rows: None)
    plain, fast = pair
    assert len(plain) == len(fast)
    assert np.allclose(*plain.aligned(fast), atol=1e-14, rtol=0)
    assert np.allclose(plain.probabilities([64, 0]), fast.probabilities([64, 0]), atol=1e-14, rtol=0)
    paulis, factors = ((8 + 2**70, 1 + 2**70), (0, 8), (8 + 2**70, 0)), np.array([1j, 0.5, -1])
    assert np.allclose(plain.expectations(paulis), fast.expectations(paulis), atol=1e-14, rtol=0)
    assert np.isclose(plain.image_weight(factors, paulis), fast.image_weight(factors, paulis), atol=1e-14, rtol=0)
    assert plain.occurring() == fast.occurring()
    assert np.allclose(*plain.collapse(63, 1, 2.0).aligned(fast.collapse(63, 1, 2.0)), atol=1e-14, rtol=0)
    uniforms, copied = random.random(20), SparseVector(fast.to_host(fast.words), fast.to_host(fast.amplitudes))
    assert np.array_equal(fast.sample(uniforms), copied.sample(uniforms))


@pytest.mark.parametrize("rows", [1, 70, 3000])
def test_sparse_states(backend, rows):
    check_sparse(backend, rows)


MUTANTS = {
    "barrier between gates": ("__syncthreads();  // the last gate is done", "", lambda b: check_gates(b, 11)),
    "barrier in a block's sum": ("= sum;\n    __syncthreads();", "= sum;", lambda b: check_readout(b, 13)),
    "comparison of equal hashes": ("if (!different) break;", "break;", lambda b: check_sparse(b, 70)),
}


@pytest.mark.parametrize("mutant", MUTANTS)
def test_a_planted_bug_fails_these_tests(compiler, mutant):
    old, new, check = MUTANTS[mutant]
    with pytest.raises((KernelFault, AssertionError)):
        check(CudaBackend(StandIn(edit=lambda code: code.replace(old, new))))


def test_a_missing_copy_fails_these_tests(compiler, monkeypatch):
    monkeypatch.setattr(ndarray, "copy", lambda self: self, raising=False)
    with pytest.raises(AssertionError):
        check_gates(CudaBackend(StandIn()), 9)
