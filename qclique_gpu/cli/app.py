"""The commands, and how each ends: one message, no traceback, and an exit status."""

import warnings
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from qclique_gpu import NegativeCycleError, QCliqueError, __version__
from qclique_gpu.cli import apsp, compare, doctor, estimate, sweep
from qclique_gpu.cli.terminal import as_flags, complain

BAD_INPUT, NEGATIVE_CYCLE, INTERRUPTED = 2, 3, 130

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"qclique-gpu {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Run shortest-path protocols on a simulated CONGEST-CLIQUE network, and count their rounds."""


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return as_flags(str(error)) or "out of memory"


def _reported(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with its warnings and errors printed as one line each, and its errors made exit statuses."""

    @wraps(command)
    def run(**arguments: Any) -> None:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *where, **more: complain("warning", str(message))
                command(**arguments)
        except KeyboardInterrupt:
            raise typer.Exit(INTERRUPTED) from None
        except BrokenPipeError:
            raise
        except (QCliqueError, ValueError, OSError, MemoryError) as error:
            complain("error", _describe(error))
            raise typer.Exit(NEGATIVE_CYCLE if isinstance(error, NegativeCycleError) else BAD_INPUT) from None

    return run


for _command in (apsp.demo, apsp.apsp, compare.compare, estimate.estimate, sweep.sweep, doctor.doctor):
    app.command(short_help=_command.__doc__)(_reported(_command))
