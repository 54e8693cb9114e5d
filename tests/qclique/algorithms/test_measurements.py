"""The result really comes from a device's probabilities."""

import math

import numpy as np
import pennylane as qp
import pytest
from scipy.stats import binom

import qclique_gpu as qc
import reference
from qclique_gpu.algorithms.searches.circuits import CompactCircuits, marked_items, search_circuit
from qclique_gpu.algorithms.searches.outcomes import miss_probabilities
from qclique_gpu.algorithms.searches.schedule import ideal_miss, max_evaluations, plan_searches

WEIGHTS = reference.random_weights(np.random.default_rng(1), 12, density=0.25)
EXACT = reference.distances(WEIGHTS)


class Scripted(qp.devices.Device):
    """Answers each circuit with answer(number of items)."""

    def __init__(self, answer):
        super().__init__()
        self.answer = answer

    def preprocess_transforms(self, execution_config=None):
        return qp.CompilePipeline()

    def execute(self, circuits, execution_config=None):
        return tuple(self.answer(2 ** len(tape.wires)) for tape in circuits)


@pytest.mark.parametrize("name", ["quantum", "tuned", "minimum"])
def test_a_useless_device_spoils_the_distances(name):
    result = qc.apsp(WEIGHTS, device=Scripted(lambda size: np.eye(size)[0]), seed=0, **reference.NETWORK[name])
    assert (result.distances >= EXACT).all()
    assert (result.distances > EXACT).sum() > 20
    assert result.failure_bound == 1


@pytest.mark.parametrize("answer", [lambda size: np.full(size, np.nan), np.zeros, lambda size: np.ones(3) / 3])
def test_a_device_that_returns_no_distribution_is_refused(answer):
    with pytest.raises(qc.BackendError, match="no distribution"):
        qc.apsp(WEIGHTS, device=Scripted(answer))


@pytest.mark.parametrize(
    ("name", "wires"),
    [("lightning.qubit", 5), ("default.qubit", list("abcd")), ("default.mixed", 3), ("qclique.gpu", None)],
)
def test_any_device_serves_and_runs_each_circuit_once(name, wires):
    device = qp.device(name, wires=wires)
    with qp.Tracker(device) as tracker:
        assert np.array_equal(qc.apsp(WEIGHTS, device=device, seed=0).distances, EXACT)
    assert 0 < tracker.totals["simulations"] < 25


def test_the_default_device_is_ours_and_a_narrow_one_is_refused(monkeypatch):
    from pennylane_qclique import CliqueDevice

    monkeypatch.setattr(CliqueDevice, "execute", lambda self, tapes, **_: [np.eye(2 ** len(t.wires))[0] for t in tapes])
    assert not np.array_equal(qc.apsp(WEIGHTS, seed=0).distances, EXACT)
    with pytest.raises(ValueError, match="need 3 wires, and the device has 2"):
        qc.apsp(WEIGHTS, device=qp.device("default.qubit", wires=2))


@pytest.mark.parametrize("wires", [2, 3, 6])
def test_the_circuits_match_the_closed_form(wires):
    cases = [(t, j) for t in range(0, 2**wires + 1, max(1, wires - 3)) for j in range(5)]
    results = qp.execute([search_circuit(list(range(wires)), t, j) for t, j in cases], qp.device("qclique.gpu"))
    for (t, j), probs in zip(cases, results, strict=True):
        expected = math.sin((2 * j + 1) * math.asin(math.sqrt(t / 2**wires))) ** 2
        assert probs[marked_items(2**wires, t)].sum() == pytest.approx(expected, abs=1e-12)


def total_miss(schedule, solutions):
    return sum(times * np.log(ideal_miss(schedule.wires, j, solutions) + 1e-300) for j, times in schedule.attempts)


@pytest.mark.parametrize("wires", [*range(2, 17), 40, 70])
@pytest.mark.parametrize("miss", [0.3, 1e-12, 1e-60])
def test_a_schedule_works_for_every_number_of_solutions(wires, miss):
    solutions = np.arange(1, 2**wires + 1) if wires < 20 else np.floor(np.geomspace(1, 2.0**wires, 50_000))
    assert total_miss(plan_searches(wires, math.log(miss)), solutions).max() <= math.log(miss)


def test_schedules_are_short_and_the_estimator_s_bound_covers_them():
    plans = {wires: plan_searches(wires, math.log(1e-12)) for wires in range(2, 16)}
    for wires, published in {4: 67, 6: 97, 8: 187, 12: 646}.items():
        assert plans[wires].iterations + plans[wires].checks <= 1.03 * published
    for wires in plans:
        iterations, checks = max_evaluations(wires, math.log(1e-12))
        assert all(plans[w].iterations <= iterations and plans[w].checks <= checks for w in range(2, wires + 1))


def test_the_device_s_misses_multiply_over_the_attempts():
    schedule = plan_searches(4, 0.0, attempts=5)
    assert schedule.checks == 5
    assert schedule.iterations > 0
    expected = np.exp(total_miss(schedule, np.arange(17)))
    assert np.allclose(miss_probabilities(CompactCircuits(None, "cpu"), schedule, 16), expected, atol=1e-12)


@pytest.mark.parametrize("constants", ["paper", "tuned"])
def test_one_attempt_errs_but_never_underestimates(constants):
    for seed in range(5):
        result = qc.apsp(WEIGHTS, constants=constants, attempts=1, seed=seed)
        assert (result.distances >= EXACT).all()
        assert (result.distances > EXACT).any()
        assert result.failure_bound == 1


def test_errors_come_as_often_as_the_bound_says_and_no_more():
    """One planted triangle, so the bound is far from 1 and nearly tight."""
    graph = np.full((16, 16), 5.0)
    graph[[0, 5, 9], [5, 9, 0]] = graph[[5, 9, 0], [0, 5, 9]] = -1
    device = qp.device("default.qubit")
    runs = [qc.negative_triangles(graph, attempts=1, seed=seed, device=device) for seed in range(300)]
    truth, bound = reference.triangle_edges(graph), 3 * 0.75**4  # three pairs, four searchers, one block in four
    assert all(set(run.edges) <= set(truth) and run.failure_bound == pytest.approx(bound) for run in runs)
    errors = sum(run.edges != truth for run in runs)
    low, high = binom.interval(1 - 1e-6, 300, 1 - (1 - 0.75**4) ** 3)
    assert low <= errors <= high < 300 * bound


@pytest.mark.parametrize("options", [{"attempts": 3}, {"attempts": 6, "constants": "tuned"}])
def test_whole_runs_fail_no_more_often_than_their_bounds_say(options):
    """Two routes tie from 0 to 3, and two solutions among four items are the hardest to find."""
    graph, device = np.full((4, 4), np.inf), qp.device("default.qubit")
    graph[0, 1:3] = graph[1:3, 3] = 1
    results = [qc.apsp(graph, seed=seed, device=device, **options) for seed in range(300)]
    wrong = [result for result in results if result.distance(0, 3) != 2]
    assert all(result.distance(0, 3) > 2 for result in wrong)
    assert len(wrong) <= sum(result.failure_bound for result in results) < 150
    assert wrong or "constants" not in options
    if wrong:  # which stop squaring early, and must not look the safer for it
        assert len({result.failure_bound for result in results}) == 1


def test_a_smaller_failure_costs_more_and_is_met():
    loose, tight = (qc.apsp(WEIGHTS, constants="tuned", failure=failure, seed=0) for failure in (1e-2, 1e-30))
    assert 1e-30 < loose.failure_bound <= 1e-2
    assert 0 < tight.failure_bound <= 1e-30
    assert loose.ledger.rounds < tight.ledger.rounds


def test_a_seed_repeats_a_run_and_is_reported():
    first = qc.apsp(WEIGHTS, attempts=1)
    again = qc.apsp(WEIGHTS, attempts=1, seed=first.seed)
    assert np.array_equal(first.distances, again.distances)
    assert first.ledger == again.ledger
    assert not np.array_equal(first.distances, qc.apsp(WEIGHTS, attempts=1, seed=first.seed + 1).distances)
