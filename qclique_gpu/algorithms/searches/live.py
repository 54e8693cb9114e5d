"""Schedules that find all of a worker's live items, when each attempt deals them into new buckets.

docs/race.md has the argument, as its Lemma 3.
"""

import math
from typing import NamedTuple

from qclique_gpu.algorithms.searches.truncation import tail_limit

#: With fewer live items to a bucket than the first figure, an attempt is a full one. Otherwise it is sized for the
#: second figure times as many as an item has neighbours.
_MAX_FULL_LOAD, _SIZING_FACTOR = 0.25, 1.2
#: A schedule that needs more attempts is given up.
MAX_STAGE_ATTEMPTS = 2**10


class BucketStage(NamedTuple):
    """One stage of `shuffle`, whose buckets are padded to so many `addresses`.

    Attributes:
        attempts: the Grover iterations of each attempt.
        limits: what each worker's live items are proved to stay within, at the start and after each attempt.
    """

    addresses: int
    attempts: tuple[int, ...]
    limits: tuple[float, ...] = ()


def fitting_addresses(least: int) -> tuple[int, int]:
    """At least so many addresses N, and the iterations that miss a lone item with probability below 1/N²."""
    iterations = max(1, math.ceil(math.pi / 4 / math.asin(least**-0.5) - 0.5))
    return max(least, round(math.sin(math.pi / (4 * iterations + 2)) ** -2)), iterations


def iterations_for(addresses: int, live: float) -> int:
    """The iterations that best find one of `live` items among so many addresses."""
    return max(0, round(math.pi / 4 / math.asin(math.sqrt(min(live / addresses, 1))) - 0.5))


def surviving_share(addresses: int, iterations: int, neighbours: float) -> float:
    """A bound on the share of live items that survive an attempt: 1 − E f(1 + X), for X ~ Poisson(neighbours).

    f(t) is the least probability of being the one found, among up to t.
    """
    success, probability, share, live = 1.0, math.exp(-neighbours), 0.0, 1
    while live <= 2 * neighbours + 1 or probability > 1e-4 * share:
        angle = (2 * iterations + 1) * math.asin(math.sqrt(min(live / addresses, 1)))
        success = min(success, math.sin(angle) ** 2 / live)
        # A lone item's probability to be missed is too small for 1 − success to hold it.
        share += probability * (1 - success if live > 1 else max(math.cos(angle) ** 2, addresses**-2.0))
        probability, live = probability * neighbours / live, live + 1
    # The terms that are left fall by half or more each.
    return share + 2 * probability


def plan_stage(n: int, bucket: int, live: float, log_tail: float, log_end: float) -> BucketStage | None:
    """The stage for a worker with at most `live` items, in buckets of at most `bucket`; None if the bounds stall.

    Each limit fails with probability at most e^log_tail. If none does, an item is left with probability at most
    e^log_end.
    """
    (addresses, full), limits = fitting_addresses(bucket), [live]
    attempts: list[int] = []
    log_expected = math.log(live)
    while log_expected > log_end:
        load = live / (n - 1)
        if len(attempts) == MAX_STAGE_ATTEMPTS or load > addresses:
            return None
        iterations = full if load < _MAX_FULL_LOAD else min(full, iterations_for(addresses, 1 + _SIZING_FACTOR * load))
        share = surviving_share(addresses, iterations, load)
        unlucky = live / n + addresses**-2.0 if iterations == full else 1
        by_differences = live * share + math.sqrt(-2 * live * log_tail)
        live = min(live, by_differences, 2 * tail_limit(live * unlucky, log_tail))
        log_expected = min(log_expected + math.log(min(share, 1)), math.log(live))
        attempts.append(iterations)
        limits.append(live)
    return BucketStage(addresses, tuple(attempts), tuple(limits))
