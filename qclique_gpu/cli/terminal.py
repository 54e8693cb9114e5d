"""Printing. Everything is plain text, so a label such as [red] or an escape code stays what it is."""

import json
import re
import shutil
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from qclique_gpu.waiting import status, with_delay_cause

if TYPE_CHECKING:
    from qclique_gpu.network.ledger import Ledger


def printable(text: Any) -> str:
    """The text, with its unprintable characters escaped."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in str(text))


def complain(kind: str, message: str) -> None:
    """Print one line on standard error. `kind` is "error", "warning" or "note"."""
    wipe = "\r\x1b[K" if sys.stderr.isatty() else ""  # a status line may stand there
    print(f"{wipe}qclique: {kind}: {printable(message)}", file=sys.stderr)


def as_flags(message: str) -> str:
    """The library's advice, in the words of the command line."""
    message = re.sub(r"the (method|constants|backend) '(\w+)'", r"--\1 \2", message)
    return message.replace("`estimate`", "`qclique estimate`")


def doing(activity: str) -> AbstractContextManager[None]:
    """A status line on a terminal, which names the activity once it has taken a second."""
    start = time.monotonic()

    def describe() -> str:
        line = f"{printable(with_delay_cause(activity))}... {time.monotonic() - start:.0f} s"
        return line[1 - shutil.get_terminal_size().columns :]

    return status(describe) if sys.stderr.isatty() else nullcontext()


def count(value: int) -> str:
    """A count with thousands separators, or from 10^12 in scientific notation."""
    return f"{value:,}" if value < 10**12 else f"{Decimal(value):.3e}".replace("e+", "e")


def print_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False))


def print_fact(name: str, value: Any) -> None:
    """Print one line of a summary."""
    print(f"{name:<15}{printable(value)}")


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], total: Sequence[str] | None = None) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE, pad_edge=False, show_footer=total is not None)
    for column, heading in enumerate(headings):
        table.add_column(heading, total[column] if total else "", justify="right" if column else "left")
    for row in rows:
        table.add_row(*map(printable, row))
    # Wide enough that no figure is ever cut short.
    Console(markup=False, emoji=False, highlight=False, width=200).print(table)


def print_ledger(ledger: "Ledger") -> None:
    """Print the rounds, bits and qubits of each phase."""
    rows = [
        (name, count(cost.rounds), f"{cost.rounds / ledger.rounds:.1%}", count(cost.bits), count(cost.qubits))
        for name, cost in ledger.phases.items()
    ]
    total = "total", count(ledger.rounds), "", count(ledger.bits), count(ledger.qubits)
    print_table(("phase", "rounds", "share", "bits", "qubits"), rows, total)


def ledger_fields(ledger: "Ledger") -> dict[str, Any]:
    """The `--json` fields of a ledger."""
    phases = {
        name: {"rounds": cost.rounds, "bits": cost.bits, "qubits": cost.qubits} for name, cost in ledger.phases.items()
    }
    return {"rounds": ledger.rounds, "bits": ledger.bits, "qubits": ledger.qubits, "phases": phases}
