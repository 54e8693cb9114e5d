"""Takes a whole circuit, and gives its final sparse state, with no return to Python for each gate.

It suits states of few basis states. They are words[word, row], as in `SparseVector`.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from qclique_kernels.arrays import HostArray
from qclique_kernels.cpu.threads import inlined, kernel
from qclique_kernels.gates import DIAGONAL, FLIP, FLOOR, MATRIX, REFLECT, Gate

_FLIP, _DIAGONAL, _MATRIX, _REFLECT = range(4)
_CODES = {FLIP: _FLIP, DIAGONAL: _DIAGONAL, MATRIX: _MATRIX, REFLECT: _REFLECT}
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
#: Ctrl-C is noticed after this many gates.
_MAX_GATES_PER_CALL = 2**14


class PackedCircuit:
    """A circuit packed into arrays: gates[i] for each i in `order`, on `width` bits.

    The gates are flips, diagonals, matrices and reflections. Each one's record has its code, the position of its first
    coefficient, and how many controls and targets follow. Controls are grouped by word, as (word, mask, on).
    """

    def __init__(self, gates: Sequence[Gate], order: HostArray, width: int) -> None:
        records: list[int] = []
        starts, coeffs, used = [], [np.zeros(0, np.complex128)], 0
        for gate in gates:
            patterns: dict[int, list[int]] = defaultdict(lambda: [0, 0])
            for bit, value in gate.controls.items():
                pattern = patterns[bit >> 6]
                pattern[0] |= 1 << (bit & 63)
                pattern[1] |= value << (bit & 63)
            starts.append(len(records))
            records += _CODES[gate.kind], used, len(patterns), len(gate.targets)
            records += (number for word, pattern in patterns.items() for number in (word, *pattern))
            records += gate.targets
            if gate.data is not None:
                coeffs.append((gate.data if gate.kind is DIAGONAL else gate.block()).ravel())
                used += len(coeffs[-1])
        self._records, self._coeffs = np.array(records, np.uint64).view(np.int64), np.concatenate(coeffs)
        self._starts, self._words = np.array(starts, np.int64)[order], max(1, -(-width // 64))
        self.size = len(self._starts) + len(self._records) + len(self._coeffs)

    def run(self, max_rows: int) -> tuple[HostArray, HostArray] | None:
        """The words and the amplitudes that |0…0⟩ becomes. None if the rows ever number more than `max_rows`."""
        words, amplitudes, rows = np.empty((self._words, max_rows), np.int64), np.empty(max_rows, np.complex128), 1
        words[:, 0], amplitudes[0] = 0, 1
        for first in range(0, len(self._starts), _MAX_GATES_PER_CALL):
            starts = self._starts[first : first + _MAX_GATES_PER_CALL]
            if (rows := _run(starts, self._records, self._coeffs, words, amplitudes, rows)) < 0:
                return None
        return words[:, :rows].copy().view(np.uint64), amplitudes[:rows].copy()


@inlined
def _match(words: HostArray, rows: int, patterns: HostArray, active: HostArray) -> None:
    """Set `active` to all ones in each row where the controls hold, and else to 0."""
    for row in range(rows):
        active[row] = -1
    for at in range(0, len(patterns), 3):
        column, mask, on = words[patterns[at]], patterns[at + 1], patterns[at + 2]
        for row in range(rows):
            active[row] &= -np.int64(column[row] & mask == on)


@inlined
def _read(words: HostArray, rows: int, targets: HostArray, values: HostArray) -> None:
    """Put each row's value of the target bits in `values`."""
    for row in range(rows):
        values[row] = 0
    for bit in targets:
        column = words[bit >> 6]
        for row in range(rows):
            values[row] = 2 * values[row] + (column[row] >> (bit & 63) & 1)


@inlined
def _group(words: HostArray, rows: int, labels: HostArray, firsts: HostArray, slots: HostArray) -> int:
    """Number the distinct rows in `labels`, put each number's first row in `firsts`, and return how many there are."""
    hashes, size, groups = labels.view(np.uint64), 4, 0
    for row in range(rows):
        hashes[row] = 0
    for word in range(len(words)):
        column = words[word]
        for row in range(rows):
            mixed = (hashes[row] ^ np.uint64(column[row])) * _HASH_MULTIPLIER
            hashes[row] = mixed ^ mixed >> np.uint64(32)
    while size < 4 * rows:
        size *= 2
    for place in range(size):
        slots[place] = -1
    for row in range(rows):
        slot: Any = np.int64(hashes[row] * _HASH_MULTIPLIER >> np.uint64(40)) & size - 1
        while slots[slot] >= 0:
            different, first = 0, firsts[slots[slot]]
            for word in range(len(words)):
                different |= words[word, row] ^ words[word, first]
            if not different:
                break
            slot = slot + 1 & size - 1
        if slots[slot] < 0:
            slots[slot], firsts[groups], groups = groups, row, groups + 1
        labels[row] = slots[slot]
    return groups


@inlined
def _multiply(
    block: HostArray, span: int, matrix: HostArray, active: HostArray, firsts: HostArray, old: HostArray
) -> None:
    """Multiply each active group's `span` amplitudes in place. With no matrix, reflect them about their mean."""
    for group in range(len(block) // span):
        if not active[firsts[group]]:
            continue
        start, total = group * span, 0j
        for value in range(span):
            old[value] = block[start + value]
            total += old[value]
        for value in range(span):
            if len(matrix):
                image = 0j
                for column in range(span):
                    image += matrix[value * span + column] * old[column]
            else:
                image = total * (2 / span) - old[value]
            block[start + value] = image


@kernel
def _mix(
    words: HostArray, amplitudes: HostArray, rows: int, targets: HostArray, matrix: HostArray, work: HostArray
) -> int:
    """Apply a matrix, or else a reflection, to the rows active in work[0]. Gives the new count, or −1 if too many."""
    active, values, labels, firsts, scratch, slots = work[0], work[1], work[2], work[3], work[4], work[5:].ravel()
    max_rows, span = len(amplitudes), 1 << len(targets)
    _read(words, rows, targets, values)
    for bit in targets:
        for row in range(rows):
            words[bit >> 6, row] &= ~(1 << (bit & 63))
    groups = _group(words, rows, labels, firsts, slots)
    if groups * span > 8 * max_rows:
        return -1
    block = np.zeros(groups * span, np.complex128)
    for row in range(rows):
        block[labels[row] * span + values[row]] = amplitudes[row]
    # Most matrices are on one wire, and get loops of a known length.
    if len(matrix) == 4:
        _multiply(block, 2, matrix, active, firsts, np.empty(2, np.complex128))
    else:
        _multiply(block, span, matrix, active, firsts, np.empty(span, np.complex128))
    count = 0
    for place in range(len(block)):
        if not block[place].real ** 2 + block[place].imag ** 2 <= FLOOR**2:
            if count == max_rows:
                return -1
            labels[count], values[count], amplitudes[count] = firsts[place >> len(targets)], place, block[place]
            count += 1
    for word in range(len(words)):
        for row in range(count):
            scratch[row] = words[word, labels[row]]
        for row in range(count):
            words[word, row] = scratch[row]
    for place, bit in enumerate(targets):
        for row in range(count):
            words[bit >> 6, row] |= (values[row] >> len(targets) - 1 - place & 1) << (bit & 63)
    return count


@kernel
def _run(
    starts: HostArray, records: HostArray, coeffs: HostArray, words: HostArray, amplitudes: HostArray, rows: int
) -> int:
    # Five rows of work, and room for a hash table of up to eight slots a row.
    work = np.empty((13, len(amplitudes)), np.int64)
    active, values = work[0], work[1]
    for at in starts:
        code, slot, end = records[at], records[at + 1], at + 4 + 3 * records[at + 2]
        if code == _FLIP and records[at + 2] == 1:  # most gates of most circuits
            source, mask, on = words[records[at + 4]], records[at + 5], records[at + 6]
            column, flip = words[records[end] >> 6], 1 << (records[end] & 63)
            if records[at + 4] == records[end] >> 6:  # apart, so that both loops go in vectors
                for row in range(rows):
                    column[row] ^= flip if column[row] & mask == on else 0
            else:
                for row in range(rows):
                    column[row] ^= flip if source[row] & mask == on else 0
            continue
        targets = records[end : end + records[at + 3]]
        _match(words, rows, records[at + 4 : end], active)
        if code == _FLIP:
            column, flip = words[targets[0] >> 6], 1 << (targets[0] & 63)
            for row in range(rows):
                column[row] ^= active[row] & flip
        elif code == _DIAGONAL:
            _read(words, rows, targets, values)
            for row in range(rows):
                amplitudes[row] *= coeffs[slot + values[row]] if active[row] else 1
        else:
            entries = (code == _MATRIX) << 2 * len(targets)
            rows = _mix(words, amplitudes, rows, targets, coeffs[slot : slot + entries], work)
            if rows < 0:
                break
    return rows
