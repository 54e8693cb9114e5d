"""Load balancing within a group: which node searches for each pair, and how many nodes hold each block."""

import numpy as np

from qclique_gpu.algorithms.traffic.layout import Grid, ceil_div
from qclique_kernels.arrays import HostArray


def partition_pairs(random: np.random.Generator, grid: Grid) -> HostArray:
    """Each pair's searcher x. Every run of `group_size` pairs in a row is dealt round-robin from a random start."""
    size, coarse, group_size = grid.vertices, grid.coarse, grid.group_size
    block, runs = coarse.block_of(np.arange(size)), ceil_div(coarse.largest, group_size)
    chunk, place = np.divmod(np.arange(size) - coarse.start(block), group_size)
    shifts = random.integers(group_size, size=(size, coarse.blocks * runs), dtype=np.int32)
    return np.asarray((shifts[:, block * runs + chunk] + place) % group_size, np.int32)


def allocate_copies(loads: HostArray, group_size: int) -> HostArray:
    """copies[group, w]: one node for every block, and the spare nodes in proportion to the sampled loads."""
    totals = np.maximum(loads.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    return np.asarray(1 + (group_size - loads.shape[1]) * (loads / totals), np.int64)
