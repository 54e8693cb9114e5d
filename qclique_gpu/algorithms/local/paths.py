"""Shortest paths themselves, as each vertex's next step towards each target."""

from typing import Any

import numpy as np

from qclique_kernels.arrays import Array, HostArray
from qclique_kernels.backend import Backend
from qclique_kernels.semiring import infinity


def bound_with_hops(n: int, bound: int) -> int:
    """The bound on the weights of `with_hops`, for edges in ±bound."""
    return bound * (n + 1) + 1


def with_hops(xp: Any, adjacency: Array) -> Array:
    """Weights (n + 1)·w + 1. Ties now go to the fewest hops, so following successors can never loop."""
    inf = infinity(adjacency.dtype)
    edge = adjacency < inf
    hops = xp.where(edge, adjacency, 0) * (len(adjacency) + 1) + 1
    hops = xp.where(xp.eye(len(adjacency), dtype=np.bool_), xp.minimum(hops, 0), hops)
    return xp.where(edge, hops, inf)


def without_hops(xp: Any, distances: Array) -> Array:
    """The true distances, from those under `with_hops`."""
    inf = infinity(distances.dtype)
    return xp.where(distances < inf, distances // (len(distances) + 1), inf)


def without_loops(xp: Any, adjacency: Array) -> Array:
    """The matrix with ∞ on its diagonal, so that no vertex is its own successor."""
    return xp.where(xp.eye(len(adjacency), dtype=np.bool_), infinity(adjacency.dtype), adjacency)


def witness_operands(xp: Any, adjacency: Array, distances: Array) -> tuple[Array, Array]:
    """Two matrices whose product holds, modulo n, the k that minimises w(i, k) + d(k, j)."""
    n, inf = len(adjacency), infinity(adjacency.dtype)

    def shifted(matrix: Array, low_digit: Array) -> Array:
        return xp.where(matrix < inf, xp.where(matrix < inf, matrix, 0) * n + low_digit, inf)

    return shifted(without_loops(xp, adjacency), xp.arange(n, dtype=adjacency.dtype)), shifted(distances, 0)


def valid_steps(xp: Any, adjacency: Array, distances: Array, steps: Array) -> Array:
    """The successors `steps`, with −1 for any that is no edge or does not lead on within the distance.

    A search that misses leaves its entry too high, and so its lowest digit may name any vertex. This check is of the
    output, after the protocol has ended.
    """
    index, inf = xp.arange(len(steps)), infinity(adjacency.dtype)
    edge, rest = without_loops(xp, adjacency)[index[:, None], steps], distances[steps, index]
    return xp.where((steps >= 0) & (edge < inf) & (rest < inf) & (edge + rest <= distances), steps, -1)


def repair_loops(backend: Backend, adjacency: HostArray, distances: HostArray) -> HostArray:
    """Successors for float64 weights, which leave no room for a hop count.

    Witnesses serve unless they circle a cycle of weight zero. A target where they do gets a Dijkstra tree.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    n, steps = len(adjacency), without_loops(np, adjacency)
    witness = backend.min_plus_witness(backend.to_device(steps), backend.to_device(distances))[1]
    successors, targets = backend.to_host(witness), np.arange(n, dtype=np.int32)
    endpoints = np.where((successors < 0) | np.eye(n, dtype=np.bool_), targets, successors)
    for _ in range(n.bit_length()):
        endpoints = np.take_along_axis(endpoints, endpoints, axis=0)
    tails, heads = np.nonzero(np.isfinite(steps))
    for target in np.flatnonzero((endpoints != targets).any(axis=0)):
        remaining = distances[:, target]
        u, v = tails[useful := np.isfinite(remaining[heads])], heads[useful]
        detours = np.maximum(steps[u, v] + remaining[v] - remaining[u], 0)
        _, tree = dijkstra(csr_array((detours, (v, u)), shape=(n, n)), indices=target, return_predecessors=True)
        successors[:, target] = np.maximum(tree, -1)
    return successors
