"""Which columns hold an edge's ends: those asked for, those that a header names, or else the first two.

The first two are taken in silence only if nothing speaks against them.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from qclique_gpu.errors import GraphFormatError
from qclique_gpu.graphs.numerals import is_number
from qclique_gpu.graphs.table import Reading, is_count
from qclique_gpu.graphs.tables.columns import column_name, find_column, named_end, named_ends, paired_ends, plain

Header = Sequence[str] | None
Columns = Sequence[Sequence[str]]

_FORWARDS, _BACKWARDS = {"->", "-->", "=>", "→", ">"}, {"<-", "<--", "<=", "←"}
_BOTH_WAYS = {"--", "<->", "<-->", "<=>", "↔", "-", "–", "—"}
_ARROW = re.compile(r"\s*(<?--?>|<=>|=>|--|[→↔])\s*")
#: Cytoscape's usual relations, and the plainest of words.
RELATIONS = {"pp", "pd", "pr", "rc", "cr", "gl", "pm", "mp", "to", "interacts", "interacts_with", "interacts with"}
_NEVER_AN_END = {"weight", "cost", "distance", "dist", "length"}
_ROW_NAME = re.compile(
    r"(edge|link|arc|row|road|route|segment|record|object|[ef])?_?(id|no|nr|num|number|index|idx|key)?"
)
#: The rows whose values are compared.
_COMPARED = 20_000


class Ends(NamedTuple):
    tail: int
    head: int
    #: What arrows between them say, if there are any.
    both_ways: list[bool] | None = None


def asked_ends(header: Header, width: int, reading: Reading) -> tuple[int, int] | None:
    if not reading.names_ends:
        return None
    ends = []
    for side, (flag, wanted) in enumerate((("--source", reading.source), ("--target", reading.target))):
        found = named_end(header or (), side)[:1] if wanted is None else find_column(header, range(width), wanted)
        if len(found) != 1:
            present = ", ".join(column_name(header, i) for i in range(min(width, 12)))
            problem = "is needed too" if wanted is None else f"{wanted!r} names {len(found) or 'no'} columns"
            raise GraphFormatError(f"{flag} {problem}; it takes a name or a number, from: {present}")
        ends += found
    if ends[0] == ends[1]:
        raise GraphFormatError(f"--source and --target both name {column_name(header, ends[0])}")
    return ends[0], ends[1]


def with_arrows_apart(rows: Sequence[list[str]]) -> Sequence[list[str]]:
    """If every row begins with a cell such as `a->b`, it becomes three."""
    if not all(len(parts := _ARROW.split(row[0])) == 3 and all(parts) for row in rows):
        return rows
    return [[*_ARROW.split(row[0]), *row[1:]] for row in rows]


def choose_ends(header: Header, columns: Columns, reading: Reading) -> Ends:
    if chosen := asked_ends(header, len(columns), reading) or named_ends(header or ()):
        return Ends(*chosen)
    # A data frame's index comes first, with no name.
    usable = [i for i in range(len(columns)) if not header or plain(header[i]) not in _NEVER_AN_END]
    usable = usable[1:] if header and len(usable) > 2 and not header[0] else usable
    if len(usable) < 2:
        lacking = "targets" if header and named_end(header, 0) else "sources"
        raise GraphFormatError(f"no column holds the edges' {lacking}: the header has only {', '.join(header or ())}")
    if len(usable) == 2 or not columns[0]:
        _doubt_joined_names(columns[usable[0]], columns[usable[1]], reading)
        return Ends(usable[0], usable[1])
    return _by_evidence(header, columns, usable, reading)


def _doubt_joined_names(first: Sequence[str], second: Sequence[str], reading: Reading) -> None:
    joined = (re.fullmatch(r"\(?[^\W_]+[-,;:/ ]\s*[^\W_]+\)?", cell) and not is_number(cell) for cell in first[:200])
    if first and all(joined) and all(map(is_number, second[:200])):
        reading.doubt_ends(f"{first[0]!r} was read as one vertex, and {second[0]} as another; give each end a column")


def _likeness(a: set[str], b: set[str]) -> float:
    return len(a & b) / len(a | b)


def _by_evidence(header: Header, columns: Columns, usable: list[int], reading: Reading) -> Ends:
    i, j, k = usable[:3]
    samples = [columns[index][:_COMPARED] for index in (i, j, k)]
    first, second, third = map(set, samples)
    if second <= _FORWARDS | _BOTH_WAYS and set(columns[j]) <= _FORWARDS | _BOTH_WAYS:
        return Ends(i, k, [arrow in _BOTH_WAYS for arrow in columns[j]])
    if second <= _BACKWARDS and set(columns[j]) <= _BACKWARDS:
        return Ends(k, i, [False] * len(columns[j]))
    numeric = [all(map(is_number, sample[:200])) for sample in samples]
    if second <= RELATIONS and first.isdisjoint(second) and numeric[0] == numeric[2]:
        return Ends(i, k)
    pair, distinct = paired_ends(header or ()), len(first) == len(samples[0])
    set_apart = _names_the_rows(header, samples[0], i) or first.isdisjoint(second)
    if pair and set_apart and (pair[0] in (i, j) or not numeric[2]):
        return Ends(*pair)
    if pair == (i, j):
        return Ends(i, j)
    if distinct and not (numeric[1] or numeric[2]) and second & third and first.isdisjoint(second | third):
        return Ends(j, k)

    def doubt(why: str, tail: int, head: int) -> None:
        reading.doubt_ends(
            f"columns {i + 1} and {j + 1} were taken for the ends, but {why}; "
            f"name the ends with --source and --target, which may be {tail + 1} and {head + 1}"
        )

    if second & (_FORWARDS | _BACKWARDS | _BOTH_WAYS - {"-"}) or _stands_between(
        first, second, third, numeric, samples
    ):
        doubt(f"column {j + 1} looks like a relation between its neighbours", i, k)
    elif numeric[1] == numeric[2] and _is_aside(header, columns, usable, samples):
        doubt(f"column {i + 1} seems only to number or to tag the rows", j, k)
    elif header and any(found and found[0] not in (i, j) for found in (named_end(header, side) for side in (0, 1))):
        doubt("the header names another column as one", j, k)
    return Ends(i, j)


def _names_the_rows(header: Header, cells: Sequence[str], index: int) -> bool:
    """Its values count the rows, or they are distinct and its name says that they are ids."""
    if len(cells) > 1 and all(map(is_count, cells)) and int(cells[-1]) - int(cells[0]) == len(cells) - 1:
        return list(map(int, cells)) == list(range(int(cells[0]), int(cells[-1]) + 1))
    return bool(header and _ROW_NAME.fullmatch(plain(header[index]))) and len(set(cells)) == len(cells)


def _stands_between(
    first: set[str], second: set[str], third: set[str], numeric: list[bool], samples: list[Sequence[str]]
) -> bool:
    """The outer columns are alike, and the middle one has nothing in common with them."""
    if not second.isdisjoint(first | third) or numeric[0] != numeric[2]:
        return False
    if numeric[0]:
        return not numeric[1] and 2 * len(third) >= len(first) and (bool(first & third) or len(second) == 1)
    return bool(first & third) or (not numeric[1] and len(second) < len(third))


def _is_aside(header: Header, columns: Columns, usable: list[int], samples: list[Sequence[str]]) -> bool:
    """The first column is less like the second than the third is."""
    first, second, third = map(set, samples)
    ours, theirs = _likeness(first, second), _likeness(second, third)
    rows, more_numbers = len(samples[0]), sum(is_number(columns[index][0]) for index in usable[2:4]) > 1
    if not _names_the_rows(header, samples[0], usable[0]):
        tags = len(first) <= 2 and not any(map(is_number, first)) and is_number(samples[1][0])
        return ours == 0 and ((tags and (theirs > 0.2 or more_numbers)) or (len(first) == rows > 2 and theirs >= 0.5))
    if 2 * sum(a == b != c for a, b, c in zip(*samples, strict=True)) > rows:
        return True
    if 2 * sum(a == b for a, b in zip(samples[0][1:], samples[1], strict=False)) >= rows and theirs <= ours + 0.5:
        return False  # a path, each of whose edges starts where the last one ended
    if ours < 0.5 and (more_numbers or theirs > max(0.3, ours + 0.2)):
        return True
    if not all(map(is_count, second | third)) or not is_count(last := columns[usable[0]][-1]):
        return False
    # There are more edges than vertices, so the rows' numbers outgrow two columns that have one range.
    low, high = sorted(max(map(int, cells)) for cells in (second, third))
    return len(first) > 10 and 0.8 * high <= low and 1.25 * high < int(last)
