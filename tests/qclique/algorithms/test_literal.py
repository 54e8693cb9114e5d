"""APSP with every search a real circuit on the network device."""

import json

import numpy as np
import pennylane as qp
import pytest
from scipy.stats import binom
from typer.testing import CliRunner

import qclique_gpu as qc
import reference
from qclique_gpu.algorithms.searches import literal
from qclique_gpu.cli.app import app

WEIGHTS = np.array([[0, 2, np.inf, 3], [np.inf, 0, -1, np.inf], [2, np.inf, 0, 1], [np.inf, 1, np.inf, 0]])
TUNED = {"constants": "tuned", "seed": 1, "failure": 1e-3}


@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_a_literal_run_has_exact_distances_and_the_ordinary_ledger(n):
    real, ordinary = (
        qc.apsp(WEIGHTS[:n, :n], literal=is_literal, paths=n == 3, audit=n == 2, **TUNED) for is_literal in (1, 0)
    )
    assert np.array_equal(real.distances, reference.distances(WEIGHTS[:n, :n]))
    assert (real.ledger, real.failure_bound) == (ordinary.ledger, ordinary.failure_bound)


def test_products_and_triangles_with_nobody_counting_solutions(monkeypatch):
    monkeypatch.setattr("qclique_gpu.execution._error_free_bound", lambda protocol, run: 0.5)
    monkeypatch.setattr("qclique_kernels.cpu.CpuBackend.threshold_test", None)
    a, graph = (
        np.where(WEIGHTS == 3, -np.inf, WEIGHTS)[:2],
        reference.random_undirected(np.random.default_rng(1), 9, high=6),
    )
    assert np.array_equal(qc.distance_product(a, WEIGHTS, literal=True, **TUNED).matrix, reference.min_plus(a, WEIGHTS))
    assert qc.negative_triangles(graph, literal=True, **TUNED).edges == reference.triangle_edges(graph) != []


def wrong_entries(n=6, **options):
    """One solution among four blocks, or none, at each step."""
    a = np.where(np.eye(n), 0, np.inf)
    result = qc.distance_product(a, np.ones((n, n)), constants="tuned", **options)
    assert (result.matrix >= 1).all()
    return int((result.matrix > 1).sum()), result


def test_a_planted_wrong_oracle_spoils_it(monkeypatch):
    assert wrong_entries(literal=True, attempts=2, seed=0)[0] == 0
    monkeypatch.setattr(literal, "mark_above", lambda register, limit: ())
    assert wrong_entries(literal=True, attempts=2, seed=0)[0] > 10


@pytest.mark.parametrize("dropped", [1, -2], ids=["out", "back"])
def test_a_dropped_send_is_refused(monkeypatch, dropped):
    def without_one_send(*arguments, original=literal.grover_iteration):
        steps = original(*arguments)
        del steps[[place for place, op in enumerate(steps) if op.name == "Send"][dropped]]
        return steps

    monkeypatch.setattr(literal, "grover_iteration", without_one_send)
    with pytest.raises(qc.QCliqueError, match=r"different nodes|but the ledger has"):
        qc.apsp(WEIGHTS, literal=True, **TUNED)


def test_a_worker_s_gates_act_at_that_worker(monkeypatch):
    """Marks commute with `Send`s, so a dropped one that leaves all the gates local must still show in the count."""
    seen = []

    def watched(*arguments, original=literal.grover_iteration):
        seen.append(original(*arguments))
        return seen[-1]

    monkeypatch.setattr(literal, "grover_iteration", watched)
    qc.distance_product(WEIGHTS, WEIGHTS, literal=True, **TUNED)
    names = [op.name for op in seen[0]]
    sends, marks = (np.flatnonzero(np.array(names) == name) for name in ("Send", "FlipSign"))
    assert sends[15] < marks.min() < marks.max() < sends[16]


@pytest.mark.parametrize("attempts", [2, 3])
def test_literal_and_ordinary_runs_err_at_the_same_rate(attempts):
    a, b = np.random.default_rng(0).integers(2, size=(2, 8, 8))

    def errors(seeds, **options):
        runs = (qc.distance_product(a, b, constants="tuned", attempts=attempts, seed=s, **options) for s in seeds)
        return sum(int((run.matrix != reference.min_plus(a + 0.0, b + 0.0)).sum()) for run in runs)

    device = qp.device("default.qubit")
    low, high = binom.interval(1 - 1e-5, 6 * 64, errors(range(100), device=device) / (100 * 64))
    assert 0 < low <= errors(range(6), literal=True) <= high


def test_noisy_links_err_only_upwards():
    options = {"literal": True, "attempts": 2, "seed": 0}
    wrong, result = wrong_entries(4, noise=lambda wire: qp.DepolarizingChannel(0.2, wire), **options)
    assert wrong > 0 == wrong_entries(4, noise=lambda wire: qp.DepolarizingChannel(0.0, wire), **options)[0]
    assert result.failure_bound == 1


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"constants": "tuned", "literal": True}, qc.LimitError, "at most 15 vertices, not 16"),
        ({"literal": True}, ValueError, "constants 'tuned', and at most 15"),
        ({"method": "minimum", "constants": "tuned", "literal": True}, ValueError, "needs the method 'quantum'"),
        ({"constants": "tuned", "noise": print}, ValueError, "add literal=True"),
        ({"constants": "tuned", "literal": True, "noise": 0.1}, TypeError, "function of a wire"),
        ({"constants": "tuned", "literal": True, "device": qp.device("default.qubit")}, ValueError, "its own"),
    ],
)
def test_what_it_cannot_run_is_refused_at_once(options, error, message):
    with pytest.raises(error, match=message):
        qc.apsp(np.ones((16, 16)), **options)


def test_the_widest_network_keeps_to_its_ledger():
    assert qc.negative_triangles(-np.ones((15, 15)), constants="tuned", literal=True, attempts=2).ledger.qubits > 0


def test_the_command(tmp_path):
    (tmp_path / "g.txt").write_text("a b 1\nb c 1\n")

    def run(*flags):
        return CliRunner().invoke(app, ["apsp", str(tmp_path / "g.txt"), "--constants=tuned", "--json", *flags])

    assert json.loads(run("--literal", "--failure=1e-4", "--seed=1").stdout)["distance_sum"] == 4
    assert json.loads(run("--literal", "--link-error=0.01", "--attempts=2").stdout)["failure_bound"] == 1
    assert "from 0 to 1" in run("--literal", "--link-error=2").stderr
    assert "--literal" in run("--link-error=0.1").stderr
