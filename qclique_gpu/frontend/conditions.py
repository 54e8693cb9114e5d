"""Takes PennyLane's `MeasurementValue`s, and gives the engine's `Expression`s: functions of measured parities."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp

from qclique_gpu.engine.ir.conditions import Expression, Parity
from qclique_gpu.quantum.values import MeasurementMap, Term, bottom_up

#: NumPy gives the same results as `qp.math`, without its search for an interface.
_IN_NUMPY = {getattr(qp.math, f.__name__): f for f in (np.logical_xor, np.logical_and, np.logical_or, np.logical_not)}


class _Switch(NamedTuple):
    """A value that depends on one parity: that of the measurements whose numbers are the set bits of `mask`."""

    mask: int
    even: Any
    odd: Any


@dataclass(eq=False)
class _Formula:
    """function(*operands), for a value that is no `_Switch`. If it is a sum of integers, `residue` is it modulo 2."""

    function: Callable[..., Any]
    operands: list["_Switch | _Formula"]
    residue: _Switch | None = None


class ClassicalRegister:
    """Numbers a circuit's mid-circuit measurements, and translates PennyLane's values to those numbers."""

    def __init__(self, numbered: Iterable[tuple[Any, int]] = ()) -> None:
        self._count, self._numbers = 0, MeasurementMap()
        #: By id. Holding each value keeps its id from being reused.
        self._known: dict[int, tuple[Any, _Switch | _Formula]] = {}
        for measurement, number in numbered:
            self._numbers.record(measurement, number)

    def number(self, measurement: Any = None) -> int:
        """Allocate the next number, to this measurement or to one that nothing can read."""
        if measurement is not None and self._numbers.record(measurement, self._count):
            self._known.clear()
        self._count += 1
        return self._count - 1

    def with_deferred(self, measurements: Iterable[Any]) -> tuple["ClassicalRegister", dict[Any, int]]:
        """A register that also has these deferred measurements, and their numbers.

        That is for a circuit whose measurements were all deferred to its end. Any other gets this register and no
        numbers.
        """
        if self._numbers:
            return self, {}
        clone = ClassicalRegister()
        clone._count = self._count
        return clone, {bit: clone.number(bit) for bit in dict.fromkeys(measurements)}

    def bit(self, measurement: Any) -> Parity:
        """One measurement's outcome, as a parity."""
        return Parity([self._numbers[measurement]])

    def read(self, value: Any) -> Expression:
        """A `MeasurementValue`, as a function of parities."""
        if not value.has_processing and len(value.measurements) == 1:
            return Expression([self.bit(value.measurements[0])], [])
        for part, term in bottom_up(value, self._known):
            if term.heard:
                node = self._known[id(term.operands[0])][1]
            elif term.operands:
                node = _combined(term, [self._known[id(operand)][1] for operand in term.operands])
            else:
                bits: list[_Switch | _Formula] = [_Switch(1 << self._numbers[bit], 0, 1) for bit in part.measurements]
                node = _combined(term, bits) if part.has_processing else bits[0]
            self._known[id(part)] = part, node
        return _flattened(self._known[id(value)][1])


def _combined(term: Term, operands: list[Any]) -> _Switch | _Formula:
    """The node for one operator applied to its operands' nodes: a switch wherever one parity decides it."""
    function: Callable[..., Any] = _IN_NUMPY.get(term.function, term.function)
    if len(operands) <= 2 and all(type(operand) is _Switch for operand in operands):
        with suppress(ArithmeticError):  # perhaps in a case that never occurs
            if switch := _as_switch(function, operands):
                return switch
    residues = list(map(_residue, operands))
    if term.constant and residues[0] and term.constant[0] is qp.math.mod and _same(term.constant[1], 2):
        return _Switch(residues[0].mask, function(residues[0].even), function(residues[0].odd))
    if len(term.operands) == 2 and residues[0] and residues[1] and _adds(function, operands):
        even = residues[0].even ^ residues[1].even
        return _Formula(function, operands, _Switch(residues[0].mask ^ residues[1].mask, even, 1 - even))
    return _Formula(function, operands)


def _as_switch(function: Callable[..., Any], operands: list[_Switch]) -> _Switch | None:
    """function(*operands) of one or two switches, if that depends on a single parity."""
    masks = [operand.mask for operand in operands if operand.mask]
    if len(masks) < 2 or masks[0] == masks[1]:
        even = function(*[operand.even for operand in operands])
        if not masks:
            return _Switch(0, even, even)
        return _Switch(masks[0], even, function(*[arg.odd if arg.mask else arg.even for arg in operands]))
    a, b = operands
    even, odd = function(a.even, b.even), function(a.even, b.odd)
    if _same(even, function(a.odd, b.odd)) and _same(odd, function(a.odd, b.even)):
        return _Switch(a.mask ^ b.mask, even, odd)
    return None


def _same(a: Any, b: Any) -> bool:
    return type(a) is type(b) and bool(a == b)


def _residue(node: _Switch | _Formula) -> _Switch | None:
    """An integer node's value modulo 2, if one parity decides it."""
    if isinstance(node, _Formula):
        return node.residue
    if not all(isinstance(value, Integral | np.bool_) for value in (node.even, node.odd)):
        return None
    even, odd = int(node.even) % 2, int(node.odd) % 2
    return _Switch(node.mask if even != odd else 0, even, 1 - even)


def _adds(operator: Callable[..., Any], operands: list[Any]) -> bool:
    """Whether one of PennyLane's binary operators is + or −. Between NumPy's booleans, + means "or"."""
    booleans = all(type(operand) is _Switch and isinstance(operand.odd, bool | np.bool_) for operand in operands)
    return not booleans and operator(1000, 7) in (1007, 993)


def _flattened(root: _Switch | _Formula) -> Expression:
    """A graph of nodes as straight-line instructions, each after its operands."""
    order: dict[int, _Switch | _Formula] = {}
    stack = [root]
    while stack:
        node = stack[-1]
        if waiting := [operand for operand in getattr(node, "operands", ()) if id(operand) not in order]:
            stack += waiting
        else:
            order[id(node)] = stack.pop()
    parity_of = {key: _parity_of(node.mask) for key, node in order.items() if isinstance(node, _Switch)}
    parities = {parity: index for index, parity in enumerate(dict.fromkeys(parity_of.values()))}
    registers = {key: index for index, key in enumerate(order, len(parities))}
    instructions: list[tuple[Callable[..., Any], list[int]]] = [
        (node[1:].__getitem__, [parities[parity_of[key]]])
        if isinstance(node, _Switch)
        else (node.function, [registers[id(operand)] for operand in node.operands])
        for key, node in order.items()
    ]
    return Expression(list(parities), instructions)


def _parity_of(mask: int) -> Parity:
    numbers = []
    while mask:
        numbers.append(mask.bit_length() - 1)
        mask ^= 1 << numbers[-1]
    return Parity(numbers)
