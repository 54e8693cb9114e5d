"""Reading a graph file of any supported format."""

import gc
import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from qclique_gpu.errors import GraphFormatError, LimitError
from qclique_gpu.graphs.formats import arrays, dimacs, edgelist, gml, matrix, matrix_market, node_link, pajek, xml
from qclique_gpu.graphs.graph_file import GraphFile
from qclique_gpu.graphs.source import decode, read_bytes
from qclique_gpu.graphs.table import EdgeTable, Reading
from qclique_gpu.graphs.tables.rows import split_rows
from qclique_gpu.limits import require_choice, require_memory
from qclique_gpu.names import FORMATS

_TEXT_READERS: dict[str, Callable[[str, Reading], EdgeTable]] = {
    "dimacs": dimacs.read_dimacs,
    "mtx": matrix_market.read_matrix_market,
    "graphml": xml.read_graphml,
    "gexf": xml.read_gexf,
    "gml": gml.read_gml,
    "pajek": pajek.read_pajek,
    "json": node_link.read_node_link,
}
_BINARY_READERS = {"npy": (b"\x93NUMPY", arrays.read_npy), "npz": (b"PK\x03\x04", arrays.read_npz)}
#: An XML file up to the name of its root element.
_XML_ROOT = r"(\s|<!--.*?-->|<[?!][^>]*>)*+<(\w+:)?"
#: What each format's text begins with, once comments are set aside.
_SIGNATURES = {
    "graphml": rf"{_XML_ROOT}graphml\b",
    "gexf": rf"{_XML_ROOT}gexf\b",
    "json": r'\{\s*"',
    "pajek": r"\*(network|vertices)\b",
    "gml": r'((creator|version|comment)\s+("[^"]*"|[\d.]+)\s+)*graph\s*\[',
    "dimacs": r"((c\b[^\n]*)?\n\s*)*+p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+[ \t]*(\n|$)",
}
#: For a file too damaged to show its format. Other extensions, such as .net and .mtx, are often edge lists.
_EXTENSIONS = {
    "graphml": "graphml",
    "xml": "graphml",
    "gexf": "gexf",
    "gml": "gml",
    "json": "json",
    "npy": "npy",
    "npz": "npz",
    "gr": "dimacs",
    "dimacs": "dimacs",
    "paj": "pajek",
}
#: Memory for each byte of a text file, as Python objects.
_BYTES_PER_BYTE = 50
_SNIFFED = 2**18


def read_graph(
    path: str | os.PathLike[str],
    weight: str | Literal[False] | None = None,
    directed: bool | None = None,
    format: str | None = None,
    *,
    encoding: str | None = None,
    header: bool | None = None,
    decimal_mark: str | None = None,
    zero_is_edge: bool | None = None,
) -> Any:
    """Read a graph file, which may be gzipped, or standard input for "-", as a NetworkX graph.

    Weights are under "weight". Of parallel edges, the lightest is kept. `graph.graph["assumed"]` says what
    was assumed, and a doubtful assumption also gives a warning.

    Args:
        weight: the column's or attribute's name, or a column's number as text; False makes every weight 1.
        directed: overrides the file. An edge list that does not say is directed.
        format: edgelist, matrix, dimacs, mtx, graphml, gml, gexf, pajek, json, npy or npz; told from the content.
        encoding: of a text file; told from the content, with Windows-1252 as the last resort.
        header: whether delimited text begins with a header or a size line.
        decimal_mark: "." or ",".
        zero_is_edge: whether a dense matrix's 0 is an edge of weight 0, or no edge.

    Raises:
        GraphFormatError: the file is malformed or ambiguous. The message names the line, or the option to use.
        LimitError: the file is beyond a limit on its size, its vertices or its nesting.
    """
    loaded = load_graph(path, format, Reading(weight, directed, encoding, header, decimal_mark, zero_is_edge))
    with _collector_paused():
        return loaded.to_networkx(weight if weight and weight != "weight" else None)


def load_graph(path: str | os.PathLike[str], kind: str | None, reading: Reading) -> GraphFile:
    """`read_graph` without NetworkX, which a large dense graph would not fit in."""
    if kind is not None:
        require_choice("format", kind, FORMATS)
    if not (isinstance(reading.weight, str | None) or reading.weight is False):
        raise TypeError(f"weight must be a name, a column's number as text, or False, not {reading.weight!r}")
    if reading.decimal_mark not in (None, ".", ","):
        raise ValueError(f"the decimal mark must be '.' or ',', not {reading.decimal_mark!r}")
    name = "standard input" if path == "-" else os.fspath(path)
    hinted = _EXTENSIONS.get(Path(name.lower().removesuffix(".gz")).suffix[1:])

    def preview(beginning: bytes) -> None:
        """A header beyond a limit shows at once. That the rest is missing is no fault."""
        with suppress(GraphFormatError):
            _read_table(beginning, kind, hinted, replace(reading, notes=[], warnings=[]))

    try:
        with _collector_paused():
            loaded = GraphFile.of(*_read_table(read_bytes(path, preview), kind, hinted, reading), reading)
    except (GraphFormatError, LimitError) as error:
        raise type(error)(f"{name}: {error}") from None
    if not len(loaded.tails):
        reading.warn("the file has no edges")
    for message in reading.warnings:
        warnings.warn(f"{name}: {message}", UserWarning, stacklevel=3)
    return loaded


def _read_table(data: bytes, kind: str | None, hinted: str | None, reading: Reading) -> tuple[EdgeTable, str]:
    for name, (magic, read_binary) in _BINARY_READERS.items():
        if kind == name or (kind is None and (data.startswith(magic) or hinted == name)):
            return read_binary(data, reading), name
    text = decode(data, reading)
    require_memory(_BYTES_PER_BYTE * len(text), "reading the file")
    kind = kind or _sniff(text[:_SNIFFED]) or hinted
    if kind in _TEXT_READERS:
        return _TEXT_READERS[kind](text, reading), kind
    rows = split_rows(text, reading)
    if kind == "matrix" or (kind is None and matrix.looks_like_matrix(rows, reading)):
        return matrix.read_matrix(rows, reading), "matrix"
    return edgelist.read_edge_list(rows, reading), "edgelist"


def _sniff(head: str) -> str | None:
    if re.match(r"\s*%+\s*MatrixMarket", head, re.IGNORECASE):
        return "mtx"
    head = re.sub(r"\A(\s*[#%][^\n]*)*+\s*", "", head)
    found = (kind for kind, start in _SIGNATURES.items() if re.match(start, head, re.IGNORECASE | re.DOTALL))
    return next(found, "graphml" if re.match(r"<[?!]|<html", head, re.IGNORECASE) else None)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Millions of new lists and dictionaries would set off the garbage collector again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
