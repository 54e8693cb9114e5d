"""The sizes and exchanges of a product by `shuffle`. docs/race.md has the argument.

A `ProvedPlan` follows the three lemmas. Where their tails are too wide, an `AdaptivePlan` searches until none is left.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from qclique_gpu.algorithms.common.params import Problem
from qclique_gpu.algorithms.common.rectangles import TileLoading
from qclique_gpu.algorithms.common.run import announcement
from qclique_gpu.algorithms.searches.live import BucketStage, iterations_for, plan_stage
from qclique_gpu.algorithms.searches.schedule import plan_searches, wires_for
from qclique_gpu.algorithms.searches.truncation import tail_limit
from qclique_gpu.algorithms.traffic.exchange import Exchange, Repeated, Span, index_width
from qclique_gpu.algorithms.traffic.homes import AllToGroups
from qclique_gpu.algorithms.traffic.layout import Grid, Partition, ceil_div, one_block
from qclique_gpu.algorithms.traffic.patterns import GroupAllToAll, HRelation
from qclique_gpu.algorithms.traffic.tiling import Partition3D, RowOwners
from qclique_kernels.arrays import HostArray

#: An x × y by y × z product.
Sizes = tuple[int, int, int]

#: A run's buckets have at least so many pairs, where the sizes allow.
MIN_ADDRESSES = 16
#: In a run, the first stage has about so many items of a pair, and the stages grow by this factor.
_FIRST_ITEMS, _RUN_GROWTH = 2, 4
#: In a run, a stage's attempts are sized for so many live items in a bucket.
_RUN_LIVE_ITEMS = (4, 2, 1, 1, 1)
#: A candidate is rejected if it beats the committee on no more than this times η of the sample.
REJECTION_FACTOR = 7 / 8
#: No product has more tails to bound than this times n².
_TAILS_PER_LINK = 2**20
#: The cost model's guess at the Grover iterations of all the stages, over √B.
_ITERATIONS = 14
#: The rest only tune the cost, and the proofs hold for any values. K lies between these, where the committee's legs
#: cost about six times this share of the blocks'.
_FINENESS, _COMMITTEE_COST = (4, 300), 0.01
#: The least r. A small product's is raised until a stage has about so many live items to a bucket.
_GROWTH, _TARGET_LOAD = 9, 0.5
#: Up to this many items of a bucket, a stage is cheaper to send than to search, if a query were one word.
_FIRST_STAGE = 100


def log_budget(problem: Problem, sizes: Sizes) -> float:
    """The logarithm of a product's share of the failure probability. A run's shares add up to less than 1."""
    return math.log(problem.params.failure / 8) + 2 / 3 * (sum(map(math.log, sizes)) - 3 * math.log(problem.n))


class ShufflePlan(ABC):
    """The plan of one product. Each group has a tile of the pairs and M workers, each with a block of middle vertices.

    Attributes:
        shares: the share of the items that have had their stage, after the first and after each later one.
        first_capacity: the most items that a bucket sends in the first stage.
        max_pairs: the most pairs that a deal gives one node.
        stages: the stages after the first.
    """

    shares: list[float]
    first_capacity: int
    max_pairs: int
    stages: list[BucketStage]

    def __init__(self, problem: Problem, sizes: Sizes, workers: int, middle: int) -> None:
        """`middle` is y with the blocks' padding."""
        self.problem, self.sizes, self.workers, (x, _, z) = problem, sizes, workers, sizes
        max_groups = problem.n // workers
        down = min(x, max_groups, max(1, round(math.sqrt(max_groups * (x / z)))))
        across = min(z, max_groups // down)
        self.tiling = Partition3D(Partition(x, down), Partition(middle, workers), Partition(z, across))
        self.groups = down * across
        self.pairs = self.tiling.rows.largest * self.tiling.columns.largest
        self.loading = TileLoading(problem, self.tiling, RowOwners(middle), RowOwners(z * ceil_div(middle, problem.n)))

    @abstractmethod
    def blocks(self, random: np.random.Generator) -> HostArray:
        """The middle vertex at each place of the blocks, or −1 for padding."""

    @abstractmethod
    def deal(self, random: np.random.Generator, pairs: int) -> HostArray:
        """The node that each of a group's pairs goes to."""

    def _to_workers(self, length: int = 1) -> AllToGroups:
        everyone = self.groups * self.workers
        return AllToGroups(self.problem.n, Grid(one_block(1), one_block(1), everyone), everyone, length)

    def attempts(self, addresses: int, iterations: int, count: int) -> Iterator[Repeated]:
        """The exchanges of `count` attempts that make so many iterations in all.

        An address and its T go out and come back in each iteration. A check is an address out, and a value back.
        """
        links, sums = self._to_workers(), self.problem.sum_span
        for backwards in (False, True):
            yield Exchange("grover iterations", links, sums, index_width(addresses), True, backwards), iterations
        yield Exchange("check outcomes", links, Span(0, addresses - 1)), count
        yield Exchange("check outcomes", links, sums, backwards=True), count

    def row_exchanges(self) -> Iterator[Repeated]:
        """The exchanges that take the operands' rows to the first nodes, the right one's in the blocks' order."""
        (x, y, z), n = self.sizes, self.problem.n
        for rows, length in ((x, y), (y, z * ceil_div(self.tiling.middle.size, n))):
            yield Exchange("spread blocks", HRelation(n, rows, length), self.problem.leg_span), 1

    def search_exchanges(self) -> Iterator[Repeated]:
        n, sums = self.problem.n, self.problem.sum_span
        yield Exchange("first stage", self._to_workers(self.first_capacity), sums, backwards=True), 1
        for stage in self.stages:
            yield from self.attempts(stage.addresses, sum(stage.attempts), len(stage.attempts))
        deals = sum(len(stage.attempts) for stage in self.stages)
        yield Exchange("deal pairs", HRelation(n, n, self.max_pairs), sums), deals
        yield Exchange("report pairs", HRelation(n, n, max(self.max_pairs, self.sizes[2])), sums), 1

    @abstractmethod
    def extra_exchanges(self) -> Iterator[Repeated]:
        """The exchanges that only this kind of plan has: the committee's, or the final schedules'."""

    def exchanges(self) -> Iterator[Repeated]:
        return chain(self.row_exchanges(), self.loading.exchanges(), self.search_exchanges(), self.extra_exchanges())


class AdaptivePlan(ShufflePlan):
    """The plan that runs use: no committee, and a final schedule that is repeated until it finds nothing.

    Blocks and deals are even, so none overflows. The stages are only a head start on the final schedules.
    """

    def __init__(self, problem: Problem, sizes: Sizes) -> None:
        (x, y, z), n, max_attempts = sizes, problem.n, problem.params.attempts
        super().__init__(problem, sizes, min(y, ceil_div(MIN_ADDRESSES * n * n, x * z)), y)
        self.bucket: int = ceil_div(self.pairs, n)
        self.max_pairs, wires = self.groups * self.bucket, wires_for(self.bucket)
        self.shares = [min(_FIRST_ITEMS / self.workers, 1 / _RUN_GROWTH)]
        while self.shares[-1] < 1:
            self.shares.append(min(1, _RUN_GROWTH * self.shares[-1]))
        self.first_capacity = math.ceil(2 * self.bucket * self.shares[0])
        attempts = tuple(iterations_for(2**wires, live) for live in _RUN_LIVE_ITEMS)[:max_attempts]
        self.stages = [BucketStage(2**wires, attempts)] * (len(self.shares) - 1)
        #: How often a schedule may meet a bucket with a live item. Each find kills one, so `bucket` schedules suffice.
        self.searches = n * self.groups * self.workers * self.bucket
        log_miss = math.floor(log_budget(problem, sizes) - math.log(self.searches))
        self.final_schedule = plan_searches(wires, log_miss, max_attempts)
        self.stop_flags = announcement("agree to stop", n)

    def blocks(self, random: np.random.Generator) -> HostArray:
        return random.permutation(self.sizes[1])

    def deal(self, random: np.random.Generator, pairs: int) -> HostArray:
        return np.asarray(random.permutation(pairs) % self.problem.n)

    def final_exchanges(self) -> Iterator[Repeated]:
        """The exchanges of one final schedule."""
        return self.attempts(2**self.final_schedule.wires, self.final_schedule.iterations, self.final_schedule.checks)

    def extra_exchanges(self) -> Iterator[Repeated]:
        yield from ((exchange, times * self.bucket) for exchange, times in self.final_exchanges())
        yield self.stop_flags, self.bucket


class ShuffleParams(NamedTuple):
    """The free parameters of a `ProvedPlan`.

    Attributes:
        workers, fineness, growth: M, K and r.
        first_items: the most items of the first stage that a bucket has on average.
        log_tail: the logarithm of δ, the probability allowed for each tail.
        log_end: the logarithm of the probability that a worker's stage ends with a live item.
    """

    workers: int
    fineness: float
    growth: float
    first_items: float
    log_tail: float
    log_end: float


class Unprovable(Exception):
    """The tails are too wide at this size."""


class ProvedPlan(ShufflePlan):
    """The plan that the three lemmas prove correct: a committee, and then a schedule that is fixed beforehand.

    Attributes:
        hub_share: η. No vertex will beat a group's committee on more than this share of its pairs.
        passes, sample: the rounds of sampling that choose the committee, and the pairs that each one tests.
        new_members: the candidates that join in a pass, on average.
        slots: each worker's room for all of its candidates that join.
    """

    def __init__(self, problem: Problem, sizes: Sizes, choices: ShuffleParams) -> None:
        workers, fineness, growth, first_items, log_tail, log_end = choices
        n, y = problem.n, sizes[1]
        super().__init__(problem, sizes, workers, workers * tail_limit(y / workers, log_tail))
        self.hub_share = 1 / (fineness * workers)
        self.passes = math.ceil(math.log(self.tiling.middle.size) - log_tail)
        self.sample = math.ceil(-2 * log_tail / ((1 - REJECTION_FACTOR) ** 2 * self.hub_share))
        self.new_members = math.e / (REJECTION_FACTOR * self.hub_share)
        self.slots = tail_limit(tail_limit(self.passes * self.new_members, log_tail) / workers, log_tail)

        bucket, self.shares = self.pairs / n, [1.0]
        while self.shares[0] * bucket > first_items:
            self.shares.insert(0, self.shares[0] / growth)
        self.first_capacity = tail_limit(self.shares[0] * bucket, log_tail)
        self.max_pairs = tail_limit(self.groups * bucket, log_tail)
        live = max(1, self.hub_share * self.pairs) * tail_limit(fineness * (growth - 1), log_tail)
        rooms = (tail_limit((after - before) * bucket, log_tail) for before, after in pairwise(self.shares))
        stages = [plan_stage(n, room, live, log_tail, log_end - math.log(len(self.shares))) for room in rooms]
        self.stages = list(filter(None, stages))
        if not stages or None in stages:
            raise Unprovable

    def blocks(self, random: np.random.Generator) -> HostArray:
        chosen, places = random.integers(self.workers, size=self.sizes[1]), np.full(self.tiling.middle.size, -1)
        for worker, block in enumerate(places.reshape(self.workers, -1)):
            vertices = np.flatnonzero(chosen == worker)[: len(block)]
            block[: len(vertices)] = vertices
        return places

    def deal(self, random: np.random.Generator, pairs: int) -> HostArray:
        return random.integers(self.problem.n, size=pairs)

    def extra_exchanges(self) -> Iterator[Repeated]:
        problem, phase, n, (rows, middle, columns) = self.problem, "choose committee", self.problem.n, self.tiling
        minima = GroupAllToAll(n, self.groups, self.workers, ceil_div(self.sample, self.workers))
        yield Exchange(phase, minima, problem.sum_span), 2 * self.passes
        yield Exchange(phase, GroupAllToAll(n, self.groups, self.workers, 1), Span(0, middle.largest)), self.passes
        side = math.isqrt(self.workers)
        down, across = ceil_div(rows.largest, side), ceil_div(columns.largest, self.workers // side)
        legs = GroupAllToAll(n, self.groups, self.workers, self.slots * (down + across))
        yield Exchange("load committee", legs, problem.leg_span), 1
        yield Exchange("deal pairs", HRelation(n, n, max(self.max_pairs, down * across)), problem.sum_span), 1


def _rounds_per_word(problem: Problem) -> tuple[float, int]:
    """The rounds of a word: on average in a long exchange, and by itself with an address, out and back."""
    bandwidth, address = problem.params.bandwidth, problem.n.bit_length() // 2
    return problem.leg_span.width / bandwidth, 2 * ceil_div(problem.sum_span.width + address, bandwidth)


def approx_rounds(problem: Problem) -> float:
    """Roughly, the rounds of an n × n by n × n product. Those of any other go as √(xyz)."""
    loading, iteration = _rounds_per_word(problem)
    return 2 * math.sqrt(2 * loading * _ITERATIONS * iteration) * math.sqrt(math.sqrt(problem.n))


def shuffle_params(problem: Problem, sizes: Sizes) -> ShuffleParams:
    """The parameters for a product of these sizes.

    Loading falls as 1/√M and searching grows as √M, and they should be equal. The committee should cost little.
    """
    (x, y, z), n, share = sizes, problem.n, log_budget(problem, sizes) - math.log(2)
    loading, iteration = _rounds_per_word(problem)
    workers = min(y, max(2, round(2 * loading * y / (_ITERATIONS * iteration * math.sqrt(n)))))
    log_tail = share - math.log(_TAILS_PER_LINK) - 2 * math.log(n)
    fineness = min(max(_COMMITTEE_COST * y / (math.log(y) - log_tail) / workers**1.5, _FINENESS[0]), _FINENESS[1])
    growth = max(_GROWTH, _TARGET_LOAD * (n / x) * (n / z))
    first_items = _FIRST_STAGE * (iteration / loading) ** 2
    return ShuffleParams(workers, fineness, growth, first_items, log_tail, share - math.log(n))


@lru_cache(maxsize=1024)
def plan_shuffle(problem: Problem, sizes: Sizes) -> ShufflePlan:
    """A `ProvedPlan` where there is one, or else an `AdaptivePlan`.

    The former needs buckets of thousands, which no size that can be run has.
    """
    if problem.params.attempts is None and problem.n > 1:
        with suppress(Unprovable):
            return ProvedPlan(problem, sizes, shuffle_params(problem, sizes))
    return AdaptivePlan(problem, sizes)
