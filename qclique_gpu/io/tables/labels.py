"""An edge list's vertex labels. Nothing declares them, so a second spelling or a typo makes a new vertex."""

import re
from collections.abc import Sequence
from typing import Any
from unicodedata import normalize

from qclique_gpu.io.edge_table import ReadContext, natural_labels
from qclique_gpu.io.parsing import is_count, quoted

#: Spreadsheets and NumPy write the vertex 3 as 3.0, 3,00E+00 or 3.000000000000000000e+00. A float holds 15 digits.
_INTEGER_AS_FLOAT = re.compile(
    r"-?(?:0|[1-9][0-9]{0,14})(?:[.,]0*)?|-?[0-9](?:[.,](?P<decimals>[0-9]+))?[eE]\+0?(?P<power>[0-9]|1[0-4])"
)


def vertex_labels(names: Sequence[str], context: ReadContext) -> list[Any]:
    """A label for each name: integers if all are whole numbers, so that two names may share one; else the names."""
    plain = names
    if not all(map(is_count, names)) and all(map(_integer_text, names)):
        _warn_of_rounding(names, context)
        plain = list(map(_integer_text, names))
    labels = natural_labels(plain)
    warn_of_typos(labels, context)
    return labels


def _integer_text(name: str) -> str:
    """The integer that a name such as 3.0 stands for, in digits; or "" if it stands for none."""
    if _INTEGER_AS_FLOAT.fullmatch(name) and (number := float(name.replace(",", "."))).is_integer():
        return str(int(number))
    return ""


def _warn_of_rounding(names: Sequence[str], context: ReadContext) -> None:
    for match in filter(None, map(_INTEGER_AS_FLOAT.fullmatch, names)):
        if match["power"] and len(match["decimals"] or "") < int(match["power"]):
            context.warn(
                f"the vertex {quoted(match[0])} lacks its last digits, and was read as {_integer_text(match[0])}; "
                "if a spreadsheet rounded it, save the column as text"
            )
            break


def warn_of_typos(labels: Sequence[Any], context: ReadContext) -> None:
    """Warn of two labels that look alike, and of a word among numbered vertices."""
    if not labels or not isinstance(labels[0], str):
        return
    seen: dict[str, str] = {}
    for label in labels:
        key = _integer_text(label) or " ".join(normalize("NFKC", label).casefold().split()).rstrip(".,;")
        lookalike = seen.setdefault(key, label)
        if lookalike != label and len(label + lookalike) > 2:
            context.warn(f"{quoted(lookalike)} and {quoted(label)} look alike, and were kept as two vertices")
            break
    words = [label for label in labels if not is_count(label)]
    if words and 4 * len(words) <= len(labels):
        context.warn(f"{quoted(words[0])} was read as a vertex, though most vertices are numbers")
