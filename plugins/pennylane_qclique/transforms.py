"""The device's preprocessing. The engine decomposes for itself, so circuits reach it as they were written."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pennylane as qp
from pennylane.devices.preprocess import device_resolve_dynamic_wires, null_postprocessing
from pennylane.exceptions import DeviceError

from pennylane_qclique.shift_rules import generator_steps, has_generator, is_trainable
from qclique_gpu.engine.program.lowering import require_supported
from qclique_gpu.network.nodes import Nodes
from qclique_gpu.quantum.accounts import checked_schedule
from qclique_gpu.quantum.messages import as_written
from qclique_gpu.quantum.rounds import require_wires
from qclique_gpu.quantum.send import Send

_PARAMETERLESS = {Send, qp.MultiControlledX, qp.Toffoli, qp.CNOT, qp.CZ, qp.X, qp.Z, qp.H, qp.GroverOperator}


def _validate(tape: Any, network: Nodes | None, wires: Any) -> tuple[Any, Any]:
    """Wires are checked when the circuit runs, since listing a long circuit's takes a while."""
    kinds = dict(zip(map(type, tape.operations), tape.operations, strict=True))
    if qp.allocation.Allocate in kinds:
        if network is not None:
            require_wires(tape.wires, network)
        (tape,), _ = device_resolve_dynamic_wires(tape, wires=wires)
        kinds = dict(zip(map(type, tape.operations), tape.operations, strict=True))
    for op in kinds.values():
        require_supported(op)
    return (tape,), null_postprocessing


def _expand_broadcasts(tape: Any) -> tuple[Any, Any]:
    """PennyLane would ask every gate for its batch size, and a large protocol's have no parameters at all."""
    if {*map(type, tape.operations)} <= _PARAMETERLESS and not any(
        each.obs and each.obs.data for each in tape.measurements
    ):
        return (tape,), null_postprocessing
    tapes, finish = qp.transforms.broadcast_expand(tape)
    return tapes, finish


def adjoint_obstacle(tape: Any, network: Nodes | None) -> str | None:
    """Why the adjoint method does not apply, if it does not."""
    if tape.shots:
        return "shots"
    if not all(isinstance(each, qp.measurements.ExpectationMP) and each.obs is not None for each in tape.measurements):
        return "measurements other than expectation values"
    if any(isinstance(op, qp.ops.MidMeasure) for op in tape.operations):
        return "mid-circuit measurements"
    if (network and network.is_noisy) or any(isinstance(op, qp.operation.Channel) for op in tape.operations):
        return "noise"
    if any(type(op) is qp.ops.Conditional for op in tape.operations):
        return "conditions"
    return None


def _differentiable_steps(op: Any) -> Iterator[Any]:
    has_matrix_parameter = isinstance(op, qp.QubitUnitary | qp.operation.StatePrepBase)
    for step in [op] if has_matrix_parameter else generator_steps(op):
        if is_trainable(step) and not has_generator(step):
            raise DeviceError(f"the adjoint method cannot differentiate {step.name}; use diff_method='best'")
        yield step


def with_operations(tape: Any, expand: Callable[[Any], Iterable[Any]]) -> Any:
    with qp.QueuingManager.stop_recording():
        expanded = tape.copy(operations=[step for op in tape.operations for step in expand(op)])
    expanded.trainable_params = qp.math.get_trainable_indices(expanded.get_parameters(trainable_only=False))
    return expanded


def _ready_to_decompose(tape: Any, network: Nodes | None, expand: Callable[[Any], Iterable[Any]]) -> Any:
    """Gradients decompose trainable operations. So check locality first, and fix the rounds as they were written.

    A barrier makes an operation's pieces wait for all its wires, as the whole did.
    """
    if not any(map(is_trainable, tape.operations)):
        return tape
    with qp.QueuingManager.stop_recording():
        tape = tape.copy(operations=list(as_written(tape.operations)))
        if network is not None:
            checked_schedule(tape, network, timed=False)

    def fenced(op: Any) -> Iterable[Any]:
        needs_fence = network is not None and is_trainable(op) and len(op.wires) > 1
        return [qp.Barrier(op.wires), *expand(op)] if needs_fence else expand(op)

    return with_operations(tape, fenced)


def _expand_for_adjoint(tape: Any, network: Nodes | None) -> tuple[Any, Any]:
    """Give each trainable gate one parameter."""
    if obstacle := adjoint_obstacle(tape, network):
        raise DeviceError(f"the adjoint method does not support {obstacle}")
    return (_ready_to_decompose(tape, network, _differentiable_steps),), null_postprocessing


def held_to_the_model(gradient: Any, network: Nodes) -> Any:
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
expand_broadcasts = qp.transform(_expand_broadcasts)
expand_for_adjoint = qp.transform(_expand_for_adjoint)
