"""The order in which Dijkstra's search settles the vertices, recovered from the distances."""

import heapq

import numpy as np

from qclique_kernels.arrays import HostArray
from qclique_kernels.cpu.threads import kernel


@kernel
def settling_order(source: int, row: HostArray, starts: HostArray, heads: HostArray, lengths: HostArray) -> HostArray:
    """The reachable vertices by distance, with ties in the order in which a scan first offered that distance.

    Vertex u's edges are starts[u] … starts[u + 1], in the order of the scan. Sums must be exact.
    """
    order, offered = np.empty(np.isfinite(row).sum(), np.int64), np.zeros(len(row), np.bool_)
    heap, offers, offered[source] = [(0.0, 0, source)], 1, True
    for place in range(len(order)):
        distance, _, vertex = heapq.heappop(heap)
        order[place] = vertex
        for edge in range(starts[vertex], starts[vertex + 1] if offers < len(order) else 0):
            head = heads[edge]
            if not offered[head] and distance + lengths[edge] == row[head]:
                heapq.heappush(heap, (row[head], offers, head))
                offers, offered[head] = offers + 1, True
    return order
