"""Takes one bytecode instruction and a block of amplitudes, and gives the block after it, or its gradient.

A *block* is one batch element's state, or four elements' interleaved. Four take the two lowest bits of an index, and so
one SIMD lane each. A lone element's lowest wires are in the lanes instead. Either way an instruction's masks split into
a part for the rows, which the loops follow, and a part for the lanes, which goes into the factors that multiply each
row.
"""

from typing import Any

import numpy as np

from qclique_kernels.arrays import HostArray
from qclique_kernels.bytecode import Opcode, Operands
from qclique_kernels.cpu.states import simd
from qclique_kernels.cpu.states.simd import LANE_BITS, LANES, conjugate, exchanged, load, sign, store, zero
from qclique_kernels.cpu.threads import inlined, kernel

#: An `Instruction`, with its masks shifted to a block's indices.
Instr = tuple[int, int, int, int, int, int]
#: The batch element in each lane.
Ids = tuple[int, int, int, int]
_LOW = LANES - 1
_REAL, _IMAGINARY, _COMPLEX = range(3)


@inlined
def _operand(operands: Operands, element: int, slot: int, inverse: bool) -> complex:
    count = operands.per_element.shape[1]
    value: complex = operands.per_element[element, slot] if slot < count else operands.shared[slot - count]
    return value.conjugate() if inverse else value


@inlined
def _next_row(row: int, fixed: int) -> int:
    """The next row whose `fixed` bits are 0."""
    return ((row | fixed) + 1) & ~fixed


@inlined
def _extract_bits(index: int, mask: int) -> int:
    """The index's bits under the mask, packed into the lowest bits."""
    value, place = 0, 1
    while mask:
        value |= place if index & mask & -mask else 0
        mask, place = mask & (mask - 1), 2 * place
    return value


@inlined
def _times(factor: Any, vector: Any, form: int) -> Any:
    if form == _COMPLEX:
        return factor * vector
    return simd.real_times(factor, vector) if form == _REAL else simd.imaginary_times(factor, vector)


@inlined
def _mix_pairs(block: HostArray, instr: Instr, factors: HostArray, exchange: int, form: int) -> None:
    """Apply a 2 × 2 matrix. `form` is that of its off-diagonal entries. Unless it is complex, the diagonal is real."""
    fixed, on = instr[1] >> LANE_BITS, instr[2] >> LANE_BITS
    x_mask, z_mask = instr[3] >> LANE_BITS, instr[4] >> LANE_BITS
    a, b, c, d, free = load(factors, 0), load(factors, 1), load(factors, 2), load(factors, 3), 0
    diagonal = _COMPLEX if form == _COMPLEX else _REAL
    while free < len(block) >> LANE_BITS:
        row = free | on
        x, y = load(block, row), exchanged(load(block, row ^ x_mask), exchange)
        signed_x, signed_y = (sign(row & z_mask) * x, sign(row & z_mask) * y) if z_mask else (x, y)
        if x_mask:
            store(block, row ^ x_mask, exchanged(_times(c, signed_x, form) + _times(d, y, diagonal), exchange))
        store(block, row, _times(a, x, diagonal) + _times(b, signed_y, form))
        free = _next_row(free, fixed)


@inlined
def _pairs(block: HostArray, instr: Instr, operands: Operands, ids: Ids, inverse: bool, work: HostArray) -> None:
    code, mask, on, x_mask, z_mask, slot = instr
    for lane in range(LANES):
        work[0, lane], work[1, lane], work[2, lane], work[3, lane] = 1, 0, 0, 1
    for lane in range(LANES):
        if lane & mask != on & _LOW:
            continue
        a = _operand(operands, ids[lane], slot, inverse)
        if code == Opcode.PAIR:
            b = _operand(operands, ids[lane], slot + 1 + inverse, inverse)
            c = _operand(operands, ids[lane], slot + 2 - inverse, inverse)
            d = _operand(operands, ids[lane], slot + 3, inverse)
        else:
            sine = a.imag * sign(lane & z_mask)
            b, c = (complex(0, sine), complex(0, sine)) if code == Opcode.ROTATE_X else (complex(sine), complex(-sine))
            a = d = complex(a.real)
        work[0, lane], work[1, lane], work[2, lane], work[3, lane] = a, b, c, d
        if x_mask <= _LOW:  # both of the pair are in one row
            work[0, lane ^ x_mask], work[1, lane ^ x_mask] = d, c
    # Most gates leave the lanes alone, and have real or imaginary entries. Each such kind gets a loop of its own.
    real = code != Opcode.ROTATE_X
    for place in range(4 * LANES):
        real &= work[place >> LANE_BITS, place & _LOW].imag == 0
    if x_mask & _LOW:
        _mix_pairs(block, instr, work, x_mask, _COMPLEX)
    elif real:
        _mix_pairs(block, instr, work, 0, _REAL)
    elif code == Opcode.ROTATE_X:
        _mix_pairs(block, instr, work, 0, _IMAGINARY)
    else:
        _mix_pairs(block, instr, work, 0, _COMPLEX)


@inlined
def _phase(block: HostArray, instr: Instr, operands: Operands, ids: Ids, inverse: bool, work: HostArray) -> None:
    _, mask, on, _, z_mask, slot = instr
    for lane in range(LANES):
        phase = _operand(operands, ids[lane], slot, inverse) if lane & mask == on & _LOW else 1 + 0j
        work[0, lane], work[1, lane] = phase.real, complex(0, phase.imag * sign(lane & z_mask))
    cos, sin, free = load(work, 0), load(work, 1), 0
    while free < len(block) >> LANE_BITS:
        row = free | on >> LANE_BITS
        x = load(block, row)
        store(block, row, simd.real_times(cos, x) + sign(row & z_mask >> LANE_BITS) * simd.imaginary_times(sin, x))
        free = _next_row(free, mask >> LANE_BITS)


@inlined
def _diagonal(block: HostArray, instr: Instr, operands: Operands, ids: Ids, inverse: bool, work: HostArray) -> None:
    _, mask, on, targets, _, slot = instr
    offset, rows = 0, len(block) >> LANE_BITS
    while offset < rows:
        for lane in range(LANES):
            entry = slot + _extract_bits(offset << LANE_BITS | lane, targets)
            work[0, lane] = _operand(operands, ids[lane], entry, inverse) if lane & mask == on & _LOW else 1
        factor, free = load(work, 0), 0
        while free < rows:
            row = free | offset | on >> LANE_BITS
            store(block, row, factor * load(block, row))
            free = _next_row(free, (mask | targets) >> LANE_BITS)
        offset = _next_row(offset, (rows - 1) & ~targets >> LANE_BITS)


@inlined
def _matrix(block: HostArray, instr: Instr, operands: Operands, ids: Ids, inverse: bool, work: HostArray) -> None:
    """Apply a dense matrix. A new row is a sum over the columns, each an old row with its lanes exchanged."""
    _, mask, on, targets, _, slot = instr
    span, stride = _extract_bits(targets, targets) + 1, _extract_bits(_LOW, targets) + 1
    offsets = np.zeros(span, np.int64)
    for column in range(1, span):
        offsets[column] = _next_row(offsets[column - 1], ~targets)
    for out in range(0, span, stride):
        for column in range(span):
            for lane in range(LANES):
                i, j = out | _extract_bits(lane, targets), column ^ _extract_bits(lane, targets)
                entry = _operand(operands, ids[lane], slot + (j * span + i if inverse else i * span + j), inverse)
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
        free = _next_row(free, (mask | targets) >> LANE_BITS)


@kernel
def apply(block: HostArray, instr: Instr, operands: Operands, ids: Ids, inverse: Any, work: HostArray) -> None:
    """Apply an instruction, or its inverse, to a block in place."""
    if instr[0] == Opcode.ROTATE_Z:
        _phase(block, instr, operands, ids, inverse, work)
    elif instr[0] == Opcode.DIAGONAL:
        _diagonal(block, instr, operands, ids, inverse, work)
    elif instr[0] == Opcode.MATRIX:
        _matrix(block, instr, operands, ids, inverse, work)
    else:
        _pairs(block, instr, operands, ids, inverse, work)


@inlined
def gradients_by_lane(ket: HostArray, bra: HostArray, instr: Instr, work: HostArray, gradients: HostArray) -> None:
    """Write each lane's share of 2 Re ⟨bra|iG|ket⟩, for a rotation's generator G, into `gradients`."""
    code, mask, on, x_mask, z_mask, _ = instr
    there, back, free = zero(), zero(), 0
    while free < len(ket) >> LANE_BITS:
        row = free | on >> LANE_BITS
        other, signed = row ^ x_mask >> LANE_BITS, sign(row & z_mask >> LANE_BITS)
        there = there + signed * (conjugate(exchanged(load(bra, other), x_mask)) * load(ket, row))
        if x_mask:
            back = back + signed * (conjugate(load(bra, row)) * exchanged(load(ket, other), x_mask))
        free = _next_row(free, mask >> LANE_BITS)
    store(work, 0, there)
    store(work, 1, back)
    for lane in range(LANES):
        a, b = work[0, lane], work[1, lane]
        share = (a - b).real if code == Opcode.ROTATE_Y else (a + b).imag
        gradients[lane] = -2 * sign(lane & z_mask) * share if lane & mask == on & _LOW else 0
