"""Dijkstra's and breadth-first search from many sources: takes a graph's edges, and gives rows of distances.

They serve graphs so sparse that they beat the cubic kernels, or too large for a matrix.
"""

from collections.abc import Iterator

import numpy as np

from qclique_kernels.arrays import HostArray
from qclique_kernels.cpu.threads import THREADS, kernel, parallel_for

#: Sources whose searches are counted to predict the cost of all.
_PROBES = 8
#: A step of a search takes about as long as the min-plus kernel takes for this many bytes of add-mins.
_BYTES_PER_STEP = 130
_STRIP_ENTRIES = 2**19


@kernel
def _search(
    first: int, stop: int, out: HostArray, sources: HostArray, starts: HostArray, heads: HostArray, lengths: HostArray
) -> int:
    """Fill these rows with the distances from their sources, and return the steps taken."""
    # A binary heap, from 1. Unsigned indices spare Numba's check for negative ones.
    keys, vertices = np.empty(len(heads) + 3), np.empty(len(heads) + 3, np.uint32)
    one, steps = np.uint64(1), 0
    for place in range(first, stop):
        row, source = out[place], sources[place]
        row[:] = np.inf
        row[source] = keys[1] = 0.0
        vertices[1], size = source, one
        while size:
            distance, u, last, last_vertex = keys[1], vertices[1], keys[size], vertices[size]
            keys[size] = np.inf  # so a lone child needs no test
            hole, child, size = one, one + one, size - one
            while child <= size:
                child += np.uint64(keys[child + one] < keys[child])
                if keys[child] >= last:
                    break
                keys[hole], vertices[hole] = keys[child], vertices[child]
                hole, child, steps = child, child << one, steps + 2
            keys[hole], vertices[hole] = last, last_vertex
            if distance > row[u]:
                continue
            steps += 4 + int(starts[u + one] - starts[u])
            for edge in range(starts[u], starts[u + one]):
                v, offer = heads[edge], distance + lengths[edge]
                if offer >= row[v]:
                    continue
                row[v], onward = offer, starts[v + one] - starts[v]
                if onward == 0 or (onward == 1 and heads[starts[v]] == u):  # a dead end
                    continue
                hole = size = size + one
                while hole > one and keys[hole >> one] > offer:
                    keys[hole], vertices[hole] = keys[hole >> one], vertices[hole >> one]
                    hole >>= one
                keys[hole], vertices[hole] = offer, v
    return steps


@kernel
def _count_hops(
    first: int, stop: int, out: HostArray, sources: HostArray, starts: HostArray, heads: HostArray, ascending: bool
) -> None:
    """`_search` for lengths of 1, breadth first. To spare a branch, each head is queued, and stays only if new."""
    n, one = np.uint64(out.shape[1]), np.uint64(1)
    queue, is_new = np.empty(out.shape[1] + 1, np.uint32), np.empty(out.shape[1], np.uint8)
    for place in range(first, stop):
        row, done, size, hops = out[place], np.uint64(0), one, 0.0
        row[:], is_new[:], queue[0] = np.inf, 1, sources[place]
        is_new[queue[0]] = 0
        while done < size:
            level = size
            for at in range(done, level):
                u = queue[at]
                row[at if ascending else u] = hops
                if size < n:
                    for edge in range(starts[u], starts[u + one]):
                        v = queue[size] = heads[edge]
                        size += np.uint64(is_new[v])
                        is_new[v] = 0
            done, hops = level, hops + 1


def distance_strips(
    sources: HostArray, starts: HostArray, heads: HostArray, lengths: HostArray, ascending: bool
) -> Iterator[HostArray]:
    """Rows of distances from these sources, by vertex or ascending, a few at a time. Each strip replaces the last.

    Vertex u's edges are starts[u] … starts[u + 1]. No length is negative, and a path's are added from its start.
    """
    n, graph, counts_hops = len(starts) - 1, (starts.astype(np.uint64), heads.astype(np.uint32)), (lengths == 1).all()

    def search(first: int, stop: int, batch: HostArray) -> None:
        if counts_hops:
            _count_hops(first, stop, strip, batch, *graph, ascending)
        else:
            _search(first, stop, strip, batch, *graph, lengths)
            if ascending:
                strip[first:stop].sort()

    strip = np.empty((min(len(sources), max(_STRIP_ENTRIES // max(1, n), 4 * THREADS)), n))
    for first in range(0, len(sources), len(strip) or 1):
        batch = sources[first : first + len(strip)]
        parallel_for(search, len(batch), len(batch) * (8 * n + len(heads)), batch)
        yield strip[: len(batch)]


@kernel
def _bellman_ford(potentials: HostArray, tails: HostArray, heads: HostArray, lengths: HostArray) -> bool:
    """Bellman–Ford from every vertex at once. False means a negative cycle."""
    for _ in range(len(potentials) + 1):
        changed = False
        for edge in range(len(tails)):
            if potentials[tails[edge]] + lengths[edge] < potentials[heads[edge]]:
                potentials[heads[edge]], changed = potentials[tails[edge]] + lengths[edge], True
        if not changed:
            return True
    return False


def sparse_distances(n: int, tails: HostArray, heads: HostArray, lengths: HostArray, itemsize: int) -> HostArray | None:
    potentials = np.zeros(n)
    if lengths.min(initial=0) < 0:
        if not _bellman_ford(potentials, tails, heads, lengths):
            return None
        lengths = lengths + potentials[tails] - potentials[heads]  # Johnson's reweighting
    starts = np.searchsorted(tails, np.arange(n + 1)).astype(np.uint64)
    out, graph = np.empty((n, n)), (starts, heads.astype(np.uint32), lengths)
    probes = min(n, _PROBES)
    steps = n * _search(0, probes, out, np.arange(probes) * (n // probes), *graph) // probes
    if steps * _BYTES_PER_STEP > n**3 * itemsize:
        return None
    parallel_for(_search, n, steps + out.size, out, np.arange(n), *graph)
    if potentials.any():
        out += potentials
        out -= potentials[:, None]
    return out
