"""`minimum` and `kleene`: the chain against plain references, the loads against the chain, and the race itself."""

import math

import networkx as nx
import numpy as np
import pennylane as qp
import pytest
from scipy.stats import binom

import qclique_gpu as qc
import reference
from qclique_gpu.algorithms import divide_and_conquer
from qclique_gpu.algorithms.classical.one_hop import OneHopProduct
from qclique_gpu.algorithms.common.options import Options
from qclique_gpu.algorithms.common.params import Problem
from qclique_gpu.algorithms.improved import minimum
from qclique_gpu.algorithms.improved.minimum_plan import MinimumPlan
from qclique_gpu.algorithms.searches import chain
from qclique_gpu.algorithms.searches.schedule import ideal_miss, ladder
from qclique_gpu.algorithms.tasks import plan_closure
from qclique_gpu.algorithms.traffic.homes import AllToGroups, HomesToWorkers, RowsToHomes
from qclique_gpu.algorithms.traffic.layout import Grid, Partition
from qclique_gpu.algorithms.traffic.patterns import Pattern
from qclique_gpu.graphs.families import directed_path
from reference import ADVERSARIES


def exact_ranks(schedule, blocks, count=None):
    t = np.arange(1, blocks + 1)
    misses = {j: ideal_miss(schedule.wires, j, t) for j in set(schedule.attempts)}
    return chain.final_ranks(schedule.attempts[:count], misses, blocks)


def test_the_chain_is_what_statevectors_do_on_values_with_many_ties():
    random, schedule, trials = np.random.default_rng(0), chain.plan_minimum(16, 0, attempts=5), 20_000
    keys = random.integers(3, size=(trials, 16)) * 16 + np.arange(16)  # ties go to the lower block
    best = np.full(trials, 99)
    assert max(schedule.attempts) > 0
    for j in schedule.attempts:
        state = np.full((trials, 16), 0.25)
        for _ in range(j):
            state = np.where(keys < best[:, None], -state, state)
            state = 2 * state.mean(axis=1, keepdims=True) - state
        measured = ((state**2).cumsum(axis=1) > random.random((trials, 1))).argmax(axis=1)
        best = np.minimum(best, keys[np.arange(trials), measured])
    low, high = binom.interval(1 - 1e-6, trials, exact_ranks(schedule, 16))
    counts = np.bincount((keys < best[:, None]).sum(axis=1), minlength=17)[1:]
    assert ((low <= counts) & (counts <= high)).all()
    assert low[0] > 100


@pytest.mark.parametrize("blocks", [1, 3, 16, 200, 1024])
@pytest.mark.parametrize("log_miss", [-3, -80])
def test_a_schedule_meets_its_failure(blocks, log_miss):
    assert exact_ranks(chain.plan_minimum(blocks, log_miss), blocks).sum() <= math.exp(log_miss)


def asked(probs, wires, j):
    """The most that any iteration asks each rank, given the probabilities of t = 1 … M."""
    items, t = 2**wires, np.arange(1, 2**wires + 1)
    for k in range(j + 1):
        miss = ideal_miss(wires, k, t)
        on_solutions = (probs * (1 - miss) / t)[::-1].cumsum()[::-1]
        yield (
            on_solutions
            + np.append(1 - probs.sum(), probs * miss * items / np.maximum(items - t, 1))[:-1].cumsum() / items
        )


def covered(stages, loads):
    bounds = (stage.uniform / len(loads) + stage.ranked / np.arange(1, len(loads) + 1) for stage in stages)
    return any((loads <= bound * (1 + 1e-9)).all() for bound in bounds)


def test_each_attempt_s_loads_are_within_the_planner_s_bound():
    schedule = chain.plan_minimum(64, -20)
    for done, attempt in enumerate(chain._greedy(6, 64).until(-20)):
        assert all(covered([attempt], loads) for loads in asked(exact_ranks(schedule, 64, done), 6, attempt.iterations))
    assert min(stage.ranked for stage in schedule.stages) < 1e-3 < 0.3 < max(stage.ranked for stage in schedule.stages)


@pytest.mark.parametrize("wires", [11, 14])
def test_a_wide_search_s_proved_bounds_hold_on_the_exact_chain(wires):
    t, rungs = np.arange(1, 2**wires + 1), ladder(wires, chain.MAX_TRACKED + 1).attempts
    descent = [j for j, times in rungs for _ in range(times)] * chain.descent_passes(wires, -30)
    finish = [attempt.iterations for attempt in chain._greedy(wires, 2**wires).until(-30)]
    misses = {j: ideal_miss(wires, j, t) for j in {*descent, *finish}}
    assert chain.final_ranks(descent, misses, len(t))[chain.MAX_TRACKED :].sum() <= math.exp(-30)
    assert chain.final_ranks(descent + finish, misses, len(t)).sum() <= 2 * math.exp(-30)
    assert chain.plan_minimum(len(t), -30).evaluations > sum(descent + finish)


def test_scaling_the_widest_plan_moves_no_angle_by_the_slack():
    counts = np.array([attempt.iterations for attempt in chain._greedy(32, 2**32).until(-30)])[:, None]
    t = np.arange(1, chain.MAX_TRACKED + 1)
    for wires in (33, 47, 90):
        scaled = np.floor((2 * counts + 1) * 2 ** ((wires - 32) / 2) / 2)
        assert abs(ideal_miss(wires, scaled, t + 0.0) - ideal_miss(32, counts, t)).max() < chain._SLACK


def product_by_blocks(random, n):
    """Entry (0, v) is v's own sum, and every block gives a different one."""
    return random.permutation(n)[None].repeat(n, axis=0) + 0.0, random.integers(2, size=(n, n)) / 1024


@pytest.mark.parametrize("attempts", [2, 6])
def test_with_few_attempts_errors_go_upwards_at_the_chain_s_rate(attempts):
    a, b = product_by_blocks(np.random.default_rng(0), 64)
    result, exact = qc.distance_product(a, b, method="minimum", attempts=attempts, seed=0), reference.min_plus(a, b)
    low, high = binom.interval(1 - 1e-6, a.size, exact_ranks(chain.plan_minimum(16, 0, attempts), 16).sum())
    assert (result.matrix >= exact).all()
    assert 0 < low <= (result.matrix > exact).sum() <= high
    assert result.failure_bound == 1


def test_it_searches_sixteen_blocks_on_the_device():
    weights, device = reference.random_weights(np.random.default_rng(0), 32), qp.device("default.qubit")
    with qp.Tracker(device) as tracker:
        result = qc.apsp(weights, method="minimum", device=device, seed=0)
    assert np.array_equal(result.distances, reference.distances(weights))
    assert {resources.num_allocs for resources in tracker.history["resources"]} == {4}
    assert result.ledger.phases["grover iterations"].qubits > 0


@pytest.fixture
def truncated(monkeypatch):
    """Long lists on few nodes, whatever the cost model would choose."""

    def plan(problem, size):
        chosen = MinimumPlan(problem, Grid(Partition(size, 1), Partition(size, 16), 32), balanced=True)
        assert min(map(chosen.capacity, chosen.schedule.stages)) < chosen.list_length / 4
        return chosen

    monkeypatch.setattr(minimum, "cheapest_plan", plan)


@pytest.mark.parametrize("adversary", ADVERSARIES)
def test_hubs_and_ties_with_truncated_lists(truncated, adversary):
    weights = ADVERSARIES[adversary](400)
    result = qc.distance_product(weights, weights, method="minimum", seed=0)
    assert np.array_equal(result.matrix, qc.distance_product(weights, weights, method="direct").matrix)
    assert 0 < result.failure_bound <= 1e-9


def test_without_copies_a_hub_overflows_its_lists(truncated, monkeypatch):
    monkeypatch.setattr(minimum, "allocate_copies", lambda loads, group_size: np.ones(loads.shape, int))
    hub = ADVERSARIES["hub"](400)
    assert qc.distance_product(hub, hub, method="minimum", seed=0).failure_bound == 1


def test_a_truncated_product_passes_an_audit(truncated):
    a = ADVERSARIES["hub"](160)
    options = {"method": "minimum", "seed": 0, "failure": 0.1, "attempts": 20}
    counted, audited = (qc.distance_product(a, a, audit=audit, **options) for audit in (False, True))
    assert "weigh blocks" in audited.ledger.phases
    assert (counted.ledger, counted.matrix.tolist()) == (audited.ledger, audited.matrix.tolist())


@pytest.mark.parametrize("method", ["minimum", "kleene"])
@pytest.mark.parametrize("adversary", ADVERSARIES)
def test_whole_runs_on_grids_of_the_cost_model_s_choosing(method, adversary):
    weights = ADVERSARIES[adversary](701)
    result = qc.apsp(weights, method=method, seed=0)
    assert np.array_equal(result.distances, qc.apsp(weights, method="direct").distances)
    assert result.ledger == qc.estimate(701, int(weights[np.isfinite(weights)].max()), method)
    assert result.failure_bound <= 1e-9
    assert ("weigh blocks" in result.ledger.phases) == (method == "minimum" and adversary != "zero")


@pytest.mark.parametrize("audit", [False, True])
@pytest.mark.parametrize("bottom", ["gather", "square"])
def test_every_block_solver(monkeypatch, bottom, audit):
    """Sizes 21, 11, 6 and 3, so that odd blocks are padded at two levels."""

    def way(closure, size=21):
        problem, half = Problem(closure.params, closure.ranges[0]), (size + 1) // 2
        if size > 3:
            return divide_and_conquer.Split(size, OneHopProduct(problem, half), way(closure, half))
        if bottom == "gather":
            return divide_and_conquer.Gather(problem, size)
        return divide_and_conquer.Square(OneHopProduct(problem, size))

    monkeypatch.setattr(divide_and_conquer.DivideAndConquer, "solver", property(way))
    weights = reference.random_weights(np.random.default_rng(1), 21, density=0.15)
    result = qc.apsp(weights, method="kleene", audit=audit, paths=True)
    reference.assert_shortest_paths(result, weights)
    assert np.array_equal(result.distances, reference.distances(weights))
    assert result.ledger == qc.estimate(21, int(abs(weights[np.isfinite(weights)]).max()), "kleene", paths=True)
    for cycle in ([20], [0, 1], [3, 19, 7], list(range(21))):
        cyclic = np.where(np.isfinite(weights), -30 if len(cycle) == 21 else 99, np.inf)
        cyclic[cycle, np.roll(cycle, -1)] = [-len(cycle), *[1] * (len(cycle) - 1)]
        with pytest.raises(qc.NegativeCycleError):
            qc.apsp(cyclic, method="kleene", audit=audit)


@pytest.mark.parametrize("seed", range(20))
def test_the_closed_forms_of_the_one_hop_patterns_against_a_count(seed):
    random = np.random.default_rng(seed)
    n = int(random.integers(9, 60))
    size, coarse = int(random.integers(3, n + 1)), int(random.integers(1, 4))
    grid = Grid(Partition(size, coarse), Partition(size, min(size, n // coarse**2)), n // coarse**2)
    patterns = [HomesToWorkers(n, grid, side) for side in ("left", "right", "pairs")] + [AllToGroups(n, grid, 1, 3)]
    for pattern in [*patterns, RowsToHomes(n, size, patterns[0].stride, int(random.integers(-n, n)))]:
        closed, counted = pattern.count(None), Pattern.count(pattern, np.bincount)
        assert (closed.link, closed.total) == (counted.link, counted.total)
        assert counted.node <= closed.node


def test_the_race_at_weights_up_to_n():
    def rounds(n, method):
        return qc.estimate(n, "n", method).rounds

    assert 8 * rounds(10**12, "kleene") <= rounds(10**12, "semiring")
    assert 2 * rounds(10**30, "minimum") <= rounds(10**30, "kleene")
    assert all(rounds(n, "minimum") < rounds(n, "kleene") for n in (1e20, 2e20, 5e20, 1e21, 1e25))


@pytest.mark.parametrize("n", [2, 31, 10**20, 10**40])
def test_the_products_shares_of_the_failure_add_up_to_less_than_the_whole(n):
    way, products, total = plan_closure(Options("minimum"), n, n).solver, 6, 1 / 8
    while isinstance(getattr(way, "product", None), minimum.MinimumProduct):
        share = 4 * way.product.plan.sampling_failure / 1e-9  # the sample's tails get a quarter
        assert share == pytest.approx((way.product.size / n) ** 2 / 8, rel=1e-9, abs=0)
        way, products, total = way.half, 2 * products, total + products * share
    assert 1 / 8 < total < 1


@pytest.mark.parametrize(("method", "constants"), [("quantum", "paper"), ("quantum", "tuned"), ("minimum", "paper")])
def test_a_huge_network_pays_for_a_long_seed(method, constants):
    short, long = (qc.estimate(n, 1, method, constants).phases["share seed"].bits / (n - 1) for n in (10**26, 10**27))
    assert (short, long) == (pytest.approx(64e26 if method == "minimum" else 64), pytest.approx(64e27))


@pytest.mark.parametrize("options", [{"constants": "tuned", "attempts": 3}, {"method": "minimum", "attempts": 3}])
def test_after_a_miss_a_path_follows_real_edges_or_raises(options):
    graph, outcomes = nx.path_graph(5), set()
    for seed in range(12):
        result = qc.apsp(graph, paths=True, seed=seed, **options)
        assert all(graph.has_edge(u, step) for (u, _), step in np.ndenumerate(result.successors) if step >= 0)
        for u, v in np.argwhere(np.isfinite(result.distances)).tolist():
            try:
                outcomes.add(result.path(u, v) == nx.shortest_path(graph, u, v))
            except qc.QCliqueError:
                outcomes.add("raised")
    assert outcomes == {True, "raised"}


def test_a_directed_path_with_paths_costs_exactly_its_estimate():
    for method in ("minimum", "kleene"):
        assert qc.apsp(directed_path(90, 7), method=method, paths=True).ledger == qc.estimate(90, 7, method, paths=True)
