"""The sparse state on the CPU: takes and gives what `SparseVector` does, by kernels where they repay compiling."""

from collections.abc import Callable, Sequence

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from qclique_kernels.arrays import HostArray
from qclique_kernels.bits import offsets_of, pattern_of
from qclique_kernels.cpu.states import rows
from qclique_kernels.cpu.threads import kernel, parallel_for
from qclique_kernels.gates import MATRIX, Gate
from qclique_kernels.jit_threshold import JIT_THRESHOLD
from qclique_kernels.sparse import SIGN, SparseVector, words_of

#: Fewer rows than this are grouped by NumPy.
MIN_COMPILED_ROWS = 2**12
#: What NumPy takes to flip a row.
_SECONDS_PER_FLIP = 2e-9
#: A NumPy call's fixed cost in rows, and what grouping costs in flips.
_CALL_ROWS, _GROUPING_FLIPS = 2048, 64
_MAX_COMPILED_WIRES = 5
#: A slice has 64 × this many rows.
_LANES = 32
_HALVES = np.array([(2**64 - 1) // (2 ** (32 >> step) + 1) for step in range(6)], np.uint64)


@kernel
def _transpose(block: HostArray) -> None:
    """Transpose the 64 × 64 matrix of bits in each lane."""
    for step in range(6):
        distance, mask = 32 >> step, _HALVES[step]
        shift, size = np.uint64(distance), distance * _LANES
        for first in range(0, 64 * _LANES, 2 * size):
            low, high = block[first : first + size], block[first + size : first + 2 * size]
            for i in range(size):
                swapped = (low[i] >> shift ^ high[i]) & mask
                low[i] ^= swapped << shift
                high[i] ^= swapped


@kernel
def _run(start: int, stop: int, words: HostArray, amplitudes: HostArray, bytecode: HostArray) -> None:
    """Apply the bytecode by bit slicing: transpose a slice's rows so that a word has one bit of 64 rows, and back."""
    size, reals = 64 * _LANES, bytecode.view(np.float64)
    used, changed, at = np.zeros(len(words), np.bool_), np.zeros(len(words), np.bool_), 0
    while at < len(bytecode):
        if bytecode[at] >= 0:
            used[bytecode[at] >> 6] = changed[bytecode[at] >> 6] = True
        for place in range(at + 4, at + 4 + bytecode[at + 1]):
            used[bytecode[place] >> 7] = True
        at += 4 + bytecode[at + 1]
    blocks = np.zeros((len(words), size), np.uint64)
    columns, active, signs = blocks.reshape(-1, _LANES), np.empty(_LANES, np.uint64), np.empty(_LANES, np.uint64)
    for first in range(start * size, stop * size, size):
        in_slice = amplitudes[first : first + size]
        for word in np.flatnonzero(used):
            block, source = blocks[word], words[word, first:]
            for i in range(len(in_slice)):
                block[i] = source[i]
            _transpose(block)
        at, signs[:] = 0, 0
        while at < len(bytecode):
            target, end = bytecode[at], at + 4 + bytecode[at + 1]
            for lane in range(_LANES):
                active[lane] = ~np.uint64(0)
            for place in range(at + 4, end):
                bit, inverted = np.uint64(bytecode[place] >> 1), np.uint64((bytecode[place] & 1) - 1)
                for lane in range(_LANES):
                    active[lane] &= columns[bit, lane] ^ inverted
            if target >= 0:
                for lane in range(_LANES):
                    columns[np.uint64(target), lane] ^= active[lane]
            elif target == SIGN:
                for lane in range(_LANES):
                    signs[lane] ^= active[lane]
            else:
                _scale(in_slice, active, complex(reals[at + 2], reals[at + 3]))
            at = end
        _scale(in_slice, signs, -1 + 0j)
        for word in np.flatnonzero(changed):
            block, source = blocks[word], words[word, first:]
            _transpose(block)
            for i in range(len(in_slice)):
                source[i] = block[i]


@kernel
def _scale(amplitudes: HostArray, column: HostArray, phase: complex) -> None:
    """Multiply the amplitudes whose bits are set in a bit-sliced column by a phase."""
    for lane in range(_LANES):
        remaining = column[lane]
        while remaining:
            row = np.int64(trailing_zeros(remaining)) * _LANES + lane
            if row < len(amplitudes):
                amplitudes[row] *= phase
            remaining &= remaining - np.uint64(1)


class CpuSparseVector(SparseVector):
    """A `SparseVector` whose costliest steps are Numba kernels, once the JIT threshold is reached."""

    def _worth_compiling(self, flips: int) -> bool:
        return JIT_THRESHOLD.add_work("rows", flips * (len(self) + _CALL_ROWS) * _SECONDS_PER_FLIP)

    def run(self, bytecode: HostArray, instructions: int) -> None:
        if not self._worth_compiling(instructions) or instructions < 3:
            super().run(bytecode, instructions)
            return
        work = len(self) * (4 * len(self.words) + len(bytecode) // 64)
        parallel_for(_run, -(-len(self) // (64 * _LANES)), work, self.words, self.amplitudes, bytecode)

    def _first_rows(self, words: HostArray) -> HostArray:
        if words.shape[1] < MIN_COMPILED_ROWS or not self._worth_compiling(_GROUPING_FLIPS):
            return np.asarray(super()._first_rows(words))
        return rows.first_rows_of(np.ascontiguousarray(words), ~np.zeros(len(words), np.uint64))

    def probabilities(self, bits: Sequence[int]) -> HostArray:
        if len(self) < max(MIN_COMPILED_ROWS, 1 << len(bits)) or not self._worth_compiling(len(bits)):
            return super().probabilities(bits)
        return rows.marginal(self.words, self.amplitudes, np.array(bits, np.int64))

    def apply(self, gate: Gate, reserve: Callable[[int], None]) -> None:
        has_kernel = gate.kind is MATRIX and not gate.permutes and len(gate.targets) <= _MAX_COMPILED_WIRES
        if not (has_kernel and len(self) >= MIN_COMPILED_ROWS and self._worth_compiling(_GROUPING_FLIPS)):
            super().apply(gate, reserve)
            return
        count = len(self.words)
        patterns = np.stack([words_of(offset, count) for offset in offsets_of(gate.targets)], axis=1)
        mask, on = (words_of(number, count) for number in pattern_of(gate.controls))
        packed_gate = gate.block(), np.array(gate.targets), patterns, (mask, on)
        self.words, self.amplitudes = rows.branch(self.words, self.amplitudes, *packed_gate, reserve)
