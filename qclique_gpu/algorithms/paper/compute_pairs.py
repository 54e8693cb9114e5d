"""ComputePairs (Figure 1), which solves FindEdgesWithPromise."""

from qclique_gpu.algorithms.common.find_edges import RecordedClasses, TriangleLegs
from qclique_gpu.algorithms.common.load_blocks import load_blocks, minima_of_copies
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.paper.cover import deal_pairs, report_pairs
from qclique_gpu.algorithms.paper.evaluation import class_exchanges, plan_classes, search_classes, worst_classes
from qclique_gpu.algorithms.paper.identify_class import identify_class
from qclique_gpu.algorithms.paper.plan import PaperPlan
from qclique_gpu.algorithms.traffic.meter import Meter
from qclique_kernels.arrays import Array
from qclique_kernels.backend import Searches


def compute_pairs(
    run: Run, plan: PaperPlan, legs: TriangleLegs, pair_weights: Array, groups: Array, solutions: Array | None = None
) -> Array:
    """Find the wanted pairs that lie on a negative triangle.

    The `solutions` are the oracle: what each worker would answer about each pair. Only the searches get to see them.
    They may be given, to spare the simulator their computation, which an audit repeats from the workers' inboxes.
    """
    copies = load_blocks(run, plan.workers, legs)  # Step 1
    searchers = deal_pairs(run, plan, pair_weights)  # Step 2
    if solutions is None or run.network.audited:
        solutions = run.backend.threshold_test(minima_of_copies(run, plan.workers, *copies), searchers.pair_weights)
    searches = Searches(solutions, searchers.pair_weights, groups, searchers.holders)
    classes = identify_class(run, plan, searches)  # Step 3.1
    run.classes.append(classes)
    found = search_classes(run, plan, searches, searchers.cover, plan_classes(plan, classes))  # Step 3.2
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
        class_plans, repeats = worst_classes(plan.problem.params, plan.constants, plan.problem.tripartite), calls
    else:
        class_plans, repeats = [t_alpha for _ in range(calls) for t_alpha in plan_classes(plan, next(recorded))], 1
    for t_alpha in class_plans:
        meter.charge_all(class_exchanges(plan, t_alpha), repeats)
    meter.charge(plan.report, calls)
