"""The state of one execution: its network, its randomness, and what it has risked so far."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from qclique_gpu.algorithms.searches.circuits import Circuits
from qclique_gpu.network.carrier import Carrier
from qclique_gpu.network.exchange import BIT, Exchange, Span
from qclique_gpu.network.patterns import Broadcast
from qclique_kernels.backend import Array, Backend, HostArray


def announcement(phase: str, n: int, span: Span = BIT) -> Exchange:
    """Every node tells every other one value."""
    return Exchange(phase, Broadcast(n, n), span)


def seed_broadcast(n: int) -> Exchange:
    """Node 0 tells everyone the 64 bits from which public random choices are drawn."""
    return Exchange("share seed", Broadcast(n, speakers=1, length=2), Span(0, 2**32 - 1))


class Run:
    def __init__(
        self,
        n: int,
        bandwidth: int,
        backend: Backend,
        seed: int,
        *,
        audit: bool = False,
        device: Any = None,
        tick: Callable[[float], None] = lambda products: None,
    ) -> None:
        self.n = n
        self.backend = backend
        self.xp = backend.xp
        self.network = Carrier(n, bandwidth, backend, audit)
        self.circuits = Circuits(device, "auto" if backend.name == "cuda" else backend.name)
        #: Told of each piece of work done, as a share of one product.
        self.tick = tick
        self.random = np.random.default_rng(seed)
        self.failure_bound = 0.0
        self.squarings = 0
        #: The workers' classes in each call of ComputePairs.
        self.classes: list[HostArray] = []

    def share_seed(self) -> None:
        halves = self.backend.to_device(self.random.integers(2**32, size=(1, 2)))
        heard = self.network.share(seed_broadcast(self.n), halves)
        self.random = np.random.default_rng(self.backend.to_host(heard[-1, 0]))

    def announce(self, exchange: Exchange, values: Array) -> Array:
        """The speakers' values, as a listener hears them. All hear the same, so all decide alike."""
        return self.network.share(exchange, values[:, None])[-1, :, 0]

    def draw(self, chances: HostArray, kinds: Array) -> Array:
        key = int(self.random.integers(2**63))
        return self.backend.draw(self.backend.to_device(chances), kinds, key)

    def flip_coins(self, shape: tuple[int, ...], chance: float) -> Array:
        return self.draw(np.array([min(chance, 1.0)]), self.xp.zeros(shape, np.int32))

    def risk(self, chance: float) -> None:
        """Add a way of going wrong to the union bound. One that underflows still counts."""
        self.failure_bound = min(1.0, self.failure_bound + max(chance, sys.float_info.min))
