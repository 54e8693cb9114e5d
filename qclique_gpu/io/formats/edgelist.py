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
from qclique_gpu.io.edge_table import EdgeTable, Indexed, Reading, index_labels, numbered_vertices
from qclique_gpu.io.numerals import is_number, on_lines, parse_weights, without_units
from qclique_gpu.io.parsing import is_count, parse_error, quoted, require_count, require_vertices
from qclique_gpu.io.tables import columns as roles
from qclique_gpu.io.tables.endpoints import Ends, choose_ends, has_ends, with_arrows_apart
from qclique_gpu.io.tables.heading import TOP, take_header, take_size_line
from qclique_gpu.io.tables.labels import vertex_labels
from qclique_gpu.io.tables.rows import Rows, Table, filled
from qclique_kernels.arrays import HostArray

KONECT = re.compile(r"%\s*(sym|asym|bip)\b\s*(\w*)", re.IGNORECASE)


def read_edge_list(rows: Rows, reading: Reading) -> EdgeTable:
    konect = next(filter(None, map(KONECT.match, rows.preamble)), None)
    for announced in re.findall(r"\b(?:nodes|vertices):\s*(\d{1,18})\b", "\n".join(rows.preamble), re.IGNORECASE):
        require_vertices(int(announced), rows.lines[0] - 1)
    rows.cells = with_arrows_apart(rows.cells)
    size = None if reading.header is False or konect else take_size_line(rows, reading)
    header = None if size is not None or konect else take_header(rows, reading)
    columns = _columns(rows, header, reading)
    are_fixed = konect and not reading.names_ends
    tail, head, arrows = Ends(0, 1) if are_fixed else choose_ends(header, columns, reading)
    ends, tails, heads = (tail, head), columns[tail], columns[head]
    if arrows and all(cell.endswith(":") for cell in heads):
        heads = [cell[:-1] for cell in heads]
    if "" in tails or "" in heads:
        row = min(column.index("") for column in (tails, heads) if "" in column)
        raise parse_error(rows.lines[row], "an edge's end is empty")

    if konect and reading.weight is None:
        # KONECT's third column is the weight or a multiplicity, and its fourth a time.
        reading = replace(reading, weight="3" if len(columns) > 2 and konect[2].lower() != "unweighted" else False)
    chosen = roles.weight_column(header, columns, ends, reading)
    weights = source = None
    if chosen is not None:
        texts = without_units(columns[chosen], reading)
        weights = parse_weights(texts, on_lines(rows.lines), *rows.decimal_marks(reading))
        source = roles.column_name(header, chosen)

    both_ways: Any = arrows or roles.declared_directions(header, columns, ends, reading)
    if both_ways is not None:
        both_ways = np.array(both_ways)
    elif konect:
        both_ways = konect[1].lower() != "asym"
    elif snap := re.search(r"^#\s*(un)?directed\b", "\n".join(rows.preamble), re.IGNORECASE | re.MULTILINE):
        both_ways = bool(snap[1])
    if konect:
        size = _konect_size(rows, weights)
        if konect[1].lower() == "bip":
            reading.notes.append("bipartite: the two sides' vertices are named L1… and R1…")
            size, tails, heads = None, [f"L{tail}" for tail in tails], [f"R{head}" for head in heads]
    indexed = _vertices(size, tails, heads, rows.lines, reading)
    return EdgeTable(*indexed, weights, source, both_ways, endpoint_source=roles.ends_name(header, *ends))


def lists_edges(rows: Rows, reading: Reading) -> bool:
    """Whether a table shows itself to be an edge list, however damaged. Neither argument changes."""
    if any(map(roles.named_ends, rows.cells[:TOP])):
        return True
    rows, reading = replace(rows), replace(reading, notes=[], warnings=[])
    try:
        header = list(take_header(rows, reading) or ()) or None
        return has_ends(header, _columns(rows, header, reading), reading)
    except GraphFormatError:
        return False


def _vertices(
    size: int | None, tails: Sequence[str], heads: Sequence[str], lines: Sequence[int], reading: Reading
) -> Indexed:
    if size is not None and all(map(is_count, {*tails[:TOP], *heads[:TOP]})):
        return numbered_vertices(size, tails, heads, lines, reading)
    labels, tail_places, head_places = _plain_numbers(tails, heads) or _any_labels(tails, heads, reading)
    if size not in (None, len(labels)):
        reading.warn(f"{size:,} vertices are announced, but the edges name {len(labels):,}")
    return labels, tail_places, head_places


def _any_labels(tails: Sequence[str], heads: Sequence[str], reading: Reading) -> Indexed:
    names, tail_places, head_places = index_labels(tails, heads)
    labels = vertex_labels(names, reading)
    if not labels or isinstance(labels[0], str):
        return labels, tail_places, head_places
    ordered, rank = np.unique(labels, return_inverse=True)
    return ordered.tolist(), rank[tail_places], rank[head_places]


def _plain_numbers(tails: Sequence[str], heads: Sequence[str]) -> Indexed | None:
    """The same where the labels are small numbers, plainly written, which spares a hash of each."""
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
    """KONECT's second comment is `% edges vertices vertices`."""
    for comment in rows.preamble:
        if len(counts := comment.lstrip("%").split()) == 3 and all(map(is_count, counts)):
            line = rows.lines[0] - 1
            require_vertices(max(map(int, counts[1:])), line)
            if len(rows.cells) < int(counts[0]) and (weights is None or weights.sum() != int(counts[0])):
                require_count(int(counts[0]), len(rows.cells), line, rows.lines[-1])
            return max(map(int, counts[1:]))
    return None


def _cut_asides(rows: Rows, header: list[str], reading: Reading) -> None:
    """Notes may stand beyond the header's last name. But a stray separator pushes a row's own cells there too."""
    width, is_padded = filled(header), not header[-1]
    del header[width:]
    if isinstance(rows.cells, Table) or max(map(len, rows.cells)) <= width:
        return

    def has_aside(row: list[str]) -> bool:
        has_text_beyond = any(row[width:]) and not is_number(row[width])
        return has_text_beyond and (is_padded or not row[width] or is_number(row[width - 1]))

    if asides := {line for row, line in zip(rows.cells, rows.lines, strict=True) if has_aside(row)}:
        reading.notes.append(f"cells beyond the header's {width} columns were skipped, the first on line {min(asides)}")
        cut = [(row[:width] if line in asides else row, line) for row, line in zip(rows.cells, rows.lines, strict=True)]
        rows.cells, rows.lines = [row for row, _ in cut if any(row)], [line for row, line in cut if any(row)]


def _columns(rows: Rows, header: list[str] | None, reading: Reading) -> list[Sequence[str]]:
    cells = rows.cells
    if not cells:
        return [[] for _ in range(max(2, len(header or ())))]
    if header and all(len(row) == len(header) + 1 and row[0] == str(i) for i, row in enumerate(cells, 1)):
        header.insert(0, "")  # R writes row names with no heading
    if header:
        _cut_asides(rows, header, reading)
        cells = rows.cells
    if isinstance(cells, Table) and 2 <= cells.width == len(header or cells[0]):
        return [cells.column(i) for i in range(cells.width)]
    # With no header, a column of empty cells at the end is padding, but one empty weight is not.
    usual = Counter(map(len, [*cells[:TOP], *cells[-TOP:]])).most_common(1)[0][0] if cells else 0
    used_widths = (i + 1 for i in reversed(range(usual)) if any(any(row[i : i + 1]) for row in cells))
    width = len(header) if header else next(used_widths, 0)
    if width < 2 or set(map(len, cells)) != {width}:
        for row, line in zip(cells, rows.lines, strict=True):
            if width < 2 or len(row) < width or filled(row) > width:
                expected = "an edge needs two ends" if width < 2 else f"{width} were expected"
                raise parse_error(line, f"the row {quoted(row)} has {filled(row)} field(s); {expected}")
    return [list(map(itemgetter(i), cells)) for i in range(width)]
