"""Proposition 1: FindEdges from a few calls of FindEdgesWithPromise, on ever larger samples of the legs."""

from functools import partial, reduce
from operator import or_

from qclique_gpu.algorithms.common.find_edges import FindEdges, FindEdgesOracle, RecordedClasses, TriangleLegs
from qclique_gpu.algorithms.common.load_blocks import block_minima
from qclique_gpu.algorithms.common.params import PaperConstants, Problem
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.paper.compute_pairs import charge_compute_pairs, compute_pairs
from qclique_gpu.algorithms.paper.plan import PaperPlan
from qclique_gpu.algorithms.traffic.meter import Meter
from qclique_kernels.arrays import Array
from qclique_kernels.semiring import infinity


def find_edges(run: Run, plan: PaperPlan, legs: TriangleLegs, groups: Array, pair_weights: Array) -> Array:
    """FindEdges: the wanted pairs on a negative triangle, by ComputePairs on samples of the legs and then on all.

    Pairs on many triangles show up in a sparse sample and leave S, so the promise holds for the rest.
    """
    backend, dtype = run.backend, pair_weights.dtype
    # A shortcut of the simulator's: a block that has no solution among all the legs has none in a sample of them.
    possible = backend.threshold_test(block_minima(run, plan.workers, legs), pair_weights)
    finds = []
    for probability in map(plan.leg_probability, range(plan.sampled_calls)):
        # Only the legs are sampled: a pair whose own edge were dropped would never be examined.
        left, right = (run.sample_entries(leg, probability)[0] for leg in (legs.left, legs.right))
        solutions = backend.recheck(possible, pair_weights, left, right, plan.workers.bounds)
        finds.append(compute_pairs(run, plan, TriangleLegs(left, right), pair_weights, groups, solutions))
        pair_weights = backend.choose(finds[-1], run.xp.full(pair_weights.shape, infinity(dtype), dtype), pair_weights)
    return reduce(or_, finds, compute_pairs(run, plan, legs, pair_weights, groups, possible))


class PaperFindEdges(FindEdges):
    """FindEdges as the paper has it."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        assert isinstance(problem.params.constants, PaperConstants)
        self.plan = plan = PaperPlan(problem, problem.params.constants)
        # A random cover takes a byte for each pair and node.
        self.matrices = plan.workers.layers + 10 + (0 if plan.cover_probability == 1 else plan.grid.group_size)

    def start(self, run: Run, legs: TriangleLegs) -> FindEdgesOracle:
        groups = run.backend.to_device(self.plan.workers.groups)
        return FindEdgesOracle(partial(find_edges, run, self.plan, legs, groups))

    def charge(self, meter: Meter, calls: int, recorded: RecordedClasses = None) -> None:
        charge_compute_pairs(meter, self.plan, calls * (self.plan.sampled_calls + 1), recorded)
