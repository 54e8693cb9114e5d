"""`floyd`: blocked Floyd–Warshall in which each worker keeps its own partial minima, and only the pivots' are reduced.

docs/race.md has the protocol and its cost.
"""

from collections.abc import Iterable, Iterator
from functools import cache, cached_property, partial

import numpy as np

from qclique_gpu.algorithms.classical.one_hop import OneHopProduct
from qclique_gpu.algorithms.common.one_hop import model_rounds
from qclique_gpu.algorithms.common.params import Problem
from qclique_gpu.algorithms.common.rectangles import RectangularProduct, TileLoading, min_reduce
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.divide_and_conquer import BlockSolver, DivideAndConquer, Gather, cheapest_solver
from qclique_gpu.algorithms.traffic.exchange import Exchange, Repeated
from qclique_gpu.algorithms.traffic.layout import Partition, ceil_div
from qclique_gpu.algorithms.traffic.tiling import DealtToWorkers, Partition3D, Redistribute, RowOwners
from qclique_kernels.arrays import Array
from qclique_kernels.semiring import infinity

#: The sides that are tried, around the ideal one.
_SIDE_OFFSETS = range(-3, 4)
#: A first guess at what one more step costs, in words on a link.
_STEP_WORDS = 400


class BlockedFloydWarshall(BlockSolver):
    """Blocked Floyd–Warshall with a deferred min-reduction, on side × side tiles that each have their own workers.

    Each of the `steps` pivot blocks takes as many vertices from every row of tiles, so all the workers share in every
    exchange. The matrix is padded with isolated vertices for that.
    """

    def __init__(self, problem: Problem, size: int, side: int, steps: int) -> None:
        super().__init__(problem, size)
        n, span, self.side, self.steps = problem.n, problem.leg_span, side, steps
        self.block = block = side * ceil_div(size, side * steps)
        self.padded = padded = block * steps
        tiles, pivots = Partition(padded, side), Partition(block, side)
        workers = Partition(block, min(block, n // side**2))
        full, rows, columns, corner = (
            Partition3D(down, workers, across).pairs(n)
            for down, across in ((tiles, tiles), (pivots, tiles), (tiles, pivots), (pivots, pivots))
        )
        self._full = full
        self._deal = Exchange("spread blocks", Redistribute(n, size, size, RowOwners(size), DealtToWorkers(full)), span)
        self._reduce_rows, self._reduce_columns, self._reduce_corner = (
            Exchange("reduce pivots", multicast, span, backwards=True) for multicast in (rows, columns, corner)
        )
        to_owners = Redistribute(n, block, block, corner.homes, RowOwners(block))
        self._collect_corner = Exchange("collect rows", to_owners, span)
        self._corner = cheapest_solver(OneHopProduct(problem, block))
        self._pivot_rows = RectangularProduct(problem, (block, block, padded), RowOwners(block), rows.homes)
        self._update = TileLoading(problem, Partition3D(tiles, workers, tiles), columns.homes, self._pivot_rows.result)
        self._reduce_all = Exchange("reduce all", full, span, backwards=True)
        self._collect = Exchange("collect rows", Redistribute(n, size, size, full.homes, RowOwners(size)), span)
        self.rounds = model_rounds(problem.params, self._exchanges(())) + steps * self._corner.rounds

    def exchanges(self) -> Iterator[Repeated]:
        return self._exchanges(self._corner.exchanges())

    def _exchanges(self, corner: Iterable[Repeated]) -> Iterator[Repeated]:
        yield self._deal, 1
        for exchange in (self._reduce_rows, self._reduce_columns, self._reduce_corner, self._collect_corner):
            yield exchange, self.steps
        for exchange, times in (*corner, *self._pivot_rows.exchanges(), *self._update.exchanges()):
            yield exchange, times * self.steps
        yield self._reduce_all, 1
        yield self._collect, 1

    def close(self, run: Run, block: Array) -> Array:
        minima = self._deal_entries(run, block)
        for pivots in np.arange(self.padded).reshape(self.side, self.steps, -1).swapaxes(0, 1):
            self._eliminate(run, minima, run.backend.to_device(pivots.ravel()))
            run.add_progress((self.size / run.n) ** 3 / self.steps)
        least = min_reduce(run, self._reduce_all, self.clamp(run, minima))
        return run.network.send(self._collect, least[: self.size, : self.size])

    def _deal_entries(self, run: Run, block: Array) -> Array:
        """The workers' first partial minima: minima[w, row, column] is what the tile's worker w has.

        Unless audited, one layer has their least.
        """
        xp, matrix = run.xp, self.pad(run, run.network.send(self._deal, block), self.padded)
        if not run.network.audited:
            return matrix[None]
        multicast, index = self._full, xp.arange(self.padded)
        holders = multicast.homes.node(index[:, None], index) % multicast.copies
        return xp.where(holders == xp.arange(multicast.copies)[:, None, None], matrix, infinity(block.dtype))

    def _eliminate(self, run: Run, minima: Array, pivots: Array) -> None:
        """One step of Floyd–Warshall, in place: let every walk pass through these pivots."""
        local_rows = self.clamp(run, minima[:, pivots])
        rows = min_reduce(run, self._reduce_rows, local_rows)
        columns = min_reduce(run, self._reduce_columns, self.clamp(run, minima[:, :, pivots]))
        corner = run.network.send(self._collect_corner, min_reduce(run, self._reduce_corner, local_rows[:, :, pivots]))
        rows = self.clamp(run, self._pivot_rows.multiply(run, self._corner.close(run, corner), rows))
        minima[...] = run.xp.minimum(minima, self._update.products(run, columns, rows))


def _cheapest_side(n: int, size: int) -> int:
    """The number q of tiles along a side that puts the fewest words on a link.

    Reductions put 3/q² of the matrix on a node's links, and updates 2/(qc), where c = ⌊n/q²⌋.
    """
    ideal = min(round((3 * n) ** (1 / 3)), size // 2)
    sides = [ideal + step for step in _SIDE_OFFSETS if 0 < ideal + step <= size // 2 and (ideal + step) ** 2 <= n]
    return min(sides, key=lambda side: 3 / side**2 + 2 / (side * (n // side**2)))


def cheapest_floyd(problem: Problem, size: int) -> BlockSolver:
    """`floyd`'s solver for a block, with the number of steps, at least two, that the cost model finds cheapest.

    More steps make each pivot block's product cheaper, and add rounds of their own.
    """
    if size < 2:
        return Gather(problem, size)
    side = _cheapest_side(problem.n, size)
    plan = cache(partial(BlockedFloydWarshall, problem, size, side))
    # The pivot rows' products cost 3·words / steps^⅓ in all.
    words = size**2 / problem.n ** (5 / 3)
    steps = min(max(2, round((words / _STEP_WORDS) ** 0.75)), size // side)
    for factor in (2, 1 / 2, 2**0.5, 2**-0.5):
        while 2 <= (other := round(steps * factor)) <= size // side and plan(other).rounds < plan(steps).rounds:
            steps = other
    return plan(steps)


class Floyd(DivideAndConquer):
    """The closure of `floyd`."""

    @cached_property
    def solver(self) -> BlockSolver:
        return cheapest_floyd(self._problem, self.n)
