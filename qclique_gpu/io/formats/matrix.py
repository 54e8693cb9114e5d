"""Adjacency and distance matrices as delimited text, with or without labels."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from qclique_gpu.errors import GraphFormatError
from qclique_gpu.io.edge_table import EdgeTable, ReadContext, matrix_edges, natural_labels
from qclique_gpu.io.formats.edgelist import KONECT
from qclique_gpu.io.numerals import is_number, parse_weights, without_units
from qclique_gpu.io.parsing import is_count, parse_error, quoted
from qclique_gpu.io.tables import labelled
from qclique_gpu.io.tables.columns import names_columns
from qclique_gpu.io.tables.labelled import NO_EDGE, is_entry, is_null, shares_labels
from qclique_gpu.io.tables.rows import Rows, filled
from qclique_gpu.io.writers import DISTANCE_CORNER, unescape_label
from qclique_kernels.arrays import HostArray

#: With this share of zeros and no other mark for "no edge", a matrix is an adjacency matrix.
_ADJACENCY_ZEROS = 0.2
#: A larger square of numbers is surely a matrix.
_MAX_EDGE_LIST_COLUMNS = 10


class _Layout(NamedTuple):
    """Where a matrix's labels and its n × n entries are. `titles` counts the rows of title above them."""

    titles: int
    column_labels: list[str] | None
    row_labels: bool
    n: int

    @property
    def first_row(self) -> int:
        return self.titles + (self.column_labels is not None)


def _layout(rows: Rows, context: ReadContext) -> _Layout | None:
    """How the rows make a square, if they do."""
    titles = labelled.title_rows(rows)
    top, count, last = rows.cells[titles], len(rows.cells) - titles, rows.cells[-1]
    if not count - 1 <= len(top) <= count + 2:
        return None
    if context.header is not False and count > 1:
        n, body = count - 1, rows.cells[titles + 1 :]
        down, across = [row[0].casefold() for row in body], top[: filled(top)][-n:]
        unlabelled = all(map(is_number, top)) and len(top) == count and not context.header
        fits_in_memory = filled(top) == count or (filled(top) == n and all(down))  # an empty corner is no label
        same_labels = sorted(map(str.casefold, across)) == sorted(down) and fits_in_memory and not unlabelled
        cornered = not top[0] and filled(top) == count > 2 and all(top[1:count])
        if same_labels or (cornered and all(is_null("".join(row[i : i + 1])) for i, row in enumerate(body, 1))):
            return _Layout(titles, across, True, n)
        numbered = across in ([str(i + base) for i in range(n)] for base in (0, 1))
        is_header = context.header or numbered or not all(map(is_entry, across))
        if is_header and filled(top) == len(set(across)) == n and filled(last) <= n <= len(last):
            return _Layout(titles, across, False, n)
    if len(last) == count + 1 and not any(is_entry(row[0]) for row in rows.cells[titles:]):
        return _Layout(titles, None, True, count)
    return _Layout(titles, None, False, count) if filled(top) <= count <= len(top) else None


def looks_like_matrix(rows: Rows, context: ReadContext) -> bool:
    """Whether a table is a matrix, and not an edge list. It may rearrange the rows' labels."""
    if any(map(KONECT.match, rows.preamble)):
        return False
    labelled.put_labels_first(rows)
    if not context.weight:
        labelled.drop_extra_labels(rows)
    if shares_labels(rows):
        return True
    if context.weight:
        return False
    layout, first = _layout(rows, context), rows.cells[0]
    if layout is None or (not first[0] and not layout.row_labels and not all(map(is_entry, first))):
        # A labelled matrix that is not square, which its own reader explains best.
        return len(rows.cells) > 1 and len(first) > 3 and not first[0] and rows.cells[1][0] == first[1] != ""
    top, has_labels = rows.cells[layout.titles], layout.column_labels and layout.row_labels
    if has_labels and (top[0] in ("", DISTANCE_CORNER) or layout.n > 2):
        return not names_columns(top) or rows.cells[layout.first_row][0] in top
    body = [row[layout.row_labels :] for row in rows.cells[layout.first_row :]]
    is_serial = layout.n > 3 and len({name.rstrip("0123456789") for name in top}) == 1  # as R's V1, V2, V3, V4 are
    if names_columns(top) and not is_serial:
        return False
    if not all(map(is_entry, body[0] + body[-1])) or min(map(len, body)) < layout.n:
        return False
    if layout.n > _MAX_EDGE_LIST_COLUMNS:
        return True
    if layout.n == 1:
        return body[0][0] == "0" and not layout.row_labels
    # A small square could be a few edges. But edges have two proper endpoints, and a matrix an empty diagonal.
    endpoints = [cell for row in body for cell in row[:2]]
    improper = any(cell in NO_EDGE or cell.lower() == "inf" for cell in endpoints)
    if not layout.row_labels and (improper or (layout.n > 3 and not all(map(is_count, endpoints)))):
        return True
    if not all(is_null(row[i]) for i, row in enumerate(body)):
        return False
    if layout.n <= 3 and not improper and (layout.row_labels or all(map(is_count, endpoints))):
        context.warn(f"read as a {layout.n} × {layout.n} matrix; if it is a list of edges, use --format edgelist")
    return True


def _column_order(down: list[str], across: list[str], line: int, context: ReadContext) -> list[int]:
    """For each row, the column with its label."""
    for fold in (str, str.casefold):
        places = {fold(name): i for i, name in enumerate(across)}
        if len(places) == len(across) and places.keys() == set(map(fold, down)):
            return [places[fold(name)] for name in down]
    stray, other = (next((name for name in a if name not in b), a[0]) for a, b in ((down, across), (across, down)))
    if any(name in across and name != above for name, above in zip(down, across, strict=True)):
        problem = f"none is labelled {quoted(stray)}, and no row {quoted(other)}"
        raise parse_error(line, f"the columns are in another order than the rows, and {problem}")
    context.warn(
        f"the columns' labels differ from the rows', as {quoted(other)} from {quoted(stray)}, "
        "so the columns were taken in the rows' order"
    )
    return list(range(len(down)))


def read_matrix(rows: Rows, context: ReadContext) -> EdgeTable:
    context.refuse_named_weight("a matrix")
    labelled.put_labels_first(rows)
    labelled.drop_extra_labels(rows)
    labelled.cut_remarks(rows, context)
    layout = _layout(rows, context)
    has_labels = layout is not None and layout.column_labels and layout.row_labels
    if layout is None or (not has_labels and context.header is not False and shares_labels(rows)):
        raise labelled.not_square(rows)
    n, corner, top_line = layout.n, rows.cells[layout.titles][0], rows.lines[layout.titles]
    rows.drop(layout.first_row)
    entries: list[str] = []
    for i, (row, line) in enumerate(zip(rows.cells, rows.lines, strict=True)):
        cells = row[layout.row_labels :]
        # A row of a lower triangle may stop at the diagonal.
        triangle = layout.row_labels and len(rows.cells[0]) <= 2 and len(cells) in (i, i + 1)
        if filled(cells) > n or (len(cells) < n and not triangle):
            raise parse_error(line, f"the row has {len(cells)} entries; {n} were expected")
        entries += cells[:n] + [""] * (n - len(cells))

    def place(index: int) -> str:
        return f"line {rows.lines[index // n]}, column {index % n + 1 + layout.row_labels + rows.margin}"

    texts = without_units(["inf" if cell in NO_EDGE else cell for cell in entries], context)
    matrix = parse_weights(texts, place, *rows.decimal_marks(context)).reshape(n, n)
    names = [row[0] for row in rows.cells] if layout.row_labels else layout.column_labels
    if names and len(set(names)) < n:
        raise parse_error(rows.lines[0], "two rows of the matrix have the same label")
    if names and layout.column_labels and layout.row_labels:
        matrix = matrix[:, _column_order(names, layout.column_labels, top_line, context)]
    is_result = corner == DISTANCE_CORNER
    nodes = natural_labels([unescape_label(name) if is_result else name for name in names]) if names else range(n)
    if is_half := not context.directed and _is_one_triangle(entries, n):
        context.notes.append("only one triangle is filled in, and it stands for both; --directed changes that")
        matrix = np.minimum(matrix, matrix.T)
    distances = is_result or (is_half and not np.isin(matrix, (0, 1, np.inf)).all())
    return dense_edges(nodes, matrix, context, distances)


def _is_one_triangle(entries: list[str], n: int) -> bool:
    """Whether one side of the diagonal is blank, and the other full."""
    if n < 3 or bool(entries[1]) == bool(entries[n]):
        return False
    is_filled = np.fromiter(map(bool, entries), np.bool_).reshape(n, n) | np.eye(n, dtype=np.bool_)
    return any(np.array_equal(half, np.tri(n, dtype=np.bool_)) for half in (is_filled, is_filled.T))


def dense_edges(
    nodes: Sequence[Hashable], matrix: HostArray, context: ReadContext, distances: bool = False
) -> EdgeTable:
    """The edges of a matrix from a text file, where 0 may mean an edge of weight 0 or no edge at all."""
    beside = matrix[~np.eye(len(matrix), dtype=np.bool_)]
    zeros, zero_is_edge = np.count_nonzero(beside == 0), context.zero_is_edge
    if zero_is_edge is None and zeros:
        zero_is_edge = distances or bool(np.isinf(beside).any())
        if not zero_is_edge and not np.isin(beside, (0, 1)).all():
            if zeros < _ADJACENCY_ZEROS * len(beside):
                raise GraphFormatError(
                    f"{zeros:,} of the matrix's entries off the diagonal are 0, which could mean no edge or an edge of "
                    "weight 0; say which with --zero-is-no-edge or --zero-is-edge"
                )
            context.warn("the matrix's zeros were read as no edge; if they are edges of weight 0, use --zero-is-edge")
    if zeros:
        context.notes.append("0 is an edge" if zero_is_edge else "0 is no edge")
    return matrix_edges(nodes, matrix, bool(zero_is_edge))
