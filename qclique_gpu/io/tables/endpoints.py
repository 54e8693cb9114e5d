"""Which columns hold an edge's endpoints: those asked for, those around an arrow, or those that overlap most."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from qclique_gpu.errors import GraphFormatError
from qclique_gpu.io.edge_table import ReadContext
from qclique_gpu.io.numerals import is_number
from qclique_gpu.io.parsing import quoted
from qclique_gpu.io.tables.columns import (
    ROW_NAME,
    WEIGHT_WORD,
    column_name,
    describe_endpoints,
    find_column,
    name_key,
    named_endpoint,
    named_endpoints,
    paired_endpoints,
)
from qclique_gpu.io.tables.overlap import RANDOM_OVERLAP, Column, Kind, Pair, Ranking, as_columns, candidate_pairs

Header = Sequence[str] | None
Columns = Sequence[Sequence[str]]

_FORWARDS, _BACKWARDS = {"->", "-->", "=>", "→", ">"}, {"<-", "<--", "<=", "←"}
_BOTH_WAYS = {"--", "<->", "<-->", "<=>", "↔", "-", "–", "—"}
_ARROWS = _FORWARDS | _BACKWARDS | _BOTH_WAYS
_ARROW = re.compile(r"\s*(<?--?>|<=>|=>|--|[→↔])\s*")
#: Cytoscape's usual relations, and the plainest of words.
RELATIONS = {"pp", "pd", "pr", "rc", "cr", "gl", "pm", "mp", "to", "interacts", "interacts_with", "interacts with"}
_NEVER_ENDPOINTS = {"weight", "cost", "distance", "dist", "length"}
_MAX_COLUMNS, _MAX_RIVALS = 16, 3


class Endpoints(NamedTuple):
    """The columns of the tails and the heads; and, if arrows stand between them, which edges are undirected."""

    tail: int
    head: int
    both_ways: list[bool] | None = None


def requested_endpoints(header: Header, width: int, context: ReadContext) -> tuple[int, int] | None:
    """The columns that `--source` and `--target` choose, or None if neither is given."""
    if not context.endpoints_given:
        return None
    chosen = []
    for side, (flag, wanted) in enumerate((("--source", context.source), ("--target", context.target))):
        if wanted is None:
            matches = named_endpoint(header or (), side)[:1]
        else:
            matches = find_column(header, range(width), wanted)
        if len(matches) != 1:
            present = ", ".join(column_name(header, i) for i in range(min(width, 12)))
            problem = "is needed too" if wanted is None else f"{wanted!r} names {len(matches) or 'no'} columns"
            raise GraphFormatError(f"{flag} {problem}; it takes a name or a number, from: {present}")
        chosen += matches
    if chosen[0] == chosen[1]:
        raise GraphFormatError(f"--source and --target both name {column_name(header, chosen[0])}")
    return chosen[0], chosen[1]


def split_arrows(rows: Sequence[list[str]]) -> Sequence[list[str]]:
    """The rows, with a first cell such as `a->b` split into three, if every row has one."""
    if not all(len(parts := _ARROW.split(row[0])) == 3 and all(parts) for row in rows):
        return rows
    return [[*_ARROW.split(row[0]), *row[1:]] for row in rows]


def choose_endpoints(header: Header, columns: Columns, context: ReadContext) -> Endpoints:
    """The endpoints' columns: by the user's choice, the header's names, an arrow between them, or their overlap."""
    if asked := requested_endpoints(header, len(columns), context):
        return Endpoints(*asked)
    table = as_columns(columns)
    if named := [Pair(table[i], table[j]) for i, j in _surely_named(header or ())]:
        # Of several columns named like one endpoint, overlap picks the one that goes with the other endpoint.
        default, usable = named[0], [column for column in table if any(column in pair for pair in named)]
        others = [pair for pair in named[1:] if pair.tail.cells and pair.kind is Kind.TEXT and {*pair} & {*default}]
        return Endpoints(*_likeliest(header, Ranking(default, usable, False), others, context).indices)
    usable = _usable(header, table, context)
    if related := _around_a_relation(usable):
        return related
    default, others = _default_and_others(header, usable)
    ranking = Ranking(default, usable, bool(others) and _may_name_the_rows(header, usable, table))
    tail, head = _likeliest(header, ranking, others, context).indices
    if len(usable) == 2:
        _warn_of_joined_names(columns[tail], columns[head], context)
    if header and (tail, head) not in paired_endpoints(header):
        _warn_of_lone_name(header, tail, head, context)
    return Endpoints(tail, head)


def _surely_named(header: Sequence[str]) -> list[tuple[int, int]]:
    """`named_endpoints`, unless they are `start` columns after a pair such as u and v, and so are times."""
    named = named_endpoints(header)
    are_times = all(name_key(header[tail]) == "start" for tail, _ in named) and (0, 1) in paired_endpoints(header)
    return [] if are_times else named


def _may_name_the_rows(header: Header, usable: list[Column], table: list[Column]) -> bool:
    """Whether the first column may be a row id: it is unique, and is named so or has an edge and a weight after it."""
    has_weight = any(column.kind is not Kind.TEXT for column in table[usable[2].index + 1 :])
    return (has_weight or bool(header and ROW_NAME.fullmatch(name_key(header[usable[0].index])))) and usable[0].is_key


def _likeliest(header: Header, ranking: Ranking, others: Sequence[Pair], context: ReadContext) -> Pair:
    """The default pair, unless a rival rules it out. A weaker rival gives a warning, and no clear winner an error."""
    default = ranking.default
    if not (rivals := ranking.rivals(others)):
        return default
    best, choice = rivals[0], ", or ".join(_flags(header, pair) for pair in [*rivals[:_MAX_RIVALS], default])
    if not ranking.rules_out_default(best):
        read = describe_endpoints(header, *default.indices)
        context.warn_of_cause(f"the edges were read {read}, but other columns may be their ends; choose {choice}")
        return default
    if not all(map(best.clearly_beats, [*rivals[1:], default])):
        raise GraphFormatError(f"it is not clear which columns are an edge's ends; choose {choice}")
    return best


def has_endpoints(header: Header, columns: Columns, context: ReadContext) -> bool:
    """Whether anything shows a table to be a list of edges, and not of vertices and their numbers."""
    requested = {context.source, context.target}
    if header and (named_endpoints(header) or paired_endpoints(header) or requested <= {*header}):
        return True
    table = [column for column in as_columns(columns[:_MAX_COLUMNS]) if column.cells]
    pairs = (pair for pair in candidate_pairs(table) if pair.kind is Kind.TEXT or not (header and pair.tail.is_key))
    return any(pair.overlap > RANDOM_OVERLAP for pair in pairs)


def _usable(header: Header, table: list[Column], context: ReadContext) -> list[Column]:
    """The columns that could be endpoints: not a weight or a data frame's index, so long as two are left."""
    usable = [column for column in table if not header or name_key(header[column.index]) not in _NEVER_ENDPOINTS]
    if len(usable) < 2:
        lacking = "targets" if header and named_endpoint(header, 0) else "sources"
        raise GraphFormatError(f"no column holds the edges' {lacking}: the header has only {', '.join(header or ())}")
    weight = find_column(header, range(len(table)), context.weight) if context.weight else []
    measures = [i for i, name in enumerate(header or ()) if len(name) > 1 and WEIGHT_WORD.fullmatch(name)]
    # A data frame's index comes first, with no name.
    for excluded in (weight, measures, [0] if header and not header[0] else []):
        if len(rest := [column for column in usable if column.index not in excluded]) >= 2:
            usable = rest
    return usable[:_MAX_COLUMNS]


def _around_a_relation(usable: list[Column]) -> Endpoints | None:
    """The first and third columns, if the second holds only arrows, or only relations such as `pp`."""
    if len(usable) < 3 or not usable[1].cells or usable[1].cells[0] not in _ARROWS | RELATIONS:
        return None
    left, middle, right = usable[:3]
    words = set(middle.cells) - {""}
    if words <= _FORWARDS | _BOTH_WAYS:
        return Endpoints(left.index, right.index, [arrow in _BOTH_WAYS for arrow in middle.cells])
    if words <= _BACKWARDS:
        return Endpoints(right.index, left.index, [False] * len(middle.cells))
    is_relation = words <= RELATIONS and words.isdisjoint(left.cells) and left.kind is right.kind
    return Endpoints(left.index, right.index) if is_relation else None


def _default_and_others(header: Header, usable: list[Column]) -> tuple[Pair, list[Pair]]:
    """The default pair, and the pairs that could rival it.

    The default is the first two columns, unless the header pairs two others that do not look like two weights.
    """
    first, at = Pair(*usable[:2]), {column.index: column for column in usable}
    for pair in (Pair(at[i], at[j]) for i, j in paired_endpoints(header or ()) if i in at and j in at):
        if not first.tail.cells or {*pair} == {*first}:
            return pair, []
        is_early = bool({*pair} & {*first}) or (pair.kind is Kind.TEXT and not first.overlap)
        if pair.kind is Kind.OTHER:
            continue
        if is_early or (pair.edge_count > first.edge_count and pair.overlap > first.overlap):
            return pair, []
    return first, [pair for pair in candidate_pairs(usable if first.tail.cells else ()) if pair != first]


def _flags(header: Header, pair: Pair) -> str:
    """The flags that choose a pair, with its first edge as an example."""
    tail, head = pair.indices
    names = f"{describe_endpoints(header, tail, head)}, " if header else ""
    example = " to ".join(quoted(endpoint.cells[0]) for endpoint in pair)
    return f"--source {tail + 1} --target {head + 1} ({names}such as {example})"


def _warn_of_lone_name(header: Sequence[str], tail: int, head: int, context: ReadContext) -> None:
    """Warn if a column is named like an endpoint, and was not read as it."""
    for side, endpoint in enumerate((tail, head)):
        if (named := named_endpoint(header, side)) and endpoint not in named:
            swapped = f"--source {head + 1} --target {tail + 1}"
            flags = swapped if {*named} & {tail, head} else "--source and --target"
            context.warn(
                f"the edges were read {describe_endpoints(header, tail, head)}, but {column_name(header, named[0])} "
                f"is named like their {('sources', 'targets')[side]}; if it holds them, use {flags}"
            )


def _warn_of_joined_names(first: Sequence[str], second: Sequence[str], context: ReadContext) -> None:
    """Warn if the rows look like `a-b, 3`: both endpoints in one cell, and then a weight."""
    joined = (re.fullmatch(r"\(?[^\W_]+[-,;:/ ]\s*[^\W_]+\)?", cell) and not is_number(cell) for cell in first[:200])
    if first and all(joined) and all(map(is_number, second[:200])):
        problem = f"{first[0]!r} was read as one vertex, and {second[0]} as another"
        context.warn_of_cause(f"{problem}; give each end a column")
