"""What the operations that are there for a network's sake have in common: transforms must not lose them."""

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
    from qclique_gpu.quantum import guarding  # which needs the messages' classes

    return guarding.install()


def notice_message() -> None:
    """Note that a message is made or decomposed. The first one installs the guard."""
    _guard()
    if (seen := _SEEN.get()) is not None:
        seen.add(True)


@contextmanager
def watching_for_messages() -> Iterator[set[bool]]:
    """The set is no longer empty once this thread has made or decomposed a message."""
    token = _SEEN.set(seen := set[bool]())
    try:
        yield seen
    finally:
        _SEEN.reset(token)


class NetworkOperation(qp.operation.Operation):
    """A message, a shared pair or a wait. Its decomposition is what it does on a device with no network."""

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
        """The first message may come out of a template while a transform runs, too late to guard that one."""
        return not _guard()()

    @staticmethod
    def compute_decomposition(wires: Any, **settings: Any) -> list[Any]:
        return []

    def decomposition(self) -> list[Any]:
        notice_message()
        return list(self.compute_decomposition(wires=self.wires, **self.hyperparameters))


def add_decomposition(kind: Any, resources: dict[type, int]) -> None:
    """Give the class's decomposition to PennyLane's graph-based system too."""

    def rule(wires: Any, **settings: Any) -> None:
        notice_message()
        if _guard()():
            raise LocalityError(f"a transform would drop a {kind.__name__} that a template hides; write it outside")
        kind.compute_decomposition(wires, **settings)

    qp.add_decomps(kind, qp.register_resources(resources)(rule))
