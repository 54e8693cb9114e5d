"""A progress line on standard error, for work that takes more than a second."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Event, Thread
from traceback import walk_stack

DELAY_SECONDS, _REFRESH_SECONDS = 1.0, 0.2
#: What a thread is doing while it is in one of these modules. The first match is shown.
_SLOW_MODULES = {
    "qclique_kernels.cuda.probe": "testing the GPU",
    "numba.core.compiler": "compiling kernels, once",
    "importlib._bootstrap": "loading libraries",
}


def with_delay_cause(activity: str) -> str:
    """The activity, with what is delaying it in brackets: a GPU's self-test, a compilation or an import."""
    stacks = (walk_stack(frame) for frame in sys._current_frames().values())
    modules = {frame.f_globals.get("__name__") for stack in stacks for frame, _ in stack}
    return next((f"{activity} ({cause})" for module, cause in _SLOW_MODULES.items() if module in modules), activity)


def is_watched() -> bool:
    """Whether standard error is a terminal or a notebook."""
    return sys.stderr is not None and (sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel"))


@contextmanager
def status(describe: Callable[[], str]) -> Iterator[None]:
    """Show `describe()` on one line of standard error, after a delay. It is kept up to date, and erased at the end."""
    done, stream = Event(), sys.stderr

    def show() -> None:
        width = 0
        while not done.wait(_REFRESH_SECONDS if width else DELAY_SECONDS):
            width = max(width, len(line := describe()))
            print(f"\r{line:{width}}", end="", file=stream, flush=True)
        if width:
            print(f"\r{'':{width}}\r", end="", file=stream, flush=True)

    (thread := Thread(target=show, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()
