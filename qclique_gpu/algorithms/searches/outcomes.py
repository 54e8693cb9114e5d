"""Measuring many searches at once."""

import numpy as np

from qclique_gpu.algorithms.common.run import Circuits, Run
from qclique_gpu.algorithms.searches.schedule import SearchSchedule, ideal_miss
from qclique_kernels.backend import Array, HostArray


def miss_chances(circuits: Circuits, schedule: SearchSchedule, most_solutions: int) -> HostArray:
    """For t = 0 … most_solutions, the device's chance that no attempt measures one of t solutions."""
    counts, times = zip(*schedule.attempts, strict=True)
    misses = circuits.misses(schedule.wires, [(t, j) for t in range(1, most_solutions + 1) for j in counts])
    return np.array([1.0, *np.prod(misses.reshape(-1, len(counts)) ** times, axis=1)])


def measure_searches(run: Run, schedule: SearchSchedule, counts: Array, holders: Array | int = 1) -> Array:
    """Which pairs some attempt of some searcher finds, when a pair has `counts` solutions and `holders` searchers.

    A worker checks each outcome, so a pair with no solution is never found, and one draw serves for all attempts.
    """
    most = int(counts.max())
    measured = miss_chances(run.circuits, schedule, most)
    ideal = np.prod([ideal_miss(schedule.wires, j, np.arange(most + 1)) ** k for j, k in schedule.attempts], axis=0)
    if isinstance(holders, int):
        powers, kinds = np.array([[holders]]), counts
    else:
        powers, kinds = np.arange(int(holders.max()) + 1)[:, None], holders * (most + 1) + counts
    chances = measured**powers
    if most:
        pairs = run.backend.to_host(run.backend.histogram(kinds, None, chances.size)).reshape(chances.shape)
        # The proof needs the closed form, and a device that does worse than it counts against the run.
        run.risk(float((pairs * np.maximum(measured, ideal) ** powers)[:, 1:].sum()))
    return ~run.draw(chances.ravel(), kinds)
