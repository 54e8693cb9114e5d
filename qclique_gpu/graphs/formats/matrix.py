"""Adjacency and distance matrices as delimited text, with or without labels."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from qclique_gpu.errors import GraphFormatError
from qclique_gpu.graphs.formats.columns import names_columns
from qclique_gpu.graphs.formats.rows import Rows, filled
from qclique_gpu.graphs.numerals import is_number, parse_weights
from qclique_gpu.graphs.table import EdgeTable, Reading, fault, is_count, matrix_edges, natural_labels
from qclique_gpu.graphs.writers import DISTANCE_CORNER, unguarded
from qclique_kernels.backend import HostArray

_NO_EDGE = {"", "-", "–", "—"}
#: With this share of zeros and no other mark for "no edge", a matrix is an adjacency matrix.
_ADJACENCY_ZEROS = 0.2


class _Layout(NamedTuple):
    titles: int
    column_labels: list[str] | None
    row_labels: bool
    n: int

    @property
    def first_row(self) -> int:
        return self.titles + (self.column_labels is not None)


def _is_entry(cell: str) -> bool:
    return cell in _NO_EDGE or is_number(cell) or cell.lower() == "nan"


def _layout(rows: Rows, reading: Reading) -> _Layout | None:
    """How the rows make a square, if they do."""
    titles = next((i for i, row in enumerate(rows.cells[:10]) if filled(row) > 1 or _is_entry(row[0])), 0)
    top, count, width = rows.cells[titles], len(rows.cells) - titles, len(rows.cells[-1])
    if not count - 1 <= len(top) <= count + 2:
        return None
    if reading.header is not False and count > 1:
        down, across = [row[0] for row in rows.cells[titles + 1 :]], top[: filled(top)][-(count - 1) :]
        unlabelled = all(map(is_number, top)) and len(top) == count and not reading.header
        if sorted(across) == sorted(down) and len(set(down)) == len(down) and filled(top) <= count and not unlabelled:
            return _Layout(titles, across, True, count - 1)
        if filled(top) == count - 1 and filled(rows.cells[-1]) <= count - 1 <= width and len(set(across)) == count - 1:
            numbered = across in ([str(i + base) for i in range(count - 1)] for base in (0, 1))
            if reading.header or numbered or not all(map(_is_entry, across)):
                return _Layout(titles, across, False, count - 1)
    if width == count + 1 and not any(_is_entry(row[0]) for row in rows.cells[titles:]):
        return _Layout(titles, None, True, count)
    return _Layout(titles, None, False, count) if filled(top) <= count <= len(top) else None


def looks_like_matrix(rows: Rows, reading: Reading) -> bool:
    """A small square could be a few edges too. Then only a matrix has nothing on its diagonal."""
    layout = _layout(rows, reading)
    if reading.weight or (rows.preamble[:1] and rows.preamble[0].startswith("%") and "sym" in rows.preamble[0]):
        return False
    if layout is None:
        # Most likely a matrix with a row lost, and its own reader says so best.
        return (
            not rows.cells[0][0]
            and len(rows.cells) > 1
            and rows.cells[1][0] == rows.cells[0][1] != ""
            and len(rows.cells[0]) > 3
            and not names_columns(rows.cells[0])
        )
    if names_columns(rows.cells[layout.titles]) and not (layout.column_labels and layout.row_labels):
        return False
    body = [row[layout.row_labels :] for row in rows.cells[layout.first_row :]]
    if (
        layout.column_labels
        and layout.row_labels
        and (layout.n > 2 or rows.cells[layout.titles][0] in ("", DISTANCE_CORNER))
    ):
        return True
    if not all(map(_is_entry, body[0] + body[-1])) or any(len(row) < layout.n for row in body[:3]):
        return False
    if layout.n > 3 or (layout.n == 1 and body[0][0] == "0" and not layout.row_labels):
        return True
    if layout.n == 1 or not all(
        row[i] in _NO_EDGE or row[i].lower() == "inf" or not row[i].strip("0.,e+") for i, row in enumerate(body)
    ):
        return (
            not all(cell and cell.lower() != "inf" for row in body for cell in row[:2])
            and layout.n > 1
            and not layout.row_labels
        )
    if layout.row_labels or all(is_count(cell) for row in body for cell in row[:2]):
        reading.warn(f"read as a {layout.n} × {layout.n} matrix; if it is a list of edges, use --format edgelist")
    return True


def read_matrix(rows: Rows, reading: Reading) -> EdgeTable:
    reading.refuse_named_weight("a matrix")
    layout = _layout(rows, reading)
    if layout is None:
        shape = f"{len(rows.cells)} rows, the first with {len(rows.cells[0])} fields"
        raise fault(rows.lines[-1], f"the matrix is not square, or its row and column labels differ: {shape}")
    n, corner = layout.n, rows.cells[layout.titles][0]
    rows.drop(layout.first_row)
    entries: list[str] = []
    for i, (row, line) in enumerate(zip(rows.cells, rows.lines, strict=True)):
        own = row[layout.row_labels :]
        # A row of a lower triangle may stop at the diagonal.
        triangle = layout.row_labels and len(rows.cells[0]) <= 2 and len(own) in (i, i + 1)
        if filled(own) > n or (len(own) < n and not triangle):
            raise fault(line, f"the row has {len(own)} entries; {n} were expected")
        entries += ["inf" if cell in _NO_EDGE else cell for cell in own[:n]] + ["inf"] * (n - len(own))

    def place(index: int) -> str:
        return f"line {rows.lines[index // n]}, column {index % n + 1 + layout.row_labels}"

    matrix = parse_weights(entries, place, *rows.decimal_marks(reading)).reshape(n, n)
    names = [row[0] for row in rows.cells] if layout.row_labels else layout.column_labels
    if names and len(set(names)) < n:
        raise fault(rows.lines[0], "two rows of the matrix have the same label")
    if names and layout.column_labels and layout.row_labels:
        places = {name: i for i, name in enumerate(layout.column_labels)}
        matrix = matrix[:, [places[name] for name in names]]
    ours = corner == DISTANCE_CORNER
    nodes = natural_labels([unguarded(name) if ours else name for name in names]) if names else range(n)
    return dense_edges(nodes, matrix, reading, distances=ours)


def dense_edges(nodes: Sequence[Hashable], matrix: HostArray, reading: Reading, distances: bool = False) -> EdgeTable:
    """The edges of a matrix from a text file, where 0 may mean an edge of weight 0 or no edge at all."""
    beside = matrix[~np.eye(len(matrix), dtype=np.bool_)]
    zeros, zero_is_edge = np.count_nonzero(beside == 0), reading.zero_is_edge
    if zero_is_edge is None and zeros:
        zero_is_edge = distances or bool(np.isinf(beside).any())
        if not zero_is_edge and not np.isin(beside, (0, 1)).all():
            if zeros < _ADJACENCY_ZEROS * len(beside):
                raise GraphFormatError(
                    f"{zeros:,} of the matrix's entries off the diagonal are 0, which could mean no edge or an edge of "
                    "weight 0; say which with --zero-is-no-edge or --zero-is-edge"
                )
            reading.warn("the matrix's zeros were read as no edge; if they are edges of weight 0, use --zero-is-edge")
    if zeros:
        reading.notes.append("0 is an edge" if zero_is_edge else "0 is no edge")
    return matrix_edges(nodes, matrix, bool(zero_is_edge))
