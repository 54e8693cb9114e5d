"""The processor's SIMD unit: takes an element type, and gives LLVM vector instructions for it, and aligned arrays.

One description serves AVX-512, AVX2 and NEON.
"""

from math import prod
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.extending import intrinsic

from qclique_kernels.arrays import HostArray


def _vector_unit() -> tuple[int, int]:
    """The bytes in a vector register, and how many registers there are."""
    features = config.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    present = features.split(",")
    if "+avx512bw" in present:
        return 64, 32
    if "+avx2" in present:
        return 32, 16
    return 16, 32 if binding.get_process_triple().startswith(("aarch64", "arm64")) else 16


VECTOR_BYTES, REGISTERS = _vector_unit()
_IS_AVX2 = VECTOR_BYTES == 32


def aligned_empty(shape: tuple[int, ...], dtype: Any, allocate: Any = np.empty) -> HostArray:
    """An array that starts on a cache line, so that no vector load straddles two."""
    size = prod(shape) * np.dtype(dtype).itemsize
    raw = allocate(size + 64, np.uint8)
    return np.asarray(raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape))


def aligned_zeros(size: int, dtype: Any) -> HostArray:
    return aligned_empty((size,), dtype, np.zeros)


def _emit_popcount(_: Any, word: Any) -> Any:
    return types.uint32(types.uint32), lambda context, builder, signature, words: builder.ctpop(words[0])


popcount: Any = intrinsic(_emit_popcount)


class Vectors:
    """Emits vector instructions for one element type."""

    def __init__(self, context: Any, builder: Any, dtype: Any) -> None:
        self.builder = builder
        self.real = isinstance(dtype, types.Float)
        self.size = dtype.bitwidth // 8
        self.lanes = VECTOR_BYTES // self.size
        self.type = ir.VectorType(context.get_value_type(dtype), self.lanes)

    def offset(self, pointer: Any, count: Any) -> Any:
        return self.builder.gep(pointer, [ir.IntType(64)(count) if isinstance(count, int) else count])

    def _slot(self, pointer: Any, vector: int) -> Any:
        return self.builder.bitcast(self.offset(pointer, vector * self.lanes), self.type.as_pointer())

    def load(self, pointer: Any, vector: int) -> Any:
        return self.builder.load(self._slot(pointer, vector), align=self.size)

    def store(self, value: Any, pointer: Any, vector: int) -> None:
        self.builder.store(value, self._slot(pointer, vector), align=self.size)

    def stream(self, value: Any, pointer: Any, vector: int) -> None:
        """A non-temporal store, for which the caches need not fetch the line first. The address must be aligned."""
        store = self.builder.store(value, self._slot(pointer, vector), align=VECTOR_BYTES)
        store.set_metadata("nontemporal", self.builder.module.add_metadata([ir.IntType(32)(1)]))

    def splat(self, scalar: Any) -> Any:
        empty = ir.VectorType(scalar.type, self.lanes)(ir.Undefined)
        first = self.builder.insert_element(empty, scalar, ir.IntType(32)(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), self.lanes)(None))

    def pinned(self, vector: Any) -> Any:
        """The same vector, computed before any later load. With sixteen registers, LLVM's own order would spill."""
        if not _IS_AVX2 or VECTOR_BYTES != 32:
            return vector
        return self.builder.asm(ir.FunctionType(self.type, [self.type]), "", "=x,0,~{memory}", [vector], True)
