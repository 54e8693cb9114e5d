"""Takes each pair's solutions, and gives its search's outcome, and the loads that the queries put on each block.

`Backend.search`, `Backend.tally` and `Backend.weigh_ranks` have the details.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from qclique_kernels.arrays import HostArray, HostArrays
from qclique_kernels.backend import Searches
from qclique_kernels.cpu.graphs.coins import thresholds_of, uniform_bits
from qclique_kernels.cpu.graphs.triangles import flat_layers
from qclique_kernels.cpu.threads import kernel, parallel_for
from qclique_kernels.cpu.vectors import popcount
from qclique_kernels.semiring import infinity_like

_STRIP = 2048


@kernel
def _open_pairs(indices: HostArray, low: int, high: int, solutions: HostArray, closing: HostArray, inf: Any) -> int:
    """List the pairs in [low, high) with a finite weight and some solution, without a branch, and give their number."""
    weights, open_pairs, count = closing[low:high], np.zeros(high - low, np.uint8), np.uint64(0)
    for word in range(len(solutions)):
        masks = solutions[word, low:high]
        for i in range(len(masks)):
            open_pairs[i] |= (masks[i] != 0) & (weights[i] < inf)
    for i in range(len(open_pairs)):
        indices[count] = low + i
        count += np.uint64(open_pairs[i])
    return int(np.int64(count))


@kernel
def _search(
    start: int,
    stop: int,
    found: HostArray,
    pairs: HostArrays,
    domains: HostArray,
    limits: HostArray,
    keys: HostArray,
    inf: Any,
) -> HostArray:
    solutions, closing, groups, holders = pairs
    census, misses = np.zeros(limits.shape, np.int64), np.zeros(len(limits), np.int64)
    indices, counts = np.empty(_STRIP, np.uint64), np.empty(_STRIP, np.uint32)
    for low in range(start, stop, _STRIP):
        listed = _open_pairs(indices, low, min(low + _STRIP, stop), solutions, closing, inf)
        for kind in range(len(domains)):
            counts[:listed] = 0
            for word in range(len(solutions)):
                masks, domain = solutions[word], domains[kind, word]
                for k in range(listed):
                    counts[k] += popcount(masks[indices[k]] & domain[np.uint32(groups[indices[k]])])
            limit, tally, key = limits[kind], census[kind], keys[kind]
            for k in range(listed):
                i, t = indices[k], counts[k]
                held = np.uint32(holders[i] if len(holders) else 0)
                tally[held, t] += 1
                if limit[held, t] and uniform_bits(key, np.int64(i)) < limit[held, t]:
                    misses[kind] += 1
                else:
                    found[i] |= t != 0
    census[:, :, 0] = 0
    census[:, 0, 0] = misses
    return census


def search(searches: Searches, domains: HostArray, misses: HostArray, keys: HostArray) -> tuple[HostArray, HostArray]:
    solutions, closing, groups, holders = searches
    found, limits = np.zeros(closing.shape, np.bool_), thresholds_of(misses)
    limits[:, :, 0] = 0
    held = np.empty(0, np.int32) if holders is None else holders.ravel()
    pairs = flat_layers(solutions), closing.ravel(), groups.ravel(), held
    arguments = found.ravel(), pairs, domains, limits, keys, infinity_like(closing)
    return found, np.sum(parallel_for(_search, found.size, solutions.size * len(domains), *arguments), axis=0)


@kernel
def _tally(start: int, stop: int, pairs: HostArrays, domain: HostArray, shares: HostArray, size: int) -> HostArray:
    solutions, groups, listed, lists = pairs
    totals = np.zeros((size, 32 * len(solutions) + 1), np.int64)
    indices = np.empty(_STRIP, np.uint64)
    for low in range(start, stop, _STRIP):
        count = np.uint64(0)
        for i in range(np.uint64(low), np.uint64(min(low + _STRIP, stop))):
            indices[count] = i
            count += np.uint64(listed[i])
        for i in indices[:count]:
            t, group, row = np.uint64(0), np.uint32(groups[i]), np.uint32(lists[i])
            for word in range(len(solutions)):
                t += popcount(solutions[word, i] & domain[word, group])
            totals[row, 32 * len(solutions)] += shares[1, t]
            for word in range(len(solutions)):
                mask = np.int64(solutions[word, i] & domain[word, group])
                while mask:
                    totals[row, np.uint64(32 * word + trailing_zeros(mask))] += shares[0, t]
                    mask &= mask - 1
    return totals


def tally(
    searches: Searches, domain: HostArray, listed: HostArray, lists: HostArray, shares: HostArray, size: int
) -> HostArray:
    pairs = flat_layers(searches.solutions), searches.groups.ravel(), listed.ravel(), lists.ravel()
    return np.asarray(np.sum(parallel_for(_tally, lists.size, lists.size, pairs, domain, shares, size), axis=0))


@kernel
def _weigh_ranks(
    start: int, stop: int, minima: HostArray, groups: HostArray, times: HostArray, weights: HostArray, size: int
) -> HostArray:
    totals, ranks = np.zeros((2, size, len(minima)), np.int64), np.empty(_STRIP, np.uint16)
    for low in range(start, stop, _STRIP):
        high = min(low + _STRIP, stop)
        group, repeats = groups[low:high], times[low:high]
        for block in range(len(minima)):
            minimum = minima[block, low:high]
            ranks[:] = 0
            for other in range(len(minima)):
                rival, wins_ties = minima[other, low:high], other < block
                for i in range(len(minimum)):
                    ranks[i] += (rival[i] < minimum[i]) | (wins_ties & (rival[i] == minimum[i]))
            for i in range(len(minimum)):
                weight = weights[ranks[i]]
                totals[0, np.uint32(group[i]), block] += weight
                totals[1, np.uint32(group[i]), block] += weight * repeats[i]
    return totals


def weigh_ranks(minima: HostArray, groups: HostArray, times: HostArray, weights: HostArray, size: int) -> HostArray:
    arguments = flat_layers(minima), groups.ravel(), times.ravel(), weights, size
    return np.asarray(np.sum(parallel_for(_weigh_ranks, groups.size, minima.size * len(minima), *arguments), axis=0))
