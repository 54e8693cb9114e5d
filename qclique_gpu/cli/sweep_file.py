"""A sweep's CSV file, which is also its record of what is done."""

import csv
import io
import os
import sys
from pathlib import Path
from typing import Any, Self

from qclique_gpu.cli.sweep_runs import Row, Task

FORMAT_VERSION = 1
COLUMNS = (
    *Task._fields,
    *("status", "rounds", "bits", "qubits", "squarings", "failure_bound", "correct", "seconds", "backend", "error"),
    "format_version",
)


def _line(cells: Any) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue().encode()


def _task(row: dict[str, str]) -> Task:
    n, max_weight, seed = (int(row[name]) for name in ("n", "max_weight", "seed"))
    bandwidth = int(row["bandwidth"]) if row["bandwidth"] else None
    return Task(row["family"], n, max_weight, seed, row["method"], row["constants"], float(row["failure"]), bandwidth)


class SweepFile:
    """A sweep's open and locked CSV file. Rows are only ever appended, each flushed to the disk whole."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._statuses: dict[Task, str] = {}

    def __enter__(self) -> Self:
        self._file = self._path.open("a+b")
        try:
            self._lock()
            self._resume()
        except BaseException:
            self._file.close()
            raise
        return self

    def __exit__(self, *details: object) -> None:
        self._file.close()

    def _lock(self) -> None:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise ValueError(f"another sweep is writing to {self._path}") from None

    def _resume(self) -> None:
        """Read which runs are done, and complete a header or a last row that was cut short, or drop that row."""
        self._file.seek(0)
        content, header = self._file.read(), _line(COLUMNS)
        if header.startswith(content):
            self._write(header[len(content) :])
            return
        lines = content.decode("utf-8-sig", "replace").split("\n")
        if lines[0].strip() != header.decode().strip():
            raise ValueError(f"{self._path} exists and is not a sweep file, so it was left alone; choose another --out")
        for number, line in enumerate(lines[1:], 2):
            try:
                row = dict(zip(COLUMNS, next(csv.reader([line])), strict=True))
                if row["format_version"] != str(FORMAT_VERSION):
                    raise ValueError
                self._statuses[_task(row)] = row["status"]
            except (ValueError, csv.Error):
                if number == len(lines):  # cut short by a kill, so that run is done again
                    self._file.truncate(content.rfind(b"\n") + 1)
                    return
                if line.strip():
                    problem = f"line {number} is not a row of a version {FORMAT_VERSION} sweep"
                    raise ValueError(f"{self._path}: {problem}") from None
        self._write(b"\n")  # the last row was whole, but for its line end

    def _write(self, data: bytes) -> None:
        self._file.write(data)
        self._file.flush()
        os.fsync(self._file.fileno())

    def __contains__(self, task: Task) -> bool:
        return task in self._statuses

    def failed(self, task: Task) -> bool:
        return self._statuses.get(task) == "failed"

    def append(self, row: Row) -> None:
        self._write(_line((row | {"format_version": FORMAT_VERSION}).get(column) for column in COLUMNS))
        self._statuses[Task(*(row[name] for name in Task._fields))] = row["status"]
