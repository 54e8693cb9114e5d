"""What the entry points return."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property

from qclique_gpu.errors import QCliqueError
from qclique_gpu.network.ledger import Ledger
from qclique_kernels.arrays import HostArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """What every result records about its run.

    Attributes:
        failure_bound: a proven bound on the probability that a run on this input is wrong; 0 for the exact methods.
            What the searches happened to measure has no part in it, so a small bound is as good as it looks.
        seed: pass this as `seed` to repeat the run.
    """

    method: str
    ledger: Ledger
    failure_bound: float
    backend: str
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
    """The `edges` that `negative_triangles` found, each once, as (u, v) with u before v in the graph's order.

    It also has the `method`, `ledger`, `failure_bound`, `backend` and `seed` of its run.

    >>> qc.negative_triangles(nx.cycle_graph(3), seed=1).edges
    []
    """

    edges: list[tuple[Hashable, Hashable]]


@dataclass(frozen=True, eq=False, kw_only=True)
class ApspResult(Result):
    """The shortest paths that `apsp` found.

    It also has the `method`, `ledger`, `failure_bound`, `backend` and `seed` of its run.

    Attributes:
        nodes: the vertices, in the order of the matrices' rows.
        distances: a float64 matrix, with `inf` where there is no path.
        successors: with `paths=True`, the index of the vertex after u on a shortest path to v, or −1 if there is none.
        squarings: how many times the matrix was squared before it settled; 0 for the methods that do not square it.

    >>> result = qc.apsp(nx.path_graph("abc"), paths=True, seed=1)
    >>> result.distance("a", "c"), result.path("a", "c")
    (2.0, ['a', 'b', 'c'])
    """

    nodes: list[Hashable] = field(repr=False)
    distances: HostArray = field(repr=False)
    successors: HostArray | None = field(repr=False)
    squarings: int

    def distance(self, u: Hashable, v: Hashable) -> float:
        """The length of a shortest path from u to v, or inf if there is none."""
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
