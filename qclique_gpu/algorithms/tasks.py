"""The three tasks on a network, for any method: APSP, a distance product, and FindEdges on a user's own graph."""

from qclique_gpu.algorithms.common.closure import Closure
from qclique_gpu.algorithms.common.find_edges import TriangleLegs
from qclique_gpu.algorithms.common.options import Options
from qclique_gpu.algorithms.common.params import Problem
from qclique_gpu.algorithms.common.product import multiply
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.common.setup import charge_setup, run_setup
from qclique_gpu.algorithms.methods import resolve_class
from qclique_gpu.algorithms.traffic.exchange import BIT, Exchange
from qclique_gpu.algorithms.traffic.meter import Meter
from qclique_gpu.algorithms.traffic.patterns import Transpose
from qclique_kernels.arrays import Array
from qclique_kernels.semiring import infinity


def plan_closure(options: Options, n: int, bound: int, paths: bool = False) -> Closure:
    """The method's plan for APSP on n vertices with weights in ±bound."""
    closure: type[Closure] = resolve_class(options.method_spec.closure)
    return closure(options, n, bound, paths)


def network_apsp(run: Run, options: Options, adjacency: Array, paths: bool) -> tuple[Array, Array | None]:
    """The whole APSP protocol: the distances, and the successors if `paths`."""
    bound = run_setup(run, options.method_spec, adjacency)
    return plan_closure(options, run.n, bound, paths).solve(run, adjacency)


def charge_apsp(meter: Meter, options: Options, bound: int, paths: bool = False) -> None:
    """Bill the worst case of `network_apsp`, with nothing simulated."""
    charge_setup(meter, options.method_spec, bound)
    plan_closure(options, meter.n, bound, paths).charge(meter)


def network_product(run: Run, options: Options, a: Array, b: Array) -> Array:
    """The whole protocol for one distance product of n × n matrices."""
    bound = run_setup(run, options.method_spec, a, b)
    return multiply(run, options.method_spec, Problem(options.params(run.n, [bound]), bound), a, b)


def network_triangles(run: Run, options: Options, weights: Array) -> Array:
    """Mark the edges that lie on a negative triangle. The diagonal must be ∞, so a triangle's vertices differ."""
    method = options.method_spec
    bound = run_setup(run, method, weights)
    problem = Problem(options.params(run.n, [bound]), bound, tripartite=False)
    if method.finder:
        # Each pair is examined once, for its lower end, which then tells the other.
        index = run.xp.arange(run.n)
        pair_weights = run.xp.where(index[:, None] < index, weights, infinity(weights.dtype))
        oracle = resolve_class(method.finder)(problem).start(run, TriangleLegs(weights, weights))
        found = oracle.collect(oracle.find_edges(oracle.deal(pair_weights)), BIT)
        return found | run.network.send(Exchange("report pairs", Transpose(run.n), BIT), found).T
    return multiply(run, method, problem, weights, weights) + weights < 0
