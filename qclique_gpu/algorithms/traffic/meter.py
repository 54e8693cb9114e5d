"""Charging exchanges to a ledger. Runs and estimates share this, so they share one set of rules."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from qclique_gpu.algorithms.traffic.exchange import Exchange, Repeated, cheaper_rounds
from qclique_gpu.algorithms.traffic.patterns import Load, Pattern
from qclique_gpu.network.ledger import Cost, Ledger


class Meter:
    """A ledger in the making, which charges each exchange by its pattern's closed-form `load_bound`, for any n."""

    def __init__(self, n: int, bandwidth: int) -> None:
        self.n = n
        self.bandwidth = bandwidth
        self._phases: dict[str, list[int]] = {}

    def load(self, pattern: Pattern) -> Load:
        return pattern.load_bound()

    def charge(self, exchange: Exchange, times: int = 1) -> int:
        """Charge the cheaper of the two routes, and return the rounds of one time."""
        if not times:
            return 0
        load, width = self.load(exchange.pattern), exchange.width
        rounds = cheaper_rounds(load, width, self.bandwidth, self.n)
        if rounds:
            totals = self._phases.setdefault(exchange.phase, [0, 0, 0])
            totals[0] += times * rounds
            totals[2 if exchange.quantum else 1] += times * load.total * width
        return rounds

    def charge_all(self, exchanges: Iterable[Repeated], repeats: int = 1) -> None:
        """Charge each exchange its number of times, and all of that `repeats` times over."""
        for exchange, times in exchanges:
            self.charge(exchange, times * repeats)

    @property
    def ledger(self) -> Ledger:
        return Ledger({phase: Cost(*totals) for phase, totals in self._phases.items()})


class CountingMeter(Meter):
    """A meter that counts each pattern's traffic link by link, and caches the count."""

    def __init__(self, n: int, bandwidth: int) -> None:
        super().__init__(n, bandwidth)
        self._loads: dict[Pattern, Load] = {}

    def load(self, pattern: Pattern) -> Load:
        unit, copies = pattern.as_multiple()
        if unit not in self._loads:
            self._loads[unit] = unit.count(self._histogram)
        return Load(*(copies * figure for figure in self._loads[unit]))

    def _histogram(self, keys: Any, amounts: Any, size: int) -> Any:
        # NumPy, so that an estimate waits for no compiler. Its float sums are exact below 2^53.
        return np.bincount(keys, amounts, size)
