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
from harness import describe_machine, public_graph, race, report, verdict
from qclique_gpu.algorithms.methods import CONTENDERS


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
        nx.config.cache_converted_graphs = False
        calls = (
            lambda backend=backend: nx.floyd_warshall_numpy(graph, backend=backend)
            for backend in ("qclique", "networkx")
        )
        (ours, theirs), results = race(*calls, repeats=3)
        assert np.array_equal(*results)
        report(work, ours, "NetworkX", theirs, faster=10)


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
    calls = [first_call.format(n, choice.arguments) for n in (1000, 1e12, 1e100) for choice in CONTENDERS.values()]
    show("qc.estimate, the slowest first call of a process", max(float(python("-c", call)) for call in calls), 1)


if __name__ == "__main__":
    describe_machine()
    reading()
    networkx_backend()
    start_up()
