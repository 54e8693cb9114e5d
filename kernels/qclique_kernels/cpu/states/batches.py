"""Implements `BatchKernels`. Each thread takes whole members, and keeps them in its cache through all the gates."""

import numpy as np

from qclique_kernels.arrays import HostArray
from qclique_kernels.bytecode import WIDEST_MATRIX, Opcode, Operands
from qclique_kernels.cpu.states import sweeps
from qclique_kernels.cpu.states.paulis import add, overlaps
from qclique_kernels.cpu.states.simd import LANE_BITS, LANES
from qclique_kernels.cpu.threads import kernel, parallel_for, step

__all__ = ["add", "adjoint_sweep", "elements_per_launch", "evolve", "overlaps"]

#: Larger members go alone, since four of them would not fit the first-level cache.
LARGEST_SIDE_BY_SIDE = 2**9
#: A stack has about this many amplitudes, or one member.
_STACK_SIZE = 2**20
_WORK_ROWS = (1 << WIDEST_MATRIX) * (1 + (1 << WIDEST_MATRIX))


@step
def _aligned(size: int) -> HostArray:
    raw = np.empty(size + LANES, np.complex128)
    skipped = -np.int64(raw.ctypes.data) % 64 // 16
    return raw[skipped : skipped + size]


@step
def _members(block: int, shift: int, count: int) -> sweeps.Members:
    """The last member fills any lanes that are left over."""
    first, apart, last = block << shift, min(shift, 1), count - 1
    return first, min(first + apart, last), min(first + 2 * apart, last), min(first + 3 * apart, last)


@step
def _shifted(table: HostArray, at: int, shift: int) -> sweeps.Shifted:
    mask, on, flips, signs = table[at, 1] << shift, table[at, 2] << shift, table[at, 3] << shift, table[at, 4] << shift
    return table[at, 0], mask, on, flips, signs, table[at, 5]


@step
def _take(states: HostArray, members: sweeps.Members, shift: int, spare: HostArray) -> HostArray:
    for index in range(len(spare) if shift else 0):
        spare[index] = states[members[index & (LANES - 1)], index >> LANE_BITS]
    return spare if shift else states[members[0]]


@step
def _put_back(states: HostArray, members: sweeps.Members, shift: int, block: HostArray) -> None:
    for index in range(len(block) if shift else 0):
        states[members[index & (LANES - 1)], index >> LANE_BITS] = block[index]


@kernel
def _evolve(start: int, stop: int, shift: int, states: HostArray, table: HostArray, numbers: Operands) -> None:
    work, spare = _aligned(_WORK_ROWS * LANES).reshape(-1, LANES), _aligned(LANES * states.shape[1] if shift else 0)
    for block in range(start, stop):
        members = _members(block, shift, len(states))
        ket = _take(states, members, shift, spare)
        for at in range(len(table)):
            sweeps.apply(ket, _shifted(table, at, shift), numbers, members, np.bool_(False), work)
        _put_back(states, members, shift, ket)


@kernel
def _unwind(
    start: int,
    stop: int,
    shift: int,
    kets: HostArray,
    bras: HostArray,
    table: HostArray,
    numbers: Operands,
    gradients: HostArray,
) -> None:
    work, shares = _aligned(_WORK_ROWS * LANES).reshape(-1, LANES), np.empty(LANES)
    size = LANES * kets.shape[1] if shift else 0
    spare_ket, spare_bra = _aligned(size), _aligned(size)
    for block in range(start, stop):
        members = _members(block, shift, len(kets))
        ket, bra = _take(kets, members, shift, spare_ket), _take(bras, members, shift, spare_bra)
        for at in range(len(table) - 1, -1, -1):
            line = _shifted(table, at, shift)
            if line[0] <= Opcode.ROTATE_Z:
                sweeps.slopes_by_lane(ket, bra, line, work, shares)
                for lane in range(LANES):
                    gradients[members[lane], line[5]] = shares[lane] + (0 if shift else gradients[block, line[5]])
            sweeps.apply(ket, line, numbers, members, np.bool_(True), work)
            sweeps.apply(bra, line, numbers, members, np.bool_(True), work)
        _put_back(kets, members, shift, ket)
        _put_back(bras, members, shift, bra)


def _blocks(states: HostArray, sweeps_made: int) -> tuple[int, int, int]:
    """How many there are, the work in all, and the bits of an index that number a block's members."""
    shift = LANE_BITS if len(states) > LANES // 2 and states.shape[1] <= LARGEST_SIDE_BY_SIDE else 0
    return -(-len(states) >> shift), sweeps_made * (states.size + 64 * len(states)) // 2, shift


def elements_per_launch(width: int, count: int) -> int:
    return max(1, _STACK_SIZE >> width)


def evolve(states: HostArray, table: HostArray, numbers: Operands) -> None:
    parallel_for(_evolve, *_blocks(states, len(table)), states, table, numbers)


def adjoint_sweep(kets: HostArray, bras: HostArray, table: HostArray, numbers: Operands) -> HostArray:
    gradients = np.zeros(numbers.own.shape)
    parallel_for(_unwind, *_blocks(kets, 3 * len(table)), kets, bras, table, numbers, gradients)
    return gradients
