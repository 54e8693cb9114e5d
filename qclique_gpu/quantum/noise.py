"""A network's noise: on the qubits that cross a link, and on those that wait."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Channel, Operator

from qclique_gpu.errors import LocalityError
from qclique_gpu.network.nodes import BaseNetwork, Noise
from qclique_gpu.quantum.messages import hides_message, is_message
from qclique_kernels.gates import Wire


def link_noise(network: BaseNetwork, sender: Hashable, receiver: Hashable, wire: Wire) -> list[Operator]:
    """The operations that a link applies to a wire that crosses it."""
    link = network.link(sender, receiver)
    noise = link.noise if link else None
    return _noise_operations(noise, wire, f"the noise of the link ({sender!r}, {receiver!r})") if noise else []


def idle_noise(network: BaseNetwork, wire: Wire, rounds: int) -> list[Operator]:
    """The operations that act on a wire while it waits for so many rounds."""
    idle = network.idle
    return [op for _ in range(rounds) for op in _noise_operations(idle, wire, "the idle noise")] if idle else []


def _noise_operations(noise: Noise, wire: Wire, what: str) -> list[Operator]:
    """Call a user's noise function, and check the operations that it makes or returns. `what` names it in errors."""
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
    """Whether a gradient is being taken in this parameter.

    It tests `value * 1`, which needs no gradient under `torch.no_grad` and the like.
    """
    return not isinstance(value, float | np.ndarray) and bool(qp.math.requires_grad(value * 1))
