"""Weight matrices, checked, and scaled to integers exactly where that can be done."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from qclique_gpu.errors import GraphFormatError, LimitError
from qclique_gpu.graphs.edges import Edges
from qclique_gpu.graphs.matrices import edges_of, from_matrix, vertex_count
from qclique_gpu.limits import EXACT_INTEGERS
from qclique_kernels.arrays import HostArray
from qclique_kernels.cpu.graphs import convert
from qclique_kernels.semiring import integer_type

#: A float64 holds every power of ten up to 10^22.
MAX_DECIMALS = 22


@dataclass(frozen=True)
class Weights:
    """A checked matrix of weights, with its statistics and its exact decimal scale.

    `source` is a dense matrix, which may be the caller's own and so is never written to; or n, and the edges. `places`
    is the number of decimal places that makes every weight an integer, or None if no exact scale exists. `largest` is
    the largest finite magnitude, before scaling.
    """

    source: HostArray | tuple[int, Edges]
    places: int | None
    largest: float
    finite_entries: int
    has_negative: bool
    has_minus_infinity: bool

    @cached_property
    def matrix(self) -> HostArray:
        """The dense float64 matrix, with ∞ for no edge."""
        return self.source[1].dense((self.source[0],) * 2) if isinstance(self.source, tuple) else self.source

    def edges(self) -> Edges:
        if isinstance(self.source, tuple):
            return self.source[1]
        tails, heads = np.divmod(np.flatnonzero(self.source < np.inf), len(self.source))
        return Edges(tails, heads, self.source[tails, heads])

    @property
    def scale(self) -> float:
        return 10.0 ** (self.places or 0)

    @property
    def bound(self) -> int:
        """W: the largest magnitude among the scaled weights."""
        return round(self.largest * self.scale)

    def with_places(self, places: int | None) -> "Weights":
        """The same weights on a finer scale, or on none if they would outgrow exact integers."""
        fits = places is not None and places <= MAX_DECIMALS and self.largest * 10**places < EXACT_INTEGERS
        return replace(self, places=places if fits else None)

    def integer_type(self, bound: int, method: str) -> np.dtype[Any]:
        """The type for a network method whose numbers reach `bound`."""
        if self.places is None:
            cause = f"the weights (up to {self.largest:.6g}) have too many digits to become exact integers"
        else:
            try:
                return integer_type(bound)
            except OverflowError:
                cause = f"scaled by 10^{self.places}, its sums reach {bound:.3g}, and the limit is 2^60"
        raise LimitError(
            f"the method {method!r} works on integers, but {cause}; round the weights with --decimals "
            "(decimals= in Python), or use --method direct"
        )

    def encode(self, dtype: Any) -> HostArray:
        """A new matrix of the scaled weights; of the weights themselves if there is no scale."""
        return self.matrix.copy() if self.places is None else convert.encode(self.matrix, self.scale, dtype)

    def decode(self, codes: HostArray) -> HostArray:
        """Scaled integers as float64 distances."""
        return convert.decode(codes, self.scale)


@dataclass(frozen=True)
class WeightedGraph:
    """A graph as the algorithms take it: its vertices' labels, and its checked weights."""

    nodes: tuple[Hashable, ...]
    weights: Weights

    def adjacency(self, dtype: Any) -> HostArray:
        """The paper's A_G: the scaled weights, with 0 on the diagonal unless there is a negative loop."""
        matrix = self.weights.encode(dtype)
        np.fill_diagonal(matrix, np.minimum(matrix.diagonal(), 0))
        return matrix


def weighted_graph(graph: Any, weight: Hashable | None, decimals: int | None) -> WeightedGraph:
    """Check any kind of graph, and find its weights' scale, after rounding them to `decimals` places if given."""
    nodes, edges = tuple(getattr(graph, "nodes", range(vertex_count(graph)))), edges_of(graph, weight)

    def describe(u: int, v: int) -> str:
        return f"the weight of the edge ({nodes[u]!r}, {nodes[v]!r})"

    if edges is None:
        return WeightedGraph(nodes, checked_weights(from_matrix(graph, "the graph"), decimals, describe, loops=False))
    # Listed edges are checked as one row, and stay a list until a method needs the matrix.
    useless = (edges.tails == edges.heads) & (edges.values >= 0)
    tails, heads, values = (array[~useless] for array in edges)
    row = checked_weights(values[None], decimals, lambda _, edge: describe(tails[edge], heads[edge]), loops=True)
    return WeightedGraph(nodes, replace(row, source=(len(nodes), Edges(tails, heads, row.matrix[0]))))


def checked_weights(
    matrix: HostArray,
    decimals: int | None,
    describe: Callable[[int, int], str],
    loops: bool,
    minus_infinity: bool = False,
) -> Weights:
    """Round a matrix if asked, refuse NaN, and find the fewest decimal places that make it integers.

    `describe` names an entry, for an error. Without `loops`, only a negative entry on the diagonal counts. −∞ is
    refused unless `minus_infinity` is set.
    """
    if decimals is not None:
        with np.errstate(over="ignore", invalid="ignore"):
            rounded = matrix.round(decimals)
        matrix = np.where(np.isfinite(rounded), rounded, matrix)
    survey = convert.survey(matrix, 1.0, loops)
    if survey.invalid:
        for u, v in np.argwhere(np.isnan(matrix) if minus_infinity else ~(matrix > -np.inf))[:1]:
            raise GraphFormatError(f"{describe(u, v)} is {matrix[u, v]}; use a finite number, or inf for no edge")
    weights = Weights(matrix, 0, survey.largest, survey.finite, survey.negative > 0, survey.invalid > 0)
    weights = weights.with_places(0)
    while weights.places is not None and survey.fractional_row >= 0:
        row = matrix[survey.fractional_row]
        if not loops and row[survey.fractional_row] >= 0:
            row = np.delete(row, survey.fractional_row)
        fractional = row[np.rint(row * weights.scale) / weights.scale != row]
        needed = max(map(_decimal_places, fractional[:16].tolist()))
        weights = weights.with_places(needed if needed > weights.places else None)
        if weights.places is not None:
            survey = convert.survey(matrix, weights.scale, loops)
    return weights


def _decimal_places(value: float) -> int:
    """The places in the shortest decimal that reads back as this float."""
    return 0 if value.is_integer() else -int(Decimal(repr(value)).as_tuple().exponent)
