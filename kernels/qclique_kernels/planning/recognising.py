"""Takes a gate, and gives the cheapest kernel ops that apply it, found from its matrix's entries alone."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from qclique_kernels.bits import offsets_of, pattern_of, single_bits
from qclique_kernels.gates import DIAGONAL, FLIP, FLOOR, MATRIX, Gate
from qclique_kernels.plan import Form
from qclique_kernels.planning.kernel_ops import KernelOp

#: A 2 × 2 matrix, by rows.
Square: TypeAlias = Sequence[complex]

_MAX_INSPECTED_WIRES = 5
#: Numbers that differ by less than this share of their size are equal but for rounding.
_ROUNDING = 2.0**-49
#: A rotation makes the amplitudes grow by about its tangent, until its cosine is applied. Steeper ones stay matrices.
_MAX_TANGENT = 32
_IDENTITY = [1, 0, 0, 1]
_PAULI_X = np.array([[0, 1, 1, 0j]])


def x_mask_of(gate: Gate) -> int | None:
    """The wires in which the amplitudes that a gate pairs differ: 0 if it pairs none, and None if it mixes more."""
    if gate.kind is DIAGONAL:
        return 0
    if len(gate.targets) == 1:
        return 1 << int(gate.targets[0])
    if gate.kind is not MATRIX or len(gate.targets) > _MAX_INSPECTED_WIRES:
        return None
    x_mask = _x_mask_in(_entry_bytes(gate), 1 << len(gate.targets))
    return x_mask and _masks(gate.targets)[x_mask]


def _entry_bytes(gate: Gate) -> bytes:
    return np.asarray(gate.data if gate.kind is DIAGONAL else gate.block(), np.complex128).tobytes()


#: _masks(targets)[m] is the mask of the wires that the bits m of a matrix's index stand for.
_masks = lru_cache(maxsize=1024)(offsets_of)


@lru_cache(maxsize=256)
def _x_mask_in(entries: bytes, span: int) -> int | None:
    sizes = list(map(abs, np.frombuffer(entries, np.complex128).tolist()))
    floor = FLOOR * max(sizes)
    x_masks = {place // span ^ place % span for place, size in enumerate(sizes) if not size <= floor} - {0}
    return None if len(x_masks) > 1 else sum(x_masks)


def block_of(gate: Gate) -> KernelOp:
    """Any gate as one dense matrix on its targets."""
    (mask, on), x_masks = pattern_of(gate.controls), tuple(1 << wire for wire in gate.targets)
    return KernelOp(Form.BLOCK, x_masks, mask | sum(x_masks), on, (), gate.block().reshape(1, -1))


def ops_of(gate: Gate) -> list[KernelOp]:
    """The kernel ops of a gate whose `x_mask_of` is not None."""
    mask, on = pattern_of(gate.controls)
    if gate.kind is FLIP:
        form, target = Form.FLIP if len(gate.controls) <= 1 else Form.PAIR, 1 << gate.targets[0]
        return [KernelOp(form, (target,), mask | target, on, (), _PAULI_X)]
    if gate.kind is DIAGONAL and mask and len(gate.targets) == 1 and gate.data[0] == 1:
        # A controlled phase. Its target is one more control, which a table of such phases may share.
        target = 1 << gate.targets[0]
        return [KernelOp(Form.DIAGONAL, (), mask | target, on | target, (), gate.data[1:, None])]
    if len(gate.targets) > _MAX_INSPECTED_WIRES:
        return [KernelOp(Form.DIAGONAL, (), mask, on, tuple(1 << wire for wire in gate.targets), gate.data[:, None])]
    images = _masks(gate.targets)
    return [op.on_wires(images, mask, on) for op in _ops_of_entries(_entry_bytes(gate), len(images), bool(mask))]


@lru_cache(maxsize=256)
def _ops_of_entries(key: bytes, span: int, controlled: bool) -> list[KernelOp]:
    """A matrix's or diagonal's ops, on the bits of its own index. Cached, since circuits repeat gates on many wires."""
    entries, bits = np.frombuffer(key, np.complex128).tolist(), single_bits(span - 1)[::-1]
    x_mask = 0 if len(entries) == span else 1 if span == 2 else _x_mask_in(key, span)
    if not x_mask:
        return _diagonal(bits, entries[:: 1 if len(entries) == span else span + 1])
    pivot = x_mask & -x_mask
    firsts = [index for index in range(span) if not index & pivot]
    pairs = [(first, first ^ x_mask) for first in firsts]
    squares = [[entries[i * span + j] for i in pair for j in pair] for pair in pairs]
    active = [place for place, square in enumerate(squares) if square != _IDENTITY]
    if len(active) == 1 and span > 2:
        return [KernelOp(Form.PAIR, (x_mask,), span - 1, firsts[active[0]], (), np.array([squares[active[0]]]))]
    # Both members of a pair give these selectors the same value.
    selectors = [bit ^ pivot if bit & x_mask else bit for bit in bits if bit != pivot]
    return pair_ops(x_mask, pivot, selectors, squares, controlled)


def pair_ops(
    x_mask: int, pivot: int, selectors: list[int], squares: Sequence[Square], controlled: bool
) -> list[KernelOp]:
    """The ops of a 2 × 2 matrix for each value of the selectors: a rotation between diagonals if possible, else a PAIR.

    A controlled gate is never a rotation, since the cosine must scale the whole state.
    """
    if controlled or not all(map(_is_rotation, squares)):
        return [KernelOp(Form.PAIR, (x_mask,), pivot, 0, tuple(selectors), np.array(squares, np.complex128))]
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
    scale, (deciding, distinct) = after[0], _reduce_selectors(selectors, tangents)
    rotation = KernelOp(form, (x_mask,), pivot, 0, deciding, np.array(distinct)[:, None], scale)
    with_pivot = [*selectors, pivot]
    return [*_diagonal(with_pivot, before), rotation, *_diagonal(with_pivot, [factor / scale for factor in after])]


def _is_rotation(square: Square) -> bool:
    a, b, c, d = square
    if not (abs(c) < _MAX_TANGENT * abs(d) and abs(d) / 2 < abs(a) < 2 * abs(d) < 4):
        return False
    return abs(b + a * (c / d).conjugate()) <= _ROUNDING * abs(b)


def _diagonal(selectors: Sequence[int], factors: list[complex]) -> list[KernelOp]:
    if all(abs(factor - 1) <= _ROUNDING / 8 for factor in factors):
        return []
    deciding, distinct = _reduce_selectors(selectors, factors)
    return [KernelOp(Form.DIAGONAL, (), 0, 0, deciding, np.array(distinct, np.complex128)[:, None])]


def _reduce_selectors(selectors: Sequence[int], values: Sequence[complex]) -> tuple[tuple[int, ...], Sequence[complex]]:
    """The same table under fewer selectors. One goes wherever flipping some set of them changes no value."""
    for change in range(1, len(values)):
        if all(abs(value - values[i ^ change]) <= _ROUNDING / 8 * abs(value) for i, value in enumerate(values)):
            top, by_bit = change.bit_length() - 1, selectors[::-1]
            reduced = [mask ^ by_bit[top] * (change >> bit & 1) for bit, mask in enumerate(by_bit) if bit != top]
            return _reduce_selectors(reduced[::-1], [value for i, value in enumerate(values) if not i >> top & 1])
    return tuple(selectors), values
