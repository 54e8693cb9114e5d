"""The min-plus semiring in machine numbers: takes a type and gives its ∞ and its range, or the reverse.

An integer type writes ∞ as half its largest value, so ∞ + ∞ cannot wrap. Finite operands stay within a quarter of that,
so a sum is above ∞/2 exactly when a term was infinite, and kernels store it as ∞.
"""

import math
from typing import Any

import numpy as np

_INFINITY = {np.dtype(kind): int(np.iinfo(kind).max) // 2 for kind in (np.int16, np.int32, np.int64)}


def infinity(dtype: Any) -> Any:
    """The number that stands for ∞ in arrays of this type."""
    return _INFINITY.get(np.dtype(dtype), math.inf)


def infinity_like(array: Any) -> Any:
    """The ∞ of an array, as a scalar of its type."""
    return array.dtype.type(infinity(array.dtype))


def largest_operand(dtype: Any) -> int:
    """The largest finite magnitude that an operand of this integer type may have."""
    return _INFINITY[np.dtype(dtype)] // 4


def integer_type(bound: int) -> np.dtype[Any]:
    """The narrowest, and so fastest, integer type for operands in [-bound, bound]."""
    for dtype in _INFINITY:
        if bound <= largest_operand(dtype):
            return dtype
    raise OverflowError(f"no integer type holds operands up to {bound}")
