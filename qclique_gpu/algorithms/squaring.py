"""Proposition 3: all-pairs shortest paths by repeated squaring."""

from collections.abc import Iterable

import numpy as np

from qclique_gpu.algorithms.common.closure import Closure
from qclique_gpu.algorithms.common.find_edges import RecordedClasses
from qclique_gpu.algorithms.common.params import Problem, doubling_ranges
from qclique_gpu.algorithms.common.product import multiply, plan_product, retype
from qclique_gpu.algorithms.common.run import Run, announcement
from qclique_gpu.algorithms.local.floyd_warshall import CycleDetected
from qclique_gpu.algorithms.traffic.exchange import Exchange, Span
from qclique_gpu.algorithms.traffic.meter import Meter
from qclique_kernels.arrays import Array

_SETTLED, _CHANGED, _NEGATIVE = range(3)
#: A curve charges this many evenly spaced squarings, and scales up.
_CURVE_SQUARINGS = 3


class Squaring(Closure):
    """Square the matrix up to ⌈log n⌉ times, and stop when no row changes or the diagonal shows a negative cycle."""

    def _ranges(self, weight: int) -> list[int]:
        return doubling_ranges(self.n, weight)

    @property
    def _stop_flags(self) -> Exchange:
        return announcement("agree to stop", self.n, Span(_SETTLED, _NEGATIVE))

    def _close(self, run: Run, weights: Array) -> tuple[Array, int]:
        xp, distances = run.xp, weights
        for entries in self.ranges:
            square = multiply(run, self.method, Problem(self.params, entries), distances, distances)
            # A walk that is already known stays known, even if a search has just missed it.
            square = xp.minimum(retype(run, square, weights.dtype), distances)
            changed = (square < distances).any(axis=1).astype(np.int32)
            findings = run.backend.to_host(xp.where(square.diagonal() < 0, _NEGATIVE, changed))
            verdict = run.announce(self._stop_flags, findings).max()
            distances = square
            run.squarings += 1
            if verdict == _NEGATIVE:
                raise CycleDetected
            if verdict == _SETTLED:
                break
        return distances, entries

    def charge(self, meter: Meter, squarings: Iterable[int] | None = None, recorded: RecordedClasses = None) -> None:
        """Bill every squaring, or only those with these indices."""
        for entries in self.ranges if squarings is None else [self.ranges[i] for i in squarings]:
            plan_product(self.method, Problem(self.params, entries)).charge(meter, recorded)
            meter.charge(self._stop_flags)
        if self.paths:
            plan_product(self.method, self._witness_problem(entries)).charge(meter, recorded)

    def approx_rounds(self, meter: Meter) -> float:
        total = len(self.ranges)
        count = total if total <= 4 * _CURVE_SQUARINGS else _CURVE_SQUARINGS
        self.charge(meter, [(2 * i + 1) * total // (2 * count) for i in range(count)])
        return meter.ledger.rounds * total / count
