"""Naming a negative cycle, once a method has detected that there is one."""

import math

import numpy as np

from qclique_gpu.errors import NegativeCycleError
from qclique_gpu.graphs.weights import WeightedGraph
from qclique_kernels.arrays import HostArray
from qclique_kernels.semiring import infinity, largest_operand

#: With inexact weights, a gain below this share of the numbers involved is rounding error.
_ROUNDING = 2.0**-46


def bellman_ford(graph: WeightedGraph) -> HostArray:
    """Raise `NegativeCycleError`, or return each vertex's least distance from any vertex."""
    n, weights = len(graph.nodes), graph.weights
    exact = weights.places is not None and n * weights.bound <= largest_operand(np.int64)
    matrix = graph.adjacency(np.int64) if exact else weights.matrix
    tails, heads = np.nonzero(matrix < infinity(matrix.dtype))
    lengths = matrix[tails, heads]
    potentials, parents = np.zeros(n, matrix.dtype), np.full(n + 1, n)
    while True:
        offers = potentials[tails] + lengths
        margin = 0 if exact else _ROUNDING * (abs(potentials[tails]) + abs(lengths))
        better = np.flatnonzero(offers + margin < potentials[heads])
        if not len(better):
            return potentials
        np.minimum.at(potentials, heads[better], offers[better])
        best = better[offers[better] == potentials[heads[better]]]
        parents[heads[best]] = tails[best]
        if cycle := _cycle_among(parents):
            edges = matrix[cycle, np.roll(cycle, -1)].tolist()
            weight = sum(edges) / weights.scale if exact else math.fsum(edges)
            raise NegativeCycleError([graph.nodes[vertex] for vertex in cycle], weight)


def _cycle_among(parents: HostArray) -> list[int]:
    """A cycle of parent pointers, which is always a negative one. The last entry is the root."""
    root, ancestors = len(parents) - 1, parents
    for _ in range(len(parents).bit_length()):
        ancestors = ancestors[ancestors]
    if ancestors.min() == root:
        return []
    cycle = [int(ancestors.min())]
    while parents[cycle[-1]] != cycle[0]:
        cycle.append(int(parents[cycle[-1]]))
    return [cycle[0], *reversed(cycle[1:])]
