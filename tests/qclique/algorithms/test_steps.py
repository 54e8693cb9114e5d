"""Each step of the paper against brute force. Smaller constants reach the branches that need a huge N."""

import itertools
import math

import numpy as np
import pytest

import qclique_gpu as qc
import reference
from qclique_gpu.algorithms.common.binary_search import BinarySearchProduct
from qclique_gpu.algorithms.common.find_edges import FindEdges, FindEdgesOracle, TriangleLegs
from qclique_gpu.algorithms.common.load_blocks import load_minima, paper_grid
from qclique_gpu.algorithms.common.options import Options
from qclique_gpu.algorithms.common.params import PaperConstants, Problem
from qclique_gpu.algorithms.paper import promise
from qclique_gpu.algorithms.paper.compute_pairs import compute_pairs
from qclique_gpu.algorithms.paper.cover import deal_pairs
from qclique_gpu.algorithms.paper.evaluation import class_exchanges, plan_class, search_classes
from qclique_gpu.algorithms.paper.identify_class import identify_class
from qclique_gpu.algorithms.paper.plan import PaperPlan
from qclique_gpu.algorithms.searches.truncation import query_loads, tail_bound, tail_limit
from qclique_gpu.backends import cpu_backend
from qclique_gpu.graphs.families import directed_path
from qclique_kernels.backend import Searches
from qclique_kernels.semiring import infinity

INF = infinity(np.int32)


class Instance:
    """A random FindEdges problem, with its answers by brute force."""

    def __init__(self, n, tripartite=True, audit=False, seed=0, pair_weights=(-25, 0), **constants):
        random = np.random.default_rng(seed)
        self.left, self.right, self.pair_weights = (
            np.where(random.random((n, n)) < 0.8, random.integers(*span, (n, n)), INF).astype(np.int32)
            for span in ((0, 41), (0, 41), pair_weights)
        )
        options = Options(constants=PaperConstants(**constants))
        self.plan = PaperPlan(Problem(options.params(n, [40]), 40, tripartite), options.constants)
        self.run = reference.new_run(n, seed, audit)
        self.legs, self.groups = TriangleLegs(self.left, self.right), self.plan.workers.groups
        self.sums = np.where(
            (self.left[:, :, None] < INF) & (self.right[None] < INF), self.left[:, :, None] + self.right[None], INF
        )
        self.triangles = self.sums + self.pair_weights[:, None] < 0  # [u, w, v]
        block = self.plan.grid.fine.block_of(self.plan.workers.w + np.arange(n))
        self.in_block = np.array([self.triangles[:, block == w].any(axis=1) for w in range(self.plan.grid.group_size)])
        self.block = block

    def minima(self):
        return load_minima(self.run, self.plan.workers, self.legs)

    def searches(self):
        return Searches(cpu_backend().threshold_test(self.minima(), self.pair_weights), self.pair_weights, self.groups)

    def rounds(self, phase):
        return self.run.network.ledger.phases[phase].rounds


@pytest.mark.parametrize("size", [1, 2, 15, 16, 17, 80, 81, 3000, 10**40])
def test_the_labels_fit_on_any_number_of_vertices(size):
    grid = paper_grid(size)
    assert grid.coarse.blocks**4 <= size < (grid.coarse.blocks + 1) ** 4
    assert grid.fine.blocks**2 <= size < (grid.fine.blocks + 1) ** 2
    assert grid.labels <= size


@pytest.mark.parametrize("audit", [False, True])
@pytest.mark.parametrize("tripartite", [False, True])
def test_step_1_gives_each_worker_its_block_s_minimum(tripartite, audit):
    case = Instance(29, tripartite, audit)
    assert np.array_equal(case.minima(), [case.sums[:, case.block == w].min(axis=1) for w in np.unique(case.block)])


def test_the_paper_s_thresholds():
    def plan(size):
        return PaperPlan(Problem(Options().params(size, [1]), 1, tripartite=False), PaperConstants())

    assert [plan(size).sampled_calls for size in (545, 546, 3000)] == [0, 1, 3]
    assert [plan(size).cover_probability < 1 for size in (20_519, 20_520)] == [False, True]
    assert plan_class(plan(3000), plan(3000).top_class).copies == 1 < plan_class(plan(10**12), 20).copies


@pytest.mark.parametrize("audit", [False, True])
def test_step_2_draws_a_balanced_random_cover(audit):
    case = Instance(30, audit=audit, cover=0.6, balance=1.1)
    searchers, plan = deal_pairs(case.run, case.plan, case.pair_weights), case.plan
    assert plan.cover_may_abort
    assert searchers.cover.mean() == pytest.approx(0.6 * math.log2(90) / math.sqrt(90), abs=0.02)
    assert searchers.cover.sum(axis=2).max() <= plan.row_limit == int(1.1 * 90**0.25 * math.log2(90))
    assert np.array_equal(searchers.holders, searchers.cover.sum(axis=0))
    assert np.array_equal(searchers.pair_weights, case.pair_weights)


def test_an_unbalanced_cover_aborts_and_each_retry_is_charged():
    retries = set()
    for seed in range(6):
        case = Instance(30, seed=seed, cover=0.6, balance=1)
        assert deal_pairs(case.run, case.plan, case.pair_weights).cover.sum(axis=2).max() <= case.plan.row_limit
        retries.add(case.rounds("deal pairs") - reference.new_run(30).network.charge(case.plan.deal) - 1)
    assert min(retries) >= 0
    assert max(retries) > 0
    hopeless = Instance(30, cover=1.2, balance=0.05)
    with pytest.raises(qc.LimitError, match="the cover aborted"):
        deal_pairs(hopeless.run, hopeless.plan, hopeless.pair_weights)


def test_a_pair_that_the_cover_misses_is_lost_and_the_bound_says_so():
    case = Instance(20, cover=0.1)
    found = compute_pairs(case.run, case.plan, case.legs, case.pair_weights, case.groups)
    assert (found <= case.triangles.any(axis=1)).all()
    assert found.sum() < case.triangles.any(axis=1).sum()
    assert case.run.failure_bound == 1


@pytest.mark.parametrize("audit", [False, True])
def test_identify_class_counts_solutions_in_each_block(audit):
    """With every pair sampled, d is |Δ| itself."""
    case = Instance(30, audit=audit, sample=100, sample_limit=100, class_unit=2)
    classes = identify_class(case.run, case.plan, case.searches())
    for group, block in np.ndindex(classes.shape):
        delta = case.in_block[block][case.groups == group].sum()
        assert classes[group, block] == next(c for c in itertools.count() if delta < 2 * 2**c * math.log2(90))
    assert classes.max() > 2


def test_identify_class_estimates_from_a_sample_as_proposition_5_says():
    case = Instance(200, tripartite=False, pair_weights=(-60, -10))
    classes = identify_class(case.run, case.plan, case.searches())
    assert case.plan.sample_probability < 0.4
    assert classes.min() > 0
    for (group, block), alpha in np.ndenumerate(classes):
        assert 2.0 ** (alpha - 3) * 200 <= case.in_block[block][case.groups == group].sum() <= 2.0 ** (alpha + 1) * 200


def test_a_long_sample_aborts_and_each_retry_is_charged():
    rounds = set()
    for seed in range(6):
        case = Instance(30, audit=True, seed=seed, sample=3, sample_limit=1.5)
        identify_class(case.run, case.plan, case.searches())
        rounds.add(case.rounds("identify classes"))
    assert len(rounds) > 1


@pytest.mark.parametrize(
    ("alpha", "members", "copies"), [(0, [4, 6, 7, 8], 1), (5, [7, 8], 4), (9, [6], 9), (4, [8], 2)]
)
def test_both_evaluation_procedures_search_their_class_alone(alpha, members, copies):
    """Figure 4, and Figure 5 with as many copies as α asks for or as there are idle nodes."""
    case = Instance(30, audit=True, copies=1)
    plan, chosen = case.plan, np.isin(np.arange(9), members) & np.ones((9, 1), bool)
    t_alpha = plan_class(plan, alpha, chosen)
    assert t_alpha.copies == copies
    assert t_alpha.lists.length == math.ceil(30**2 / copies)
    found = search_classes(case.run, plan, case.searches(), None, [t_alpha])
    assert np.array_equal(found, case.in_block[members].any(axis=0))
    copying = [times for exchange, times in class_exchanges(plan, t_alpha) if exchange.phase == "copy workers"]
    assert copying == ([] if copies == 1 else [1, 1])


@pytest.mark.parametrize("audit", [False, True])
@pytest.mark.parametrize(
    "constants",
    [{}, {"class_unit": 0.5}, {"class_unit": 0.1, "copies": 0.3}, {"cover": 1.3}, {"beta": 8}],
    ids=["paper", "classes", "copies", "cover", "truncated"],
)
def test_compute_pairs(constants, audit):
    case = Instance(30, audit=audit, **constants)
    found = compute_pairs(case.run, case.plan, case.legs, case.pair_weights, case.groups)
    assert np.array_equal(found, case.triangles.any(axis=1))
    assert 0 < found.sum() < found.size
    assert ("copy workers" in case.run.network.ledger.phases) == ("copies" in constants)


def test_a_shorter_beta_saves_rounds_and_raises_the_failure_bound():
    cases = [Instance(30, beta=beta, class_unit=1000) for beta in (800, 9, 1)]
    for case in cases:
        compute_pairs(case.run, case.plan, case.legs, case.pair_weights, case.groups)
    whole, cut, far_too_short = cases
    assert whole.rounds("grover iterations") > cut.rounds("grover iterations")
    assert whole.run.failure_bound < cut.run.failure_bound < 1e-9
    assert far_too_short.run.failure_bound == 1


def test_query_loads_bound_every_iteration_s_true_loads():
    case = Instance(30)
    workers, wanted, counts = case.plan.workers, case.pair_weights < INF, case.in_block.sum(axis=0).astype(np.int32)
    loads = query_loads(case.run, workers, case.searches(), workers.full_domain, 4, wanted, case.groups, 9)
    for j in range(5):
        success = np.sin((2 * j + 1) * np.arcsin(np.sqrt(counts / 16))) ** 2
        asked = np.where(case.in_block, success / np.maximum(counts, 1), (1 - success) / (16 - counts)) * wanted
        assert (np.array([asked[:, case.groups == group].sum(axis=1) for group in range(9)]) <= loads + 1e-6).all()
    assert loads.sum() <= 2 * wanted.sum()


@pytest.mark.parametrize(("coins", "probability"), [(50, 0.1), (1000, 0.01), (10**5, 0.3)])
def test_the_tail_bound_holds(coins, probability):
    from scipy.stats import binom

    limits = np.arange(0, coins, max(1, coins // 500))
    assert (binom.sf(limits, coins, probability) <= tail_bound(coins * probability, limits) + 1e-300).all()
    assert tail_bound(coins * probability, tail_limit(coins * probability, -30)) <= math.exp(-30)


def test_the_promise_reduction_keeps_its_promise(monkeypatch):
    """At n = 200, with the paper's constants, pairs on hundreds of triangles must be gone before the last call."""
    case, calls = Instance(200, pair_weights=(-81, 0)), []

    def watched(run, plan, legs, pair_weights, *others):
        calls.append(((legs.left < INF).sum() / (case.left < INF).sum(), pair_weights.copy()))
        return compute_pairs(run, plan, legs, pair_weights, *others)

    monkeypatch.setattr(promise, "compute_pairs", watched)
    found = promise.find_edges(case.run, case.plan, case.legs, case.groups, case.pair_weights)
    assert np.array_equal(found, case.triangles.any(axis=1))
    (sampled, first), (whole, last) = calls
    assert (sampled, whole) == (pytest.approx(math.sqrt(60 * math.log2(600) / 600), abs=0.01), 1)
    assert np.array_equal(first, case.pair_weights)  # the pairs' own edges are not sampled
    gamma = case.triangles.sum(axis=1)
    assert gamma[last < INF].max() <= 5 < 100 < gamma.max()


def test_many_sampled_calls_with_a_smaller_constant():
    case = Instance(30, audit=True, promise=0.5)
    found = promise.find_edges(case.run, case.plan, case.legs, case.groups, case.pair_weights)
    assert np.array_equal(found, case.triangles.any(axis=1))
    assert len(case.run.classes) == case.plan.sampled_calls + 1 == 6


def test_the_binary_search_needs_only_find_edges():
    asked = []

    class BruteForce(FindEdges):
        matrices = 0
        charge = None

        def start(self, run, legs):
            return FindEdgesOracle(
                lambda pair_weights: asked.append(pair_weights) or case.sums.min(axis=1) + pair_weights < 0
            )

    case = Instance(12)
    case.sums[0], case.sums[1], case.sums[2] = INF, -80, 80
    product = BinarySearchProduct(BruteForce(case.plan.problem)).multiply(case.run, case.left, case.right)
    assert np.array_equal(product, case.sums.min(axis=1))
    assert len(asked) == math.ceil(math.log2(162))


@pytest.mark.parametrize(
    ("graph", "squarings"), [(directed_path(33, 1), 6), (directed_path(32, 1), 5), (np.ones((32, 32)), 1)]
)
def test_squaring_stops_once_nothing_changes(graph, squarings):
    assert qc.apsp(graph, method="semiring").squarings == squarings


def test_a_whole_run_above_the_promise_threshold():
    weights = reference.random_weights(np.random.default_rng(0), 190, largest=3, density=0.1)
    assert np.array_equal(qc.apsp(weights, seed=0).distances, reference.distances(weights))


def test_a_whole_audited_run_with_every_constant_shrunk():
    constants = PaperConstants(
        promise=3, cover=1.15, balance=1.3, sample=2, sample_limit=2, class_unit=0.2, beta=4, copies=0.3
    )
    weights = reference.random_weights(np.random.default_rng(0), 14, largest=2, density=0.5)
    counted, audited = (qc.apsp(weights, constants=constants, seed=0, audit=audit) for audit in (False, True))
    assert counted.ledger == audited.ledger
    assert "copy workers" in audited.ledger.phases
    assert np.array_equal(audited.distances, reference.distances(weights))
