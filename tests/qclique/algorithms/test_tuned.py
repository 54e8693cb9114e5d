import math

import numpy as np
import pytest

import qclique_gpu as qc
import reference
from qclique_gpu.algorithms.common.options import Options
from qclique_gpu.algorithms.common.params import Problem, TunedConstants, search_steps
from qclique_gpu.algorithms.improved import tuned
from qclique_gpu.algorithms.improved.load_balancing import allocate_copies, partition_pairs
from qclique_gpu.algorithms.improved.tuned_plan import TunedPlan, cheapest_grid, tuned_grid
from qclique_gpu.algorithms.tasks import charge_apsp, plan_closure
from qclique_gpu.algorithms.traffic.layout import Grid, Partition
from qclique_gpu.algorithms.traffic.meter import CountingMeter, Meter
from qclique_gpu.graphs.families import random_digraph
from reference import ADVERSARIES, hub

#: Long lists on few nodes, which is where balancing pays. The cost model gets there only at a huge n.
BALANCED = TunedConstants(Grid(Partition(600, 1), Partition(600, 16), 48))


@pytest.mark.parametrize("constants", ["tuned", BALANCED], ids=["whole lists", "balanced"])
@pytest.mark.parametrize("adversary", ADVERSARIES)
def test_adversarial_graphs(adversary, constants):
    weights = ADVERSARIES[adversary](600)
    result = qc.apsp(weights, constants=constants, seed=0)
    assert np.array_equal(result.distances, reference.distances(weights))
    assert 0 < result.failure_bound <= 1e-9
    assert ("weigh blocks" in result.ledger.phases) == (constants is BALANCED)
    worst = CountingMeter(600, 10)
    charge_apsp(worst, Options(constants=constants), int(weights[np.isfinite(weights)].max()))
    assert result.ledger.rounds <= worst.ledger.rounds


def test_without_copies_a_hub_overflows_its_lists(monkeypatch):
    monkeypatch.setattr(tuned, "allocate_copies", lambda loads, group_size: np.ones(loads.shape, int))
    assert qc.apsp(hub(600), constants=BALANCED, seed=0).failure_bound == 1


def test_loads_are_estimated_from_a_sample_when_lists_are_long():
    constants = TunedConstants(Grid(Partition(600, 1), Partition(600, 8), 24))
    options = Options(constants=constants)
    plan = TunedPlan(Problem(plan_closure(options, 600, 9).params, 9), constants.grid)
    assert plan.balanced
    assert plan.sample_probability < 0.5
    result = qc.apsp(hub(600), constants=constants, seed=0)
    assert np.array_equal(result.distances, reference.distances(hub(600)))
    assert result.failure_bound <= 1e-9


def test_a_balanced_run_passes_an_audit():
    constants, a = TunedConstants(Grid(Partition(240, 1), Partition(240, 16), 48)), hub(240)
    counted, audited = (
        qc.distance_product(a, a, constants=constants, seed=0, audit=audit, failure=0.01) for audit in (False, True)
    )
    assert "copy workers" in audited.ledger.phases
    assert counted.ledger == audited.ledger
    assert np.array_equal(audited.matrix, reference.min_plus(a, a))


def test_the_partition_gives_each_searcher_an_even_share_of_each_row():
    plan = TunedPlan(Problem(Options().params(50, [1]), 1), Grid(Partition(50, 3), Partition(50, 4), 5))
    searchers = partition_pairs(np.random.default_rng(0), plan.grid)
    for low, high in ((0, 16), (16, 33), (33, 50)):
        assert max(np.bincount(row).max() for row in searchers[:, low:high]) == plan.row_limit == 4
    assert len({tuple(row) for row in searchers}) == 50


def test_copies_are_allocated_by_load():
    copies = allocate_copies(np.array([[0, 0, 0, 0], [9, 0, 0, 0], [1, 1, 1, 1], [6, 2, 0, 0]], float), 12)
    assert copies.tolist() == [[1, 1, 1, 1], [9, 1, 1, 1], [3, 3, 3, 3], [7, 3, 1, 1]]


@pytest.mark.parametrize("exponent", [2, 3, 6, 9, 12, 15, 18, 20, 24, 30, 50, 100])
def test_the_cost_model_s_short_list_has_nearly_the_best_grid(exponent):
    n = 10**exponent
    params = plan_closure(Options(constants="tuned"), n, 100).params

    def rounds(grid):
        meter = Meter(n, params.bandwidth)
        TunedPlan(Problem(params, params.max_bound), grid).charge(meter, search_steps(params.max_bound))
        return meter.ledger.rounds

    grids = [tuned_grid(n, 2**k, spare) for k in range(2, int(math.log2(n) / 2) + 2) for spare in (1, 2, 3, 4, 8)]
    assert rounds(cheapest_grid(params)) <= 1.1 * min(map(rounds, grids))


def test_tuned_is_a_hundred_times_cheaper_than_the_paper_at_256_vertices():
    graph = random_digraph(256, 100, 0)
    paper, tuning = (qc.apsp(graph, constants=constants, seed=0) for constants in ("paper", "tuned"))
    assert np.array_equal(paper.distances, tuning.distances)
    assert 100 * tuning.ledger.rounds <= paper.ledger.rounds
    assert tuning.ledger.qubits > 0
