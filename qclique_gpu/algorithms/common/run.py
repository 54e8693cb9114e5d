"""The state of one execution: its network, its randomness, and its failure bound so far."""

import sys
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from qclique_gpu.algorithms.traffic.exchange import BIT, Exchange, Span
from qclique_gpu.algorithms.traffic.patterns import Broadcast
from qclique_gpu.algorithms.traffic.transport import Transport
from qclique_gpu.network.ledger import Cost
from qclique_kernels.arrays import Array, HostArray
from qclique_kernels.backend import Backend


def announcement(phase: str, n: int, span: Span = BIT) -> Exchange:
    """The exchange in which every node tells every other one value."""
    return Exchange(phase, Broadcast(n, n), span)


class SearchCircuits(Protocol):
    """A source of the searches' probabilities of missing."""

    def misses(self, items: int, cases: Sequence[tuple[int, int]]) -> HostArray:
        """For each (t, j), a device's probability that j iterations on so many items find none of t solutions."""


class Queries(NamedTuple):
    """The input of a literal run's lock-step search for every pair, with whole lists. Workers are the nodes 0, 1, …

    Attributes:
        pair_weights: f(u, v), which lies in `span`.
        searchers: the node that has each pair and searches for it.
        minima: minima[w] is what worker w knows.
    """

    pair_weights: HostArray
    span: Span
    searchers: HostArray
    minima: HostArray
    wires: int


class LiteralCircuits(Protocol):
    """A source of a literal run's measurement outcomes."""

    def attempts(self, queries: Queries, counts: list[int], charged: Cost) -> Iterator[HostArray]:
        """For each count of iterations, the block that each pair measures. They must cost what was charged."""


class Run:
    """One execution of a protocol on n nodes.

    Attributes:
        network: carries the exchanges, and keeps the ledger.
        random: the source of the public random choices.
        error_free: no search misses, but each still adds its term to `failure_bound`.
        has_missed: a search has missed, so `failure_bound` no longer describes the input.
        classes: the workers' classes in each call of ComputePairs.
    """

    def __init__(
        self,
        n: int,
        bandwidth: int,
        backend: Backend,
        seed: int,
        circuits: SearchCircuits,
        *,
        literal: LiteralCircuits | None = None,
        audit: bool = False,
        error_free: bool = False,
        report: Callable[[float], None] = lambda products: None,
    ) -> None:
        self.n = n
        self.backend = backend
        self.xp = backend.xp
        self.network = Transport(n, bandwidth, backend, audit)
        self.circuits = circuits
        self.literal = literal
        self._report, self._products_done = report, 0.0
        self.random = np.random.default_rng(seed)
        self.error_free = error_free
        self.failure_bound = 0.0
        self.has_missed = False
        self.squarings = 0
        self.classes: list[HostArray] = []

    def announce(self, exchange: Exchange, values: HostArray) -> HostArray:
        """The speakers' values, as a listener hears them. All hear the same, so all decide alike."""
        if not self.network.audited:
            self.network.charge(exchange)
            return values
        return self.backend.to_host(self.network.share(exchange, self.backend.to_device(values[:, None]))[-1, :, 0])

    def add_progress(self, share: float) -> None:
        """Count a piece of work as done, as a share of one product, and report the total."""
        self._products_done += share
        self._report(self._products_done)

    def new_key(self) -> int:
        """A fresh key for a kernel's random numbers."""
        return int(self.random.integers(2**63))

    def flip_coins(self, shape: tuple[int, ...], probability: float) -> Array:
        """An array of independent bits, each set with this probability."""
        return self.backend.flip_coins(shape, min(probability, 1.0), self.new_key())

    def sample_entries(self, matrix: Array, probability: float) -> tuple[Array, Array]:
        """A sample of the matrix, with ∞ elsewhere, and the sample's length in each row."""
        return self.backend.thin(matrix, min(probability, 1.0), self.new_key())

    def note_miss(self) -> None:
        """Record that a search missed. The run now departs from the error-free one, and so does its failure bound."""
        self.has_missed |= self.failure_bound < 1

    def add_failure(self, probability: float) -> None:
        """Add a term to the union bound `failure_bound`. One that underflows still counts."""
        self.failure_bound = min(1.0, self.failure_bound + max(probability, sys.float_info.min))
