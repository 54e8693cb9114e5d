"""The base class of the protocols that build all-pairs shortest paths, the min-plus closure, from products."""

from abc import ABC, abstractmethod

from qclique_gpu.algorithms.common.options import Options
from qclique_gpu.algorithms.common.params import Problem
from qclique_gpu.algorithms.common.product import multiply
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.local.paths import bound_with_hops, valid_steps, with_hops, without_hops, witness_operands
from qclique_gpu.algorithms.traffic.meter import Meter
from qclique_kernels.arrays import Array
from qclique_kernels.semiring import infinity


class Closure(ABC):
    """A plan for APSP on n vertices with weights in ±bound: `solve` runs it, and `charge` bills its worst case.

    Attributes:
        ranges: the bounds on the operands of the products that find the distances.
        bounds: the same, with the product that finds the paths.
    """

    def __init__(self, options: Options, n: int, bound: int, paths: bool) -> None:
        self.method, self.n, self.bound, self.paths = options.method_spec, n, bound, paths
        self.ranges = self._ranges(bound_with_hops(n, bound) if paths else bound)
        self.bounds = [*self.ranges, self._witness_bound(self.ranges[-1])] if paths else self.ranges
        self.params = options.params(n, self.bounds)

    @abstractmethod
    def _ranges(self, weight: int) -> list[int]:
        """`ranges`, for edges whose weights lie in ±weight."""

    @abstractmethod
    def _close(self, run: Run, weights: Array) -> tuple[Array, int]:
        """The distances, and the last of the `ranges` that they needed."""

    @abstractmethod
    def charge(self, meter: Meter) -> None: ...

    def approx_rounds(self, meter: Meter) -> float:
        """The rounds of `charge`, or near enough to draw a curve."""
        self.charge(meter)
        return meter.ledger.rounds

    def solve(self, run: Run, adjacency: Array) -> tuple[Array, Array | None]:
        """Distances, and successors if `paths`. The matrix's type must have room for the widest product."""
        if not self.paths:
            return self._close(run, adjacency)[0], None
        xp, weights = run.xp, with_hops(run.xp, adjacency)
        distances, last = self._close(run, weights)
        witnesses = multiply(run, self.method, self._witness_problem(last), *witness_operands(xp, weights, distances))
        steps = xp.where(witnesses < infinity(witnesses.dtype), witnesses % self.n, -1)
        return without_hops(xp, distances), valid_steps(xp, weights, distances, steps) if self.method.quantum else steps

    def _witness_bound(self, last: int) -> int:
        """The bound on the operands of the product that finds the paths, which hold a vertex in their lowest digit."""
        return 2 * last * self.n + self.n

    def _witness_problem(self, last: int) -> Problem:
        return Problem(self.params, self._witness_bound(last))
