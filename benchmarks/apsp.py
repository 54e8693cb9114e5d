"""Distance products and APSP on the CPU, beside tropical-gemm and SciPy."""

import sys

import networkx as nx
import numpy as np
from scipy.sparse import csgraph

import qclique_gpu as qc
from harness import describe_machine, optional, public_graph, race, report, run_alone, verdict


def direct(graph):
    return qc.apsp(graph, method="direct", backend="cpu").distances


def product():
    work = "distance_product, n = 1,536"
    if tropical := optional("tropical_gemm", work):
        a, b = np.random.default_rng(0).integers(0, 100, (2, 1536, 1536))
        a32, b32 = a.astype(np.float32), b.astype(np.float32)
        (ours, theirs), (mine, other) = race(
            lambda: qc.distance_product(a, b, method="direct", backend="cpu").matrix,
            lambda: tropical.minplus_matmul_2d(a32, b32),
        )
        assert np.array_equal(mine, other)
        report(work, ours, "tropical-gemm (float32)", theirs, faster=4)


def dense():
    for largest, goal in ((100, 25), (10**6, None)):
        weights = np.random.default_rng(0).integers(1, largest, (2048, 2048), endpoint=True).astype(float)
        (ours,), (mine,) = race(lambda weights=weights: direct(weights))
        (theirs,), (other,) = race(lambda weights=weights: csgraph.floyd_warshall(weights), repeats=2, warm_up=False)
        assert np.array_equal(mine, other)
        report(f"direct, dense n = 2,048, weights to {largest:,}", ours, "SciPy floyd_warshall", theirs, faster=goal)


def course_graph():
    if not (path := public_graph("g3.txt", "g3.txt")):
        return
    weights = nx.to_numpy_array(qc.read_graph(path), nonedge=np.inf)
    sparse = csgraph.csgraph_from_dense(weights, null_value=np.inf)
    (ours, floyd, johnson), (mine, other, _) = race(
        lambda: direct(weights), lambda: csgraph.floyd_warshall(sparse), lambda: csgraph.johnson(sparse), repeats=3
    )
    assert np.array_equal(mine, other)
    peer = "SciPy floyd_warshall" if floyd < johnson else "SciPy johnson"
    report("direct, g3.txt as a matrix", ours, peer, min(floyd, johnson), faster=8)

    for method, goal in (("quantum", 6), ("minimum", 2), ("floyd", 1), ("shuffle", 4)):
        (ours, floyd), (mine, _) = race(
            lambda method=method: qc.apsp(weights, method=method, backend="cpu", seed=0).distances,
            lambda: csgraph.floyd_warshall(sparse),
            repeats=2,
        )
        assert np.array_equal(mine, other)
        report(f"{method}, g3.txt", ours, "SciPy floyd_warshall", floyd, at_most=goal)


SOLVE = """
import time, numpy as np, qclique_gpu as qc
from qclique_gpu.graphs.families import random_digraph
qc.apsp(random_digraph(600, 100, 0), method={method!r}, backend="cpu")
graph, start = random_digraph({n}, 100, 0), time.perf_counter()
result = qc.apsp(graph, method={method!r}, backend="cpu", seed=0)
seconds = time.perf_counter() - start
assert np.array_equal(result.distances, qc.apsp(graph, method="direct", backend="cpu").distances)
print(seconds)
"""


def large():
    """Each run has a process of its own, for its peak memory."""
    for method, largest in (("minimum", 8192), ("quantum", 4096), ("floyd", 4096), ("shuffle", 4096)):
        for n in (largest // 4, largest // 2, largest):
            (seconds,), peak = run_alone(SOLVE.format(method=method, n=n))
            goal = f" (goal: under 8 GB, {verdict(peak < 8e9)})" * (n == largest)
            print(
                f"{method}, n = {n:,}: {seconds:.1f} s, {1e9 * seconds / n**3:.2f} ns × n³, {peak / 1e9:.2f} GB{goal}",
                flush=True,
            )


def sparse_graphs():
    random = np.random.default_rng(0)
    graphs = {
        "random, 5,000 arcs": nx.gnm_random_graph(1000, 5000, seed=0, directed=True),
        "32 × 32 grid": nx.grid_2d_graph(32, 32),
        "scale-free": nx.barabasi_albert_graph(1000, 2, seed=0),
        "tree": nx.random_labeled_tree(1000, seed=0),
        "directed path": nx.path_graph(1000, nx.DiGraph),
        "random, 1,000 arcs": nx.gnm_random_graph(1000, 1000, seed=0, directed=True),
    }
    for name, graph in graphs.items():
        for kind, draw in (("integers to 100", lambda: int(random.integers(1, 101))), ("floats", random.random)):
            nx.set_edge_attributes(graph, {edge: draw() for edge in graph.edges}, "weight")
            matrix = nx.to_scipy_sparse_array(graph, dtype=float)
            peers = [lambda m=method, matrix=matrix: csgraph.shortest_path(matrix, m) for method in ("D", "J", "FW")]
            (ours, *theirs), (mine, other, *_) = race(lambda matrix=matrix: direct(matrix), *peers, repeats=3)
            assert np.allclose(mine, other, rtol=1e-12)
            report(f"direct, {name}, {kind}", ours, "SciPy's best", min(theirs), faster=1)


if __name__ == "__main__":
    describe_machine()
    sections = {each.__name__: each for each in (product, dense, course_graph, sparse_graphs, large)}
    for name in sys.argv[1:] or sections:
        sections[name]()
