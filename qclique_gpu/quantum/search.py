"""Le Gall and Magniez's distributed search (Section 4.1 of the paper), as a circuit template."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

import pennylane as qp

from qclique_gpu.limits import whole_number
from qclique_gpu.quantum.send import Send


class DistributedSearch(qp.operation.Operation):
    """Grover's search over workers that each hold one private bit, in two rounds an iteration.

    The leader copies "the address is i" onto worker i's query qubit and sends it. A marked worker applies Z
    and sends the qubit back, and the leader uncomputes it. Measuring `address` then gives, most likely, the
    position of a marked worker in `workers`.

    Args:
        address: the leader's wires for a worker's position: at least two, and enough for every worker.
        queries: the leader's wires, one for each worker. They start and end in |0⟩.
        leader: the node that searches.
        workers: the nodes that are searched. The leader may be one of them.
        marked: the workers whose bit is 1.
        iterations: the Grover iterations; by default the best number for one marked worker.
    """

    num_params = 0
    grad_method = None

    def __init__(
        self,
        address: Any,
        queries: Any,
        *,
        leader: Hashable,
        workers: Iterable[Hashable],
        marked: Iterable[Hashable],
        iterations: int | None = None,
    ) -> None:
        address, queries = qp.wires.Wires(address), qp.wires.Wires(queries)
        workers, marked = tuple(workers), tuple(marked)
        if len(queries) != len(workers):
            raise ValueError(f"{len(workers)} workers need as many query wires, not {len(queries)}")
        if len(address) < (needed := max(2, (len(workers) - 1).bit_length())):
            raise ValueError(f"{len(workers)} workers need {needed} address wires, not {len(address)}")
        if shared := set(address) & set(queries):
            raise ValueError(f"wire {shared.pop()!r} is both an address wire and a query wire")
        if strangers := set(marked) - set(workers):
            raise ValueError(f"{strangers.pop()!r} is marked, but is not a worker")
        if iterations is None:
            iterations = int(math.pi / 4 / math.asin(2 ** (-len(address) / 2)))
        iterations = whole_number("iterations", iterations, 0)
        self.hyperparameters.update(leader=leader, workers=workers, marked=marked, iterations=iterations)
        super().__init__(wires=address + queries)

    @classmethod
    def _unflatten(cls, data: Any, metadata: Any) -> "DistributedSearch":
        wires, settings = metadata[0], dict(metadata[1])
        split = len(wires) - len(settings["workers"])
        return cls(wires[:split], wires[split:], **settings)

    @staticmethod
    def compute_decomposition(
        wires: Any, leader: Hashable, workers: tuple[Hashable, ...], marked: tuple[Hashable, ...], iterations: int
    ) -> list[Any]:
        split = len(wires) - len(workers)
        address, queries = list(wires[:split]), list(wires[split:])
        with qp.QueuingManager.stop_recording():
            select = [
                qp.MultiControlledX([*address, query], control_values=[int(bit) for bit in f"{i:0{split}b}"])
                for i, query in enumerate(queries)
            ]
            out = [Send(query, to=worker) for query, worker in zip(queries, workers, strict=True)]
            answer = [qp.Z(query) for query, worker in zip(queries, workers, strict=True) if worker in marked]
            iteration = [*select, *out, *answer, Send(queries, to=leader), *select, qp.GroverOperator(address)]
            steps = [*map(qp.Hadamard, address), *iteration * iterations]
        return [qp.apply(step) for step in steps] if qp.QueuingManager.recording() else steps
