"""The dense and the sparse state, on every backend of conftest.py, against plain references."""

import mmap

import numpy as np
import pytest
from scipy.stats import unitary_group

import reference
from emulation.modules import KernelFault
from emulation.stand_in import StandIn, ndarray
from qclique_kernels.cpu.states import sparse, statevector
from qclique_kernels.cuda.backend import CudaBackend
from qclique_kernels.cuda.statevector import CudaStateVector
from qclique_kernels.gates import DIAGONAL, FLOOR, MATRIX, REFLECT, Gate
from qclique_kernels.jit_threshold import JIT_THRESHOLD
from qclique_kernels.planning.planner import Planner
from qclique_kernels.sparse import PHASE, SIGN, SparseVector, encode_instruction
from qclique_kernels.words import IDENTITY
from reference import PRECISIONS, check_plan, random_state


@pytest.fixture(autouse=True)
def compiled_early(monkeypatch):
    monkeypatch.setattr(statevector, "MIN_COMPILED_WIRES", 10)
    monkeypatch.setattr(sparse, "MIN_COMPILED_ROWS", 1)
    monkeypatch.setattr(JIT_THRESHOLD, "seconds", 0)


def check_gates(backend, width, dtype=np.complex128):
    gates = reference.random_gates(np.random.default_rng(width), width, 60)
    check_plan(backend, width, dtype, gates, gates)


@pytest.mark.parametrize("dtype", PRECISIONS)
@pytest.mark.parametrize("width", [1, 2, 5, 9, 11, 14])
def test_gates(backend, width, dtype):
    check_gates(backend, width, dtype)


def check_readout(backend, width, dtype=np.complex128):
    amplitudes, other = random_state(width, 0, dtype), random_state(width, 1, dtype)
    state, second = backend.statevector(amplitudes.copy()), backend.statevector(other.copy())

    def close(a, b):
        return np.allclose(a, b, atol=PRECISIONS[dtype], rtol=0)

    indices, bits = np.arange(2**width), [0, width - 1, 2][: min(width, 3)]
    outcomes = sum((indices >> bit & 1) << place for place, bit in enumerate(reversed(bits)))
    assert close(state.probabilities(bits), np.bincount(outcomes, abs(amplitudes) ** 2))
    masks = [mask % 2**width for mask in (0, 0b1000000001011, 0b1110000000111, 0b1000110000, 2**12)]
    words = [(x_mask, z_mask) for x_mask in [*masks, 0b10100000 % 2**width, 2] for z_mask in masks if x_mask < 2**width]
    images = [(other * (-1.0) ** np.bitwise_count(indices & z_mask))[indices ^ x_mask] for x_mask, z_mask in words]
    assert close(state.overlaps(second, tuple(words)), [np.vdot(amplitudes, image) for image in images])
    assert close(state.collapse(0, 1, 2.0).amplitudes(), 2 * amplitudes[1::2])
    assert close(state.collapse(width - 1, 0, 1.0).amplitudes(), amplitudes[: len(indices) // 2])
    uniforms, cumulative = np.random.default_rng(0).random(50), np.cumsum(abs(amplitudes.astype(complex)) ** 2)
    assert np.array_equal(state.sample(uniforms), cumulative.searchsorted(uniforms * cumulative[-1]))
    assert state.support(2 ** (-width / 2)) == np.count_nonzero(abs(amplitudes) > 2 ** (-width / 2))
    total = state.zeros()
    factors = np.exp(1j * np.arange(len(words))) / 4
    total.add(second, factors, tuple(words))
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


@pytest.mark.parametrize("width", [6, 13])
def test_many_words(backend, width):
    """Light and heavy ones, and more with one x_mask than share a tile on the GPU."""
    random, indices = np.random.default_rng(0), np.arange(2**width)
    x_masks = [0] * 70 + [int(random.integers(2**width) & random.integers(2**width)) for _ in range(40)]
    words = tuple((mask, int(random.integers(2**width))) for mask in random.permutation(x_masks).tolist())
    bra, ket, factors = random_state(width, 0), random_state(width, 1), np.exp(1j * np.arange(len(words)))
    images = np.array([(ket * (-1.0) ** np.bitwise_count(indices & z_mask))[indices ^ mask] for mask, z_mask in words])
    state, second = backend.statevector(bra.copy()), backend.statevector(ket)
    assert np.allclose(state.overlaps(second, words), images @ bra.conj(), atol=1e-14, rtol=0)
    state.add(second, factors, words)
    assert np.allclose(state.amplitudes(), bra + factors @ images, atol=1e-13, rtol=0)


def check_wide_matrices(backend, sizes=(3, 6, 7, 8)):
    random = np.random.default_rng(0)
    gates = [
        Gate(
            MATRIX,
            tuple(random.permutation(9)[:size].tolist()),
            {9: 1},
            unitary_group.rvs(2**size, random_state=random),
        )
        for size in sizes
    ]
    check_plan(backend, 12, np.complex128, gates, gates)


def test_wide_matrices(backend):
    check_wide_matrices(backend)


def test_marginals_of_a_state_wider_than_the_grid(backend):
    amplitudes = random_state(19)
    expected = (abs(amplitudes) ** 2).reshape(8, 2, -1).sum(axis=(0, 2))
    assert np.allclose(backend.statevector(amplitudes).probabilities([15]), expected, atol=1e-12, rtol=0)


@pytest.mark.parametrize("size", [8, 2**13])
def test_sampling_never_picks_an_impossible_state(backend, size):
    state = backend.statevector(np.pad([0, 0.6, 0, 0.8j], (0, size - 4)))
    assert state.sample(np.array([0, 0.35, 0.37, 1 - 2**-53])).tolist() == [1, 1, 3, 3]
    assert (len(state.sample(np.zeros(0))), state.support(1e-9)) == (0, 2)


def test_rounding_does_not_carry_a_sample_past_the_last_possible_state(backend):
    """A run's total and its running sum are added in different orders, so the last point may lie beyond the latter."""
    for seed in range(20):
        state = backend.statevector(np.pad(random_state(9, seed), (0, 2**13 - 2**9)))
        assert state.sample(np.array([1 - 2**-53])).tolist() == [2**9 - 1]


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
        instructions = [
            encode_instruction(a, [2 * b + 1, 2 * c]),
            encode_instruction(SIGN, [2 * a], -1),
            encode_instruction(PHASE, [2 * d + 1], 1j),
        ]
        gates = [
            Gate(MATRIX, (b, c), {d: 1}, unitary_group.rvs(4, random_state=random)),
            Gate(MATRIX, (d, a), {}, np.diag(np.exp(1j * np.arange(4)))[[2, 0, 1, 3]]),
            Gate(REFLECT, (a, d), {}),
            Gate(DIAGONAL, (a, b, c), {}, np.exp(1j * np.arange(8))),
        ]
        for state in pair:
            state.run(np.frombuffer(b"".join(instructions), np.int64), len(instructions))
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


def test_the_least_amplitudes_keep_their_probabilities(backend):
    sizes = np.array([1, 1e-5, 3e-11, 1e-14, 1.01 * FLOOR])
    state = backend.sparse_vector(np.arange(5, dtype=np.uint64)[None], sizes + 0j)
    assert np.allclose(state.probabilities([2, 1, 0])[:5], sizes**2, atol=0, rtol=1e-14)


def check_first_rows(backend):
    """Equal rows are known by the first of them, in whatever order the threads come."""
    words = np.random.default_rng(0).integers(9, size=(1, 600), dtype=np.uint64)
    state = backend.sparse_vector(words, np.ones(600, complex))
    assert state.to_host(state._first_rows(state.words)).tolist() == [list(words[0]).index(word) for word in words[0]]


def test_first_rows(backend):
    check_first_rows(backend)


def check_the_last_tile_of_33_wires(backend):
    """Only the last block runs, so the states' other pages are never touched."""
    flags, top = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | 0x4000, 2**32  # MAP_NORESERVE
    ket, total = (np.frombuffer(mmap.mmap(-1, 8 << 33, flags), np.complex64) for _ in range(2))
    states = [CudaStateVector(ndarray(each), backend.launch) for each in (ket, total)]
    backend.xp.backwards, backend.xp.max_blocks, ket[-1] = True, 1, 1
    states[0].run(Planner(33, states[0].tiling).passes([Gate(MATRIX, (0,), {32: 1}, np.array([[0, 2], [1, 0j]]))]))
    assert ket[-2:].tolist() == [2, 0]
    states[1].add(states[0], np.ones(1), ((1, top),))
    assert total[-2:].tolist() == [0, -2]


def test_states_are_indexed_in_64_bits(compiler):
    check_the_last_tile_of_33_wires(CudaBackend(StandIn()))


CLAIM = "atomicCAS(slots + slot, 0ull, (u64)row + 1)"
#: The kernel whose source is changed, what in it, to what, and the check that must notice.
MUTANTS = {
    "barrier between sweeps": ("run_pass", "__syncthreads();  // the last sweep", "//", lambda b: check_gates(b, 11)),
    "barrier in a wide block": ("run_pass", "__syncthreads();  // the group", "//", check_wide_matrices),
    "32-bit tile base": (
        "run_pass",
        "u64 start = step.start",
        "u32 start = step.start",
        check_the_last_tile_of_33_wires,
    ),
    "32-bit tile base for words": ("add", "const u64 base =", "const u32 base =", check_the_last_tile_of_33_wires),
    "32-bit parity": ("add", "__popcll", "__popc", check_the_last_tile_of_33_wires),
    "barrier in a block's sum": ("locate", "= sum;\n    __syncthreads();", "= sum;", lambda b: check_readout(b, 13)),
    "barrier after a tile's load": ("add", "__syncthreads();  // this one", "//", lambda b: check_readout(b, 13)),
    "shuffle mask": ("add", "__shfl_down_sync(~0u", "__shfl_down_sync(0xFFFFu", lambda b: check_readout(b, 4)),
    "comparison of equal hashes": ("claim_slots", "if (!different) break;", "break;", lambda b: check_sparse(b, 70)),
    "atomic claim": ("claim_slots", CLAIM, "slots[slot] ? slots[slot] : (slots[slot] = row + 1, 0)", check_first_rows),
    "least row of a group": ("claim_slots", "while (held > (u64)row + 1)", "while (false)", check_first_rows),
}


@pytest.mark.parametrize("mutant", MUTANTS)
def test_a_planted_bug_fails_these_tests(compiler, mutant):
    kernel, old, new, check = MUTANTS[mutant]

    def edit(code):
        return code.replace(old, new) if f"KERNEL {kernel}(" in code else code

    with pytest.raises((KernelFault, AssertionError)):
        check(CudaBackend(StandIn(edit=edit, find_races="atomic" in mutant, backwards="least" in mutant)))


def test_a_missing_copy_fails_these_tests(compiler, monkeypatch):
    monkeypatch.setattr(ndarray, "copy", lambda self: self, raising=False)
    with pytest.raises(AssertionError):
        check_wide_matrices(CudaBackend(StandIn()), [8])
