"""The `qclique` command. Commands import what they need when they run, so that `--help` is quick."""

import atexit
import gc
import logging
import os
import sys
from typing import Any, NoReturn

_INTERRUPTED = 130


def _stop() -> NoReturn:
    """Leave at once, without waiting for a kernel's threads. Files were closed on the way here."""
    print("qclique: interrupted", file=sys.stderr, flush=True)
    os._exit(_INTERRUPTED)


def _unraisable(event: Any) -> None:
    # Ctrl-C inside a compiler's callback would otherwise be printed and forgotten.
    if isinstance(event.exc_value, KeyboardInterrupt):
        _stop()
    sys.__unraisablehook__(event)


def main() -> None:
    """The entry point: run a command, and exit at once on Ctrl-C."""
    sys.unraisablehook = _unraisable
    # Collecting the libraries' objects on the way out can take a second, and frees nothing that exiting would not.
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # The libraries' notes that they are compiling. The command says so itself, on a terminal.
    logging.getLogger("qclique_gpu").setLevel(logging.ERROR)
    try:
        from qclique_gpu.cli.app import app

        app(prog_name="qclique")
    except KeyboardInterrupt:
        _stop()
    except SystemExit as leaving:
        if leaving.code == _INTERRUPTED:
            _stop()
        raise
