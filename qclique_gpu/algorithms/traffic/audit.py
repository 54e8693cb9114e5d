"""Carrying every word of an exchange over the links, in the rounds that the ledger was charged."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qclique_gpu.algorithms.traffic.exchange import Exchange, direct_rounds
from qclique_gpu.algorithms.traffic.layout import ceil_div
from qclique_gpu.algorithms.traffic.patterns import Load, Pattern
from qclique_gpu.algorithms.traffic.schedule import Schedule, direct_schedule, relay_schedule
from qclique_gpu.errors import QCliqueError
from qclique_kernels.arrays import Array, HostArray
from qclique_kernels.backend import Backend
from qclique_kernels.semiring import infinity

#: Memory for each cell of an exchange: its schedule and the arrays that build it.
BYTES_PER_CELL = 500
#: One product needs fewer, and the next has other widths.
_MAX_CACHED_SCHEDULES = 8


class AuditError(QCliqueError):
    """The network broke the model. This is a bug in the library, never in the input."""


@dataclass(frozen=True)
class _CheckedSchedule:
    """A checked schedule: each piece's bit address at each stop, and each stop's size in 64-bit words."""

    stops: list[tuple[Array, int]]
    lengths: Array


class Audit:
    """The carrier of real bits: it schedules each exchange, checks the schedule, and delivers the words by it."""

    def __init__(self, n: int, bandwidth: int, backend: Backend) -> None:
        self.n, self.bandwidth, self.backend = n, bandwidth, backend
        self._sorted_cells: dict[tuple[Pattern, bool], tuple[HostArray, HostArray]] = {}
        self._schedules: dict[Exchange, _CheckedSchedule] = {}
        self._buffers_checked: set[Exchange] = set()

    def carry(
        self,
        exchange: Exchange,
        rounds: int,
        cells: HostArray,
        at: tuple[int, ...] | None = None,
        keep: HostArray | None = None,
    ) -> HostArray:
        """The cells, rebuilt from what reached the inboxes. See `Transport.send`."""
        pattern, span = exchange.pattern, exchange.span
        shape = tuple(axis.size for axis in pattern.axes)
        window = tuple(slice(a, a + size) for a, size in zip(at or (0,) * len(shape), cells.shape, strict=True))
        # Codes count up from the span's lowest value, and ∞ comes after its highest.
        blank = span.high - span.low + 1 if span.infinite else 0
        finite = cells < infinity(cells.dtype) if span.infinite else np.ones(cells.shape, np.bool_)
        if np.any(finite & ((cells < span.low) | (cells > span.high))):
            raise AuditError(f"{exchange.phase}: a value is outside its announced range {span.low} … {span.high}")
        codes = np.full(shape, blank, np.int64)
        codes[window] = np.where(finite, cells.astype(np.int64) - span.low, blank)

        if keep is None:
            key = pattern, exchange.backwards
            if key not in self._sorted_cells:
                self._sorted_cells[key] = _sort_cells(exchange, None)
            local, travelling = self._sorted_cells[key]
        else:
            required = np.zeros(shape, np.bool_)
            required[window] = keep
            local, travelling = _sort_cells(exchange, required)
        inboxes = np.full(shape, blank, np.int64)
        inboxes.flat[local] = codes.flat[local]
        inboxes.ravel()[travelling] = self._deliver(exchange, rounds, codes.ravel()[travelling], travelling)
        arrived = inboxes[window] + span.low
        if span.infinite:
            arrived[arrived > span.high] = infinity(cells.dtype)
        return arrived.astype(cells.dtype)

    def carry_buffers(self, exchange: Exchange, rounds: int) -> None:
        """Send full buffers, filled with a test signal, the first time that an exchange is used."""
        route = exchange._replace(phase="", quantum=False)
        if route not in self._buffers_checked:
            places = np.arange(_traffic(exchange).sum())
            self._deliver(exchange, rounds, ~places & (2**exchange.span.width - 1), places)
            self._schedules.pop(exchange, None)
            self._buffers_checked.add(route)

    def _deliver(self, exchange: Exchange, rounds: int, codes: HostArray, places: HostArray) -> HostArray:
        if not len(codes):
            return codes
        if exchange not in self._schedules:
            if len(self._schedules) == _MAX_CACHED_SCHEDULES:
                del self._schedules[next(iter(self._schedules))]
            self._schedules[exchange] = self._check(exchange, self._schedule(exchange, rounds))
        checked = self._schedules[exchange] = self._schedules.pop(exchange)
        sent = np.stack([codes, places & (2**exchange.tag - 1)], axis=1) if exchange.tag else codes[:, None]
        words = self.backend.to_device(sent.astype(np.uint64).ravel())
        starts = checked.stops[-1][0]
        for targets, size in checked.stops:
            target = self.backend.xp.zeros(max(size, sent.size), np.uint64)
            self.backend.scatter_bits(words, starts, target, targets, checked.lengths)
            words, starts = target, targets
        arrived = self.backend.to_host(words)[: sent.size].view(np.int64).reshape(sent.shape)
        self._confirm(exchange, sent, arrived)
        return arrived[:, 0]

    def _confirm(self, exchange: Exchange, sent: HostArray, arrived: HostArray) -> None:
        if not np.array_equal(sent, arrived):
            word = np.flatnonzero((sent != arrived).any(axis=1))[0]
            sender, receiver = divmod(np.searchsorted(_traffic(exchange).cumsum(), word, "right"), self.n)
            raise AuditError(f"{exchange.phase}: a word from node {sender} to node {receiver} did not arrive whole")

    def _schedule(self, exchange: Exchange, rounds: int) -> Schedule:
        traffic = _traffic(exchange)
        widths = (exchange.span.width, exchange.tag) if exchange.tag else (exchange.span.width,)
        direct = direct_rounds(Load(int(traffic.max()), 0, 0), exchange.width, self.bandwidth) <= rounds
        schedule = (direct_schedule if direct else relay_schedule)(traffic, widths, rounds)
        if schedule.lengths.sum() != traffic.sum() * exchange.width:
            raise AuditError(f"{exchange.phase}: the schedule drops a word")
        return schedule

    def _check(self, exchange: Exchange, schedule: Schedule) -> _CheckedSchedule:
        """The schedule as bit addresses, unless it overloads a link.

        None is overloaded if every piece has bits of its lane to itself, within the rounds charged.
        """
        stops = []
        for hop, (links, firsts) in enumerate(schedule.hops):
            lasts = firsts + schedule.lengths
            lane = int(lasts.max())
            addresses = links * lane + firsts
            order = np.argsort(addresses, kind="stable")
            overloaded = lasts > schedule.rounds_per_hop * self.bandwidth
            overloaded[order[1:]] |= np.diff(addresses[order]) < schedule.lengths[order[:-1]]
            if overloaded.any():
                piece = overloaded.argmax()
                sender, receiver = divmod(links[piece], self.n)
                when = hop * schedule.rounds_per_hop + min(firsts[piece] // self.bandwidth + 1, schedule.rounds_per_hop)
                raise AuditError(
                    f"{exchange.phase}: the link from node {sender} to node {receiver} is overloaded in round {when}"
                )
            stops.append((self.backend.to_device(addresses), ceil_div(self.n**2 * lane, 64)))
        stops.append((self.backend.to_device(schedule.starts), 0))
        return _CheckedSchedule(stops, self.backend.to_device(schedule.lengths))


def _flows(exchange: Exchange) -> tuple[Any, ...]:
    """The sender, receiver and words of each block of the pattern."""
    shape = tuple(axis.blocks for axis in exchange.pattern.axes)
    sender, receiver, words = (np.broadcast_to(array, shape).ravel() for array in exchange.pattern.flows())
    return (receiver, sender, words) if exchange.backwards else (sender, receiver, words)


def _traffic(exchange: Exchange) -> HostArray:
    """The words on each link, counted apart from the kernel that the ledger used."""
    sender, receiver, words = _flows(exchange)
    traffic = np.zeros((exchange.pattern.n,) * 2, np.int64)
    np.add.at(traffic, (sender, receiver), words)
    np.fill_diagonal(traffic, 0)
    return traffic


def _sort_cells(exchange: Exchange, required: HostArray | None) -> tuple[HostArray, HostArray]:
    """The cells that stay at their node, and those that travel, in the order of their links."""
    axes = exchange.pattern.axes
    sender, receiver, words = _flows(exchange)
    blocks = np.ix_(*(axis.block_of(np.arange(axis.size)) for axis in axes))
    flow = np.ravel_multi_index(blocks, tuple(axis.blocks for axis in axes)).ravel()
    # A flow takes the cells that it must keep first, and fills up with the others.
    cells = np.argsort(flow if required is None else 2 * flow + ~required.ravel(), kind="stable")
    flow = flow[cells]
    sizes = np.bincount(flow)
    fits = np.arange(len(flow)) - (np.cumsum(sizes) - sizes)[flow] < words[flow]
    if required is not None and required.ravel()[cells[~fits]].any():
        raise AuditError(f"{exchange.phase}: a list is longer than the room that was charged for it")
    cells, flow = cells[fits], flow[fits]
    local = sender[flow] == receiver[flow]
    links = (sender * exchange.pattern.n + receiver)[flow[~local]]
    return cells[local], cells[~local][np.argsort(links, kind="stable")]
