"""`Tell`: a classical message in a circuit."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
from pennylane.ops import MeasurementValue

from qclique_gpu.limits import whole_number
from qclique_gpu.quantum.network_operation import NetworkOperation, add_decomposition
from qclique_gpu.quantum.routes import Route, checked_route
from qclique_gpu.quantum.values import Heard, constant_of
from qclique_gpu.quantum.widths import Possible, possible


@dataclass(frozen=True, eq=False)
class Letter:
    """The contents of a classical message: its value, its addresses and its width.

    Attributes:
        told: the value, as a `MeasurementValue`.
        heard: the processing function of the value that the receivers get.
        sender, to, bits, route: as for `Tell`, with `bits` always set.
        overflow: a `MeasurementValue` that is true where the value does not fit `bits`; None if it always fits.
    """

    told: Any = field(repr=False)
    heard: Heard = field(repr=False)
    sender: Hashable
    to: Any
    bits: int
    route: Route
    overflow: Any = field(default=None, repr=False)

    def too_wide(self) -> ValueError:
        """The error to raise when `overflow` is true."""
        low, high = self.heard.possible.ends
        return ValueError(
            f"the value that {self.sender!r} tells {self.to!r} falls outside {low} to {high}, so it is wider than "
            f"bits={self.bits}; pass more bits, or leave them out"
        )


class Message(NetworkOperation):
    """The operation that `Tell` puts in the circuit. It has no wires, and its one hyperparameter is a `Letter`."""

    def __init__(self, letter: Letter, wires: Any = ()) -> None:
        self.hyperparameters["letter"] = letter
        super().__init__(wires=wires)

    @property
    def letter(self) -> Letter:
        return self.hyperparameters["letter"]  # type: ignore[no-any-return]

    def label(self, decimals: int | None = None, base_label: str | None = None, cache: Any = None) -> str:
        return base_label or f"Tell {self.letter.sender}→{self.letter.to}"

    def __repr__(self) -> str:
        return f"Tell(sender={self.letter.sender!r}, to={self.letter.to!r})"


def Tell(value: Any, sender: Hashable, to: Any, bits: int | None = None, route: Any = None) -> Any:
    """A classical message, which takes a value from one node to others.

    Args:
        value: a function of measured bits that the sender knows, or a plain integer that is its own input.
        sender: the node that computes the value.
        to: a node, or a list of nodes. A link that several of their routes share carries the value once.
        bits: the message's width. By default it is a bound on what the value's range needs. With fewer, the value is
            checked once it is known. A plain integer must have it, since the width may not depend on private data.
        route: as for `Send`. The nodes on the way hear the value too.

    Returns:
        The value as the receivers hear it, for `qp.cond` or another `Tell`. With no network, it is just the value.

    Raises:
        TypeError: the value is neither an integer nor a function of measured bits, or `sender` is not one label.
        ValueError: the value is wider than `bits`, or is a plain integer that is negative or has no `bits`.
        LocalityError: when the circuit is checked, if the sender does not know the value, or there is no route.

    >>> @qp.qnode(qp.device("qclique.gpu", network=qc.Clique(2)))
    ... def copy_a_coin():
    ...     qp.H(0)
    ...     qp.cond(qc.Tell(qp.measure(0), sender=0, to=1), qp.X)(1)
    ...     return qp.probs()
    >>> copy_a_coin().round(2), qc.cost(copy_a_coin)()
    (array([0.5, 0. , 0. , 0.5]), Cost(rounds=1, bits=1, qubits=0))
    """
    if not isinstance(sender, Hashable):
        raise TypeError(f"Tell takes one node as `sender`, not {sender!r}")
    bits = None if bits is None else whole_number("bits", bits, 1)
    to = to if isinstance(to, Hashable) and not isinstance(to, Iterator) else list(to)
    if isinstance(value, MeasurementValue):
        allowed, is_promise = _allowed_values(value, bits, f"the value that {sender!r} tells {to!r}")
    else:
        (value, allowed), is_promise = _plain_integer(value, sender, bits), False
    heard, overflow = Heard(value, allowed), None
    if is_promise and allowed.ends:
        overflow = (value < allowed.ends[0]) | (value > allowed.ends[1])
    letter = Letter(value, heard, sender, to, bits or allowed.bits, checked_route(route), overflow)
    if overflow is not None and not value.measurements and constant_of(overflow):
        raise letter.too_wide()
    Message(letter)
    return MeasurementValue(value.measurements, heard)


def _allowed_values(value: MeasurementValue, bits: int | None, what: str) -> tuple[Possible, bool]:
    """The values that the receivers must allow for, and whether that rests on the sender's promise to fit `bits`."""
    bound, is_exact = possible(value)
    if bits is None or bits >= bound.bits:
        return bound, False
    if not bound.ends:
        raise ValueError(f"{what} may have {bound.most} cases, so it needs bits={bound.bits}")
    low, high = bound.ends
    if is_exact:
        raise ValueError(
            f"{what} ranges from {low} to {high}, which is wider than bits={bits}; "
            f"pass bits={bound.bits}, or leave it out"
        )
    return Possible.between(max(low, 0), max(low, 0) + 2**bits - 1), True


@dataclass(frozen=True)
class _Constant:
    """The processing function of a plain integer. Unlike a lambda, it can be pickled."""

    value: int

    def __call__(self) -> int:
        return self.value


def _plain_integer(value: Any, sender: Hashable, bits: int | None) -> tuple[MeasurementValue, Possible]:
    """A plain integer as a `MeasurementValue` with no measurements, and the values that receivers must allow for."""
    number = value.item() if isinstance(value, np.ndarray | np.generic) and np.ndim(value) == 0 else value
    if not isinstance(number, Integral):
        raise TypeError(f"Tell takes an integer or a function of measured bits, not {value!r}")
    if bits is None:
        raise ValueError(
            f"{sender!r} tells a plain integer, so Tell needs bits=: the width must not depend on private data"
        )
    if (integer := int(number)) < 0:
        raise ValueError(f"{sender!r} tells {number}, but a plain integer cannot be negative; add a public offset")
    if integer >> bits:
        raise ValueError(f"{sender!r} tells {number}, which is wider than bits={bits}; it needs {integer.bit_length()}")
    return MeasurementValue([], _Constant(integer)), Possible.between(0, 2**bits - 1)


add_decomposition(Message, {})
