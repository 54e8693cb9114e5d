"""ComputePairs (Figure 1), which solves FindEdgesWithPromise."""

import numpy as np

from qclique_gpu.algorithms.common.finder import RecordedClasses, TriangleLegs
from qclique_gpu.algorithms.common.load_blocks import load_blocks
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.paper.cover import deal_pairs, report_pairs
from qclique_gpu.algorithms.paper.evaluation import class_exchanges, load_classes, search_class, worst_classes
from qclique_gpu.algorithms.paper.identify_class import identify_classes
from qclique_gpu.algorithms.paper.plan import PaperPlan
from qclique_gpu.network.meter import Meter
from qclique_kernels.backend import Array


def compute_pairs(run: Run, plan: PaperPlan, legs: TriangleLegs, closing: Array, groups: Array) -> Array:
    """Find the wanted pairs that lie on a negative triangle."""
    minima = load_blocks(run, plan.workers, legs)
    searchers = deal_pairs(run, plan, closing)
    classes = identify_classes(run, plan, minima, closing, groups)
    run.classes.append(classes)
    # The oracle: what each worker would answer about each pair. Only the searches below get to see it.
    solutions = run.backend.threshold_test(minima, searchers.closing)
    found = run.xp.zeros(closing.shape, np.bool_)
    for kind in load_classes(plan, classes):
        found |= search_class(run, plan, searchers, solutions, groups, kind)
    return report_pairs(run, plan, searchers, found)


def charge_compute_pairs(meter: Meter, plan: PaperPlan, calls: int, recorded: RecordedClasses) -> None:
    """Bill calls in which nothing aborts and, unless they were recorded, no class is empty."""
    plan.workers.charge(meter, calls)
    meter.charge(plan.cover_abort, calls * plan.cover_may_abort)
    meter.charge(plan.deal, calls)
    meter.charge(plan.sample_abort, calls * plan.sample_may_abort)
    meter.charge(plan.sample, calls)
    meter.charge(plan.classes, calls)
    if recorded is None:
        kinds, repeats = worst_classes(plan.problem.terms, plan.constants, plan.problem.tripartite), calls
    else:
        kinds, repeats = [kind for _ in range(calls) for kind in load_classes(plan, next(recorded))], 1
    for kind in kinds:
        for exchange, times in class_exchanges(plan, kind):
            meter.charge(exchange, times * repeats)
    meter.charge(plan.report, calls)
