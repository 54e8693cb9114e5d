"""Classical messages."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import product
from math import prod
from numbers import Integral
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.devices.qubit_mixed import apply_operation
from pennylane.ops import Conditional, MeasurementValue

from qclique_gpu.limits import whole_number
from qclique_gpu.quantum.routes import Route, checked_route
from qclique_gpu.quantum.send import no_gates
from qclique_gpu.quantum.values import Form, Heard, bottom_up

#: A value of up to this many measured bits is tried on all of them.
_MOST_TRIED = 6
#: An operator is tried on up to this many cases, and beyond that on its operands' extremes.
_MOST_CASES = 2**14


@dataclass(frozen=True, eq=False)
class Letter:
    told: Any = field(repr=False)
    heard: Heard = field(repr=False)
    sender: Hashable
    to: Any
    bits: int
    route: Route


class Message(qp.operation.Operation):
    """What `Tell` leaves in the circuit."""

    num_params = 0
    grad_method = None

    def __init__(self, letter: Letter, wires: Any = ()) -> None:
        self.hyperparameters["letter"] = letter
        super().__init__(wires=wires)

    @property
    def letter(self) -> Letter:
        return self.hyperparameters["letter"]  # type: ignore[no-any-return]

    @staticmethod
    def compute_decomposition(wires: Any, letter: Letter) -> list[Any]:
        return []

    def label(self, decimals: int | None = None, base_label: str | None = None, cache: Any = None) -> str:
        return base_label or f"Tell {self.letter.sender}→{self.letter.to}"

    def __repr__(self) -> str:
        return f"Tell(sender={self.letter.sender!r}, to={self.letter.to!r})"


def Tell(value: Any, sender: Hashable, to: Any, bits: int | None = None, route: Any = None) -> Any:
    """Send a classical value, and return it as the receivers hear it, for use in `qp.cond` or in another `Tell`.

    Args:
        value: a function of measured bits that the sender knows, or a plain integer that is its own input.
        sender: the node that computes the value.
        to: a node, or a list of nodes. A link that several of their routes share carries the value once.
        bits: the message's width. By default it is what the value's range needs. A plain integer must have it, since
            the width may not depend on private data.
        route: as for `Send`. The nodes on the way hear the value too.

    On any other device, this is just the value.
    """
    if not isinstance(sender, Hashable):
        raise TypeError(f"Tell takes one node as `sender`, not {sender!r}")
    bits = None if bits is None else whole_number("bits", bits, 1)
    if not isinstance(value, MeasurementValue):
        value, possible = _plain(value, sender, bits)
    else:
        possible = _possible(value)
        whole = all(float(each).is_integer() for each in possible)
        needed = max(1, (int(max(possible)) - int(min(possible)) if whole else len(possible) - 1).bit_length())
        if bits is not None and bits < needed:
            raise ValueError(
                f"the value that {sender!r} tells {to!r} ranges from {min(possible):d} to {max(possible):d}, which "
                f"is wider than bits={bits}; pass bits={needed}, or leave it out"
                if whole
                else f"the value that {sender!r} tells {to!r} has {len(possible)} cases, so it needs bits={needed}"
            )
        bits = bits or needed
    assert bits is not None
    heard = Heard(value, possible)
    Message(Letter(value, heard, sender, to if isinstance(to, Hashable) else list(to), bits, checked_route(route)))
    return MeasurementValue(value.measurements, heard)


@dataclass(frozen=True)
class _Constant:
    value: int

    def __call__(self) -> int:
        return self.value


def _plain(value: Any, sender: Hashable, bits: int | None) -> tuple[Any, set[Any]]:
    """The integer as a value of no measurements, and the values that others must allow for."""
    number = value.item() if isinstance(value, np.ndarray | np.generic) and np.ndim(value) == 0 else value
    if not isinstance(number, Integral):
        raise TypeError(f"Tell takes an integer or a function of measured bits, not {value!r}")
    if bits is None:
        raise ValueError(
            f"{sender!r} tells a plain integer, so Tell needs bits=: the width must not depend on private data"
        )
    if int(number) < 0:
        raise ValueError(f"{sender!r} tells {number}, but a plain integer cannot be negative; add a public offset")
    if int(number) >> bits:
        raise ValueError(
            f"{sender!r} tells {number}, which is wider than bits={bits}; it needs {int(number).bit_length()}"
        )
    return MeasurementValue([], _Constant(int(number))), {*range(min(2**bits, 256)), 2**bits - 1}


def _possible(value: Any) -> set[Any]:
    """The values that it can take, or a set with at least their range. No private input narrows them."""
    known: dict[int, set[Any]] = {}
    has_input = False
    for part, form in bottom_up(value, known, stop=lambda part, form: form.heard is not None):
        has_input |= form.heard is not None
        known[id(part)] = _image(part, form, known)
    if not has_input and 1 < len(value.measurements) <= _MOST_TRIED and len(known[id(value)]) > 2:
        return {_number(each) for _, each in value.items()}
    return set(map(_number, known[id(value)]))


def _number(value: Any) -> Any:
    return int(value) if float(value).is_integer() else float(value)


def _image(part: Any, form: Form, known: dict[int, set[Any]]) -> set[Any]:
    if form.heard is not None:
        return form.heard.possible
    cases = [known[id(operand)] for operand in form.operands] or [{0, 1}] * len(part.measurements)
    if prod(map(len, cases)) > _MOST_CASES:
        if not form.operands:
            raise ValueError("Tell cannot find the range of this value; build it from operators on measured bits")
        cases = [{*sorted(each)[:64], *sorted(each)[-64:]} for each in cases]
    if form.constant and form.constant[0] is qp.math.mod and len(cases[0]) > 64:
        return {*range(min(int(form.constant[1]), 256)), int(form.constant[1]) - 1}
    return {np.asarray(form.function(*case)).item() for case in product(*cases)}


def _mixed_conditional(op: Any, state: Any, *arguments: Any, **options: Any) -> Any:
    """`default.mixed` defers measurements, and would ignore a condition that has none in it."""
    return apply_operation(op.base, state, *arguments, **options) if op.meas_val.concretize({}) else state


apply_operation.register(Conditional, _mixed_conditional)
qp.add_decomps(Message, qp.register_resources({})(no_gates))
