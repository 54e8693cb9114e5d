"""How many bits a value needs. The answer is an upper bound, and no node's private input narrows it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
from pennylane.ops import MeasurementValue

from qclique_gpu.compat.closures import operator_of
from qclique_gpu.quantum.values import Term, bottom_up

#: A value of up to this many measured bits is evaluated on every assignment of them.
_MAX_ENUMERATED_BITS = 6
#: An operator is evaluated on up to this many cases. Beyond that, interval arithmetic gives a bound.
_MAX_ENUMERATED_CASES = 2**14
_MAX_LISTED_CASES = 256
_LINEAR, _BOOLEAN = {"add", "sub", "mul"}, {"eq", "ne", "lt", "le", "gt", "ge", "and_", "or_", "xor", "invert"}


class Possible(NamedTuple):
    """A bound on the values that an expression can take.

    Attributes:
        most: an upper bound on how many there are.
        ends: the least and the greatest, if all are integers.
        cases: all of them, if they are few.
    """

    most: int
    ends: tuple[int, int] | None = None
    cases: frozenset[Any] | None = None

    @classmethod
    def among(cls, numbers: Iterable[Any]) -> "Possible":
        """Exactly these numbers."""
        cases = frozenset(int(each) if _is_integer(each) else each for each in numbers)
        are_integers = cases and all(type(each) is int for each in cases)
        return cls(len(cases), (min(cases), max(cases)) if are_integers else None, cases)

    @classmethod
    def between(cls, low: int, high: int) -> "Possible":
        """The integers from `low` to `high`, inclusive."""
        count = high - low + 1
        return cls(count, (low, high), frozenset(range(low, high + 1)) if count <= _MAX_LISTED_CASES else None)

    @property
    def bits(self) -> int:
        """The width of a message that can carry any of the values.

        An integer is sent as its offset from the least, and any other number as its index among the cases.
        """
        return max(1, (self.ends[1] - self.ends[0] if self.ends else self.most - 1).bit_length())


_BIT = Possible.between(0, 1)


def possible(value: MeasurementValue) -> tuple[Possible, bool]:
    """A bound on a value, and whether it is known to be exact: some measured bits give each of its cases."""
    known: dict[int, Possible] = {}
    heard: dict[int, int] = {}
    for expr, term in bottom_up(value, known, stop_at_messages=True):
        if term.heard:
            known[id(expr)] = term.heard.possible
            heard[id(term.heard)] = term.heard.possible.most
        elif term.operands:
            known[id(expr)] = _image(term, [known[id(operand)] for operand in term.operands])
        else:
            known[id(expr)] = _image(term, [_BIT] * len(expr.measurements)) if expr.has_processing else _BIT
    bound, measured = known[id(value)], len(value.measurements)
    # Operators take their operands to be independent, though they may share their bits.
    if not heard and measured <= _MAX_ENUMERATED_BITS and bound.most > 2:
        return Possible.among(_results(value.processing_fn, product((0, 1), repeat=measured))), True
    return bound._replace(most=min(bound.most, prod(heard.values()) << measured)), False


def _is_integer(number: Any) -> bool:
    return isinstance(number, int) or float(number).is_integer()


def _results(function: Any, cases: Iterable[Sequence[Any]]) -> Iterator[Any]:
    """The function's value on each case of its arguments, but for those on which it divides by zero."""
    for case in cases:
        with suppress(ZeroDivisionError):  # which would stop the protocol, if it ever came about
            yield np.asarray(function(*case)).item()


def _image(term: Term, operands: list[Possible]) -> Possible:
    """A bound on an operator's results, from the bounds on its operands."""
    most, listed = prod(each.most for each in operands), [each.cases for each in operands if each.cases is not None]
    if most <= _MAX_ENUMERATED_CASES and len(listed) == len(operands):
        return Possible.among(_results(term.function, product(*listed)))
    operator = operator_of(term.constant[0] if term.constant else term.function)
    if operator in _BOOLEAN:
        return _BIT
    ranges = [operand.ends for operand in operands if operand.ends]
    if len(ranges) < len(operands) or (span := _bounds(operator, term, ranges)) is None:
        return Possible(most)
    interval = Possible.between(*span)
    return interval if interval.most <= most else Possible(most, span)


def _bounds(operator: str | None, term: Term, ranges: list[tuple[int, int]]) -> tuple[int, int] | None:
    """An operator's least and greatest results on these integer ranges; None if unknown, or perhaps fractions."""
    if operator in _LINEAR and all(map(_is_integer, _results(term.function, product((0, 1), repeat=len(ranges))))):
        corners = list(map(int, _results(term.function, product(*ranges))))
        return min(corners), max(corners)
    if operator == "mod" and (not term.constant or _is_integer(term.constant[1])):
        least, greatest = [int(term.constant[1])] * 2 if term.constant else ranges[1]
        high = max(0, greatest - 1)
        return min(0, least + 1), min(high, ranges[0][1]) if ranges[0][0] >= 0 else high
    return None
