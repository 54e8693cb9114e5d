"""Products of rectangular matrices, which may start wherever an earlier step has left them."""

import math
from collections.abc import Iterator
from itertools import pairwise, product, starmap

from qclique_gpu.algorithms.common.params import Problem
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.traffic.exchange import Exchange, Repeated
from qclique_gpu.algorithms.traffic.layout import Partition, ceil_div
from qclique_gpu.algorithms.traffic.tiling import Partition3D, Placement
from qclique_kernels.arrays import Array


class TileLoading:
    """The loading of a rectangular product: both operands go to their home nodes, then in one hop to the workers."""

    def __init__(self, problem: Problem, tiling: Partition3D, left: Placement, right: Placement) -> None:
        n, span, self.tiling = problem.n, problem.leg_span, tiling
        multicasts = tiling.left(n), tiling.right(n)
        moves = multicasts[0].gather_from(left), multicasts[1].gather_from(right)
        self._moves = [Exchange("spread blocks", move, span) for move in moves]
        self._multicasts = [Exchange("load blocks", multicast, span) for multicast in multicasts]

    def exchanges(self) -> Iterator[Repeated]:
        return ((exchange, 1) for exchange in (*self._moves, *self._multicasts))

    def load(self, run: Run, a: Array, b: Array) -> tuple[Array, Array]:
        """The workers' copies: left[v] for the tiles of column v, and right[u] for those of row u."""
        at_home = map(run.network.send, self._moves, (a, b))
        left, right = map(run.network.share, self._multicasts, at_home)
        return left, right

    def products(self, run: Run, a: Array, b: Array) -> Array:
        """The partial products, partial[w, row, column], as the workers compute them from their copies.

        Only an audit looks at those. Otherwise there is one layer, with their least.
        """
        left, right = self.load(run, a, b)
        if not run.network.audited:
            return run.backend.min_plus(left[0], right[0])[None]
        middle = self.tiling.middle
        partial = run.xp.empty((middle.blocks, len(a), b.shape[1]), a.dtype)
        for tile, legs in self.groups(left, right):
            partial[:, *tile] = run.backend.block_minima(*legs, middle.bounds)
        return partial

    def groups(self, left: Array, right: Array) -> Iterator[tuple[tuple[slice, slice], tuple[Array, Array]]]:
        """Each tile of the product, with the legs that its workers have."""
        cuts = (enumerate(starmap(slice, pairwise(cut.bounds))) for cut in (self.tiling.rows, self.tiling.columns))
        for (u, down), (v, across) in product(*cuts):
            yield (down, across), (left[v, down], right[u, :, across])


def min_reduce(run: Run, exchange: Exchange, partial: Array) -> Array:
    """The least of the workers' partial minima, which each entry's home node takes."""
    return run.network.send(exchange, partial).min(axis=0)


def cheapest_tiling(n: int, *sizes: int) -> Partition3D:
    """A product of these three sizes, cut into at most n boxes that are as near to cubes as the sizes allow."""

    def counts(sizes: list[int], workers: int) -> Iterator[tuple[int, ...]]:
        if len(sizes) == 1:
            yield (min(sizes[0], workers),)
            return
        side = math.exp((sum(map(math.log, sizes)) - math.log(workers)) / len(sizes))
        for count in {min(max(1, int(sizes[0] / side) + step), sizes[0], workers) for step in (0, 1)}:
            yield from ((count, *rest) for rest in counts(sizes[1:], workers // count))

    def words(tiling: Partition3D) -> tuple[int, int]:
        x, y, z = (cut.largest for cut in tiling)
        return sum(ceil_div(tile, n) for tile in (x * y, y * z, x * z)), x * y + y * z + x * z

    order = sorted(range(3), key=sizes.__getitem__)
    shapes = sorted(counts([sizes[axis] for axis in order], n))
    cuts = ([Partition(sizes[axis], shape[order.index(axis)]) for axis in range(3)] for shape in shapes)
    return min(starmap(Partition3D, cuts), key=words)


class RectangularProduct:
    """The three-dimensional product of an x × y matrix by a y × z one. It ends up in the placement `result`."""

    def __init__(self, problem: Problem, sizes: tuple[int, int, int], left: Placement, right: Placement) -> None:
        tiling = cheapest_tiling(problem.n, *sizes)
        pairs = tiling.pairs(problem.n)
        self._loading, self.result = TileLoading(problem, tiling, left, right), pairs.homes
        self._partial_products = Exchange("partial products", pairs, problem.sum_span, backwards=True)

    def exchanges(self) -> Iterator[Repeated]:
        yield from self._loading.exchanges()
        yield self._partial_products, 1

    def multiply(self, run: Run, a: Array, b: Array) -> Array:
        return min_reduce(run, self._partial_products, self._loading.products(run, a, b))
