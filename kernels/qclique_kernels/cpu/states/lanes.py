"""The dense engine's arithmetic on the rows of a tile.

A row is a vector of real parts and then a vector of imaginary parts, so a complex product needs no shuffle. It is
named by its offset in the tile. Every intrinsic takes (tile, other array, a tuple of integers). Those that start with
(fixed, on, count) visit all the `count` offsets whose `fixed` bits are `on`.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from qclique_kernels.cpu.vectors import Vectors

Row = tuple[Any, Any]
_INT = ir.IntType(32)


class _Rows(Vectors):
    def __init__(self, context: Any, builder: Any, dtype: Any, tile: Any, other: Any) -> None:
        super().__init__(context, builder, dtype)
        self.tile, self.other = tile, other

    @contextmanager
    def each(self, fixed: Any, on: Any, count: Any, offsets: Sequence[Any]) -> Iterator[list[Any]]:
        """A loop over a row and its partners at these offsets. Its counter's carry runs through the fixed bits."""
        build = self.builder
        counter = cgutils.alloca_once_value(build, on.type(0))
        starts = [on, *(build.add(on, offset) for offset in offsets)]
        with cgutils.for_range(build, count):
            row = build.load(counter)
            yield [build.add(start, row) for start in starts]
            build.store(build.and_(build.add(build.or_(row, fixed), row.type(1)), build.not_(fixed)), counter)

    def read(self, row: Any) -> Row:
        return self.load(self.offset(self.tile, row), 0), self.load(self.offset(self.tile, row), 1)

    def write(self, row: Any, value: Sequence[Any]) -> None:
        for part in (0, 1):
            self.store(value[part], self.offset(self.tile, row), part)

    def number(self, at: Any, index: int) -> Any:
        """other[at + index], in every lane."""
        return self.splat(self.builder.load(self.offset(self.offset(self.other, at), index)))

    def matrix(self, at: Any, span: int) -> list[Any]:
        return [self.number(at, index) for index in range(3 * span**2)]

    def multiply_add(self, a: Any, b: Any, total: Any = None) -> Any:
        product = self.builder.fmul(a, b, flags=("contract",))
        return product if total is None else self.builder.fadd(total, product, flags=("contract",))

    def times(self, a: Row, b: Row) -> Row:
        return (
            self.multiply_add(a[0], b[0], self.builder.fneg(self.multiply_add(a[1], b[1]))),
            self.multiply_add(a[0], b[1], self.multiply_add(a[1], b[0])),
        )

    def product(self, matrix: list[Any], old: list[Row], totals: list[Row] | None = None) -> list[Row]:
        """A square matrix times some rows, with Gauss's three multiplications for each entry a + ib.

        The matrix is stored by column as (a, −a − b, b − a). Sums advance side by side, so none waits for the last.
        """
        span = len(old)
        shared: list[Any] = [None] * span
        for column, (real, imaginary) in enumerate(old):
            both = self.builder.fadd(real, imaginary)
            shared = [self.multiply_add(matrix[3 * (column * span + i)], both, shared[i]) for i in range(span)]
        add = self.builder.fadd
        new = [(s, s) if totals is None else (add(s, totals[i][0]), add(s, totals[i][1])) for i, s in enumerate(shared)]
        for column, (real, imaginary) in enumerate(old):
            for i in range(span):
                entry = 3 * (column * span + i)
                new[i] = (
                    self.multiply_add(matrix[entry + 1], imaginary, new[i][0]),
                    self.multiply_add(matrix[entry + 2], real, new[i][1]),
                )
        return new

    def where(self, mask: Any, on: Any, new: Row, old: Row) -> Row:
        """`new` in the lanes whose number matches the controls, and `old` in the others."""
        kind = ir.VectorType(_INT, self.lanes)
        mask, on = (self.splat(self.builder.trunc(value, _INT)) for value in (mask, on))
        active = self.builder.icmp_unsigned("==", self.builder.and_(kind(list(range(self.lanes))), mask), on)
        return self.builder.select(active, new[0], old[0]), self.builder.select(active, new[1], old[1])

    def shuffle(self, a: Any, b: Any, lanes: Sequence[int]) -> Any:
        return self.builder.shuffle_vector(a, b, ir.VectorType(_INT, self.lanes)(list(lanes)))


def _on_rows(body: Callable[..., None]) -> Any:
    def typed(_: Any, tile: Any, other: Any, integers: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            arrays = (context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in (0, 1))
            body(_Rows(context, builder, tile.dtype, *arrays), *cgutils.unpack_tuple(builder, arguments[2]))

        return types.void(tile, other, types.UniTuple(types.intp, len(integers))), generate

    return intrinsic(typed)


@_on_rows
def prefetch(emit: _Rows, at: Any) -> None:
    """Start bringing the row at other[at] into the second-level cache."""
    pointer = ir.IntType(8).as_pointer()
    signature = ir.FunctionType(ir.VoidType(), [pointer, _INT, _INT, _INT])
    function = cgutils.get_or_insert_function(emit.builder.module, signature, "llvm.prefetch.p0")
    for part in range(0, 2 * emit.lanes, 64 // emit.size):
        address = emit.builder.bitcast(emit.offset(emit.offset(emit.other, at), part), pointer)
        emit.builder.call(function, [address, _INT(0), _INT(2), _INT(1)])


@_on_rows
def gather(emit: _Rows, row: Any, at: Any) -> None:
    """Fill a row from the complex numbers that start at other[at]."""
    halves = [emit.load(emit.offset(emit.other, at), half) for half in (0, 1)]
    emit.write(row, [emit.shuffle(halves[0], halves[1], range(part, 2 * emit.lanes, 2)) for part in (0, 1)])


@_on_rows
def scatter(emit: _Rows, row: Any, at: Any) -> None:
    order = [lane + part * emit.lanes for lane in range(emit.lanes) for part in (0, 1)]
    real, imaginary = emit.read(row)
    for half in (0, 1):
        numbers = emit.shuffle(real, imaginary, order[half * emit.lanes : (half + 1) * emit.lanes])
        emit.store(numbers, emit.offset(emit.other, at), half)


@_on_rows
def mix(emit: _Rows, fixed: Any, on: Any, count: Any, at: Any, *offsets: Any) -> None:
    """Multiply each row and its partners by the matrix at other[at]."""
    matrix = emit.matrix(at, 1 + len(offsets))
    with emit.each(fixed, on, count, offsets) as rows:
        for row, new in zip(rows, emit.product(matrix, [emit.read(row) for row in rows]), strict=True):
            emit.write(row, new)


@_on_rows
def mix_lanes(emit: _Rows, fixed: Any, on: Any, count: Any, mask: Any, lit: Any, at: Any, offset: Any) -> None:
    """A one-wire matrix, in the lanes whose `mask` bits are `lit`."""
    matrix = emit.matrix(at, 2)
    with emit.each(fixed, on, count, [offset]) as rows:
        old = [emit.read(row) for row in rows]
        for row, new, kept in zip(rows, emit.product(matrix, old), old, strict=True):
            emit.write(row, emit.where(mask, lit, new, kept))


@_on_rows
def copy_row(emit: _Rows, source: Any, row: Any) -> None:
    emit.write(row, emit.read(source))


@_on_rows
def combine(emit: _Rows, mask: Any, on: Any, at: Any, first: Any, span: Any, *rows: Any) -> None:
    """Four rows of a wide product: a strip of 4 × 4 matrices at other[at], times `span` rows from `first` on."""
    build, index = emit.builder, span.type
    totals = [[cgutils.alloca_once_value(build, emit.type(None)) for _ in (0, 1)] for _ in rows]
    with cgutils.for_range_slice(build, index(0), span, index(4)) as (column, _):
        old = [
            emit.read(build.add(first, build.mul(build.add(column, index(i)), index(2 * emit.lanes)))) for i in range(4)
        ]
        so_far = [(build.load(real), build.load(imaginary)) for real, imaginary in totals]
        matrix = emit.matrix(build.add(at, build.mul(column, index(12))), 4)
        for total, new in zip(totals, emit.product(matrix, old, so_far), strict=True):
            for part in (0, 1):
                build.store(new[part], total[part])
    for row, total in zip(rows, totals, strict=True):
        emit.write(row, emit.where(mask, on, (build.load(total[0]), build.load(total[1])), emit.read(row)))


@_on_rows
def flip(emit: _Rows, fixed: Any, on: Any, count: Any, mask: Any, lit: Any, offset: Any) -> None:
    with emit.each(fixed, on, count, [offset]) as (first, second):
        a, b = emit.read(first), emit.read(second)
        emit.write(first, emit.where(mask, lit, b, a))
        emit.write(second, emit.where(mask, lit, a, b))


@_on_rows
def scale(emit: _Rows, at: Any, row: Any) -> None:
    emit.write(row, emit.times((emit.number(at, 0), emit.number(at, 1)), emit.read(row)))


@_on_rows
def scale_lanes(emit: _Rows, at: Any, row: Any) -> None:
    """Multiply by the row at other[at]."""
    factors = emit.offset(emit.other, at)
    emit.write(row, emit.times((emit.load(factors, 0), emit.load(factors, 1)), emit.read(row)))


@_on_rows
def exchange(emit: _Rows, fixed: Any, on: Any, count: Any, mask: Any, offset: Any) -> None:
    """Swap the bit of a lane's number that has this mask with the bit in which a row and its partner differ."""
    for bit in (1 << shift for shift in range(emit.lanes.bit_length() - 1)):
        with (
            emit.builder.if_then(emit.builder.icmp_signed("==", mask, mask.type(bit))),
            emit.each(fixed, on, count, [offset]) as rows,
        ):
            a, b = map(emit.read, rows)
            for row, side in zip(rows, (0, bit), strict=True):
                lanes = [lane & ~bit | side | (emit.lanes if lane & bit else 0) for lane in range(emit.lanes)]
                emit.write(row, [emit.shuffle(a[part], b[part], lanes) for part in (0, 1)])
