"""Edge lists, with a title, a header or a size line above them, and SNAP's and KONECT's comments."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np

from qclique_gpu.graphs.formats import columns as roles
from qclique_gpu.graphs.formats.rows import Rows, Table, split_line
from qclique_gpu.graphs.numerals import is_number, on_lines, parse_weights
from qclique_gpu.graphs.table import (
    EdgeTable,
    Reading,
    fault,
    index_labels,
    is_count,
    natural_labels,
    numbered_vertices,
    quoted,
    require_count,
    require_vertices,
)
from qclique_kernels.backend import HostArray

#: A header is looked for in this many rows.
_TOP = 20
_KONECT = re.compile(r"%\s*(sym|asym|bip)\b\s*(\w*)", re.IGNORECASE)


def filled(row: Sequence[str]) -> int:
    """A row's width without the empty cells at its end."""
    return next((i + 1 for i in reversed(range(len(row))) if row[i]), 0)


def read_edge_list(rows: Rows, reading: Reading) -> EdgeTable:
    konect = next(filter(None, map(_KONECT.match, rows.preamble)), None)
    for announced in re.findall(r"\b(?:nodes|vertices):\s*(\d{1,18})\b", "\n".join(rows.preamble), re.IGNORECASE):
        require_vertices(int(announced), rows.lines[0] - 1)
    size = None if reading.header is False or konect else _take_size_line(rows, reading)
    header = None if size or konect else _take_header(rows, reading)
    columns = _columns(rows, header)
    ends = roles.end_columns(header)
    tails, heads = columns[ends[0]], columns[ends[1]]
    if "" in tails or "" in heads:
        raise fault(rows.lines[min(end.index("") for end in (tails, heads) if "" in end)], "an edge's end is empty")

    if konect and reading.weight is None:
        # KONECT's third column is the weight or a multiplicity, and its fourth a time.
        reading = replace(reading, weight="3" if len(columns) > 2 and konect[2].lower() != "unweighted" else False)
    chosen = roles.weight_column(header, columns, ends, reading)
    weights = source = None
    if chosen is not None:
        weights = parse_weights(columns[chosen], on_lines(rows.lines), *rows.decimal_marks(reading))
        source = roles.column_name(header, chosen)

    both_ways: Any = roles.declared_directions(header, columns)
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
    return EdgeTable(*_vertices(size, tails, heads, rows.lines, reading), weights, source, both_ways)


def _vertices(
    size: int | None, tails: Sequence[str], heads: Sequence[str], lines: Sequence[int], reading: Reading
) -> tuple[Sequence[Any], HostArray, HostArray]:
    if size is not None and all(map(is_count, {*tails[:_TOP], *heads[:_TOP]})):
        return numbered_vertices(size, tails, heads, lines, reading)
    names, tail_places, head_places = _index_ends(tails, heads)
    if size is not None and size != len(names):
        reading.warn(f"{size:,} vertices are announced, but the edges name {len(names):,}")
    # Spreadsheets and NumPy write the vertex 3 as 3.0.
    if all(re.fullmatch(r"-?\d{1,15}([.,]0*)?|\d\.\d{18}e\+\d\d", name) for name in names) and not all(
        map(is_count, names)
    ):
        numbers = [float(name.replace(",", ".")) for name in names]
        if all(number.is_integer() for number in numbers) and len(
            {name.split(".")[0] if "e" not in name else name for name in names}
        ) == len(set(numbers)):
            names = [str(int(number)) for number in numbers]
    labels = natural_labels(names)
    if not labels or isinstance(labels[0], str):
        return labels, tail_places, head_places
    ordered, rank = np.unique(labels, return_inverse=True)
    return ordered.tolist(), rank[tail_places], rank[head_places]


def _index_ends(tails: Sequence[str], heads: Sequence[str]) -> tuple[list[str], HostArray, HostArray]:
    """`index_labels`, by way of integers where the labels are plain numbers, which spares a hash of each."""
    text = " ".join(chain(tails, heads))
    if (
        tails
        and text.isascii()
        and not text.encode().translate(None, b"0123456789 ")
        and not re.search(r" 0\d", " " + text)
    ):
        numbers = np.fromstring(text, np.int64, sep=" ")
        if len(numbers) == 2 * len(tails) and numbers.max() < 4 * len(numbers):
            present = np.bincount(numbers) > 0
            require_vertices(int(present.sum()))
            places = (np.cumsum(present) - 1)[numbers]
            return (list(map(str, np.flatnonzero(present).tolist())), places[: len(tails)], places[len(tails) :])
    return index_labels(tails, heads)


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


def _take_size_line(rows: Rows, reading: Reading) -> int | None:
    """Remove a first row `n`, `n m` or `n n m`, and return n."""
    first, rest, line = rows.cells[0][: filled(rows.cells[0])], len(rows.cells) - 1, rows.lines[0]
    if len(first) > 3 or not all(map(is_count, first)) or (rest and roles.names_columns(rows.cells[1])):
        return None
    n, *others = map(int, first)
    if len(first) == 1 and rest and filled(rows.cells[1]) == 1 and is_count(rows.cells[1][0]):
        rows.drop(1)  # n and m on lines of their own
        others, rest = [int(rows.cells[0][0])], rest - 1
    elif len(first) == 3 or (len(first) == 2 and (not rest or filled(rows.cells[-1]) == 2 == filled(rows.cells[1]))):
        # It has the shape of an edge, so only its numbers can tell.
        if not reading.header:
            ends = (cell for row in rows.cells[1:] for cell in row[:2])
            if (
                others[-1] != rest
                or others[:-1] not in ([], [n])
                or not all(is_count(end) and int(end) <= n for end in ends)
            ):
                return None
            reading.warn(f"line {line} was read as the graph's size; if it is an edge, use --no-header")
        elif others[-1] != rest:
            return None
    require_vertices(n, line)
    if others:
        require_count(others[-1], rest, line, rows.lines[-1])
    elif not rest:
        raise fault(line, "an edge needs two ends")
    reading.notes.append(f"line {line} gives the size")
    rows.drop(1)
    return n


def _take_header(rows: Rows, reading: Reading) -> list[str] | None:
    """Remove a title and a header from above the edges, and return the header."""
    if reading.header is False:
        return None
    top = rows.cells[:_TOP]
    at = next((i for i, row in enumerate(top) if roles.names_columns(row)), None)
    if at is None or any(is_number(cell) for row in top[:at] if filled(row) >= filled(top[at]) for cell in row[2:]):
        # A title is narrower than the table, or is prose among numbers.
        usual = Counter(map(filled, rows.cells[-_TOP:])).most_common(1)[0][0]
        prose = rows.separator is None and all(map(is_number, rows.cells[-1]))
        at = 0
        while (
            at + 1 < len(top)
            and not is_number(top[at][0])
            and (filled(top[at]) == 1 < usual or (prose and len(top[at]) != usual))
        ):
            at += 1
    for row in top[:at]:
        reading.notes.append(f"title skipped: {quoted(' '.join(row).strip())}")
    rows.drop(at)
    if reading.header or _is_header(rows, reading):
        header = rows.cells[0]
        rows.drop(1)
        return header
    with suppress(IndexError):
        names = split_line(rows.preamble[-1].lstrip("#%/ "), rows.separator)
        if len(names) == len(rows.cells[0]) and (roles.names_columns(names) or reading.weight in names):
            return names
    return None


def _is_header(rows: Rows, reading: Reading) -> bool:
    first, rest = rows.cells[0], rows.cells[1 : 1 + _TOP]
    if roles.named_ends(first) and not any(map(is_number, first[2:])) and len(first) > 2:
        return True
    if len(first) < 2 or all(map(is_number, first[:2])) or any(map(is_number, first[2:])):
        return False
    if (roles.names_columns(first) and len(first) > 2) or reading.weight in first[2:]:
        return True
    mentions = Counter(cell for row in rows.cells[1:] for cell in row[:2])
    if first[0] in mentions or first[1] in mentions:
        return False
    if roles.names_columns(first) or (rest and not any(map(is_number, first)) and any(map(is_number, rest[0]))):
        if any(cell.lower() in ("nan", "") for cell in first[2 : filled(rest[0])]) if rest else False:
            return False
        if not roles.names_columns(first) and not is_number(rest[0][0]) and len(rest) < 5:
            reading.warn(f"line {rows.lines[0]} was read as a header; if it is an edge, use --no-header")
        return True
    if len(first) == 2 and rest:
        recurring = sum(mentions[row[0]] > 1 or mentions[row[-1]] > 1 for row in rest)
        if recurring == len(rest) >= 5:
            raise fault(
                rows.lines[0], f"{quoted(first)} could be a header or an edge; say which with --header or --no-header"
            )
        reading.warn(f"line {rows.lines[0]} was read as an edge; if it is a header, use --header")
    return False


def _columns(rows: Rows, header: list[str] | None) -> list[Sequence[str]]:
    cells = rows.cells
    if not cells:
        return [[] for _ in range(max(2, len(header or ())))]
    if header and all(len(row) == len(header) + 1 and row[0] == str(i) for i, row in enumerate(cells, 1)):
        header.insert(0, "")  # R writes row names with no heading
    if header:
        del header[filled(header) :]
    if isinstance(cells, Table) and 2 <= cells.width == len(header or cells[0]):
        return [cells.column(i) for i in range(cells.width)]
    # With no header, a column of empty cells at the end is padding, but one empty weight is not.
    usual = Counter(map(len, [*cells[:_TOP], *cells[-_TOP:]])).most_common(1)[0][0]
    width = (
        len(header)
        if header
        else next((i + 1 for i in reversed(range(usual)) if any(any(row[i : i + 1]) for row in cells)), 0)
    )
    if width < 2 or set(map(len, cells)) != {width}:
        for row, line in zip(cells, rows.lines, strict=True):
            if width < 2 or len(row) < width or filled(row) > width:
                expected = "an edge needs two ends" if width < 2 else f"{width} were expected"
                raise fault(line, f"the row {quoted(row)} has {filled(row)} field(s); {expected}")
    return [list(map(itemgetter(i), cells)) for i in range(width)]
