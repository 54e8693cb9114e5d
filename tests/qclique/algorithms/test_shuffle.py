"""`shuffle`: its runs, the protocol that its estimate bills, and the race."""

import math
from functools import cache

import numpy as np
import pennylane as qp
import pytest

import qclique_gpu as qc
import reference
from qclique_gpu.algorithms import pivot_blocks
from qclique_gpu.algorithms.common.options import Options
from qclique_gpu.algorithms.common.params import Problem
from qclique_gpu.algorithms.estimator import advantage, curves, last_crossing
from qclique_gpu.algorithms.improved import shuffle, shuffle_plan
from qclique_gpu.algorithms.improved.buckets import GroupSearch, measure_buckets
from qclique_gpu.algorithms.improved.committee import choose_committee
from qclique_gpu.algorithms.improved.shuffle_plan import ProvedPlan, ShuffleParams, log_budget, plan_shuffle
from qclique_gpu.algorithms.methods import NETWORK_METHODS
from qclique_gpu.algorithms.searches.circuits import CompactCircuits
from qclique_gpu.algorithms.searches.live import fitting_addresses, surviving_share
from qclique_gpu.algorithms.tasks import plan_closure
from qclique_gpu.backends import cpu_backend
from qclique_gpu.graphs.families import random_digraph
from qclique_kernels.semiring import infinity

CIRCUITS, INF = CompactCircuits(None, "cpu"), infinity(np.int32)
#: 16 groups, each with 64 workers and 256 × 256 pairs.
N, SIZES, SIDE = 1024, (1024, 8192, 1024), 256
SMALL = ShuffleParams(workers=64, fineness=4, growth=4, first_items=4, log_tail=-9, log_end=-14)


def problem_of(n, bound=10**6):
    return Problem(plan_closure(Options("shuffle"), n, 1).params, bound)


@cache
def proved_plan():
    return ProvedPlan(problem_of(N), SIZES, SMALL)


def legs(kind, random):
    left, right = (random.integers(1000, 10**5, shape, np.int32) for shape in ((SIDE, SIZES[1]), (SIZES[1], SIDE)))
    if kind == "ties":
        left[:], right[:] = 7, 7
    if kind.endswith("hub"):
        left[:, 5], right[5] = 1, 1
    if kind == "second-best hub":  # each row has a best vertex of its own
        left[np.arange(SIDE), 100 + np.arange(SIDE)], right[100 : 100 + SIDE] = -(10**5), 10**5
    return left, right


def one_group(kind, seed, with_committee=True):
    """The most live items of a worker at each step, Lemma 1's figure, and whether the product is right."""
    plan, random, backend = proved_plan(), np.random.default_rng(seed), cpu_backend()
    (a, b), order = legs(kind, random), plan.blocks(random)
    left, right = np.where(order >= 0, a[:, order], INF), np.where(order[:, None] >= 0, b[order], INF)
    members = choose_committee(plan, left, right, random) if with_committee else []
    first = (
        backend.min_plus(left[:, members], right[members]) if with_committee else np.full((SIDE, SIDE), INF, np.int32)
    )
    beaten = max(np.count_nonzero(a[:, [k]] + b[k] < first) for k in range(SIZES[1]))
    values = backend.block_minima(left, right, plan.tiling.middle.bounds).reshape(plan.workers, -1)
    search = GroupSearch(plan, CIRCUITS, random, values, first.ravel())
    most = [np.bincount(live.workers, minlength=1).max() for live in search.stages()]
    return most, beaten, np.array_equal(search.best, backend.min_plus(a, b).ravel())


@pytest.mark.parametrize("kind", ["random", "hub", "second-best hub", "ties"])
def test_one_group_of_the_billed_protocol_stays_within_the_lemmas(kind):
    plan = proved_plan()
    most, beaten, is_right = one_group(kind, seed=len(kind))
    assert (plan.pairs, len(plan.stages)) == (SIDE**2, 2)
    assert beaten <= plan.hub_share * plan.pairs
    assert np.less_equal(most, [limit for stage in plan.stages for limit in stage.limits]).all()
    assert is_right
    assert max(most) > 10 or kind != "random"


@pytest.mark.parametrize("kind", ["hub", "second-best hub"])
def test_without_the_committee_a_hub_breaks_the_lemmas(kind):
    most, beaten, is_right = one_group(kind, seed=0, with_committee=False)
    assert beaten == SIDE**2
    assert max(most) > 2 * proved_plan().stages[-1].limits[0]
    assert not is_right or kind == "second-best hub"


def test_the_billed_protocol_runs_whole_and_costs_its_bill():
    n, random = 256, np.random.default_rng(0)
    plan = ProvedPlan(problem_of(n, 99), (n, n, n), ShuffleParams(32, 1, 4, 4, -6, -12))
    a, b = random.integers(100, size=(2, n, n), dtype=np.int32)
    run, meter = reference.new_run(n), reference.new_run(n).network
    assert np.array_equal(shuffle.multiply(run, plan, a, b), reference.min_plus(a, b))
    meter.charge_all(plan.exchanges())
    assert run.network.ledger == meter.ledger
    assert {"choose committee", "load committee"} <= set(meter.ledger.phases)


@pytest.mark.parametrize("least", [4, 5, 40, 100, 10**6])
def test_fitted_addresses_hardly_miss_a_lone_item(least):
    addresses, iterations = fitting_addresses(least)
    assert least <= addresses <= (math.sqrt(least) + 2) ** 2
    assert math.cos((2 * iterations + 1) * math.asin(addresses**-0.5)) ** 2 < addresses**-2
    if addresses < 200:
        ideal = np.cos((2 * iterations + 1) * np.arcsin(np.sqrt(np.array([1, 3]) / addresses))) ** 2
        assert CIRCUITS.misses(addresses, [(1, iterations), (3, iterations)]) == pytest.approx(ideal, abs=1e-12)


@pytest.mark.parametrize(("load_factor", "iterations"), [(0.05, 6), (0.5, 4), (3, 2), (3, 6)])
def test_the_surviving_share_bounds_real_attempts(load_factor, iterations):
    random, buckets = np.random.default_rng(0), 200_000
    found = measure_buckets(CIRCUITS, random, random.integers(buckets, size=int(load_factor * buckets)), 64, iterations)
    bound = surviving_share(64, iterations, load_factor)
    assert 0.7 * bound < 1 - found.mean() < bound + 0.005


def test_a_run_s_buckets_have_sixteen_addresses():
    for n in (128, 1000, 4096):
        assert all(plan.bucket >= 16 for plan in plan_closure(Options("shuffle"), n, 9).solver.plans)


@pytest.mark.parametrize("count", [3, 4])
@pytest.mark.parametrize("size", [5, 23])
def test_more_pivot_blocks_and_levels(monkeypatch, count, size):
    def blocks(problem, size):
        inner = (lambda size: blocks(problem, size)) if size > 8 else lambda size: pivot_blocks.Gather(problem, size)
        return pivot_blocks.PivotBlocks(problem, size, count, inner)

    monkeypatch.setattr(pivot_blocks, "cheapest_blocks", blocks)
    weights = reference.random_weights(np.random.default_rng(count), size, density=0.3)
    assert np.array_equal(qc.apsp(weights, method="shuffle", audit=True).distances, reference.distances(weights))


def test_with_few_attempts_it_errs_only_upwards():
    graph = random_digraph(24, 1000, 0)
    right = qc.apsp(graph, method="direct").distances
    for attempts in (1, 30):
        results = [qc.apsp(graph, method="shuffle", attempts=attempts, seed=seed) for seed in range(30)]
        assert all((result.distances >= right).all() for result in results)
        wrong = np.mean([(result.distances > right).any() for result in results])
        assert wrong <= results[0].failure_bound
        assert (wrong > 0, results[0].failure_bound < 0.5) == (attempts == 1, attempts > 1)


def test_a_useless_device_spoils_it():
    graph = random_digraph(40, 1000, 0)
    result = qc.apsp(graph, method="shuffle", device=qp.device("null.qubit"), seed=0)
    assert result.failure_bound == 1
    assert (result.distances > qc.apsp(graph, method="direct").distances).any()


@pytest.mark.parametrize("n", [2, 31, 10**14, 10**40])
def test_the_products_shares_of_the_failure_add_up_to_less_than_the_whole(n):
    way, times, total = plan_closure(Options("shuffle"), n, n).solver, 1, 1e-9 / 8
    while isinstance(way, pivot_blocks.PivotBlocks):
        times *= way.count
        total += times * sum(math.exp(log_budget(way.problem, plan.sizes)) for plan in way.plans)
        way = way.corner
    assert 1e-9 / 8 < total < 1e-9


@pytest.mark.parametrize("n", [10**12, 10**20, 10**100])
def test_no_plan_has_more_tails_than_it_shares_its_failure_among(n):
    plan = plan_shuffle(problem_of(n, n * n), (n, n, n))
    attempts = sum(len(stage.attempts) + 1 for stage in plan.stages)
    assert plan.passes + 4 * attempts + 8 < shuffle_plan._TAILS_PER_LINK == 2**20


def test_the_race_at_weights_up_to_n():
    def ratio(n):
        return qc.estimate(n, "n", "floyd").rounds / qc.estimate(n, "n", "shuffle").rounds

    assert all(ratio(round(10 ** (quarter / 4))) > 1 for quarter in range(56, 72))
    assert ratio(10**24) >= 4
    assert ratio(10**12) < 1


@pytest.mark.parametrize(("weights", "bandwidth"), [("n", None), (100, None), ("n", 1)])
def test_the_two_leading_methods_cross_where_the_best_of_each_side_do(weights, bandwidth):
    lines = curves(weights, bandwidth=bandwidth)
    bests = {
        side: lambda at, side=side: min(
            lines[name](at) for name, method in NETWORK_METHODS.items() if method.quantum == (side == "quantum")
        )
        for side in ("quantum", "classical")
    }
    assert advantage(lines) == last_crossing(bests, bests)


@pytest.mark.parametrize("exponent", [50, 100])
def test_the_curve_is_near_the_estimate(exponent):
    assert curves("n")["shuffle"](exponent) == pytest.approx(qc.estimate(10**exponent, "n", "shuffle").rounds, rel=0.1)
