"""The exchanges of lock-step searches, which the quantum methods share."""

from collections.abc import Iterator

from qclique_gpu.algorithms.common.params import Problem
from qclique_gpu.algorithms.traffic.exchange import Exchange, Repeated, Span
from qclique_gpu.algorithms.traffic.layout import Grid, ceil_div
from qclique_gpu.algorithms.traffic.patterns import GroupLists


def query_exchanges(span: Span, lists: GroupLists, tag: int, iterations: int, checks: int) -> Iterator[Repeated]:
    """The exchanges of the paper's evaluation procedure (Figures 4 and 5).

    Full buffers go out and come back, in each Grover iteration and in the check after each measurement.
    """
    for backwards in (False, True):
        yield Exchange("grover iterations", lists, span, tag, True, backwards), iterations
        yield Exchange("check outcomes", lists, span, tag, False, backwards), checks


def stripes(problem: Problem, grid: Grid, receivers: int, active: bytes | None = None) -> Exchange:
    """The exchange in which each node of a group sends one stripe of a worker's legs to each receiver.

    A worker with many copies cannot send them all itself. It stripes its legs over its group (this exchange,
    backwards), and the group rebuilds them at the copies.
    """
    length = ceil_div(2 * grid.coarse.largest * grid.fine.largest, grid.group_size)
    return Exchange("copy workers", GroupLists(problem.n, grid, receivers, length, active), problem.leg_span)
