"""`direct`: no network, as fast as the machine allows."""

import sys
from typing import Any

import numpy as np

from qclique_gpu.algorithms.cycles import CycleDetected, bellman_ford
from qclique_gpu.algorithms.paths import bound_with_hops, first_steps, repair_loops, with_hops, without_hops
from qclique_gpu.errors import LimitError
from qclique_gpu.graphs.weights import EXACT_INTEGERS, WeightedGraph, Weights
from qclique_kernels.backend import Array, Backend, HostArray
from qclique_kernels.semiring import infinity, integer_type, largest_operand

#: A narrow type is worth a try if it has room for this many of the heaviest edge in a row.
_LIKELY_HOPS = 8


def fastest_type(weights: Weights, terms: int) -> np.dtype[Any]:
    """The fastest type that adds up so many weights exactly, or float64 if none does."""
    if weights.largest * terms > sys.float_info.max / 4:
        raise LimitError(
            f"sums of weights as large as {weights.largest:.3g} would overflow a float; scale them down"
        )
    bound = terms * weights.bound
    if weights.places is None or bound > largest_operand(np.int64):
        return np.dtype(np.float64)
    # Few processors have a vector minimum for int64.
    return (
        np.dtype(np.float64)
        if largest_operand(np.int32) < bound < EXACT_INTEGERS // 2
        else integer_type(bound)
    )


def close(backend: Backend, adjacency: Array) -> Array:
    """Floyd–Warshall, in place."""
    if not backend.floyd_warshall(adjacency):
        raise CycleDetected
    return adjacency


def close_with_paths(backend: Backend, adjacency: Array) -> tuple[Array, Array]:
    """Distances and successors, in an integer type with room for n × `bound_with_hops`."""
    weights = with_hops(backend.xp, adjacency)
    steps = first_steps(backend.xp, weights)
    distances = close(backend, weights)
    return without_hops(backend.xp, distances), backend.min_plus_witness(steps, distances)[1]


def direct_apsp(backend: Backend, graph: WeightedGraph, paths: bool) -> tuple[HostArray, HostArray | None]:
    n, weights = len(graph.nodes), graph.weights
    dtype = fastest_type(weights, n)
    if (
        paths
        and weights.places is not None
        and (room := n * bound_with_hops(n, weights.bound)) <= largest_operand(np.int64)
    ):
        distances, successors = close_with_paths(
            backend, backend.to_device(graph.adjacency(integer_type(room)))
        )
        return weights.decode(backend.to_host(distances)), backend.to_host(successors)
    codes = _in_narrow_type(backend, graph, dtype)
    distances = weights.decode(_in_safe_type(backend, graph, dtype) if codes is None else codes)
    return distances, repair_loops(backend, weights.matrix, distances) if paths else None


def _in_narrow_type(backend: Backend, graph: WeightedGraph, safe: np.dtype[Any]) -> HostArray | None:
    """Real distances are far below n·W, so try a type half as wide, which is twice as fast.

    Of the pairs that come out wrong, the one with the fewest hops is one edge beyond a right one. So if
    every distance found leaves room for one more edge, none is wrong.
    """
    weights, xp = graph.weights, backend.xp
    fitting = [
        np.dtype(kind)
        for kind in (np.int16, np.int32)
        if _LIKELY_HOPS * weights.bound <= largest_operand(kind)
    ]
    if weights.places is None or not fitting or fitting[0] == safe:
        return None
    adjacency, room = graph.adjacency(fitting[0]), largest_operand(fitting[0])
    if weights.has_negative and adjacency.min(axis=1).sum(dtype=np.int64) < -room:
        return None
    distances = close(backend, backend.to_device(adjacency))
    if xp.any((distances > room - weights.bound) & (distances < infinity(distances.dtype))):
        return None
    return backend.to_host(distances)


def _in_safe_type(backend: Backend, graph: WeightedGraph, dtype: np.dtype[Any]) -> HostArray:
    try:
        return backend.to_host(close(backend, backend.to_device(graph.adjacency(dtype))))
    except CycleDetected:
        if dtype.kind != "f":
            raise
    # Rounding can make a cycle of weight zero look negative. If no real one exists, reweight as Johnson does.
    potentials = bellman_ford(graph) * graph.weights.scale
    shift = potentials[:, None] - potentials
    reweighted = backend.to_device(np.maximum(graph.adjacency(dtype) + shift, 0))
    return np.asarray(backend.to_host(close(backend, reweighted)) - shift)
