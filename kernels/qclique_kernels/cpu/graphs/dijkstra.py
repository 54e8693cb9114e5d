"""Dijkstra from every source, for graphs so sparse that it beats the cubic kernels."""

import numpy as np

from qclique_kernels.arrays import HostArray
from qclique_kernels.cpu.threads import kernel, spread

#: Sources whose searches are counted to predict the cost of all.
_PROBES = 8
#: A step of a search takes about as long as the min-plus kernel takes for this many bytes of add-mins.
_BYTES_PER_STEP = 130


@kernel
def _search(
    first: int, stop: int, out: HostArray, stride: int, starts: HostArray, heads: HostArray, lengths: HostArray
) -> int:
    """Fill the rows of the sources first·stride, …, (stop − 1)·stride, and return the steps taken."""
    # A binary heap, from 1. Unsigned indices spare Numba's check for negative ones.
    keys, vertices = np.empty(len(heads) + 3), np.empty(len(heads) + 3, np.uint32)
    one, steps = np.uint64(1), 0
    for source in range(first * stride, stop * stride, stride):
        row = out[source]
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
def _settle(potentials: HostArray, tails: HostArray, heads: HostArray, lengths: HostArray) -> bool:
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
        if not _settle(potentials, tails, heads, lengths):
            return None
        lengths = lengths + potentials[tails] - potentials[heads]  # Johnson's reweighting
    out, graph = (
        np.empty((n, n)),
        (np.searchsorted(tails, np.arange(n + 1)).astype(np.uint64), heads.astype(np.uint32), lengths),
    )
    probes = min(n, _PROBES)
    steps = n * _search(0, probes, out, n // probes, *graph) // probes
    if steps * _BYTES_PER_STEP > n**3 * itemsize:
        return None
    spread(_search, n, steps + out.size, out, 1, *graph)
    if potentials.any():
        out += potentials
        out -= potentials[:, None]
    return out
