"""Measuring many searches at once."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from qclique_gpu.algorithms.common.run import Run, SearchCircuits
from qclique_gpu.algorithms.searches.schedule import SearchSchedule, ideal_miss
from qclique_kernels.arrays import Array, HostArray
from qclique_kernels.backend import Searches


def miss_probabilities(circuits: SearchCircuits, schedule: SearchSchedule, max_solutions: int) -> HostArray:
    """For t = 0 … most_solutions, the device's probability that no attempt measures one of t solutions."""
    counts, times = zip(*schedule.attempts, strict=True)
    misses = circuits.misses(2**schedule.wires, [(t, j) for t in range(1, max_solutions + 1) for j in counts])
    return np.array([1.0, *np.prod(misses.reshape(-1, len(counts)) ** times, axis=1)])


@lru_cache(maxsize=256)
def ideal_misses(schedule: SearchSchedule, max_solutions: int) -> HostArray:
    """`miss_probabilities` for a perfect device, from the closed form."""
    solutions = np.arange(max_solutions + 1)
    return np.asarray(np.prod([ideal_miss(schedule.wires, j, solutions) ** k for j, k in schedule.attempts], axis=0))


def measure_searches(
    run: Run, searches: Searches, domains: HostArray, schedules: Sequence[SearchSchedule], holders: int = 1
) -> Array:
    """Which pairs some attempt finds, when each pair is searched over each domain, on that domain's schedule.

    Each pair has so many `holders`, who all search for it; or at most so many, if `searches` has their numbers.
    A worker checks each outcome, so a pair with no solution is never found, and one draw serves for all attempts.
    """
    sizes = np.bitwise_count(domains).sum(axis=1).max(axis=1).tolist()
    measured, ideal = np.ones((2, len(domains), 1, max(sizes) + 1))
    for domain, (schedule, size) in enumerate(zip(schedules, sizes, strict=True)):
        measured[domain, 0, : size + 1] = miss_probabilities(run.circuits, schedule, size)
        ideal[domain, 0, : size + 1] = ideal_misses(schedule, size)
    powers = holders if searches.holders is None else np.arange(holders + 1)[:, None]
    keys = np.array([run.new_key() for _ in schedules], np.uint64)
    found, census = run.backend.search(searches, domains, measured**powers * (not run.error_free), keys)
    if census[:, :, 1:].any():
        # The proof needs the closed form, and a device that does worse than it counts against the run.
        run.add_failure(float((census * np.maximum(measured, ideal) ** powers)[:, :, 1:].sum()))
    if census[:, 0, 0].any():
        run.note_miss()
    return found
