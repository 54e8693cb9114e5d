"""What the links do to the qubits that cross them."""

from collections.abc import Iterable, Iterator
from typing import Any

import pennylane as qp

from qclique_gpu.errors import LocalityError
from qclique_gpu.network.nodes import Nodes
from qclique_gpu.quantum.messages import hides_message, is_send
from qclique_gpu.quantum.routes import Hop


def link_noise(network: Nodes, crossed: Iterable[Hop], wire: Any) -> Iterator[Any]:
    for sender, receiver in crossed:
        link = network.link(sender, receiver)
        if link is None or link.noise is None:
            continue
        with qp.queuing.AnnotatedQueue() as queue:
            returned = link.noise(wire)
        for op in queue.queue or (
            returned if isinstance(returned, list | tuple) else [returned] * (returned is not None)
        ):
            if not isinstance(op, qp.operation.Operator) or type(op) is qp.ops.MidMeasure or _signals(op):
                raise TypeError(
                    f"the noise of the link ({sender!r}, {receiver!r}) must apply channels or gates, not {op!r}"
                )
            for other in set(op.wires.labels) - {wire}:
                raise LocalityError(
                    f"the noise of the link ({sender!r}, {receiver!r}) applies {op.name} to wire {other!r} while wire "
                    f"{wire!r} crosses it; it may act only on the wire that it is given"
                )
            yield op


def _signals(op: Any) -> bool:
    return not isinstance(op, qp.operation.Channel) and (is_send(op) or hides_message(op))
