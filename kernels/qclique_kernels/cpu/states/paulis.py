"""Takes states[element, index] and Pauli words. Gives each ⟨bra|word|ket⟩, or adds a weighted sum of word|ket⟩.

A run of amplitudes meets every word while it is in the cache.
"""

from typing import Any

import numpy as np

from qclique_kernels.arrays import HostArray, HostArrays
from qclique_kernels.cpu.states import simd
from qclique_kernels.cpu.states.simd import LANE_BITS, LANES, conjugate, exchanged, load, sign, store, zero
from qclique_kernels.cpu.threads import inlined, kernel, parallel_for
from qclique_kernels.words import Groups, Words, grouped, sign_table

#: A run has this many rows, or all of a narrower state's.
_RUN = 64
_ROW_SIGNS = sign_table(np.arange(_RUN), _RUN)
_LANE_SIGNS = sign_table(np.arange(LANES), LANES) + 0j


@inlined
def _lone_word(bras: HostArray, kets: HostArray, first: int, size: int, x_mask: int, row_signs: HostArray) -> Any:
    """Σ bra* × ket over a run, for a word that shares its x_mask with no other, so that no product need be stored."""
    by_real, by_imag = zero(), zero()
    for row in range(size):
        bra = exchanged(load(bras, (first + row) ^ x_mask >> LANE_BITS), x_mask)
        ket = row_signs[row] * load(kets, first + row)
        by_real, by_imag = by_real + simd.real_times(bra, ket), by_imag + simd.imaginary_times(bra, ket)
    return by_real + -1.0 * by_imag


@inlined
def _signed_total(sums: Any, first: int, z_mask: int, lane_signs: HostArray) -> complex:
    value: complex = simd.total(sign(first & z_mask >> LANE_BITS) * load(lane_signs, z_mask & (LANES - 1)) * sums)
    return value


@kernel
def _overlaps(start: int, stop: int, bras: HostArray, kets: HostArray, groups: Groups, tables: HostArrays) -> HostArray:
    (row_signs, lane_signs), rows = tables, kets.shape[1] >> LANE_BITS
    size = min(rows, _RUN)
    values, products = np.zeros((len(kets), len(groups.z_masks)), np.complex128), np.empty(LANES * size, np.complex128)
    for first in range(start * size, stop * size, size):
        for group, x_mask in enumerate(groups.x_masks):
            if groups.starts[group + 1] - groups.starts[group] == 1:
                word = groups.numbers[groups.starts[group]]
                z_mask = groups.z_masks[word]
                sums = _lone_word(bras, kets, first, size, x_mask, row_signs[z_mask >> LANE_BITS & (size - 1)])
                values[first // rows, word] += _signed_total(sums, first, z_mask, lane_signs)
                continue
            for row in range(size):
                bra = exchanged(load(bras, (first + row) ^ x_mask >> LANE_BITS), x_mask)
                store(products, row, conjugate(bra) * load(kets, first + row))
            for place in range(groups.starts[group], groups.starts[group + 1]):
                word = groups.numbers[place]
                z_mask, a, b, c, d = groups.z_masks[word], zero(), zero(), zero(), zero()
                inner = z_mask >> LANE_BITS & (size - 1)
                # Four sums, so that none waits for the last addition.
                for row in range(0, size, 4):
                    a = a + row_signs[inner, row] * load(products, row)
                    b = b + row_signs[inner, row + 1] * load(products, row + 1)
                    c = c + row_signs[inner, row + 2] * load(products, row + 2)
                    d = d + row_signs[inner, row + 3] * load(products, row + 3)
                values[first // rows, word] += _signed_total(a + b + c + d, first, z_mask, lane_signs)
    return values


@kernel
def _add(
    start: int, stop: int, totals: HostArray, kets: HostArray, factors: HostArray, groups: Groups, tables: HostArrays
) -> None:
    (row_signs, lane_signs), rows = tables, kets.shape[1] >> LANE_BITS
    size = min(rows, _RUN)
    diagonal, splat = np.empty(LANES * size, np.complex128), np.empty(LANES, np.complex128)
    for first in range(start * size, stop * size, size):
        for group, x_mask in enumerate(groups.x_masks):
            source, within = first ^ x_mask >> LANE_BITS & -size, x_mask >> LANE_BITS & (size - 1)
            for row in range(size):
                store(diagonal, row, zero())
            for place in range(groups.starts[group], groups.starts[group + 1]):
                word = groups.numbers[place]
                z_mask = groups.z_masks[word]
                for lane in range(LANES):
                    splat[lane] = factors[first // rows, word]
                lanes = sign(source & z_mask >> LANE_BITS) * load(lane_signs, z_mask & (LANES - 1))
                weight, inner = lanes * load(splat, 0), z_mask >> LANE_BITS & (size - 1)
                for row in range(size):
                    store(diagonal, row, load(diagonal, row) + row_signs[inner, row] * weight)
            for row in range(size):
                image, there = exchanged(load(diagonal, row) * load(kets, source + row), x_mask), first + (row ^ within)
                store(totals, there, load(totals, there) + image)


def _runs_and_work(kets: HostArray, groups: Groups) -> tuple[int, int]:
    runs = kets.size // min(kets.shape[1], LANES * _RUN)
    return runs, kets.size * (4 * len(groups.x_masks) + len(groups.z_masks)) // 8


def overlaps(bras: HostArray, kets: HostArray, words: Words) -> HostArray:
    groups = grouped(words)
    shares = parallel_for(_overlaps, *_runs_and_work(kets, groups), bras, kets, groups, (_ROW_SIGNS, _LANE_SIGNS))
    return np.asarray(sum(shares))


def add(totals: HostArray, kets: HostArray, factors: HostArray, words: Words) -> None:
    groups, factors = grouped(words), np.ascontiguousarray(factors, np.complex128)
    parallel_for(_add, *_runs_and_work(kets, groups), totals, kets, factors, groups, (_ROW_SIGNS, _LANE_SIGNS))
