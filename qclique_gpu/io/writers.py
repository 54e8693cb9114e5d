"""Result files. Each is written beside its target and then renamed, so an interrupted run leaves the old one whole."""

import csv
import io
import json
import math
import os
import secrets
import shutil
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from qclique_kernels.arrays import HostArray

FORMAT_VERSION = 1
#: The corner cell of a result CSV. It tells the reader that a 0 there is a distance, and not a missing edge.
DISTANCE_CORNER = "distance"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


class Distances(NamedTuple):
    """What a result file holds."""

    nodes: Sequence[Hashable]
    matrix: HostArray
    successors: HostArray | None
    summary: Mapping[str, Any]


def escape_label(label: Hashable) -> str:
    """A label as a CSV cell. A leading apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{label}" if isinstance(label, str) and label.lstrip(" ").startswith(_FORMULA_STARTS) else str(label)


def unescape_label(cell: str) -> str:
    """The inverse of `escape_label`, for text."""
    return cell.removeprefix("'")


def plain_number(value: float) -> int | float:
    """An int if the value is whole and fits an int64, so that it prints with no decimal point."""
    return int(value) if value.is_integer() and abs(value) < 2**63 else value


def require_writable(path: Path, extensions: Collection[str]) -> None:
    """Check an output's extension and folder, to fail before a long run and not after it."""
    if path.suffix.lower() not in extensions:
        raise ValueError(f"{path} must end in {' or '.join(extensions)}")
    folder = path.resolve().parent
    if path.is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
        cause = "it is a folder" if path.is_dir() else f"the folder {folder} is missing or read-only"
        raise ValueError(f"{path} cannot be written: {cause}")


@contextmanager
def atomic_write(path: Path) -> Iterator[IO[bytes]]:
    """A temporary file that replaces `path` only if the block ends without an error."""
    target = path.resolve()
    temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with temporary.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _write_csv(file: IO[bytes], result: Distances) -> None:
    labels = list(map(escape_label, result.nodes))
    # Excel reads UTF-8 as such only after a byte-order mark.
    text = io.TextIOWrapper(file, "utf-8" if "".join(labels).isascii() else "utf-8-sig", "backslashreplace", newline="")
    writer = csv.writer(text)
    writer.writerow([DISTANCE_CORNER, *labels])
    for label, row in zip(labels, result.matrix, strict=True):
        writer.writerow([label, *map(plain_number, row.tolist())])
    text.detach()


def _write_npz(file: IO[bytes], result: Distances) -> None:
    numbered = all(type(node) is int and abs(node) < 2**63 for node in result.nodes)
    arrays: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "nodes": np.array(result.nodes, np.int64) if numbered else np.array([str(node) for node in result.nodes]),
        "distances": result.matrix,
        "summary": json.dumps(result.summary),
    }
    if result.successors is not None:
        arrays["successors"] = result.successors
    np.savez(file, **arrays)


def _write_json(file: IO[bytes], result: Distances) -> None:
    head = {"format_version": FORMAT_VERSION, "summary": result.summary, "nodes": list(result.nodes)}
    file.write(json.dumps(head)[:-1].encode())
    # Row by row, since the whole as Python objects would take several times the matrix's memory.
    for name, matrix in (("distances", result.matrix), ("successors", result.successors)):
        if matrix is not None:
            file.write(f',\n"{name}": ['.encode())
            for i, row in enumerate(matrix):
                values = [None if value == math.inf else plain_number(value) for value in row.astype(float).tolist()]
                file.write(f"{',' if i else ''}\n{json.dumps(values)}".encode())
            file.write(b"]")
    file.write(b"}\n")


WRITERS = {".csv": _write_csv, ".npz": _write_npz, ".json": _write_json}


def write_distances(path: Path, result: Distances) -> None:
    """Write a result in the format that the path's extension names."""
    with atomic_write(path) as file:
        WRITERS[path.suffix.lower()](file, result)
