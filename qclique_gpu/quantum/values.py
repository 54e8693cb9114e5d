"""How a function of measured bits was put together.

PennyLane keeps one as nested closures, and takes about n³ steps to evaluate it on n bits. Reading the closures gives
its operators in n steps. A value whose closures are not recognised stays whole, and PennyLane evaluates it.
"""

from collections.abc import Callable, Container, Hashable, Iterator
from typing import Any, NamedTuple
from uuid import uuid4

from qclique_gpu.compat.closures import last_application


class Heard:
    """The function of a told value: that of the value itself, marked as having come by message."""

    def __init__(self, value: Any, possible: Any) -> None:
        inner = value.processing_fn
        #: The first message, if this one only passes it on.
        self.origin: Heard = inner.origin if type(inner) is Heard else self
        self.value: Any = value if self.origin is self else self.origin.value
        self.possible, self.token = possible, uuid4().bytes
        #: The value itself, if no measurement is in it.
        self.constant = None if value.measurements else constant_of(value)

    def __call__(self, *bits: Any) -> Any:
        return self.value.processing_fn(*bits) if self.constant is None else self.constant


class Term(NamedTuple):
    """value = function(*operands). With no operands, `function` takes the value's measured bits."""

    function: Callable[..., Any]
    operands: tuple[Any, ...] = ()
    #: For an operator between one value and a constant, the operator and the constant.
    constant: tuple[Any, Any] | None = None
    #: If the value is just its one operand, as a message brought it.
    heard: Heard | None = None


def term_of(value: Any) -> Term:
    function = value.processing_fn
    if type(function) is Heard:
        return Term(lambda told: told, (function.value,), heard=function)
    applied = last_application(function)
    return Term(*applied) if applied else Term(function)


def bottom_up(value: Any, done: Container[int], stop_at_messages: bool = False) -> Iterator[tuple[Any, Term]]:
    """The value and its parts, each after its operands. The caller adds the id of each to `done`.

    Where `stop` is true of a part, its operands are left out.
    """
    stack: list[tuple[Any, Term | None]] = [(value, None)]
    while stack:
        expr, term = stack.pop()
        if id(expr) in done:
            continue
        if term is None and (term := term_of(expr)).operands and not (stop_at_messages and term.heard):
            stack.append((expr, term))
            stack += [(operand, None) for operand in term.operands]
        else:
            assert term is not None
            yield expr, term


def constant_of(value: Any) -> Any:
    """A value of no measurements. PennyLane would work a part out again for each use of it."""
    known: dict[int, Any] = {}
    for expr, term in bottom_up(value, known, stop_at_messages=True):
        operands = (known[id(operand)] for operand in term.operands)
        known[id(expr)] = term.heard.constant if term.heard else term.function(*operands)
    return known[id(value)]


class MeasurementMap:
    """Something for each mid-circuit measurement. A measurement is slow to hash, so this goes by its name."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, Any] = {}

    def __bool__(self) -> bool:
        return bool(self._entries)

    def record(self, measurement: Any, entry: Any) -> bool:
        """Returns whether the same measurement was made before."""
        name = measurement.meas_uid
        repeated = name in self._entries
        self._entries[name] = self._entries[name, measurement.wires.labels] = entry
        return repeated

    def __getitem__(self, measurement: Any) -> Any:
        # Mapping wires leaves the measurements inside a closure on their old wires.
        name = measurement.meas_uid
        entry = self._entries.get((name, measurement.wires.labels))
        if entry is None and (name is None or (entry := self._entries.get(name)) is None):
            raise ValueError("a value depends on a measurement that the circuit has not made")
        return entry
