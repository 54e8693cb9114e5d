"""Reading files, the NetworkX backend, and how soon the command answers."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np

import qclique_gpu as qc
from harness import describe_machine, optional, public_graph, race, report, run_alone, verdict
from qclique_gpu.algorithms.methods import NETWORK_METHODS


def write_edges(folder, edges, prefix):
    random, path = np.random.default_rng(0), Path(folder) / f"{prefix}{edges}.csv"
    ends, weights = (random.integers(edges // 20, size=(edges, 2)).tolist(), random.integers(1, 1000, edges).tolist())
    path.write_text("".join(f"{prefix}{u},{prefix}{v},{w}\n" for (u, v), w in zip(ends, weights, strict=True)))
    return path


def reading():
    with tempfile.TemporaryDirectory() as folder:
        for prefix, labels in (("", "numbered"), ("v", "named")):
            path = write_edges(folder, 10**6, prefix)
            (ours, theirs), sizes = race(
                lambda path=path: qc.read_graph(path).number_of_edges(),
                lambda path=path: nx.read_weighted_edgelist(
                    path, delimiter=",", create_using=nx.DiGraph
                ).number_of_edges(),
                repeats=2,
            )
            assert sizes[0] == sizes[1]
            report(
                f"read_graph, a million edges, {labels} vertices", ours, "nx.read_weighted_edgelist", theirs, faster=2
            )
        for edges in (250_000, 500_000, 1_000_000, 2_000_000):
            path = write_edges(folder, edges, "")
            (seconds,), _ = race(lambda path=path: len(qc.read_graph(path)), repeats=2, warm_up=False)
            print(f"    {edges:>9,} edges: {1e6 * seconds / edges:.2f} µs an edge")


def networkx_backend():
    work = "nx.floyd_warshall_numpy on g3.txt"
    if path := public_graph("g3.txt", work):
        graph = qc.read_graph(path)
        calls = (
            lambda backend=backend: nx.floyd_warshall_numpy(graph, backend=backend)
            for backend in ("qclique", "networkx")
        )
        (ours, theirs), results = race(*calls, repeats=3)
        assert np.array_equal(*results)
        report(work, ours, "NetworkX", theirs, faster=10)


def weighted_graphs(n):
    random = np.random.default_rng(0)
    side = nx.convert_node_labels_to_integers(nx.grid_2d_graph(40, n // 40))
    for name, graph, weigh in (
        ("a grid, integers", side, lambda: int(random.integers(1, 100))),
        ("a small world of degree 10, floats", nx.connected_watts_strogatz_graph(n, 10, 0.2, seed=0), random.random),
    ):
        nx.set_edge_attributes(graph, {edge: weigh() for edge in graph.edges}, "weight")
        yield name, graph


def igraph_s(graph):
    """The quickest way that igraph has to each measure, on a graph of its own."""
    n, weights = graph.vcount(), graph.es["weight"]

    def places_of(values, pick):
        return np.flatnonzero(np.isclose(values, pick(values), rtol=1e-12)).tolist()

    return {
        "eccentricity": lambda: graph.eccentricity(weights=weights),
        "diameter": lambda: graph.diameter(weights=weights),
        "radius": lambda: graph.radius(weights=weights),
        "center": lambda: places_of(graph.eccentricity(weights=weights), min),
        "periphery": lambda: places_of(graph.eccentricity(weights=weights), max),
        "barycenter": lambda: places_of(graph.closeness(weights=weights), max),
        "closeness_centrality": lambda: graph.closeness(weights=weights),
        "harmonic_centrality": lambda: graph.harmonic_centrality(weights=weights, normalized=False),
        "average_shortest_path_length": lambda: graph.average_path_length(weights=weights),
        "wiener_index": lambda: graph.average_path_length(weights=weights) * n * (n - 1) / 2,
        "global_efficiency": lambda: np.mean(graph.harmonic_centrality()),
    }


def measures(n=2000):
    """Our time includes reading NetworkX's graph. igraph's leaves its conversion out."""
    if not (igraph := optional("igraph", "NetworkX's measures of distance")):
        return
    for title, graph in weighted_graphs(n):
        for name, peer in igraph_s(igraph.Graph.from_networkx(graph)).items():
            options = {} if "efficiency" in name else {"distance" if "centrality" in name else "weight": "weight"}
            call = partial(getattr(nx, name), graph, **options)
            (ours, theirs), (found, rival) = race(partial(call, backend="qclique"), peer, repeats=3)
            (plain,), (expected,) = race(partial(call, backend="networkx"), repeats=1, warm_up=False)
            assert found == expected
            assert np.allclose([found[node] for node in graph] if isinstance(found, dict) else found, rival)
            report(f"nx.{name}, {n:,} vertices, {title}", ours, "NetworkX", plain, faster=20)
            report("    the same", ours, "igraph", theirs, faster=1)


def closeness_memory():
    code = """
import networkx as nx, random, time
graph = nx.connected_watts_strogatz_graph(50_000, 4, 0.1, seed=0)
nx.set_edge_attributes(graph, {edge: random.random() for edge in graph.edges}, "weight")
start = time.perf_counter()
found = nx.closeness_centrality(graph, distance="weight", backend="qclique")
print(time.perf_counter() - start)
assert found[7] == nx.closeness_centrality(graph, 7, "weight")
"""
    (seconds,), peak = run_alone(code)
    goal = f"(goal: under 1 GB, {verdict(peak < 1e9)})"
    print(f"nx.closeness_centrality, 50,000 vertices: {seconds:.0f} s, {peak / 1e6:.0f} MB in all {goal}")


def start_up():
    # An installed package has its bytecode, so the warm-up must be free to write ours.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}

    def python(*arguments):
        command = [sys.executable, *arguments]
        return subprocess.run(command, env=environment, check=True, capture_output=True, text=True).stdout

    def show(work, seconds, goal):
        print(f"{work}: {seconds:.2f} s (goal: under {goal} s, {verdict(seconds < goal)})")

    commands = ("--help", "estimate 1000", "estimate 1e12", "estimate 1e100")
    times, _ = race(*(partial(python, "-m", "qclique_gpu", *each.split()) for each in commands), repeats=10)
    show("qclique --help", times[0], 0.5)
    for command, seconds in zip(commands[1:], times[1:], strict=True):
        report(f"qclique {command}", seconds, "qclique --help", times[0], at_most=10)
    first_call = "import qclique_gpu as qc, timeit; print(timeit.timeit(lambda: qc.estimate({}, 100, **{}), number=1))"
    calls = [first_call.format(n, choice.arguments) for n in (1000, 1e12, 1e100) for choice in NETWORK_METHODS.values()]
    show("qc.estimate, the slowest first call of a process", max(float(python("-c", call)) for call in calls), 1)


if __name__ == "__main__":
    describe_machine()
    parts = {part.__name__: part for part in (reading, networkx_backend, measures, closeness_memory, start_up)}
    for name in sys.argv[1:] or parts:
        parts[name]()
