"""Graphs that shortest-path tools have got wrong, for every method; and bad arguments."""

import pickle
import re
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction
from types import SimpleNamespace

import networkx as nx
import numpy as np
import psutil
import pytest
from scipy import sparse

import qclique_gpu as qc
import reference
from qclique_gpu import limits
from qclique_gpu.algorithms.common.options import Options
from qclique_gpu.algorithms.footprint import require_run_memory
from reference import EVERY, INF, NETWORK

ZERO_EDGE = np.array([[INF, 0, 9], [INF, INF, 4], [INF, INF, INF]])
STORED_ZERO = sparse.coo_array(([0.0, 4, 9], ([0, 1, 0], [1, 2, 2])), shape=(3, 3))


@pytest.fixture(params=EVERY)
def solve(request):
    return lambda graph, **options: qc.apsp(graph, seed=0, **EVERY[request.param], **options)


def digraph(*edges, kind=nx.DiGraph, alone=()):
    graph = kind()
    graph.add_nodes_from(alone)
    graph.add_weighted_edges_from(edges)
    return graph


def test_zero_is_an_edge(solve):
    masked = np.ma.masked_array(np.where(np.isinf(ZERO_EDGE), -7, ZERO_EDGE).astype(int), np.isinf(ZERO_EDGE))
    banded = sparse.dia_array(([[7, 0, 4], [7, 7, 9]], [1, 2]), shape=(3, 3))
    graphs = [digraph((0, 1, 0), (1, 2, 4), (0, 2, 9)), ZERO_EDGE, ZERO_EDGE.tolist(), masked, banded]
    for graph in [
        *graphs,
        sparse.csr_matrix(STORED_ZERO),
        *map(STORED_ZERO.asformat, ("coo", "csr", "csc", "lil", "dok")),
    ]:
        assert solve(graph).distances.tolist() == [[0, 0, 4], [INF, 0, 4], [INF, INF, 0]]


def test_a_csr_matrix_need_not_be_canonical():
    # Row 0 is unsorted and has a parallel edge, row 1 is empty, and the arrays have room to spare.
    matrix = sparse.csr_array(([9.0, 2, 5, 1], [2, 1, 2, 0], [0, 3, 3, 4]), shape=(3, 3))
    matrix.data, matrix.indices = np.append(matrix.data, -50), np.append(matrix.indices, 1)
    assert qc.apsp(matrix, method="direct").distances.tolist() == [[0, 2, 5], [INF, 0, INF], [1, 3, 0]]


def test_any_memory_layout_is_read_and_left_alone(solve):
    frozen, strided = ZERO_EDGE.copy(), ZERO_EDGE.repeat(2, axis=0).repeat(2, axis=1)[::2, ::2]
    frozen.flags.writeable = False
    for array in (
        ZERO_EDGE.copy(),
        np.asfortranarray(ZERO_EDGE),
        strided,
        frozen,
        *map(ZERO_EDGE.astype, ("f4", "f2", ">f8")),
    ):
        result = solve(array, paths=True)
        assert (result.distance(0, 2), result.distances.dtype) == (4, np.float64)
        assert np.array_equal(array, ZERO_EDGE)


def test_decimals_are_exact(solve):
    assert solve(digraph(("a", "b", 1e-9))).distance("a", "b") == 1e-9
    for number in (float, np.float32, Decimal, Fraction):
        assert solve(digraph((0, 1, number("0.1")), (1, 2, number("0.2")))).distance(0, 2) == 0.3
    assert solve(digraph((0, 1, 0.1), (1, 2, 0.7), (2, 0, -0.8))).distance(0, 0) == 0
    assert solve(digraph((0, 1, np.pi), (1, 2, np.e)), decimals=2).distance(0, 2) == 5.86


def test_a_loop_is_no_distance(solve):
    assert solve(digraph(("a", "a", 7), ("a", "b", 2))).distance("a", "a") == 0
    assert solve(np.array([[1e300, 2], [INF, np.pi]])).distances.tolist() == [[0, 2], [INF, 0]]


@pytest.mark.parametrize(
    "graph",
    [
        digraph(("a", "b", 2), ("b", "a", -3)),
        digraph(("a", "a", -1)),
        digraph(("a", "b", -2), kind=nx.Graph, alone="z"),
    ],
)
def test_negative_cycles(solve, graph):
    with pytest.raises(qc.NegativeCycleError, match=r"weight -\d: [ab] -> ") as caught:
        solve(graph)
    reference.assert_negative_cycle(pickle.loads(pickle.dumps(caught.value)).cycle, lambda u, v: graph[u][v]["weight"])


def test_a_cycle_of_weight_zero_does_not_trap_a_path(solve):
    result = solve(digraph(("a", "b", 2), ("b", "c", 3), ("c", "b", -3), ("c", "d", 1)), paths=True)
    assert (result.distance("a", "d"), result.path("a", "d")) == (6, list("abcd"))
    assert (result.path("a", "a"), result.path("d", "a")) == (["a"], None)


def test_the_lightest_parallel_edge_counts(solve):
    assert solve(digraph((0, 1, 8), (0, 1, 3), (0, 1, 5), kind=nx.MultiDiGraph)).distance(0, 1) == 3
    assert solve(digraph((0, 1, 8), (1, 0, 3), (0, 1, 5), kind=nx.MultiGraph)).distance(0, 1) == 3
    assert solve(sparse.coo_array(([8, 3, 5], ([0] * 3, [1] * 3)), shape=(2, 2))).distance(0, 1) == 3


def test_infinity_plus_a_negative_weight_stays_infinite(solve):
    assert solve(digraph(("b", "c", -4), alone="a")).distance("a", "c") == INF


def test_sums_do_not_wrap(solve):
    for weight in (2047, 2048, 20_000, 2_000_000_000, 2**52):
        assert solve(digraph(("a", "b", weight), ("b", "c", weight))).distance("a", "c") == 2 * weight


def test_the_smallest_graphs(solve):
    for empty in (nx.DiGraph(), np.zeros((0, 0)), []):
        assert solve(empty, paths=True).distances.shape == (0, 0)
    assert solve(nx.empty_graph(1), paths=True).distances.tolist() == [[0]]
    assert solve(nx.empty_graph(2), paths=True).distances.tolist() == [[0, INF], [INF, 0]]


@pytest.mark.parametrize("weight", [np.nan, -INF, "", "3", None, 1j, [1], 10**400])
def test_a_bad_weight_names_its_edge(solve, weight):
    for kind in (nx.DiGraph, nx.MultiDiGraph):
        with pytest.raises(qc.GraphFormatError, match=r"edge \('b', 'c'\)"):
            solve(digraph(("a", "b", 1), ("b", "c", 1), ("b", "c", weight), kind=kind))
    with pytest.raises(qc.GraphFormatError, match=r"[\[(]1, 0[\])]|differ in length|\[0, 0\] is 0j"):
        solve([[0, 1], [weight, 0]])


def test_the_weight_attribute(solve):
    graph = nx.DiGraph([(0, 1, {"km": 5, "weight": 2}), (1, 2, {})])
    assert [solve(graph, weight=name).distance(0, 2) for name in ("km", "weight", None)] == [6, 3, 2]
    with pytest.raises(qc.GraphFormatError, match=r"no edge has the attribute 'miles'.*'km', 'weight'"):
        solve(graph, weight="miles")


@pytest.mark.parametrize("name", NETWORK)
@pytest.mark.parametrize(
    "weights", [(0.1 + 0.2, 1), (1e-30, 1), (1e12, 1e-9), (1e18, 1), (2**52, 1, *[1] * 200)], ids=str
)
def test_weights_that_overflow_name_the_ways_out(name, weights):
    graph = digraph(*((i, i + 1, weight) for i, weight in enumerate(weights)))
    with pytest.raises(qc.LimitError, match=r"--decimals.*--method direct"):
        qc.apsp(graph, **NETWORK[name])
    assert qc.apsp(graph, method="direct").distance(0, 2) == weights[0] + weights[1]


def test_sums_beyond_a_float_are_refused():
    with pytest.raises(qc.LimitError, match="overflow a float"):
        qc.apsp(digraph((0, 1, 1e308), (1, 2, 1e308)), method="direct")


def test_what_cannot_fit_is_refused_with_its_size(solve):
    with pytest.raises(qc.LimitError, match=r"on 5,000,000 vertices needs about [\d.]+ [TP]iB"):
        solve(sparse.coo_array((5_000_000, 5_000_000)))


@pytest.mark.parametrize(("limit", "free"), [("max", 6000), (2**63 - 4096, 6000), (3000, 2000), (7500, 6000), (500, 0)])
def test_free_memory_heeds_a_container_s_limit(monkeypatch, tmp_path, limit, free):
    (tmp_path / "limit").write_text(f"{limit}\n")
    monkeypatch.setattr(limits, "_CONTAINER_LIMITS", (tmp_path / "absent", tmp_path / "limit"))
    monkeypatch.setattr(limits, "_container_limit", limits._container_limit.__wrapped__)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=8000, available=6000))
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: SimpleNamespace(rss=1000, vms=1000, data=1000))
    assert limits.available_memory() == free


def test_an_audit_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 2**33)
    with pytest.raises(qc.LimitError, match=r"an audit of the method 'quantum' on 300 vertices needs about [\d.]+ GiB"):
        qc.apsp(nx.path_graph(300), audit=True)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        (
            {"method": "fast"},
            ValueError,
            "quantum, scan, listing, semiring, broadcast, minimum, kleene, floyd, shuffle, direct",
        ),
        ({"constants": "best"}, ValueError, "paper, tuned"),
        ({"backend": "gpu"}, ValueError, "auto, cpu, cuda"),
        *(({"failure": value}, ValueError, "between 0 and 1") for value in (0, 1, np.nan)),
        ({"failure": "low"}, TypeError, "probability"),
        *(({name: 0}, ValueError, f"{name} must be at least 1") for name in ("attempts", "bandwidth")),
        *(({name: -1}, ValueError, f"{name} must be at least 0") for name in ("seed", "decimals")),
        ({"seed": 1.5}, TypeError, "seed must be an integer"),
        ({"device": "default.qubit"}, TypeError, "PennyLane device"),
        ({"weight": len}, TypeError, "function"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        qc.apsp(nx.path_graph(2), **options)


def test_extreme_options():
    for options in ({"decimals": 400}, {"seed": 2**200}, {"failure": 1e-300}, {"bandwidth": 10**30, "audit": True}):
        assert qc.apsp(nx.path_graph(3), **options).distance(0, 2) == 2


def test_bad_arguments():
    result = qc.apsp(ZERO_EDGE, method="direct")
    for call, error, message in [
        (lambda: qc.apsp("graph.csv"), TypeError, "read_graph"),
        (lambda: qc.apsp({0: [1]}), TypeError, "not dict"),
        (lambda: qc.apsp(np.zeros((2, 3))), ValueError, "square"),
        (lambda: qc.apsp(np.zeros(3)), ValueError, "must be a matrix"),
        (lambda: qc.distance_product(np.zeros((2, 3)), np.zeros((2, 3))), ValueError, "cannot be multiplied"),
        (lambda: qc.distance_product([[1]], [[np.nan]]), ValueError, r"b\[0, 0\] is nan"),
        (lambda: qc.negative_triangles(ZERO_EDGE), ValueError, "undirected"),
        (lambda: result.path(0, 1), ValueError, "paths=True"),
        (lambda: result.distance(0, "x"), ValueError, "'x' is not a vertex"),
    ]:
        with pytest.raises(error, match=message):
            call()


def test_progress_rises_to_one(solve):
    shares = []
    result = solve(nx.path_graph(9), progress=shares.append)
    assert shares == sorted(shares)
    assert 0 < shares[0] <= shares[-1] == 1
    # These multiply nothing at this size, so they report only the end.
    assert shares[0] < 1 or result.method in ("broadcast", "kleene", "direct")


def test_heavy_imports_wait_until_they_are_needed():
    code = """if True:
        import sys, qclique_gpu as qc, qclique_gpu.cli.app
        assert not {"numpy", "numba", "networkx"} & sys.modules.keys()
        qc.estimate(100)
        assert "numba" not in sys.modules
        for method in ("scan", "listing", "semiring", "broadcast", "direct"):
            qc.apsp([[0, 1], [1, 0]], method=method)
        assert "pennylane" not in sys.modules
        assert all(getattr(qc, name) for name in qc.__all__)
    """
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_the_memory_check_heeds_ulimit():
    code = (
        "import resource, psutil, networkx as nx, qclique_gpu as qc; qc.apsp\n"
        "resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**29, resource.RLIM_INFINITY))\n"
        "qc.apsp(nx.empty_graph(6000), method='direct')"
    )
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert re.search(r"LimitError: .* needs about .* and [45]\d\d(\.\d)? MiB is free", error)


@pytest.mark.parametrize(("method", "n"), [("minimum", 8192), ("quantum", 4096)])
def test_the_largest_benchmarked_runs_are_let_into_8_gb(monkeypatch, method, n):
    monkeypatch.setattr(limits, "available_memory", lambda: 8 * 10**9)
    require_run_memory(Options(method), n, itemsize=4, apsp=True)
    with pytest.raises(qc.LimitError, match="needs about"):
        require_run_memory(Options(method), 2 * n, itemsize=4, apsp=True)
