"""The workers' threshold test, and the drawing of search outcomes."""

from typing import Any

import numpy as np
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from qclique_kernels.backend import HostArray
from qclique_kernels.cpu.threads import kernel, spread

#: Pairs that pass all the blocks together, so that their masks stay in the L1 cache.
_STRIP = 2048


def _emit_popcount(_: Any, word: Any) -> Any:
    return types.uint32(types.uint32), lambda context, builder, signature, words: builder.ctpop(words[0])


popcount: Any = intrinsic(_emit_popcount)


@kernel
def _threshold_test(start: int, stop: int, out: HostArray, minima: HostArray, closing: HostArray) -> None:
    for low in range(start, stop, _STRIP):
        high = min(low + _STRIP, stop)
        weights = closing[low:high]
        for block in range(len(minima)):
            masks, legs, bit = out[block // 32, low:high], minima[block, low:high], np.uint32(1 << block % 32)
            for i in range(len(masks)):
                masks[i] |= bit if legs[i] + weights[i] < 0 else np.uint32(0)


@kernel
def _count_solutions(
    start: int, stop: int, out: HostArray, solutions: HostArray, domains: HostArray, groups: HostArray
) -> None:
    counts, group = out[start:stop], groups[start:stop]
    for layer in range(len(solutions)):
        masks, domain = solutions[layer, start:stop], domains[layer]
        for i in range(len(counts)):
            counts[i] += popcount(masks[i] & domain[np.uint32(group[i])])


@kernel
def _tally(start: int, stop: int, solutions: HostArray, bins: HostArray, amounts: HostArray, size: int) -> HostArray:
    totals = np.zeros((size, 32 * len(solutions)), np.int64)
    for layer in range(len(solutions)):
        for i in range(start, stop):
            mask = np.int64(solutions[layer, i] if amounts[i] else 0)
            while mask:
                totals[bins[i], 32 * layer + trailing_zeros(mask)] += amounts[i]
                mask &= mask - 1
    return totals


@kernel
def _draw(start: int, stop: int, out: HostArray, limits: HostArray, kinds: HostArray, key: Any) -> None:
    drawn, kind = out[start:stop], kinds[start:stop]
    for i in range(len(drawn)):
        # SplitMix64, used as a counter-based generator.
        z = key + np.uint64(start + i + 1) * np.uint64(0x9E3779B97F4A7C15)
        z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        drawn[i] = (z ^ (z >> np.uint64(31))) >> np.uint64(11) < limits[np.uint32(kind[i])]


def _layers(array: HostArray) -> HostArray:
    return np.ascontiguousarray(array).reshape(len(array), array.shape[1] * array.shape[2])


def threshold_test(minima: HostArray, closing: HostArray) -> HostArray:
    out = np.zeros((-(-len(minima) // 32), *closing.shape), np.uint32)
    spread(_threshold_test, closing.size, minima.size, _layers(out), _layers(minima), closing.ravel())
    return out


def count_solutions(solutions: HostArray, domains: HostArray, groups: HostArray) -> HostArray:
    out = np.zeros(groups.shape, np.int32)
    spread(_count_solutions, out.size, solutions.size, out.ravel(), _layers(solutions), domains, groups.ravel())
    return out


def tally(solutions: HostArray, bins: HostArray, amounts: HostArray, size: int) -> HostArray:
    shares = spread(_tally, bins.size, solutions.size, _layers(solutions), bins.ravel(), amounts.ravel(), size)
    return np.asarray(np.sum(shares, axis=0))


def draw(chances: HostArray, kinds: HostArray, key: int) -> HostArray:
    out = np.empty(kinds.shape, np.bool_)
    limits = (chances * 2.0**53).astype(np.uint64)
    spread(_draw, out.size, out.size, out.ravel(), limits, kinds.ravel(), np.uint64(key))
    return out
