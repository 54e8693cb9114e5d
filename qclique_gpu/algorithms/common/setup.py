"""The set-up that every network method begins with: sharing the public seed, and learning W."""

import numpy as np

from qclique_gpu.algorithms.common.run import Run, announcement
from qclique_gpu.algorithms.methods import Method
from qclique_gpu.algorithms.traffic.exchange import Exchange, Span
from qclique_gpu.algorithms.traffic.meter import Meter
from qclique_gpu.algorithms.traffic.patterns import Broadcast
from qclique_kernels.arrays import Array
from qclique_kernels.semiring import infinity


def _seed_broadcast(n: int, method: Method) -> Exchange:
    """The exchange in which node 0, or every node, tells everyone 64 bits of the public seed."""
    return Exchange("share seed", Broadcast(n, 1 if n <= method.short_seed_up_to else n, 2), Span(0, 2**32 - 1))


def _share_seed(run: Run, method: Method) -> None:
    exchange = _seed_broadcast(run.n, method)
    halves = run.random.integers(2**32, size=(exchange.pattern.axes[1].size, 2))
    heard = run.network.share(exchange, run.backend.to_device(halves))
    run.random = np.random.default_rng(run.backend.to_host(heard[-1]).ravel())


def _bound_exchanges(n: int, digits: int) -> tuple[Exchange, Exchange]:
    """The two announcements that give W: the bit length of each node's largest weight, and then that weight.

    The length comes first because no range is known yet.
    """
    return announcement("learn W", n, Span(0, max(63, digits))), announcement("learn W", n, Span(0, 2**digits - 1))


def run_setup(run: Run, method: Method, *matrices: Array) -> int:
    """Share the public seed if the method has one, and learn W, the largest finite magnitude."""
    if method.quantum:
        _share_seed(run, method)
    xp = run.xp
    magnitudes = [xp.where(matrix < infinity(matrix.dtype), abs(matrix), 0).max(axis=1) for matrix in matrices]
    largest = np.max([run.backend.to_host(row_maxima) for row_maxima in magnitudes], axis=0)
    lengths = np.array([value.bit_length() for value in largest.tolist()])
    digits = int(run.announce(_bound_exchanges(run.n, 0)[0], lengths).max())
    return int(run.announce(_bound_exchanges(run.n, digits)[1], largest).max())


def charge_setup(meter: Meter, method: Method, bound: int) -> None:
    """Bill `run_setup` for W = bound."""
    meter.charge(_seed_broadcast(meter.n, method), method.quantum)
    for exchange in _bound_exchanges(meter.n, bound.bit_length()):
        meter.charge(exchange)
