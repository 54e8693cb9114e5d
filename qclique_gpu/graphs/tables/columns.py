"""What a header's names mean, and which columns of an edge list hold the weight and the direction."""

import re
from collections.abc import Sequence

from qclique_gpu.errors import GraphFormatError
from qclique_gpu.graphs.numerals import is_number
from qclique_gpu.graphs.table import Reading, is_count, quoted

_SUFFIX = "(node|vertex|airport|station|city)?(id|name|label)?"
_TAIL = re.compile(rf"(source|src|from|origin|orig|start|tail|sender){_SUFFIX}|(node|vertex|station|id|v|n)[1a]")
_HEAD = re.compile(
    rf"(target|tgt|trg|dst|dest|destination|to|end|head|receiver){_SUFFIX}|(node|vertex|station|id|v|n)[2b]"
)
#: Names that mean a weight even if every value under them is wrong.
_WEIGHTY = {"weight", "w", "cost", "distance", "dist", "length", "value"}
_PAIRS = (("1", "2"), ("a", "b"), ("u", "v"), ("i", "j"), ("from", "to"), ("source", "target"), ("start", "end"))
_IDENTIFIERS = {"id", "key", "index", "edgeid"}
_SAMPLE = 200


def plain(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def named_end(header: Sequence[str], side: int) -> list[int]:
    """The columns whose names mean a tail, for side 0, or a head."""
    return [i for i, name in enumerate(header) if (_TAIL, _HEAD)[side].fullmatch(plain(name))]


def named_ends(header: Sequence[str]) -> tuple[int, int] | None:
    tails, heads = named_end(header, 0), named_end(header, 1)
    return (tails[0], heads[0]) if tails and heads else None


def paired_ends(header: Sequence[str]) -> tuple[int, int] | None:
    """Two names that differ only as city1 and city2 do, or u and v. This is weaker evidence than `named_ends`."""
    names = [plain(name) for name in header[:_SAMPLE]]
    for i, name in enumerate(names):
        for first, second in _PAIRS:
            twins = [name.removesuffix(first) + second, second + name.removeprefix(first)]
            for twin, fits in zip(twins, (name.endswith(first), name.startswith(first)), strict=True):
                if fits and twin in names and not name.isdigit():
                    return i, names.index(twin)
    return None


def names_columns(row: Sequence[str]) -> bool:
    """Whether a row has the words of an edge list's header."""
    return named_ends(row) is not None or "weight" in map(plain, row[2:])


def _mostly_numbers(column: Sequence[str]) -> bool:
    cells = [cell for cell in column[:: max(1, len(column) // _SAMPLE)] if cell]
    return bool(cells) and 2 * sum(is_number(cell) or cell.lower() == "nan" for cell in cells) >= len(cells)


def column_name(header: Sequence[str] | None, index: int) -> str:
    return f"column {quoted(header[index])}" if header and header[index] else f"column {index + 1}"


def ends_name(header: Sequence[str] | None, tail: int, head: int) -> str:
    return f"from {column_name(header, tail)} to {column_name(header, head)}"


def find_column(header: Sequence[str] | None, among: Sequence[int], wanted: str) -> list[int]:
    """The columns with this name, as exactly as any has it; or else the one with this number, from 1."""
    for spelling in (str, str.casefold, plain) if header and plain(wanted) else (str,):
        if matches := [i for i in among if header and spelling(header[i]) == spelling(wanted)]:
            return matches
    return [i for i in among if is_count(wanted) and i + 1 == int(wanted)]


def weight_column(
    header: Sequence[str] | None, columns: Sequence[Sequence[str]], ends: Sequence[int], reading: Reading
) -> int | None:
    others = [i for i in range(len(columns)) if i not in ends]
    names = {i: header[i] if header else "" for i in others}
    if reading.weight is False:
        return None
    if wanted := reading.weight:
        matches = find_column(header, others, wanted)
        if len(matches) == 1:
            return matches[0]
        if not (header is None and wanted == "weight" and len(others) == 1):
            present = ", ".join(column_name(header, i) for i in others) or "none"
            problem = "several columns are" if matches else "no edge has a weight"
            raise GraphFormatError(f"{problem} named {wanted!r}; --weight takes a name or a number, from: {present}")
    if (
        header is None
        and len(others) == 1
        and (others[0] > max(ends) or (others[0] and _mostly_numbers(columns[others[0]])))
    ):
        return others[0]
    numeric = [i for i in others if _mostly_numbers(columns[i])]
    candidates = [i for i in others if plain(names[i]) == "weight"] or [
        i
        for i in others
        if (i in numeric and i > min(ends) and plain(names[i]) not in _IDENTIFIERS) or plain(names[i]) in _WEIGHTY
    ]
    if len(candidates) > 1:
        listed = ", ".join(column_name(header, i) for i in candidates[:12])
        if len(columns[0]) == len(columns):
            listed += " (if the file is a matrix, use --format matrix)"
        raise GraphFormatError(
            f"several columns could be the weight: {listed}; choose one with --weight, or use --unweighted"
        )
    unused = (i for i in others if (plain(names[i]) not in {"", *_IDENTIFIERS} if header else i > min(ends)))
    if not candidates and (ignored := [i for i in unused if re.search(r"\d", " ".join(columns[i][:_SAMPLE]))]):
        listed = ", ".join(column_name(header, i) for i in ignored[:12])
        reading.warn(f"every edge weighs 1, and the numbers in {listed} were ignored; choose a weight with --weight")
    return candidates[0] if candidates else None


def declared_directions(header: Sequence[str] | None, columns: Sequence[Sequence[str]]) -> list[bool] | None:
    """Gephi's Type column: whether each edge runs both ways."""
    for name, column in zip(header or (), columns, strict=False):
        if plain(name) == "type" and column and {cell.lower() for cell in set(column)} <= {"directed", "undirected"}:
            return [cell.lower() == "undirected" for cell in column]
    return None
