"""The closure of `shuffle`: Floyd–Warshall with a few large pivot blocks, since a product costs about √(xyz)."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property

from qclique_gpu.algorithms.common.one_hop import model_rounds
from qclique_gpu.algorithms.common.params import Problem
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.divide_and_conquer import BlockSolver, DivideAndConquer, Gather
from qclique_gpu.algorithms.floyd import cheapest_floyd
from qclique_gpu.algorithms.improved import shuffle
from qclique_gpu.algorithms.improved.shuffle_plan import approx_rounds, plan_shuffle
from qclique_gpu.algorithms.traffic.exchange import Exchange, Repeated
from qclique_gpu.algorithms.traffic.layout import ceil_div
from qclique_gpu.algorithms.traffic.meter import Meter
from qclique_gpu.algorithms.traffic.patterns import HRelation
from qclique_kernels.arrays import Array

_BLOCK_COUNTS = (2, 3, 4)
#: Values of `_floyd_ratio`: above the first, pivot blocks may beat `floyd`; above the second, the most blocks win.
_MIN_SPLIT_RATIO, _MAX_BLOCKS_RATIO = 3, 30
#: From this ratio on, the levels' costs are near enough to a geometric series for a curve.
_SERIES_RATIO = 100


class PivotBlocks(BlockSolver):
    """Floyd–Warshall over `count` equal pivot blocks, each a closed corner and two of `shuffle`'s products.

    The matrix is padded with isolated vertices. `close_corner` gives the solver for a corner of a given size.
    """

    def __init__(self, problem: Problem, size: int, count: int, close_corner: Callable[[int], BlockSolver]) -> None:
        super().__init__(problem, size)
        self.count, self.block = count, ceil_div(size, count)
        block, rest = self.block, min(self.block * (count - 1), size)
        self.plans = plan_shuffle(problem, (block, block, rest)), plan_shuffle(problem, (rest, block, size))
        self._move_corner = Exchange("collect rows", HRelation(problem.n, block, block), problem.leg_span)
        self.corner = close_corner(block)
        self.rounds = model_rounds(problem.params, self._level_exchanges()) + count * self.corner.rounds

    def _level_exchanges(self) -> Iterator[Repeated]:
        """The exchanges of this level of the recursion, without those that close the corners."""
        yield self._move_corner, 2 * self.count
        yield from ((exchange, times * self.count) for plan in self.plans for exchange, times in plan.exchanges())

    def exchanges(self) -> Iterator[Repeated]:
        yield from self._level_exchanges()
        yield from ((exchange, times * self.count) for exchange, times in self.corner.exchanges())

    def close(self, run: Run, block: Array) -> Array:
        xp, size, padded = run.xp, self.size, self.block * self.count
        matrix = self.pad(run, block, padded)
        for first in range(0, padded, self.block):
            pivots = slice(first, first + self.block)
            others = xp.concatenate([xp.arange(first), xp.arange(pivots.stop, padded)])[: self.plans[0].sizes[2]]
            run.network.send_buffers(self._move_corner, 2)
            matrix[pivots, pivots] = self.corner.close(run, matrix[pivots, pivots])
            rows = shuffle.multiply(run, self.plans[0], matrix[pivots, pivots], matrix[pivots, others])
            matrix[pivots, others] = xp.minimum(matrix[pivots, others], self.clamp(run, rows))
            through = shuffle.multiply(run, self.plans[1], matrix[others, pivots], matrix[pivots, :size])
            matrix[others, :size] = xp.minimum(matrix[others, :size], self.clamp(run, through))
        return matrix[:size, :size]


def _best_count(ratio: float) -> tuple[float, int]:
    """The least cost, in whole products, and its number of pivot blocks, where `floyd` would cost `ratio` products.

    A k-th of the block makes a product k^1.5 times cheaper, and `floyd` k² times.
    """

    def cost(count: int) -> float:
        inner = ratio / math.sqrt(count)
        corner = min(inner, _best_count(inner)[0]) if inner > _MIN_SPLIT_RATIO else inner
        products = math.sqrt((count - 1) / count) + math.sqrt(count - 1)
        return products + corner / math.sqrt(count)

    return min((cost(count), count) for count in _BLOCK_COUNTS)


def _floyd_ratio(problem: Problem, size: int) -> float:
    """Roughly, `floyd`'s rounds for a block, over those of a quantum product of its size."""
    words = 4.33 * problem.n ** (1 / 3) * math.sqrt(size / problem.n)
    return float(words * problem.leg_span.width / problem.params.bandwidth / approx_rounds(problem))


def cheapest_blocks(problem: Problem, size: int) -> BlockSolver:
    """`shuffle`'s solver for a block. Its corners are split again or closed by `floyd`, whichever is cheaper."""

    def close_corner(size: int) -> BlockSolver:
        ratio = _floyd_ratio(problem, size)
        may_split = ratio > _MIN_SPLIT_RATIO and size > _BLOCK_COUNTS[-1] ** 2
        planners = [cheapest_blocks] * may_split + [cheapest_floyd] * (ratio <= _MAX_BLOCKS_RATIO or not may_split)
        return min((plan(problem, size) for plan in planners), key=lambda solver: solver.rounds)

    ratio = _floyd_ratio(problem, size)
    count = _BLOCK_COUNTS[-1] if ratio > _MAX_BLOCKS_RATIO else _best_count(ratio)[1]
    return PivotBlocks(problem, size, min(count, size), close_corner)


class Shuffle(DivideAndConquer):
    """The closure of `shuffle`. The whole matrix is always cut into pivot blocks, so that its products are quantum."""

    @cached_property
    def solver(self) -> BlockSolver:
        return cheapest_blocks(self._problem, self.n) if self.n > 1 else Gather(self._problem, 1)

    def approx_rounds(self, meter: Meter) -> float:
        if _floyd_ratio(problem := self._problem, self.n) < _SERIES_RATIO:
            return super().approx_rounds(meter)
        count, free = _BLOCK_COUNTS[-1], Gather(problem, 1)
        top = PivotBlocks(problem, self.n, count, lambda size: free)
        second = PivotBlocks(problem, top.block, count, lambda size: free)
        return meter.ledger.rounds + top.rounds + count * second.rounds / (1 - 1 / math.sqrt(count))
