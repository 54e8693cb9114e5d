"""The backend's graph type, and what its weights are like."""

from collections.abc import Hashable
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

#: Below this, a float64 holds every integer distance exactly.
_EXACT = 2**53


class Graph:
    """A view of a NetworkX graph. Nothing is copied, so NetworkX's cache of conversions cannot go stale."""

    __networkx_backend__ = "qclique"

    def __init__(self, source: Any) -> None:
        self.source = source

    def is_directed(self) -> bool:
        return bool(self.source.is_directed())

    def is_multigraph(self) -> bool:
        return bool(self.source.is_multigraph())


def unwrapped(graph: Any) -> Any:
    return graph.source if isinstance(graph, Graph) else graph


class EdgeWeights:
    """The values of one attribute, on the edges that have it."""

    def __init__(self, graph: Any, weight: Hashable | None) -> None:
        edges = [data for _, row in graph.adjacency() for data in row.values()]
        if graph.is_multigraph():
            edges = [data for keyed in edges for data in keyed.values()]
        self.values = [data[weight] for data in edges if weight in data]
        self.complete = len(self.values) == len(edges)
        self._kinds = set(map(type, self.values))
        self.integral = all(issubclass(kind, Integral) for kind in self._kinds)
        self._vertices = len(graph)

    @cached_property
    def _floats(self) -> Any:
        return np.array(self.values, np.float64)

    @property
    def has_negative(self) -> bool:
        return bool((self._floats < 0).any())

    @property
    def add_exactly(self) -> bool:
        """Whether floats add them with no rounding, in any order: they are whole, or halves, quarters and so on."""
        reach = float(abs(self._floats).max(initial=1)) * self._vertices
        fitting = (places for places in range(9) if reach * 10**places < _EXACT)
        return any(not (self._floats * 2**places % 1).any() for places in fitting)

    def are_alike(self, missing: type) -> bool:
        """Whether all are Python's ints or all its floats, where an edge with no weight has this type."""
        return self._kinds | (set() if self.complete else {missing}) in (set(), {int}, {float})

    def obstacle(self, allow_negative: bool) -> str | None:
        if not all(issubclass(kind, Integral | float | np.floating) for kind in self._kinds):
            return "weights must be ints or floats"
        try:
            values = self._floats
        except OverflowError:
            values = np.array([np.inf])
        if (abs(values) >= (_EXACT if self.integral else 1e300) / max(1, self._vertices)).any():
            return "weights are infinite, or too large to add exactly"
        if np.isnan(values).any():
            return "a weight is NaN"
        return None if allow_negative or not self.has_negative else "a weight is negative"
