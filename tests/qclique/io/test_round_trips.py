"""Random graphs, written in each format by other programs' writers where there are any, and read back."""

import bz2
import gzip
import io
import json
import lzma
import warnings
import zipfile

import networkx as nx
import numpy as np
import openpyxl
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


def one_way(graph, directed, undirected):
    return directed if graph.is_directed() else undirected


def neighbour_lines(first, graph, vertex, neighbour):
    rows = (vertex.format(u) + "".join(neighbour.format(v, e["weight"]) for v, e in graph[u].items()) for u in graph)
    return (first + "\n".join(rows) + "\n").encode()


def dot(graph):
    names = {node: '"' + str(node).replace('"', '\\"') + '"' for node in graph}
    edge = f'{{}} {one_way(graph, "->", "--")} {{}} [weight="{{}}"];\n'
    start = f"{one_way(graph, 'digraph', 'graph')} G {{\n{' '.join(names.values())}\n"
    return lines(start, nx.relabel_nodes(graph, names), edge) + b"}\n"


def workbook(graph, out):
    book = openpyxl.Workbook()
    for row in [("From", "To", "Weight"), *graph.edges(data="weight")]:
        book.active.append(row)
        for cell in book.active[book.active.max_row][:2]:
            cell.data_type = "s"  # or a label such as =1+1 would be a formula
    book.save(out)


def zipped(data):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/graph", data)
        archive.writestr("README.txt", "About")
    return stream.getvalue()


def tsplib(graph):
    start = f"NAME: x\nDIMENSION: {len(graph)}\nEDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: FULL_MATRIX\n"
    return f"{start}EDGE_WEIGHT_SECTION\n{' '.join(map(str, matrix_of(graph).ravel()))}\nEOF\n".encode()


def tntp(graph):
    start = f"<NUMBER OF NODES> {len(graph)}\n<NUMBER OF LINKS> {graph.size()}\n<END OF METADATA>\n~ from to weight ;\n"
    return lines(start, graph, "\t{}\t{}\t{}\t;\n")


def stp(graph):
    start = f"33D32945 STP File\nSECTION Graph\nNodes {len(graph)}\n{one_way(graph, 'Arcs', 'Edges')} {graph.size()}\n"
    return lines(start, graph, one_way(graph, "A", "E") + " {} {} {}\n") + b"END\nEOF\n"


def leda(graph):
    start = f"LEDA.GRAPH\nvoid\nint\n{one_way(graph, -1, -2)}\n{len(graph)}\n" + "|{}|\n" * len(graph)
    return lines(f"{start}{graph.size()}\n", graph, "{} {} 0 |{{{}}}|\n")


PACKERS = (gzip.compress, bytes, bytes, bz2.compress, lzma.compress, zipped)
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
    "cytoscape": (lambda g: json.dumps(nx.cytoscape_data(g)).encode(), "named"),
    "metis": (lambda g: neighbour_lines(f"% a comment\n{len(g)} {g.size()} 1\n", g, "", " {} {}"), 1),
    "adjlist": (lambda g: neighbour_lines("", g, "{}", "\t{},{}"), 1),
    "bare adjlist": (lambda g: neighbour_lines("", g, "{}:", " {}"), 1),
    "lgl": (lambda g: neighbour_lines("", g, "# {}", "\n{} {}"), 1),
    "sif": (lambda g: lines("".join(f"{u}\n" for u in g), g, "{}\tpp\t{}\n"), 1),
    "tgf": (lambda g: lines("".join(f"{u}\n" for u in g) + "#\n", g, "{} {} {}\n"), 1),
    "tntp": (tntp, 1),
    "stp": (stp, 1),
    "tsplib": (tsplib, 1),
    "leda": (leda, 1),
    "dot": (dot, "named"),
    "xlsx": (through(workbook), "named"),
    "zipped": (lambda g: zipped(stp(g)), 1),
    "bzip2": (lambda g: bz2.compress(stp(g)), 1),
    "xz": (lambda g: lzma.compress(stp(g)), 1),
    "npy": (through(lambda g, out: np.save(out, matrix_of(g))), 0),
    "npz": (through(lambda g, out: np.savez_compressed(out, matrix_of(g))), 0),
    "sparse npz": (
        through(lambda g, out: sparse.save_npz(out, sparse_of(g).asformat(["csr", "csc", "coo"][len(g) % 3]))),
        0,
    ),
}
SILENT_ON_DIRECTION = {
    "csv",
    "whitespace",
    "dictionaries",
    "size line",
    "adjlist",
    "bare adjlist",
    "sif",
    "tgf",
    "tntp",
    "xlsx",
}
BINARY = {"npy", "npz", "sparse npz", "xlsx", "zipped", "bzip2", "xz"}
NO_ISOLATED_VERTICES = {"xlsx", "csv", "whitespace", "dictionaries"}


def random_graph(kind, seed):
    random, vertices = np.random.default_rng(seed), WRITERS[kind][1]
    n = int(random.integers(5, 12))
    names = [label for label in LABELS if vertices == "named" or '"' not in label]
    nodes = list(range(vertices, vertices + n)) if vertices in (0, 1) else random.permutation(names)[:n].tolist()
    graph = nx.DiGraph() if seed % 2 and kind not in ("metis", "lgl") else nx.Graph()
    graph.add_nodes_from(nodes)
    weights = [0, 3, -2, 10**12] if seed % 4 < 2 else [0.0, 0.1, -2.5, 1e-9, 1234.567, 1e22]
    weights = [1] if kind in ("sif", "bare adjlist") else weights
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
    path.write_bytes(PACKERS[seed % len(PACKERS)](data))
    assert arcs(qc.read_graph(path, directed=graph.is_directed() if kind in SILENT_ON_DIRECTION else None)) == arcs(
        graph
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("kind", [kind for kind in WRITERS if kind not in BINARY])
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
    for trial in range(300):
        data = mutated(files[trial % 4], random)
        path.write_bytes(mutated(data, random) if data and trial % 3 == 0 else data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                qc.read_graph(path)
            except (qc.GraphFormatError, qc.LimitError):
                refused += 1
    assert refused > 15
