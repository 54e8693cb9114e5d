"""Every use of what PennyLane does not promise. Each has a test that fails when PennyLane changes it."""

import inspect
import operator
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any, NamedTuple

import pennylane as qp
from pennylane.devices.preprocess import decompose
from pennylane.measurements import MeasurementProcess, SampleMP
from pennylane.operation import Operator
from pennylane.ops import MeasurementValue
from pennylane.queuing import AnnotatedQueue
from pennylane.tape import QuantumScript
from pennylane.transforms.core import Transform

from qclique_kernels.gates import Wire


def controlled_parts(op: Operator) -> tuple[tuple[Wire, ...], bytes, tuple[Wire, ...]]:
    """A controlled operation's control wires, their values and its targets. Its properties take much longer."""
    settings = op._hyperparameters
    return settings["control_wires"]._labels, bytes(settings["control_values"]), settings["base"]._wires._labels


def send_parts(op: Operator) -> tuple[tuple[Wire, ...], Any, Any]:
    """A `Send`'s wires, receiver and route, for the same reason."""
    settings = op._hyperparameters
    return op._wires._labels, settings["to"], settings.get("route")


def replace_hyperparameters(op: Operator, settings: dict[str, Any]) -> None:
    """Give an operation a dictionary of its own, where a copy would share its original's."""
    op._hyperparameters = settings


#: An operation's attributes that are known otherwise, or that follow from the rest.
_DERIVED = frozenset(
    {"data", "_data", "scalar", "_hyperparameters", "_wires", "_name", "_id", "grad_recipe", "_num_params"}
    | {"_pauli_rep", "_batch_size", "_ndim_params", "_hash"}
)


def state_of(op: Operator) -> dict[str, Any]:
    """Whatever an operation holds besides its parameters, its hyperparameters and its wires."""
    return {name: value for name, value in vars(op).items() if name not in _DERIVED}


def flattened(op: Operator) -> tuple[list[Any], Callable[[list[Any]], Operator]]:
    """An operation's parts as a pytree, one level deep, and the function that puts such parts together."""
    parts, metadata = op._flatten()
    return list(parts), lambda new: op._unflatten(new, metadata)


#: A thread holds it while it records operations.
QUEUE_LOCK = AnnotatedQueue._lock


def trained_of(tape: QuantumScript) -> list[int] | None:
    """A tape's trainable parameters, or None for all of them. Its property would list those, which takes a while."""
    return tape._trainable_params  # type: ignore[no-any-return]


def sample_dtype(measurement: SampleMP) -> Any:
    """The type that the user asked the samples to have, or None."""
    return measurement._dtype


def has_given_eigenvalues(measurement: MeasurementProcess) -> bool:
    return measurement._eigvals is not None


class Application(NamedTuple):
    """function(*operands), where the operands are values of measured bits."""

    function: Callable[..., Any]
    operands: tuple[MeasurementValue, ...]
    #: For an operator between one value and a constant, the operator and the constant.
    constant: tuple[Any, Any] | None = None


def _cells(function: Any) -> dict[str, Any]:
    cells = getattr(function, "__closure__", None) or ()
    return (
        dict(zip(function.__code__.co_freevars, [cell.cell_contents for cell in cells], strict=True)) if cells else {}
    )


_BLANK = MeasurementValue([])
_APPLIED = (~_BLANK).processing_fn.__code__
_PAIRED = _cells((_BLANK + _BLANK).processing_fn)["fn"].__code__
_SELF, _OTHER = map(
    list(_cells(_cells((_BLANK + _BLANK).processing_fn)["self"].processing_fn)).index, ("self", "other")
)
_WITH_CONSTANT = _cells((_BLANK + 1).processing_fn)["fn"].__code__


def last_application(whole: Callable[..., Any]) -> Application | None:
    """The last operator in a value's `processing_fn`, read from its closures, if they are PennyLane's own."""
    if getattr(whole, "__code__", None) is not _APPLIED:
        return None
    function, inner = (cell.cell_contents for cell in whole.__closure__ or ())
    code = getattr(function, "__code__", None)
    if code is _PAIRED:
        cells = inner.processing_fn.__closure__
        operands = cells[_SELF].cell_contents, cells[_OTHER].cell_contents
        return Application(function.__closure__[0].cell_contents, operands)
    if code is _WITH_CONSTANT:
        cells = _cells(function)
        return Application(function, (inner,), (cells["base_bin"], cells["other"]))
    return Application(function, (inner,))


def _identity(function: Any) -> Any:
    """What stays the same among all uses of one of PennyLane's operators, which makes a new lambda for each."""
    return function.__code__ if getattr(function, "__name__", None) == "<lambda>" else function


def _operators() -> Iterator[tuple[Any, str]]:
    binary = ("add", "sub", "mul", "mod", "eq", "ne", "lt", "le", "gt", "ge", "and_", "or_", "xor")
    uses = [(name, _BLANK, _BLANK) for name in binary] + [(name, 1, _BLANK) for name in binary[:3]]
    for name, *operands in (*uses, ("invert", _BLANK)):
        if application := last_application(getattr(operator, name)(*operands).processing_fn):
            yield _identity(application.function), name


_OPERATORS = dict(_operators())


def operator_of(function: Callable[..., Any]) -> str | None:
    """The name in Python's `operator` of an application's function. Division, and any other, has none."""
    return _OPERATORS.get(_identity(function))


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
        if [module.startswith("pennylane.transforms.core.") for module in modules] == [False, True]:
            yield frame
        frame = caller


_SLOW_WIRES = frozenset({qp.MultiControlledX, qp.CNOT, qp.CZ, qp.Toffoli})


def wires_of(op: Any) -> tuple[Any, ...]:
    """`op.wires`, which a controlled operation is slow to build, and builds again at every call."""
    if type(op) in _SLOW_WIRES:
        controls, _, targets = controlled_parts(op)
        return controls + targets
    return tuple(op.wires.labels)


def controls_of(op: Any) -> dict[Wire, int]:
    settings = op.hyperparameters
    return dict(zip(settings["control_wires"].labels, map(int, settings["control_values"]), strict=True))
