"""What stands above an edge list's first edge: a size line, a title, a header."""

import re
from collections import Counter
from collections.abc import Sequence

from qclique_gpu.io.edge_table import ReadContext
from qclique_gpu.io.numerals import is_number, is_time
from qclique_gpu.io.parsing import is_count, parse_error, quoted, require_count, require_vertices
from qclique_gpu.io.tables.columns import WEIGHT_WORD, is_heading, names_columns, paired_endpoints
from qclique_gpu.io.tables.rows import Rows, filled, split_line

#: The rows that are looked at, at each end of the file.
TOP_ROWS = 20
#: With fewer rows than this, a pattern in them is weak evidence.
_FEW_ROWS = 5
_KEYWORD = re.compile(
    r"[*@\[<{]|[A-Z]+[_.][A-Z_.]+\b|[A-Z_]{2,} ?:|\w+( \w+)? ?=|\w+:$|(SECTION|BEGIN|DATA|NODES|EDGES|ARCS|VERTICES)\b"
    r"|(?i:nodes|edges|arcs|vertices):? \d+$"
)
#: What a row of units or types, or a rule, has above a column of names.
_NO_VALUE = re.compile(
    r"[-–=:_]*|[(\[<].*[)\]>]|str(ing)?|text|(var)?char\S*|int(eger|32|64)?|long|float\d*|double|real|num(ber|eric)"
    r"|bool(ean)?|date(time)?|object|category|id|name|label|code|node|n/?a",
    re.IGNORECASE,
)


def take_size_line(rows: Rows, context: ReadContext) -> int | None:
    """Remove a first row `n`, `n m`, `n n m` or `n m` and more, and return n; or None if there is no such row."""
    first, rest, line = rows.cells[0][: filled(rows.cells[0])], len(rows.cells) - 1, rows.lines[0]
    if len(first) > 5 or not all(map(is_count, first)) or (rest and is_heading(rows.cells[1], rows.cells[2:TOP_ROWS])):
        return None
    n, *others = map(int, first)
    if others[1:] and others[0] == rest and others != [n, rest] and _is_extended_size_line(rows, context, n):
        others = others[:1]
        first = first[:0]
    elif len(first) > 3:
        return None
    like_an_edge = len(first) == 3 or (len(first) == 2 == filled(rows.cells[-1]) == filled(rows.cells[min(rest, 1)]))
    if len(first) == 1 and rest and filled(rows.cells[1]) == 1 and is_count(rows.cells[1][0]):
        rows.drop(1)  # n and m on lines of their own
        others, rest = [int(rows.cells[0][0])], rest - 1
    elif like_an_edge and not _numbers_give_size(rows, context, n, others):
        return None
    require_vertices(n, line)
    if others[-1:] != [rest] and len(first) == 2 < filled(rows.cells[-1]):
        context.likely_cause = "if that line is an edge, its weight is missing"
    if others:
        require_count(others[-1], rest, line, rows.lines[-1])
    elif not rest:
        raise parse_error(line, "an edge needs two ends")
    context.notes.append(f"line {line} gives the size")
    rows.drop(1)
    return n


def _endpoints_up_to(rows: Rows, n: int) -> bool:
    """Whether every row after the first begins with two vertex numbers of at most n."""
    return all(is_count(end) and int(end) <= n for row in rows.cells[1:] for end in row[:2])


def _is_extended_size_line(rows: Rows, context: ReadContext, n: int) -> bool:
    """Whether a first row of three or more numbers is a size line, given that its second counts the other rows."""
    rest = len(rows.cells) - 1
    if context.header or filled(rows.cells[0]) != filled(rows.cells[-1]):
        return True
    if not _endpoints_up_to(rows, n):
        return False
    if rest > max(n, _FEW_ROWS):
        return True
    if rest > 1:
        context.warn(f"line {rows.lines[0]} was read as an edge; if it gives the graph's size, use --header")
    return False


def _numbers_give_size(rows: Rows, context: ReadContext, n: int, others: list[int]) -> bool:
    """Whether a first row that has the shape of an edge is a size line. Only its numbers can tell."""
    line, counts_the_rest = rows.lines[0], others[-1] == len(rows.cells) - 1
    if context.header:
        return counts_the_rest
    if n == len(rows.cells) - 1 > 2 and others[0] != n and _counts_the_vertices(rows, others[0]):
        context.warn(f"line {line} was read as an edge; if it counts the edges and the vertices, use --header")
    if others[:-1] not in ([], [n]) or not _endpoints_up_to(rows, n):
        return False
    if counts_the_rest:
        context.warn(f"line {line} was read as the graph's size; if it is an edge, use --no-header")
    elif others[-1] > n:
        require_vertices(n, line, "if that line is an edge, use --no-header")
        if len(rows.cells) > _FEW_ROWS:
            context.warn(f"line {line} was read as an edge; if it gives the graph's size, the file is truncated")
    return counts_the_rest


def _counts_the_vertices(rows: Rows, count: int) -> bool:
    return _endpoints_up_to(rows, count) and len({end for row in rows.cells[1:] for end in row[:2]}) == count


def take_header(rows: Rows, context: ReadContext) -> list[str] | None:
    """Remove a title and a header from above the edges, and return the header."""
    if context.header is False:
        return None
    titles = _title_rows(rows)
    context.notes += [f"title skipped: {quoted(' '.join(row).strip())}" for row in rows.cells[:titles]]
    for row, line in zip(rows.cells[:titles], rows.lines, strict=False):
        title = " ".join(row).strip()
        if _KEYWORD.match(title) and not context.endpoints_given and context.likely_cause not in context.warnings:
            context.warn_of_cause(
                f"line {line}, {quoted(title)}, was skipped as a title, but looks like a keyword of a format that is "
                "not read; if only edges follow, name their ends with --source and --target"
            )
    rows.drop(titles)
    if context.header or _is_header(rows, context):
        header = rows.cells[0]
        rows.drop(1)
        while _describes_columns(rows):
            context.notes.append(f"line {rows.lines[0]} skipped, as units or types: {quoted(rows.cells[0])}")
            rows.drop(1)
        return header
    # SNAP, and NumPy's savetxt, put the header in the last comment.
    asked = {context.weight, context.source, context.target}
    names = split_line(rows.preamble[-1].lstrip("#%/ "), rows.separator) if rows.preamble else []
    return names if len(names) == len(rows.cells[0]) and (names_columns(names) or asked & {*names}) else None


def _describes_columns(rows: Rows) -> bool:
    """Whether the first row has a unit above each column of numbers, and nothing or a type above the others."""
    if len(rows.cells) < 2 or _has_quantity(first := rows.cells[0]):
        return False
    last = rows.cells[-1]
    above_words = [(cell, value) for cell, value in zip(first, last, strict=False) if not is_number(value)]
    # Beside a unit, one word above both endpoints is their type.
    repeated = {cell for cell in first if first.count(cell) > 1} if any(map(is_number, last)) else set()
    for cell, value in above_words:
        if cell not in repeated and (not _NO_VALUE.fullmatch(cell) or value.startswith(("(", "[", "<"))):
            return False
    words = set(first) - {""}
    return all(map(words.isdisjoint, [*rows.cells[2:], last]))


def _title_rows(rows: Rows) -> int:
    """The number of rows of title above the header or the first edge."""
    top, usual = rows.cells[:TOP_ROWS], Counter(map(filled, rows.cells[-TOP_ROWS:])).most_common(1)[0][0]
    headers = [i for i, row in enumerate(top) if is_heading(row, top) or _names_a_pair(row, top[i + 1 :])]
    headers = headers or [i for i in range(1, len(top) - 1) if _follows_a_banner(*top[i - 1 : i + 2])]
    if headers:
        at = next((i for i in headers if filled(top[i]) == filled(rows.cells[-1])), headers[0])
        labels = {cell for row in top[at + 1 :] for cell in row[:2]}
        # Rows above a header are a title, unless they are edges too.
        if not any(is_number(row[0]) or labels & set(row[:2]) for row in top[:at] if filled(row) >= filled(top[at])):
            return at
    # Otherwise a title is one cell above a wider table, or prose above numbers.
    numbers = rows.separator is None and all(map(is_number, rows.cells[-1]))

    def is_title(row: list[str]) -> bool:
        lone = filled(row) == 1 < max(usual, filled(top[-1]))
        return not is_number(row[0]) and (lone or (numbers and len(row) != usual))

    return next((i for i, row in enumerate(top[:-1]) if not is_title(row)), len(top) - 1)


def _follows_a_banner(above: list[str], row: list[str], below: list[str]) -> bool:
    """Whether a row is all words, between one with gaps, as merged cells leave, and one with numbers."""
    has_gaps = "" in above[1 : filled(above)]
    return has_gaps and all(row) and not any(map(is_number, above + row)) and any(map(is_number, below))


def _names_a_pair(row: list[str], below: Sequence[list[str]]) -> bool:
    """Whether a row has headings like city1 and city2, and the vertices are not named so too."""
    pairs = paired_endpoints(row) if len(row) > 2 and not any(map(is_number, row)) else []
    stem = row[pairs[0][0]][:-1] if pairs else ""
    return len(stem) > 2 and not any(cell.startswith(stem) for other in below for cell in other)


def _is_above_a_series(row: list[str], below: Sequence[list[str]]) -> bool:
    """Whether two columns have only names with one stem, such as n1 and n7, and this row has no such name."""
    stems, *rest = ([re.sub(r"(?<=\D)\d+$", "#", cell) for cell in cells] for cells in (row, *below))
    series = [column[0] for column in zip(*rest, strict=False) if len({*column}) == 1 and column[0].endswith("#")]
    return len({*series}) < len(series) and {*series}.isdisjoint(stems) and not _has_quantity(row)


def _has_quantity(cells: list[str]) -> bool:
    return any(is_number(cell) or is_time(cell) for cell in cells)


def _is_header(rows: Rows, context: ReadContext) -> bool:
    """Whether the first row is a header. Weak evidence gives a warning or an error."""
    first, rest, line = rows.cells[0], rows.cells[1 : 1 + TOP_ROWS], rows.lines[0]
    if any(name in first and not is_count(name) for name in (context.source, context.target) if name):
        return True
    if len(first) < 2 or all(map(is_number, first[:2])) or any(map(is_number, first[2:])):
        return False
    is_named = is_heading(first, rest)
    if context.weight in first[2:]:
        return True
    if len(first) > 2 and is_named:
        is_mentioned = any(not {*first[:2]}.isdisjoint(row[:2]) for row in rest if row != first)
        if is_mentioned and not any(map(WEIGHT_WORD.search, first)):
            context.warn_of_cause(f"line {line} was read as a header; if it is an edge, use --no-header")
        return True
    mentions = Counter(cell for row in rows.cells[1:] for cell in row[:2])
    if first[0] in mentions or first[1] in mentions:
        return False
    if is_named or _names_a_pair(first, rest) or _is_above_a_series(first, rest):
        return True
    if rest and not _has_quantity(first) and _has_quantity(rest[0] + rest[-1][2:]):  # words above numbers
        if any(cell.lower() in ("nan", "") for cell in first[2 : filled(rest[0])]):
            return False
        is_doubtful = len(first) == 3 and not is_number(rest[0][0]) and len(rest) < _FEW_ROWS
        if is_doubtful and not (WEIGHT_WORD.search(first[2]) or is_time(rest[0][-1])):
            context.warn(f"line {line} was read as a header; if it is an edge, use --no-header")
        return True
    if len(first) > 3 and not rest:
        context.warn(f"line {line} was read as an edge; if it is a header, the file has no rows of data")
    words = Counter(cell for row in rows.cells[1:] for cell in row) if len(first) > 2 else mentions
    if rest and (len(first) == 2 or not any(cell in words or not cell for cell in first)):
        if len(rest) >= _FEW_ROWS and all(words[row[0]] > 1 or words[row[-1]] > 1 for row in rest):
            problem = f"{quoted(first)} could be a header or an edge; say which with --header or --no-header"
            raise parse_error(line, problem)
        context.warn(f"line {line} was read as an edge; if it is a header, use --header")
    return False
