"""The label of a wire that a node has made."""

from collections.abc import Hashable, Sequence
from typing import Any, Protocol

from qclique_gpu.nodes.post import Mailbox
from qclique_kernels.arrays import HostArray

#: In place of a holder's label.
NOBODY: Any = object()


class FinalState(Protocol):
    """What a wire's store still offers once its run has ended."""

    mailbox: Mailbox

    def density(self, wires: Sequence["Qubit"]) -> HostArray: ...


class Qubit:
    """It keeps its run's state alive, so an outcome that has no wires holds no state."""

    __slots__ = ("_aged", "_arrival", "_holder", "_name", "_number", "_qubit_store")

    def __init__(self, name: str, qubit_store: FinalState | None = None, number: int = 0) -> None:
        self._name, self._qubit_store, self._number = name, qubit_store, number
        self._holder: Hashable = NOBODY
        #: The round after which its holder has it, and the rounds whose idle noise it has had.
        self._arrival = self._aged = 0

    def __repr__(self) -> str:
        return f"<{self._name}>"

    def __copy__(self) -> "Qubit":
        return self

    def __deepcopy__(self, memo: Any) -> "Qubit":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Only its name is stored."""
        return Qubit, (self._name,)
