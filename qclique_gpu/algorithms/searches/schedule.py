"""Iteration counts for searches that run in lock step and know nothing of their number of solutions.

The closed form serves here to plan and to bound. It never supplies an outcome.
"""

import math
import threading
from collections import Counter
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from qclique_kernels.arrays import HostArray

#: On one wire no iteration count beats guessing.
_MIN_WIRES = 2
#: The greedy planner looks at every number of solutions, so it stops at this many wires.
_MAX_GREEDY_WIRES = 12
#: Below this a probability is rounding error, and plans do not rely on it.
_MIN_MISS = 1e-24
_PLANNING_LOCK = threading.Lock()


class SearchSchedule(NamedTuple):
    """Attempts on 2^wires items. Each attempt is j Grover iterations, a measurement and a check.

    `one_pass` lists (j, how many attempts of one pass make j iterations). `iterations` and `checks` count all passes.
    """

    wires: int
    one_pass: tuple[tuple[int, int], ...]
    passes: int
    iterations: int
    checks: int

    @classmethod
    def of(cls, wires: int, counts: Counter[int]) -> "SearchSchedule":
        return cls(wires, tuple(sorted(counts.items())), 1, sum(j * k for j, k in counts.items()), counts.total())

    def repeated(self, passes: int) -> "SearchSchedule":
        return SearchSchedule(self.wires, self.one_pass, passes, passes * self.iterations, passes * self.checks)

    @property
    def attempts(self) -> list[tuple[int, int]]:
        """(j, how many attempts make j iterations)."""
        return [(j, times * self.passes) for j, times in self.one_pass]


def wires_for(domain: int) -> int:
    """The wires of a search over so many items."""
    return max(_MIN_WIRES, (domain - 1).bit_length())


def ideal_miss(wires: int, iterations: int | HostArray, solutions: HostArray) -> HostArray:
    """The probability that j iterations miss: cos²((2j + 1)θ), where sin²θ is the share of solutions."""
    return np.asarray(np.cos((2 * iterations + 1) * np.arcsin(np.sqrt(solutions / 2**wires))) ** 2)


@lru_cache(maxsize=4096)
def plan_searches(wires: int, log_miss: float, attempts: int | None = None) -> SearchSchedule:
    """A schedule that misses with probability at most e^log_miss, or the best one of so many attempts."""
    if attempts is not None:
        return SearchSchedule.of(wires, Counter(islice(_minimax_attempts(wires), attempts)))
    if wires > _MAX_GREEDY_WIRES:
        return ladder(wires).repeated(math.ceil(log_miss / math.log(1 / 4)))
    return SearchSchedule.of(wires, _greedy_attempts(wires, math.ceil(-log_miss / math.log(2))))


@lru_cache(maxsize=4096)
def max_evaluations(wires: int, log_miss: float) -> tuple[int, int]:
    """The most iterations, and the most checks, of any schedule on at most this many wires."""
    # A ladder outgrows every smaller schedule, but greedy ones are not quite in order.
    sizes = [wires] if wires > _MAX_GREEDY_WIRES else range(_MIN_WIRES, wires + 1)
    schedules = [plan_searches(size, log_miss) for size in sizes]
    return max(plan.iterations for plan in schedules), max(plan.checks for plan in schedules)


@cache
def _miss_table(wires: int) -> HostArray:
    """The miss probabilities table[j, t − 1], for every useful iteration count j and number of solutions t."""
    solutions = np.arange(1, 2**wires + 1)
    longest = math.ceil(math.pi / 4 * 2 ** (wires / 2))
    return np.maximum(ideal_miss(wires, np.arange(longest + 1)[:, None], solutions), _MIN_MISS)


def _greedy_attempts(wires: int, bits: int) -> Counter[int]:
    """The attempts, counted by their iterations, after which no miss probability exceeds 2^-bits.

    Each in turn is the one that shrinks the total probability of a miss most for each evaluation.
    """
    table = _miss_table(wires)
    steps, misses = _greedy_progress(wires)
    with _PLANNING_LOCK:
        while not steps or steps[-1][1] > -bits:
            j = int((np.log(table @ misses / misses.sum()) / np.arange(1, len(table) + 1)).argmin())
            misses *= table[j]
            steps.append((j, (steps[-1][1] if steps else 0) + math.log2(misses.max())))
            # Raising the smallest keeps the bound valid and the floats normal.
            np.maximum(misses / misses.max(), 1e-200, out=misses)
    enough = next(i for i, (_, worst) in enumerate(steps) if worst <= -bits)
    return Counter(j for j, _ in steps[: enough + 1])


@cache
def _greedy_progress(wires: int) -> tuple[list[tuple[int, float]], HostArray]:
    """The plan so far, as (j, log₂ of the worst miss after it), and each miss over the worst. It grows on demand."""
    return [], np.ones(2**wires)


def _minimax_attempts(wires: int) -> Iterator[int]:
    """Iteration counts without end, each of which minimises the worst miss probability so far."""
    table, log_misses = np.log(_miss_table(wires)), np.zeros(2**wires)
    while True:
        j = int((table + log_misses).max(axis=1).round(9).argmin())
        log_misses += table[j]
        yield j


@cache
def ladder(wires: int, min_solutions: int = 1) -> SearchSchedule:
    """One pass that misses with probability at most ¼ whenever there are at least `min_solutions` solutions.

    The odd multiplier k = 2j + 1 serves the angles with π/3 ≤ kθ ≤ 2π/3, so halving k from the top covers
    every θ up to 2π/9. Three plain guesses cover the rest, since cos⁶(2π/9) < ¼.
    """
    k = math.ceil(math.pi / 3 / math.asin(math.sqrt(min_solutions) * 2 ** (-wires / 2))) | 1
    rungs = Counter({0: 3, 1: 1})
    while k > 3:
        rungs[k // 2] = 1
        k = (k + 1) // 2 | 1
    return SearchSchedule.of(wires, rungs)
