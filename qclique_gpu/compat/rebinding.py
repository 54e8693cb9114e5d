"""Takes an operation and new parameters, in the order of `op.data`, and gives the operation with those parameters.

PennyLane's `bind_new_parameters` is wrong for a few classes, and leaves the old values in the operations that a
template holds. So an operation is rebuilt from its parts (its children as a pytree), and the result is checked.
"""

import operator
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any

from pennylane.operation import Operator
from pennylane.ops import Conditional, LinearCombination
from pennylane.ops.functions import bind_new_parameters

from qclique_gpu.compat.operators import NEW_STYLE, flattened
from qclique_gpu.compat.recording import unrecorded


def with_values(op: Operator, values: Sequence[Any]) -> Operator:
    """The operation itself if it has these parameters, and else a copy that has."""
    if _are_same(values, op.data):
        return op
    with unrecorded():
        if isinstance(op, Conditional):
            return Conditional(op.meas_val, with_values(op.base, values))
        if isinstance(op, NEW_STYLE):
            if "base" in op.arguments:
                return type(op)(**op.arguments | {"base": with_values(op.base, values)})
            return type(op)(**op.arguments | dict(zip(op.dynamic_argnames, values, strict=True)))
        # A linear combination's parts are two lists, whose parameters alternate. A user's class need not have parts.
        rebuilt = None if isinstance(op, LinearCombination) else _rebuilt(op, values)
        return bind_new_parameters(op, values) if rebuilt is None else rebuilt


def _are_same(these: Sequence[Any], those: Sequence[Any]) -> bool:
    return len(these) == len(those) and all(map(operator.is_, these, those))


def _rebuilt(op: Operator, values: Sequence[Any]) -> Operator | None:
    """The operation, rebuilt from its parts with new parameters. None if no order of the parts matches `op.data`."""
    parts, rebuild = flattened(op)
    for order in _orders(parts):
        if not _are_same(_parameters([parts[index] for index in order]), op.data):
            continue
        new, remaining = list(parts), iter(values)
        with suppress(Exception):  # a constructor refuses parameters that are out of order in many ways
            for index in order:
                new[index] = _filled(parts[index], remaining)
            rebuilt = rebuild(new)
            # Equal literals are one object, so the old parameters may fit several orders. The new ones settle it.
            if not any(map(_holds_operators, parts)) or _are_same(_parameters([new[i] for i in order]), rebuilt.data):
                return rebuilt
    return None


def _orders(parts: Sequence[Any]) -> list[list[int]]:
    """The orders in which an operation may list its parts' parameters: all, or only its own or its operands'."""
    operands = [index for index, part in enumerate(parts) if _holds_operators(part)]
    own = [index for index in range(len(parts)) if index not in operands]
    return [list(range(len(parts))), own + operands, operands[::-1], operands, own] if operands else [own]


def _holds_operators(part: Any) -> bool:
    return isinstance(part, Operator) or (isinstance(part, list | tuple) and any(map(_holds_operators, part)))


def _parameters(part: Any) -> list[Any]:
    if isinstance(part, Operator):
        return list(part.data)
    return list(chain.from_iterable(map(_parameters, part))) if isinstance(part, list | tuple) else [part]


def _filled(part: Any, values: Iterator[Any]) -> Any:
    """A copy of a part, with its parameters taken from `values`."""
    if isinstance(part, Operator):
        return with_values(part, list(islice(values, len(part.data))))
    return type(part)(_filled(item, values) for item in part) if isinstance(part, list | tuple) else next(values)
