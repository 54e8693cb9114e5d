"""The backend's graph type, and what its weights are like."""

from collections.abc import Hashable, Iterator
from functools import cached_property
from itertools import chain
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from qclique_gpu.limits import EXACT_INTEGERS


class Graph:
    """A view of a NetworkX graph. Nothing is copied."""

    __networkx_backend__ = "qclique"

    def __init__(self, source: Any) -> None:
        self.source = source

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(self.source, name)

    def __iter__(self) -> Iterator[Hashable]:
        yield from self.source


def unwrapped(graph: Any) -> Any:
    """The NetworkX graph behind a `Graph`. Anything else is returned as it is."""
    return graph.source if isinstance(graph, Graph) else graph


class Arcs(NamedTuple):
    """A graph's arcs in CSR form, in the order in which NetworkX scans them.

    Vertex u's are starts[u] … starts[u + 1]. `weights` are as the graph has them, with 1 for none and the first
    lightest of parallel ones; or None if the arcs are unweighted.
    """

    starts: Any
    heads: Any
    weights: list[Any] | None

    @classmethod
    def of(cls, graph: Any, weight: Hashable | None, backwards: bool = False) -> "Arcs":
        adjacency = graph._pred if backwards and graph.is_directed() else graph._adj
        positions, rows = {node: position for position, node in enumerate(graph)}, [adjacency[node] for node in graph]
        starts = np.cumsum([0, *map(len, rows)])
        heads = np.fromiter(map(positions.__getitem__, chain.from_iterable(rows)), np.int64, starts[-1])
        if weight is None:
            return cls(starts, heads, None)
        edges = chain.from_iterable(row.values() for row in rows)
        if graph.is_multigraph():
            return cls(starts, heads, [min(data.get(weight, 1) for data in keyed.values()) for keyed in edges])
        return cls(starts, heads, [data.get(weight, 1) for data in edges])

    def tails(self) -> Any:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def lengths(self) -> Any:
        return np.ones(len(self.heads)) if self.weights is None else np.array(self.weights, np.float64)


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
        fitting = (places for places in range(9) if reach * 10**places < EXACT_INTEGERS)
        return any(not (self._floats * 2**places % 1).any() for places in fitting)

    def have_one_type(self, missing: type) -> bool:
        """Whether all are Python's ints or all its floats, where an edge with no weight has this type."""
        return self._kinds | (set() if self.complete else {missing}) in (set(), {int}, {float})

    def why_unsupported(self, allow_negative: bool) -> str | None:
        """Why the kernels cannot take these weights, or None if they can."""
        if not all(issubclass(kind, Integral | float | np.floating) for kind in self._kinds):
            return "weights must be ints or floats"
        try:
            values = self._floats
        except OverflowError:
            values = np.array([np.inf])
        if (abs(values) >= (EXACT_INTEGERS if self.integral else 1e300) / max(1, self._vertices)).any():
            return "weights are infinite, or too large to add exactly"
        if np.isnan(values).any():
            return "a weight is NaN"
        return None if allow_negative or not self.has_negative else "a weight is negative"
