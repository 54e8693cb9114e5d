"""One set of kernel tests for the CPU, for emulated CUDA in both thread orders and, with `-m gpu`, for a GPU."""

import itertools

import numpy as np
import pytest
from scipy.stats import unitary_group

import reference
from emulation.modules import KernelFault
from emulation.stand_in import StandIn
from qclique_gpu.backends import choose_backend
from qclique_kernels.cuda.backend import CudaBackend
from qclique_kernels.semiring import infinity, largest_operand

TYPES = [np.int16, np.int32, np.int64, np.float64]
SHAPES = [(0, 0, 0), (0, 3, 2), (3, 0, 2), (3, 2, 0), (1, 1, 1), (6, 16, 64), (7, 17, 65), (70, 300, 33)]


@pytest.fixture(scope="module", params=["cpu", "emulated", "backwards", pytest.param("cuda", marks=pytest.mark.gpu)])
def backend(request):
    if request.param in ("cpu", "cuda"):
        return choose_backend(request.param)
    request.getfixturevalue("compiler")
    return CudaBackend(StandIn(backwards=request.param == "backwards"))


def operand(random, shape, dtype):
    """Floats with ∞, reaching the largest magnitudes that the type allows and that a float holds exactly."""
    largest = 2**50 if dtype in (np.int64, np.float64) else largest_operand(dtype)
    values = random.choice([-largest, -3, 0, 1, 2, 5, largest, np.inf], shape, p=[0.01, *[0.09] * 5, 0.04, 0.5])
    values[: shape[0] // 3] = np.where(values[: shape[0] // 3] < 0, np.inf, values[: shape[0] // 3])
    values[-1:] = np.inf
    return values


def coded(values, dtype):
    codes = np.where(np.isfinite(values), values, 0).astype(dtype)
    codes[np.isinf(values)] = infinity(dtype)
    return codes


def check_products(backend, dtype, shape):
    random, (rows, depth, columns) = np.random.default_rng(shape), shape
    a, b = operand(random, (rows, depth), dtype), operand(random, (depth, columns), dtype)
    left, right = (backend.to_device(coded(values, dtype)) for values in (a, b))
    expected = reference.min_plus(a, b)
    assert np.array_equal(backend.to_host(backend.min_plus(left, right)), coded(expected, dtype))

    product, witness = map(backend.to_host, backend.min_plus_witness(left, right))
    assert np.array_equal(product, coded(expected, dtype))
    first = (a[:, :, None] + b[None]).argmin(axis=1) if depth else 0
    assert np.array_equal(witness, np.where(np.isfinite(expected), first, -1))

    bounds = [0, depth // 9, depth // 9, depth]
    layers = [reference.min_plus(a[:, low:high], b[low:high]) for low, high in itertools.pairwise(bounds)]
    assert np.array_equal(backend.to_host(backend.block_minima(left, right, bounds)), coded(np.array(layers), dtype))


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("dtype", TYPES)
def test_products(backend, dtype, shape):
    check_products(backend, dtype, shape)


def test_products_of_views(backend):
    values = np.random.default_rng(0).integers(0, 99, (20, 30)).astype(np.int32)
    matrix = backend.to_device(values)
    product = backend.min_plus(matrix[::2, 3:13], matrix.T[5:15])
    assert np.array_equal(backend.to_host(product), reference.min_plus(values[::2, 3:13] + 0.0, values.T[5:15] + 0.0))


def test_int64_is_exact_at_its_limit(backend):
    limit, top = largest_operand(np.int64), infinity(np.int64)
    a, b = np.array([[limit], [-limit], [top]]), np.array([[limit, -limit, top, 1]])
    expected = [[2 * limit, 0, top, limit + 1], [0, -2 * limit, top, 1 - limit], [top] * 4]
    assert backend.to_host(backend.min_plus(backend.to_device(a), backend.to_device(b))).tolist() == expected


def check_floyd_warshall(backend, dtype, n):
    weights = reference.random_weights(np.random.default_rng(n), n, largest=9, density=2.5 / max(n, 1))
    np.fill_diagonal(weights, 0)
    matrix = backend.to_device(coded(weights, dtype))
    assert backend.floyd_warshall(matrix)
    assert np.array_equal(backend.to_host(matrix), coded(reference.distances(weights), dtype))


@pytest.mark.parametrize("n", [0, 1, 5, 64, 131])
@pytest.mark.parametrize("dtype", TYPES)
def test_floyd_warshall(backend, dtype, n):
    check_floyd_warshall(backend, dtype, n)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("cycle", [[3], [0, 1], [2, 70, 129], range(130)], ids=len)
def test_floyd_warshall_detects_negative_cycles(backend, dtype, cycle):
    weights = np.where(np.eye(130), 0, np.inf)
    weights[cycle, np.roll(cycle, -1)] = 1
    weights[cycle[-1], cycle[0]] = -len(cycle)
    assert not backend.floyd_warshall(backend.to_device(coded(weights, dtype)))


def check_search_kernels(backend, dtype, blocks, n):
    random, up = np.random.default_rng([blocks, n]), backend.to_device
    minima, closing = (random.choice([-5, 0, 2, 5, np.inf], shape) for shape in ((blocks, n, n), (n, n)))
    hits = minima + closing < 0
    solutions = backend.threshold_test(up(coded(minima, dtype)), up(coded(closing, dtype)))
    packed = backend.to_host(solutions)
    assert all(np.array_equal(packed[w // 32] >> w % 32 & 1, hits[w]) for w in range(blocks))

    groups, domains = random.integers(0, 3, (n, n), np.int32), random.integers(0, 2**32, (len(packed), 3), np.uint32)
    expected = sum(hits[w] * (domains[w // 32] >> w % 32 & 1)[groups] for w in range(blocks))
    assert np.array_equal(backend.to_host(backend.count_solutions(solutions, up(domains), up(groups))), expected)

    for amounts in (random.integers(-(2**40), 2**40, (n, n)), random.random((n, n)) < 0.5):
        totals = backend.to_host(backend.tally(solutions, up(groups), up(amounts), 3))
        assert totals[:, :blocks].tolist() == [[amounts[hit & (groups == g)].sum() for hit in hits] for g in range(3)]
        assert not totals[:, blocks:].any()


@pytest.mark.parametrize(("blocks", "n"), [(1, 0), (1, 1), (32, 7), (33, 50)])
@pytest.mark.parametrize("dtype", TYPES)
def test_search_kernels(backend, dtype, blocks, n):
    check_search_kernels(backend, dtype, blocks, n)


@pytest.mark.parametrize("size", [0, 1, 3000])
def test_draws(backend, size):
    chances, kinds, key = np.array([0, 1, 0.3, 1e-30]), np.arange(size, dtype=np.int32) % 4, 2**63 - 5
    drawn = backend.to_host(backend.draw(backend.to_device(chances), backend.to_device(kinds), key))
    assert drawn.tolist() == [reference.split_mix(key, i) < chances[kind] for i, kind in enumerate(kinds)]


def check_histogram(backend, key_type, count, size):
    random, up = np.random.default_rng(size), backend.to_device
    keys, amounts = random.integers(0, size, count, key_type), random.integers(0, 2**35, count)
    assert np.array_equal(backend.to_host(backend.histogram(up(keys), None, size)), np.bincount(keys, minlength=size))
    assert np.array_equal(
        backend.to_host(backend.histogram(up(keys), up(amounts), size)), np.bincount(keys, amounts, size)
    )


@pytest.mark.parametrize(("count", "size"), [(0, 5), (1000, 7), (1000, 1024), (1000, 1025)])
@pytest.mark.parametrize("key_type", [np.int32, np.int64])
def test_histogram(backend, key_type, count, size):
    check_histogram(backend, key_type, count, size)


@pytest.mark.parametrize("count", [0, 1, 300])
def test_scatter_bits(backend, count):
    random, up = np.random.default_rng(count), backend.to_device
    source, lengths = random.integers(0, 2**64, 40, np.uint64), np.resize([64, *range(1, 64)], count)
    starts, ends = random.integers(0, 40 * 64 - lengths + 1), np.cumsum(lengths) - lengths + 3
    target = up(np.zeros(-(-(lengths.sum() + 3) // 64), np.uint64))
    backend.scatter_bits(up(source), up(starts), target, up(ends), up(lengths))
    bits, runs = (
        int.from_bytes(source.tobytes(), "little"),
        zip(starts.tolist(), ends.tolist(), lengths.tolist(), strict=True),
    )
    expected = sum((bits >> start) % 2**length << end for start, end, length in runs)
    assert int.from_bytes(backend.to_host(target).tobytes(), "little") == expected


def random_state(width, seed=0):
    state = np.random.default_rng(seed).normal(size=(2**width, 2)) @ [1, 1j]
    return state / np.linalg.norm(state)


PLACES = [(1, [0], {}), (4, [2], {0: 1}), (4, [0], {3: 1, 1: 1}), (10, [9], {1: 0, 4: 1, 2: 1}), (2, [1, 0], {})]
PLACES += [(6, [4, 1], {5: 0}), (7, [6, 0, 3], {1: 1}), (7, [2, 6, 0, 3], {4: 0}), (5, [0, 1, 2, 3, 4], {})]


def check_gates(backend, width, targets, controls):
    span, expected = 2 ** len(targets), random_state(width)
    state, unitary = backend.statevector(expected.copy()), unitary_group.rvs(span, random_state=1)
    phases = np.exp(1j * np.arange(1, span + 1))
    steps = [
        (lambda: state.apply_matrix(unitary, targets, controls), unitary, targets),
        (lambda: state.apply_diagonal(phases, targets, controls), np.diag(phases), targets),
        (lambda: state.reflect(targets, controls), np.full((span, span), 2 / span) - np.eye(span), targets),
        (lambda: state.apply_flip(targets[0], controls), np.eye(2)[::-1], targets[:1]),
        (lambda: state.apply_diagonal(phases[:1], [], controls), np.diag(phases[:1]), []),
    ]
    for apply, matrix, wires in steps * 2:
        apply()
        expected = reference.apply_matrix(expected, matrix, wires, controls)
    assert np.allclose(state.amplitudes(), expected, atol=1e-13, rtol=0)


@pytest.mark.parametrize(("width", "targets", "controls"), PLACES)
def test_gates(backend, width, targets, controls):
    check_gates(backend, width, targets, controls)


def check_readout(backend, width):
    amplitudes, other = random_state(width), random_state(width, seed=1)
    state, twin = backend.statevector(amplitudes.copy()), backend.statevector(other.copy())
    indices, wires = np.arange(2**width), [width - 1, 0, 2][: min(width, 3)]
    outcomes = sum((indices >> (width - 1 - wire) & 1) << place for place, wire in enumerate(reversed(wires)))
    assert np.allclose(state.probabilities(wires), np.bincount(outcomes, abs(amplitudes) ** 2))
    assert np.isclose(state.inner(twin), np.vdot(amplitudes, other))
    flips, signs = 0b1011 % 2**width, 0b110000111 % 2**width
    signed = amplitudes * (-1.0) ** np.bitwise_count(indices & signs)
    assert np.isclose(state.expectation(flips, signs), np.vdot(amplitudes, signed[indices ^ flips]))
    assert np.allclose(state.collapse(width - 1, 1, 2.0).amplitudes(), 2 * amplitudes[1::2])
    assert np.allclose(state.collapse(0, 0, 1.0).amplitudes(), amplitudes[: len(indices) // 2])
    assert np.allclose(
        state.kron(backend.statevector(random_state(1))).amplitudes(), np.kron(amplitudes, random_state(1))
    )
    total = state.copy()
    total.add(twin, 2j)
    assert np.allclose(total.amplitudes(), amplitudes + 2j * other)
    assert np.array_equal(state.amplitudes(), amplitudes)


@pytest.mark.parametrize("width", [1, 4, 11])
def test_readout(backend, width):
    check_readout(backend, width)


def test_marginals_of_a_state_wider_than_the_grid(backend):
    amplitudes = random_state(20)
    expected = (abs(amplitudes) ** 2).reshape(8, 2, -1).sum(axis=(0, 2))
    assert np.allclose(backend.statevector(amplitudes).probabilities([3]), expected, atol=1e-12, rtol=0)


def test_sampling_never_picks_an_impossible_state(backend):
    state = backend.statevector(np.array([0, 0.6, 0, 0.8j, 0, 0, 0, 0]))
    assert state.sample(np.array([0, 0.35, 0.37, 1 - 2**-53])).tolist() == [1, 1, 3, 3]
    assert (len(state.sample(np.zeros(0))), state.support(1e-9)) == (0, 2)


def nth_removed(text, n):
    def edit(code):
        parts = code.split(text)
        return text.join(parts[: n + 1]) + text.join(parts[n + 1 :])

    return edit


def products(backend):
    check_products(backend, np.int32, SHAPES[-1])


MUTANTS = {
    "barrier before the tiles are read": ("min_plus", nth_removed("__syncthreads();", 0), products),
    "barrier before the tiles are overwritten": ("min_plus", nth_removed("__syncthreads();", 1), products),
    "barrier between pivots": (
        "min_plus",
        nth_removed("__syncthreads();", 3),
        lambda b: check_floyd_warshall(b, np.int32, 64),
    ),
    "barrier in the histogram": (
        "histogram",
        nth_removed("__syncthreads();", 1),
        lambda b: check_histogram(b, np.int32, 1000, 7),
    ),
    "barrier in the overlap": ("overlap", nth_removed("__syncthreads();", 1), lambda b: check_readout(b, 11)),
    # These reads feed only outputs that are never stored, so no result can show them.
    "bounds check on a's rows": ("min_plus", nth_removed("row < rows && ", 0), products),
    "bounds check on b's columns": (
        "min_plus",
        nth_removed(" && column < columns", 0),
        lambda b: check_products(b, np.int32, (7, 17, 65)),
    ),
    "bounds check on the blocks": (
        "threshold_test",
        nth_removed(" && first + bit < blocks", 0),
        lambda b: check_search_kernels(b, np.int32, 33, 7),
    ),
}


@pytest.mark.parametrize("mutant", MUTANTS)
def test_a_planted_bug_fails_these_tests(compiler, mutant):
    kernel, edit, check = MUTANTS[mutant]
    broken = CudaBackend(StandIn(edit=lambda code: edit(code) if f"KERNEL {kernel}(" in code else code))
    with pytest.raises(KernelFault if "bounds" in mutant else AssertionError):
        check(broken)
