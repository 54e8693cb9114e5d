"""Every use of what PennyLane does not promise. Each has a test that fails when PennyLane changes it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from pennylane.measurements import MeasurementProcess, SampleMP
from pennylane.operation import Operator
from pennylane.ops import MeasurementValue
from pennylane.queuing import AnnotatedQueue, QueuingManager
from pennylane.tape import QuantumScript

from qclique_kernels.gates import Wire


def controlled_parts(op: Operator) -> tuple[tuple[Wire, ...], bytes, tuple[Wire, ...]]:
    """A controlled operation's control wires, their values and its targets. Its properties take much longer."""
    settings = op._hyperparameters
    return settings["control_wires"]._labels, bytes(settings["control_values"]), settings["base"]._wires._labels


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


@contextmanager
def unrecorded() -> Iterator[None]:
    """Make operations without queueing them. All threads share one queue, so this waits for any that is recording."""
    with AnnotatedQueue._lock, QueuingManager.stop_recording():
        yield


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
