"""The operators in a `MeasurementValue`, read from the closures in which PennyLane keeps them."""

import operator
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from pennylane.ops import MeasurementValue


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
