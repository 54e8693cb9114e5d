"""Step 1 of ComputePairs: each worker (u, v, w) loads the legs f(u, w) and f(w, v) of its triangles."""

from functools import cached_property, lru_cache
from itertools import pairwise
from math import isqrt

import numpy as np

from qclique_gpu.algorithms.common.find_edges import TriangleLegs
from qclique_gpu.algorithms.common.params import Problem
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.traffic.exchange import Exchange
from qclique_gpu.algorithms.traffic.layout import Grid, Partition, ceil_div
from qclique_gpu.algorithms.traffic.meter import Meter
from qclique_gpu.algorithms.traffic.patterns import LegsToWorkers
from qclique_gpu.algorithms.traffic.transport import are_views
from qclique_kernels.arrays import Array, HostArray


@lru_cache(maxsize=8)
def paper_grid(vertices: int) -> Grid:
    """The partitions of Section 5.1: ⌊N^¼⌋ coarse blocks and ⌊√N⌋ fine ones, so there are at most N labels."""
    root = isqrt(vertices)
    return Grid(Partition(vertices, isqrt(root)), Partition(vertices, root), root)


class Workers:
    """The nodes (u, v, w) of the paper's second labelling scheme, and the exchanges that load their legs.

    The simulator stores only the n × n pairs that can be wanted, and the fine blocks that can hold their third vertex:
    its *layers*. The other workers are charged for all the same, and hold ∞.
    """

    def __init__(self, problem: Problem, grid: Grid, offsets: tuple[int, int, int] = (0, 0, 0)) -> None:
        self.n, self.grid = problem.n, grid
        self.u, self.v, self.w = offsets
        self.left = Exchange("load blocks", LegsToWorkers(problem.n, grid, "left"), problem.leg_span)
        self.right = Exchange("load blocks", LegsToWorkers(problem.n, grid, "right"), problem.leg_span)
        self.first_layer: int = grid.fine.block_of(self.w)
        self.layers: int = grid.fine.block_of(self.w + self.n - 1) + 1 - self.first_layer

    @cached_property
    def groups(self) -> HostArray:
        """The group (u, v) of each pair."""
        coarse, index = self.grid.coarse, np.arange(self.n)
        rows, columns = coarse.block_of(self.u + index), coarse.block_of(self.v + index)
        return np.asarray(rows[:, None] * coarse.blocks + columns, np.int32)

    @cached_property
    def bounds(self) -> list[int]:
        """Where the layers begin and end among the n third vertices."""
        return self.grid.fine.window(self.w, self.n)[1]

    @cached_property
    def full_domain(self) -> HostArray:
        """The `domain_masks` of a search over every fine block."""
        return self.domain_masks(np.ones((self.grid.groups, self.grid.fine.blocks), np.bool_))

    def pad_layers(self, by_layer: HostArray) -> HostArray:
        """A table over the layers, padded with zeros to a table over all fine blocks."""
        table = np.zeros((len(by_layer), self.grid.fine.blocks), by_layer.dtype)
        table[:, self.first_layer : self.first_layer + self.layers] = by_layer[:, : self.layers]
        return table

    def domain_masks(self, members: HostArray) -> HostArray:
        """The search domains members[group, fine block], as bit masks in the form of `Backend.threshold_test`."""
        bits = np.zeros((len(members), 32 * ceil_div(self.layers, 32)), np.bool_)
        bits[:, : self.layers] = members[:, self.first_layer : self.first_layer + self.layers]
        return np.ascontiguousarray(np.packbits(bits, axis=1, bitorder="little").view("<u4").T)

    def charge(self, meter: Meter, times: int = 1) -> None:
        meter.charge(self.left, times)
        meter.charge(self.right, times)


def load_blocks(run: Run, workers: Workers, legs: TriangleLegs) -> tuple[Array, Array]:
    """Send the legs, and return each one's copies as the workers have them."""
    left = run.network.share(workers.left, legs.left, at=(workers.u, workers.w))
    return left, run.network.share(workers.right, legs.right, at=(workers.w, workers.v))


def block_minima(run: Run, workers: Workers, legs: TriangleLegs) -> Array:
    """minima[layer, u, v]: the least f(u, w) + f(w, v) over the layer's w."""
    if legs.minima is None:
        legs.minima = run.backend.block_minima(legs.left, legs.right, workers.bounds)
    return legs.minima


def load_minima(run: Run, workers: Workers, legs: TriangleLegs) -> Array:
    """Send the legs, and return the `block_minima` as the workers compute them."""
    return minima_of_copies(run, workers, *load_blocks(run, workers, legs))


def minima_of_copies(run: Run, workers: Workers, left: Array, right: Array) -> Array:
    """The `block_minima`, each group's from its own copies of the legs."""
    n, coarse, bounds = workers.n, workers.grid.coarse, workers.bounds
    if are_views(left) and are_views(right):
        return run.backend.block_minima(left[0], right[0], bounds)
    minima = run.xp.empty((workers.layers, n, n), left.dtype)
    (first_u, row_bounds), (first_v, column_bounds) = coarse.window(workers.u, n), coarse.window(workers.v, n)
    for u, (top, bottom) in enumerate(pairwise(row_bounds), first_u):
        for v, (low, high) in enumerate(pairwise(column_bounds), first_v):
            inbox = left[v, top:bottom], right[u, :, low:high]
            minima[:, top:bottom, low:high] = run.backend.block_minima(*inbox, bounds)
    return minima
