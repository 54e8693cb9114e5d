"""The device's preprocessing. The engine decomposes for itself, so circuits reach it as they were written."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import pennylane as qp
from pennylane.devices.preprocess import device_resolve_dynamic_wires, null_postprocessing, validate_measurements
from pennylane.measurements import ClassicalShadowMP, SampleMeasurement, ShadowExpvalMP
from pennylane.ops import Exp, Pow

from pennylane_qclique.parameters import in_arrays, in_numpy
from pennylane_qclique.shift_rules import is_trainable
from pennylane_qclique.tapes import Tape, elements_of, with_operations
from qclique_gpu.compat.recording import unrecorded
from qclique_gpu.frontend.hidden_parameters import hidden_values
from qclique_gpu.frontend.lowering import require_supported
from qclique_gpu.network.nodes import BaseNetwork
from qclique_gpu.quantum.costs import checked_schedule
from qclique_gpu.quantum.messages import as_written
from qclique_gpu.quantum.rounds import require_wires


def _can_be_sampled(measurement: Any) -> bool:
    return isinstance(measurement, SampleMeasurement | ClassicalShadowMP | ShadowExpvalMP)


def _validate(tape: Any, network: BaseNetwork | None, wires: Any) -> tuple[Any, Any]:
    """Check operations and measurements, and resolve dynamic wires.

    Wires are checked when the circuit runs, since listing a long circuit's takes a while.
    """
    kinds = dict(zip(map(type, tape.operations), tape.operations, strict=True))
    if qp.allocation.Allocate in kinds:
        if network is not None:
            require_wires(tape.wires, network)
        with unrecorded():
            (tape,), _ = device_resolve_dynamic_wires(tape, wires=wires)
        kinds = dict(zip(map(type, tape.operations), tape.operations, strict=True))
    for op in kinds.values():
        require_supported(op)
    # Only snapshots matter to PennyLane's check, which is slow to find that there are none.
    measuring = tape if qp.Snapshot in kinds else qp.tape.QuantumScript([], tape.measurements, tape.shots)
    validate_measurements.tape_transform(measuring, sample_measurements=_can_be_sampled, name="qclique.gpu")
    return (Tape.of(tape),), null_postprocessing


def expand_checked(
    tape: Any, network: BaseNetwork | None, expand: Callable[[Any], Any], is_target: Callable[[Any], Any] = is_trainable
) -> Any:
    """The tape with `expand` applied to its operations, if `is_target` holds for any of them.

    On a network, locality is checked first, and the rounds are fixed as they were written: a barrier makes an
    operation's pieces wait for all its wires, as the whole did.
    """
    if not any(map(is_target, tape.operations)):
        return tape
    if network is not None:
        tape = Tape(as_written(tape.operations), tape.measurements, tape.shots)
        checked_schedule(tape, network, timed=False)

    def steps(op: Any) -> Iterable[Any]:
        needs_barrier = network is not None and is_target(op) and len(op.wires) > 1
        return [qp.Barrier(op.wires), *expand(op)] if needs_barrier else expand(op)

    return with_operations(tape, steps)


def expose_parameters(circuit: Any, network: BaseNetwork | None) -> Tape:
    """The tape `in_arrays`, with each template decomposed that hides a differentiated value in its settings."""
    tape = in_arrays(circuit)
    return (
        Tape.of(expand_checked(tape, network, _exposing_steps, _hides_parameters)) if tape.hidden_trainables else tape
    )


@unrecorded()
def _hides_parameters(op: Any) -> bool:
    """Whether decomposing could expose a hidden value.

    The decompositions of a power and of an exponential hold only for some values, so those are left whole.
    """
    return not isinstance(op, Pow | Exp) and bool(hidden_values([op])) and bool(op.has_decomposition)


def _exposing_steps(op: Any) -> list[Any]:
    with suppress(Exception):  # PennyLane's decompositions fail in many ways
        if _hides_parameters(op) and (parts := op.decomposition()) != [op]:
            return [step for part in parts for step in _exposing_steps(part)]
    return [op]


def with_barriers(tape: Any, network: BaseNetwork | None) -> Any:
    """The tape checked against the network and given barriers, so that a gradient may decompose it."""
    return tape if network is None else expand_checked(tape, network, lambda op: [op])


validate = qp.transform(_validate)
expand_broadcasts = qp.transform(lambda tape: elements_of(in_arrays(tape)))
convert_to_numpy = qp.transform(lambda tape: ([in_numpy(tape)], null_postprocessing))
