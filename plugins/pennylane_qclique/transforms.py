"""The device's preprocessing. The engine decomposes for itself, so circuits reach it as they were written."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pennylane as qp
from pennylane.devices.preprocess import device_resolve_dynamic_wires, null_postprocessing
from pennylane.exceptions import DeviceError

from qclique_gpu import Clique
from qclique_gpu.engine.lowering import require_supported
from qclique_gpu.quantum.messages import as_written
from qclique_gpu.quantum.rounds import check_wires, schedule


def _validate(tape: Any, network: Clique | None, wires: Any) -> tuple[Any, Any]:
    if network is not None:
        check_wires(tape, network)
    elif any(isinstance(wire, qp.allocation.DynamicWire) for wire in tape.wires):
        (tape,), _ = device_resolve_dynamic_wires(tape, wires=wires)
    if wires and (unknown := tape.wires.toset() - wires.toset()):
        raise qp.exceptions.WireError(f"the circuit uses wires not found on the device: {unknown}")
    for op in {type(op): op for op in tape.operations}.values():
        require_supported(op)
    return (tape,), null_postprocessing


def adjoint_obstacle(tape: Any) -> str | None:
    """Why the adjoint method does not apply, if it does not."""
    if tape.shots:
        return "shots"
    if not all(isinstance(each, qp.measurements.ExpectationMP) and each.obs is not None for each in tape.measurements):
        return "measurements other than expectation values"
    if any(isinstance(op, qp.ops.MidMeasure) for op in tape.operations):
        return "mid-circuit measurements"
    return None


def _differentiable_steps(op: Any) -> Iterator[Any]:
    if not _trainable(op) or (len(op.data) == 1 and op.has_generator):
        yield op
    elif op.has_decomposition and not isinstance(op, qp.QubitUnitary | qp.operation.StatePrepBase):
        for part in op.decomposition():
            yield from _differentiable_steps(part)
    else:
        raise DeviceError(f"the adjoint method cannot differentiate {op.name}; use diff_method='finite-diff'")


def _trainable(op: Any) -> bool:
    return any(map(qp.math.requires_grad, op.data))


def _ready_to_decompose(tape: Any, network: Clique | None, expand: Callable[[Any], Iterable[Any]]) -> Any:
    """Gradients decompose trainable operations. So check locality first, and fix the rounds as they were written.

    A barrier makes an operation's pieces wait for all its wires, as the whole did.
    """
    if not any(map(_trainable, tape.operations)):
        return tape
    operations: list[Any] = []
    with qp.QueuingManager.stop_recording():
        written = list(as_written(tape.operations))
        if network is not None:
            check_wires(tape, network)
            schedule(written, network)
        for op in written:
            fenced = network is not None and len(op.wires) > 1 and _trainable(op)
            operations += [qp.Barrier(op.wires), *expand(op)] if fenced else expand(op)
    expanded = tape.copy(operations=operations)
    expanded.trainable_params = qp.math.get_trainable_indices(expanded.get_parameters(trainable_only=False))
    return expanded


def _expand_for_adjoint(tape: Any, network: Clique | None) -> tuple[Any, Any]:
    """Give each trainable gate one parameter."""
    if obstacle := adjoint_obstacle(tape):
        raise DeviceError(f"the adjoint method does not support {obstacle}")
    return (_ready_to_decompose(tape, network, _differentiable_steps),), null_postprocessing


def held_to_the_model(gradient: Any, network: Clique) -> Any:
    """The gradient transform, with the network's checks ahead of its expansion, which precedes the device's own."""

    def expand(tape: Any, *args: Any, **options: Any) -> Any:
        return gradient.expand_transform(_ready_to_decompose(tape, network, lambda op: [op]), *args, **options)

    return qp.transform(
        gradient.tape_transform,
        expand_transform=expand,
        classical_cotransform=gradient.classical_cotransform,
        final_transform=True,
    )


validate = qp.transform(_validate)
expand_for_adjoint = qp.transform(_expand_for_adjoint)
