"""Step 2 of ComputePairs: the searchers (u, v, x) cover the pairs with random sets Λ_x."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.paper.plan import PaperPlan, tries
from qclique_gpu.algorithms.traffic.transport import any_copy, least_copy
from qclique_kernels.arrays import Array, HostArray


@dataclass(frozen=True)
class Searchers:
    """What the searchers hold after Step 2.

    Attributes:
        pair_weights: f(u, v) as they have it, with ∞ for a pair that is not wanted.
        holders: how many searchers have each pair, or None if all of its group do.
        cover: cover[x, u, v] says whether Λ_x has the pair. None means that every Λ_x has every pair.
    """

    pair_weights: Array
    holders: Array | None
    cover: Array | None


def deal_pairs(run: Run, plan: PaperPlan, pair_weights: Array) -> Searchers:
    """Draw the cover until every Λ_x is well balanced, and send each searcher the weights of its pairs."""
    at = plan.workers.u, plan.workers.v
    if plan.cover_probability == 1:
        return Searchers(least_copy(run.network.share(plan.deal, pair_weights, at)), None, None)
    for _ in tries("the cover"):
        cover = run.flip_coins((plan.grid.group_size, *pair_weights.shape), plan.cover_probability)
        if not (plan.cover_may_abort and run.announce(plan.cover_abort, _unbalanced_rows(run, plan, cover)).any()):
            break
    dealt = run.network.share(plan.deal, pair_weights, at, keep=lambda: cover)
    holders = cover.sum(axis=0, dtype=np.int32)
    # A pair with no holder is never found. It keeps its weight so that the failure bound counts its loss.
    return Searchers(run.xp.where(holders > 0, least_copy(dealt), pair_weights), holders, cover)


def _unbalanced_rows(run: Run, plan: PaperPlan, cover: Array) -> HostArray:
    """Which rows are too long in some Λ_x. The cover comes from the public seed, so each row's owner can tell."""
    _, bounds = plan.grid.coarse.window(plan.workers.v, plan.workers.n)
    lengths = run.xp.concatenate([cover[:, :, low:high].sum(axis=2) for low, high in pairwise(bounds)])
    return run.backend.to_host((lengths > plan.row_limit).any(axis=0))


def report_pairs(run: Run, plan: PaperPlan, searchers: Searchers, found: Array) -> Array:
    """Each searcher tells the rows' owners which of its pairs it found."""
    keep = None if searchers.cover is None else lambda: searchers.cover
    return any_copy(run.network.share(plan.report, found, (plan.workers.u, plan.workers.v), keep))
