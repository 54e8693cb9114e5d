"""`semiring`: the three-dimensional min-plus product of Censor-Hillel et al., in Õ(n^⅓) rounds."""

from functools import lru_cache

from qclique_gpu.algorithms.common.find_edges import RecordedClasses, TriangleLegs
from qclique_gpu.algorithms.common.load_blocks import Workers, load_minima
from qclique_gpu.algorithms.common.params import Problem
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.traffic.exchange import Exchange
from qclique_gpu.algorithms.traffic.layout import Grid, Partition
from qclique_gpu.algorithms.traffic.meter import Meter
from qclique_gpu.algorithms.traffic.patterns import PairsToSearchers
from qclique_gpu.algorithms.traffic.transport import least_copy
from qclique_kernels.arrays import Array


@lru_cache(maxsize=8)
def cube_grid(n: int) -> Grid:
    """About n^⅓ blocks along each axis: of the nearby shapes, the one that loads a node least."""
    root = round(n ** (1 / 3))
    sides = [side for side in (root - 1, root, root + 1) if side > 0 and side**2 <= n]
    grids = (Grid(Partition(n, side), Partition(n, n // side**2), n // side**2) for side in sides)
    return min(grids, key=lambda grid: grid.coarse.largest * (2 * grid.fine.largest + grid.coarse.largest))


class SemiringProduct:
    """The product in which node (u, v, w) multiplies two blocks, and rows' owners take the least partial product."""

    def __init__(self, problem: Problem) -> None:
        grid = cube_grid(problem.n)
        self.workers = Workers(problem, grid)
        pairs = PairsToSearchers(problem.n, grid, grid.coarse.largest)
        self.partial_products = Exchange("partial products", pairs, problem.sum_span, backwards=True)
        self.matrices = grid.group_size

    def multiply(self, run: Run, a: Array, b: Array) -> Array:
        minima = load_minima(run, self.workers, TriangleLegs(a, b))
        run.add_progress(1)
        return least_copy(run.network.send(self.partial_products, minima))

    def charge(self, meter: Meter, recorded: RecordedClasses = None) -> None:
        self.workers.charge(meter)
        meter.charge(self.partial_products)
