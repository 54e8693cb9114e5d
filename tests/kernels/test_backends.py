"""The min-plus, search and routing kernels, on every backend of conftest.py."""

import gc
import itertools
import weakref

import numpy as np
import pytest

import reference
from emulation.modules import KernelFault
from emulation.stand_in import StandIn
from qclique_kernels.backend import Searches
from qclique_kernels.cpu import CpuBackend
from qclique_kernels.cuda import launcher
from qclique_kernels.cuda.backend import CudaBackend
from qclique_kernels.selftest import disagreements
from qclique_kernels.semiring import infinity, largest_operand

TYPES = [np.int16, np.int32, np.int64, np.float64]
INTEGERS = [np.int16, np.int32, np.int64]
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


def check_the_whole_range(backend):
    """Shallow products, so that every sum decides an output, in rows that are stored in runs and rows that are not."""
    values = np.concatenate([np.arange(-4095, 4095, 37), [-4094, 4094, 4095, np.inf, np.inf]])
    for columns in (values[-224:], values[:-2]):
        a, b = np.stack([values, values[::-1]], axis=1), np.stack([columns, columns])
        product = backend.min_plus(*(backend.to_device(coded(each, np.int16)) for each in (a, b)))
        assert np.array_equal(backend.to_host(product), coded(reference.min_plus(a, b), np.int16))


def test_int16_over_its_whole_range(backend):
    check_the_whole_range(backend)


def test_int16_over_its_whole_range_with_neither_half_floats_nor_a_fused_add_min(compiler):
    check_the_whole_range(CudaBackend(StandIn(architecture=75)))


@pytest.mark.parametrize(
    ("architecture", "old", "new"),
    [(80, '"min.f16x2', '"min.ftz.f16x2'), (80, '"min.f16x2', '"min.NaN.f16x2'), (90, "__viaddmin", "__viaddmax")],
)
def test_a_bug_in_one_architecture_s_branch_fails_these_tests_and_the_self_test(compiler, architecture, old, new):
    backend = CudaBackend(StandIn(edit=replaced(old, new), architecture=architecture))
    with pytest.raises(AssertionError):
        check_the_whole_range(backend)
    assert "min-plus" in disagreements(backend, CpuBackend())


def test_the_self_test_launches_every_instance(compiler, monkeypatch):
    launched, launch = set(), launcher.Launcher.__call__
    monkeypatch.setattr(launcher.Launcher, "__call__", lambda self, *rest: launched.add(rest[0]) or launch(self, *rest))
    assert disagreements(CudaBackend(StandIn(find_races=True, architecture=90)), CpuBackend()) == []
    assert launched == {*itertools.chain(*launcher.INSTANCES.values())}


def test_no_upload_outlives_its_call(compiler):
    """The next call may be on another card, or on another stream."""
    cupy, uploads = StandIn(), []
    backend, upload = CudaBackend(cupy), cupy.asarray

    def watched(array):
        uploads.append(weakref.ref((kept := upload(array))._data))
        return kept

    cupy.asarray = watched
    assert disagreements(backend, CpuBackend()) == []
    gc.collect()
    assert len(uploads) > 100
    assert not any(each() is not None for each in uploads)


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

    groups, holders = random.integers(0, 3, (2, n, n), np.int32)
    domains = random.integers(0, 2**32, (2, len(packed), 3), np.uint32)
    inside = np.array([[hits[w] * (each[w // 32] >> w % 32 & 1)[groups] for w in range(blocks)] for each in domains])
    counts, wanted = inside.sum(axis=1).astype(int), random.random((n, n)) < 0.8
    keys, table = np.array([2**63 - 5, 9], np.uint64), random.choice([0, 0.3, 1], (2, 3, 200))
    coins = np.array([[reference.split_mix(key, i) for i in range(n * n)] for key in keys.tolist()]).reshape(2, n, n)
    for held in (None, holders):
        searches = Searches(solutions, up(coded(np.where(wanted, closing, np.inf), dtype)), up(groups))
        searches = searches if held is None else searches._replace(holders=up(held))
        found, census = backend.search(searches, domains, table, keys)
        bins = np.broadcast_arrays(np.arange(2)[:, None, None], 0 if held is None else held, counts)
        searched, missed, expected = wanted & (counts > 0), coins < table[tuple(bins)], np.zeros(table.shape, int)
        np.add.at(expected, tuple(index[searched] for index in bins), 1)
        expected[:, 0, 0] = (searched & missed).sum(axis=(1, 2))
        assert np.array_equal(backend.to_host(found), (searched & ~missed).any(axis=0))
        assert np.array_equal(census, expected)

    shares = random.integers(-(2**40), 2**40, (2, blocks + 1))
    totals = backend.tally(searches, domains[0], up(wanted), up(holders), shares, 3)
    for row, pairs in enumerate(wanted & (holders == row) for row in range(3)):
        assert totals[row, :blocks].tolist() == [shares[0, counts[0]][pairs & (hit > 0)].sum() for hit in inside[0]]
        assert totals[row, -1] == shares[1, counts[0]][pairs].sum()
    assert not totals[:, blocks:-1].any()

    weights = shares[0, np.argsort(np.argsort(minima, axis=0, kind="stable"), axis=0)]
    totals = backend.weigh_ranks(up(coded(minima, dtype)), up(groups), up(holders), shares[0], 3)
    assert np.array_equal(totals, [[(weights * k)[:, groups == g].sum(axis=1) for g in range(3)] for k in (1, holders)])


@pytest.mark.parametrize(("blocks", "n"), [(1, 0), (1, 1), (32, 7), (33, 50)])
@pytest.mark.parametrize("dtype", INTEGERS)
def test_search_kernels(backend, dtype, blocks, n):
    check_search_kernels(backend, dtype, blocks, n)


@pytest.mark.parametrize("bounds", [(0, 1), (0, 32, 33, 97, 170), range(0, 71, 2)], ids=len)
@pytest.mark.parametrize("dtype", INTEGERS)
@pytest.mark.parametrize("ratio", [0, 10**6], ids=["one by one", "whole"])
def test_rechecking_equals_fresh_block_minima(backend, dtype, bounds, ratio, monkeypatch):
    monkeypatch.setattr("qclique_kernels.cpu.graphs.triangles._RECHECK_COST_RATIO", ratio)
    monkeypatch.setattr("qclique_kernels.cpu.graphs.triangles._TILE_ROWS", 10)
    random, up = np.random.default_rng(0), backend.to_device
    shapes = (23, bounds[-1]), (bounds[-1], 41), (23, 41)
    left, right, closing = (
        random.choice([-9, 2, 5, 6, np.inf], size, p=[0.02, 0.2, 0.2, 0.2, 0.38]) for size in shapes
    )
    minima = np.array([reference.min_plus(left[:, a:b], right[a:b]) for a, b in itertools.pairwise(bounds)])
    exact = backend.to_host(backend.threshold_test(up(coded(minima, dtype)), up(coded(closing, dtype))))
    offered = random.integers(0, 2**32, exact.shape, np.uint32)
    offered[-1] &= 2 ** ((len(bounds) - 1) % 32) - 1
    kept = backend.recheck(up(offered), *(up(coded(each, dtype)) for each in (closing, left, right)), bounds)
    assert np.array_equal(backend.to_host(kept), exact & offered)


@pytest.mark.parametrize("shape", [(0, 0), (1, 1), (5, 600)])
@pytest.mark.parametrize("probability", [0, 1e-30, 0.3, 1])
def test_coins_thinning_and_choosing(backend, shape, probability):
    key, matrix = 2**63 - 5, np.random.default_rng(0).choice([-3, 4, np.inf], shape)
    heads = np.reshape([reference.split_mix(key, i) < probability for i in range(matrix.size)], shape).astype(bool)
    assert np.array_equal(backend.to_host(coins := backend.flip_coins(shape, probability, key)), heads)
    for dtype in INTEGERS:
        codes, blank = (backend.to_device(coded(each, dtype)) for each in (matrix, matrix + np.inf))
        thinned, lengths = map(backend.to_host, backend.thin(codes, probability, key))
        assert np.array_equal(thinned, coded(np.where(heads, matrix, np.inf), dtype))
        assert np.array_equal(thinned, backend.to_host(backend.choose(coins, codes, blank)))
        assert np.array_equal(lengths, (heads & (matrix < np.inf)).sum(axis=1))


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
    starts, dests = random.integers(0, 40 * 64 - lengths + 1), np.cumsum(lengths) - lengths + 3
    target = up(np.zeros(-(-(lengths.sum() + 3) // 64), np.uint64))
    backend.scatter_bits(up(source), up(starts), target, up(dests), up(lengths))
    bits, runs = (
        int.from_bytes(source.tobytes(), "little"),
        zip(starts.tolist(), dests.tolist(), lengths.tolist(), strict=True),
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
        backend.xp.max_blocks = 1 if instance.startswith("min_plus") else 2**32 - 1
        launch(instance, *arguments)

    backend._launch = last_block_only
    tall = backend.to_device(np.full((2**15 + 1, 1), 3, np.int16))
    out = backend.block_minima(tall, backend.to_device(np.full((1, 2**16), 4, np.int16)), (0, 1))
    assert out.size > 2**31
    assert backend.to_host(out[0, -1, -3:]).tolist() == [7, 7, 7]


def test_outputs_are_indexed_in_64_bits(compiler):
    check_the_last_of_over_two_billion_outputs(CudaBackend(StandIn()))


MUTANTS = {
    "barrier before the tiles are read": ("min_plus", replaced("__syncthreads();  // this buffer", "//"), products),
    "second buffer": ("min_plus", replaced("[step & 1]", "[0]"), products),
    "barrier between pivots": (
        "min_plus",
        nth_removed("__syncthreads();", 3),
        lambda b: check_floyd_warshall(b, np.int32, 64),
    ),
    "barrier in the histogram": (
        "histogram",
        nth_removed("__syncthreads();", 2),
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
    monkeypatch.setattr(launcher, "MAX_BLOCKS", 2)
    cupy = StandIn(edit=lambda code: edit(code) if f"KERNEL {kernel}(" in code else code, find_races="atomic" in mutant)
    with pytest.raises((KernelFault, AssertionError)):
        check(CudaBackend(cupy))
