"""Every method against SciPy and brute force, on seeded random input."""

import numpy as np
import pytest

import qclique_gpu as qc
import reference
from reference import EVERY, INF, NETWORK


@pytest.mark.parametrize("n", range(41))
def test_distances_and_paths(n):
    random = np.random.default_rng(n)
    largest, density = (1, 20, 3000, 10**6, 10**13)[n % 5], (0.05, 0.2, 0.9)[n % 3]
    weights = reference.random_weights(random, n, largest, density, negative=n % 4 > 0)
    expected, paths = reference.distances(weights), largest < 10**13
    bound = int(abs(weights[np.isfinite(weights)]).max(initial=0))
    for options in EVERY.values():
        result = qc.apsp(weights, seed=n, paths=paths, **options)
        assert np.array_equal(result.distances, expected), options
        assert result.failure_bound <= (1e-9 if options["method"] in ("quantum", "minimum", "shuffle") else 0)
        worst = qc.estimate(n, bound, **options, paths=paths)
        assert all(cost.rounds <= worst.phases[phase].rounds for phase, cost in result.ledger.phases.items()), options
        assert result.ledger.bits <= worst.bits
        assert result.ledger.qubits <= worst.qubits
        if paths:
            reference.assert_shortest_paths(result, weights)


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize("seed", range(8))
def test_distance_products(name, seed):
    random = np.random.default_rng(seed)
    rows, inner, columns = random.integers(seed > 1, 12, 3)
    values = [-7, -1, 0, 2, 2, (30, 1023, 10**12, 0.125)[seed % 4], INF, INF, (-INF, 1)[seed % 2]]
    a, b = random.choice(values, (rows, inner)), random.choice(values, (inner, columns))
    assert np.array_equal(qc.distance_product(a, b, seed=seed, **EVERY[name]).matrix, reference.min_plus(a, b))


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize("n", [0, 1, 2, 3, 4, 9, 16, 30])
def test_negative_triangles(name, n):
    weights = reference.random_undirected(np.random.default_rng(n), n, high=4 + n)
    np.fill_diagonal(weights, -50)  # a loop is on no triangle
    for audit in (False, True):
        assert qc.negative_triangles(weights, seed=n, audit=audit, **EVERY[name]).edges == reference.triangle_edges(
            weights
        )


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize("length", [1, 2, 3, 8, 9, 17])
def test_a_negative_cycle_of_any_length_is_named(name, length):
    random = np.random.default_rng(length)
    weights = np.where(random.random((17, 17)) < 0.2, 500.0, INF)
    cycle = random.permutation(17)[:length]
    weights[cycle, np.roll(cycle, -1)] = [1 - 2 * length + 0.5 * (length > 1), *[2] * (length - 1)]
    for paths in (False, True):
        with pytest.raises(qc.NegativeCycleError) as caught:
            qc.apsp(weights, seed=0, paths=paths, **EVERY[name])
        assert sorted(caught.value.cycle) == sorted(cycle)
        reference.assert_negative_cycle(caught.value.cycle, lambda u, v: weights[u, v])


@pytest.mark.parametrize("name", NETWORK)
@pytest.mark.parametrize("n", [1, 2, 3, 7, 16, 32])
def test_an_audited_run_equals_a_counted_one(name, n):
    weights = reference.random_weights(np.random.default_rng(n), n, largest=6, density=0.5)
    options = {"seed": 1, "paths": n < 32, "bandwidth": (None, 1, 100)[n % 3], **NETWORK[name]}
    counted, audited = (qc.apsp(weights, audit=audit, **options) for audit in (False, True))
    assert counted.ledger == audited.ledger
    assert np.array_equal(audited.distances, reference.distances(weights))
    assert np.array_equal(audited.successors, counted.successors)


@pytest.mark.parametrize("method", ["scan", "listing", "semiring", "broadcast", "kleene", "floyd"])
def test_the_exact_methods_pass_an_audit_at_128_vertices(method):
    weights = reference.random_weights(np.random.default_rng(0), 128, largest=3, density=0.9, negative=False)
    counted, audited = (qc.apsp(weights, method=method, audit=audit) for audit in (False, True))
    assert counted.ledger == audited.ledger
    assert np.array_equal(audited.distances, reference.distances(weights))


@pytest.mark.parametrize("seed", range(30))
def test_direct_on_every_route(seed):
    """Sparse and dense, in each type, and where the narrow type's gamble is lost."""
    random, n = np.random.default_rng(seed), 150
    largest, density = (9, 500, 10**5, 10**8, 10**12, 10**15)[seed % 6], (0.004, 0.012, 0.3, 0.01, 0.025)[seed % 5]
    weights = reference.random_weights(random, n, largest, density, negative=seed % 4 == 0)
    weights[np.arange(n - 1), np.arange(1, n)] = 2 * largest if seed % 2 else INF
    for scale in (1, 1 / 8, np.pi)[: 2 if seed % 4 == 0 else 3]:
        result = qc.apsp(weights * scale, method="direct", paths=seed % 3 == 0)
        assert np.allclose(result.distances, reference.distances(weights * scale), rtol=1e-13, atol=0)
        if seed % 3 == 0:
            reference.assert_shortest_paths(result, weights * scale, random.integers(n, size=(300, 2)).tolist())


def test_a_long_dense_chain_outgrows_the_narrow_type():
    weights = np.where(np.tri(200, k=1), 500.0, INF)
    assert qc.apsp(weights, method="direct").distances[0, -1] == 199 * 500


def test_rounding_makes_neither_a_negative_cycle_nor_a_looping_path():
    random = np.random.default_rng(0)
    potentials, base = random.random(40) * np.pi, reference.random_weights(random, 40, 3, 0.3, negative=False)
    weights = base + (potentials[:, None] - potentials)
    result = qc.apsp(weights, method="direct", paths=True)
    assert np.allclose(result.distances, reference.distances(base) + potentials[:, None] - potentials, atol=1e-9)
    reference.assert_shortest_paths(result, weights)
    weights[0, 1], weights[1, 0] = np.pi, -np.pi - 1e-9
    with pytest.raises(qc.NegativeCycleError):
        qc.apsp(weights, method="direct")
