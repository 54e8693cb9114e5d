"""Delimited text as rows of cells: the separator, the quoting, the comments and the blank rows."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from typing import Any

from qclique_gpu.io.edge_table import ReadContext
from qclique_gpu.io.numerals import is_number
from qclique_gpu.io.parsing import parse_error, strip_comment

_SEPARATORS = "\t;|,"
_COMMENT_MARKS = ("#", "%", "//", "```")
_SAMPLE = 100
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
#: How NetworkX's write_edgelist ends a line, and one item of that dictionary.
_DICTIONARY = re.compile(r"(.*?)[\s,;|]\s*\{((?:['\"].*)?)\}\s*")
_ITEM = re.compile(r"""(['"])(.*?)\1\s*:\s*(?:np\.\w+\()?('[^']*'|"[^"]*"|[^,)]*)""")


class FlatRows(Sequence[list[str]]):
    """Rows of one width in one flat list, which spares a large file a list for each row."""

    def __init__(self, flat: list[str], width: int, rows: range | None = None) -> None:
        self.flat, self.width = flat, width
        self._starts = range(0, len(flat), width) if rows is None else rows

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return FlatRows(self.flat, self.width, self._starts[index])
        return self.flat[self._starts[index] : self._starts[index] + self.width]

    def column(self, index: int) -> list[str]:
        return self.flat[self._starts.start + index : self._starts.stop : self.width]


@dataclass
class Rows:
    """A delimited file's rows of cells, and each row's line number.

    A `separator` of None is white space. `preamble` has the comments above the first row. `margin` is how many of the
    file's columns were dropped on the left.
    """

    cells: Sequence[list[str]]
    lines: Sequence[int]
    separator: str | None
    preamble: list[str]
    margin: int = 0

    def drop(self, count: int) -> None:
        """Remove the first `count` rows."""
        self.cells, self.lines = self.cells[count:], self.lines[count:]

    def decimal_marks(self, context: ReadContext) -> tuple[str | None, str]:
        """`mark` and `likely` for `parse_weights`. Spreadsheets save semicolons where the decimal mark is a comma."""
        return context.decimal_mark, "," if self.separator == ";" else "."


def filled(row: Sequence[str]) -> int:
    """A row's width without the empty cells at its end."""
    return next((i + 1 for i in reversed(range(len(row))) if row[i]), 0)


def words(line: str) -> list[str]:
    """Split at white space, keeping what is in double quotes together."""
    if '"' not in line:
        return line.split()
    return [bare or inside.replace('""', '"') for inside, bare in _WORD.findall(line)]


def split_line(line: str, separator: str | None) -> list[str]:
    """One line's cells, unquoted and trimmed."""
    if separator is None:
        return words(line)
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def _choose_separator(sample: list[str]) -> str | None:
    """The first separator that splits most of these lines, or None for white space."""
    sample = [line for line in sample if line.strip(_SEPARATORS + ' "')]
    spaced = [words(line) for line in sample]
    usual = Counter(map(len, spaced)).most_common(1)[0][0] if sample else 0
    # Rows such as `a b 1,5`, or `a b<tab>3`, are split by white space whatever else they contain.
    wide = (row for row in spaced if len(row) == usual >= 3)
    weighted = [row for row in wide if is_number(row[-1]) and not re.search("[,;|]", row[0] + row[1])]
    for separator in _SEPARATORS:
        rows = [split_line(line, separator) for line in sample]
        widths = [len(row) for row in rows if len(row) > 1]
        if 2 * len(widths) <= len(sample) and not (widths and len(rows[-1]) > 1 and len(sample) <= 4):
            continue
        # Runs of tabs that only line up the columns are white space too.
        uneven = len(set(widths)) > 1 or all("" in row[1:2] for row in rows)
        aligned = separator == "\t" and uneven and len(set(map(len, spaced[1:] or spaced))) == 1
        if not aligned and (Counter(widths).most_common(1)[0][0] >= usual or 2 * len(weighted) <= len(sample)):
            return separator
    return None


def split_rows(text: str, context: ReadContext) -> Rows:
    """Split text into rows, detecting its separator, and leaving out its comments and blank rows."""
    lines = text.rstrip("\n").split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    comments = {}
    if any(mark in text for mark in _COMMENT_MARKS):
        comments = {i: line.strip() for i, line in enumerate(lines) if line.lstrip().startswith(_COMMENT_MARKS)}
    stride = max(1, len(lines) // _SAMPLE)
    sampled = {*range(0, len(lines), stride), *range(min(len(lines), 20))}
    sample = [lines[i] for i in sorted(sampled) if i not in comments]
    dictionaries = "}" in text and all(_DICTIONARY.fullmatch(line) for line in sample if line.strip())
    if dictionaries:
        sample = [line.partition("{")[0] for line in sample]
    separator = declared[1] if declared else _choose_separator([_strip_comment(line, None) for line in sample])
    if comments:
        comments = _true_comments(comments, lines, separator, context)
    if comments or "#" in text:
        lines = ["" if i in comments else _strip_comment(line, separator) for i, line in enumerate(lines)]

    cells, numbers = _dictionary_rows(lines, separator) if dictionaries else _split(lines, separator, text)
    if not isinstance(cells, FlatRows) and not all(map(any, cells)):
        numbers = [number for number, row in zip(numbers, cells, strict=True) if any(row)]
        cells = list(filter(any, cells))
    if not cells:
        raise parse_error(len(lines), "the file has no rows of data")
    return Rows(cells, numbers, separator, [comment for i, comment in comments.items() if i < numbers[0]])


def _strip_comment(line: str, separator: str | None) -> str:
    """Cut a trailing `# comment`. In a CSV file it must follow a number, since a label may contain one."""
    if separator is None:
        return strip_comment(line)
    return re.sub(r"(?<=\d)\s+#\s[^,;|\t]*$", "", line) if "#" in line and '"' not in line else line


def _true_comments(
    candidates: dict[int, str], lines: list[str], separator: str | None, context: ReadContext
) -> dict[int, str]:
    """The candidates that really are comments.

    A row may begin with a label such as #python. It does if such labels also stand in the second column.
    """
    glued = {i: split_line(line, separator) for i, line in candidates.items() if re.match(r"[#%][^\s#%]", line)}
    if not glued:
        return candidates
    rows = [split_line(line, separator) for i, line in enumerate(lines) if i not in candidates and line.strip()]
    alike = {
        i: row
        for i, row in glued.items()
        if len(row) > 1 and (not rows or (len(row) == len(rows[-1]) and is_number(row[-1]) == is_number(rows[-1][-1])))
    }
    if any(re.match(r"[#%]\S", row[1]) for row in chain(rows, alike.values()) if len(row) > 1):
        return {i: line for i, line in candidates.items() if i not in alike}
    if doubtful := [i for i, row in alike.items() if is_number(row[-1])]:
        number = doubtful[0] + 1
        context.warn(f"line {number} looks like an edge but was skipped as a comment; quote its label to keep it")
    return candidates


def _regular(lines: list[str], separator: str | None) -> FlatRows | None:
    """The fast path of `_split`, for lines that all have the same width and nothing to unquote or trim."""
    mark = separator or " "
    if len(widths := set(map(str.count, lines, repeat(mark)))) > 1:
        return None
    joined = mark.join(lines)
    if not joined.isascii() or any(char in joined for char in '" \t\v\f' if char != mark):
        return None
    flat = joined.split(mark)
    return None if "" in flat else FlatRows(flat, widths.pop() + 1)


def _split(lines: list[str], separator: str | None, text: str) -> tuple[Sequence[list[str]], Sequence[int]]:
    """The rows of cells, and the line on which each begins."""
    numbers: Sequence[int] = range(1, len(lines) + 1)
    if table := _regular(lines, separator):
        return table, numbers
    if separator is None:
        return list(map(words if '"' in text else str.split, lines)), numbers
    if '"' not in text:
        cells = [line.split(separator) for line in lines]
    else:
        # The reader drops the line break in a quoted cell unless the lines keep theirs.
        reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True, strict=True)
        cells, last_lines = [], [0]
        try:
            for row in reader:
                cells.append(row)
                last_lines.append(reader.line_num)
        except csv.Error as error:
            raise parse_error(last_lines[-1] + 1, f"the quoting is broken ({error})") from None
        numbers = [last + 1 for last in last_lines[:-1]]
    if not text.isascii() or any(blank in text for blank in " \t" if blank != separator):
        cells = [[cell.strip() for cell in row] for row in cells]
    return cells, numbers


def _dictionary_rows(lines: list[str], separator: str | None) -> tuple[list[list[str]], Sequence[int]]:
    """Lines such as `a b {'weight': 3}` as a table with a header. The dictionaries are matched, never evaluated."""
    edges, numbers = [], [1]
    for number, line in enumerate(lines, 1):
        if line.strip():
            match = _DICTIONARY.fullmatch(line)
            if not match or len(endpoints := split_line(match[1], separator)) != 2:
                raise parse_error(number, "two vertices and a dictionary of attributes were expected")
            edges.append((endpoints, {key: value.strip() for _, key, value in _ITEM.findall(match[2])}))
            numbers.append(number)
    keys = list(dict.fromkeys(key for _, data in edges for key in data))
    rows = [[*endpoints, *(data.get(key, "1" if key == "weight" else "") for key in keys)] for endpoints, data in edges]
    return [["source", "target", *keys], *rows], numbers
