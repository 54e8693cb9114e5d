"""The simulated network of a run, which charges each exchange and delivers it."""

from collections.abc import Callable, Iterable
from typing import Any

from qclique_gpu.algorithms.traffic.audit import Audit
from qclique_gpu.algorithms.traffic.exchange import Exchange, Repeated
from qclique_gpu.algorithms.traffic.meter import CountingMeter
from qclique_kernels.arrays import Array
from qclique_kernels.backend import Backend

#: Fewer flows are counted on the host in less time than a GPU takes to answer.
_MIN_KERNEL_FLOWS = 2**15


class Transport(CountingMeter):
    """A meter that also delivers each exchange: as a view when only counting, word by word under audit."""

    def __init__(self, n: int, bandwidth: int, backend: Backend, audit: bool = False) -> None:
        super().__init__(n, bandwidth)
        self.backend = backend
        self.audited = audit
        self._audit = Audit(n, bandwidth, backend) if audit else None

    def send(
        self,
        exchange: Exchange,
        cells: Array,
        at: tuple[int, ...] | None = None,
        keep: Callable[[], Array] | None = None,
    ) -> Array:
        """Return the cells as their receivers get them.

        `cells` may be a window of the pattern's array that starts `at` some place; the rest is padding.
        Where the pattern limits what travels, `keep` gives the mask of the cells that must.
        """
        rounds = self.charge(exchange)
        if self._audit is None:
            return cells
        host = self.backend.to_host
        arrived = self._audit.carry(exchange, rounds, host(cells), at, None if keep is None else host(keep()))
        return self.backend.to_device(arrived)

    def share(
        self, exchange: Exchange, values: Array, at: tuple[int, ...] = (0, 0), keep: Callable[[], Array] | None = None
    ) -> Array:
        """Send a copy of the same values for each place on the pattern's first axis, and return the copies."""
        copies = self.backend.xp.broadcast_to(values, (exchange.pattern.axes[0].size, *values.shape))
        return self.send(exchange, copies, (0, *at), keep)

    def send_buffers(self, exchange: Exchange, times: int = 1) -> None:
        """Send buffers at their full padded size, whatever they hold: the cost of a query in superposition."""
        rounds = self.charge(exchange, times)
        if self._audit is not None and times:
            self._audit.carry_buffers(exchange, rounds)

    def send_all_buffers(self, exchanges: Iterable[Repeated]) -> None:
        for exchange, times in exchanges:
            self.send_buffers(exchange, times)

    def _histogram(self, keys: Any, amounts: Any, size: int) -> Any:
        if len(keys) < _MIN_KERNEL_FLOWS:
            return super()._histogram(keys, amounts, size)
        return self.backend.histogram(self.backend.to_device(keys), self.backend.to_device(amounts), size)


def are_views(copies: Array) -> bool:
    """Whether these copies are one array seen several times, so that work on one serves for all."""
    return len(copies) == 1 or copies.strides[0] == 0


def least_copy(copies: Array) -> Array:
    """Each cell's value at the receivers that got it; the others hold ∞."""
    return copies[0] if are_views(copies) else copies.min(axis=0)


def any_copy(copies: Array) -> Array:
    """Whether each cell is true at any of its receivers."""
    return copies[0] if are_views(copies) else copies.any(axis=0)
