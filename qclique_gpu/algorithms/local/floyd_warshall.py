"""APSP on one machine that has the whole matrix: for `direct`, and for each node of `broadcast`."""

from qclique_gpu.algorithms.local.paths import with_hops, without_hops, without_loops
from qclique_kernels.arrays import Array
from qclique_kernels.backend import Backend


class CycleDetected(Exception):
    """Some vertex is at a negative distance from itself. `cycles` finds out which."""


def floyd_warshall(backend: Backend, adjacency: Array) -> Array:
    """The distances, computed in place. A negative cycle raises `CycleDetected`."""
    if not backend.floyd_warshall(adjacency):
        raise CycleDetected
    return adjacency


def shortest_paths(backend: Backend, adjacency: Array) -> tuple[Array, Array]:
    """Distances and successors, in an integer type with room for n × `bound_with_hops`."""
    weights = with_hops(backend.xp, adjacency)
    steps = without_loops(backend.xp, weights)
    distances = floyd_warshall(backend, weights)
    return without_hops(backend.xp, distances), backend.min_plus_witness(steps, distances)[1]
