"""The sizes and exchanges of a product by minimum finding, and the cost model that chooses them.

docs/minimum.md has the argument.
"""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache

from qclique_gpu.algorithms.common.one_hop import OneHopLoading, model_rounds
from qclique_gpu.algorithms.common.params import Problem
from qclique_gpu.algorithms.searches.chain import MinimumStage, plan_minimum
from qclique_gpu.algorithms.searches.queries import query_exchanges
from qclique_gpu.algorithms.searches.truncation import tail_limit
from qclique_gpu.algorithms.traffic.exchange import Exchange, Repeated, Span, index_width
from qclique_gpu.algorithms.traffic.homes import AllToGroups
from qclique_gpu.algorithms.traffic.layout import Grid, Partition, ceil_div
from qclique_gpu.algorithms.traffic.patterns import Broadcast, GroupLists, PairsToSearchers

MIN_BLOCKS = 16
#: A block's sampled weight may fall this far short of its true one.
_SAMPLING_SLACK = 1 / 8
#: Weights are whole numbers with this many bits to spare, and `ROUNDING` covers what that loses.
_SPARE_BITS = 12
ROUNDING = 1.001
#: A group's nodes for each block that the cost model tries, in twentieths.
_NODES_PER_BLOCK = (28, 40)


class MinimumPlan:
    """The plan of a product in which each group finds its pairs' best of M blocks.

    If `balanced`, a group's spare nodes hold copies of the best-ranked blocks.
    """

    def __init__(self, problem: Problem, grid: Grid, balanced: bool) -> None:
        n, params, sums, side = problem.n, problem.params, problem.sum_span, grid.coarse.largest
        self.problem, self.grid, self.balanced = problem, grid, balanced
        self.loading = OneHopLoading(problem, grid)
        self.row_limit: int = ceil_div(side, grid.group_size)
        self.list_length: int = side * self.row_limit
        self.report = Exchange("report pairs", PairsToSearchers(n, grid, self.row_limit), sums, backwards=True)

        # A product's share of the failure follows its area. Half is for misses, and a quarter each for tails.
        log_failure = math.log(params.failure) + 2 * (math.log(grid.vertices) - math.log(n)) - math.log(8)
        self.schedule = plan_minimum(grid.fine.blocks, log_failure - math.log(2 * grid.vertices**2), params.attempts)
        log_per_evaluation = log_failure - math.log(8 * self.schedule.evaluations)
        self._log_overflow = 2 * log_per_evaluation - math.log(grid.labels * grid.group_size)
        self.sampling_failure = math.exp(log_failure) / 4
        self._log_tail = log_failure - math.log(4 * grid.labels * (2 * n + 1))

        #: A block of rank r weighs unit // (r + 1).
        self.unit = 2 ** (self.schedule.wires + _SPARE_BITS)
        self._spare = grid.group_size - grid.fine.blocks
        # The weights' total, 1 + 1/2 + … + 1/M, lies between these.
        self._min_total, self._max_total = (math.log(grid.fine.blocks) + extra for extra in (0.577, 0.61))

    @cached_property
    def samples_per_node(self) -> int:
        """The sampled pairs for each node of a group.

        By Chernoff's bound they are enough that no block which needs a copy is underrated by more than the slack.
        """
        denominator = _SAMPLING_SLACK**2 * self._min_total * self.grid.group_size
        return math.ceil(-2 * self._log_tail * self._spare / denominator)

    def capacity(self, stage: MinimumStage) -> int:
        """β: the longest list that one searcher sends to one node."""
        if not self.balanced:
            return self.list_length
        ranked = ROUNDING * stage.ranked * self._max_total / (self._spare * (1 - _SAMPLING_SLACK))
        mean = self.list_length * (stage.uniform / self.grid.fine.blocks + ranked)
        return min(self.list_length, tail_limit(mean, self._log_overflow))

    def _balanced_loading(self) -> Iterator[Exchange]:
        """The sample's legs; its minima to the nodes that rank them; the ranks back; the weights; and then all legs."""
        problem, grid, phase = self.problem, self.grid, "weigh blocks"
        n, blocks, samples = problem.n, grid.fine.blocks, self.samples_per_node * grid.group_size
        at_one_home = self.loading.patterns[0].load_bound().link
        mean = samples * at_one_home / (grid.vertices // grid.coarse.blocks)
        for leg in self.loading.patterns:
            sampled = leg.congestion * tail_limit(mean / leg.congestion, self._log_tail)
            yield Exchange(phase, AllToGroups(n, grid, blocks, min(at_one_home, sampled)), problem.leg_span)
        lists = GroupLists(n, grid, blocks, self.samples_per_node)
        yield Exchange(phase, lists, problem.sum_span, backwards=True)
        yield Exchange(phase, lists, Span(0, blocks - 1))
        yield Exchange(phase, GroupLists(n, grid, blocks, 1), Span(0, samples * self.unit), backwards=True)
        yield Exchange(phase, Broadcast(n, grid.labels), Span(0, blocks - 1))
        yield from [Exchange("load blocks", AllToGroups(n, grid, grid.group_size, at_one_home), problem.leg_span)] * 2

    def loading_exchanges(self) -> Iterator[Repeated]:
        return ((exchange, 1) for exchange in (self._balanced_loading() if self.balanced else self.loading.multicasts))

    def search_exchanges(self) -> Iterator[Repeated]:
        grid, sums = self.grid, self.problem.sum_span
        # A query carries T or T + 1, for any sum T or ∞, or else says that it is padding.
        span, receivers = sums._replace(high=sums.high + 3), grid.group_size if self.balanced else grid.fine.blocks
        for stage in self.schedule.stages:
            capacity = self.capacity(stage)
            # In a whole list a pair's place names it. A shorter, sorted one takes Elias and Fano's code.
            tag = 0 if capacity == self.list_length else index_width(ceil_div(self.list_length, capacity)) + 2
            lists = GroupLists(self.problem.n, grid, receivers, capacity)
            yield from query_exchanges(span, lists, tag, stage.iterations, stage.checks)

    def exchanges(self, shift: int = 0) -> Iterator[Repeated]:
        yield from ((exchange, 1) for exchange in self.loading.spreads(shift))
        yield from self.loading_exchanges()
        yield from self.search_exchanges()
        yield self.report, 1


def minimum_grid(n: int, size: int, blocks: int, group_size: int) -> Grid:
    """A grid of as many groups as fit, each of at least `group_size` nodes."""
    coarse = max(1, min(size, math.isqrt(n // group_size)))
    return Grid(Partition(size, coarse), Partition(size, blocks), n // coarse**2)


@lru_cache(maxsize=1024)
def cheapest_plan(problem: Problem, size: int) -> MinimumPlan:
    """The cheapest of a few plans for a size × size product: one with whole lists, and some balanced ones."""
    n, min_blocks = problem.n, min(size, MIN_BLOCKS)
    plans = [MinimumPlan(problem, minimum_grid(n, size, min_blocks, min_blocks), balanced=False)]
    # Loading costs about size² / √(n³ · M) rounds and searching about 100 √M, so the best M is near their ratio.
    middle = max(MIN_BLOCKS.bit_length() - 1, round(2 * math.log2(size) - 1.5 * math.log2(n) - math.log2(100)))
    for blocks in (2**wires for wires in (middle - 1, middle)):
        if MIN_BLOCKS <= blocks <= size and 2 * blocks <= n:
            grids = (minimum_grid(n, size, blocks, blocks * share // 20) for share in _NODES_PER_BLOCK)
            plans += [MinimumPlan(problem, grid, balanced=True) for grid in grids]
    return min(plans, key=lambda plan: model_rounds(problem.params, plan.exchanges()))
