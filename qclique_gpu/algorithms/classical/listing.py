"""`listing`: FindEdges by Dolev, Lenzen and Peled's triangle listing, in Õ(n^⅓) rounds.

Node (u, v, w) gathers all three sides of its triangles. Listing needs no promise, only triples with one vertex
in each of I, J and K are handed out, and the legs stay in place for the whole binary search.
"""

from qclique_gpu.algorithms.classical.semiring import cube_grid
from qclique_gpu.algorithms.common.find_edges import FindEdges, FindEdgesOracle, RecordedClasses, TriangleLegs
from qclique_gpu.algorithms.common.load_blocks import Workers, load_minima
from qclique_gpu.algorithms.common.params import Problem
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.traffic.exchange import BIT, Exchange
from qclique_gpu.algorithms.traffic.meter import Meter
from qclique_gpu.algorithms.traffic.patterns import PairsToSearchers
from qclique_kernels.arrays import Array


class ListingFindEdges(FindEdges):
    """FindEdges in which each worker gets its pairs' weights too, and reports which close a negative triangle."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        grid = cube_grid(problem.n)
        self.workers = Workers(problem, grid)
        self.deal = Exchange("deal pairs", PairsToSearchers(problem.n, grid, grid.coarse.largest), problem.pair_span)
        self.report = self.deal.reply("report pairs", BIT)
        self.matrices = 3 * grid.group_size

    def start(self, run: Run, legs: TriangleLegs) -> FindEdgesOracle:
        minima = load_minima(run, self.workers, legs)

        def find_edges(pair_weights: Array) -> Array:
            dealt = run.network.share(self.deal, pair_weights)
            return run.network.send(self.report, minima + dealt < 0).any(axis=0)

        return FindEdgesOracle(find_edges)

    def charge(self, meter: Meter, calls: int, recorded: RecordedClasses = None) -> None:
        self.workers.charge(meter)
        meter.charge(self.deal, calls)
        meter.charge(self.report, calls)
