"""`direct`: no network, as fast as the machine allows."""

import sys
from typing import Any

import numpy as np

from qclique_gpu.algorithms.local.cycles import bellman_ford
from qclique_gpu.algorithms.local.floyd_warshall import CycleDetected, floyd_warshall, shortest_paths
from qclique_gpu.algorithms.local.paths import bound_with_hops, repair_loops
from qclique_gpu.errors import LimitError
from qclique_gpu.graphs.weights import WeightedGraph, Weights
from qclique_gpu.limits import EXACT_INTEGERS
from qclique_kernels.arrays import HostArray
from qclique_kernels.backend import Backend
from qclique_kernels.semiring import infinity, integer_type, largest_operand

#: A narrow type is worth a try if it has room for this many of the heaviest edge in a row.
_LIKELY_HOPS = 8
#: With fewer than n² / this many edges, a search from each source may be quicker.
_SPARSENESS = 50


def fastest_type(backend: Backend, weights: Weights, summands: int) -> np.dtype[Any]:
    """The fastest type that adds up so many weights exactly, or float64 if none does."""
    if weights.largest * summands > sys.float_info.max / 4:
        raise LimitError(f"sums of weights as large as {weights.largest:.3g} would overflow a float; scale them down")
    bound = summands * weights.bound
    if weights.places is None or bound > largest_operand(np.int64):
        return np.dtype(np.float64)
    is_wide = largest_operand(np.int32) < bound < EXACT_INTEGERS // 2
    return np.dtype(backend.wide_type) if is_wide else integer_type(bound)


def direct_apsp(backend: Backend, graph: WeightedGraph, paths: bool) -> tuple[HostArray, HostArray | None]:
    """The distances, and the successors if `paths`, by the quickest route that the graph allows."""
    n, weights = len(graph.nodes), graph.weights
    safe, limit = fastest_type(backend, weights, n), n * bound_with_hops(n, weights.bound)
    if paths and weights.places is not None and limit <= largest_operand(np.int64):
        codes, successors = shortest_paths(backend, backend.to_device(graph.adjacency(integer_type(limit))))
        return weights.decode(backend.to_host(codes)), backend.to_host(successors)
    narrow = next((np.dtype(kind) for kind in (np.int16, np.int32) if _may_fit(weights, kind)), safe)
    narrow = min(safe, narrow, key=lambda dtype: dtype.itemsize)
    distances = _sparse_distances(backend, graph, narrow)
    if distances is None:
        codes = None if narrow == safe else _in_narrow_type(backend, graph, narrow)
        distances = weights.decode(_in_safe_type(backend, graph, safe) if codes is None else codes)
    return distances, repair_loops(backend, weights.matrix, distances) if paths else None


def _may_fit(weights: Weights, dtype: Any) -> bool:
    return weights.places is not None and _LIKELY_HOPS * weights.bound <= largest_operand(dtype)


def _sparse_distances(backend: Backend, graph: WeightedGraph, dense_type: np.dtype[Any]) -> HostArray | None:
    """The distances by a search from each source, or None where Floyd–Warshall in `dense_type` should be used."""
    n, weights = len(graph.nodes), graph.weights
    exact = weights.places is not None and 4 * n * weights.bound < EXACT_INTEGERS
    if not 0 < _SPARSENESS * weights.finite_entries < n**2 or not (exact or weights.places is None):
        return None
    if weights.has_negative and not exact:
        return None
    tails, heads, values = weights.edges()
    lengths = np.rint(values * weights.scale) if exact else values
    distances = backend.sparse_distances(n, tails, heads, lengths, dense_type.itemsize)
    return distances if distances is None or not weights.places else np.divide(distances, weights.scale, out=distances)


def _in_narrow_type(backend: Backend, graph: WeightedGraph, dtype: np.dtype[Any]) -> HostArray | None:
    """Floyd–Warshall in a type narrower than is safe, or None if the distances may not have fitted.

    Real distances are far below n·W, and a type half as wide is twice as fast. Of the pairs that come out wrong, the
    one with the fewest hops is one edge beyond a right one. So if every distance found leaves room for one more edge,
    none is wrong.
    """
    weights, xp = graph.weights, backend.xp
    adjacency, limit = graph.adjacency(dtype), largest_operand(dtype)
    if weights.has_negative and adjacency.min(axis=1).sum(dtype=np.int64) < -limit:
        return None
    distances = floyd_warshall(backend, backend.to_device(adjacency))
    if xp.any((distances > infinity(dtype) // 2 - weights.bound) & (distances < infinity(dtype))):
        return None
    return backend.to_host(distances)


def _in_safe_type(backend: Backend, graph: WeightedGraph, dtype: np.dtype[Any]) -> HostArray:
    try:
        return backend.to_host(floyd_warshall(backend, backend.to_device(graph.adjacency(dtype))))
    except CycleDetected:
        if dtype.kind != "f":
            raise
    # Rounding can make a cycle of weight zero look negative. If no real one exists, reweight as Johnson does.
    potentials = bellman_ford(graph) * graph.weights.scale
    shift = potentials[:, None] - potentials
    reweighted = backend.to_device(np.maximum(graph.adjacency(dtype) + shift, 0))
    return np.asarray(backend.to_host(floyd_warshall(backend, reweighted)) - shift)
