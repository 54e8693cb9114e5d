"""What the links do to the qubits that cross them, and what time does to those that wait."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Channel, Operator

from qclique_gpu.errors import LocalityError
from qclique_gpu.network.nodes import Nodes, Noise
from qclique_gpu.quantum.messages import hides_message, is_message
from qclique_kernels.gates import Wire


def link_noise(network: Nodes, sender: Hashable, receiver: Hashable, wire: Wire) -> list[Operator]:
    link = network.link(sender, receiver)
    noise = link.noise if link else None
    return _noise_operations(noise, wire, f"the noise of the link ({sender!r}, {receiver!r})") if noise else []


def idle_noise(network: Nodes, wire: Wire, rounds: int) -> list[Operator]:
    idle = network.idle
    return [op for _ in range(rounds) for op in _noise_operations(idle, wire, "the idle noise")] if idle else []


def _noise_operations(noise: Noise, wire: Wire, what: str) -> list[Operator]:
    with qp.queuing.AnnotatedQueue() as queue:
        returned = noise(wire)
    listed = returned if isinstance(returned, list | tuple) else [returned] * (returned is not None)
    operations = queue.queue or listed
    for op in operations:
        if not isinstance(op, Operator) or type(op) is qp.ops.MidMeasure or _communicates(op):
            raise TypeError(f"{what} must apply channels or gates, not {op!r}")
        for other in set(op.wires.labels) - {wire}:
            raise LocalityError(
                f"{what} applies {op.name} to wire {other!r} while wire {wire!r} is its argument; "
                "it may act only on the wire that it is given"
            )
        if any(map(_is_trainable, op.data)):
            raise qp.exceptions.DeviceError(
                f"{what} has a trained parameter, but a gradient sees only the circuit's own operations; "
                f"write {op.name} in the circuit, after the qc.Send, or take finite differences"
            )
    return list(operations)


def _communicates(op: Operator) -> bool:
    return not isinstance(op, Channel) and (is_message(op) or hides_message(op))


def _is_trainable(value: Any) -> bool:
    """A product is asked, since that is not trained where a framework has been told to keep no gradients."""
    return not isinstance(value, float | np.ndarray) and bool(qp.math.requires_grad(value * 1))
