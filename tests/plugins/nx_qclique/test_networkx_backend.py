import math
import os
import re
import subprocess
import sys
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

import reference
from nx_qclique import ALL_PAIRS
from nx_qclique.interface import BackendInterface

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def typed(value):
    """Equal only if the types are too."""
    if isinstance(value, dict):
        return type(value), {key: typed(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return value.dtype, value.tolist()
    return typed(dict(value)) if hasattr(value, "__next__") else (type(value), value)


def random_graph(seed, negative):
    random = np.random.default_rng(seed)
    kind, number = (nx.DiGraph, nx.Graph, nx.MultiDiGraph, nx.MultiGraph)[seed % 4], (int, float)[seed // 4 % 2]
    graph = kind()
    weights = reference.random_weights(random, seed + 1, density=0.2, negative=negative and graph.is_directed())
    graph.add_nodes_from(("v", i) for i in random.permutation(seed + 1).tolist())
    for (u, v), extra in zip(np.argwhere(np.isfinite(weights)).tolist() * 2, [3, 0, 1] * 999, strict=False):
        graph.add_edge(("v", u), ("v", v), cost=number(weights[u, v] + extra + (u == v)))
    return graph


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize("name", [name for name in ALL_PAIRS if "predecessor" not in name])
def test_results_and_their_types_are_networkx_s(name, seed):
    graph = random_graph(seed, negative="dijkstra" not in name)
    choices = [{}] if "shortest" in name else [{"weight": "cost"}, {"weight": None}, {"weight": "absent"}]
    choices += [
        choices[0] | {"cutoff": cutoff} for cutoff in (0, 1.5, 9, math.inf) if "shortest" in name or "dijkstra" in name
    ]
    choices += [{"weight": "cost", "nodelist": sorted(graph)}] * ("numpy" in name)
    for options in choices:
        ours, theirs = (getattr(nx, name)(graph, **options, backend=backend) for backend in ("qclique", "networkx"))
        assert typed(ours) == typed(theirs), options


@pytest.mark.parametrize("seed", range(16))
def test_predecessors_reconstruct_shortest_paths(seed):
    graph = random_graph(seed, negative=True)
    predecessors, distances = nx.floyd_warshall_predecessor_and_distance(graph, weight="cost", backend="qclique")
    assert distances == nx.floyd_warshall(graph, weight="cost", backend="networkx")
    for u in graph:
        assert set(predecessors.get(u, ())) == nx.descendants(graph, u)
        for v in predecessors.get(u, ()):
            assert nx.path_weight(graph, nx.reconstruct_path(u, v, predecessors), "cost") == distances[u][v]


def test_exceptions_are_networkx_s():
    graph = nx.DiGraph([(0, 1, {"weight": 1}), (1, 0, {"weight": -2})])
    assert nx.negative_edge_cycle(graph, backend="qclique") is True
    for name in ("all_pairs_bellman_ford_path_length", "floyd_warshall", "floyd_warshall_numpy"):
        with pytest.raises(nx.NetworkXUnbounded):
            dict(getattr(nx, name)(graph, backend="qclique"))
    with pytest.raises(nx.NetworkXError, match="nodelist"):
        nx.floyd_warshall_numpy(graph, nodelist=[0, 0], backend="qclique")


@pytest.mark.parametrize("weight", [None, "3", Fraction(1, 3), math.nan, math.inf, 2**60, 10**400, -1])
def test_can_run_declines_what_it_cannot_do(weight):
    graph = nx.DiGraph([(0, 1, {"weight": 1}), (1, 2, {"weight": weight})])
    assert isinstance(BackendInterface.can_run("all_pairs_dijkstra_path_length", (graph,), {}), str)
    with pytest.raises(NotImplementedError):
        nx.all_pairs_dijkstra_path_length(graph, backend="qclique")


def test_can_run_declines_weight_functions_and_huge_graphs():
    assert "functions" in BackendInterface.can_run("floyd_warshall", (nx.path_graph(3), lambda u, v, data: 1), {})
    assert "memory" in BackendInterface.can_run("floyd_warshall", (nx.empty_graph(400_000),), {})


def test_should_run_declines_where_networkx_is_faster():
    def should(name, graph, **options):
        return BackendInterface.should_run(name, (graph,), options) is True

    dense, scattered = nx.gnp_random_graph(300, 0.2, seed=0), nx.disjoint_union_all([nx.complete_graph(5)] * 200)
    assert should("floyd_warshall_numpy", dense)
    assert should("all_pairs_dijkstra_path_length", dense)
    assert not should("all_pairs_dijkstra_path_length", dense, cutoff=1)
    assert not should("all_pairs_dijkstra_path_length", scattered)
    assert not should("negative_edge_cycle", dense)
    assert not any(should(name, nx.path_graph(5)) for name in ALL_PAIRS)


def as_seen(value):
    """Equal only if the types and the orders are too."""
    if isinstance(value, np.ndarray):
        return typed(value)
    if isinstance(value, tuple | dict) or hasattr(value, "__next__"):
        return type(value), [as_seen(item) for item in (value.items() if isinstance(value, dict) else value)]
    return type(value), value


WEIGHTS = {
    "none": None,
    "ints": lambda k: k,
    "whole floats": float,
    "quarters": lambda k: k / 4,
    "decimals": lambda k: k / 10,
    "int64": np.int64,
    "float32": lambda k: np.float32(k / 10),
    "mixed": lambda k: k if k % 2 else float(k),
    "negative cycles": lambda k: k - 1,
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiDiGraph], ids=lambda kind: kind.__name__)
@pytest.mark.parametrize("weights", WEIGHTS)
def test_automatic_dispatch_changes_nothing_that_a_program_sees(monkeypatch, weights, kind):
    for cost in ("_OUR_CALL", "_OUR_EDGE", "_OUR_RESULT"):
        monkeypatch.setattr(f"nx_qclique.interface.{cost}", 0)
    random, graph = np.random.default_rng(0), kind()
    graph.add_nodes_from(random.permutation(25).tolist())
    for u, v, k in random.integers((24, 24, 4), size=(90, 3)).tolist():
        if u != v:
            graph.add_edge(u, v, **{"weight": WEIGHTS[weights](k)} if WEIGHTS[weights] else {})
    taken = {name for name in ALL_PAIRS if BackendInterface.should_run(name, (graph,), {}) is True}
    for name in taken:
        assert BackendInterface.can_run(name, (graph,), {}) is True
        ours, theirs = (getattr(nx, name)(graph, backend=backend) for backend in ("qclique", "networkx"))
        assert as_seen(ours) == as_seen(theirs), name
    plain = weights in ("none", "ints", "whole floats", "quarters")
    assert len(taken) == (4 if plain else 2 if weights in ("int64", "mixed") else 1)
    assert BackendInterface.can_run("floyd_warshall", (graph,), {}) is True


def test_importing_networkx_loads_nothing_of_ours():
    code = "import sys, networkx; print(sorted(m for m in sys.modules if 'qclique' in m or m in ('numba', 'numpy')))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "['nx_qclique']\n"


@pytest.mark.conformance
def test_networkx_s_own_shortest_path_tests(tmp_path):
    (tmp_path / "spy.py").write_text(
        "from nx_qclique import algorithms\n"
        "solve, calls = algorithms._solve, []\n"
        "algorithms._solve = lambda *a, **k: calls.append(1) or solve(*a, **k)\n"
        "def pytest_terminal_summary(terminalreporter): terminalreporter.write_line(f'{len(calls)} calls reached us')\n"
    )
    command = [sys.executable, "-m", "pytest", "--pyargs", "networkx.algorithms.shortest_paths", "-q", "-p", "spy"]
    environment = os.environ | {"NETWORKX_TEST_BACKEND": "qclique", "NETWORKX_FALLBACK_TO_NX": "True"}
    done = subprocess.run(
        [*command, "-p", "no:cacheprovider"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-3000:]
    assert int(re.search(r"(\d+) passed", done.stdout.splitlines()[-1])[1]) > 100
    assert int(re.search(r"(\d+) calls reached us", done.stdout)[1]) > 20
