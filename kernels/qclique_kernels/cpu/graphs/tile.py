"""The min-plus product's micro-kernel: takes two packed panels, and gives one register tile of their product.

Left to itself, LLVM keeps a min-plus loop's accumulators in memory. Written in LLVM's vector types, a tile of ROWS ×
VECTORS accumulators stays in registers for a whole run of k, and each step loads only its operands.
"""

from typing import Any

from numba import types
from numba.core import cgutils

from qclique_kernels.cpu.threads import intrinsic
from qclique_kernels.cpu.vectors import REGISTERS, VECTOR_BYTES, Vectors

ROWS = 6
VECTORS = REGISTERS // 8
#: The bytes in one row of a tile.
ROW_BYTES = VECTORS * VECTOR_BYTES


class MinPlus(Vectors):
    """Emits the min-plus semiring's vector instructions."""

    def add(self, a: Any, b: Any) -> Any:
        return self.builder.fadd(a, b) if self.real else self.builder.add(a, b)

    def less(self, a: Any, b: Any) -> Any:
        return (self.builder.fcmp_ordered if self.real else self.builder.icmp_signed)("<", a, b)

    def minimum(self, a: Any, b: Any) -> Any:
        return self.builder.select(self.less(a, b), a, b)

    def saturate(self, value: Any, infinity: Any) -> Any:
        """Restore ∞ where a negative term has lowered it."""
        if self.real:
            return value
        half = self.builder.ashr(infinity, self.type([1] * self.lanes))
        return self.builder.select(self.less(half, value), infinity, value)

    def terms(self, a: Any, b: Any, k: Any, rows: range) -> Any:
        """Yield (row, vector, a[k, row] + b[k, vector]) from the packed panels."""
        a = self.offset(a, self.builder.mul(k, k.type(ROWS)))
        b = self.offset(b, self.builder.mul(k, k.type(VECTORS * self.lanes)))
        right = [self.load(b, vector) for vector in range(VECTORS)]
        for row in rows:
            left = self.splat(self.builder.load(self.offset(a, row)))
            for vector in range(VECTORS):
                yield row, vector, self.add(left, right[vector])


def addresses(context: Any, builder: Any, signature: Any, arguments: Any, count: int) -> list[Any]:
    """The pointers named by the first `count` (array, offset) pairs of arguments."""
    starts = (context.make_array(signature.args[2 * i])(context, builder, arguments[2 * i]).data for i in range(count))
    return [builder.gep(start, [arguments[2 * i + 1]]) for i, start in enumerate(starts)]


@intrinsic
def tile(_: Any, a: Any, a_at: Any, b: Any, b_at: Any, c: Any, c_at: Any, options: Any) -> Any:
    """Multiply two packed panels into c. The offsets count elements.

    `options` is (stride, depth, merge, ∞). With `merge`, the result is the minimum with what c holds.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        emit = MinPlus(context, builder, c.dtype)
        left, right, out = addresses(context, builder, signature, arguments, 3)
        stride, depth, merge, infinity = cgutils.unpack_tuple(builder, arguments[6])
        infinity = emit.splat(infinity)
        rows = [emit.offset(out, builder.mul(stride, stride.type(row))) for row in range(ROWS)]
        best = {(r, v): cgutils.alloca_once_value(builder, infinity) for r in range(ROWS) for v in range(VECTORS)}
        with builder.if_then(merge):
            for (row, vector), slot in best.items():
                builder.store(emit.load(rows[row], vector), slot)
        with cgutils.for_range(builder, depth) as loop:
            for row, vector, term in emit.terms(left, right, loop.index, range(ROWS)):
                builder.store(emit.minimum(builder.load(best[row, vector]), term), best[row, vector])
        for (row, vector), slot in best.items():
            emit.store(emit.saturate(builder.load(slot), infinity), rows[row], vector)

    options = types.Tuple((types.intp, types.intp, types.boolean, c.dtype))
    return types.void(a, types.intp, b, types.intp, c, types.intp, options), generate


@intrinsic
def witness_tile(_: Any, a: Any, a_at: Any, b: Any, b_at: Any, c: Any, c_at: Any, options: Any) -> Any:
    """Like `tile`, but write a tile of minima, and then a tile of the k that attain them. `options` is (depth, ∞)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        emit = MinPlus(context, builder, c.dtype)
        left, right, out = addresses(context, builder, signature, arguments, 3)
        depth, infinity = cgutils.unpack_tuple(builder, arguments[6])
        infinity = emit.splat(infinity)
        # Each accumulator needs a second register for its witness, so take the rows two at a time.
        for rows in (range(first, first + 2) for first in range(0, ROWS, 2)):
            places = [(row, vector) for row in rows for vector in range(VECTORS)]
            best = {place: cgutils.alloca_once_value(builder, infinity) for place in places}
            where = {place: cgutils.alloca_once_value(builder, infinity) for place in places}
            with cgutils.for_range(builder, depth) as loop:
                k = emit.splat(context.cast(builder, loop.index, types.intp, c.dtype))
                for row, vector, term in emit.terms(left, right, loop.index, rows):
                    value, witness = best[row, vector], where[row, vector]
                    better = emit.less(term, builder.load(value))
                    builder.store(builder.select(better, k, builder.load(witness)), witness)
                    builder.store(emit.minimum(builder.load(value), term), value)
            for row, vector in places:
                value = emit.saturate(builder.load(best[row, vector]), infinity)
                emit.store(value, out, row * VECTORS + vector)
                emit.store(builder.load(where[row, vector]), out, (ROWS + row) * VECTORS + vector)

    options = types.Tuple((types.intp, c.dtype))
    return types.void(a, types.intp, b, types.intp, c, types.intp, options), generate
