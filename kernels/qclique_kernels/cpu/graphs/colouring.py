"""Edge colouring of a bipartite multigraph: takes each link's number of messages, and gives each message's colour.

Lemma 1's relay is planned with it, on the host whatever the backend.
"""

import numpy as np

from qclique_kernels.arrays import HostArray
from qclique_kernels.cpu.threads import kernel


@kernel
def _augment(edges: HostArray, mate: HostArray, matched_by: HostArray, root: int) -> None:
    """Match the sender `root` along a shortest alternating path; a regular multigraph always has one."""
    reached_from = np.full(len(edges), -1)
    queue = [root]
    for sender in queue:
        for receiver in range(len(edges)):
            if edges[sender, receiver] and reached_from[receiver] < 0:
                reached_from[receiver] = sender
                if matched_by[receiver] < 0:
                    free = receiver
                    while free >= 0:
                        taker = reached_from[free]
                        matched_by[free] = taker
                        mate[taker], free = free, mate[taker]
                    return
                queue.append(matched_by[receiver])


@kernel
def colour_edges(traffic: HostArray) -> HostArray:
    """Colour traffic[s, r] edges from each s to each r, listed link by link, with the fewest colours.

    That is as many as the heaviest sender or receiver has edges (Kőnig). Dummy edges make the graph regular,
    and then each perfect matching takes as many colours as its thinnest link allows.
    """
    n = len(traffic)
    sent, received = traffic.sum(axis=1), traffic.sum(axis=0)
    degree = max(sent.max(), received.max())
    edges = traffic.copy()
    for s in range(n):
        for r in range(n):
            dummies = degree - max(sent[s], received[r])
            edges[s, r] += dummies
            sent[s] += dummies
            received[r] += dummies

    ends = np.cumsum(traffic).reshape(n, n)
    cursor = ends - traffic
    colours = np.empty(ends[-1, -1], np.int64)
    mate, matched_by = np.full(n, -1), np.full(n, -1)
    colour = 0
    while colour < degree:
        for s in range(n):
            if mate[s] < 0:
                _augment(edges, mate, matched_by, s)
        run = min([edges[s, mate[s]] for s in range(n)])
        for s in range(n):
            r = mate[s]
            for step in range(min(run, ends[s, r] - cursor[s, r])):
                colours[cursor[s, r]] = colour + step
                cursor[s, r] += 1
            edges[s, r] -= run
            if edges[s, r] == 0:
                mate[s] = matched_by[r] = -1
        colour += run
    return colours
