"""Random graphs, written in each format by other programs' writers where there are any, and read back."""

import gzip
import io
import json
import warnings

import networkx as nx
import numpy as np
import pytest
import scipy.io
from scipy import sparse

import qclique_gpu as qc

LABELS = ["Zürich", "São Paulo", "a,b", 'say "hi"', "x;y", "=1+1", "[red]", "007", "7", "東京", "O'Hare", "NA", "#tag"]


def through(writer, **options):
    def write(graph):
        stream = io.BytesIO()
        writer(graph, stream, **options)
        return stream.getvalue()

    return write


def quoted_csv(rows):
    return "".join(",".join('"' + str(cell).replace('"', '""') + '"' for cell in row) + "\r\n" for row in rows).encode()


def matrix_of(graph):
    return nx.to_numpy_array(graph, nonedge=np.inf)


def sparse_of(graph):
    return nx.to_scipy_sparse_array(graph, format="coo")


def lines(first, graph, line):
    return (first + "".join(line.format(u, v, w) for u, v, w in graph.edges(data="weight"))).encode()


#: For each format: a writer, and the vertices that it can hold (named, or numbered from 0 or 1).
WRITERS = {
    "csv": (lambda g: quoted_csv([("From", "To", "Weight"), *g.edges(data="weight")]), "named"),
    "whitespace": (through(nx.write_weighted_edgelist), 0),
    "dictionaries": (through(nx.write_edgelist), 0),
    "size line": (lambda g: lines(f"{len(g)} {g.size()}\n", g, "{} {} {}\n"), 1),
    "konect": (
        lambda g: lines(
            f"% {'asym' if g.is_directed() else 'sym'} weighted\n% {g.size()} {len(g)} {len(g)}\n",
            g,
            "{}\t{} {} 1700\n",
        ),
        1,
    ),
    "labelled matrix": (
        lambda g: quoted_csv([("", *g), *((u, *row) for u, row in zip(g, matrix_of(g), strict=True))]),
        "named",
    ),
    "bare matrix": (through(lambda g, out: np.savetxt(out, matrix_of(g), delimiter=",")), 0),
    "dimacs": (
        lambda g: lines(f"c hi\np sp {len(g)} {g.size()}\n", g, "a {} {} {}\n" if g.is_directed() else "e {} {} {}\n"),
        1,
    ),
    "mtx": (
        through(
            lambda g, out: scipy.io.mmwrite(out, sparse_of(g), symmetry="general" if g.is_directed() else "symmetric")
        ),
        1,
    ),
    "graphml": (through(nx.write_graphml), "named"),
    "gml": (through(nx.write_gml), "named"),
    "gexf": (through(nx.write_gexf), "named"),
    "pajek": (through(nx.write_pajek), "plain names"),
    "json": (lambda g: json.dumps(nx.node_link_data(g, edges="links")).encode(), "named"),
    "npy": (through(lambda g, out: np.save(out, matrix_of(g))), 0),
    "npz": (through(lambda g, out: np.savez_compressed(out, matrix_of(g))), 0),
    "sparse npz": (
        through(lambda g, out: sparse.save_npz(out, sparse_of(g).asformat(["csr", "csc", "coo"][len(g) % 3]))),
        0,
    ),
}
SILENT_ON_DIRECTION = {"csv", "whitespace", "dictionaries", "size line"}
NO_ISOLATED_VERTICES = {"csv", "whitespace", "dictionaries"}


def random_graph(kind, seed):
    random, vertices = np.random.default_rng(seed), WRITERS[kind][1]
    n = int(random.integers(5, 12))
    names = [label for label in LABELS if vertices == "named" or '"' not in label]
    nodes = list(range(vertices, vertices + n)) if vertices in (0, 1) else random.permutation(names)[:n].tolist()
    graph = nx.DiGraph() if seed % 2 else nx.Graph()
    graph.add_nodes_from(nodes)
    weights = [0, 3, -2, 10**12] if seed % 4 < 2 else [0.0, 0.1, -2.5, 1e-9, 1234.567, 1e22]
    for u, v in [*((i, i + 1) for i in range(n - 2)), *random.integers(n - 1, size=(n, 2))]:
        if u != v:
            graph.add_edge(nodes[u], nodes[v], weight=weights[random.integers(len(weights))])
    if kind in NO_ISOLATED_VERTICES:
        graph.remove_node(nodes[-1])
    return graph


def arcs(graph):
    return set(graph), set(graph.to_directed().edges(data="weight"))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("kind", WRITERS)
def test_a_graph_comes_back_as_it_was_written(tmp_path, kind, seed):
    graph, path = random_graph(kind, seed), tmp_path / "no-extension"
    data = WRITERS[kind][0](graph)
    path.write_bytes(gzip.compress(data) if seed % 3 == 0 else data)
    assert arcs(qc.read_graph(path, directed=graph.is_directed() if kind in SILENT_ON_DIRECTION else None)) == arcs(
        graph
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("kind", [kind for kind in WRITERS if "np" not in kind])
def test_any_unicode_encoding_and_line_end(tmp_path, kind, encoding):
    graph, path = random_graph(kind, 3), tmp_path / "graph.txt"
    text = WRITERS[kind][0](graph).decode().replace("\r\n", "\n")
    path.write_bytes(("\n" + text + "\n\n").replace("\n", "\r" if encoding == "utf-32" else "\r\n").encode(encoding))
    assert arcs(qc.read_graph(path)) == arcs(graph)


def mutated(data, random):
    at, length = random.integers(len(data)), random.integers(1, 20)
    junk = [
        b"\n",
        b'"',
        b"[",
        b"]",
        b"{",
        b"<",
        b",",
        b" ",
        b"-",
        b"9" * 30,
        b"\xff",
        b"\x00",
        b"*",
        b"#",
        b"1e999",
        b"0",
    ]
    rows = data.splitlines(keepends=True)
    row = random.integers(len(rows))
    return [
        data[:at],
        data[at:],
        data[:at] + data[at + length :],
        data[:at] + junk[random.integers(len(junk))] + data[at:],
        data[:at] + junk[random.integers(len(junk))] + data[at + length // 8 + 1 :],
        data[:at] + random.bytes(1) + data[at + 1 :],
        b"".join(rows[:row] + rows[row + 1 :]),
        b"".join(rows[: row + 1] + rows[row:]),
    ][random.integers(8)]


@pytest.mark.parametrize("kind", WRITERS)
def test_a_mutated_file_is_read_or_refused_and_never_crashes(tmp_path, kind):
    random, path, refused = np.random.default_rng(0), tmp_path / "graph", 0
    files = [WRITERS[kind][0](random_graph(kind, seed)) for seed in range(4)]
    for trial in range(500):
        data = mutated(files[trial % 4], random)
        path.write_bytes(mutated(data, random) if data and trial % 3 == 0 else data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                qc.read_graph(path)
            except (qc.GraphFormatError, qc.LimitError):
                refused += 1
    assert refused > 25
