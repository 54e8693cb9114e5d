"""The public parameters, which every node knows beforehand. Costs are functions of these alone."""

import math
from dataclasses import dataclass
from functools import cached_property

from qclique_gpu.algorithms.traffic.exchange import Span, weight_span
from qclique_gpu.algorithms.traffic.layout import Grid


@dataclass(frozen=True)
class PaperConstants:
    """The numbers printed in the paper. Tests shrink them to reach the branches that need a huge N."""

    #: Proposition 1 samples while promise · 2^i · log N ≤ N.
    promise: float = 60
    #: A pair joins Λ_x with probability cover · log N / √N.
    cover: float = 10
    #: Λ_x is well balanced with at most balance · N^¼ · log N pairs in a row.
    balance: float = 100
    #: IdentifyClass samples with probability sample · log N / N, and aborts above sample_limit · log N.
    sample: float = 10
    sample_limit: float = 20
    #: Class c has fewer than class_unit · 2^c · log N sampled solutions.
    class_unit: float = 10
    #: β = beta · 2^α · √N · log N.
    beta: float = 800
    #: Figure 5 makes 2^α / (copies · log N) copies of each worker.
    copies: float = 720
    #: For estimates only: suppose that every worker stays in class 0, as happens when solutions are few.
    one_class: bool = False


@dataclass(frozen=True)
class TunedConstants:
    """What `constants="tuned"` stands for. The cost model chooses the `grid` unless a test fixes one."""

    grid: Grid | None = None


Constants = PaperConstants | TunedConstants


@dataclass(frozen=True)
class PublicParams:
    """The parameters of a whole run.

    Attributes:
        log_failure: the logarithm of the failure probability that one FindEdges call may spend.
        max_bound: the largest `Problem.bound` of the run.
        failure: the failure probability that the whole run may spend.
    """

    n: int
    bandwidth: int
    constants: Constants
    log_failure: float
    attempts: int | None
    max_bound: int
    failure: float


@dataclass(frozen=True)
class Problem:
    """The public description of one product, or of FindEdges, on legs that lie in [-bound, bound] ∪ {∞}.

    The graph is Proposition 2's tripartite one, on I, J and K, or else the user's own.
    """

    params: PublicParams
    bound: int
    tripartite: bool = True

    @property
    def n(self) -> int:
        return self.params.n

    @property
    def vertices(self) -> int:
        """N, the size of the graph in which triangles are sought."""
        return 3 * self.n if self.tripartite else self.n

    @property
    def offsets(self) -> tuple[int, int, int]:
        """Where the n vertices that play u, v and w begin."""
        return (0, self.n, 2 * self.n) if self.tripartite else (0, 0, 0)

    @cached_property
    def leg_span(self) -> Span:
        return weight_span(self.bound)

    @cached_property
    def sum_span(self) -> Span:
        return weight_span(2 * self.bound)

    @property
    def pair_span(self) -> Span:
        """The range of f(u, v): in a product, minus the binary search's threshold."""
        return Span(-2 * self.bound - 1, 2 * self.bound, infinite=True) if self.tripartite else self.leg_span


def doubling_ranges(n: int, weight: int) -> list[int]:
    """The range of the matrix that enters each squaring. ⌈log n⌉ of them reach round any cycle."""
    return [weight << i for i in range(max(1, (n - 1).bit_length()))]


def search_steps(bound: int) -> int:
    """The FindEdges calls of one product: enough to tell apart every sum of two legs, and ∞."""
    return (4 * bound + 1).bit_length()


def log_failure(failure: float, bounds: list[int]) -> float:
    """The logarithm of an even share of `failure`, among the FindEdges calls of products with these bounds."""
    return math.log(failure) - math.log(sum(map(search_steps, bounds)))
