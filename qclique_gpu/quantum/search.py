"""Le Gall and Magniez's distributed search (Section 4.1 of the paper), as a circuit template."""

import math
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import pennylane as qp

from qclique_gpu.compat.operators import replace_hyperparameters
from qclique_gpu.compat.recording import unrecorded
from qclique_gpu.limits import whole_number
from qclique_gpu.quantum.network_operation import notice_message
from qclique_gpu.quantum.routes import AlongTree
from qclique_gpu.quantum.send import Send
from qclique_gpu.quantum.tell import Message


class Demultiplex(qp.operation.Operation):
    """A one-hot decoder: it flips the i-th query wire if the address is i. The first `width` wires hold the address."""

    num_params = 0
    grad_method = None

    def __init__(self, wires: Any, width: int) -> None:
        self.hyperparameters["width"] = width
        super().__init__(wires=wires)

    def split(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        """The address wires and the query wires."""
        width = self.hyperparameters["width"]
        return self.wires.labels[:width], self.wires.labels[width:]

    def gates(self) -> list[Any]:
        """The decomposition, without queuing it."""
        with unrecorded():
            return list(self.decomposition())

    @staticmethod
    def compute_decomposition(wires: Any, width: int) -> list[Any]:
        return [
            qp.MultiControlledX([*wires[:width], query], control_values=[int(bit) for bit in f"{i:0{width}b}"])
            for i, query in enumerate(wires[width:])
        ]


class DistributedSearch(qp.operation.Operation):
    """Grover's search by one leader, with an oracle that sends messages. Its cost is that of the messages.

    With `workers` and `marked`, each worker holds one private bit. The leader copies "the address is i" onto worker i's
    query qubit and sends it. A marked worker applies Z and sends the qubit back, and the leader uncomputes it. That is
    two rounds an iteration on a `Clique`. On a `Network`, the qubits follow the leader's breadth-first spanning tree.

    With `evaluate`, the procedure is the caller's own. Each iteration runs it, applies Z to the first query wire, and
    runs it backwards. Measuring `address` then gives, most likely, an address that is marked.

    Args:
        address: the leader's wires for an item's number: at least two, and enough for every worker.
        queries: wires that start and end in |0⟩. With `workers`, they are the leader's, one for each worker.
        leader: the node that searches.
        workers: the nodes that are searched. The leader may be one of them.
        marked: the workers whose bit is 1.
        iterations: the Grover iterations; by default the best number for one marked item.
        evaluate: a quantum function of (address, queries) that flips the first query wire for a marked address. It may
            send messages, use other wires and leave them in any state, but not measure.

    Raises:
        TypeError: neither or both of `evaluate` and `workers` with `marked` are given.
        ValueError: the wires do not suit the workers, or `evaluate` cannot be run backwards.

    >>> @qp.qnode(qp.device("qclique.gpu", network=qc.Clique(5, qubits={0: 6})))
    ... def search():
    ...     qc.DistributedSearch([0, 1], [2, 3, 4, 5], leader=0, workers=[1, 2, 3, 4], marked=[3])
    ...     return qp.probs([0, 1])
    >>> search().round(6), qc.cost(search)()
    (array([0., 0., 1., 0.]), Cost(rounds=2, bits=0, qubits=8))
    """

    num_params = 0
    grad_method = None

    def __init__(
        self,
        address: Any,
        queries: Any,
        *,
        leader: Hashable,
        workers: Iterable[Hashable] | None = None,
        marked: Iterable[Hashable] | None = None,
        iterations: int | None = None,
        evaluate: Callable[[Any, Any], Any] | None = None,
    ) -> None:
        notice_message()
        address, queries = qp.wires.Wires(address), qp.wires.Wires(queries)
        if shared := set(address) & set(queries):
            raise ValueError(f"wire {shared.pop()!r} is both an address wire and a query wire")
        if iterations is None:
            iterations = int(math.pi / 4 / math.asin(2 ** (-len(address) / 2)))
        settings, wires = self.hyperparameters, address + queries
        if evaluate is None and workers is not None and marked is not None:
            settings.update(leader=leader, workers=tuple(workers), marked=tuple(marked))
            _check_workers(len(address), len(queries), settings["workers"], settings["marked"])
        elif evaluate is not None and workers is None and marked is None:
            settings.update(leader=leader, width=len(address), procedure=_recorded(evaluate, address, queries))
            wires = qp.wires.Wires.all_wires([wires, *(op.wires for op in settings["procedure"])])
        else:
            raise TypeError("DistributedSearch takes either `workers` and `marked`, or `evaluate`")
        settings["iterations"] = whole_number("iterations", iterations, 0)
        super().__init__(wires=wires)

    @classmethod
    def _unflatten(cls, data: Any, metadata: Any) -> "DistributedSearch":
        op = cls.__new__(cls)
        op.hyperparameters.update(metadata[1])
        qp.operation.Operation.__init__(op, wires=metadata[0])
        return op

    def map_wires(self, wire_map: Any) -> Any:
        mapped = super().map_wires(wire_map)
        if "procedure" in self.hyperparameters:
            with unrecorded():
                procedure = tuple(op.map_wires(wire_map) for op in self.hyperparameters["procedure"])
            replace_hyperparameters(mapped, self.hyperparameters | {"procedure": procedure})
        return mapped

    def first_iterations(self, count: int) -> "DistributedSearch":
        """A copy of the search with at most `count` iterations."""
        iterations = min(count, self.hyperparameters["iterations"])
        with unrecorded():
            return self._unflatten((), (self.wires, self.hyperparameters | {"iterations": iterations}))

    def steps(self, sends: bool = True) -> list[Any]:
        """The decomposition, with each `Demultiplex` left whole, since its gates take long to build.

        So do the `Send`s to the workers, which `sends=False` leaves out.
        """
        return _steps(self.wires, lambda wires, width: [Demultiplex(wires, width)], sends, **self.hyperparameters)

    @staticmethod
    def compute_decomposition(wires: Any, **settings: Any) -> list[Any]:
        steps = _steps(wires, Demultiplex.compute_decomposition, True, **settings)
        return [qp.apply(step) for step in steps] if qp.QueuingManager.recording() else steps


def _check_workers(width: int, queries: int, workers: tuple[Hashable, ...], marked: tuple[Hashable, ...]) -> None:
    if queries != len(workers):
        raise ValueError(f"{len(workers)} workers need as many query wires, not {queries}")
    if width < (needed := max(2, (len(workers) - 1).bit_length())):
        raise ValueError(f"{len(workers)} workers need {needed} address wires, not {width}")
    if unknown := set(marked) - set(workers):
        raise ValueError(f"{unknown.pop()!r} is marked, but is not a worker")


def _recorded(evaluate: Callable[[Any, Any], Any], address: Any, queries: Any) -> tuple[Any, ...]:
    """The operations of `evaluate`, checked to be invertible and to have no trainable parameters."""
    if len(address) < 2 or not queries:
        raise ValueError("a search needs at least two address wires, and a query wire for the answer")
    with unrecorded():
        procedure = tuple(qp.tape.make_qscript(evaluate)(address.tolist(), queries.tolist()).operations)
    for op in procedure:
        if isinstance(op, qp.ops.MidMeasure | qp.operation.Channel):
            raise ValueError(f"`evaluate` is run backwards, so it cannot have {op.name} on wire {op.wires[0]!r}")
        if any(map(qp.math.in_backprop, op.data)):
            raise ValueError(f"`evaluate` cannot have trainable parameters, as {op.name} does; write the loop yourself")
    return procedure


def _steps(
    wires: Any, select: Callable[[Any, int], list[Any]], sends: bool, leader: Hashable, iterations: int, **settings: Any
) -> list[Any]:
    """All the search's operations. `select(wires, width)` gives those that flip the addressed worker's query wire."""
    width = settings["width"] if "procedure" in settings else len(wires) - len(settings["workers"])
    address, queries = list(wires[:width]), list(wires[width:])
    with unrecorded():
        if "procedure" in settings:
            # What a node was told, it still knows on the way back.
            undo = [qp.adjoint(op) for op in reversed(settings["procedure"]) if type(op) is not Message]
            oracle = [*settings["procedure"], qp.Z(queries[0]), *undo]
        else:
            tree, marked = AlongTree(leader), set(settings["marked"])
            owners = list(zip(queries, settings["workers"], strict=True))
            selection = select(list(wires), width) if queries else []
            out = [Send(query, worker, tree) for query, worker in owners if sends]
            answer = [qp.Z(query) for query, worker in owners if worker in marked]
            oracle = [*selection, *out, *answer, Send(queries, leader, tree), *selection]
        return [*map(qp.Hadamard, address), *[*oracle, qp.GroverOperator(address)] * iterations]
