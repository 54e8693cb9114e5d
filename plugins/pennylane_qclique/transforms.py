"""The device's preprocessing. The engine decomposes for itself, so circuits reach it as they were written."""

from collections.abc import Iterator
from typing import Any

import pennylane as qp
from pennylane.devices.preprocess import device_resolve_dynamic_wires, null_postprocessing
from pennylane.exceptions import DeviceError

from qclique_gpu import Clique
from qclique_gpu.quantum.locality import as_written
from qclique_gpu.quantum.lowering import require_supported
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
    if not any(map(qp.math.requires_grad, op.data)) or (len(op.data) == 1 and op.has_generator):
        yield op
    elif op.has_decomposition and not isinstance(op, qp.QubitUnitary | qp.operation.StatePrepBase):
        for part in op.decomposition():
            yield from _differentiable_steps(part)
    else:
        raise DeviceError(f"the adjoint method cannot differentiate {op.name}; use diff_method='finite-diff'")


def _expand_for_adjoint(tape: Any, network: Clique | None) -> tuple[Any, Any]:
    """Give each trainable gate one parameter, leaving locality and rounds as they were written."""
    if obstacle := adjoint_obstacle(tape):
        raise DeviceError(f"the adjoint method does not support {obstacle}")
    with qp.QueuingManager.stop_recording():
        written = list(as_written(tape.operations))
        if network is not None:
            schedule(written, network)
        operations = []
        for op in written:
            steps = list(_differentiable_steps(op))
            # The barrier makes the pieces wait for all the wires, as the whole did.
            operations += steps if len(steps) == 1 and steps[0] is op else [qp.Barrier(op.wires), *steps]
    if len(operations) == len(tape.operations) and all(
        a is b for a, b in zip(operations, tape.operations, strict=True)
    ):
        return (tape,), null_postprocessing
    expanded = tape.copy(operations=operations)
    expanded.trainable_params = qp.math.get_trainable_indices(expanded.get_parameters(trainable_only=False))
    return (expanded,), null_postprocessing


validate = qp.transform(_validate)
expand_for_adjoint = qp.transform(_expand_for_adjoint)
