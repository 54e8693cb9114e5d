"""What the entry points return."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property

from qclique_gpu.errors import QCliqueError
from qclique_gpu.network.ledger import Ledger
from qclique_kernels.arrays import HostArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    method: str
    ledger: Ledger
    #: A proven bound on the chance that a run on this input is wrong; 0 for the exact methods. What the searches
    #: happened to measure has no part in it, so a small bound is as good as it looks.
    failure_bound: float
    backend: str
    #: Pass this as `seed` to repeat the run.
    seed: int


@dataclass(frozen=True, eq=False, kw_only=True)
class ProductResult(Result):
    """The min-plus product that `distance_product` found, as `matrix`.

    It also has the `method`, `ledger`, `failure_bound`, `backend` and `seed` of its run.

    >>> qc.distance_product([[1, 4]], [[2], [0]], seed=1).matrix
    array([[3.]])
    """

    matrix: HostArray


@dataclass(frozen=True, eq=False, kw_only=True)
class TrianglesResult(Result):
    """The `edges` that `negative_triangles` found, each once, as a pair of vertices.

    It also has the `method`, `ledger`, `failure_bound`, `backend` and `seed` of its run.

    >>> qc.negative_triangles(nx.cycle_graph(3), seed=1).edges
    []
    """

    #: Each edge that lies on a negative triangle, once, as (u, v) with u before v in the graph's order.
    edges: list[tuple[Hashable, Hashable]]


@dataclass(frozen=True, eq=False, kw_only=True)
class ApspResult(Result):
    """The shortest paths that `apsp` found.

    It also has the `method`, `ledger`, `failure_bound`, `backend` and `seed` of its run.

    Attributes:
        nodes: the vertices, in the order of the matrices' rows.
        distances: a float64 matrix, with `inf` where there is no path.
        successors: with `paths=True`, the index of each path's next step, or −1.
        squarings: how many distance products the method squared, or 0 if it makes none.

    >>> result = qc.apsp(nx.path_graph("abc"), paths=True, seed=1)
    >>> result.distance("a", "c"), result.path("a", "c")
    (2.0, ['a', 'b', 'c'])
    """

    nodes: list[Hashable] = field(repr=False)
    #: float64, in the order of `nodes`, with inf where there is no path.
    distances: HostArray = field(repr=False)
    #: With `paths=True`, the index of the vertex after u on a shortest path to v; -1 if there is none.
    successors: HostArray | None = field(repr=False)
    #: How many times the matrix was squared before it settled; 0 for the methods that do not square it.
    squarings: int

    def distance(self, u: Hashable, v: Hashable) -> float:
        return float(self.distances[self._position(u), self._position(v)])

    def path(self, u: Hashable, v: Hashable) -> list[Hashable] | None:
        """The vertices of a shortest path from u to v, both included, or None if there is no path."""
        if self.successors is None:
            raise ValueError("paths were not computed; call apsp with paths=True")
        if self.distance(u, v) == float("inf"):
            return None
        path, target = [self._position(u)], self._position(v)
        while path[-1] != target:
            path.append(int(self.successors[path[-1], target]))
            if path[-1] < 0 or len(path) > len(self.nodes):
                raise QCliqueError(f"a search missed its solution, so this run has no route from {u!r} to {v!r}")
        return [self.nodes[position] for position in path]

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        return {node: position for position, node in enumerate(self.nodes)}

    def _position(self, node: Hashable) -> int:
        if node not in self._positions:
            raise ValueError(f"{node!r} is not a vertex of the graph")
        return self._positions[node]
