"""Step 3.2 of ComputePairs (Figure 3): the searches of one class, with the evaluations of Figures 4 and 5."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from qclique_gpu.algorithms.common.params import PaperConstants, Problem, PublicParams
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.paper.plan import PaperPlan
from qclique_gpu.algorithms.searches.outcomes import measure_searches
from qclique_gpu.algorithms.searches.queries import query_exchanges, stripes
from qclique_gpu.algorithms.searches.schedule import max_evaluations, plan_searches, wires_for
from qclique_gpu.algorithms.searches.truncation import query_loads, tail_bound, truncation_bound
from qclique_gpu.algorithms.traffic.exchange import Repeated
from qclique_gpu.algorithms.traffic.layout import ceil_div
from qclique_gpu.algorithms.traffic.patterns import GroupLists
from qclique_kernels.arrays import Array, HostArray
from qclique_kernels.backend import Searches
from qclique_kernels.semiring import infinity


@dataclass(frozen=True)
class ClassPlan:
    """A class T_α of workers, and the links that its searches use.

    Attributes:
        members: members[group, w], or None in the worst case, where any worker may belong.
        capacity: the longest list that is evaluated: β, unless the whole list is shorter.
        copies: the copies of each worker: 1 in Figure 4, more in Figure 5.
        copyings: how often Step 0 of Figure 5 runs: once with copies, and more where an estimate merges classes.
    """

    members: HostArray | None
    wires: int
    capacity: int
    copies: int
    lists: GroupLists
    iterations: int
    checks: int
    copyings: int


def plan_class(plan: PaperPlan, alpha: int, members: HostArray | None = None) -> ClassPlan:
    """The plan for T_α with these members or, with none given, for the largest T_α that Lemma 4 allows."""
    grid, constants = plan.grid, plan.constants
    ideal_copies = 2**alpha / (constants.copies * plan.log)
    if members is None:
        domain = max(1, min(grid.group_size, int(grid.group_size / ideal_copies)))  # Lemma 4
    else:
        domain = int(members.sum(axis=1).max())
    copies = max(1, min(int(ideal_copies), grid.group_size // domain))
    beta = int(constants.beta * 2**alpha * math.sqrt(grid.vertices) * plan.log)
    capacity, wires = max(1, min(beta, plan.list_length)), wires_for(domain)
    length = ceil_div(capacity, copies)
    if members is None:
        active, counts = None, max_evaluations(wires, plan.log_miss)
    else:
        # Copies take a group's first nodes.
        first_nodes = np.arange(grid.group_size) < copies * members.sum(axis=1, keepdims=True)
        receivers = members if copies == 1 else first_nodes
        schedule = plan_searches(wires, plan.log_miss, plan.problem.params.attempts)
        active, counts = receivers.tobytes(), (schedule.iterations, schedule.checks)
    lists = GroupLists(plan.problem.n, grid, grid.group_size, length, active)
    return ClassPlan(members, wires, capacity, copies, lists, *counts, copyings=int(copies > 1))


def plan_classes(plan: PaperPlan, classes: HostArray) -> list[ClassPlan]:
    """The plans for the classes that are not empty, given IdentifyClass's result."""
    return [plan_class(plan, int(alpha), classes == alpha) for alpha in np.unique(classes)]


@lru_cache(maxsize=8)
def worst_classes(params: PublicParams, constants: PaperConstants, tripartite: bool) -> list[ClassPlan]:
    """Every class, as large as Lemma 4 allows. They do not depend on W, so all products share them.

    A huge n has hundreds, so they are billed as two: all their iterations, and all their checks.
    """
    plan = PaperPlan(Problem(params, params.max_bound, tripartite), constants)
    classes = [plan_class(plan, alpha) for alpha in range(plan.likely_top_class + 1)]
    lengths = [t_alpha.lists.length for t_alpha in classes]
    # Lists of the mean length cost the same, but for rounding up to whole rounds, which this makes up for.
    slack = ceil_div(params.n * params.bandwidth, plan.grid.group_size * plan.query_tag) * (len(set(lengths)) > 1)
    if 1000 * slack > min(lengths):
        return classes

    def mean_lists(counts: list[int]) -> GroupLists:
        total = sum(count * length for count, length in zip(counts, lengths, strict=True))
        return replace(classes[0].lists, length=ceil_div(total, max(1, sum(counts))) + slack)

    iterations, checks = [t_alpha.iterations for t_alpha in classes], [t_alpha.checks for t_alpha in classes]
    copyings = sum(t_alpha.copyings for t_alpha in classes)
    return [
        replace(classes[0], lists=mean_lists(iterations), iterations=sum(iterations), checks=0, copyings=copyings),
        replace(classes[0], lists=mean_lists(checks), iterations=0, checks=sum(checks), copyings=0),
    ]


def class_exchanges(plan: PaperPlan, t_alpha: ClassPlan) -> Iterator[Repeated]:
    """The exchanges of one class: Step 0 of Figure 5 if it has copies, and then every evaluation."""
    problem, grid = plan.problem, plan.grid
    if t_alpha.copyings:
        members = None if t_alpha.members is None else t_alpha.members.tobytes()
        yield stripes(problem, grid, grid.group_size, members)._replace(backwards=True), t_alpha.copyings
        yield stripes(problem, grid, grid.group_size, t_alpha.lists.active), t_alpha.copyings
    yield from query_exchanges(problem.pair_span, t_alpha.lists, plan.query_tag, t_alpha.iterations, t_alpha.checks)


def search_classes(
    run: Run, plan: PaperPlan, searches: Searches, cover: Array | None, classes: list[ClassPlan]
) -> Array:
    """Step 3.2: the pairs for which a Grover search, over each class in turn, finds a worker with a triangle."""
    domains, schedules = [], []
    for t_alpha in classes:
        assert t_alpha.members is not None
        run.network.send_all_buffers(class_exchanges(plan, t_alpha))
        domains.append(plan.workers.domain_masks(t_alpha.members))
        schedules.append(plan_searches(t_alpha.wires, plan.log_miss, plan.problem.params.attempts))
        if t_alpha.capacity < plan.list_length:
            overflow = _overflow(run, plan, searches, cover, t_alpha, domains[-1])
            run.add_failure(truncation_bound(schedules[-1], overflow))
    return measure_searches(run, searches, np.array(domains), schedules, plan.grid.group_size)


def _overflow(
    run: Run, plan: PaperPlan, searches: Searches, cover: Array | None, t_alpha: ClassPlan, domain: HostArray
) -> float:
    """A bound on the probability that one evaluation has some list longer than β."""
    wanted, groups = searches.closing < infinity(searches.closing.dtype), plan.grid.groups

    def for_one_searcher(listed: Array) -> float:
        loads = query_loads(run, plan.workers, searches, domain, t_alpha.wires, listed, searches.groups, groups)
        return float(tail_bound(loads[np.logical_and(loads > 0, np.asarray(t_alpha.members))], t_alpha.capacity).sum())

    if cover is None:
        return plan.grid.group_size * for_one_searcher(wanted)
    return sum(for_one_searcher(wanted & cover[x]) for x in range(plan.grid.group_size))
