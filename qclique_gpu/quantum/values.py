"""The expression tree of a `MeasurementValue`, which is a function of measured bits.

PennyLane keeps one as nested closures, and takes about n³ steps to evaluate it on n bits. Reading the closures gives
its operators in n steps. A value whose closures are not recognised stays whole, and PennyLane evaluates it.
"""

from collections.abc import Callable, Container, Hashable, Iterator
from typing import Any, NamedTuple
from uuid import uuid4

from qclique_gpu.compat.closures import last_application


class Heard:
    """The processing function of the value that `Tell` returns. It computes the told value, and marks it as a message.

    Attributes:
        origin: the first message, if this one only forwards it; else itself.
        value: the `MeasurementValue` that the first message carried.
        possible: the `Possible` values that receivers must allow for.
        token: a unique key for the message, which survives copying.
        constant: the number itself, if it depends on no measurement; else None.
    """

    def __init__(self, value: Any, possible: Any) -> None:
        inner = value.processing_fn
        self.origin: Heard = inner.origin if type(inner) is Heard else self
        self.value: Any = value if self.origin is self else self.origin.value
        self.possible, self.token = possible, uuid4().bytes
        self.constant = None if value.measurements else constant_of(value)

    def __call__(self, *bits: Any) -> Any:
        return self.value.processing_fn(*bits) if self.constant is None else self.constant


class Term(NamedTuple):
    """One node of an expression tree: value = function(*operands).

    Attributes:
        function: the operator. With no operands, it takes the value's measured bits.
        operands: the `MeasurementValue`s that it is applied to.
        constant: for an operator between one value and a constant, the operator and the constant.
        heard: the message, if the value is just its one operand as that message brought it.
    """

    function: Callable[..., Any]
    operands: tuple[Any, ...] = ()
    constant: tuple[Any, Any] | None = None
    heard: Heard | None = None


def term_of(value: Any) -> Term:
    """The root of a value's expression tree."""
    function = value.processing_fn
    if type(function) is Heard:
        return Term(lambda told: told, (function.value,), heard=function)
    applied = last_application(function)
    return Term(*applied) if applied else Term(function)


def bottom_up(value: Any, done: Container[int], stop_at_messages: bool = False) -> Iterator[tuple[Any, Term]]:
    """A value's subexpressions with their terms, in post-order. The caller must add the id of each to `done`.

    With `stop_at_messages`, a told value is a leaf.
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
    """Evaluate a value that has no measurements. Each subexpression is computed once, where PennyLane repeats it."""
    known: dict[int, Any] = {}
    for expr, term in bottom_up(value, known, stop_at_messages=True):
        operands = (known[id(operand)] for operand in term.operands)
        known[id(expr)] = term.heard.constant if term.heard else term.function(*operands)
    return known[id(value)]


class MeasurementMap:
    """A mapping from mid-circuit measurements. They are slow to hash, so it is keyed by their `meas_uid`."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, Any] = {}

    def __bool__(self) -> bool:
        return bool(self._entries)

    def record(self, measurement: Any, entry: Any) -> bool:
        """Set a measurement's entry, and return whether its `meas_uid` had one already."""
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
