"""Edge lists, with a title, a header or a size line above them, and SNAP's and KONECT's comments."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np

from qclique_gpu.errors import GraphFormatError
from qclique_gpu.io.edge_table import EdgeTable, Indexed, ReadContext, index_labels, numbered_vertices
from qclique_gpu.io.numerals import is_number, on_lines, parse_weights, without_units
from qclique_gpu.io.parsing import is_count, parse_error, quoted, require_count, require_vertices
from qclique_gpu.io.tables import columns as roles
from qclique_gpu.io.tables.endpoints import Endpoints, choose_endpoints, has_endpoints, split_arrows
from qclique_gpu.io.tables.heading import TOP_ROWS, take_header, take_size_line
from qclique_gpu.io.tables.labels import vertex_labels
from qclique_gpu.io.tables.rows import FlatRows, Rows, filled
from qclique_kernels.arrays import HostArray

KONECT = re.compile(r"%\s*(sym|asym|bip)\b\s*(\w*)", re.IGNORECASE)


def read_edge_list(rows: Rows, context: ReadContext) -> EdgeTable:
    konect = next(filter(None, map(KONECT.match, rows.preamble)), None)
    for announced in re.findall(r"\b(?:nodes|vertices):\s*(\d{1,18})\b", "\n".join(rows.preamble), re.IGNORECASE):
        require_vertices(int(announced), rows.lines[0] - 1)
    rows.cells = split_arrows(rows.cells)
    size = None if context.header is False or konect else take_size_line(rows, context)
    header = None if size is not None or konect else take_header(rows, context)
    columns = _columns(rows, header, context)
    are_fixed = konect and not context.endpoints_given
    tail, head, arrows = Endpoints(0, 1) if are_fixed else choose_endpoints(header, columns, context)
    endpoints, tails, heads = (tail, head), columns[tail], columns[head]
    if arrows and all(cell.endswith(":") for cell in heads):
        heads = [cell[:-1] for cell in heads]
    if "" in tails or "" in heads:
        row = min(column.index("") for column in (tails, heads) if "" in column)
        raise parse_error(rows.lines[row], "an edge's end is empty")

    if konect and context.weight is None:
        # KONECT's third column is the weight or a multiplicity, and its fourth a time.
        context = replace(context, weight="3" if len(columns) > 2 and konect[2].lower() != "unweighted" else False)
    chosen = roles.weight_column(header, columns, endpoints, context)
    weights = source = None
    if chosen is not None:
        texts = without_units(columns[chosen], context)
        weights = parse_weights(texts, on_lines(rows.lines), *rows.decimal_marks(context))
        source = roles.column_name(header, chosen)

    both_ways: Any = arrows or roles.declared_directions(header, columns, endpoints, context)
    if both_ways is not None:
        both_ways = np.array(both_ways)
    elif konect:
        both_ways = konect[1].lower() != "asym"
    elif snap := re.search(r"^#\s*(un)?directed\b", "\n".join(rows.preamble), re.IGNORECASE | re.MULTILINE):
        both_ways = bool(snap[1])
    if konect:
        size = _konect_size(rows, weights)
        if konect[1].lower() == "bip":
            context.notes.append("bipartite: the two sides' vertices are named L1… and R1…")
            size, tails, heads = None, [f"L{tail}" for tail in tails], [f"R{head}" for head in heads]
    indexed = _vertices(size, tails, heads, rows.lines, context)
    return EdgeTable(*indexed, weights, source, both_ways, endpoint_source=roles.describe_endpoints(header, *endpoints))


def lists_edges(rows: Rows, context: ReadContext) -> bool:
    """Whether a table shows itself to be an edge list, however damaged. Neither argument changes."""
    if any(map(roles.named_endpoints, rows.cells[:TOP_ROWS])):
        return True
    rows, context = replace(rows), replace(context, notes=[], warnings=[])
    try:
        header = list(take_header(rows, context) or ()) or None
        return has_endpoints(header, _columns(rows, header, context), context)
    except GraphFormatError:
        return False


def _vertices(
    size: int | None, tails: Sequence[str], heads: Sequence[str], lines: Sequence[int], context: ReadContext
) -> Indexed:
    """Index the endpoints: as numbers up to `size` if the file gives one, and otherwise as labels."""
    if size is not None and all(map(is_count, {*tails[:TOP_ROWS], *heads[:TOP_ROWS]})):
        return numbered_vertices(size, tails, heads, lines, context)
    labels, tail_indices, head_indices = _plain_numbers(tails, heads) or _any_labels(tails, heads, context)
    if size not in (None, len(labels)):
        context.warn(f"{size:,} vertices are announced, but the edges name {len(labels):,}")
    return labels, tail_indices, head_indices


def _any_labels(tails: Sequence[str], heads: Sequence[str], context: ReadContext) -> Indexed:
    """Index any labels: integers in ascending order, and text in order of first appearance."""
    names, tail_indices, head_indices = index_labels(tails, heads)
    labels = vertex_labels(names, context)
    if not labels or isinstance(labels[0], str):
        return labels, tail_indices, head_indices
    ordered, rank = np.unique(labels, return_inverse=True)
    return ordered.tolist(), rank[tail_indices], rank[head_indices]


def _plain_numbers(tails: Sequence[str], heads: Sequence[str]) -> Indexed | None:
    """The fast path of `_any_labels`, with no hashing, for small numbers in plain digits. None for any others."""
    if not (tails and is_count(tails[0])):
        return None
    text = " ".join(chain(tails, heads))
    if text.isascii() and not text.encode().translate(None, b"0123456789 ") and not re.search(r" 0\d", " " + text):
        numbers = np.fromstring(text, np.int64, sep=" ")
        if len(numbers) == 2 * len(tails) and numbers.max() < 4 * len(numbers):
            present = np.bincount(numbers) > 0
            require_vertices(int(present.sum()))
            places = (np.cumsum(present) - 1)[numbers]
            return np.flatnonzero(present).tolist(), places[: len(tails)], places[len(tails) :]
    return None


def _konect_size(rows: Rows, weights: HostArray | None) -> int | None:
    """The number of vertices in KONECT's comment `% edges vertices vertices`, whose count of edges is checked."""
    for comment in rows.preamble:
        if len(counts := comment.lstrip("%").split()) == 3 and all(map(is_count, counts)):
            line = rows.lines[0] - 1
            require_vertices(max(map(int, counts[1:])), line)
            if len(rows.cells) < int(counts[0]) and (weights is None or weights.sum() != int(counts[0])):
                require_count(int(counts[0]), len(rows.cells), line, rows.lines[-1])
            return max(map(int, counts[1:]))
    return None


def _cut_notes(rows: Rows, header: list[str], context: ReadContext) -> None:
    """Drop notes beyond the header's last name, but not a row's own cells that a stray separator pushed there."""
    width, is_padded = filled(header), not header[-1]
    del header[width:]
    if isinstance(rows.cells, FlatRows) or max(map(len, rows.cells)) <= width:
        return

    def has_note(row: list[str]) -> bool:
        has_text_beyond = any(row[width:]) and not is_number(row[width])
        return has_text_beyond and (is_padded or not row[width] or is_number(row[width - 1]))

    if noted := {line for row, line in zip(rows.cells, rows.lines, strict=True) if has_note(row)}:
        context.notes.append(f"cells beyond the header's {width} columns were skipped, the first on line {min(noted)}")
        cut = [(row[:width] if line in noted else row, line) for row, line in zip(rows.cells, rows.lines, strict=True)]
        rows.cells, rows.lines = [row for row, _ in cut if any(row)], [line for row, line in cut if any(row)]


def _columns(rows: Rows, header: list[str] | None, context: ReadContext) -> list[Sequence[str]]:
    """The rows as columns. A row of another width is an error."""
    cells = rows.cells
    if not cells:
        return [[] for _ in range(max(2, len(header or ())))]
    if header and all(len(row) == len(header) + 1 and row[0] == str(i) for i, row in enumerate(cells, 1)):
        header.insert(0, "")  # R writes row names with no heading
    if header:
        _cut_notes(rows, header, context)
        cells = rows.cells
    if isinstance(cells, FlatRows) and 2 <= cells.width == len(header or cells[0]):
        return [cells.column(i) for i in range(cells.width)]
    # With no header, a column of empty cells at the end is padding, but one empty weight is not.
    usual = Counter(map(len, [*cells[:TOP_ROWS], *cells[-TOP_ROWS:]])).most_common(1)[0][0] if cells else 0
    used_widths = (i + 1 for i in reversed(range(usual)) if any(any(row[i : i + 1]) for row in cells))
    width = len(header) if header else next(used_widths, 0)
    if width < 2 or set(map(len, cells)) != {width}:
        for row, line in zip(cells, rows.lines, strict=True):
            if width < 2 or len(row) < width or filled(row) > width:
                expected = "an edge needs two ends" if width < 2 else f"{width} were expected"
                raise parse_error(line, f"the row {quoted(row)} has {filled(row)} field(s); {expected}")
    return [list(map(itemgetter(i), cells)) for i in range(width)]
