"""`broadcast`: everyone learns the whole matrix, in O(n) rounds, and computes its own row."""

from collections.abc import Callable

from qclique_gpu.algorithms.common.closure import Closure
from qclique_gpu.algorithms.common.find_edges import RecordedClasses
from qclique_gpu.algorithms.common.params import Problem, doubling_ranges
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.local.floyd_warshall import floyd_warshall, shortest_paths
from qclique_gpu.algorithms.traffic.exchange import Exchange
from qclique_gpu.algorithms.traffic.meter import Meter
from qclique_gpu.algorithms.traffic.patterns import Broadcast
from qclique_gpu.algorithms.traffic.transport import are_views
from qclique_kernels.arrays import Array


def solve_per_node(run: Run, copies: Array, solve: Callable[[Array], Array]) -> Array:
    """Row u of solve(matrix), computed by node u from its own copy. Rows run along the second-last axis."""
    if are_views(copies):
        return solve(copies[0])
    return run.xp.stack([solve(copies[u])[..., u, :] for u in range(len(copies))], axis=-2)


class BroadcastProduct:
    """The product in which every node broadcasts its row of `b`, and then multiplies locally."""

    matrices = 2

    def __init__(self, problem: Problem) -> None:
        self.rows = Exchange("broadcast rows", Broadcast(problem.n, problem.n, problem.n), problem.leg_span)

    def solve_locally(self, run: Run, matrix: Array, solve: Callable[[Array], Array]) -> Array:
        return solve_per_node(run, run.network.share(self.rows, matrix), solve)

    def multiply(self, run: Run, a: Array, b: Array) -> Array:
        return self.solve_locally(run, b, lambda copy: run.backend.min_plus(a, copy))

    def charge(self, meter: Meter, recorded: RecordedClasses = None) -> None:
        meter.charge(self.rows)


class WholeGraph(Closure):
    """The closure of `broadcast`. With the whole graph at every node, one broadcast gives distances and paths."""

    def _ranges(self, weight: int) -> list[int]:
        return doubling_ranges(self.n, weight)

    @property
    def _rows(self) -> BroadcastProduct:
        return BroadcastProduct(Problem(self.params, self.bound))

    def _close(self, run: Run, weights: Array) -> tuple[Array, int]:
        distances = self._rows.solve_locally(run, weights, lambda copy: floyd_warshall(run.backend, copy.copy()))
        return distances, self.ranges[-1]

    def solve(self, run: Run, adjacency: Array) -> tuple[Array, Array | None]:
        if not self.paths:
            return super().solve(run, adjacency)
        both = self._rows.solve_locally(run, adjacency, lambda copy: run.xp.stack(shortest_paths(run.backend, copy)))
        return both[0].astype(adjacency.dtype), both[1]

    def charge(self, meter: Meter) -> None:
        self._rows.charge(meter)
