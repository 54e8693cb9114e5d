"""The base class of a protocol's operations, which installs the guard against transforms that would drop them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import pennylane as qp

from qclique_gpu.errors import LocalityError

_SEEN: ContextVar[set[bool] | None] = ContextVar("seen", default=None)


@cache
def _guard() -> Callable[[], bool]:
    """Install the guard, once. Returns a function that says whether an unguarded transform is still running."""
    from qclique_gpu.quantum import guarding  # which needs the messages' classes

    return guarding.install()


def notice_message() -> None:
    """Note that a message is made or decomposed. The first one installs the guard."""
    _guard()
    if (seen := _SEEN.get()) is not None:
        seen.add(True)


@contextmanager
def watching_for_messages() -> Iterator[set[bool]]:
    """Yield a set, which becomes non-empty once this thread makes or decomposes a message."""
    token = _SEEN.set(seen := set[bool]())
    try:
        yield seen
    finally:
        _SEEN.reset(token)


class NetworkOperation(qp.operation.Operation):
    """A message, a shared pair or a wait. Its decomposition, empty by default, is its effect with no network."""

    num_params = 0
    grad_method = None

    def __init__(self, wires: Any) -> None:
        notice_message()
        super().__init__(wires=wires)

    def __setstate__(self, state: dict[str, Any]) -> None:
        notice_message()
        self.__dict__.update(state)

    @property
    def has_decomposition(self) -> bool:
        """False while a transform that began before the guard is running, since that would drop the message.

        This happens when the process's first message comes out of a template during a transform.
        """
        return not _guard()()

    @staticmethod
    def compute_decomposition(*args: Any, **settings: Any) -> list[Any]:
        return []

    def decomposition(self) -> list[Any]:
        notice_message()
        return list(self.compute_decomposition(wires=self.wires, **self.hyperparameters))


def add_decomposition(kind: Any, resources: dict[type, int]) -> None:
    """Register the class's decomposition with PennyLane's graph-based system too."""

    def rule(wires: Any, **settings: Any) -> None:
        notice_message()
        if _guard()():
            raise LocalityError(f"a transform would drop a {kind.__name__} that a template hides; write it outside")
        kind.compute_decomposition(wires, **settings)

    qp.add_decomps(kind, qp.register_resources(resources)(rule))
