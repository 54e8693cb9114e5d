"""FindEdges with `constants="tuned"`: the paper's Grover searches, with no promise, no cover and no classes."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from qclique_gpu.algorithms.common.find_edges import FindEdges, FindEdgesOracle, RecordedClasses, TriangleLegs
from qclique_gpu.algorithms.common.load_blocks import load_minima
from qclique_gpu.algorithms.common.params import Problem, TunedConstants
from qclique_gpu.algorithms.common.run import Queries, Run
from qclique_gpu.algorithms.improved.load_balancing import allocate_copies, partition_pairs
from qclique_gpu.algorithms.improved.tuned_plan import TunedPlan, cheapest_grid
from qclique_gpu.algorithms.searches.outcomes import measure_searches
from qclique_gpu.algorithms.searches.truncation import query_loads, tail_bound, truncation_bound
from qclique_gpu.algorithms.traffic.exchange import Exchange, Span
from qclique_gpu.algorithms.traffic.meter import Meter
from qclique_gpu.algorithms.traffic.transport import any_copy, least_copy
from qclique_gpu.network.ledger import Cost
from qclique_kernels.arrays import Array
from qclique_kernels.backend import Searches
from qclique_kernels.semiring import infinity


@dataclass(frozen=True)
class _ProductState:
    """What stays in place for a whole product."""

    minima: Array
    #: For each pair, its group, and the label of its one searcher.
    groups: Array
    searchers: Array


def find_edges(run: Run, plan: TunedPlan, state: _ProductState, pair_weights: Array) -> Array:
    """The wanted pairs on a negative triangle, by one Grover search for each pair over all the fine blocks."""
    solutions = run.backend.threshold_test(state.minima, pair_weights)
    searches, domain = Searches(solutions, pair_weights, state.groups), plan.workers.full_domain
    if plan.balanced:
        wanted = pair_weights < infinity(pair_weights.dtype)
        loads = partial(query_loads, run, plan.workers, searches, domain, plan.schedule.wires)
        sample = _sample_pairs(run, plan, state) & wanted
        copies = allocate_copies(loads(sample, state.groups, plan.grid.groups), plan.grid.group_size)
        # The true loads, which no node knows, serve only to bound the failure.
        means = loads(wanted, state.searchers, plan.grid.labels)
        capacity = np.repeat(copies, plan.grid.group_size, axis=0) * plan.capacity
        run.add_failure(truncation_bound(plan.schedule, tail_bound(means, capacity)[capacity < plan.list_length].sum()))
    run.network.send_all_buffers(plan.search_exchanges())
    return measure_searches(run, searches, domain[None], [plan.schedule])


def find_edges_literally(run: Run, plan: TunedPlan, state: _ProductState, pair_weights: Array) -> Array:
    """`find_edges` with whole lists, where each attempt is a real circuit whose outcomes are checked classically."""
    assert run.literal is not None
    before = run.network.ledger.phases.get("grover iterations", Cost())
    run.network.send_all_buffers(plan.search_exchanges())
    after = run.network.ledger.phases.get("grover iterations", Cost())
    charged = Cost(after.rounds - before.rounds, qubits=after.qubits - before.qubits)
    weights, searchers, minima = map(run.backend.to_host, (pair_weights, state.searchers, state.minima))
    queries = Queries(weights, plan.problem.pair_span, searchers, minima, plan.schedule.wires)
    counts = [j for j, times in plan.schedule.attempts for _ in range(times)]
    found = np.zeros(weights.shape, np.bool_)
    for blocks in run.literal.attempts(queries, counts, charged):
        for worker, worker_minima in enumerate(minima):
            found |= (blocks == worker) & (worker_minima + weights < 0)
    return run.backend.to_device(found)


def _sample_pairs(run: Run, plan: TunedPlan, state: _ProductState) -> Array:
    """A public sample, which all the workers of a group evaluate."""
    sample = run.flip_coins(state.groups.shape, plan.sample_probability)
    longest = int(run.backend.histogram(state.searchers, sample, plan.grid.labels).max())
    run.network.send_all_buffers(plan.balancing_exchanges(longest))
    return sample


class TunedFindEdges(FindEdges):
    """The tuned FindEdges. The searchers keep the binary search's state, so thresholds travel only in queries."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        assert isinstance(problem.params.constants, TunedConstants)
        self.plan = TunedPlan(problem, problem.params.constants.grid or cheapest_grid(problem.params))
        self.matrices = self.plan.workers.layers + 4

    def start(self, run: Run, legs: TriangleLegs) -> FindEdgesOracle:
        plan, grid, upload = self.plan, self.plan.grid, run.backend.to_device
        minima = load_minima(run, plan.workers, legs)
        run.network.send_all_buffers(plan.start_exchanges())
        x, groups = upload(partition_pairs(run.random, grid)), upload(plan.workers.groups)
        state = _ProductState(minima, groups, groups * grid.group_size + x)

        def searcher_mask() -> Array:
            return x == run.xp.arange(grid.group_size)[:, None, None]

        def move(exchange: Exchange, values: Array) -> Array:
            copies = run.network.share(exchange, values, keep=searcher_mask)
            return least_copy(copies) if exchange.span.infinite else any_copy(copies)

        def collect(values: Array, span: Span) -> Array:
            return move(plan.deal.reply("report pairs", span), values)

        search = find_edges if run.literal is None else find_edges_literally
        return FindEdgesOracle(partial(search, run, plan, state), partial(move, plan.deal), collect)

    def charge(self, meter: Meter, calls: int, recorded: RecordedClasses = None) -> None:
        self.plan.charge(meter, calls)
