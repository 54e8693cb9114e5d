"""What the readers share: lines of data, parse errors, and the checks on counts and limits."""

import re
from collections.abc import Iterator
from typing import Any

from qclique_gpu.errors import GraphFormatError, LimitError
from qclique_gpu.limits import require_memory

MAX_VERTICES = 2_000_000
MAX_NESTING = 100
#: The limit on a file's size allows a matrix of about this side.
_MAX_COMPLETE_VERTICES = 11_585


def parse_error(line: int, message: str) -> GraphFormatError:
    """The error for a malformed line."""
    return GraphFormatError(f"line {line}: {message}")


def quoted(value: Any) -> str:
    """A value from a file, short and safe to print."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def require_vertices(count: int, line: int | None = None, advice: str = "") -> None:
    """Refuse a graph with more than `MAX_VERTICES`."""
    if count > MAX_VERTICES:
        where = "" if line is None else f"line {line}: "
        message = f"{where}the graph has {count:,} vertices, and the limit for files is {MAX_VERTICES:,}"
        raise LimitError(f"{message}; {advice}" if advice else message)


def require_complete_fits(n: int, line: int) -> None:
    """Refuse a complete graph that is beyond the limit or the memory, since a short file can describe one."""
    if n > _MAX_COMPLETE_VERTICES:
        problem = f"the limit for a complete graph is {_MAX_COMPLETE_VERTICES:,} vertices, and this has {n:,}"
        raise LimitError(f"line {line}: {problem}")
    require_memory(120 * n * n, f"a complete graph of {n:,} vertices")


def data_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that are neither blank nor comments, trimmed, with their numbers."""
    lines = enumerate(map(str.strip, text.split("\n")), 1)
    return ((number, line) for number, line in lines if line and not line.startswith(("#", "%", "//")))


def strip_comment(line: str) -> str:
    """Cut a trailing `# comment` from a line of words. A # that begins a word may be part of a label."""
    return re.sub(r"\s+#(\s.*)?$", "", line) if "#" in line and '"' not in line else line


def require_nesting(depth: int, line: int) -> None:
    """Refuse nesting that is deeper than `MAX_NESTING`."""
    if depth > MAX_NESTING:
        raise LimitError(f"line {line}: the nesting is deeper than the limit of {MAX_NESTING}")


def is_count(text: str) -> bool:
    """Whether the text is only digits, and few enough for an int64."""
    return text.isascii() and text.isdigit() and len(text) < 19


def require_count(announced: int, found: int, line: int, last_line: int) -> None:
    """Refuse a file whose number of entries is not the one announced on `line`."""
    if found != announced:
        verdict = f"the file seems truncated after line {last_line}" if found < announced else "correct the count"
        raise parse_error(line, f"{announced:,} entries are announced, but {found:,} follow; {verdict}")
