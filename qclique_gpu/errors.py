"""The library's errors. A bad argument is a plain `ValueError` or `TypeError`."""

from collections.abc import Hashable, Sequence


class QCliqueError(Exception):
    """The base of every error below."""


class NegativeCycleError(QCliqueError):
    """Distances are undefined. `cycle` lists each vertex of a negative cycle once, in order."""

    def __init__(self, cycle: Sequence[Hashable], weight: float) -> None:
        super().__init__(cycle, weight)
        self.cycle = list(cycle)
        self.weight = weight

    def __str__(self) -> str:
        names = [str(vertex) for vertex in (*self.cycle, self.cycle[0])]
        if len(names) > 21:
            names[10:-10] = [f"({len(names) - 20} more)"]
        return f"the graph has a negative cycle, of weight {self.weight:.15g}: {' -> '.join(names)}"


class LocalityError(QCliqueError):
    """An operation acts on wires that different nodes hold."""


class GraphFormatError(QCliqueError, ValueError):
    """A file or an object does not describe a weighted graph."""


class LimitError(QCliqueError):
    """The work would not fit in memory, or in the method's numbers."""


class BackendError(QCliqueError):
    """The requested backend or device cannot be used."""
