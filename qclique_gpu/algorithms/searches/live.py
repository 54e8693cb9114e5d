"""Schedules that find all of a worker's live items, when each attempt deals them into new buckets.

docs/race.md has the argument, as its Lemma 3.
"""

import math
from typing import NamedTuple

from qclique_gpu.algorithms.searches.truncation import tail_limit

#: With fewer live items than this to a bucket, an attempt is a full one. Otherwise it is sized for this many times as
#: many as an item has neighbours.
_MAX_FULL_LOAD, _SIZING_FACTOR = 0.25, 1.2
#: A schedule that needs more attempts is given up.
MAX_STAGE_ATTEMPTS = 2**10


class BucketStage(NamedTuple):
    addresses: int
    #: The Grover iterations of each attempt.
    attempts: tuple[int, ...]
    #: What each worker's live items are proved to stay within, at the start and after each attempt.
    limits: tuple[float, ...] = ()


def fitting_addresses(least: int) -> tuple[int, int]:
    """At least so many addresses N, and the iterations that miss a lone item among them with chance below 1/N²."""
    iterations = max(1, math.ceil(math.pi / 4 / math.asin(least**-0.5) - 0.5))
    return max(least, round(math.sin(math.pi / (4 * iterations + 2)) ** -2)), iterations


def iterations_for(addresses: int, live: float) -> int:
    """The iterations that best find one of so many."""
    return max(0, round(math.pi / 4 / math.asin(math.sqrt(min(live / addresses, 1))) - 0.5))


def surviving_share(addresses: int, iterations: int, neighbours: float) -> float:
    """1 − E f(1 + X), for a Poisson X with this mean. f(t) is the least chance to be the one found, among up to t."""
    success, probability, share, live = 1.0, math.exp(-neighbours), 0.0, 1
    while live <= 2 * neighbours + 1 or probability > 1e-4 * share:
        angle = (2 * iterations + 1) * math.asin(math.sqrt(min(live / addresses, 1)))
        success = min(success, math.sin(angle) ** 2 / live)
        # A lone item's chance to be missed is too small for 1 − found to hold it.
        share += probability * (1 - success if live > 1 else max(math.cos(angle) ** 2, addresses**-2.0))
        probability, live = probability * neighbours / live, live + 1
    # The terms that are left fall by half or more each.
    return share + 2 * probability


def plan_stage(n: int, bucket: int, live: float, log_tail: float, log_end: float) -> BucketStage | None:
    """For a worker with at most `live` items, in buckets of at most `bucket`. None if the bounds make no headway.

    Each limit fails with chance at most e^log_tail. If none does, an item is left with chance at most e^log_end.
    """
    (addresses, full), limits = fitting_addresses(bucket), [live]
    attempts: list[int] = []
    log_expected = math.log(live)
    while log_expected > log_end:
        load_factor = live / (n - 1)
        if len(attempts) == MAX_STAGE_ATTEMPTS or load_factor > addresses:
            return None
        iterations = (
            full
            if load_factor < _MAX_FULL_LOAD
            else min(full, iterations_for(addresses, 1 + _SIZING_FACTOR * load_factor))
        )
        share = surviving_share(addresses, iterations, load_factor)
        unlucky = live / n + addresses**-2.0 if iterations == full else 1
        by_differences = live * share + math.sqrt(-2 * live * log_tail)
        live = min(live, by_differences, 2 * tail_limit(live * unlucky, log_tail))
        log_expected = min(log_expected + math.log(min(share, 1)), math.log(live))
        attempts.append(iterations)
        limits.append(live)
    return BucketStage(addresses, tuple(attempts), tuple(limits))
