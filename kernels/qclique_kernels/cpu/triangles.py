"""The workers' test: which blocks close a negative triangle with each pair."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from qclique_kernels.backend import HostArray
from qclique_kernels.cpu.threads import kernel, spread
from qclique_kernels.cpu.tile import MinPlus, addresses
from qclique_kernels.cpu.vectors import VECTOR_BYTES
from qclique_kernels.semiring import infinity

#: Pairs that pass all the blocks together, so that their masks stay in the L1 cache.
_STRIP = 2048
#: The right legs that every row passes before the next are loaded; they stay in L2.
_PANEL_BYTES = 2**18
_SQUARE = 32


def flat_layers(array: HostArray) -> HostArray:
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
    spread(_threshold_test, closing.size, minima.size, flat_layers(out), flat_layers(minima), closing.ravel())
    return out


def _emit_lanes_below(_: Any, a: Any, a_at: Any, b: Any, b_at: Any, limit: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        emit = MinPlus(context, builder, a.dtype)
        left, right = (emit.load(address, 0) for address in addresses(context, builder, signature, arguments, 2))
        below = emit.less(emit.add(left, right), emit.splat(arguments[4]))
        return builder.zext(builder.bitcast(below, ir.IntType(emit.lanes)), ir.IntType(64))

    return types.int64(a, types.intp, b, types.intp, a.dtype), generate


#: lanes_below(a, a_at, b, b_at, limit) has a bit for each lane of one vector in which a + b < limit.
_lanes_below: Any = intrinsic(_emit_lanes_below)


@kernel
def _transpose(start: int, stop: int, out: HostArray, matrix: HostArray) -> None:
    for first_column in range(start, stop, _SQUARE):
        for first_row in range(0, len(matrix), _SQUARE):
            square = matrix[first_row : first_row + _SQUARE, first_column : min(first_column + _SQUARE, stop)]
            target = out[first_column:, first_row:]
            for column in range(square.shape[1]):
                for row in range(len(square)):
                    target[column, row] = square[row, column]


@kernel
def _recheck(
    start: int,
    stop: int,
    out: HostArray,
    solutions: HostArray,
    closing: HostArray,
    left: HostArray,
    right: HostArray,
    bounds: HostArray,
    top: Any,
) -> None:
    """Both legs have the third vertex along their rows, and a vector's room after it."""
    stride, lanes, columns = left.shape[1], VECTOR_BYTES // left.itemsize, closing.shape[1]
    panel = max(1, _PANEL_BYTES // (stride * left.itemsize))
    open_pairs = np.empty(panel, np.uint64)
    for word in range(len(solutions)):
        edges = bounds[32 * word :]
        for first in range(0, columns, panel):
            for u in range(start, stop):
                masks, weights, kept_masks, count = solutions[word, u], closing[u], out[word, u], np.uint64(0)
                # Listed without a branch, since no predictor can tell which pairs are open.
                for v in range(np.uint64(first), np.uint64(min(first + panel, columns))):
                    open_pairs[count] = v
                    count += np.uint64((masks[v] != 0) & (weights[v] < top))
                for i in range(count):
                    v = open_pairs[i]
                    mask, limit, kept = np.int64(masks[v]), -weights[v], np.int64(0)
                    a_at, b_at = u * stride, np.int64(v) * stride
                    while mask:
                        bit = np.uint64(trailing_zeros(mask))
                        mask &= mask - 1
                        w, end, hits = edges[bit], edges[bit + np.uint64(1)], 0
                        while w + lanes < end:
                            hits |= _lanes_below(left, a_at + w, right, b_at + w, limit)
                            w += lanes
                        hits |= _lanes_below(left, a_at + w, right, b_at + w, limit) & ((1 << (end - w)) - 1)
                        kept |= np.int64(hits != 0) << np.int64(bit)
                    kept_masks[v] = kept


def recheck(
    solutions: HostArray, closing: HostArray, left: HostArray, right: HostArray, bounds: Sequence[int]
) -> HostArray:
    depth, columns = right.shape
    stride = depth + VECTOR_BYTES // left.itemsize
    rows, turned = np.empty((len(left), stride), left.dtype), np.empty((columns, stride), left.dtype)
    rows[:, :depth] = left
    spread(_transpose, columns, right.size, turned, np.ascontiguousarray(right))
    out, top = np.zeros(solutions.shape, np.uint32), left.dtype.type(infinity(left.dtype))
    work = closing.size * len(bounds)
    spread(
        _recheck, len(left), work, out, solutions, np.ascontiguousarray(closing), rows, turned, np.array(bounds), top
    )
    return out


@kernel
def _choose(start: int, stop: int, out: HostArray, mask: HostArray, yes: HostArray, no: HostArray) -> None:
    chosen, flags, first, second = out[start:stop], mask[start:stop], yes[start:stop], no[start:stop]
    for i in range(len(chosen)):
        a, b = first[i], second[i]
        chosen[i] = a if flags[i] else b


def choose(mask: HostArray, yes: HostArray, no: HostArray) -> HostArray:
    out = np.empty(mask.shape, no.dtype)
    spread(_choose, out.size, out.size // 8, out.ravel(), mask.ravel(), yes.ravel(), no.ravel())
    return out
