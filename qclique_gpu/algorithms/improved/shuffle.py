"""The product of `shuffle`: each link searches its partial products for the few that win."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from qclique_gpu.algorithms.common.one_hop import BlockProduct
from qclique_gpu.algorithms.common.params import Problem
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.improved.buckets import GroupSearch, Items, measure_buckets
from qclique_gpu.algorithms.improved.committee import choose_committee
from qclique_gpu.algorithms.improved.shuffle_plan import AdaptivePlan, ProvedPlan, ShufflePlan, log_budget, plan_shuffle
from qclique_gpu.algorithms.searches.outcomes import ideal_misses, miss_probabilities
from qclique_gpu.algorithms.traffic.exchange import Repeated
from qclique_kernels.arrays import Array, HostArray
from qclique_kernels.semiring import infinity


def multiply(run: Run, plan: ShufflePlan, a: Array, b: Array) -> Array:
    """The product of a and b by this plan. Row i of each operand, and of the product, may be with any one node."""
    random, host = np.random.default_rng(run.new_key()), run.backend.to_host
    left, right = _load(run, plan, a, b, plan.blocks(random))
    best = np.full((len(a), b.shape[1]), infinity(a.dtype), a.dtype)
    places = np.arange(best.size).reshape(best.shape)
    leftovers: list[Items] = []
    for tile, legs in plan.loading.groups(left, right):
        values = host(run.backend.block_minima(*legs, plan.tiling.middle.bounds)).reshape(plan.workers, -1)
        search = GroupSearch(plan, run.circuits, random, values, _first_thresholds(run, plan, *legs, random))
        deque(search.stages(), maxlen=0)
        best[tile] = search.best.reshape(best[tile].shape)
        live, group = search.live(), len(leftovers)
        links = search.buckets(live) + group * run.n * plan.workers
        leftovers.append(Items(links, places[tile].ravel()[live.pairs], live.values))
        run.add_progress(math.prod(plan.sizes) / run.n**3 / plan.groups)
    run.network.send_all_buffers(plan.search_exchanges())
    if isinstance(plan, AdaptivePlan):
        _search_until_done(run, plan, random, Items(*map(np.concatenate, zip(*leftovers, strict=True))), best.ravel())
    else:
        run.network.send_all_buffers(plan.extra_exchanges())
        run.add_failure(math.exp(log_budget(plan.problem, plan.sizes)))
    return run.backend.to_device(best)


def _load(run: Run, plan: ShufflePlan, a: Array, b: Array, blocks: HostArray) -> tuple[Array, Array]:
    """Step 1: put the middle vertices in the order of `blocks`, and return the workers' copies of both operands."""
    run.network.send_all_buffers(plan.row_exchanges())
    order, inf = run.backend.to_device(blocks), infinity(a.dtype)
    left, right = run.xp.where(order >= 0, a[:, order], inf), run.xp.where(order[:, None] >= 0, b[order], inf)
    return plan.loading.load(run, left, right)


def _first_thresholds(run: Run, plan: ShufflePlan, left: Array, right: Array, random: np.random.Generator) -> HostArray:
    """Step 2: each pair's first T, which is the committee's least sum, or ∞ if the plan has no committee."""
    if not isinstance(plan, ProvedPlan):
        return np.full(len(left) * right.shape[1], infinity(left.dtype), left.dtype)
    backend = run.backend
    members = backend.to_device(choose_committee(plan, backend.to_host(left), backend.to_host(right), random))
    return backend.to_host(backend.min_plus(left[:, members], right[members])).ravel()


def _search_until_done(run: Run, plan: AdaptivePlan, random: np.random.Generator, live: Items, best: HostArray) -> None:
    """Search every bucket of the last deal, until a whole schedule finds nothing. `live.workers` names the links.

    A schedule keeps the thresholds that it starts with, so that each bucket is as likely to miss as one search.
    """
    schedule, n = plan.final_schedule, run.n
    # The proof needs the closed form, and a device that does worse than it counts against the run.
    misses = np.maximum(miss_probabilities(run.circuits, schedule, plan.bucket), ideal_misses(schedule, plan.bucket))
    # Rounded up, since the backends' devices differ in their last bits.
    run.add_failure(plan.searches * float(f"{1.0001 * misses[1:].max():.5g}"))
    for _ in range(plan.bucket):
        buckets, found = np.unique(live.workers, return_inverse=True)[1], np.zeros(len(live.pairs), np.bool_)
        for iterations, times in schedule.attempts:
            for _ in range(times):
                found |= measure_buckets(run.circuits, random, buckets, 2**schedule.wires, iterations)
        run.network.send_all_buffers(plan.final_exchanges())
        live.select(found).lower_thresholds(best)
        has_found = np.bincount(live.workers[found] // plan.workers % n, minlength=n) > 0
        if not run.announce(plan.stop_flags, has_found).any():
            return
        live = live.select(live.values < best[live.pairs])


class ShuffleProduct(BlockProduct):
    """`multiply` on square matrices, for a lone product and for the one that finds paths."""

    matrices = 8

    def __init__(self, problem: Problem, size: int | None = None) -> None:
        super().__init__(problem, size)
        self.plan = plan_shuffle(problem, (self.size,) * 3)

    def exchanges(self, shift: int = 0) -> Iterator[Repeated]:
        return self.plan.exchanges()

    def multiply(self, run: Run, a: Array, b: Array, shift: int = 0) -> Array:
        return multiply(run, self.plan, a, b)
