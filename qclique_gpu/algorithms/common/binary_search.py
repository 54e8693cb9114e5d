"""Proposition 2: a distance product by a binary search on every entry at once."""

from qclique_gpu.algorithms.common.find_edges import FindEdges, RecordedClasses, TriangleLegs
from qclique_gpu.algorithms.common.params import search_steps
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.traffic.meter import Meter
from qclique_kernels.arrays import Array
from qclique_kernels.semiring import infinity


class BinarySearchProduct:
    """A `Product` made of calls of FindEdges, one for each step of a binary search over thresholds D.

    With f(i, j) = −D[i, j], the pair (i, j) lies on a negative triangle exactly if (a ⋆ b)[i, j] < D[i, j]. An entry
    stays low only when a triangle was really found, so a missed one can only leave it too high.
    """

    def __init__(self, finder: FindEdges) -> None:
        self.finder = finder
        self.matrices = finder.matrices
        self.steps = search_steps(finder.problem.bound)

    def multiply(self, run: Run, a: Array, b: Array) -> Array:
        xp, problem = run.xp, self.finder.problem
        oracle = self.finder.start(run, TriangleLegs(a, b))
        limit = 2 * problem.bound + 1
        # −D is stored, which is what FindEdges takes. D starts at the least possible sum and only rises.
        minus_d = xp.full(a.shape, 2 * problem.bound, a.dtype)
        for step in reversed(range(self.steps)):
            pair_weights = xp.maximum(minus_d - 2**step, -limit)
            minus_d = run.backend.choose(oracle.find_edges(pair_weights), minus_d, pair_weights)
            run.add_progress(1 / self.steps)
        return oracle.collect(xp.where(minus_d > -limit, -minus_d, infinity(a.dtype)), problem.sum_span)

    def charge(self, meter: Meter, recorded: RecordedClasses = None) -> None:
        self.finder.charge(meter, self.steps, recorded)
