"""Weights as people write them: decimal commas, grouped digits, a typographic minus."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from qclique_gpu.errors import GraphFormatError
from qclique_gpu.graphs.table import quoted
from qclique_kernels.arrays import HostArray

_EXPONENT = r"(?:[eEdD][+-]?[0-9]+)?"
_BLANKS = " '’\xa0\u202f\u2009"


def _spelling(point: str, group: str) -> re.Pattern[str]:
    digits = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}{_BLANKS}][0-9]{{3}})+)"
    return re.compile(rf"[+\-−]?(?:(?:{digits}(?:[{point}][0-9]*)?|[{point}][0-9]+){_EXPONENT}|(?i:inf|infinity)|∞)")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_PLAIN = b"0123456789.+-eE"


def is_number(text: str) -> bool:
    return any(spelling.fullmatch(text) for spelling in _SPELLINGS.values())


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

    def error(text: str, problem: str) -> GraphFormatError:
        return GraphFormatError(f"{place(texts.index(text))}: the weight {problem}")

    distinct = list(dict.fromkeys(texts))
    fits = {text: [point for point, spelling in _SPELLINGS.items() if spelling.fullmatch(text)] for text in distinct}
    if mark is None:
        mark = next((marks[0] for marks in fits.values() if len(marks) == 1), None)
    for text, marks in fits.items():
        if not marks:
            raise error(text, f"{quoted(text)} is not a number" if text else "is empty")
        if mark is None and ("," in text or ("." in text and likely != ".")):
            raise error(
                text, f"{text!r} may have a decimal mark or a thousands separator; say which with --decimal-mark"
            )
        if mark is not None and mark not in marks:
            raise error(text, f"{text!r} is not a number with the decimal mark {mark!r}")
    known = {text: _value(text, mark or ".") for text in distinct}
    for text, value in known.items():
        if value == -np.inf or (value == np.inf and text[-1].isdigit()):
            raise error(
                text, f"{quoted(text)} is {'too large for a float' if text[-1].isdigit() else 'minus infinity'}"
            )
    return np.fromiter(map(known.__getitem__, texts), np.float64, len(texts))


def on_lines(lines: Sequence[int]) -> Callable[[int], str]:
    return lambda index: f"line {lines[index]}"
