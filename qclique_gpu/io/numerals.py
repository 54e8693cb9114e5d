"""Weights as people write them: decimal commas, grouped digits, a typographic minus, a unit, a time."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import compress

import numpy as np

from qclique_gpu.errors import GraphFormatError
from qclique_gpu.io.edge_table import ReadContext
from qclique_gpu.io.parsing import quoted
from qclique_kernels.arrays import HostArray

_EXPONENT = r"(?:[eEdD][+-]?[0-9]+)?"
_BLANKS = " '’\xa0\u202f\u2009"


def _number_pattern(point: str, group: str) -> re.Pattern[str]:
    """The pattern of a number with this decimal mark and this thousands separator."""
    digits = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}{_BLANKS}][0-9]{{3}})+)"
    return re.compile(rf"[+\-−]?(?:(?:{digits}(?:[{point}][0-9]*)?|[{point}][0-9]+){_EXPONENT}|(?i:inf|infinity)|∞)")


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_PLAIN = b"0123456789.+-eE"
_TIME = re.compile(r"(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_QUANTITY = re.compile(r"(.*\d) ?((?:[^\W\d_]|[%€$£])[^\d]{0,15})")


class NumberCell(str):
    """A spreadsheet's numeric cell, as Python prints it. No decimal mark changes its value."""


def is_time(text: str) -> bool:
    """Whether the text is like 1:30 or 1:30:05."""
    return bool(_TIME.fullmatch(text))


def is_number(text: str) -> bool:
    """Whether the text is a number or ∞, with either decimal mark."""
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def share_a_unit(texts: Sequence[str]) -> bool:
    """Whether all are numbers with the same unit, like `5 km`."""
    units = {match[2] if match and is_number(match[1]) else "" for match in map(_QUANTITY.fullmatch, set(texts))}
    return len(units) == 1 and "" not in units


def without_units(texts: Sequence[str], context: ReadContext) -> Sequence[str]:
    """Weights that are all times such as 1:30, or that all have one unit, as plain numbers. ∞ needs no unit."""
    if not (first := next((text for text in texts if text not in ("inf", "0")), "")) or is_number(first):
        return texts
    distinct = list({*texts} - {"inf", "0"})
    if all(times := [_TIME.fullmatch(text) for text in distinct]):
        seconds = [3600 * int(time[1]) + 60 * int(time[2]) + float(time[3] or 0) for time in times if time]
        unit, size = ("seconds", 1) if any(value % 60 for value in seconds) else ("minutes", 60)
        context.notes.append(f"times such as {first} were read as hours and minutes, and are counted in {unit}")
        plain: dict[str, str] = {text: NumberCell(value / size) for text, value in zip(distinct, seconds, strict=True)}
    elif share_a_unit(distinct):
        plain = {text: _QUANTITY.sub(r"\1", text) for text in distinct}
        context.notes.append(f"the weights are in {quoted(first.removeprefix(plain[first]).strip())}")
    else:
        return texts
    return [plain.get(text, text) for text in texts]


def _value(text: str, mark: str) -> float:
    digits = re.sub(f"[{_BLANKS}{',' if mark == '.' else '.'}]", "", text).replace(mark, ".")
    return float(re.sub("[dD]", "e", digits).replace("−", "-").replace("∞", "inf"))


def parse_weights(
    texts: Sequence[str], place: Callable[[int], str], mark: str | None = ".", likely: str = "."
) -> HostArray:
    """The numbers, with ∞ allowed. `place` says where the i-th stands, for an error.

    A `mark` of None leaves the decimal mark to the evidence. A number such as 1.234 or 1,234 is no evidence,
    and is taken for a decimal only if its mark is a point and the `likely` one.
    """
    joined = "".join(texts)
    if not joined.encode("utf-8", "replace").translate(None, _PLAIN) and ("." not in joined or (mark or likely) == "."):
        with suppress(ValueError):
            values = np.fromiter(map(float, texts), np.float64, len(texts))
            if np.isfinite(values).all():
                return values

    if NumberCell in set(map(type, texts)):
        is_cell = np.array([type(text) is NumberCell for text in texts])
        values = parse_weights(["0" if type(text) is NumberCell else text for text in texts], place, mark, likely)
        values[is_cell] = [float(text) for text in compress(texts, is_cell)]
        return values

    def error(text: str, problem: str) -> GraphFormatError:
        return GraphFormatError(f"{place(texts.index(text))}: the weight {problem}")

    distinct = list(dict.fromkeys(texts))
    fits = {text: [point for point, pattern in _PATTERNS.items() if pattern.fullmatch(text)] for text in distinct}
    if mark is None:
        mark = next((marks[0] for marks in fits.values() if len(marks) == 1), None)
    for text, marks in fits.items():
        if not marks:
            raise error(text, f"{quoted(text)} is not a number" if text else "is empty")
        if mark is None and ("," in text or ("." in text and likely != ".")):
            problem = "may have a decimal mark or a thousands separator; say which with --decimal-mark"
            raise error(text, f"{text!r} {problem}")
        if mark is not None and mark not in marks:
            raise error(text, f"{text!r} is not a number with the decimal mark {mark!r}")
    known = {text: _value(text, mark or ".") for text in distinct}
    for text, value in known.items():
        if value == -np.inf or (value == np.inf and text[-1].isdigit()):
            problem = "too large for a float" if text[-1].isdigit() else "minus infinity"
            raise error(text, f"{quoted(text)} is {problem}")
    return np.fromiter(map(known.__getitem__, texts), np.float64, len(texts))


def on_lines(lines: Sequence[int]) -> Callable[[int], str]:
    """The `place` for `parse_weights`, where the i-th weight is on line `lines[i]`."""
    return lambda index: f"line {lines[index]}"
