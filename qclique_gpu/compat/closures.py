"""Takes a `MeasurementValue`'s `processing_fn`, and gives the last operator that built it, with its operands.

PennyLane keeps those only in closures. They are recognised by their code objects, taken from sample values at import.
"""

import operator
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from pennylane.ops import MeasurementValue


class Application(NamedTuple):
    """function(*operands), where the operands are values of measured bits.

    If it applies an operator to one value and a constant, `constant` is (operator, constant).
    """

    function: Callable[..., Any]
    operands: tuple[MeasurementValue, ...]
    constant: tuple[Any, Any] | None = None


def _cells(function: Any) -> dict[str, Any]:
    """A function's closure variables, by name."""
    contents = [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
    return dict(zip(function.__code__.co_freevars, contents, strict=True)) if contents else {}


_BLANK = MeasurementValue([])
_APPLY_CODE = (~_BLANK).processing_fn.__code__
_SUM_CELLS = _cells((_BLANK + _BLANK).processing_fn)
_BINARY_CODE = _SUM_CELLS["fn"].__code__
_SELF, _OTHER = map(list(_cells(_SUM_CELLS["self"].processing_fn)).index, ("self", "other"))
_CONSTANT_CODE = _cells((_BLANK + 1).processing_fn)["fn"].__code__


def last_application(processing_fn: Callable[..., Any]) -> Application | None:
    """The last operator in a value's `processing_fn`, read from its closures, if they are PennyLane's own."""
    if getattr(processing_fn, "__code__", None) is not _APPLY_CODE:
        return None
    function, inner = (cell.cell_contents for cell in processing_fn.__closure__ or ())
    code = getattr(function, "__code__", None)
    if code is _BINARY_CODE:
        cells = inner.processing_fn.__closure__
        operands = cells[_SELF].cell_contents, cells[_OTHER].cell_contents
        return Application(function.__closure__[0].cell_contents, operands)
    if code is _CONSTANT_CODE:
        cells = _cells(function)
        return Application(function, (inner,), (cells["base_bin"], cells["other"]))
    return Application(function, (inner,))


def _identity(function: Any) -> Any:
    """A key shared by all uses of one of PennyLane's operators, although it makes a new lambda for each."""
    return function.__code__ if getattr(function, "__name__", None) == "<lambda>" else function


def _operators() -> Iterator[tuple[Any, str]]:
    """The `_identity` of each operator that can be named, with its name."""
    binary = ("add", "sub", "mul", "mod", "eq", "ne", "lt", "le", "gt", "ge", "and_", "or_", "xor")
    uses = [(name, _BLANK, _BLANK) for name in binary] + [(name, 1, _BLANK) for name in binary[:3]]
    for name, *operands in (*uses, ("invert", _BLANK)):
        if application := last_application(getattr(operator, name)(*operands).processing_fn):
            yield _identity(application.function), name


_OPERATORS = dict(_operators())


def operator_of(function: Callable[..., Any]) -> str | None:
    """The name, in Python's `operator`, of an application's function. None for division or an unknown one."""
    return _OPERATORS.get(_identity(function))
