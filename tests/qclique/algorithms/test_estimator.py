import itertools
import math

import numpy as np
import pytest

import qclique_gpu as qc
from qclique_gpu.algorithms.common.options import Options
from qclique_gpu.algorithms.common.params import PaperConstants, Problem
from qclique_gpu.algorithms.common.setup import charge_setup
from qclique_gpu.algorithms.estimator import ONE_CLASS, crossings, curves
from qclique_gpu.algorithms.paper import evaluation
from qclique_gpu.algorithms.paper.plan import PaperPlan
from qclique_gpu.algorithms.tasks import network_apsp, plan_closure
from qclique_gpu.algorithms.traffic.meter import CountingMeter, Meter
from qclique_gpu.graphs.families import directed_path, random_digraph
from qclique_kernels.cpu.graphs.convert import encode
from reference import NETWORK, new_run


@pytest.mark.parametrize("name", ["semiring", "broadcast", "listing", "scan", "tuned", "kleene", "floyd", "minimum"])
@pytest.mark.parametrize("n", [2, 17, 64, 100, 257])
def test_a_directed_path_costs_exactly_its_estimate(name, n):
    assert qc.apsp(directed_path(n, 100), seed=0, **NETWORK[name]).ledger == qc.estimate(n, 100, **NETWORK[name])


@pytest.mark.parametrize("method", ["semiring", "broadcast"])
@pytest.mark.parametrize("n", [1024, 1100, 1331])
def test_the_closed_forms_take_over_within_two_percent(method, n):
    executed = qc.apsp(directed_path(n, 100), method=method).ledger.rounds
    assert executed <= qc.estimate(n, 100, method).rounds <= 1.02 * executed


@pytest.mark.parametrize("n", [16, 23, 64, 100, 200, 256, 512, 1024])
def test_the_formulas_reproduce_a_quantum_run_from_its_record(n):
    options = Options(seed=0)
    graph = encode(random_digraph(n, 3, 0) if n < 500 else np.ones((n, n)) + np.eye(n, k=1) * 2, 1.0, np.int32)
    np.fill_diagonal(graph, 0)
    run = new_run(n)
    network_apsp(run, options, graph, paths=False)
    meter, record = CountingMeter(n, options.link_bits(n)), iter(run.classes)
    charge_setup(meter, options.method_spec, 3)
    plan_closure(options, n, 3).charge(meter, range(run.squarings), record)
    assert meter.ledger == run.network.ledger
    assert next(record, None) is None
    assert run.network.ledger.rounds <= qc.estimate(n, 3).rounds
    assert max(classes.max() for classes in run.classes) > 0


@pytest.mark.parametrize(
    ("name", "exponent"),
    sorted(
        {"quantum": 1 / 4, "tuned": 1 / 4, "listing": 1 / 3, "semiring": 1 / 3, "scan": 1 / 2, "broadcast": 1}.items()
        | {("minimum", 1 / 4), ("kleene", 1 / 3), ("floyd", 1 / 3), ("shuffle", 1 / 4)}
    ),
)
def test_the_exponents(name, exponent):
    low, high = (qc.estimate(n, **NETWORK[name]).rounds for n in (1e80, 10**100))
    # Each factor of log n adds 0.005, and the paper's algorithm has six.
    assert exponent - 0.01 < math.log10(high / low) / 20 < exponent + 0.035


@pytest.mark.parametrize(("n", "bandwidth"), [(5000, None), (10**9, None), (10**30, None), (10**9, 10**12)])
def test_billing_the_worst_classes_together_costs_no_less_than_one_by_one(n, bandwidth):
    params = plan_closure(Options(bandwidth=bandwidth), n, 100).params
    plan = PaperPlan(Problem(params, 100), PaperConstants())

    def rounds(class_plans):
        meter = Meter(n, params.bandwidth)
        for t_alpha in class_plans:
            for exchange, times in evaluation.class_exchanges(plan, t_alpha):
                meter.charge(exchange, times)
        return meter.ledger.rounds

    apart = rounds(evaluation.plan_class(plan, alpha) for alpha in range(plan.likely_top_class + 1))
    assert apart <= rounds(evaluation.worst_classes(params, PaperConstants(), True)) <= 1.001 * apart


def test_the_crossings_are_where_the_estimates_cross():
    all_crossings = crossings(curves(100))
    assert {frozenset((c.winner, c.loser)) for c in all_crossings} == set(
        map(frozenset, itertools.combinations(NETWORK, 2))
    )
    for crossing in all_crossings:

        def wins(n, crossing=crossing):
            winner, loser = (
                qc.estimate(round(n), **NETWORK[name]).rounds for name in (crossing.winner, crossing.loser)
            )
            return winner <= loser

        if crossing.n is None:
            assert all(wins(n) for n in (30, 1e5, 1e40))
        else:
            assert (wins(crossing.n / 10), wins(crossing.n * 10)) == (False, True), crossing
    assert next(c.n for c in all_crossings if (c.winner, c.loser) == ("tuned", "broadcast")) < 1e12
    assert qc.estimate(1e12, constants="tuned").rounds < qc.estimate(1e12, method="broadcast").rounds


@pytest.mark.parametrize(
    ("name", "rough"),
    [("broadcast", (3e2, 1e6, 1e18)), ("semiring", (9e2, 2e4, 7e8)), (ONE_CLASS, (3e9, 2e13, 3e18))],
)
def test_a_back_of_the_envelope_model_agrees_within_a_factor_of_ten(name, rough):
    curve = curves(100, for_plot=True)[name]
    assert all(0.1 < curve(math.log10(n)) / rounds < 10 for n, rounds in zip((256, 1e6, 1e18), rough, strict=True))


def test_the_edges_of_the_range():
    assert qc.estimate(0) == qc.estimate(1) == qc.estimate(10**6, method="direct") == qc.Ledger()
    assert qc.estimate(1e100, method="semiring") == qc.estimate(10**100, method="semiring")
    for options in NETWORK.values():
        assert 0 < qc.estimate(50, 0, **options).rounds < qc.estimate(50, 10**400, **options).rounds
    with pytest.raises(qc.LimitError, match=r"10\^100"):
        qc.estimate(10**101)
    for arguments in [(-1,), (2.5,), (math.inf,), (10, -1), (10, 1, "magic")]:
        with pytest.raises(ValueError, match=r"must be|choose from quantum, scan"):
            qc.estimate(*arguments)
