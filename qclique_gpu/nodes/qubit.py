"""The label of a wire that a node has made."""

from collections.abc import Hashable, Sequence
from typing import Any, Protocol

from qclique_gpu.nodes.post import Mailbox
from qclique_kernels.arrays import HostArray

#: The holder of a wire that is lost or unpickled.
NOBODY: Any = object()


class FinalState(Protocol):
    """The part of a `QubitStore` that an `Outcome` uses, once the run has ended."""

    mailbox: Mailbox

    def density(self, wires: Sequence["Qubit"]) -> HostArray: ...


class Qubit:
    """A wire of a node program: an opaque label, which PennyLane's operations take as their wire.

    It keeps its run's state alive, so an outcome that has no wires holds no state. The `QubitStore` maintains the rest:
    `_number` is its wire in the engine, `_holder` has it once round `_arrival` has ended, and its idle noise has been
    applied up to round `_aged`.
    """

    __slots__ = ("_aged", "_arrival", "_holder", "_name", "_number", "_qubit_store")

    def __init__(self, name: str, qubit_store: FinalState | None = None, number: int = 0) -> None:
        self._name, self._qubit_store, self._number = name, qubit_store, number
        self._holder: Hashable = NOBODY
        self._arrival = self._aged = 0

    def __repr__(self) -> str:
        return f"<{self._name}>"

    def __copy__(self) -> "Qubit":
        return self

    def __deepcopy__(self, memo: Any) -> "Qubit":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the name, and no quantum state."""
        return Qubit, (self._name,)
