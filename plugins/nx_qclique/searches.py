"""Distances from many sources, a strip of rows at a time, with the exact values and types that NetworkX gives."""

from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from nx_qclique.graph import Arcs
from qclique_gpu.limits import EXACT_INTEGERS
from qclique_kernels.arrays import HostArray
from qclique_kernels.cpu.graphs.dijkstra import distance_strips
from qclique_kernels.cpu.graphs.settling import settling_order
from qclique_kernels.cpu.graphs.sums import add_rows

#: From Python 3.12, `sum` makes up for its rounding errors, though only among Python's own floats.
SUM_COMPENSATES = sum([1e16, 1.0, -1e16]) == 1
#: The weights' types that add as a float64 does.
_FLOAT64_LIKE = [{int}, {float}, {int, float}, {np.int64}, {np.float64}]


class NetworkXFallback(Exception):
    """Hands a call to NetworkX's own function, which is as quick, or has its own way, or raises the right error."""


class Searches:
    """Single-source searches of one graph, on the compiled kernels. Vertices go by their positions in `nodes`.

    `kind` is the type of a distance, unless its path has only ints. `is_mixed` is whether there are both ints and
    floats among the weights.
    """

    def __init__(self, graph: Any, weight: Hashable | None, backwards: bool = False) -> None:
        if callable(weight) or len(graph) < 2:
            raise NetworkXFallback
        self.nodes = list(graph)
        try:
            self._arcs = Arcs.of(graph, weight, backwards)
            kinds = set(map(type, self._arcs.weights or [1]))
            self._lengths = self._arcs.lengths() if kinds in _FLOAT64_LIKE else np.array([np.nan])
        except (TypeError, OverflowError):
            raise NetworkXFallback from None
        self.kind: Any = float if len(kinds) > 1 else next(iter(kinds))
        self.is_mixed, self.is_integral = len(kinds) > 1, self.kind in (int, np.int64)
        # Integers must add exactly: along a path as floats, and along a row as an int64, or as floats among floats.
        n = len(graph)
        if self.is_integral:
            largest = min(EXACT_INTEGERS / n, 2**63 / n**2)
        else:
            largest = EXACT_INTEGERS / n**2 if self.is_mixed else 1e280
        if not ((self._lengths >= 0) & (self._lengths < largest)).all():
            raise NetworkXFallback

    @cached_property
    def positions(self) -> dict[Hashable, int]:
        return {node: position for position, node in enumerate(self.nodes)}

    def strips(
        self, sources: Sequence[Hashable] | None = None, ascending: bool = False
    ) -> Iterator[tuple[HostArray, HostArray]]:
        """Some sources' positions, and their rows of distances, which the caller may change but not keep."""
        remaining = np.arange(len(self.nodes)) if sources is None else self.positions_of(sources)
        for rows in distance_strips(remaining, self._arcs.starts, self._arcs.heads, self._lengths, ascending):
            yield remaining[: len(rows)], rows
            remaining = remaining[len(rows) :]

    def positions_of(self, nodes: Sequence[Hashable]) -> HostArray:
        return np.fromiter(map(self.positions.__getitem__, nodes), np.int64, len(nodes))

    def strips_to_sum(self) -> Iterator[tuple[HostArray, HostArray]]:
        """The strips for `Sums`. Only floats must be added in order, and only a mixture's types need the vertices."""
        return self.strips(ascending=not (self.is_integral or self.is_mixed))

    def sums(self, rows: HostArray) -> list[Any]:
        """What NetworkX's `sum(lengths.values())` gives, for each row."""
        total = Sums(self, len(rows))
        total.add(rows, np.arange(len(rows)))
        return total.values()

    @cached_property
    def _is_int(self) -> HostArray:
        return np.array([type(weight) is int for weight in self._arcs.weights or ()])

    @cached_property
    def _tails(self) -> HostArray:
        return np.asarray(self._arcs.tails())

    def _tree(self, source: int, row: HostArray) -> tuple[HostArray, HostArray]:
        """The vertices in the order in which Dijkstra's search settles them, and the arc that reaches each."""
        return settling_order(source, row, self._arcs.starts, self._arcs.heads, self._lengths)

    def farthest(self, source: int, row: HostArray) -> Any:
        """What NetworkX's `max(lengths.values())` gives: the first of the largest, with its type."""
        if not (largest := row.max()):
            return 0
        if not (self.is_mixed and largest.is_integer()):
            return self.kind(largest)
        order, via = self._tree(source, row)
        vertex = order[row[order].argmax()]
        while vertex != source and self._is_int[via[vertex]]:
            vertex = self._tails[via[vertex]]
        return int(largest) if vertex == source else float(largest)

    def has_only_ints(self, source: int, row: HostArray) -> bool:
        """Whether, among ints and floats, all of a source's paths keep to the ints."""
        if not self.is_mixed or (row != np.rint(row)).any():
            return False
        order, via = self._tree(source, row)
        return bool(self._is_int[via[order[1:]]].all())

    @property
    def compensates(self) -> bool:
        """Whether Python makes up for the rounding of a sum of these distances."""
        return SUM_COMPENSATES and self.kind is float

    @property
    def sums_by_version(self) -> bool:
        """Whether the sums depend on Python's version, as a compensated `sum` of ints among floats does."""
        return self.compensates and self.is_mixed and bool((self._lengths * 256 % 1).any())


class Sums:
    """Totals of distances, as Python's `sum` makes them from each row of `strips_to_sum` in turn."""

    def __init__(self, searches: Searches, count: int) -> None:
        self._searches = searches
        self._totals, self._errors = np.zeros(count, object if searches.is_integral else np.float64), np.zeros(count)

    def add(self, rows: HostArray, slots: HostArray) -> None:
        """Add each row's finite distances to the total in its slot."""
        if self._searches.is_integral:
            np.add.at(self._totals, slots, np.where(rows < np.inf, rows, 0).sum(axis=1, dtype=np.int64).astype(object))
        else:
            add_rows(np.sort(rows) if self._searches.is_mixed else rows, slots, self._totals, self._errors)

    def values(self) -> list[Any]:
        totals = self._totals + self._errors if self._searches.compensates else self._totals
        if self._searches.kind is np.int64 and totals.max(initial=0) >= 2**63:
            raise NetworkXFallback
        return list(map(self._searches.kind, totals.tolist()))
