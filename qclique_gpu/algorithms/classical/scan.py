"""`scan`: ComputePairs with Step 3 done classically, in Õ(√n) rounds.

The promise, the classes and the cover exist to keep quantum queries apart. A scan asks every worker about
every pair, which is balanced by itself, so it goes without them and is exact.
"""

from qclique_gpu.algorithms.common.find_edges import FindEdges, FindEdgesOracle, RecordedClasses, TriangleLegs
from qclique_gpu.algorithms.common.load_blocks import Workers, load_minima, paper_grid
from qclique_gpu.algorithms.common.params import Problem
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.traffic.exchange import BIT, Exchange
from qclique_gpu.algorithms.traffic.meter import Meter
from qclique_gpu.algorithms.traffic.patterns import RowLists
from qclique_kernels.arrays import Array


class ScanFindEdges(FindEdges):
    """FindEdges in which each searcher asks every worker of its group about each of its pairs."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        grid = paper_grid(problem.vertices)
        self.workers = Workers(problem, grid, problem.offsets)
        self.deal = Exchange("deal pairs", RowLists(problem.n, grid, onward=False), problem.pair_span)
        self.ask = Exchange("scan blocks", RowLists(problem.n, grid, onward=True), problem.pair_span)
        self.answer = self.ask.reply("scan blocks", BIT)
        self.report = self.deal.reply("report pairs", BIT)
        self.matrices = 3 * self.workers.layers

    def start(self, run: Run, legs: TriangleLegs) -> FindEdgesOracle:
        network, workers = run.network, self.workers
        minima = load_minima(run, workers, legs)
        at, first = (workers.u, workers.v), workers.first_layer

        def find_edges(pair_weights: Array) -> Array:
            dealt = network.share(self.deal, pair_weights, at)[0]
            asked = network.share(self.ask, dealt, at)[first : first + workers.layers]
            answers = network.send(self.answer, minima + asked < 0, (first, *at))
            return network.share(self.report, answers.any(axis=0), at)[0]

        return FindEdgesOracle(find_edges)

    def charge(self, meter: Meter, calls: int, recorded: RecordedClasses = None) -> None:
        self.workers.charge(meter)
        for exchange in (self.deal, self.ask, self.answer, self.report):
            meter.charge(exchange, calls)
