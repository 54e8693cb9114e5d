"""The sizes of the tuned algorithm, and the cost model that chooses them. docs/tuned.md has the argument."""

import math
from collections.abc import Iterator
from functools import lru_cache

from qclique_gpu.algorithms.common.load_blocks import Workers
from qclique_gpu.algorithms.common.params import Problem, PublicParams, search_steps
from qclique_gpu.algorithms.searches.queries import query_exchanges, stripes
from qclique_gpu.algorithms.searches.schedule import plan_searches, wires_for
from qclique_gpu.algorithms.searches.truncation import tail_limit
from qclique_gpu.algorithms.traffic.exchange import BIT, Exchange, Repeated, Span, index_width
from qclique_gpu.algorithms.traffic.layout import Grid, Partition, ceil_div
from qclique_gpu.algorithms.traffic.meter import Meter
from qclique_gpu.algorithms.traffic.patterns import GroupLists, PairsToSearchers

#: A heavy block's sampled load may fall this far short of its expectation.
_SAMPLING_SLACK = 1 / 8
#: Covers the rounding of the loads to fixed point.
_ROUNDING = 1.001
_FIXED_POINT_BITS = 32


class TunedPlan:
    """The plan in which each group searches its pairs over M blocks, and spare nodes copy the busiest blocks.

    Unless it is `balanced`, whole lists go to the workers themselves: nothing is sampled, copied or dropped.
    """

    def __init__(self, problem: Problem, grid: Grid) -> None:
        n, blocks, group_size = problem.n, grid.fine.blocks, grid.group_size
        self.problem, self.grid = problem, grid
        self.workers = Workers(problem, grid)
        self.row_limit = ceil_div(grid.coarse.largest, group_size)
        self.list_length = length = grid.coarse.largest * self.row_limit
        self.deal = Exchange("deal pairs", PairsToSearchers(n, grid, self.row_limit), problem.pair_span)

        # Half the failure budget goes to missed solutions, and half to Theorem 3.
        log_half = problem.params.log_failure - math.log(2)
        self.schedule = plan_searches(wires_for(blocks), log_half - 2 * math.log(n), problem.params.attempts)
        self._evaluations = self.schedule.iterations, self.schedule.checks
        log_tail = 2 * (log_half - math.log(2 * sum(self._evaluations))) - math.log(grid.labels * group_size)

        self.sample_probability = min(1.0, -log_tail / (_SAMPLING_SLACK**2 * length))
        self.sample_limit = min(length, tail_limit(self.sample_probability * length, log_tail))
        self.capacity = length
        if group_size > blocks:
            estimated = self.sample_limit / self.sample_probability / (1 - _SAMPLING_SLACK)
            listed = length if self.sample_probability == 1 else estimated
            mean = _ROUNDING * 2 * listed / (group_size - blocks)
            # Once for the random partition of the pairs, and once for the superposition.
            beta = tail_limit(tail_limit(mean, log_tail), log_tail)
            if beta * group_size < length * blocks:
                self.capacity = beta
        self.balanced = self.capacity < length

    def start_exchanges(self) -> Iterator[Repeated]:
        """The exchanges made once a product, after loading: if balanced, the workers stripe their legs."""
        if self.balanced:
            yield stripes(self.problem, self.grid, self.grid.fine.blocks)._replace(backwards=True), 1

    def balancing_exchanges(self, longest_sample: int) -> Iterator[Repeated]:
        """Sampled pairs out; answers back; solution counts out; loads to the whole group; legs to the copies."""
        n, grid, phase = self.problem.n, self.grid, "weigh blocks"
        samples = GroupLists(n, grid, grid.fine.blocks, max(1, longest_sample))
        asked = Exchange(phase, samples, self.problem.pair_span, index_width(self.list_length))
        yield asked, 1
        yield asked.reply(phase, BIT), 1
        yield Exchange(phase, samples, Span(0, grid.fine.blocks)), 1
        load = Span(0, grid.group_size * self.list_length)
        fraction = max(_FIXED_POINT_BITS, self.schedule.wires + 12)
        yield Exchange(phase, GroupLists(n, grid, grid.fine.blocks, 1), load, fraction, backwards=True), 1
        yield stripes(self.problem, grid, grid.group_size), 1

    def search_exchanges(self) -> Iterator[Repeated]:
        grid = self.grid
        # In a whole list, a pair's place names it.
        receivers, tag = (grid.group_size, index_width(self.list_length)) if self.balanced else (grid.fine.blocks, 0)
        lists = GroupLists(self.problem.n, grid, receivers, self.capacity)
        return query_exchanges(self.problem.pair_span, lists, tag, *self._evaluations)

    def charge(self, meter: Meter, calls: int) -> None:
        self.workers.charge(meter)
        meter.charge_all(self.start_exchanges())
        if self.balanced:
            meter.charge_all(self.balancing_exchanges(self.sample_limit), calls)
        meter.charge_all(self.search_exchanges(), calls)
        meter.charge(self.deal.reply("report pairs", self.problem.sum_span))


def tuned_grid(n: int, blocks: int, nodes_per_block: int) -> Grid:
    """A grid with so many fine blocks, and as many groups as leave about `nodes_per_block` nodes for each."""
    coarse = max(1, math.isqrt(n // (blocks * nodes_per_block)))
    return Grid(Partition(n, coarse), Partition(n, blocks), n // coarse**2)


@lru_cache(maxsize=256)
def cheapest_grid(params: PublicParams) -> Grid:
    """The grid on which the run's widest product costs least. The search always has four blocks or more."""

    def rounds(grid: Grid) -> int:
        meter = Meter(params.n, params.bandwidth)
        TunedPlan(Problem(params, params.max_bound), grid).charge(meter, search_steps(params.max_bound))
        return meter.ledger.rounds

    # Loading costs √(n/M). Searching costs M^1.5 · polylog n with whole lists, and √M · polylog n with balanced
    # ones. So the best M lies somewhat below n^¼ or √n, and whole lists never win beyond 2^100.
    n, digits = params.n, params.n.bit_length()
    whole = {max(2, digits // 4 - below) for below in range(5, 9)} if digits < 100 else ()
    grids = [tuned_grid(n, min(n, 2**k), 1) for k in sorted(whole)]
    grids += [tuned_grid(n, 2**k, 3) for k in range(max(2, digits // 2 - 12), digits // 2 - 6)]
    return min(grids, key=rounds)
