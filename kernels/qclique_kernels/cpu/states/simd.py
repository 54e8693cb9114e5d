"""A Numba type for four complex numbers: takes rows of complex arrays, and gives SIMD vectors and their arithmetic.

With it, kernels in plain Python use the vector unit. A vector is eight doubles: one register on AVX-512, two on AVX2
and four on NEON. Its *lanes* are the four numbers. Vectors add and multiply lane by lane, and a real number multiplies
them all.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from qclique_kernels.cpu.threads import intrinsic

LANE_BITS = 2
LANES = 1 << LANE_BITS
_REALS = range(2 * LANES)
_VECTOR = ir.VectorType(ir.DoubleType(), len(_REALS))
_FUSED = ("contract",)


class _SimdType(types.Type):  # type: ignore[misc]
    pass


_SIMD = _SimdType("complex_simd")
register_model(_SimdType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _shuffled(builder: Any, vector: Any, order: Iterable[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(_REALS))(list(order)))


def _splat(builder: Any, real: Any) -> Any:
    return _shuffled(builder, builder.insert_element(_VECTOR(None), real, ir.IntType(32)(0)), [0] * len(_REALS))


def _real_product(builder: Any, a: Any, b: Any) -> Any:
    return builder.fmul(_shuffled(builder, a, (i & ~1 for i in _REALS)), b, flags=_FUSED)


def _imaginary_product(builder: Any, a: Any, b: Any) -> Any:
    signed = builder.fmul(_shuffled(builder, a, (i | 1 for i in _REALS)), _VECTOR([-1.0, 1.0] * LANES))
    return builder.fmul(signed, _shuffled(builder, b, (i ^ 1 for i in _REALS)), flags=_FUSED)


def _product(builder: Any, a: Any, b: Any) -> Any:
    """The complex product. Most of the shuffling falls on `a`, so a loop-invariant factor should come first."""
    return builder.fadd(_real_product(builder, a, b), _imaginary_product(builder, a, b), flags=_FUSED)


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    return intrinsic(lambda _, a, b: (_SIMD(_SIMD, _SIMD), lambda context, builder, _, both: emit(builder, *both)))


def _define(symbol: Any, left: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    type_callable(symbol)(lambda _: lambda a, b: _SIMD if (a, b) == (left, _SIMD) else None)
    lower_builtin(symbol, left, _SIMD)(lambda context, builder, signature, operands: emit(builder, *operands))


_define(operator.add, _SIMD, lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))
_define(operator.mul, _SIMD, _product)
_define(operator.mul, types.float64, lambda builder, a, b: builder.fmul(_splat(builder, a), b, flags=_FUSED))


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> tuple[Any, int]:
    """The address of a contiguous complex array's row, and its alignment."""
    real = kind.dtype.underlying_float
    rows = ir.VectorType(context.get_value_type(real), len(_REALS)).as_pointer()
    start = builder.bitcast(context.make_array(kind)(context, builder, array).data, rows)
    return builder.gep(start, [row]), real.bitwidth // 8


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """The vector of the array's numbers from 4 × row on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, alignment = _address(context, builder, array, *arguments)
        vector = builder.load(address, align=alignment)
        return vector if vector.type == _VECTOR else builder.fpext(vector, _VECTOR)

    return _SIMD(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, row: Any, vector: Any) -> Any:
    """Put a vector where `load` would read it."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, alignment = _address(context, builder, array, *arguments[:2])
        stored = address.type.pointee
        builder.store(arguments[2] if stored == _VECTOR else builder.fptrunc(arguments[2], stored), address, alignment)

    return types.void(array, types.intp, _SIMD), emit


@intrinsic
def exchanged(_: Any, vector: Any, x_mask: Any) -> Any:
    """The vector whose lane i is this one's lane i ^ x_mask."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result, mask = arguments
        for bit in (1 << shift for shift in range(LANE_BITS)):
            wanted = builder.icmp_signed("!=", builder.and_(mask, mask.type(bit)), mask.type(0))
            result = builder.select(wanted, _shuffled(builder, result, (i ^ 2 * bit for i in _REALS)), result)
        return result

    return _SIMD(_SIMD, types.intp), emit


@intrinsic
def conjugate(_: Any, vector: Any) -> Any:
    signs = _VECTOR([1.0, -1.0] * LANES)
    return _SIMD(_SIMD), lambda context, builder, signature, arguments: builder.fmul(arguments[0], signs)


@intrinsic
def zero(_: Any) -> Any:
    return _SIMD(), lambda *arguments: _VECTOR(None)


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums, number = arguments[0], context.make_complex(builder, types.complex128)
        for shift in range(1, LANE_BITS + 1):
            sums = builder.fadd(sums, _shuffled(builder, sums, (i ^ 1 << shift for i in _REALS)))
        number.real, number.imag = (builder.extract_element(sums, ir.IntType(32)(part)) for part in (0, 1))
        return number._getvalue()

    return types.complex128(_SIMD), emit


@intrinsic
def sign(_: Any, bits: Any) -> Any:
    """−1.0 if an odd number of the bits are set, and else 1.0."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = arguments[0].type
        one = builder.or_(builder.shl(builder.ctpop(arguments[0]), word(63)), word(0x3FF << 52))
        return builder.bitcast(one, ir.DoubleType())

    return types.float64(types.int64), emit


#: The product a × b, where a is known to be real, or imaginary. Each takes half the work.
real_times: Any = _binary(_real_product)
imaginary_times: Any = _binary(_imaginary_product)
