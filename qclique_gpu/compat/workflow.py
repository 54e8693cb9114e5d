"""The private parts of PennyLane's tapes, measurements, transforms and devices."""

import inspect
from collections.abc import Callable, Iterator
from copy import copy
from types import FrameType
from typing import Any, Self

from pennylane.devices import Device
from pennylane.devices.preprocess import decompose
from pennylane.measurements import MeasurementProcess, SampleMP
from pennylane.tape import QuantumScript
from pennylane.transforms.core import Transform


def trained_of(tape: QuantumScript) -> list[int] | None:
    """A tape's trainable parameters, or None for all of them. Its property would list those, which takes a while."""
    return tape._trainable_params  # type: ignore[no-any-return]


def sample_dtype(measurement: SampleMP) -> Any:
    """The type that the user asked the samples to have, or None."""
    return measurement._dtype


def has_given_eigenvalues(measurement: MeasurementProcess) -> bool:
    return measurement._eigvals is not None


#: The function by which devices decompose what they do not support.
DEVICE_DECOMPOSITION = decompose.tape_transform


def hook_transforms(hook: Callable[[Transform, Any], Any]) -> None:
    """Let hook(transform, function) give each transform's function of a tape, by whichever way it is applied."""
    Transform.tape_transform = property(lambda transform: hook(transform, transform._tape_transform))


def running_transforms() -> Iterator[FrameType]:
    """The frames of the functions that PennyLane's pipelines and dispatchers have called, in this thread."""
    frame = inspect.currentframe()
    while frame and (caller := frame.f_back):
        modules = (each.f_globals.get("__name__", "") for each in (frame, caller))
        if [module.startswith(("pennylane.transforms.core.", "pennylane.core.transforms.")) for module in modules] == [
            False,
            True,
        ]:
            yield frame
        frame = caller


def plain_hash(tape: QuantumScript) -> int:
    """PennyLane's own hash of a tape, past any subclass's."""
    return int(QuantumScript.hash.func(tape))


class TransformCopy(Transform):
    """A transform with all of another's settings, for a subclass to override some."""

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        return object.__new__(cls)

    def __init__(self, original: Transform) -> None:
        self.__dict__.update(vars(original))


class DeviceBase(Device):
    """A device that takes snapshots itself, and can shed the transforms that were applied to it."""

    #: `qp.snapshots` sets this, and leaves them to the device only if it has the attribute.
    _debugger: Any = None

    def _keep_snapshot(self, tag: Any, result: Any) -> None:
        snapshots = self._debugger.snapshots
        if tag in snapshots:
            result = [*snapshots[tag], result] if isinstance(snapshots[tag], list) else [snapshots[tag], result]
        snapshots[len(snapshots) if tag is None else tag] = result

    def untransformed(self) -> Self:
        """The device without its transforms, for tapes that have been through them."""
        original = self
        while hasattr(original, "original_device"):
            original = original.original_device
        clone = copy(original)
        clone.__dict__.update(vars(self))
        return clone
