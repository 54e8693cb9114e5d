"""Takes block minima and each pair's closing weight, and gives masks of the blocks that hold a negative triangle."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros

from qclique_kernels.arrays import HostArray
from qclique_kernels.cpu.graphs.minplus import block_minima
from qclique_kernels.cpu.graphs.tile import MinPlus, addresses
from qclique_kernels.cpu.threads import intrinsic, kernel, parallel_for
from qclique_kernels.cpu.vectors import VECTOR_BYTES, aligned_empty
from qclique_kernels.semiring import infinity_like

#: Pairs that pass all the blocks together, so that their masks stay in the L1 cache.
_STRIP = 2048
#: The right legs that every row passes before the next are loaded; they stay in L2.
_PANEL_BYTES = 2**18
_ROWS_TOGETHER = 32
#: A block costs about this many times more when it is rechecked alone than in a whole product.
_RECHECK_COST_RATIO = 3
#: The number of candidates is estimated from every so many rows.
_PROBE_STRIDE = 17
#: A whole product's block minima exist for only so many rows at once.
_TILE_ROWS = 240


def flat_layers(array: HostArray) -> HostArray:
    """A stack of matrices with each one flattened."""
    return np.ascontiguousarray(array).reshape(len(array), array.shape[1] * array.shape[2])


@kernel
def _threshold_test(start: int, stop: int, out: HostArray, minima: HostArray, closing: HostArray) -> None:
    for low in range(start, stop, _STRIP):
        high = min(low + _STRIP, stop)
        weights = closing[low:high]
        for block in range(len(minima)):
            masks, legs, bit = out[block // 32, low:high], minima[block, low:high], np.uint32(1 << block % 32)
            for i in range(len(masks)):
                masks[i] |= bit if legs[i] + weights[i] < 0 else np.uint32(0)


def threshold_test(minima: HostArray, closing: HostArray) -> HostArray:
    out = np.zeros((-(-len(minima) // 32), *closing.shape), np.uint32)
    parallel_for(_threshold_test, closing.size, minima.size, flat_layers(out), flat_layers(minima), closing.ravel())
    return out


@intrinsic
def _lanes_below(_: Any, a: Any, a_at: Any, b: Any, b_at: Any, limit: Any) -> Any:
    """A bit for each lane of one vector in which a + b < limit."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        emit = MinPlus(context, builder, a.dtype)
        left, right = (emit.load(address, 0) for address in addresses(context, builder, signature, arguments, 2))
        below = emit.less(emit.add(left, right), emit.splat(arguments[4]))
        return builder.zext(builder.bitcast(below, ir.IntType(emit.lanes)), ir.IntType(64))

    return types.int64(a, types.intp, b, types.intp, a.dtype), generate


@kernel
def _pack_blocks(start: int, stop: int, packed: HostArray, legs: HostArray, bounds: HostArray, inf: Any) -> None:
    """packed[i, w] holds block w of legs[i], and then ∞. A few rows go together, since `legs` may be transposed."""
    for first in range(start, stop, _ROWS_TOGETHER):
        for block in range(len(bounds) - 1):
            for i in range(first, min(first + _ROWS_TOGETHER, stop)):
                source, target = legs[i, bounds[block] : bounds[block + 1]], packed[i, block]
                for k in range(len(source)):
                    target[k] = source[k]
                for k in range(len(source), len(target)):
                    target[k] = inf


@kernel
def _recheck(
    start: int,
    stop: int,
    out: HostArray,
    solutions: HostArray,
    closing: HostArray,
    left: HostArray,
    right: HostArray,
    inf: Any,
) -> None:
    (columns, blocks, width), lanes = right.shape, VECTOR_BYTES // left.itemsize
    panel = max(1, _PANEL_BYTES // (blocks * width * left.itemsize))
    open_pairs = np.empty(panel, np.uint64)
    for word in range(len(solutions)):
        for first in range(0, columns, panel):
            for u in range(start, stop):
                count, a_at = np.uint64(0), (u * blocks + 32 * word) * width
                # Listed without a branch, since no predictor can tell which pairs are open.
                for v in range(np.uint64(first), np.uint64(min(first + panel, columns))):
                    open_pairs[count] = v
                    count += np.uint64((solutions[word, u, v] != 0) & (closing[u, v] < inf))
                for i in range(count):
                    v = open_pairs[i]
                    mask, limit, confirmed = np.int64(solutions[word, u, v]), -closing[u, v], np.int64(0)
                    b_at = (np.int64(v) * blocks + 32 * word) * width
                    while mask:
                        bit, hits = trailing_zeros(mask), 0
                        for w in range(bit * width, (bit + 1) * width, lanes):
                            hits |= _lanes_below(left, a_at + w, right, b_at + w, limit)
                        confirmed |= np.int64(hits != 0) << bit
                        mask &= mask - 1
                    out[word, u, v] = confirmed


def _packed(legs: HostArray, bounds: Sequence[int], inf: Any) -> HostArray:
    lanes = VECTOR_BYTES // legs.itemsize
    packed = aligned_empty((len(legs), len(bounds) - 1, -(-int(max(np.diff(bounds))) // lanes) * lanes), legs.dtype)
    parallel_for(_pack_blocks, len(legs), legs.size, packed, legs, np.array(bounds), inf)
    return packed


def recheck(
    solutions: HostArray, closing: HostArray, left: HostArray, right: HostArray, bounds: Sequence[int]
) -> HostArray:
    """`Backend.recheck`: by a whole product if there are many candidates, and else one block at a time."""
    out, inf = np.zeros(solutions.shape, np.uint32), infinity_like(left)
    probed = np.s_[..., ::_PROBE_STRIDE, :]
    candidates = (np.bitwise_count(solutions[probed]) * (closing[probed] < inf)).sum()
    if candidates * _RECHECK_COST_RATIO > closing[probed].size * (len(bounds) - 1):
        for first in range(0, len(left), _TILE_ROWS):
            rows = slice(first, first + _TILE_ROWS)
            out[:, rows] = solutions[:, rows] & threshold_test(block_minima(left[rows], right, bounds), closing[rows])
    else:
        legs = _packed(left, bounds, inf), _packed(right.T, bounds, inf)
        parallel_for(_recheck, len(left), 4 * closing.size, out, solutions, np.ascontiguousarray(closing), *legs, inf)
    return out


@kernel
def _choose(start: int, stop: int, out: HostArray, mask: HostArray, yes: HostArray, no: HostArray) -> None:
    chosen, flags, first, second = out[start:stop], mask[start:stop], yes[start:stop], no[start:stop]
    for i in range(len(chosen)):
        a, b = first[i], second[i]
        chosen[i] = a if flags[i] else b


def choose(mask: HostArray, yes: HostArray, no: HostArray) -> HostArray:
    out = np.empty(mask.shape, no.dtype)
    parallel_for(_choose, out.size, out.size // 8, out.ravel(), mask.ravel(), yes.ravel(), no.ravel())
    return out
