"""The library's errors. A bad argument is a plain `ValueError` or `TypeError`."""

from collections.abc import Hashable, Sequence


class QCliqueError(Exception):
    """The base class of this library's own errors. A bad argument is a `ValueError` or a `TypeError` instead.

    >>> issubclass(qc.LimitError, qc.QCliqueError)
    True
    """


class NegativeCycleError(QCliqueError):
    """The error for a graph with a cycle of negative weight, in which distances are undefined.

    Args:
        cycle: each of its vertices once, in order.
        weight: its total weight. Both are attributes too.

    >>> try:
    ...     qc.apsp([[0, 1], [-2, 0]])
    ... except qc.NegativeCycleError as error:
    ...     print(sorted(error.cycle), error.weight)
    [0, 1] -1.0
    """

    def __init__(self, cycle: Sequence[Hashable], weight: float) -> None:
        super().__init__(cycle, weight)
        self.cycle = list(cycle)
        self.weight = weight

    def __str__(self) -> str:
        names = [str(vertex) for vertex in (*self.cycle, self.cycle[0])]
        if len(names) > 21:
            names[10:-10] = [f"({len(names) - 20} more)"]
        return f"the graph has a negative cycle, of weight {self.weight:.15g}: {' -> '.join(names)}"


class LocalityError(QCliqueError):
    """The error for a step that breaks a network's rules, such as a gate on wires at different nodes.

    >>> device = qp.device("qclique.gpu", network=qc.Clique(2))
    >>> device.execute(qp.tape.QuantumScript([qp.CNOT([0, 1])], [qp.probs()]))
    Traceback (most recent call last):
    qclique_gpu.errors.LocalityError: CNOT acts on wires at different nodes: ...
    """


class GraphFormatError(QCliqueError, ValueError):
    """The error for a file or an object that does not describe a weighted graph. It is a `ValueError` too.

    >>> qc.apsp([[0, float("nan")], [1, 0]])
    Traceback (most recent call last):
    qclique_gpu.errors.GraphFormatError: ...
    """


class LimitError(QCliqueError):
    """The error for work that would not fit in memory, in `max_rounds`, or in a method's numbers.

    >>> qc.estimate(10**200)
    Traceback (most recent call last):
    qclique_gpu.errors.LimitError: estimates reach n = 10^100, and n is about 10^200
    """


class BackendError(QCliqueError):
    """The error for a backend or a device that was asked for and cannot be used.

    >>> try:
    ...     result = qc.apsp(nx.path_graph(3), backend="cuda")
    ... except qc.BackendError:  # there is no GPU
    ...     result = qc.apsp(nx.path_graph(3), backend="cpu")
    >>> result.distance(0, 2)
    2.0
    """
