"""The SIMD routines of a pass: each takes a tile and a record of integers, and gives the tile loaded, swept or stored.

A row of a tile is a vector of real parts and then a vector of imaginary parts, so a complex product needs no shuffle.
Each routine follows the index map in its record, and keeps a group of rows in registers.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain, combinations
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from qclique_kernels.bits import single_bits
from qclique_kernels.cpu.threads import intrinsic
from qclique_kernels.cpu.vectors import REGISTERS, Vectors
from qclique_kernels.plan import MAX_BUNDLE_OPS, ROTATIONS, SLOT_BITS, Form, Sweep

Row = tuple[Any, Any]
_INT, _LONG = ir.IntType(32), ir.IntType(64)

MAX_BLOCK_WIRES = 6
#: Where a record has its fields. OFFSETS, CARRIES and OUTER begin lists.
ROUTINE, START, COUNT, ENTRIES, COEFFS, OFFSETS = range(6)
CARRIES = OFFSETS + MAX_BLOCK_WIRES
OUTER = CARRIES + SLOT_BITS + 1
RECORD_SIZE = OUTER + 64 - SLOT_BITS
#: The prefetch distance, in rows.
AHEAD = 16
#: Gauss's product has three multiplications for four, but three numbers to load for two. Few registers make loads dear.
_GAUSS_COLUMNS = 4 if REGISTERS > 16 else 2


class _Rows(Vectors):
    """Emits the loops and the arithmetic on a tile's rows.

    Attributes:
        tile, state, coeffs, record: Pointers to those arrays.
        prefetches: Where the rows to prefetch lie, from the first of their tile.
        first_word: The index map's first word in this tile.
        tile_size: The number of reals in the tile, after which it has room for a block's group.
        next_base: The index of the next tile's first row.
    """

    def __init__(self, context: Any, builder: Any, dtype: Any, arguments: Sequence[Any]) -> None:
        super().__init__(context, builder, dtype)
        self.tile, self.state, self.coeffs, self.record, self.prefetches = arguments[:5]
        self.first_word, self.tile_size, self.next_base = arguments[5:]

    def field(self, at: Any) -> Any:
        return self.builder.load(self.offset(self.record, at))

    def _carry(self, count: Any) -> Any:
        """The XOR that takes the index map from its word count − 1 to its word `count`."""
        return self.field(self.builder.add(self.builder.cttz(count, ir.IntType(1)(1)), _LONG(CARRIES)))

    @contextmanager
    def words(self) -> Iterator[tuple[Any, Any, Any]]:
        """A loop over the index map, which gives each word's row in reals, its entry, and its number."""
        build, first = self.builder, self.first_word
        queue = [cgutils.alloca_once_value(build, word) for word in (first, build.xor(first, self.field(CARRIES)))]
        with cgutils.for_range(build, self.field(COUNT)) as loop:
            word, following = map(build.load, queue)
            build.store(following, queue[0])
            build.store(build.xor(following, self._carry(build.add(loop.index, _LONG(2)))), queue[1])
            row = build.shl(build.and_(word, _LONG(2**SLOT_BITS - 1)), _LONG(1))
            yield row, build.lshr(word, _LONG(SLOT_BITS)), loop.index

    @contextmanager
    def groups(
        self, offset_count: int, coeffs: int, by_lane: bool = True
    ) -> Iterator[tuple[list[Any], Callable[[int], Any]]]:
        """A loop that gives each group's rows, and a function that reads the `coeffs` reals of its entry."""
        build, offsets = self.builder, [_LONG(0)]
        for offset in (build.shl(self.field(OFFSETS + i), _LONG(1)) for i in range(offset_count)):
            offsets = [new for old in offsets for new in (old, build.xor(old, offset))]
        first, stride = self.offset(self.coeffs, self.field(COEFFS)), coeffs * (self.lanes if by_lane else 1)
        with self.words() as (row, entry, count):
            if offset_count > 1:
                self.prefetch(build.xor(self.next_base, build.load(self.offset(self.prefetches, count))))
            at_entry = self.offset(first, build.mul(entry, _LONG(stride)))
            yield [build.xor(row, offset) for offset in offsets], partial(self.coeff, at_entry, by_lane)

    def coeff(self, first: Any, by_lane: bool, index: int) -> Any:
        return self.load(first, index) if by_lane else self.splat(self.builder.load(self.offset(first, index)))

    def read(self, row: Any) -> Row:
        return self.load(self.offset(self.tile, row), 0), self.load(self.offset(self.tile, row), 1)

    def write(self, row: Any, value: Sequence[Any]) -> None:
        for part in (0, 1):
            self.store(value[part], self.offset(self.tile, row), part)

    def multiply_add(self, a: Any, b: Any, total: Any = None) -> Any:
        product = self.builder.fmul(a, b, flags=("contract",))
        return product if total is None else self.builder.fadd(total, product, flags=("contract",))

    def times(self, a: Row, b: Row, total: Row = (None, None)) -> Row:
        real = self.multiply_add(self.builder.fneg(a[1]), b[1], self.multiply_add(a[0], b[0], total[0]))
        return real, self.multiply_add(a[1], b[0], self.multiply_add(a[0], b[1], total[1]))

    def product(self, coeff: Callable[[int], Any], rows: list[Any], totals: list[Row] | None = None) -> list[Row]:
        """A 4 × 4 matrix times these rows. Its entries a + ib are stored by column, as (a, b, −a − b, b − a)."""
        add, old = self.builder.fadd, []
        shared: list[Any] = [None] * 4
        for column, row in enumerate(rows[:_GAUSS_COLUMNS]):
            old.append(self.read(row))
            both = add(*old[-1])
            shared = [self.pinned(self.multiply_add(coeff(16 * column + 4 * i), both, shared[i])) for i in range(4)]
        new = [(s, s) if totals is None else (add(s, totals[i][0]), add(s, totals[i][1])) for i, s in enumerate(shared)]
        for column in range(4):
            real, imaginary = old[column] if column < len(old) else self.read(rows[column])
            for i, entry in enumerate(range(16 * column, 16 * column + 16, 4)):
                if column < len(old):
                    first = self.multiply_add(coeff(entry + 2), imaginary, new[i][0])
                    second = self.multiply_add(coeff(entry + 3), real, new[i][1])
                else:
                    first, second = self.times((coeff(entry), coeff(entry + 1)), (real, imaginary), new[i])
                new[i] = self.pinned(first), self.pinned(second)
        return new

    def shuffle(self, a: Any, b: Any, lanes: Sequence[int]) -> Any:
        return self.builder.shuffle_vector(a, b, ir.VectorType(_INT, self.lanes)(list(lanes)))

    def prefetch(self, index: Any) -> None:
        """Start bringing the row at this index of the state into the second-level cache."""
        build, pointer = self.builder, ir.IntType(8).as_pointer()
        signature = ir.FunctionType(ir.VoidType(), [pointer, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(build.module, signature, "llvm.prefetch.p0")
        row = self.offset(self.state, build.shl(index, _LONG(1)))
        for part in range(0, 2 * self.lanes, 64 // self.size):
            build.call(function, [build.bitcast(self.offset(row, part), pointer), _INT(0), _INT(2), _INT(1)])

    @contextmanager
    def in_memory(self, ahead: bool = True) -> Iterator[tuple[Any, Any]]:
        """A loop that gives each row and its complex numbers in the state, and may ask the cache for later ones."""
        build = self.builder
        base = build.lshr(self.first_word, _LONG(SLOT_BITS))
        with self.words() as (row, index, number):
            if ahead:
                later = build.load(self.offset(self.prefetches, build.add(number, _LONG(AHEAD))))
                self.prefetch(build.xor(base, later))
            yield row, self.offset(self.state, build.shl(index, _LONG(1)))


def _load(emit: _Rows) -> None:
    with emit.in_memory() as (row, amplitudes):
        halves = [emit.load(amplitudes, half) for half in (0, 1)]
        emit.write(row, [emit.shuffle(halves[0], halves[1], range(part, 2 * emit.lanes, 2)) for part in (0, 1)])


def _store(emit: _Rows, streaming: bool) -> None:
    order = [lane + part * emit.lanes for lane in range(emit.lanes) for part in (0, 1)]
    with emit.in_memory(ahead=not streaming) as (row, amplitudes):
        real, imaginary = emit.read(row)
        for half in (0, 1):
            interleaved = emit.shuffle(real, imaginary, order[half * emit.lanes :][: emit.lanes])
            (emit.stream if streaming else emit.store)(interleaved, amplitudes, half)
    if streaming:
        emit.builder.fence("seq_cst")


def _diagonal(emit: _Rows, by_lane: bool) -> None:
    with emit.groups(0, 2, by_lane) as ((row,), coeff):
        emit.write(row, emit.times((coeff(0), coeff(1)), emit.read(row)))


def _rotations(emit: _Rows, imaginary: bool, count: int) -> None:
    """Up to three rotations at once. Half of a group's vectors never meet the other half, so eight registers serve."""
    with emit.groups(count, count) as (rows, coeff):
        tangents, vectors = list(map(coeff, range(count))), [emit.offset(emit.tile, row) for row in rows]
        for half in (0, 1):
            parts = [half ^ (imaginary and member.bit_count() & 1) for member in range(len(rows))]
            values = list(map(emit.load, vectors, parts))
            for bit, tangent in zip(reversed(range(count)), tangents, strict=True):
                gains = parts if imaginary else [member >> bit & 1 for member in range(len(rows))]
                factors = [tangent if gain else emit.builder.fneg(tangent) for gain in gains]
                values = [emit.multiply_add(factors[i], values[i ^ 1 << bit], value) for i, value in enumerate(values)]
            for value, vector, part in zip(values, vectors, parts, strict=True):
                emit.store(value, vector, part)


def _pair(emit: _Rows) -> None:
    with emit.groups(1, 8) as (rows, coeff):
        (x, y), (a, b, c, d) = map(emit.read, rows), [(coeff(i), coeff(i + 4)) for i in range(4)]
        emit.write(rows[0], emit.times(b, y, emit.times(a, x)))
        emit.write(rows[1], emit.times(d, y, emit.times(c, x)))


def _small_block(emit: _Rows) -> None:
    with emit.groups(2, 64) as (rows, coeff):
        for row, new in zip(rows, emit.product(coeff, rows), strict=True):
            emit.write(row, new)


def _wide_block(emit: _Rows, by_lane: bool) -> None:
    """A matrix on three or more wires. Each four new rows are a strip of 4 × 4 matrices times a copy of the group."""
    build, width = emit.builder, _LONG(2 * emit.lanes)
    offsets = cgutils.alloca_once(build, _LONG, 2**MAX_BLOCK_WIRES)
    span = cgutils.alloca_once_value(build, _LONG(1))
    build.store(_LONG(0), offsets)
    for at in reversed(range(MAX_BLOCK_WIRES)):
        offset, known = build.shl(emit.field(OFFSETS + at), _LONG(1)), build.load(span)
        with build.if_then(cgutils.is_true(build, offset)):
            with cgutils.for_range(build, known) as loop:
                old = build.load(emit.offset(offsets, loop.index))
                build.store(build.xor(old, offset), emit.offset(offsets, build.add(known, loop.index)))
            build.store(build.add(known, known), span)
    span = build.load(span)

    def member(first: Any, index: Any) -> Any:
        return build.xor(first, build.load(emit.offset(offsets, index)))

    def scratch_row(index: Any) -> Any:
        return build.add(emit.tile_size, build.mul(index, width))

    matrices, stride = emit.offset(emit.coeffs, emit.field(COEFFS)), _LONG(16 * (emit.lanes if by_lane else 1))
    with emit.words() as (first, _, _):
        with cgutils.for_range(build, span) as loop:
            emit.write(scratch_row(loop.index), emit.read(member(first, loop.index)))
        with cgutils.for_range_slice(build, _LONG(0), span, _LONG(4)) as (top, strip):
            totals = [[cgutils.alloca_once_value(build, emit.type(None)) for _ in (0, 1)] for _ in range(4)]
            with cgutils.for_range_slice(build, _LONG(0), span, _LONG(4)) as (column, _):
                matrix = emit.offset(matrices, build.mul(build.add(build.mul(strip, span), column), stride))
                old = [scratch_row(build.add(column, _LONG(i))) for i in range(4)]
                so_far = [(build.load(real), build.load(imaginary)) for real, imaginary in totals]
                new = emit.product(partial(emit.coeff, matrix, by_lane), old, so_far)
                for value, total in zip(chain(*new), chain(*totals), strict=True):
                    build.store(value, total)
            for i, total in enumerate(totals):
                emit.write(member(first, build.add(top, _LONG(i))), list(map(build.load, total)))


def _exchange(emit: _Rows, count: int) -> None:
    """A transposition, of one half of the group's vectors at a time."""
    for bits in combinations(single_bits(emit.lanes - 1), count):
        is_wanted = emit.builder.icmp_signed("==", emit.field(OFFSETS + count), _LONG(sum(bits)))
        with emit.builder.if_then(is_wanted), emit.groups(count, 0) as (rows, _):
            vectors = [emit.offset(emit.tile, row) for row in rows]
            for part in (0, 1):
                values = [emit.load(vector, part) for vector in vectors]
                for bit, step in zip(bits, single_bits(len(rows) - 1)[::-1], strict=True):
                    first = [lane & ~bit | emit.lanes * bool(lane & bit) for lane in range(emit.lanes)]
                    orders = [[lane | bit * bool(i & step) for lane in first] for i in range(len(rows))]
                    values = [emit.shuffle(values[i & ~step], values[i | step], orders[i]) for i in range(len(rows))]
                for value, vector in zip(values, vectors, strict=True):
                    emit.store(value, vector, part)


#: By the form, the number of its offsets (a block's up to three), and whether its coefficients vary by lane.
_ROUTINES: dict[tuple[Form, int, bool] | str, Callable[[_Rows], None]] = {
    "store": partial(_store, streaming=False),
    "stream": partial(_store, streaming=True),
    **{(Form.EXCHANGE, count + 1, True): partial(_exchange, count=count) for count in range(1, MAX_BUNDLE_OPS + 1)},
    (Form.PAIR, 1, True): _pair,
    (Form.BLOCK, 2, True): _small_block,
    **{
        (form, count, True): partial(_rotations, imaginary=form is Form.IMAGINARY_ROTATION, count=count)
        for form in ROTATIONS
        for count in range(1, MAX_BUNDLE_OPS + 1)
    },
    # These may have too many coefficients to repeat for each lane.
    **{(Form.DIAGONAL, 0, by_lane): partial(_diagonal, by_lane=by_lane) for by_lane in (False, True)},
    **{(Form.BLOCK, 3, by_lane): partial(_wide_block, by_lane=by_lane) for by_lane in (False, True)},
}
_NUMBERED = {key: number for number, key in enumerate(_ROUTINES)}
STORE, STREAM = _NUMBERED["store"], _NUMBERED["stream"]


def routine_for(sweep: Sweep) -> tuple[int, bool]:
    """The number of a sweep's routine, and whether that reads a whole vector for each coefficient."""
    key = sweep.form, min(len(sweep.offsets), 3 if sweep.form is Form.BLOCK else 4)
    by_lane = sweep.coeffs.shape[2] > 1 or (*key, False) not in _NUMBERED
    return _NUMBERED[*key, by_lane], by_lane


def _dispatch(emit: _Rows) -> None:
    """A switch to the routine that the record names."""
    build = emit.builder
    done = build.append_basic_block()
    choice = build.switch(emit.field(ROUTINE), done)
    for number, routine in enumerate(_ROUTINES.values()):
        choice.add_case(_LONG(number), block := build.append_basic_block())
        build.position_at_end(block)
        routine(emit)
        build.branch(done)
    build.position_at_end(done)


def _on_rows(body: Callable[[_Rows], None]) -> Any:
    def typed(
        _: Any, tile: Any, state: Any, coeffs: Any, record: Any, prefetches: Any, word: Any, tile_size: Any, base: Any
    ) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            arrays = [context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in range(5)]
            body(_Rows(context, builder, tile.dtype, [*arrays, *arguments[5:]]))

        return types.void(tile, state, coeffs, record, prefetches, *[types.int64] * 3), generate

    return intrinsic(typed)


#: Both take the tile, the state, and the other arguments of `_Rows`.
load, run_record = _on_rows(_load), _on_rows(_dispatch)
