"""Finding the cheapest forms of a gate, from its entries alone."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from qclique_kernels.bits import offsets_of, pattern_of, singles
from qclique_kernels.forms import Form
from qclique_kernels.gates import DIAGONAL, FLIP, FLOOR, MATRIX, Gate
from qclique_kernels.planning.kernel_ops import KernelOp

#: A 2 × 2 matrix, by rows.
Square: TypeAlias = Sequence[complex]

#: A wider gate's entries are not looked through.
WIDEST_READ = 5
#: Numbers that differ by less than this share of their size are equal but for rounding.
_ROUNDING = 2.0**-49
#: A rotation makes the amplitudes grow by about its tangent, until its cosine is applied. Steeper ones stay matrices.
_STEEPEST = 32
_NOTHING = [1, 0, 0, 1]
_FLIPPED = np.array([[0, 1, 1, 0j]])


def flips_of(gate: Gate) -> int | None:
    """The wires in which the amplitudes that it pairs differ: 0 if it pairs none, and None if it mixes more."""
    if gate.kind is DIAGONAL:
        return 0
    if len(gate.targets) == 1:
        return 1 << int(gate.targets[0])
    if gate.kind is not MATRIX or len(gate.targets) > WIDEST_READ:
        return None
    flips = _flips_in(_spelt(gate), 1 << len(gate.targets))
    return flips and _masks(gate.targets)[flips]


def _spelt(gate: Gate) -> bytes:
    return np.asarray(gate.data if gate.kind is DIAGONAL else gate.block(), np.complex128).tobytes()


#: For each mask on an index into a gate's entries, the same on its wires.
_masks = lru_cache(maxsize=1024)(offsets_of)


@lru_cache(maxsize=256)
def _flips_in(entries: bytes, span: int) -> int | None:
    sizes = list(map(abs, np.frombuffer(entries, np.complex128).tolist()))
    floor = FLOOR * max(sizes)
    flips = {place // span ^ place % span for place, size in enumerate(sizes) if not size <= floor} - {0}
    return None if len(flips) > 1 else sum(flips)


def block_of(gate: Gate) -> KernelOp:
    (mask, on), flips = pattern_of(gate.controls), tuple(1 << wire for wire in gate.targets)
    return KernelOp(Form.BLOCK, flips, mask | sum(flips), on, (), gate.block().reshape(1, -1))


def moves_of(gate: Gate) -> list[KernelOp]:
    """For a gate that pairs amplitudes in one way at most."""
    mask, on = pattern_of(gate.controls)
    if gate.kind is FLIP:
        form, target = Form.FLIP if len(gate.controls) <= 1 else Form.PAIR, 1 << gate.targets[0]
        return [KernelOp(form, (target,), mask | target, on, (), _FLIPPED)]
    if gate.kind is DIAGONAL and mask and len(gate.targets) == 1 and gate.data[0] == 1:
        # A controlled phase. Its target is one more control, which a table of such phases may share.
        target = 1 << gate.targets[0]
        return [KernelOp(Form.DIAGONAL, (), mask | target, on | target, (), gate.data[1:, None])]
    if len(gate.targets) > WIDEST_READ:
        return [KernelOp(Form.DIAGONAL, (), mask, on, tuple(1 << wire for wire in gate.targets), gate.data[:, None])]
    images = _masks(gate.targets)
    return [move.on_wires(images, mask, on) for move in _of_entries(_spelt(gate), len(images), bool(mask))]


@lru_cache(maxsize=256)
def _of_entries(spelt: bytes, span: int, controlled: bool) -> list[KernelOp]:
    """On the bits of an index into the entries. Circuits repeat their gates on many wires."""
    entries, bits = np.frombuffer(spelt, np.complex128).tolist(), singles(span - 1)[::-1]
    flips = 0 if len(entries) == span else 1 if span == 2 else _flips_in(spelt, span)
    if not flips:
        return _diagonal(bits, entries[:: 1 if len(entries) == span else span + 1])
    pivot = flips & -flips
    firsts = [index for index in range(span) if not index & pivot]
    pairs = [(first, first ^ flips) for first in firsts]
    squares = [[entries[i * span + j] for i in pair for j in pair] for pair in pairs]
    active = [place for place, square in enumerate(squares) if square != _NOTHING]
    if len(active) == 1 and span > 2:
        return [KernelOp(Form.PAIR, (flips,), span - 1, firsts[active[0]], (), np.array([squares[active[0]]]))]
    # Both members of a pair give these selectors the same value.
    selectors = [bit ^ pivot if bit & flips else bit for bit in bits if bit != pivot]
    return pair_moves(flips, pivot, selectors, squares, controlled)


def pair_moves(
    flips: int, pivot: int, selectors: list[int], squares: Sequence[Square], controlled: bool
) -> list[KernelOp]:
    """A rotation between diagonals, where the squares allow that. Its cosine must scale the whole state."""
    if controlled or not all(map(_is_rotation, squares)):
        return [KernelOp(Form.PAIR, (flips,), pivot, 0, tuple(selectors), np.array(squares, np.complex128))]
    ratios, phases = [c / d for _, _, c, d in squares], [1 + 0j] * len(squares)
    if all(abs(ratio.imag) <= _ROUNDING * abs(ratio) for ratio in ratios):
        form, tangents = Form.REAL_ROTATION, [ratio.real for ratio in ratios]
    elif all(abs(ratio.real) <= _ROUNDING * abs(ratio) for ratio in ratios):
        form, tangents = Form.IMAGINARY_ROTATION, [ratio.imag for ratio in ratios]
    else:
        form, tangents = Form.REAL_ROTATION, list(map(abs, ratios))
        phases = [ratio / abs(ratio) if ratio else 1 for ratio in ratios]
    before = [factor for phase in phases for factor in (1, phase.conjugate())]
    after = [factor for (a, _, _, d), phase in zip(squares, phases, strict=True) for factor in (a, d * phase)]
    scale, (deciding, distinct) = after[0], _fewest(selectors, tangents)
    rotation = KernelOp(form, (flips,), pivot, 0, deciding, np.array(distinct)[:, None], scale)
    ends = [*selectors, pivot]
    return [*_diagonal(ends, before), rotation, *_diagonal(ends, [factor / scale for factor in after])]


def _is_rotation(square: Square) -> bool:
    a, b, c, d = square
    if not (abs(c) < _STEEPEST * abs(d) and abs(d) / 2 < abs(a) < 2 * abs(d) < 4):
        return False
    return abs(b + a * (c / d).conjugate()) <= _ROUNDING * abs(b)


def _diagonal(selectors: Sequence[int], factors: list[complex]) -> list[KernelOp]:
    if all(abs(factor - 1) <= _ROUNDING / 8 for factor in factors):
        return []
    deciding, distinct = _fewest(selectors, factors)
    return [KernelOp(Form.DIAGONAL, (), 0, 0, deciding, np.array(distinct, np.complex128)[:, None])]


def _fewest(selectors: Sequence[int], values: Sequence[complex]) -> tuple[tuple[int, ...], Sequence[complex]]:
    """The same table under fewer selectors: one goes wherever some change of them all changes no value."""
    for change in range(1, len(values)):
        if all(abs(value - values[i ^ change]) <= _ROUNDING / 8 * abs(value) for i, value in enumerate(values)):
            top, by_bit = change.bit_length() - 1, selectors[::-1]
            kept = [mask ^ by_bit[top] * (change >> bit & 1) for bit, mask in enumerate(by_bit) if bit != top]
            return _fewest(kept[::-1], [value for i, value in enumerate(values) if not i >> top & 1])
    return tuple(selectors), values
