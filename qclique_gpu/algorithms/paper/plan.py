"""The sizes and probabilities of Section 5, and the exchanges that they give."""

import math
from collections.abc import Iterator

from qclique_gpu.algorithms.common.load_blocks import Workers, paper_grid
from qclique_gpu.algorithms.common.params import PaperConstants, Problem
from qclique_gpu.algorithms.common.run import announcement
from qclique_gpu.algorithms.traffic.exchange import BIT, Exchange, Span, index_width
from qclique_gpu.algorithms.traffic.patterns import Broadcast, PairsToSearchers
from qclique_gpu.errors import LimitError

_MAX_RETRIES = 1000


class PaperPlan:
    """The plan of ComputePairs for one problem. `log` is log N, and the other names follow `PaperConstants`."""

    def __init__(self, problem: Problem, constants: PaperConstants) -> None:
        n, size = problem.n, problem.vertices
        self.problem, self.constants = problem, constants
        self.grid = grid = paper_grid(size)
        self.workers = Workers(problem, grid, problem.offsets)
        self.log = log = max(1.0, math.log2(size))
        side = grid.coarse.largest

        # Proposition 1 makes a sampled call for each i with 2^i ≤ N / (promise · log N).
        self.sampled_calls = int(size / (constants.promise * log)).bit_length()

        # Step 2. Where the probability is clamped to 1, every searcher of a group has all its pairs.
        self.cover_probability = min(1.0, constants.cover * log / math.sqrt(size))
        balanced = max(1, int(constants.balance * size**0.25 * log))
        self.row_limit = side if self.cover_probability == 1 else min(side, balanced)
        self.list_length = side * self.row_limit
        self.cover_may_abort = self.row_limit < side
        self.cover_abort = announcement("deal pairs", n)
        self.deal = Exchange("deal pairs", PairsToSearchers(n, grid, self.row_limit), problem.pair_span)
        self.report = self.deal.reply("report pairs", BIT)

        # IdentifyClass.
        self.sample_probability = min(1.0, constants.sample * log / size)
        self.sample_limit = min(size, max(1, int(constants.sample_limit * log)))
        self.sample_may_abort = self.sample_limit < size
        self.sample_abort = announcement("identify classes", n)
        samples = Broadcast(n, size, size, self.sample_limit)
        self.sample = Exchange("identify classes", samples, problem.pair_span, tag=index_width(size))
        self.class_unit = constants.class_unit * log
        self.top_class = int(side * min(side, self.sample_limit) / self.class_unit).bit_length()
        # A higher class would need a sample of over four times its greatest mean.
        likely = int(4 * side**2 * self.sample_probability / self.class_unit).bit_length()
        self.likely_top_class = 0 if constants.one_class else min(self.top_class, likely)
        self.classes = Exchange("identify classes", Broadcast(n, grid.labels), Span(0, self.top_class))

        # Half the failure budget is for missed solutions, over every call, class and pair, and half for Theorem 3.
        searches = (self.sampled_calls + 1) * (self.top_class + 1) * n**2
        self.log_miss = problem.params.log_failure - math.log(2 * searches)
        # A query names its pair, carries f(u, v), and has room for the answer.
        self.query_tag = index_width(side**2) + 1

    def leg_probability(self, i: int) -> float:
        """The probability that a leg is kept in Proposition 1's i-th sampled call."""
        return math.sqrt(self.constants.promise * 2**i * self.log / self.problem.vertices)


def tries(step: str) -> Iterator[int]:
    """The tries of a step that may abort. Running out of them is a `LimitError`."""
    yield from range(_MAX_RETRIES)
    raise LimitError(f"{step} aborted {_MAX_RETRIES} times in a row: its constants are too small")
