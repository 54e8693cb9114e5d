"""The product of `minimum`: Dürr and Høyer's minimum finding over the fine blocks, for all pairs in lock step."""

from collections.abc import Iterator

import numpy as np

from qclique_gpu.algorithms.common.one_hop import BlockProduct
from qclique_gpu.algorithms.common.params import Problem
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.improved.load_balancing import allocate_copies, partition_pairs
from qclique_gpu.algorithms.improved.minimum_plan import ROUNDING, MinimumPlan, cheapest_plan
from qclique_gpu.algorithms.searches.chain import final_ranks
from qclique_gpu.algorithms.searches.schedule import ideal_miss
from qclique_gpu.algorithms.searches.truncation import tail_bound, truncation_bound
from qclique_gpu.algorithms.traffic.exchange import Repeated
from qclique_gpu.algorithms.traffic.transport import least_copy
from qclique_kernels.arrays import Array, HostArray
from qclique_kernels.semiring import infinity


class MinimumProduct(BlockProduct):
    """A `BlockProduct` in which each pair's searcher finds the fine block with the least sum."""

    matrices = 8

    def __init__(self, problem: Problem, size: int | None = None) -> None:
        super().__init__(problem, size)
        self.plan = cheapest_plan(problem, self.size)

    def exchanges(self, shift: int = 0) -> Iterator[Repeated]:
        return self.plan.exchanges(shift)

    def multiply(self, run: Run, a: Array, b: Array, shift: int = 0) -> Array:
        plan = self.plan
        left, right = load(run, plan, a, b, shift)
        run.network.send_all_buffers(plan.search_exchanges())
        places, ranks = draw_misses(run, plan)
        product = run.xp.empty(a.shape, a.dtype)
        overflows = np.zeros(len(plan.schedule.stages))
        for rows, minima in plan.loading.strips(run, left, right):
            if plan.balanced:
                overflows += overflow_bounds(plan, *weigh_blocks(run, plan, minima))
            in_strip = slice(*np.searchsorted(places, (rows.start * self.size, rows.stop * self.size)))
            product[rows] = minima_at_ranks(run, minima, places[in_strip] - rows.start * self.size, ranks[in_strip])
            run.add_progress((rows.stop - rows.start) * self.size**2 / run.n**3)
        if plan.balanced:
            run.add_failure(plan.sampling_failure + sum(map(truncation_bound, plan.schedule.stages, overflows)))
        if len(places):
            run.note_miss()
        return report(run, plan, product)


def load(run: Run, plan: MinimumPlan, a: Array, b: Array, shift: int) -> list[Array]:
    """Send both operands to the workers, and return their copies."""
    at_home = plan.loading.spread(run, a, b, shift)
    if not plan.balanced:
        return plan.loading.fan_out(run, at_home)
    run.network.send_all_buffers(plan.loading_exchanges())
    return [matrix[None] for matrix in at_home]


def draw_misses(run: Run, plan: MinimumPlan) -> tuple[HostArray, HostArray]:
    """The flat places, in order, of the pairs whose attempts do not end at their best block, and where they do end.

    The device gives each attempt's probability for every t. Composed along the chain, they give a pair's final rank.
    """
    (wires, _, attempts), blocks, pairs = plan.schedule, plan.grid.fine.blocks, plan.grid.vertices**2
    better = np.arange(1, blocks + 1)
    on_device = {j: run.circuits.misses(2**wires, [(t, j) for t in better.tolist()]) for j in set(attempts)}
    measured = final_ranks(attempts, on_device, blocks)
    ideal = final_ranks(attempts, {j: ideal_miss(wires, j, better) for j in on_device}, blocks)
    # The proof needs the closed form, and a device that does worse than it counts against the run.
    run.add_failure(pairs * float(max(measured.sum(), ideal.sum())))
    random = np.random.default_rng(run.new_key())
    count = 0 if run.error_free else random.binomial(pairs, min(measured.sum(), 1))
    ranks = random.choice(better, count, p=measured / measured.sum()) if count else better[:0]
    return np.sort(random.choice(pairs, count, replace=False)), ranks


def minima_at_ranks(run: Run, minima: Array, places: HostArray, ranks: HostArray) -> Array:
    """Each pair's least block minimum, except that these places get that of the given rank. Rank M gives ∞."""
    backend, least = run.backend, minima.min(axis=0)
    if len(places):
        index = backend.to_device(places)
        ordered = np.sort(backend.to_host(minima.reshape(len(minima), -1)[:, index]), axis=0)
        ordered = np.pad(ordered, ((0, 1), (0, 0)), constant_values=infinity(minima.dtype))
        least.ravel()[index] = backend.to_device(ordered[ranks, np.arange(len(ranks))])
    return least


def weigh_blocks(run: Run, plan: MinimumPlan, minima: Array) -> tuple[HostArray, HostArray, HostArray]:
    """For a strip's groups: their numbers of pairs, each block's weight over them, and its copies from a sample.

    The sample is public. No node knows the true weights, which serve only to bound the failure.
    """
    (blocks, rows, size), coarse, upload = minima.shape, plan.grid.coarse, run.backend.to_device
    group = np.arange(coarse.blocks)[:, None]
    pairs = rows * coarse.length(group)
    drawn = run.random.integers(pairs, size=(coarse.blocks, plan.samples_per_node * plan.grid.group_size))
    column, row = np.divmod(drawn, rows)
    times = np.bincount((row * size + coarse.start(group) + column).ravel(), minlength=rows * size)
    groups = upload(np.tile(coarse.block_of(np.arange(size, dtype=np.int32)), rows))
    weights = plan.unit // np.arange(1, blocks + 1)
    exact, sampled = run.backend.weigh_ranks(minima, groups, upload(times.astype(np.int32)), weights, len(group))
    return pairs, ROUNDING * exact / plan.unit, allocate_copies(sampled, plan.grid.group_size)


def overflow_bounds(plan: MinimumPlan, pairs: HostArray, weights: HostArray, copies: HostArray) -> list[float]:
    """For each stage, a bound on the probability that an evaluation overflows some list of these groups."""
    probs, group_size = [], plan.grid.group_size
    for stage in plan.schedule.stages:
        means = (pairs * stage.uniform / plan.grid.fine.blocks + stage.ranked * weights) / group_size
        capacity = copies * plan.capacity(stage)
        probs.append(group_size * float(tail_bound(means, capacity)[capacity < plan.list_length].sum()))
    return probs


def report(run: Run, plan: MinimumPlan, product: Array) -> Array:
    """Send each entry from its one searcher to its row's owner. Only an audit needs to know which searcher."""
    random, grid = np.random.default_rng(run.new_key()), plan.grid

    def searchers() -> Array:
        return run.backend.to_device(partition_pairs(random, grid) == np.arange(grid.group_size)[:, None, None])

    return least_copy(run.network.share(plan.report, product, keep=searchers))
