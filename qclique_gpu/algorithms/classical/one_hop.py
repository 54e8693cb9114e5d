"""The three-dimensional min-plus product with every copy sent in one hop: the product of `kleene`."""

from collections.abc import Iterator

from qclique_gpu.algorithms.common.one_hop import BlockProduct, OneHopLoading
from qclique_gpu.algorithms.common.params import Problem
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.traffic.exchange import Exchange, Repeated
from qclique_gpu.algorithms.traffic.homes import HomesToWorkers, RowsToHomes
from qclique_gpu.algorithms.traffic.layout import Grid, Partition, ceil_div
from qclique_kernels.arrays import Array

#: The sides that are tried, around n^⅓.
_SIDE_OFFSETS = range(-2, 3)


def _cheapest_grid(n: int, size: int) -> Grid:
    """About n^⅓ blocks along each axis: of the nearby shapes, the one that puts the fewest words on a link."""

    def words(grid: Grid) -> tuple[int, int]:
        leg, pairs = grid.coarse.largest * grid.fine.largest, grid.coarse.largest**2
        return 2 * ceil_div(leg, n) + ceil_div(pairs, n), 2 * leg + pairs

    root = min(size, round(n ** (1 / 3)))
    sides = [root + step for step in _SIDE_OFFSETS if 0 < root + step <= size and (root + step) ** 2 <= n]
    shapes = [(side, min(size, n // side**2)) for side in sides]
    return min((Grid(Partition(size, side), Partition(size, depth), depth) for side, depth in shapes), key=words)


class OneHopProduct(BlockProduct):
    """The product in which node (u, v, w) multiplies two blocks, and home nodes take the least partial product."""

    matrices = 6

    def __init__(self, problem: Problem, size: int | None = None) -> None:
        super().__init__(problem, size)
        n, span, grid = problem.n, problem.sum_span, _cheapest_grid(problem.n, self.size)
        self.loading, pairs = OneHopLoading(problem, grid), HomesToWorkers(n, grid, "pairs")
        self.partial_products = Exchange("partial products", pairs, span, backwards=True)
        self.collect = Exchange("collect rows", RowsToHomes(n, self.size, pairs.stride), span, backwards=True)

    def exchanges(self, shift: int = 0) -> Iterator[Repeated]:
        for exchange in (*self.loading.spreads(shift), *self.loading.multicasts, self.partial_products, self.collect):
            yield exchange, 1

    def multiply(self, run: Run, a: Array, b: Array, shift: int = 0) -> Array:
        network = run.network
        left, right = self.loading.fan_out(run, self.loading.spread(run, a, b, shift))
        if network.audited:
            partial = run.xp.concatenate([minima for _, minima in self.loading.strips(run, left, right)], axis=1)
            least = network.send(self.partial_products, partial).min(axis=0)
        else:
            # Nothing looks at the partial products on their way, so they need not be stored.
            network.charge(self.partial_products)
            least = run.backend.min_plus(left[0], right[0])
        run.add_progress((self.size / run.n) ** 3)
        return network.send(self.collect, least)
