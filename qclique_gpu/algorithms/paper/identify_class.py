"""IdentifyClass (Figure 2): sort the workers by how many wanted pairs have a solution in their block."""

import numpy as np

from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.paper.plan import PaperPlan, tries
from qclique_kernels.arrays import HostArray
from qclique_kernels.backend import Searches
from qclique_kernels.semiring import infinity


def identify_class(run: Run, plan: PaperPlan, searches: Searches) -> HostArray:
    """Each worker's class α, as classes[group, w], which every node then knows."""
    workers, to_host, inf = plan.workers, run.backend.to_host, infinity(searches.closing.dtype)
    for _ in tries("IdentifyClass"):
        sample, lengths = run.sample_entries(searches.closing, plan.sample_probability)
        if not (plan.sample_may_abort and run.announce(plan.sample_abort, to_host(lengths) > plan.sample_limit).any()):
            break
    heard = run.network.share(plan.sample, sample, (workers.u, workers.v), keep=lambda: sample < inf)[-1]

    ones = np.outer([1, 0], np.ones(workers.layers + 1, np.int64))
    hits = run.backend.tally(searches, workers.full_domain, heard < inf, searches.groups, ones, plan.grid.groups)
    thresholds = plan.class_unit * 2.0 ** np.arange(plan.top_class + 1)
    classes = np.searchsorted(thresholds, workers.pad_layers(hits), side="right")
    return run.announce(plan.classes, classes.ravel()).reshape(classes.shape).astype(np.int8)
