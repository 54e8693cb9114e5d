"""What a header's names mean, and which columns of an edge list hold the weight and the direction."""

import re
from collections.abc import Sequence
from itertools import compress, product

from qclique_gpu.errors import GraphFormatError
from qclique_gpu.io.edge_table import ReadContext
from qclique_gpu.io.numerals import is_number, is_time
from qclique_gpu.io.parsing import is_count, quoted

_SUFFIX = "(?P<suffix>(node|vertex|airport|station|city)?(id|name|label)?)"
_FROM = "source|src|from|origin|orig|start|tail|sender|origen|origem|origine|von|quelle"
_TO = "target|tgt|trg|dst|dest|destination|to|end|head|receiver|destino|destinazione|siguiente|nach|ziel"
_TAIL = re.compile(rf"({_FROM}){_SUFFIX}|(node|vertex|station|id|v|n)[1a]")
_HEAD = re.compile(rf"({_TO}){_SUFFIX}|(node|vertex|station|id|v|n)[2b]")
_PAIRS = [("1", "2"), ("a", "b"), ("u", "v"), ("i", "j"), ("from", "to"), ("source", "target"), ("start", "end")]
_PAIRS += [("origin", "destination"), ("origin", "dest"), ("src", "dst"), ("", "next")]
#: Names that mean a weight even if every value under them is wrong.
_WEIGHT_NAMES = {"weight", "w", "cost", "distance", "dist", "length", "value"}
#: Words for a weight, which count where a column is in an odd place.
WEIGHT_WORD = re.compile(
    r"(?<![a-z])(k?m|mi|miles?|(kilo)?met(er|re)s?|min(ute)?s?|hours|seconds|duration|travel.?time|price|fare"
    r"|weight|cost|dist(ance)?|length)(?![a-z])",
    re.IGNORECASE,
)
#: Times under such a name are timestamps, and not durations.
_TIMESTAMP_NAME = re.compile("^dep|^arr|start|^end|stamp|date|when")
_IDENTIFIER = re.compile(r"(?i:(edge|.*[\W_])?(id|key|index))|.*[a-z]I[dD]")
ROW_NAME = re.compile(r"(edge|link|arc|row|road|route|line|segment|record|object|[ef])?(id|no|nr|num|number|idx)?")
#: Names of a column that gives each edge's direction, and what a yes under them means: both ways, or one.
_DIRECTION_NAMES = dict.fromkeys(("directed", "isdirected", "oneway"), False)
_DIRECTION_NAMES |= dict.fromkeys(("undirected", "bidirectional", "twoway"), True)
_YES, _NO = {"1", "true", "t", "yes", "y"}, {"0", "false", "f", "no", "n"}
_SERIAL = re.compile(r"(\d+|.)$")
_SAMPLE, _MAX_NAMED_COLUMNS = 200, 4


def name_key(name: str) -> str:
    """A column's name without its case, spaces and punctuation, for comparing."""
    return re.sub(r"[\W_]+", "", name.casefold())


def named_endpoint(header: Sequence[str], side: int) -> list[int]:
    """The columns whose names mean a tail, for side 0, or a head."""
    return [i for i, name in enumerate(header) if (_TAIL, _HEAD)[side].fullmatch(name_key(name))]


def named_endpoints(header: Sequence[str]) -> list[tuple[int, int]]:
    """The pairs of columns that are named like a tail and a head, the likeliest first.

    Names with the same suffix come first. `start` and `end`, which may be times, come last.
    """

    def rank(pair: tuple[int, int]) -> tuple[bool, bool]:
        tail, head = (name_key(header[index]) for index in pair)
        suffixes = {match["suffix"] or "" for match in (_TAIL.fullmatch(tail), _HEAD.fullmatch(head)) if match}
        return tail == "start" or head == "end", len(suffixes) > 1

    tails, heads = (named_endpoint(header, side)[:_MAX_NAMED_COLUMNS] for side in (0, 1))
    return sorted(product(tails, heads), key=rank)


def paired_endpoints(header: Sequence[str]) -> list[tuple[int, int]]:
    """The pairs of columns named like city1 and city2, or u and v. They are weaker evidence than `named_endpoints`."""
    names, pairs = [name_key(name) for name in header[:_SAMPLE]], []
    for (i, name), (first, second) in product(enumerate(names), _PAIRS):
        partners = [name.removesuffix(first) + second] * name.endswith(first)
        partners += [second + name.removeprefix(first)] * name.startswith(first)
        pairs += [(i, names.index(partner)) for partner in partners if partner in names and name and not name.isdigit()]
    return pairs


def names_columns(row: Sequence[str]) -> bool:
    """Whether a row has the words of an edge list's header."""
    return bool(named_endpoints(row)) or "weight" in map(name_key, row[2:])


def is_heading(row: Sequence[str], others: Sequence[Sequence[str]]) -> bool:
    """Whether it has a header's words, and is not an edge like the other rows, between vertices such as v1 and v2."""
    if not names_columns(row):
        return False
    stems = {row[i][:-1] for i, j in named_endpoints(row) if row[i][:-1] == row[j][:-1]}
    cells = {cell for other in others if other != row for cell in other}
    is_serial = any(_SERIAL.sub("", cell) in stems for cell in cells)
    is_above_numbers = any(map(is_number, cells)) and not any(map(is_number, row))
    return not is_serial or is_above_numbers or "weight" in map(name_key, row[2:])


def _mostly_numbers(column: Sequence[str]) -> bool:
    cells = [cell for cell in column[:: max(1, len(column) // _SAMPLE)] if cell]
    return bool(cells) and 2 * sum(is_number(cell) or cell.lower() == "nan" for cell in cells) >= len(cells)


def _repeats(column: Sequence[str]) -> bool:
    """Whether a column begins mostly with numbers, and some value repeats, so that it is no row number."""
    return len(set(top := column[:_SAMPLE])) < len(top) and _mostly_numbers(top)


def _has_times(column: Sequence[str]) -> bool:
    return bool(column) and all(map(is_time, column[:_SAMPLE]))


def column_name(header: Sequence[str] | None, index: int) -> str:
    """A column as a message names it: by its heading, or else by its number."""
    return f"column {quoted(header[index])}" if header and header[index] else f"column {index + 1}"


def describe_endpoints(header: Sequence[str] | None, tail: int, head: int) -> str:
    """The endpoints' columns as a message names them."""
    return f"from {column_name(header, tail)} to {column_name(header, head)}"


def find_column(header: Sequence[str] | None, among: Sequence[int], wanted: str) -> list[int]:
    """The columns with this name, as exactly as any has it; or else the one with this number, from 1."""
    for fold in (str, str.casefold, name_key) if header and name_key(wanted) else (str,):
        if matches := [i for i in among if header and fold(header[i]) == fold(wanted)]:
            return matches
    return [i for i in among if is_count(wanted) and i + 1 == int(wanted)]


def weight_column(
    header: Sequence[str] | None, columns: Sequence[Sequence[str]], endpoints: Sequence[int], context: ReadContext
) -> int | None:
    """The index of the weights' column, or None if the edges are unweighted. Several candidates are an error."""
    others = [i for i in range(len(columns)) if i not in endpoints]
    names = {i: header[i] if header else "" for i in others}
    if context.weight is False:
        return None
    if wanted := context.weight:
        matches = find_column(header, others, wanted)
        if len(matches) == 1:
            return matches[0]
        if not (header is None and wanted == "weight" and len(others) == 1):
            present = ", ".join(column_name(header, i) for i in others) or "none"
            problem = "several columns are" if matches else "no edge has a weight"
            raise GraphFormatError(f"{problem} named {wanted!r}; --weight takes a name or a number, from: {present}")
    only = others[0] if header is None and len(others) == 1 else None
    if only is not None and (only > max(endpoints) or (only > 0 and _mostly_numbers(columns[only]))):
        return only
    others = [i for i in others if not _IDENTIFIER.fullmatch(names[i]) and name_key(names[i]) not in _DIRECTION_NAMES]
    numeric = [i for i in others if _mostly_numbers(columns[i])]
    candidates = (
        [i for i in others if name_key(names[i]) == "weight"]
        or [i for i in others if (i in numeric and i > min(endpoints)) or name_key(names[i]) in _WEIGHT_NAMES]
        or [i for i in numeric if WEIGHT_WORD.search(names[i])]
        or [i for i in others if _has_times(columns[i]) and not _TIMESTAMP_NAME.search(name_key(names[i]))]
    )
    if len(candidates) > 1:
        listed = ", ".join(column_name(header, i) for i in candidates[:12])
        if len(columns[0]) == len(columns):
            listed += " (if the file is a matrix, use --format matrix)"
        raise GraphFormatError(
            f"several columns could be the weight: {listed}; choose one with --weight, or use --unweighted"
        )
    if header:
        unused = (i for i in others if not ROW_NAME.fullmatch(name_key(names[i])))
    else:
        unused = (i for i in others if i > min(endpoints) or _repeats(columns[i]))
    if not candidates and (ignored := [i for i in unused if re.search(r"\d", " ".join(columns[i][:_SAMPLE]))]):
        listed = ", ".join(column_name(header, i) for i in ignored[:12])
        context.warn(f"every edge weighs 1, and the numbers in {listed} were ignored; choose a weight with --weight")
    return candidates[0] if candidates else None


def declared_directions(
    header: Sequence[str] | None, columns: Sequence[Sequence[str]], endpoints: Sequence[int], context: ReadContext
) -> list[bool] | None:
    """Whether each edge runs both ways, by Gephi's column Type, or by one such as `directed` or `oneway`."""
    for index, name in enumerate(map(name_key, header or ())):
        if name != "type" and name not in _DIRECTION_NAMES:
            continue
        column = columns[index]
        cleaned = {cell: re.sub(r"[.,]0*([eE]\+?0+)?$", "", cell.lower()) for cell in set(column)}
        words = set(cleaned.values())
        if words and words <= {"directed", "undirected"}:
            return [cleaned[cell] == "undirected" for cell in column]
        if name in _DIRECTION_NAMES and (unknown := words - {"", *_YES, *_NO}):
            cause = f"{quoted(min(unknown))} is neither yes nor no"
            context.warn(f"{column_name(header, index)} was ignored, since {cause}")
        elif name in _DIRECTION_NAMES and any(words):
            both_ways = [cleaned[cell] in (_YES if _DIRECTION_NAMES[name] else _NO) for cell in column]
            arcs = list(zip(*(columns[end] for end in endpoints), strict=True))
            # Street maps mark a two-way street, and list its two arcs as well, each with its own weight.
            backs = {(head, tail) for tail, head in compress(arcs, both_ways)}
            return None if backs and backs <= set(arcs) else both_ways
    return None
