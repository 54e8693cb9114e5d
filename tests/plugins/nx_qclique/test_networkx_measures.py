"""Diameters and centralities: NetworkX's own values to the last bit, with its types, orders and exceptions."""

import math
import os
import re
import subprocess
import sys
import tracemalloc
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

from nx_qclique import MEASURES, searches
from nx_qclique.interface import BackendInterface
from qclique_kernels.cpu.graphs import dijkstra

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

WEIGHTS = {
    "ints": lambda k: k,
    "large ints": lambda k: 10**14 + k,
    "ones": lambda k: 1.0,
    "zeros": lambda k: 0.0,
    "floats": lambda k: math.sqrt(k) / 7,
    "decimals": lambda k: k / 10,
    "ints and whole floats": lambda k: float(k) if k in (3, 6) else k,
    "ints and halves": lambda k: k / 2 if k % 2 else k // 2,
    "some missing": lambda k: None if k % 2 else k / 4,
    "int64": np.int64,
    "float64": lambda k: np.float64(k / 10),
}
ODD_WEIGHTS = {
    "float32": lambda k: np.float32(k / 10),
    "fractions": lambda k: Fraction(k, 3),
    "huge": lambda k: 10**17 + k,
    "beyond floats": lambda k: 10**400 + k,
    "infinite": lambda k: k or math.inf,
    "negative": lambda k: k - 1,
    "text": str,
}


def random_graph(seed, weigh):
    random, n = np.random.default_rng(seed), 9 + 3 * seed
    graph = (nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph)[seed % 4]()
    graph.add_nodes_from(f"v{i}" for i in random.permutation(n))
    ring = [(i, (i + 1) % n) for i in range(n if seed < 8 else 0)]
    for u, v in [*ring, *random.integers(n, size=(2 * n if ring else n, 2)).tolist()]:
        weight = weigh(int(random.integers(7)))
        graph.add_edge(f"v{u}", f"v{v}", **{} if weight is None else {"cost": weight})
    return graph


def seen(value):
    if isinstance(value, dict | list):
        return type(value), [(key, seen(value[key])) for key in value] if isinstance(value, dict) else value
    return type(value), value


def outcome(name, graph, options, backend):
    graph = graph.copy()
    try:
        return seen(getattr(nx, name)(graph, **options, backend=backend)), seen(dict(graph.nodes(data="sum")))
    except Exception as error:
        return type(error), str(error), seen(dict(graph.nodes(data="sum")))


def calls(graph):
    some, first = list(graph)[::3], next(iter(graph), None)
    for weight in ("cost", None):
        for name in MEASURES:
            yield name, {} if "efficiency" in name else {"distance" if "centrality" in name else "weight": weight}
        yield from (("eccentricity", {"v": v, "weight": weight}) for v in (some, first, [], [first, "absent"], 5))
        yield "barycenter", {"weight": weight, "attr": "sum"}
        yield "closeness_centrality", {"distance": weight, "wf_improved": False}
        for options in ({"nbunch": some}, {"sources": some}, {"nbunch": some[:2], "sources": some}, {"nbunch": []}):
            yield "harmonic_centrality", {"distance": weight, **options}
    for method in ("unweighted", "dijkstra", "bellman-ford", "floyd-warshall", "unknown"):
        yield "average_shortest_path_length", {"weight": "cost", "method": method}
    yield "closeness_centrality", {"u": first}
    yield "center", {"usebounds": True}
    yield "radius", {"e": dict.fromkeys(graph, 7)}
    yield "diameter", {"weight": lambda u, v, data: 2}


def assert_same_as_networkx(graph):
    for name, options in calls(graph):
        assert outcome(name, graph, options, "qclique") == outcome(name, graph, options, "networkx"), (name, options)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("weights", WEIGHTS)
def test_results_types_orders_and_exceptions_are_networkx_s(monkeypatch, weights, seed):
    monkeypatch.setattr(dijkstra, "_STRIP_ENTRIES", 1)
    assert_same_as_networkx(random_graph(seed, WEIGHTS[weights]))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("weights", ODD_WEIGHTS)
def test_weights_that_the_kernels_cannot_add_get_networkx_s_result_too(weights):
    for seed in (1, 2):
        assert_same_as_networkx(random_graph(seed, ODD_WEIGHTS[weights]))


@pytest.mark.parametrize(
    "graph",
    [
        nx.Graph(),
        nx.DiGraph(),
        nx.empty_graph(1),
        nx.empty_graph(3),
        nx.path_graph([3, 2, 1, 0]),
        nx.path_graph(4, nx.DiGraph),
    ],
)
def test_the_smallest_graphs(graph):
    assert_same_as_networkx(graph)


@pytest.mark.parametrize("weights", ["ints", "floats", "int64", "float64", "ints and halves"])
def test_networkx_s_searches_are_not_used(monkeypatch, weights):
    graph = random_graph(4, WEIGHTS[weights])
    monkeypatch.setattr(nx.algorithms.shortest_paths.weighted, "_dijkstra_multisource", None)
    monkeypatch.setattr(nx.algorithms.shortest_paths.unweighted, "_single_shortest_path_length", None)
    for name, options in list(calls(graph))[: len(MEASURES)]:
        assert getattr(nx, name)(graph, **options, backend="qclique")
        assert outcome(name, graph, options, "networkx")[0] is TypeError


def test_views_and_a_graph_that_changes_between_calls():
    graph = random_graph(1, WEIGHTS["floats"])
    for view in (graph, graph.reverse(copy=False), graph.subgraph(list(graph)[2:]), graph):
        ours, theirs = (
            nx.closeness_centrality(view, distance="cost", backend=each) for each in ("qclique", "networkx")
        )
        assert ours == theirs
        graph["v0"]["v1"]["cost"] += 0.1


def test_sums_are_compensated_where_python_s_are(monkeypatch):
    graph = nx.DiGraph([(i, 0, {"weight": 0.1}) for i in range(1, 11)])
    for compensates, total in ((False, 0.9999999999999999), (True, 1.0)):
        monkeypatch.setattr(searches, "SUM_COMPENSATES", compensates)
        assert nx.closeness_centrality(graph, distance="weight", backend="qclique")[0] == 10 / total


def test_automatic_dispatch_takes_only_graphs_that_gain():
    large, scattered = nx.grid_2d_graph(30, 30), nx.disjoint_union_all([nx.path_graph(4)] * 2000)
    for name in MEASURES:
        answers = [
            BackendInterface.should_run(name, (graph,), {}) is True for graph in (large, scattered, nx.path_graph(9))
        ]
        assert answers == [True, False, False]
    for name, options in (
        ("closeness_centrality", {"u": (0, 0)}),
        ("eccentricity", {"v": (0, 0)}),
        ("radius", {"e": {}}),
    ):
        assert BackendInterface.should_run(name, (large,), options) is not True


def test_no_matrix_of_all_the_distances_is_made():
    graph = nx.cycle_graph(5000)
    nx.closeness_centrality(nx.cycle_graph(3), backend="qclique")
    tracemalloc.start()
    try:
        assert nx.closeness_centrality(graph, backend="qclique")[0] == 4999 / 2500**2
        assert tracemalloc.get_traced_memory()[1] < 5000**2
    finally:
        tracemalloc.stop()


@pytest.mark.conformance
def test_networkx_s_own_tests(tmp_path):
    (tmp_path / "spy.py").write_text(
        "from nx_qclique import interface, searches\n"
        "measure, strips, names, searched = interface._measure, searches.distance_strips, set(), []\n"
        "interface._measure = lambda name, *a, **k: names.add(name) or measure(name, *a, **k)\n"
        "searches.distance_strips = lambda *a: searched.append(1) or strips(*a)\n"
        "def pytest_terminal_summary(terminalreporter):\n"
        "    terminalreporter.write_line(f'{len(names)} functions made {len(searched)} searches')\n"
    )
    modules = [
        *(f"tests.test_{name}" for name in ("distance_measures", "wiener", "efficiency")),
        *(f"centrality.tests.test_{name}_centrality" for name in ("closeness", "harmonic")),
        "shortest_paths.tests.test_generic",
    ]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "spy", "-p", "no:cacheprovider", "--pyargs"]
    done = subprocess.run(
        [*command, *(f"networkx.algorithms.{module}" for module in modules)],
        cwd=tmp_path,
        env=os.environ | {"NETWORKX_TEST_BACKEND": "qclique", "NETWORKX_FALLBACK_TO_NX": "True"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-3000:]
    functions, searched = map(int, re.search(r"(\d+) functions made (\d+) searches", done.stdout).groups())
    assert functions == len(MEASURES)
    assert searched > 100
