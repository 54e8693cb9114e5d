"""The state of one execution: its network, its randomness, and what it has risked so far."""

import sys
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from qclique_gpu.algorithms.traffic.carrier import Transport
from qclique_gpu.algorithms.traffic.exchange import BIT, Exchange, Span
from qclique_gpu.algorithms.traffic.patterns import Broadcast
from qclique_gpu.network.ledger import Cost
from qclique_kernels.arrays import Array, HostArray
from qclique_kernels.backend import Backend


def announcement(phase: str, n: int, span: Span = BIT) -> Exchange:
    """Every node tells every other one value."""
    return Exchange(phase, Broadcast(n, n), span)


class SearchCircuits(Protocol):
    """Where the searches' chances come from."""

    def misses(self, wires: int, cases: Sequence[tuple[int, int]]) -> HostArray:
        """For each (t, j), a device's chance that j iterations on 2^wires items find none of t solutions."""

    def misses_among(self, items: int, cases: Sequence[tuple[int, int]]) -> HostArray:
        """The same for any number of items."""


class Queries(NamedTuple):
    """One lock-step search for every pair, with whole lists. Workers are the nodes 0, 1, …"""

    #: f(u, v), which lies in `span`, and the node that has it and searches for it.
    pair_weights: HostArray
    span: Span
    searchers: HostArray
    #: minima[w] is what worker w knows.
    minima: HostArray
    wires: int


class LiteralCircuits(Protocol):
    """Where a literal run's outcomes come from."""

    def attempts(self, queries: Queries, counts: list[int], charged: Cost) -> Iterator[HostArray]:
        """For each count of iterations, the block that each pair measures. They must cost what was charged."""


class Run:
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
        add_progress: Callable[[float], None] = lambda products: None,
    ) -> None:
        self.n = n
        self.backend = backend
        self.xp = backend.xp
        self.network = Transport(n, bandwidth, backend, audit)
        self.circuits = circuits
        self.literal = literal
        #: Told of each piece of work done, as a share of one product.
        self.add_progress = add_progress
        self.random = np.random.default_rng(seed)
        #: A flawless run adds up the searches' risks, but none of them misses.
        self.error_free = error_free
        self.failure_bound = 0.0
        self.has_missed = False
        self.squarings = 0
        #: The workers' classes in each call of ComputePairs.
        self.classes: list[HostArray] = []

    def announce(self, exchange: Exchange, values: HostArray) -> HostArray:
        """The speakers' values, as a listener hears them. All hear the same, so all decide alike."""
        if not self.network.audited:
            self.network.charge(exchange)
            return values
        return self.backend.to_host(self.network.share(exchange, self.backend.to_device(values[:, None]))[-1, :, 0])

    def new_key(self) -> int:
        """The key of a fresh set of coins."""
        return int(self.random.integers(2**63))

    def flip_coins(self, shape: tuple[int, ...], probability: float) -> Array:
        return self.backend.flip_coins(shape, min(probability, 1.0), self.new_key())

    def sample_entries(self, matrix: Array, probability: float) -> tuple[Array, Array]:
        """A sample of the matrix, with ∞ elsewhere, and the sample's length in each row."""
        return self.backend.thin(matrix, min(probability, 1.0), self.new_key())

    def note_miss(self) -> None:
        """From here on the run has left the path that its input lays down, and its risks are no longer the input's."""
        self.has_missed |= self.failure_bound < 1

    def add_failure(self, probability: float) -> None:
        """Add a way of going wrong to the union bound. One that underflows still counts."""
        self.failure_bound = min(1.0, self.failure_bound + max(probability, sys.float_info.min))
