"""Takes a sparse state's rows, and gives the equal ones (by hashing), the rows after a matrix, or a marginal."""

from collections.abc import Callable

import numpy as np

from qclique_kernels.arrays import HostArray, HostArrays
from qclique_kernels.cpu.threads import THREADS, kernel, parallel_for
from qclique_kernels.gates import FLOOR

#: Work is counted and then written in chunks of this many rows, so the order does not depend on the threads.
_CHUNK = 2048
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


@kernel
def _hash(start: int, stop: int, words: HostArray, masks: HostArray, hashes: HostArray) -> None:
    for first in range(start, stop, _CHUNK):
        out = hashes[first : min(first + _CHUNK, stop)]
        out[:] = 0
        for word in range(len(words)):
            column, mask = words[word, first:], masks[word]
            for i in range(len(out)):
                mixed = (out[i] ^ column[i] & mask) * _HASH_MULTIPLIER
                out[i] = mixed ^ mixed >> np.uint64(32)
        for i in range(len(out)):
            out[i] *= _HASH_MULTIPLIER


@kernel
def _link(
    start: int, stop: int, shares: int, words: HostArray, masks: HostArray, hashes: HostArray, leaders: HostArray
) -> None:
    """Find each row's first equal row. Each share of the hashes has a table, of part of a hash and 1 + a first row."""
    low, share_rows = np.uint64(2**32 - 1), np.empty(len(hashes) + 1, np.uint32)
    for share in range(start, stop):
        count = 0
        for row in range(len(hashes)):
            share_rows[count] = row
            count += (hashes[row] >> np.uint64(16) & np.uint64(0xFFFF)) * np.uint64(shares) >> np.uint64(16) == share
        size = np.uint64(2 * count + 1)
        table = np.zeros(size, np.uint64)
        for row in share_rows[:count]:
            tag, slot = hashes[row] << np.uint64(32), (hashes[row] >> np.uint64(32)) * size >> np.uint64(32)
            while table[slot]:
                if table[slot] & ~low == tag:
                    leader, different = np.int64(table[slot] & low) - 1, np.uint64(0)
                    for word in range(len(words)):
                        different |= (words[word, row] ^ words[word, leader]) & masks[word]
                    if not different:
                        leaders[row] = leader
                        break
                slot = np.uint64(0) if slot + np.uint64(1) == size else slot + np.uint64(1)
            else:
                table[slot] = tag | np.uint64(row + 1)


def first_rows_of(words: HostArray, masks: HostArray) -> HostArray:
    """For each row, the first row that agrees with it under the `masks`, which are one for each word."""
    count = words.shape[1]
    hashes, leaders = np.empty(count, np.uint64), np.arange(count, dtype=np.int32)
    parallel_for(_hash, count, 2 * words.size, words, masks, hashes)
    # Smaller tables stay in the cache, but each reads all the hashes.
    shares = THREADS * max(1, min(4, (count >> 16) // THREADS))
    parallel_for(_link, shares, 20 * count, shares, words, masks, hashes, leaders)
    return leaders


@kernel
def _chain(leaders: HostArray) -> HostArray:
    """The next row of each row's group, or 0."""
    following = np.zeros(len(leaders), np.int32)
    for row in range(len(leaders)):
        leader = leaders[row]
        if leader != row:
            following[row] = following[leader]
            following[leader] = row
    return following


@kernel
def _mix(
    start: int,
    stop: int,
    old: HostArrays,
    gate: HostArrays,
    ends: HostArray,
    new_words: HostArray,
    new_amplitudes: HostArray,
) -> None:
    """Count each chunk's new rows into `ends`. If there is room for them, write them where `ends` says."""
    words, amplitudes, leaders, following = old
    columns, targets, patterns, mask, on = gate
    span, writing, controlled = len(columns), len(new_amplitudes) > 0, mask.any()
    image = np.empty(span, np.complex128)
    sources, values = np.empty(_CHUNK * span + 1, np.uint32), np.empty(_CHUNK * span + 1, np.uint8)
    results = np.empty(_CHUNK * span + 1, np.complex128)
    for chunk in range(start, stop):
        count = 0
        for leader in range(chunk * _CHUNK, min((chunk + 1) * _CHUNK, len(amplitudes))):
            if leaders[leader] != leader:
                continue
            active, row = True, leader
            for word in range(len(words) if controlled else 0):
                active &= words[word, row] & mask[word] == on[word]
            for value in range(span):
                image[value] = 0
            while True:
                column = np.int64(0)
                for bit in targets:
                    column = 2 * column + np.int64(words[bit >> 6, row] >> np.uint64(bit & 63) & np.uint64(1))
                amplitude = amplitudes[row]
                if active:
                    for value in range(span):
                        image[value] += columns[column, value] * amplitude
                else:
                    image[column] = amplitude
                row = following[row]
                if not row:
                    break
            for value in range(span):
                sources[count], values[count], results[count] = leader, value, image[value]
                count += image[value].real ** 2 + image[value].imag ** 2 > FLOOR**2
        if not writing:
            ends[chunk] = count
            continue
        first = ends[chunk] - count
        out_amplitudes = new_amplitudes[first:]
        for i in range(count):
            out_amplitudes[i] = results[i]
        for word in range(len(words)):
            out, column_words, pattern = new_words[word, first:], words[word], patterns[word]
            others = ~pattern[span - 1]
            for i in range(count):
                out[i] = column_words[sources[i]] & others | pattern[values[i]]


def branch(
    words: HostArray,
    amplitudes: HostArray,
    matrix: HostArray,
    targets: HostArray,
    patterns: HostArray,
    controls: tuple[HostArray, HostArray],
    reserve: Callable[[int], None],
) -> tuple[HostArray, HostArray]:
    """The rows after a matrix. patterns[word, value] has the targets' bits, and `controls` is (mask, on) by word."""
    leaders = first_rows_of(words, ~patterns[:, -1])
    old = words, amplitudes, leaders, _chain(leaders)
    gate = np.ascontiguousarray(matrix.T, np.complex128), targets, patterns, *controls
    ends, work = np.empty(-(-len(amplitudes) // _CHUNK), np.int64), 10 * len(amplitudes) * len(matrix)
    parallel_for(_mix, len(ends), work, old, gate, ends, np.empty((0, 0), np.uint64), np.empty(0, np.complex128))
    ends = ends.cumsum()
    reserve(int(ends[-1]))
    new = np.empty((len(words), ends[-1]), np.uint64), np.empty(ends[-1], np.complex128)
    if ends[-1]:
        parallel_for(_mix, len(ends), work, old, gate, ends, *new)
    return new


@kernel
def _marginal(start: int, stop: int, words: HostArray, amplitudes: HostArray, bits: HostArray) -> HostArray:
    totals, outcomes = np.zeros(1 << len(bits)), np.empty(_CHUNK, np.uint64)
    for first in range(start, stop, _CHUNK):
        chunk_amplitudes = amplitudes[first : min(first + _CHUNK, stop)]
        outcomes[:] = 0
        for bit in bits:
            column, shift = words[bit >> 6, first:], np.uint64(bit & 63)
            for i in range(len(chunk_amplitudes)):
                outcomes[i] = outcomes[i] << np.uint64(1) | column[i] >> shift & np.uint64(1)
        for i in range(len(chunk_amplitudes)):
            totals[outcomes[i]] += chunk_amplitudes[i].real ** 2 + chunk_amplitudes[i].imag ** 2
    return totals


def marginal(words: HostArray, amplitudes: HostArray, bits: HostArray) -> HostArray:
    return np.asarray(sum(parallel_for(_marginal, len(amplitudes), 2 * len(amplitudes), words, amplitudes, bits)))
