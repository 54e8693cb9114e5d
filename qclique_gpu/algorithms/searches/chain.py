"""Schedules for minimum finding in lock step, from the Markov chain of t, the number of blocks that beat a pair's best.

An attempt of j iterations succeeds with probability sin²((2j + 1)θₜ), and t is then uniform on 0 … t − 1. That does not
depend on the input, so a schedule's failure and its loads are public. docs/minimum.md has the argument.
"""

import math
import threading
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from qclique_gpu.algorithms.searches.schedule import ideal_miss, ladder, wires_for
from qclique_kernels.arrays import HostArray

#: The chain is followed for t up to this. A wider search first descends to there, on a ladder.
MAX_TRACKED = 1024
#: Wider searches take this one's plan, with the iterations scaled up. No angle then moves by as much as `_SLACK`.
_MAX_PLANNED_WIRES = 32
#: Added to the probabilities of both staying and leaving, which keeps the planner's distribution an upper bound.
_SLACK = 1e-3
#: The planner chooses among this many iteration counts, and values a pair at t to this power. A high one
#: puts the short attempts first, and so leaves the long ones fewer values of t to serve.
_ITERATION_CHOICES, _POWER = 64, 8.0
#: After so many guesses, E[M / (M − t)] ≤ 1 + 1 / (guesses − 1).
_GUESSES = 64
#: A quick first search leaves so few pairs without their best block that the careful one asks all blocks almost evenly.
_UNSETTLED = 2.0**-10
#: Attempts share a stage, and so their padding, if their `ranked` terms lie within this ratio.
_STAGE_RATIO = 2**0.5
_PLANNING_LOCK = threading.Lock()


class MinimumStage(NamedTuple):
    """Evaluations that share their padding.

    In each, a pair asks its block of rank r with probability at most uniform/M + ranked/(r + 1).
    """

    uniform: float
    ranked: float
    iterations: int
    checks: int


class MinimumSchedule(NamedTuple):
    """The attempts of one minimum finding, in stages.

    `attempts` has each one's iterations, in order. Only searches over at most `MAX_TRACKED` blocks, which runs make,
    list them.
    """

    wires: int
    stages: tuple[MinimumStage, ...]
    attempts: tuple[int, ...] = ()

    @property
    def evaluations(self) -> int:
        return sum(stage.iterations + stage.checks for stage in self.stages)


def advance(probs: HostArray, stay: HostArray, leave: HostArray) -> HostArray:
    """The probabilities of t = 1, 2, … after one attempt. What is missing from them has reached 0."""
    landing = (probs * leave / np.arange(1, len(probs) + 1))[::-1].cumsum()[::-1]
    return np.asarray(probs * stay + np.append(landing[1:], 0))


def final_ranks(attempts: Iterable[int], misses: dict[int, HostArray], blocks: int) -> HostArray:
    """The probability that a pair ends with t = 1 … blocks, if j iterations miss with probability misses[j][t − 1]."""
    probs: HostArray = np.eye(1, blocks, blocks - 1)[0]
    for j in attempts:
        probs = advance(probs, misses[j], 1 - misses[j])
    return probs


class _Attempt(NamedTuple):
    """One planned attempt. `log_failure` is the logarithm of a bound on the probability that t > 0 afterwards."""

    iterations: int
    uniform: float
    ranked: float
    log_failure: float


class _GreedyPlanner:
    """A plan that grows on demand, by the attempt that shrinks E[t^power] most for each evaluation.

    Where attempts are `rationed` and iterations are not, it takes the one that shrinks E[t] most.
    """

    def __init__(self, wires: int, blocks: int, rationed: bool = False) -> None:
        self.items, self.t = 2**wires, np.arange(1, min(blocks, MAX_TRACKED) + 1)
        longest = math.ceil(math.pi / 4 * math.sqrt(self.items))
        self.counts = np.unique(np.linspace(0, longest, _ITERATION_CHOICES + 1).round().astype(np.int64))
        misses = ideal_miss(wires, self.counts[:, None], self.t)
        self.stay, self.leave = np.minimum(misses + _SLACK, 1), np.minimum(1 - misses + _SLACK, 1)
        self.values, self.costs = self.t ** (1.0 if rationed else _POWER), self.counts * (not rationed) + 1
        self.expected_values = self.stay * self.values + self.leave * (self.values.cumsum() - self.values) / self.t
        # Whatever came before, the chain lands on t at some time with probability at most 1 / (t + 1).
        start = np.eye(1, blocks, blocks - 1)[0] if blocks <= MAX_TRACKED else 1 / (self.t + 1)
        self.distribution, self.log_total = start / start.sum(), math.log(start.sum())
        self.attempts: list[_Attempt] = []

    def _extend(self) -> None:
        gains = np.log(self.expected_values @ self.distribution / (self.values @ self.distribution))
        choice = int((gains / self.costs).argmin())
        j, probs = int(self.counts[choice]), self.distribution * math.exp(self.log_total)
        uniform = 1 + float(probs @ (self.t / np.maximum(self.items - self.t, 1) * (self.t < self.items)))
        on_solutions = np.minimum(((2 * j + 1) * np.sqrt(self.t / self.items) + _SLACK) ** 2, 1)
        ranked = float((self.t * (probs * on_solutions / self.t)[::-1].cumsum()[::-1]).max())
        after = advance(self.distribution, self.stay[choice], self.leave[choice])
        self.log_total += math.log(after.sum())
        # Raising the smallest keeps the bound valid and the floats normal.
        self.distribution = np.maximum(after / after.sum(), 1e-200)
        self.attempts.append(_Attempt(j, uniform, ranked, self.log_total))

    def first(self, count: int) -> list[_Attempt]:
        with _PLANNING_LOCK:
            while len(self.attempts) < count:
                self._extend()
        return self.attempts[:count]

    def until(self, log_failure: float) -> list[_Attempt]:
        with _PLANNING_LOCK:
            while not self.attempts or self.log_total > log_failure:
                self._extend()
        last = next(i for i, attempt in enumerate(self.attempts) if attempt.log_failure <= log_failure)
        return self.attempts[: last + 1]


_greedy = cache(_GreedyPlanner)


def _merged(pieces: Iterable[MinimumStage]) -> tuple[MinimumStage, ...]:
    """The stages, with those of similar `ranked` terms joined."""
    stages: dict[int, MinimumStage] = {}
    for piece in pieces:
        level = math.ceil(math.log(max(piece.ranked / _UNSETTLED, 1), _STAGE_RATIO))
        old = stages.get(level, MinimumStage(0, 0, 0, 0))
        bounds = max(old.uniform, piece.uniform), max(old.ranked, piece.ranked)
        stages[level] = MinimumStage(*bounds, old.iterations + piece.iterations, old.checks + piece.checks)
    return tuple(stages.values())


def descent_passes(wires: int, log_failure: float) -> int:
    """The ladder passes after which t > MAX_TRACKED has probability at most e^log_failure.

    Each shrinks E[t^λ] there by ¼ + ¾/(1 + λ).
    """
    height = wires * math.log(2) - math.log(MAX_TRACKED)
    powers = (0.5, 1, 2, 3, 5, 8)
    return min(math.ceil((power * height - log_failure) / -math.log(0.25 + 0.75 / (1 + power))) for power in powers)


def _wide_stages(wires: int, log_miss: float) -> tuple[MinimumStage, ...]:
    """The stages of a search over more than `MAX_TRACKED` blocks.

    Guesses come first; then a quick search and a careful one, each a descent followed by the planner's attempts.
    """
    planned, uniform = min(wires, _MAX_PLANNED_WIRES), _GUESSES / (_GUESSES - 1)
    greedy, scale = _greedy(planned, 2**planned), 2 ** ((wires - planned) / 2)

    def descent(log_failure: float, ranked: float) -> MinimumStage:
        passes = ladder(wires, MAX_TRACKED + 1).repeated(descent_passes(wires, log_failure))
        return MinimumStage(uniform, ranked, passes.iterations, passes.checks)

    def scaled(attempts: Sequence[_Attempt], ranked: float) -> MinimumStage:
        iterations = sum(int((2 * attempt.iterations + 1) * scale / 2) for attempt in attempts)
        return MinimumStage(uniform, ranked, iterations, len(attempts))

    log_quick, log_careful = math.log(_UNSETTLED / 2), log_miss - math.log(2)
    quick = [scaled([attempt], min(1, attempt.ranked + _UNSETTLED / 2)) for attempt in greedy.until(log_quick)]
    careful = descent(log_careful, _UNSETTLED), scaled(greedy.until(log_careful), _UNSETTLED)
    return _merged([MinimumStage(1, 0, 0, _GUESSES), descent(log_quick, 1), *quick, *careful])


@lru_cache(maxsize=4096)
def _plan(blocks: int, nats: int, attempts: int | None) -> MinimumSchedule:
    wires = wires_for(blocks)
    if blocks > MAX_TRACKED:
        return MinimumSchedule(wires, _wide_stages(wires, -nats))
    chosen = _greedy(wires, blocks).until(-nats) if attempts is None else _greedy(wires, blocks, True).first(attempts)
    stages = _merged(MinimumStage(attempt.uniform, attempt.ranked, attempt.iterations, 1) for attempt in chosen)
    return MinimumSchedule(wires, stages, tuple(attempt.iterations for attempt in chosen))


def plan_minimum(blocks: int, log_miss: float, attempts: int | None = None) -> MinimumSchedule:
    """A schedule that leaves a pair without its best block with probability at most e^log_miss.

    With `attempts`, it has that many attempts instead.
    """
    return _plan(blocks, math.ceil(-log_miss), attempts)
