"""Keeping PennyLane's transforms from dropping or reordering messages.

A message decomposes into nothing, so that any device can run a protocol. A transform that decomposes or cancels would
thus lose it, and it runs before any device sees the tape. Hence our one hook in PennyLane, which the first message
installs. A tape without messages passes through it untouched. Any other is checked, and if need be transformed again
with its messages sealed. Where that fails too, a `Dropped` stays in the tape, for a network to refuse.
"""

import inspect
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from contextvars import ContextVar
from functools import lru_cache, update_wrapper
from typing import Any

from pennylane.operation import Operation, Operator
from pennylane.ops import Adjoint, Conditional
from pennylane.tape import QuantumScript

from qclique_gpu.compat import workflow
from qclique_gpu.compat.recording import unrecorded
from qclique_gpu.quantum.messages import as_written, has_messages, is_message, shows_message
from qclique_gpu.quantum.network_operation import watching_for_messages
from qclique_gpu.quantum.send import Dropped
from qclique_gpu.quantum.values import constant_of

#: These modules' transforms either prepare a tape for a device, which must remove messages, or rewrite nothing.
_EXEMPT = ("pennylane.devices.", "pennylane.workflow.", "pennylane.transforms.convert_to_numpy")
#: Whether a guarded transform is running. The transforms that it calls are checked with it.
_IS_GUARDED = ContextVar("is_guarded", default=False)


class SealedMessage(Operation):
    """An opaque stand-in for a message during a transform. It does not decompose, commute or cancel."""

    num_params = 0
    grad_method = None

    def __init__(self, get_op: Callable[[], Operator], wires: Any) -> None:
        self.hyperparameters["get_op"] = get_op
        super().__init__(wires=wires)

    @classmethod
    def of(cls, op: Operator) -> "SealedMessage":
        return cls(lambda: op, op.wires)

    def unsealed(self) -> Operator:
        """The original message, on the wires that the transform has mapped it to."""
        op = self.hyperparameters["get_op"]()
        return op if op.wires == self.wires else op.map_wires(dict(zip(op.wires, self.wires, strict=True)))


class _GuardedTransform:
    """A wrapper that guards the tape function of one of PennyLane's transforms.

    It compares equal to that function, so `transform in pipeline` still works.
    """

    def __init__(self, function: Any) -> None:
        update_wrapper(self, function, updated=())
        self._function = function

    def __eq__(self, other: object) -> bool:
        return bool(self._function == getattr(other, "_function", other))

    def __hash__(self) -> int:
        return hash(self._function)

    def __reduce__(self) -> Any:
        return _hooked, (self._function,)

    def __call__(self, tape: QuantumScript, *args: Any, **options: Any) -> Any:
        def transform(circuit: QuantumScript) -> Any:
            return self._function(circuit, *args, **options)

        if _IS_GUARDED.get() or not isinstance(tape, QuantumScript):
            return transform(tape)
        if not _rewrites(self._function.__module__):
            return transform(with_settled_conditions(tape) if options.get("name") == "default.mixed" else tape)
        token = _IS_GUARDED.set(True)
        try:
            return _guarded(transform, tape, self._function.__name__)
        finally:
            _IS_GUARDED.reset(token)


def _guarded(transform: Callable[[QuantumScript], Any], tape: QuantumScript, name: str) -> Any:
    """Run a transform, and again with sealed messages if it lost any. If that fails too, append a `Dropped`."""
    # A user's operation is decomposed in search of messages only if it might have cancelled with its adjoint.
    with watching_for_messages() as saw_message:
        tapes, postprocess = transform(tape)
    cancels = name == "cancel_inverses"
    if not (saw_message or any(map(shows_message, tape.operations)) or (cancels and _might_cancel(tape))):
        return tapes, postprocess
    with unrecorded(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", f".*{SealedMessage.__name__}")
        with suppress(Exception):  # this may be for another device, where the messages do not matter
            written = list(as_written(tape.operations))
            if not (lost := _lost_kinds(written, tapes)):
                return tapes, postprocess
            sealed = [SealedMessage.of(op) if type(op) in lost else op for op in written]
            retried, postprocess_again = transform(tape.copy(operations=sealed))
            retried = [new.copy(operations=list(map(_unsealed, new.operations))) for new in retried]
            if not _lost_kinds(written, retried):
                return retried, postprocess_again
        return [new.copy(operations=[*new.operations, Dropped(transform=name)]) for new in tapes], postprocess


def _might_cancel(tape: QuantumScript) -> bool:
    """Whether the tape has the adjoint of an operation that hides a message, and an operation of that type too."""
    kinds = set(map(type, tape.operations))
    with suppress(Exception):
        return has_messages(op for op in tape.operations if isinstance(op, Adjoint) and type(op.base) in kinds)
    return False


def _lost_kinds(written: Sequence[Operator], results: Iterable[QuantumScript]) -> set[type]:
    """The message types of which the results have fewer, or all the types if the order has changed."""
    before, after = _messages(written), _messages(op for tape in results for op in as_written(tape.operations))
    if fewer := Counter(kind for kind, _ in before) - Counter(kind for kind, _ in after):
        return set(fewer)
    remaining = iter(after)
    return set() if all(message in remaining for message in before) else {kind for kind, _ in before}


def _messages(written: Iterable[Operator]) -> list[tuple[type, Any]]:
    """The type and the receiver of each message, in order. A message on several wires counts once for each."""
    sent = (op for op in written if is_message(op) for _ in op.wires.labels or [None])
    return [(type(op), getattr(getattr(op, "letter", op), "to", None)) for op in sent]


def _unsealed(op: Operator) -> Operator:
    return op.unsealed() if type(op) is SealedMessage else op


def with_settled_conditions(tape: QuantumScript) -> QuantumScript:
    """The tape with each condition on a told integer evaluated, and its gate kept or removed.

    Such a condition has no measurement in it, so `default.mixed` would ignore it.
    """

    def is_constant(op: Operator) -> bool:
        return type(op) is Conditional and not op.meas_val.measurements

    if not any(map(is_constant, tape.operations)):
        return tape
    kept = (op for op in tape.operations if not is_constant(op) or constant_of(op.meas_val))
    return tape.copy(operations=[op.base if is_constant(op) else op for op in kept])


def _rewrites(module: str) -> bool:
    """Whether this module's transforms need the guard: they are PennyLane's, and may rewrite operations."""
    return module.startswith("pennylane.") and not module.startswith(_EXEMPT)


@lru_cache(maxsize=256)
def _hooked(function: Any) -> _GuardedTransform:
    return _GuardedTransform(function)


def _hook(transform: Any, function: Any) -> Any:
    """The function that a transform is to use: `function`, wrapped in the guard if it needs that.

    A user's own transform may rewrite messages as it likes, and a final transform makes circuits of its own.
    """
    if not inspect.isfunction(function) or transform.is_final_transform:
        return function
    is_for_a_device = function is workflow.DEVICE_DECOMPOSITION
    return _hooked(function) if is_for_a_device or _rewrites(function.__module__ or "") else function


def install() -> Callable[[], bool]:
    """Install the hook. Returns a function that says whether a transform that began without it is still running."""
    workflow.hook_transforms(_hook)
    running = [frame for frame in workflow.running_transforms() if _rewrites(frame.f_globals.get("__name__", ""))]

    def is_unguarded() -> bool:
        if running and not any(frame in running for frame in workflow.running_transforms()):
            running.clear()
        return bool(running)

    return is_unguarded
