"""Takes PennyLane's tapes, measurements, transforms and devices, and gives access to their private parts."""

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


def trainable_of(tape: QuantumScript) -> list[int] | None:
    """A tape's trainable parameters, or None for all of them, which its property would be slow to list."""
    return tape._trainable_params  # type: ignore[no-any-return]


def sample_dtype(measurement: SampleMP) -> Any:
    """The type that the user asked the samples to have, or None."""
    return measurement._dtype


def has_given_eigenvalues(measurement: MeasurementProcess) -> bool:
    """Whether the measurement was built from explicit eigenvalues."""
    return measurement._eigvals is not None


#: The function by which devices decompose what they do not support.
DEVICE_DECOMPOSITION = decompose.tape_transform


def hook_transforms(hook: Callable[[Transform, Any], Any]) -> None:
    """Replace every transform's tape function with hook(transform, function), however it is applied."""
    Transform.tape_transform = property(lambda transform: hook(transform, transform._tape_transform))


def running_transforms() -> Iterator[FrameType]:
    """The live frames of the functions that PennyLane's pipelines and dispatchers have called in this thread."""
    transform_core = "pennylane.transforms.core.", "pennylane.core.transforms."
    frame = inspect.currentframe()
    while frame and (caller := frame.f_back):
        module, caller_module = frame.f_globals.get("__name__", ""), caller.f_globals.get("__name__", "")
        if caller_module.startswith(transform_core) and not module.startswith(transform_core):
            yield frame
        frame = caller


def plain_hash(tape: QuantumScript) -> int:
    """PennyLane's own hash of a tape, bypassing any subclass's."""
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
        """Store a snapshot for `qp.snapshots`. A repeated tag collects a list, and no tag gets a number."""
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
