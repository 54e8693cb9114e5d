"""IdentifyClass (Figure 2): sort the workers by how many wanted pairs have a solution in their block."""

import numpy as np

from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.paper.plan import PaperPlan, tries
from qclique_kernels.backend import Array, HostArray
from qclique_kernels.semiring import infinity


def identify_classes(run: Run, plan: PaperPlan, minima: Array, closing: Array, groups: Array) -> HostArray:
    """Return classes[group, w], which every node then knows."""
    workers, top = plan.workers, infinity(closing.dtype)
    for _ in tries("IdentifyClass"):
        sample = run.flip_coins(closing.shape, plan.sample_chance) & (closing < top)
        if not (
            plan.sample_may_abort
            and run.announce(plan.sample_abort, run.backend.to_host(sample.sum(axis=1) > plan.sample_limit)).any()
        ):
            break
    sampled = run.xp.where(sample, closing, top)
    heard = run.network.share(plan.sample, sampled, (workers.u, workers.v), keep=lambda: sample)[-1]

    solutions = run.backend.threshold_test(minima, heard)
    hits = run.backend.tally(solutions, groups, heard < top, plan.grid.groups)
    thresholds = plan.class_unit * 2.0 ** np.arange(plan.top_class + 1)
    classes = np.searchsorted(thresholds, workers.spread(run.backend.to_host(hits)), side="right")
    announced = run.announce(plan.classes, classes.ravel())
    return announced.reshape(classes.shape).astype(np.int8)
