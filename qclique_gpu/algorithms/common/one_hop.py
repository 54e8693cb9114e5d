"""Products of blocks that all n nodes work on, and their loading in one hop."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import pairwise

from qclique_gpu.algorithms.common.find_edges import RecordedClasses
from qclique_gpu.algorithms.common.params import Problem, PublicParams
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.traffic.exchange import Exchange, Repeated, cheaper_rounds
from qclique_gpu.algorithms.traffic.homes import HomesToWorkers, RowsToHomes
from qclique_gpu.algorithms.traffic.layout import Grid
from qclique_gpu.algorithms.traffic.meter import Meter
from qclique_gpu.algorithms.traffic.transport import are_views
from qclique_kernels.arrays import Array


def model_rounds(params: PublicParams, exchanges: Iterable[Repeated]) -> int:
    """The rounds of these exchanges under the public cost model, by which every node makes the same choices."""
    n, bandwidth = params.n, params.bandwidth
    return sum(times * cheaper_rounds(step.pattern.load_bound(), step.width, bandwidth, n) for step, times in exchanges)


class BlockProduct(ABC):
    """A `Product` of two size × size blocks, on which all n nodes work.

    Row i of `a` and of the product is with node i, and row i of `b` with node i + shift.
    """

    matrices: int

    def __init__(self, problem: Problem, size: int | None = None) -> None:
        self.problem, self.size = problem, size or problem.n

    @abstractmethod
    def exchanges(self, shift: int = 0) -> Iterator[Repeated]: ...

    @abstractmethod
    def multiply(self, run: Run, a: Array, b: Array, shift: int = 0) -> Array: ...

    def charge(self, meter: Meter, recorded: RecordedClasses = None) -> None:
        meter.charge_all(self.exchanges())

    @cached_property
    def rounds(self) -> int:
        return model_rounds(self.problem.params, self.exchanges())


class OneHopLoading:
    """The loading of a product's operands: each entry goes to its home node, then straight to every worker for it."""

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self.problem, self.grid = problem, grid
        self.patterns = HomesToWorkers(problem.n, grid, "left"), HomesToWorkers(problem.n, grid, "right")
        self.multicasts = [Exchange("load blocks", pattern, problem.leg_span) for pattern in self.patterns]

    def spreads(self, shift: int) -> list[Exchange]:
        """The exchanges of `spread`."""
        n, size, span = self.problem.n, self.grid.vertices, self.problem.leg_span
        return [
            Exchange("spread blocks", RowsToHomes(n, size, pattern.stride, row_shift), span)
            for pattern, row_shift in zip(self.patterns, (0, shift), strict=True)
        ]

    def spread(self, run: Run, a: Array, b: Array, shift: int) -> list[Array]:
        """Send both operands from their rows' owners to their home nodes."""
        return list(map(run.network.send, self.spreads(shift), (a, b)))

    def fan_out(self, run: Run, at_home: list[Array]) -> list[Array]:
        """Send both operands from their home nodes to the workers, and return the copies."""
        return list(map(run.network.share, self.multicasts, at_home))

    def strips(self, run: Run, left: Array, right: Array) -> Iterator[tuple[slice, Array]]:
        """For each coarse block of rows, minima[w, row, column] as the workers compute them from their copies."""
        minima_of, bounds, sides = run.backend.block_minima, self.grid.fine.bounds, self.grid.coarse.bounds
        blocks = [slice(*endpoints) for endpoints in pairwise(sides)]
        for u, rows in enumerate(blocks):
            if are_views(left) and are_views(right):
                yield rows, minima_of(left[0, rows], right[0], bounds)
            else:
                tiles = [minima_of(left[v, rows], right[u, :, columns], bounds) for v, columns in enumerate(blocks)]
                yield rows, run.xp.concatenate(tiles, axis=2)
