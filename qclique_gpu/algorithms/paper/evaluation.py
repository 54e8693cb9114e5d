"""Step 3.2 of ComputePairs (Figure 3): the searches of one class, with the evaluations of Figures 4 and 5."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.common.terms import PaperConstants, Problem, Terms
from qclique_gpu.algorithms.paper.plan import PaperPlan
from qclique_gpu.algorithms.searches.outcomes import measure_searches
from qclique_gpu.algorithms.searches.queries import evaluations, stripes
from qclique_gpu.algorithms.searches.schedule import most_evaluations, plan_searches, wires_for
from qclique_gpu.algorithms.searches.truncation import query_loads, tail_bound, truncation_bound
from qclique_gpu.algorithms.traffic.exchange import Repeated
from qclique_gpu.algorithms.traffic.layout import ceil_div
from qclique_gpu.algorithms.traffic.patterns import Groups
from qclique_kernels.arrays import Array, HostArray
from qclique_kernels.backend import Searches
from qclique_kernels.semiring import infinity


@dataclass(frozen=True)
class LoadClass:
    """T_α, and the links that its searches use."""

    #: members[group, w], or None in the worst case, where any worker may belong.
    members: HostArray | None
    wires: int
    #: The longest list that is evaluated: β, unless the whole list is shorter.
    capacity: int
    #: 1 in Figure 4, more in Figure 5.
    copies: int
    lists: Groups
    iterations: int
    checks: int
    #: How often Step 0 of Figure 5 runs: once if there are copies, and more where an estimate merges classes.
    copyings: int


def load_class(plan: PaperPlan, alpha: int, members: HostArray | None = None) -> LoadClass:
    grid, constants = plan.grid, plan.constants
    ideal_copies = 2**alpha / (constants.copies * plan.log)
    if members is None:
        domain = max(1, min(grid.seats, int(grid.seats / ideal_copies)))  # Lemma 4
    else:
        domain = int(members.sum(axis=1).max())
    copies = max(1, min(int(ideal_copies), grid.seats // domain))
    beta = int(constants.beta * 2**alpha * math.sqrt(grid.vertices) * plan.log)
    capacity, wires = max(1, min(beta, plan.list_length)), wires_for(domain)
    length = ceil_div(capacity, copies)
    if members is None:
        active, counts = None, most_evaluations(wires, plan.log_miss)
    else:
        # Copies take a group's first seats.
        seats = members if copies == 1 else np.arange(grid.seats) < copies * members.sum(axis=1, keepdims=True)
        schedule = plan_searches(wires, plan.log_miss, plan.problem.terms.attempts)
        active, counts = seats.tobytes(), (schedule.iterations, schedule.checks)
    lists = Groups(plan.problem.n, grid, grid.seats, length, active)
    return LoadClass(members, wires, capacity, copies, lists, *counts, copyings=int(copies > 1))


def load_classes(plan: PaperPlan, classes: HostArray) -> list[LoadClass]:
    """The classes that are not empty."""
    return [load_class(plan, int(alpha), classes == alpha) for alpha in np.unique(classes)]


@lru_cache(maxsize=8)
def worst_classes(terms: Terms, constants: PaperConstants, tripartite: bool) -> list[LoadClass]:
    """Every class, as large as Lemma 4 allows. They do not depend on W, so all products share them.

    A huge n has hundreds, so they are billed as two: all their iterations, and all their checks.
    """
    plan = PaperPlan(Problem(terms, terms.widest, tripartite), constants)
    kinds = [load_class(plan, alpha) for alpha in range(plan.likely_top_class + 1)]
    lengths = [kind.lists.length for kind in kinds]
    # Lists of the mean length cost the same, but for rounding up to whole rounds, which this makes up for.
    slack = ceil_div(terms.n * terms.bandwidth, plan.grid.seats * plan.query_tag) * (len(set(lengths)) > 1)
    if 1000 * slack > min(lengths):
        return kinds

    def mean_lists(counts: list[int]) -> Groups:
        total = sum(count * length for count, length in zip(counts, lengths, strict=True))
        return replace(kinds[0].lists, length=ceil_div(total, max(1, sum(counts))) + slack)

    iterations, checks = [kind.iterations for kind in kinds], [kind.checks for kind in kinds]
    copyings = sum(kind.copyings for kind in kinds)
    return [
        replace(kinds[0], lists=mean_lists(iterations), iterations=sum(iterations), checks=0, copyings=copyings),
        replace(kinds[0], lists=mean_lists(checks), iterations=0, checks=sum(checks), copyings=0),
    ]


def class_exchanges(plan: PaperPlan, kind: LoadClass) -> Iterator[Repeated]:
    problem, grid = plan.problem, plan.grid
    if kind.copyings:
        members = None if kind.members is None else kind.members.tobytes()
        yield stripes(problem, grid, grid.seats, members)._replace(backwards=True), kind.copyings
        yield stripes(problem, grid, grid.seats, kind.lists.active), kind.copyings
    yield from evaluations(problem.closing_span, kind.lists, plan.query_tag, kind.iterations, kind.checks)


def search_classes(run: Run, plan: PaperPlan, searches: Searches, cover: Array | None, kinds: list[LoadClass]) -> Array:
    """Class by class, every searcher looks, for each of its pairs at once, for a worker that closes a triangle."""
    domains, schedules = [], []
    for kind in kinds:
        assert kind.members is not None
        run.network.send_all_buffers(class_exchanges(plan, kind))
        domains.append(plan.workers.domain_masks(kind.members))
        schedules.append(plan_searches(kind.wires, plan.log_miss, plan.problem.terms.attempts))
        if kind.capacity < plan.list_length:
            run.risk(truncation_bound(schedules[-1], _overflow(run, plan, searches, cover, kind, domains[-1])))
    return measure_searches(run, searches, np.array(domains), schedules, plan.grid.seats)


def _overflow(
    run: Run, plan: PaperPlan, searches: Searches, cover: Array | None, kind: LoadClass, domain: HostArray
) -> float:
    """A bound on the chance that one evaluation has some list longer than β."""
    wanted = searches.closing < infinity(searches.closing.dtype)

    def for_one_seat(listed: Array) -> float:
        loads = query_loads(run, plan.workers, searches, domain, kind.wires, listed, searches.groups, plan.grid.groups)
        return float(tail_bound(loads[np.logical_and(loads > 0, np.asarray(kind.members))], kind.capacity).sum())

    if cover is None:
        return plan.grid.seats * for_one_seat(wanted)
    return sum(for_one_seat(wanted & cover[x]) for x in range(plan.grid.seats))
