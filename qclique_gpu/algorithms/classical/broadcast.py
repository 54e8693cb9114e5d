"""`broadcast`: everyone learns the whole matrix, in O(n) rounds, and computes its own row."""

from collections.abc import Callable

from qclique_gpu.algorithms.common.finder import RecordedClasses
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.common.terms import Problem
from qclique_gpu.network.carrier import are_views
from qclique_gpu.network.exchange import Exchange
from qclique_gpu.network.meter import Meter
from qclique_gpu.network.patterns import Broadcast
from qclique_kernels.backend import Array


class BroadcastProduct:
    matrices = 2

    def __init__(self, problem: Problem) -> None:
        self.rows = Exchange("broadcast rows", Broadcast(problem.n, problem.n, problem.n), problem.leg_span)

    def solve_locally(self, run: Run, matrix: Array, solve: Callable[[Array], Array]) -> Array:
        """Row u of solve(matrix), computed by node u from its own copy. Rows run along the second-last axis."""
        copies = run.network.share(self.rows, matrix)
        if are_views(copies):
            return solve(copies[0])
        return run.xp.stack([solve(copies[u])[..., u, :] for u in range(len(copies))], axis=-2)

    def multiply(self, run: Run, a: Array, b: Array) -> Array:
        return self.solve_locally(run, b, lambda copy: run.backend.min_plus(a, copy))

    def charge(self, meter: Meter, recorded: RecordedClasses = None) -> None:
        meter.charge(self.rows)
