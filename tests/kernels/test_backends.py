"""The min-plus, search and routing kernels, on every backend of conftest.py."""

import itertools

import numpy as np
import pytest

import reference
from emulation.modules import KernelFault
from emulation.stand_in import StandIn
from qclique_kernels.cuda import launcher
from qclique_kernels.cuda.backend import CudaBackend
from qclique_kernels.semiring import infinity, largest_operand

TYPES = [np.int16, np.int32, np.int64, np.float64]
SHAPES = [
    (0, 0, 0),
    (0, 3, 2),
    (3, 0, 2),
    (3, 2, 0),
    (1, 1, 1),
    (6, 16, 64),
    (7, 17, 65),
    (130, 20, 259),
    (70, 300, 33),
]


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


def nth_removed(text, n):
    def edit(code):
        parts = code.split(text)
        return text.join(parts[: n + 1]) + text.join(parts[n + 1 :])

    return edit


def replaced(old, new):
    return lambda code: code.replace(old, new)


def products(backend):
    check_products(backend, np.int32, SHAPES[-1])


def check_the_last_of_over_two_billion_outputs(backend):
    """Only the last block runs, so the output's other pages are never touched."""
    backend.xp.backwards, launch = True, backend._launch

    def last_block_only(instance, *arguments):
        backend.xp.most_blocks = 1 if instance.startswith("min_plus") else 2**32 - 1
        launch(instance, *arguments)

    backend._launch = last_block_only
    tall = backend.to_device(np.full((2**15 + 1, 1), 3, np.int16))
    out = backend.block_minima(tall, backend.to_device(np.full((1, 2**16), 4, np.int16)), (0, 1))
    assert out.size > 2**31
    assert backend.to_host(out[0, -1, -3:]).tolist() == [7, 7, 7]


def test_outputs_are_indexed_in_64_bits(compiler):
    check_the_last_of_over_two_billion_outputs(CudaBackend(StandIn()))


MUTANTS = {
    "barrier before the tiles are read": ("min_plus", nth_removed("__syncthreads();", 0), products),
    "second buffer": ("min_plus", replaced("[step & 1]", "[0]"), products),
    "barrier between pivots": (
        "min_plus",
        nth_removed("__syncthreads();", 2),
        lambda b: check_floyd_warshall(b, np.int32, 64),
    ),
    "barrier in the histogram": (
        "histogram",
        nth_removed("__syncthreads();", 1),
        lambda b: check_histogram(b, np.int32, 1000, 7),
    ),
    "32-bit output index": (
        "min_plus",
        replaced("const i64 at =", "const int at ="),
        check_the_last_of_over_two_billion_outputs,
    ),
    "grid stride": (
        "histogram",
        replaced("(i64)gridDim.x * THREADS", "THREADS"),
        lambda b: check_histogram(b, np.int32, 1000, 7),
    ),
    "atomic in tally": (
        "tally",
        replaced("atomicAdd(row + __ffs(mask) - 1, amount)", "row[__ffs(mask) - 1] += amount"),
        lambda b: check_search_kernels(b, np.int32, 33, 7),
    ),
    # These reads feed only outputs that are never stored, so no result can show them.
    "bounds check on a's rows": ("min_plus", nth_removed(" && row < rows", 0), products),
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
def test_a_planted_bug_fails_these_tests(compiler, monkeypatch, mutant):
    kernel, edit, check = MUTANTS[mutant]
    monkeypatch.setattr(launcher, "MOST_BLOCKS", 2)
    cupy = StandIn(edit=lambda code: edit(code) if f"KERNEL {kernel}(" in code else code, find_races="atomic" in mutant)
    with pytest.raises((KernelFault, AssertionError)):
        check(CudaBackend(cupy))
