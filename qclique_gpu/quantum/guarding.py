"""Keeping PennyLane's transforms from dropping messages.

A message decomposes into nothing, so that any device can run a protocol. A transform that decomposes or cancels would
thus lose it. Where that happens on a network, the transform runs again with the messages sealed. Importing this module
puts the guard in place. A user's own transform is left alone, and may rewrite messages as it likes.
"""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import update_wrapper
from typing import Any

import pennylane as qp
from pennylane.devices import Device
from pennylane.operation import Operation, Operator
from pennylane.tape import QuantumScript
from pennylane.transforms.core import Transform

from qclique_gpu.errors import LocalityError
from qclique_gpu.quantum import internals
from qclique_gpu.quantum.messages import as_written, has_messages, is_message

_WATCHED = ContextVar("watched", default=False)


class SealedMessage(Operation):
    """It has no decomposition, and commutes and cancels with nothing."""

    num_params = 0
    grad_method = None

    def __init__(self, opened: Callable[[], Operator], wires: Any) -> None:
        self.hyperparameters["opened"] = opened
        super().__init__(wires=wires)

    @classmethod
    def of(cls, op: Operator) -> "SealedMessage":
        return cls(lambda: op, op.wires)

    def unsealed(self) -> Operator:
        op = self.hyperparameters["opened"]()
        return op if op.wires == self.wires else op.map_wires(dict(zip(op.wires, self.wires, strict=True)))


def _messages(tapes: Iterable[QuantumScript]) -> Counter[type]:
    written = (op for tape in tapes for op in as_written(tape.operations))
    return Counter(type(op) for op in written if is_message(op) for _ in op.wires.labels or [None])


def _lost(tape: QuantumScript, results: Iterable[QuantumScript]) -> Counter[type]:
    """By kind, how many fewer messages the results have."""
    with qp.QueuingManager.stop_recording():
        return _messages([tape]) - _messages(results) if has_messages(tape.operations) else Counter()


class _Guarded:
    """A transform's function of a tape. It compares equal to that, so a pipeline still knows what it holds."""

    def __init__(self, function: Any) -> None:
        update_wrapper(self, function, updated=())
        self._function = function

    def __eq__(self, other: object) -> bool:
        return bool(self._function == getattr(other, "_function", other))

    def __hash__(self) -> int:
        return hash(self._function)

    def __call__(self, tape: QuantumScript, *args: Any, **options: Any) -> Any:
        tapes, finish = self._function(tape, *args, **options)
        if not (lost := _lost(tape, tapes)):
            return tapes, finish
        with qp.QueuingManager.stop_recording(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", f".*{SealedMessage.__name__}")
            sealed = [SealedMessage.of(op) if type(op) in lost else op for op in as_written(tape.operations)]
            try:
                tapes, finish = self._function(tape.copy(operations=sealed), *args, **options)
            except Exception as error:
                raise self._refusal() from error
            tapes = [each.copy(operations=list(map(_unsealed, each.operations))) for each in tapes]
        if _lost(tape, tapes):
            raise self._refusal()
        return tapes, finish

    def _refusal(self) -> LocalityError:
        return LocalityError(
            f"the transform {self._function.__name__} would drop some of the circuit's messages; "
            "apply it to the quantum functions between them"
        )


def _unsealed(op: Operator) -> Operator:
    return op.unsealed() if type(op) is SealedMessage else op


def _is_pennylane_s(function: Any) -> bool:
    return (getattr(function, "__module__", None) or "").startswith("pennylane.")


def _guarded(transform: Transform) -> Transform:
    """A final transform, such as a gradient, makes circuits of its own. Only its expansion must keep the messages."""

    def guard(function: Any) -> Any:
        exempt = function is transform.tape_transform and transform.is_final_transform
        return function if exempt or type(function) is _Guarded or not _is_pennylane_s(function) else _Guarded(function)

    return internals.with_wrapped_functions(transform, guard)


def guarded_qnode(qnode: qp.QNode) -> qp.QNode:
    return internals.with_changed_transforms(qnode, _guarded)


@contextmanager
def watched() -> Iterator[None]:
    """Guard the transforms of quantum functions, whichever device they are for."""
    token = _WATCHED.set(True)
    try:
        yield
    finally:
        _WATCHED.reset(token)


def _has_network(device: Any) -> bool:
    return getattr(device, "network", None) is not None


_to_qnode, _to_device, _to_tape = map(internals.application_to, (qp.QNode, Device, QuantumScript))


def _on_qnode(qnode: qp.QNode, transform: Transform, *args: Any, **options: Any) -> Any:
    result = _to_qnode(qnode, transform, *args, **options)
    return guarded_qnode(result) if isinstance(result, qp.QNode) and _has_network(qnode.device) else result


def _on_device(device: Device, transform: Transform, *args: Any, **options: Any) -> Any:
    return _to_device(device, _guarded(transform) if _has_network(device) else transform, *args, **options)


def _on_tape(tape: QuantumScript, transform: Transform, *args: Any, **options: Any) -> Any:
    """A quantum function's tape is for the QNode that is being built. A bare tape may be for any device."""
    device, function = internals.recording_device(), transform.tape_transform
    if _has_network(device) or _WATCHED.get():
        return _to_tape(tape, _guarded(transform), *args, **options)
    result = _to_tape(tape, transform, *args, **options)
    is_rewrite = (
        _is_pennylane_s(function) and ".devices." not in function.__module__ and not transform.is_final_transform
    )
    if device is None and is_rewrite and _lost(tape, result[0]):
        message = (
            f"{function.__name__} drops some of the tape's messages; applied to a QNode on a network, it keeps them"
        )
        warnings.warn(message, stacklevel=7)
    return result


for _kind, _apply in ((qp.QNode, _on_qnode), (Device, _on_device), (QuantumScript, _on_tape)):
    Transform.generic_register(_kind)(_apply)
