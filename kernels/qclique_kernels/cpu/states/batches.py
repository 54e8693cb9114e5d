"""`BatchKernels` on the CPU: takes a batch of states and bytecode, and gives the final states or their gradients.

Each thread takes whole batch elements, and keeps them in its cache through all the gates.
"""

import numpy as np

from qclique_kernels.arrays import HostArray
from qclique_kernels.bytecode import MAX_MATRIX_WIRES, Opcode, Operands
from qclique_kernels.cpu.states import sweeps
from qclique_kernels.cpu.states.paulis import add, overlaps
from qclique_kernels.cpu.states.simd import LANE_BITS, LANES
from qclique_kernels.cpu.threads import inlined, kernel, parallel_for

__all__ = ["add", "adjoint_sweep", "elements_per_launch", "evolve", "overlaps"]

#: Larger batch elements are not interleaved, since four of them would not fit the first-level cache.
_MAX_INTERLEAVED_AMPLITUDES = 2**9
#: The batch elements of one call have about this many amplitudes in all, unless one alone has more.
_STACK_SIZE = 2**20
_WORK_ROWS = (1 << MAX_MATRIX_WIRES) * (1 + (1 << MAX_MATRIX_WIRES))


@inlined
def _aligned(size: int) -> HostArray:
    raw = np.empty(size + LANES, np.complex128)
    skipped = -np.int64(raw.ctypes.data) % 64 // 16
    return raw[skipped : skipped + size]


@inlined
def _lane_elements(block: int, shift: int, count: int) -> sweeps.Ids:
    """The batch element in each lane of a block. The last element fills any lanes that are left over."""
    first, apart, last = block << shift, min(shift, 1), count - 1
    return first, min(first + apart, last), min(first + 2 * apart, last), min(first + 3 * apart, last)


@inlined
def _shifted(bytecode: HostArray, at: int, shift: int) -> sweeps.Instr:
    mask, on = bytecode[at, 1] << shift, bytecode[at, 2] << shift
    return bytecode[at, 0], mask, on, bytecode[at, 3] << shift, bytecode[at, 4] << shift, bytecode[at, 5]


@inlined
def _gather(states: HostArray, ids: sweeps.Ids, shift: int, scratch: HostArray) -> HostArray:
    """A block's amplitudes: its elements interleaved in `scratch`, or a view of its only one."""
    for index in range(len(scratch) if shift else 0):
        scratch[index] = states[ids[index & (LANES - 1)], index >> LANE_BITS]
    return scratch if shift else states[ids[0]]


@inlined
def _scatter(states: HostArray, ids: sweeps.Ids, shift: int, block: HostArray) -> None:
    for index in range(len(block) if shift else 0):
        states[ids[index & (LANES - 1)], index >> LANE_BITS] = block[index]


@kernel
def _evolve(start: int, stop: int, shift: int, states: HostArray, bytecode: HostArray, operands: Operands) -> None:
    work, scratch = _aligned(_WORK_ROWS * LANES).reshape(-1, LANES), _aligned(LANES * states.shape[1] if shift else 0)
    for block in range(start, stop):
        ids = _lane_elements(block, shift, len(states))
        ket = _gather(states, ids, shift, scratch)
        for at in range(len(bytecode)):
            sweeps.apply(ket, _shifted(bytecode, at, shift), operands, ids, np.bool_(False), work)
        _scatter(states, ids, shift, ket)


@kernel
def _adjoint_sweep(
    start: int,
    stop: int,
    shift: int,
    kets: HostArray,
    bras: HostArray,
    bytecode: HostArray,
    operands: Operands,
    gradients: HostArray,
) -> None:
    work, shares = _aligned(_WORK_ROWS * LANES).reshape(-1, LANES), np.empty(LANES)
    size = LANES * kets.shape[1] if shift else 0
    ket_scratch, bra_scratch = _aligned(size), _aligned(size)
    for block in range(start, stop):
        ids = _lane_elements(block, shift, len(kets))
        ket, bra = _gather(kets, ids, shift, ket_scratch), _gather(bras, ids, shift, bra_scratch)
        for at in range(len(bytecode) - 1, -1, -1):
            instr = _shifted(bytecode, at, shift)
            if instr[0] <= Opcode.ROTATE_Z:
                sweeps.gradients_by_lane(ket, bra, instr, work, shares)
                for lane in range(LANES):
                    gradients[ids[lane], instr[5]] = shares[lane] + (0 if shift else gradients[block, instr[5]])
            sweeps.apply(ket, instr, operands, ids, np.bool_(True), work)
            sweeps.apply(bra, instr, operands, ids, np.bool_(True), work)
        _scatter(kets, ids, shift, ket)
        _scatter(bras, ids, shift, bra)


def _blocks(states: HostArray, sweep_count: int) -> tuple[int, int, int]:
    """The number of blocks, the work in all, and how many bits of an index number a block's elements."""
    shift = LANE_BITS if len(states) > LANES // 2 and states.shape[1] <= _MAX_INTERLEAVED_AMPLITUDES else 0
    return -(-len(states) >> shift), sweep_count * (states.size + 64 * len(states)) // 2, shift


def elements_per_launch(width: int, count: int) -> int:
    return max(1, _STACK_SIZE >> width)


def evolve(states: HostArray, bytecode: HostArray, operands: Operands) -> None:
    parallel_for(_evolve, *_blocks(states, len(bytecode)), states, bytecode, operands)


def adjoint_sweep(kets: HostArray, bras: HostArray, bytecode: HostArray, operands: Operands) -> HostArray:
    gradients = np.zeros(operands.per_element.shape)
    parallel_for(_adjoint_sweep, *_blocks(kets, 3 * len(bytecode)), kets, bras, bytecode, operands, gradients)
    return gradients
