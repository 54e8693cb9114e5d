"""One line of a recipe on a *block*: one member's state, or four members' side by side.

Four members take the two lowest bits of an index, and so one lane each. A lone member's lowest wires are in the lanes
instead. Either way a line's masks part into a share for the rows, which the loops follow, and a share for the lanes,
which goes into the factors that multiply each row.
"""

from typing import Any

import numpy as np

from qclique_kernels.arrays import HostArray
from qclique_kernels.bytecode import Opcode, Operands
from qclique_kernels.cpu.states import simd
from qclique_kernels.cpu.states.simd import LANE_BITS, LANES, conjugate, exchanged, load, sign, store, zero
from qclique_kernels.cpu.threads import kernel, step

#: A line with its masks on a block's indices.
Shifted = tuple[int, int, int, int, int, int]
#: The member in each lane.
Members = tuple[int, int, int, int]
_LOW = LANES - 1
_REAL, _IMAGINARY, _COMPLEX = range(3)


@step
def _number(numbers: Operands, member: int, slot: int, inverse: bool) -> complex:
    count = numbers.own.shape[1]
    value: complex = numbers.own[member, slot] if slot < count else numbers.shared[slot - count]
    return value.conjugate() if inverse else value


@step
def _after(row: int, fixed: int) -> int:
    """The next row whose `fixed` bits are 0."""
    return ((row | fixed) + 1) & ~fixed


@step
def _gathered(index: int, mask: int) -> int:
    """The index's bits under the mask, moved together."""
    value, place = 0, 1
    while mask:
        value |= place if index & mask & -mask else 0
        mask, place = mask & (mask - 1), 2 * place
    return value


@step
def _times(factor: Any, quad: Any, form: int) -> Any:
    if form == _COMPLEX:
        return factor * quad
    return simd.real_times(factor, quad) if form == _REAL else simd.imaginary_times(factor, quad)


@step
def _mix_pairs(block: HostArray, line: Shifted, factors: HostArray, exchange: int, form: int) -> None:
    """`form` is that of the entries off the diagonal. Unless it is complex, those on the diagonal are real."""
    fixed, on, flips, signs = line[1] >> LANE_BITS, line[2] >> LANE_BITS, line[3] >> LANE_BITS, line[4] >> LANE_BITS
    a, b, c, d, free = load(factors, 0), load(factors, 1), load(factors, 2), load(factors, 3), 0
    diagonal = _COMPLEX if form == _COMPLEX else _REAL
    while free < len(block) >> LANE_BITS:
        row = free | on
        x, y = load(block, row), exchanged(load(block, row ^ flips), exchange)
        signed_x, signed_y = (sign(row & signs) * x, sign(row & signs) * y) if signs else (x, y)
        if flips:
            store(block, row ^ flips, exchanged(_times(c, signed_x, form) + _times(d, y, diagonal), exchange))
        store(block, row, _times(a, x, diagonal) + _times(b, signed_y, form))
        free = _after(free, fixed)


@step
def _pairs(
    block: HostArray, line: Shifted, numbers: Operands, members: Members, inverse: bool, work: HostArray
) -> None:
    code, mask, on, flips, signs, slot = line
    for lane in range(LANES):
        work[0, lane], work[1, lane], work[2, lane], work[3, lane] = 1, 0, 0, 1
    for lane in range(LANES):
        if lane & mask != on & _LOW:
            continue
        a = _number(numbers, members[lane], slot, inverse)
        if code == Opcode.PAIR:
            b = _number(numbers, members[lane], slot + 1 + inverse, inverse)
            c = _number(numbers, members[lane], slot + 2 - inverse, inverse)
            d = _number(numbers, members[lane], slot + 3, inverse)
        else:
            sine = a.imag * sign(lane & signs)
            b, c = (complex(0, sine), complex(0, sine)) if code == Opcode.ROTATE_X else (complex(sine), complex(-sine))
            a = d = complex(a.real)
        work[0, lane], work[1, lane], work[2, lane], work[3, lane] = a, b, c, d
        if flips <= _LOW:  # both of the pair are in one row
            work[0, lane ^ flips], work[1, lane ^ flips] = d, c
    # Most gates leave the lanes alone, and have entries with one part only. Each such kind gets a loop of its own.
    real = code != Opcode.ROTATE_X
    for place in range(4 * LANES):
        real &= work[place >> LANE_BITS, place & _LOW].imag == 0
    if flips & _LOW:
        _mix_pairs(block, line, work, flips, _COMPLEX)
    elif real:
        _mix_pairs(block, line, work, 0, _REAL)
    elif code == Opcode.ROTATE_X:
        _mix_pairs(block, line, work, 0, _IMAGINARY)
    else:
        _mix_pairs(block, line, work, 0, _COMPLEX)


@step
def _phase(
    block: HostArray, line: Shifted, numbers: Operands, members: Members, inverse: bool, work: HostArray
) -> None:
    _, mask, on, _, signs, slot = line
    for lane in range(LANES):
        phase = _number(numbers, members[lane], slot, inverse) if lane & mask == on & _LOW else 1 + 0j
        work[0, lane], work[1, lane] = phase.real, complex(0, phase.imag * sign(lane & signs))
    cos, sin, free = load(work, 0), load(work, 1), 0
    while free < len(block) >> LANE_BITS:
        row = free | on >> LANE_BITS
        quad = load(block, row)
        store(block, row, simd.real_times(cos, quad) + sign(row & signs >> LANE_BITS) * simd.imaginary_times(sin, quad))
        free = _after(free, mask >> LANE_BITS)


@step
def _diagonal(
    block: HostArray, line: Shifted, numbers: Operands, members: Members, inverse: bool, work: HostArray
) -> None:
    _, mask, on, targets, _, slot = line
    offset, rows = 0, len(block) >> LANE_BITS
    while offset < rows:
        for lane in range(LANES):
            entry = slot + _gathered(offset << LANE_BITS | lane, targets)
            work[0, lane] = _number(numbers, members[lane], entry, inverse) if lane & mask == on & _LOW else 1
        factor, free = load(work, 0), 0
        while free < rows:
            row = free | offset | on >> LANE_BITS
            store(block, row, factor * load(block, row))
            free = _after(free, (mask | targets) >> LANE_BITS)
        offset = _after(offset, (rows - 1) & ~targets >> LANE_BITS)


@step
def _matrix(
    block: HostArray, line: Shifted, numbers: Operands, members: Members, inverse: bool, work: HostArray
) -> None:
    """A new row is a sum over the columns, each of which is an old row with its lanes exchanged."""
    _, mask, on, targets, _, slot = line
    span, stride = _gathered(targets, targets) + 1, _gathered(_LOW, targets) + 1
    offsets = np.zeros(span, np.int64)
    for column in range(1, span):
        offsets[column] = _after(offsets[column - 1], ~targets)
    for out in range(0, span, stride):
        for column in range(span):
            for lane in range(LANES):
                i, j = out | _gathered(lane, targets), column ^ _gathered(lane, targets)
                entry = _number(numbers, members[lane], slot + (j * span + i if inverse else i * span + j), inverse)
                work[span + out * span + column, lane] = entry if lane & mask == on & _LOW else i == j
    free = 0
    while free < len(block) >> LANE_BITS:
        row = free | on >> LANE_BITS
        for column in range(span):
            store(work, column, exchanged(load(block, row | offsets[column] >> LANE_BITS), offsets[column]))
        for out in range(0, span, stride):
            even, odd, first = zero(), zero(), span + out * span
            for column in range(0, span, 2):
                even = even + load(work, first + column) * load(work, column)
                odd = odd + load(work, first + column + 1) * load(work, column + 1)
            store(block, row | offsets[out] >> LANE_BITS, even + odd)
        free = _after(free, (mask | targets) >> LANE_BITS)


@kernel
def apply(block: HostArray, line: Shifted, numbers: Operands, members: Members, inverse: Any, work: HostArray) -> None:
    if line[0] == Opcode.ROTATE_Z:
        _phase(block, line, numbers, members, inverse, work)
    elif line[0] == Opcode.DIAGONAL:
        _diagonal(block, line, numbers, members, inverse, work)
    elif line[0] == Opcode.MATRIX:
        _matrix(block, line, numbers, members, inverse, work)
    else:
        _pairs(block, line, numbers, members, inverse, work)


@step
def slopes_by_lane(ket: HostArray, bra: HostArray, line: Shifted, work: HostArray, gradients: HostArray) -> None:
    """Each lane's share of 2 Re ⟨bra|iG|ket⟩, for a turn's generator G."""
    code, mask, on, flips, signs, _ = line
    there, back, free = zero(), zero(), 0
    while free < len(ket) >> LANE_BITS:
        row = free | on >> LANE_BITS
        other, signed = row ^ flips >> LANE_BITS, sign(row & signs >> LANE_BITS)
        there = there + signed * (conjugate(exchanged(load(bra, other), flips)) * load(ket, row))
        if flips:
            back = back + signed * (conjugate(load(bra, row)) * exchanged(load(ket, other), flips))
        free = _after(free, mask >> LANE_BITS)
    store(work, 0, there)
    store(work, 1, back)
    for lane in range(LANES):
        a, b = work[0, lane], work[1, lane]
        share = (a - b).real if code == Opcode.ROTATE_Y else (a + b).imag
        gradients[lane] = -2 * sign(lane & signs) * share if lane & mask == on & _LOW else 0
