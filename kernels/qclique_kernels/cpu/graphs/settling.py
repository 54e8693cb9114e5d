"""Takes a graph and one source's distances, and gives the order in which Dijkstra's search settles the vertices."""

import heapq

import numpy as np

from qclique_kernels.arrays import HostArray
from qclique_kernels.cpu.threads import kernel


@kernel
def settling_order(
    source: int, row: HostArray, starts: HostArray, heads: HostArray, lengths: HostArray
) -> tuple[HostArray, HostArray]:
    """The reachable vertices by distance, with ties in the order in which a scan first offered that distance.

    They come with the edge by which each vertex is reached. Vertex u's edges are starts[u] … starts[u + 1], in the
    order of the scan. Sums must be exact, or rounded as the search rounds them.
    """
    order, via = np.empty(np.isfinite(row).sum(), np.int64), np.full(len(row), -1)
    heap, offers = [(0.0, 0, source)], 1
    for place in range(len(order)):
        distance, _, vertex = heapq.heappop(heap)
        order[place] = vertex
        for edge in range(starts[vertex], starts[vertex + 1] if offers < len(order) else 0):
            head = heads[edge]
            if via[head] < 0 and head != source and distance + lengths[edge] == row[head]:
                heapq.heappush(heap, (row[head], offers, head))
                offers, via[head] = offers + 1, edge
    return order, via
