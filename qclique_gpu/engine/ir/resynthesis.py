"""Takes a few gates on a few wires, and gives their product as fewer flips and phases, where it can be written so."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from qclique_kernels.bits import pattern_of
from qclique_kernels.gates import DIAGONAL, FLIP, MATRIX, Gate, Kind, Wire

MAX_WINDOW_WIRES = 3
#: A product's entry that is this near to 0, ±1 or ±i is taken to be that.
ROUNDING = 2.0**-48

#: A gate on bits, as a cache key: its kind, its targets, its controls' pattern, and its entries.
_GateKey = tuple[Kind, tuple[int, ...], tuple[int, int], tuple[complex, ...]]


def _snapped(value: complex) -> complex:
    """The value, rounded to whole real and imaginary parts if it is within `ROUNDING` of those."""
    nearest = complex(round(value.real), round(value.imag)) if abs(value) < 2 else value
    return nearest if abs(value - nearest) < ROUNDING else value


def _entries(gate: Gate) -> Any:
    """A one-wire gate's matrix, row by row."""
    if gate.kind is MATRIX:
        return gate.data.ravel().tolist()
    if gate.kind is FLIP:
        return 0, 1, 1, 0
    if gate.targets:
        return gate.data.item(0), 0, 0, gate.data.item(1)
    (bit,) = gate.controls.values()
    return (1, 0, 0, gate.data.item()) if bit else (gate.data.item(), 0, 0, 1)


def one_wire_product(first: Gate, second: Gate) -> Gate | complex:
    """Two gates on one wire as a single gate, or as a global phase if they cancel."""
    (a, b, c, d), (e, f, g, h) = _entries(second), _entries(first)
    a, b, c, d = a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h
    if abs(b) + abs(c) < ROUNDING:
        if abs(a - d) < ROUNDING:
            return _snapped(a)
        return Gate(DIAGONAL, first.wires, {}, np.array([_snapped(a), _snapped(d)], complex))
    if abs(a) + abs(d) < ROUNDING:
        a, b, c, d = 0, _snapped(b), _snapped(c), 0
        if b == c == 1:
            return Gate(FLIP, first.wires, {})
    return Gate(MATRIX, first.wires, {}, np.array([[a, b], [c, d]], complex))


def resynthesised(gates: Sequence[Gate], wires: tuple[Wire, ...]) -> tuple[list[Gate], complex] | None:
    """The gates' product as fewer gates, all flips and phases, and a global phase. None if it cannot be written so."""
    bits = {wire: bit for bit, wire in enumerate(wires)}
    keys = tuple(
        (
            gate.kind,
            tuple([bits[wire] for wire in gate.targets]),
            pattern_of({bits[wire]: value for wire, value in gate.controls.items()}),
            () if gate.kind is FLIP else tuple(gate.data.ravel().tolist()),
        )
        for gate in gates
    )
    if (result := _resynthesised(keys, len(wires))) is None:
        return None
    return [gate.on(dict(enumerate(wires))) for gate in result[0]], result[1]


@lru_cache(maxsize=1024)
def _resynthesised(gates: tuple[_GateKey, ...], width: int) -> tuple[list[Gate], complex] | None:
    images, phases = [], [0j] * (1 << width)
    for start in range(1 << width):
        column = {start: 1 + 0j}
        for gate in gates:
            column = _applied(gate, column)
        left = [index for index, amplitude in column.items() if abs(amplitude) > ROUNDING]
        if len(left) != 1 or left[0] in images:
            return None
        images += left
        phases[left[0]] = column[left[0]]
    if (new := _flips(images, width)) is None:
        return None
    diagonal, phase = _diagonal(phases, width)
    return (new + diagonal, phase) if len(new + diagonal) < len(gates) else None


def _applied(gate: _GateKey, column: dict[int, complex]) -> dict[int, complex]:
    """A sparse column, {index: amplitude}, after the gate."""
    kind, targets, (mask, on), entries = gate
    image: dict[int, complex] = defaultdict(complex)
    for index, amplitude in column.items():
        value = sum((index >> bit & 1) << place for place, bit in enumerate(reversed(targets)))
        if index & mask != on:
            image[index] += amplitude
        elif kind is DIAGONAL:
            image[index] += amplitude * entries[value]
        elif kind is FLIP:
            image[index ^ 1 << targets[0]] += amplitude
        else:
            image[index & ~(1 << targets[0])] += amplitude * entries[value]
            image[index | 1 << targets[0]] += amplitude * entries[2 + value]
    return image


def _flips(images: list[int], width: int) -> list[Gate] | None:
    """Controlled flips that take each index to its image, or None if none are found.

    They put one bit right at a time, by the terms of its change as a polynomial over GF(2) in the other bits.
    """
    gates, current = [], list(range(1 << width))
    for bit in [*range(width)] * width:
        changes = [0] * len(images)
        for now, wanted in zip(current, images, strict=True):
            changes[now] = (now ^ wanted) & 1 << bit
        if any(change != changes[index ^ 1 << bit] for index, change in enumerate(changes)):
            continue
        current = [now ^ changes[now] for now in current]
        for term in range(len(changes)):
            if changes[term]:
                gates.append(Gate(FLIP, (bit,), {other: 1 for other in range(width) if term >> other & 1}))
                changes = [change ^ (index & term == term) << bit for index, change in enumerate(changes)]
    return gates if current == images else None


def _diagonal(phases: list[complex], width: int) -> tuple[list[Gate], complex]:
    """A gate on the bits that the phases depend on, if there are any, and the phase that is common to all."""
    relative = [_snapped(phase / phases[0]) for phase in phases]
    bits = [b for b in range(width) if any(abs(p - relative[i ^ 1 << b]) > ROUNDING for i, p in enumerate(relative))]
    others = sum(1 << bit for bit in range(width) if bit not in bits)
    entries = np.array([phase for index, phase in enumerate(relative) if not index & others])
    return [Gate(DIAGONAL, tuple(reversed(bits)), {}, entries)] * bool(bits), _snapped(phases[0])
