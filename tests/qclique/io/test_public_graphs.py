"""Real files, where they are present, against results that two other programs agree on."""

import csv
import json
import re

import numpy as np
import pytest
from typer.testing import CliRunner

import qclique_gpu as qc
import reference
from qclique_gpu.cli.app import app

pytestmark = pytest.mark.conformance
SMALL = ["Ragusa16.mtx", "GD97_b.mtx", "Rediris.graphml", "Football.net", "germany50.json", "output_200_1000.gr"]
FILES = [*SMALL, "flights-airport.csv", "london.connections.csv", "celegansneural.gml", "g3.txt", "g1.txt"]


@pytest.fixture(scope="module")
def expected(public_graphs):
    with (public_graphs / "expected.tsv").open(encoding="utf-8") as file:
        return {row["file"]: row for row in csv.DictReader(file, delimiter="\t")}


@pytest.mark.parametrize("name", reference.EVERY)
@pytest.mark.parametrize("file", FILES)
def test_a_file_gives_its_row(public_graphs, expected, file, name):
    row, options = expected[file], [f"--{key}={value}" for key, value in reference.EVERY[name].items()]
    done = CliRunner().invoke(
        app, ["apsp", str(public_graphs / file), *row["flags"].split(), *options, "--json", "--seed=1"]
    )
    if row["distance_sum"] == "negative-cycle":
        assert done.exit_code == 3
        graph, cycle = qc.read_graph(public_graphs / file), re.findall(r"(\d+) ->", done.stderr)
        reference.assert_negative_cycle(list(map(int, cycle)), lambda u, v: graph[u][v]["weight"])
        return
    assert (done.exit_code, done.stderr) == (0, "")
    fields, columns = json.loads(done.stdout), ("nodes", "reachable_pairs", "distance_sum", "max_distance")
    assert [fields[column] for column in columns] == [float(row[column]) for column in columns]


@pytest.mark.parametrize("file", SMALL)
def test_every_method_finds_the_same_paths_lengths(public_graphs, expected, file):
    import networkx as nx

    graph = qc.read_graph(public_graphs / file, *expected[file]["flags"].split()[1:2])
    weights = nx.to_numpy_array(graph, nonedge=np.inf)
    results = [qc.apsp(weights, paths=True, seed=0, **options) for options in reference.EVERY.values()]
    for result in results:
        assert np.array_equal(result.distances, results[0].distances)
        reference.assert_shortest_paths(
            result, weights, [(u, v) for u in range(0, len(graph), 7) for v in range(len(graph))]
        )


@pytest.mark.parametrize("name", ["more-graphs", "hard-graphs"])
def test_other_files_give_their_rows(public_graphs, name):
    folder = public_graphs.with_name(name)
    if not folder.exists():
        pytest.skip(f"{folder} is not there")
    with (folder / "expected.tsv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    columns = "nodes", "reachable_pairs", "distance_sum", "max_distance"
    for row in rows:
        # Where the endpoints are given for want of a header, their overlap finds them too.
        for flags in {row["flags"], re.sub(r"--source \d --target \d", "", row["flags"])}:
            done = CliRunner().invoke(
                app, ["apsp", str(folder / row["file"]), *flags.split(), "--method=direct", "--json"]
            )
            assert (done.exit_code, done.stderr) == (0, ""), row["file"]
            assert [json.loads(done.stdout)[column] for column in columns] == [float(row[column]) for column in columns]
    assert rows
