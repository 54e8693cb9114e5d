"""Theorem 3: how far dropping the lists longer than β moves the searches from independent ones."""

import math
from typing import Any

import numpy as np

from qclique_gpu.algorithms.common.load_blocks import Workers
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.searches.chain import MinimumStage
from qclique_gpu.algorithms.searches.schedule import SearchSchedule
from qclique_gpu.algorithms.traffic.layout import ceil_div
from qclique_kernels.arrays import Array, HostArray
from qclique_kernels.backend import Searches

#: Probabilities are summed as whole multiples of 1 / UNIT, rounded up, so every backend gets the same sum.
UNIT = 2**32


def tail_bound(mean: Any, limit: Any) -> Any:
    """Bernstein's bound on the probability that a sum of independent coins with this mean exceeds `limit`."""
    excess = np.maximum(limit + 1 - mean, 0)
    return np.exp(-(excess**2) / (2 * mean + 2 * excess / 3))


def tail_limit(mean: float, log_tail: float) -> int:
    """A limit whose `tail_bound` is at most e^log_chance."""
    return math.ceil(mean - log_tail / 3 + math.sqrt(log_tail**2 / 9 - 2 * mean * log_tail))


def query_loads(
    run: Run,
    workers: Workers,
    searches: Searches,
    domain: HostArray,
    wires: int,
    listed: Array,
    lists: Array,
    size: int,
) -> HostArray:
    """loads[l, w] bounds the mean number of queries to block w from the `listed` pairs of list l, in any iteration.

    Grover's state is uniform over a pair's t solutions and over its M − t other items, so it asks for each
    with probability at most 1/t or 1/(M − t).
    """
    t = np.arange(2**wires + 1)
    on_solution = np.where(t > 0, ceil_div(UNIT, np.maximum(t, 1)), 0)
    on_other = on_solution[::-1]
    totals = run.backend.tally(searches, domain, listed, lists, np.array([on_solution - on_other, on_other]), size)
    return np.asarray((workers.pad_layers(totals) + totals[:, -1:]) / UNIT)


def truncation_bound(schedule: SearchSchedule | MinimumStage, overflow: float) -> float:
    """Theorem 3's term 2 Σₖ ‖ΠΦₖ‖, when each evaluation overflows some list with probability at most `overflow`."""
    return min(1.0, 2 * (schedule.iterations + schedule.checks) * math.sqrt(overflow))
