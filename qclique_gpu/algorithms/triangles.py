"""FindEdges on a user's own undirected graph."""

from qclique_gpu.algorithms.common.finder import TriangleLegs
from qclique_gpu.algorithms.common.options import Options
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.common.terms import Problem
from qclique_gpu.algorithms.methods import begin, multiply, plan_finder
from qclique_gpu.network.exchange import BIT, Exchange
from qclique_gpu.network.patterns import Transpose
from qclique_kernels.backend import Array
from qclique_kernels.semiring import infinity


def network_triangles(run: Run, options: Options, weights: Array) -> Array:
    """Mark the edges that lie on a negative triangle. The diagonal must be ∞, so a triangle's vertices differ."""
    bound = begin(run, options.method, weights)
    problem = Problem(options.terms(run.n, [bound]), bound, tripartite=False)
    finder = plan_finder(options.method, problem)
    if finder is None:
        return multiply(run, options.method, problem, weights, weights) + weights < 0
    # Each pair is examined once, for its lower end, which then tells the other.
    index = run.xp.arange(run.n)
    closing = run.xp.where(index[:, None] < index, weights, infinity(weights.dtype))
    oracle = finder.start(run, TriangleLegs(weights, weights))
    found = oracle.collect(oracle.find_edges(oracle.deal(closing)), BIT)
    return found | run.network.send(Exchange("report pairs", Transpose(run.n), BIT), found).T
