"""Which columns hold an edge's ends: those asked for, those around an arrow, or those that overlap most."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from qclique_gpu.errors import GraphFormatError
from qclique_gpu.io.edge_table import Reading
from qclique_gpu.io.numerals import is_number
from qclique_gpu.io.parsing import quoted
from qclique_gpu.io.tables.columns import (
    MEASURE,
    ROW_NAME,
    column_name,
    ends_name,
    find_column,
    named_end,
    named_ends,
    paired_ends,
    plain,
)
from qclique_gpu.io.tables.overlap import CHANCE, Column, Contest, Kind, Pair, alike_pairs, as_columns

Header = Sequence[str] | None
Columns = Sequence[Sequence[str]]

_FORWARDS, _BACKWARDS = {"->", "-->", "=>", "→", ">"}, {"<-", "<--", "<=", "←"}
_BOTH_WAYS = {"--", "<->", "<-->", "<=>", "↔", "-", "–", "—"}
_ARROWS = _FORWARDS | _BACKWARDS | _BOTH_WAYS
_ARROW = re.compile(r"\s*(<?--?>|<=>|=>|--|[→↔])\s*")
#: Cytoscape's usual relations, and the plainest of words.
RELATIONS = {"pp", "pd", "pr", "rc", "cr", "gl", "pm", "mp", "to", "interacts", "interacts_with", "interacts with"}
_NEVER_AN_END = {"weight", "cost", "distance", "dist", "length"}
_MOST_COLUMNS, _MOST_SHOWN = 16, 3


class Ends(NamedTuple):
    tail: int
    head: int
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
    if asked := asked_ends(header, len(columns), reading):
        return Ends(*asked)
    table = as_columns(columns)
    if named := [Pair(table[i], table[j]) for i, j in _surely_named(header or ())]:
        # Of several columns named like one endpoint, overlap picks the one that goes with the other endpoint.
        usual, usable = named[0], [column for column in table if any(column in pair for pair in named)]
        others = [pair for pair in named[1:] if pair.tail.cells and pair.kind is Kind.WORDS and {*pair} & {*usual}]
        return Ends(*_likeliest(header, Contest(usual, usable, False), others, reading).indices)
    usable = _usable(header, table, reading)
    if related := _around_a_relation(usable):
        return related
    usual, others = _usual_and_others(header, usable)
    contest = Contest(usual, usable, bool(others) and _may_name_the_rows(header, usable, table))
    tail, head = _likeliest(header, contest, others, reading).indices
    if len(usable) == 2:
        _doubt_joined_names(columns[tail], columns[head], reading)
    if header and (tail, head) not in paired_ends(header):
        _doubt_a_lone_name(header, tail, head, reading)
    return Ends(tail, head)


def _surely_named(header: Sequence[str]) -> list[tuple[int, int]]:
    """After a pair such as u and v, start and end are times."""
    named = named_ends(header)
    are_times = all(plain(header[tail]) == "start" for tail, _ in named) and (0, 1) in paired_ends(header)
    return [] if are_times else named


def _may_name_the_rows(header: Header, usable: list[Column], table: list[Column]) -> bool:
    """No value of the first column comes twice, and it is called an id, or two ends and a weight can follow it."""
    has_weight = any(column.kind is not Kind.WORDS for column in table[usable[2].index + 1 :])
    return (has_weight or bool(header and ROW_NAME.fullmatch(plain(header[usable[0].index])))) and usable[0].is_key


def _likeliest(header: Header, contest: Contest, others: Sequence[Pair], reading: Reading) -> Pair:
    usual = contest.usual
    if not (rivals := contest.rivals(others)):
        return usual
    best, choice = rivals[0], ", or ".join(_flags(header, pair) for pair in [*rivals[:_MOST_SHOWN], usual])
    if not contest.is_lost_to(best):
        read = ends_name(header, *usual.indices)
        reading.warn_of_cause(f"the edges were read {read}, but other columns may be their ends; choose {choice}")
        return usual
    if not all(map(best.clearly_beats, [*rivals[1:], usual])):
        raise GraphFormatError(f"it is not clear which columns are an edge's ends; choose {choice}")
    return best


def has_ends(header: Header, columns: Columns, reading: Reading) -> bool:
    """Whether anything shows a table to be a list of edges, and not of vertices and their numbers."""
    if header and (named_ends(header) or paired_ends(header) or {reading.source, reading.target} <= {*header}):
        return True
    table = [column for column in as_columns(columns[:_MOST_COLUMNS]) if column.cells]
    pairs = (pair for pair in alike_pairs(table) if pair.kind is Kind.WORDS or not (header and pair.tail.is_key))
    return any(pair.overlap > CHANCE for pair in pairs)


def _usable(header: Header, table: list[Column], reading: Reading) -> list[Column]:
    usable = [column for column in table if not header or plain(header[column.index]) not in _NEVER_AN_END]
    if len(usable) < 2:
        lacking = "targets" if header and named_end(header, 0) else "sources"
        raise GraphFormatError(f"no column holds the edges' {lacking}: the header has only {', '.join(header or ())}")
    weight = find_column(header, range(len(table)), reading.weight) if reading.weight else []
    measures = [i for i, name in enumerate(header or ()) if len(name) > 1 and MEASURE.fullmatch(name)]
    # A data frame's index comes first, with no name.
    for aside in (weight, measures, [0] if header and not header[0] else []):
        if len(rest := [column for column in usable if column.index not in aside]) >= 2:
            usable = rest
    return usable[:_MOST_COLUMNS]


def _around_a_relation(usable: list[Column]) -> Ends | None:
    """The middle of the first three columns may hold only arrows, or only words such as `pp`."""
    if len(usable) < 3 or not usable[1].cells or usable[1].cells[0] not in _ARROWS | RELATIONS:
        return None
    left, middle, right = usable[:3]
    words = set(middle.cells) - {""}
    if words <= _FORWARDS | _BOTH_WAYS:
        return Ends(left.index, right.index, [arrow in _BOTH_WAYS for arrow in middle.cells])
    if words <= _BACKWARDS:
        return Ends(right.index, left.index, [False] * len(middle.cells))
    is_relation = words <= RELATIONS and words.isdisjoint(left.cells) and left.kind is right.kind
    return Ends(left.index, right.index) if is_relation else None


def _usual_and_others(header: Header, usable: list[Column]) -> tuple[Pair, list[Pair]]:
    """The first two are the usual ends, unless the header pairs two others, as it may pair two weights."""
    first, at = Pair(*usable[:2]), {column.index: column for column in usable}
    for pair in (Pair(at[i], at[j]) for i, j in paired_ends(header or ()) if i in at and j in at):
        if not first.tail.cells or {*pair} == {*first}:
            return pair, []
        is_early = bool({*pair} & {*first}) or (pair.kind is Kind.WORDS and not first.overlap)
        if pair.kind is not Kind.OTHER and (is_early or (pair.edges > first.edges and pair.overlap > first.overlap)):
            return pair, []
    return first, [pair for pair in alike_pairs(usable if first.tail.cells else ()) if pair != first]


def _flags(header: Header, pair: Pair) -> str:
    tail, head = pair.indices
    names = f"{ends_name(header, tail, head)}, " if header else ""
    example = " to ".join(quoted(end.cells[0]) for end in pair)
    return f"--source {tail + 1} --target {head + 1} ({names}such as {example})"


def _doubt_a_lone_name(header: Sequence[str], tail: int, head: int, reading: Reading) -> None:
    for side, end in enumerate((tail, head)):
        if (named := named_end(header, side)) and end not in named:
            swapped = f"--source {head + 1} --target {tail + 1}"
            flags = swapped if {*named} & {tail, head} else "--source and --target"
            reading.warn(
                f"the edges were read {ends_name(header, tail, head)}, but {column_name(header, named[0])} "
                f"is named like their {('sources', 'targets')[side]}; if it holds them, use {flags}"
            )


def _doubt_joined_names(first: Sequence[str], second: Sequence[str], reading: Reading) -> None:
    joined = (re.fullmatch(r"\(?[^\W_]+[-,;:/ ]\s*[^\W_]+\)?", cell) and not is_number(cell) for cell in first[:200])
    if first and all(joined) and all(map(is_number, second[:200])):
        problem = f"{first[0]!r} was read as one vertex, and {second[0]} as another"
        reading.warn_of_cause(f"{problem}; give each end a column")
