"""Reading a graph file of any supported format."""

import os
import re
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from qclique_gpu.errors import GraphFormatError, LimitError
from qclique_gpu.graphs.edges import Edges
from qclique_gpu.graphs.graph_file import GraphFile
from qclique_gpu.io.edge_table import EdgeTable, ReadContext
from qclique_gpu.io.formats import FORMATS, REGISTRY
from qclique_gpu.io.formats.detection import detect_table_format, detect_text_format
from qclique_gpu.io.parsing import quoted
from qclique_gpu.io.source import Content, decode, is_workbook, read_content
from qclique_gpu.io.tables.rows import split_rows
from qclique_gpu.limits import collector_paused, require_choice, require_memory

#: The bytes of Python objects that each character of a text file becomes.
_BYTES_PER_CHARACTER = 50
_SNIFFED_CHARACTERS = 2**18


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
    source: str | int | None = None,
    target: str | int | None = None,
    sheet: str | int | None = None,
) -> Any:
    """The weighted graph in a file, whose format is told from its content.

    Weights are under "weight". Of parallel edges, the lightest is kept. `graph.graph["assumed"]` says what
    was assumed, and a doubtful assumption also gives a warning.

    Args:
        path: the file, which may be compressed, or "-" for standard input.
        weight: the column's or attribute's name, or a column's number as text; False makes every weight 1.
        directed: overrides the file. An edge list that does not say is directed.
        format: one of those in docs/formats.md, such as "csv", "matrix" or "metis"; told from the content.
        encoding: of a text file; told from the content, with Windows-1252 as the last resort.
        header: whether delimited text begins with a header or a size line.
        decimal_mark: "." or ",".
        zero_is_edge: whether a dense matrix's 0 is an edge of weight 0, or no edge.
        source, target: the columns of an edge's endpoints, by name or by number from 1.
        sheet: a workbook's sheet, by name or by number from 1. By default, the one visible sheet that is a graph.

    Returns:
        A NetworkX `Graph` or `DiGraph`.

    Raises:
        GraphFormatError: the file is malformed or ambiguous. The message names the line, or the option to use.
        LimitError: the file is beyond a limit on its size, its vertices or its nesting.

    >>> with open("roads.csv", "w") as file:
    ...     print("from,to,km", "Oslo,Bern,1900", sep="\\n", file=file)
    >>> qc.read_graph("roads.csv", weight="km").edges["Oslo", "Bern"]["weight"]
    1900
    """
    for name, choice in (("source", source), ("target", target), ("sheet", sheet)):
        if isinstance(choice, bool) or not (isinstance(choice, str | None) or hasattr(choice, "__index__")):
            raise TypeError(f"{name} must be a name or a number, not {choice!r}")
    tail, head = (None if column is None else str(column) for column in (source, target))
    context = ReadContext(weight, directed, encoding, header, decimal_mark, zero_is_edge, tail, head, sheet, format)
    loaded = load_graph(path, context)
    with collector_paused():
        return loaded.to_networkx(weight if weight and weight != "weight" else None)


def load_graph(path: str | os.PathLike[str], context: ReadContext) -> GraphFile:
    """`read_graph` without NetworkX, which a large dense graph would not fit in."""
    if context.format is not None:
        require_choice("format", context.format, FORMATS)
    if not (isinstance(context.weight, str | None) or context.weight is False):
        raise TypeError(f"weight must be a name, a column's number as text, or False, not {context.weight!r}")
    if context.decimal_mark not in (None, ".", ","):
        raise ValueError(f"the decimal mark must be '.' or ',', not {context.decimal_mark!r}")
    name = "standard input" if path == "-" else os.fspath(path)

    def preview(beginning: Content) -> None:
        """Parse a large file's beginning, to refuse a header beyond a limit early. Parse errors are expected."""
        with suppress(GraphFormatError):
            _detect_and_read(beginning, replace(context, notes=[], warnings=[]))

    try:
        with collector_paused():
            loaded = graph_of(*_detect_and_read(read_content(path, preview), context), context)
    except (GraphFormatError, LimitError) as error:
        raise type(error)(f"{name}: {context.with_cause(str(error))}") from None
    if not len(loaded.tails):
        context.warn("the file has no edges")
    for message in context.warnings:
        warnings.warn(f"{name}: {message}", UserWarning, stacklevel=3)
    return loaded


def _detect_and_read(content: Content, context: ReadContext) -> tuple[EdgeTable, str]:
    """Detect the content's format, and run its reader. Returns the edges, and the format's name."""
    hinted = next((name for name, spec in REGISTRY.items() if content.extension in spec.extensions), None)
    context.notes += [f"{quoted(name)} in the archive was skipped as prose" for name in content.skipped]
    kind = _binary_format(content.data, context.format, hinted)
    if kind is None:
        kind, body = _text_format(decode(content.data, context), context.format, hinted, context)
    else:
        body = content.data
    if hinted not in (None, kind) and content.extension != "xml" and not (context.format or context.endpoints_given):
        check = f", and --format {hinted} shows the fault" if hinted in FORMATS else ""
        context.warn_of_cause(
            f"the file is named like a {hinted} file, but is not a sound one, and was read as {kind}; "
            f"--format {kind} confirms that{check}"
        )
    if context.sheet is not None and kind != "xlsx":
        raise GraphFormatError(f"--sheet chooses a workbook's sheet, and this file is {kind}")
    if context.endpoints_given and not REGISTRY[kind].has_columns:
        raise GraphFormatError(f"--source and --target choose an edge list's columns, and this file is {kind}")
    return REGISTRY[kind].read(body, context), kind


def _binary_format(data: bytes, asked: str | None, hinted: str | None) -> str | None:
    """The format if it is a binary one, or None for text. `asked` is the user's, and `hinted` the extension's."""
    if is_workbook(data) and asked in (None, "csv", "edgelist", "matrix"):
        return "xlsx"
    magics = {name: spec.signature for name, spec in REGISTRY.items() if isinstance(spec.signature, bytes)}
    kind = asked or next((name for name, magic in magics.items() if data.startswith(magic)), hinted)
    return kind if kind in REGISTRY and REGISTRY[kind].takes == "bytes" else None


def _text_format(text: str, asked: str | None, hinted: str | None, context: ReadContext) -> tuple[str, Any]:
    """The format, and the text or the rows for its reader."""
    require_memory(_BYTES_PER_CHARACTER * len(text), "reading the file")
    signed = _signed_format(text[:_SNIFFED_CHARACTERS])
    # Comments of any length may come before a signature.
    if not signed and len(text) > _SNIFFED_CHARACTERS and re.match(r"\s*(/[/*]|[#%<~]|c\b)", text):
        signed = _signed_format(text)
    if signed and asked and asked != signed and REGISTRY[signed].table_like:
        if signed not in FORMATS:
            return signed, text
        raise GraphFormatError(f"this file is {signed}, and would be misread as {asked}; leave out --format")
    kind = asked or signed or (hinted if hinted and REGISTRY[hinted].trusts_extension else None)
    if kind is None:
        kind, rows = detect_text_format(text, hinted, context)
        return kind, rows or text
    if kind == "csv" or REGISTRY[kind].takes == "rows":
        rows = split_rows(text, context)
        return detect_table_format(rows, context), rows
    return kind, text


def _signed_format(head: str) -> str | None:
    """The text format whose signature begins the file, before or after any comments."""
    starts = head.lstrip(), re.sub(r"\A(\s*[#%][^\n]*)*+\s*", "", head)
    for name, spec in REGISTRY.items():
        if isinstance(spec.signature, str) and any(re.match(spec.signature, start, re.I | re.S) for start in starts):
            return name
    return "graphml" if re.match(r"<[?!]|<html", starts[1], re.IGNORECASE) else None


def graph_of(table: EdgeTable, kind: str, context: ReadContext) -> GraphFile:
    """The graph in a reader's table of edges, with its direction settled and its parallel edges merged."""
    tails, heads = table.tails, table.heads
    unweighted = table.weights is None or context.weight is False
    weights = np.ones(len(tails)) if table.weights is None else table.weights
    keep = weights < np.inf
    both_ways = np.broadcast_to(False if table.both_ways is None or table.mirrored else table.both_ways, len(tails))
    if context.directed is not None:
        directed, why = context.directed, "as asked"
    elif table.both_ways is None:
        directed, why = True, "assumed, since the file does not say; --undirected changes it"
    else:
        directed = not np.all(table.both_ways) or np.size(table.both_ways) == 0
        why = table.mirrored or "as the file says"
    if not directed and table.mirrored:
        keep &= tails <= heads
    tails, heads, weights, both_ways = tails[keep], heads[keep], weights[keep], both_ways[keep]
    if not directed:
        tails, heads = np.minimum(tails, heads), np.maximum(tails, heads)
    elif context.directed is None and both_ways.any():
        back = both_ways & (tails != heads)
        tails, heads, weights = np.r_[tails, heads[back]], np.r_[heads, tails[back]], np.r_[weights, weights[back]]
        why += ", with its undirected edges both ways"

    merged = Edges.lightest(tails, heads, np.ones(len(tails)) if unweighted else weights)
    assumed = {
        "format": kind,
        "ends": table.endpoint_source,
        "direction": f"{'directed' if directed else 'undirected'} ({why})",
        "weight": "none, so every edge weighs 1" if unweighted or not table.weight_source else table.weight_source,
        "parallel_edges_merged": len(tails) - len(merged.tails),
        "notes": context.notes,
    }
    return GraphFile(table.nodes, *merged, bool(directed), assumed)
