"""The two matrices of a distance product, on one scale, as the integers that a method multiplies."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qclique_gpu.graphs.matrices import from_matrix
from qclique_gpu.graphs.weights import Weights, checked_weights
from qclique_kernels.arrays import HostArray
from qclique_kernels.semiring import infinity


@dataclass(frozen=True)
class Operands:
    """The left and right matrices of a distance product, scaled by the same power of ten."""

    left: Weights
    right: Weights

    @property
    def larger(self) -> Weights:
        """The operand with the weight of largest magnitude."""
        return max(self.left, self.right, key=lambda weights: weights.largest)

    @property
    def _largest(self) -> float:
        return self.larger.largest if self.larger.places is None else self.larger.bound

    @cached_property
    def minus_infinity_code(self) -> float | None:
        """The code for −∞, if an operand has it: so low that any sum with it lies below every finite sum."""
        return -4 * self._largest - 1 if self.left.has_minus_infinity or self.right.has_minus_infinity else None

    def integer_type(self, method: str) -> np.dtype[Any]:
        """The integer type that holds every sum in the product. `method` is named in the error if none does."""
        return self.larger.integer_type(2 * int(-(self.minus_infinity_code or -self._largest)) + 1, method)

    def encode(self, dtype: Any, side: int | None = None) -> list[HostArray]:
        """Both matrices as codes of this type, padded with ∞ to squares if a side is given."""
        pair = [self._encode(weights, dtype) for weights in (self.left, self.right)]
        if side is None:
            return pair
        fill = infinity(dtype)
        return [np.pad(codes, [(0, side - size) for size in codes.shape], constant_values=fill) for codes in pair]

    def _encode(self, weights: Weights, dtype: Any) -> HostArray:
        codes = weights.encode(dtype)
        if self.minus_infinity_code is not None:
            codes[weights.matrix == -np.inf] = self.minus_infinity_code
        return codes

    def decode(self, codes: HostArray) -> HostArray:
        """A product's codes as float64, with −∞ restored."""
        matrix = self.larger.decode(codes)
        if self.minus_infinity_code is not None:
            matrix[codes < -2 * self._largest] = -np.inf
        return matrix


def operands(a: Any, b: Any, decimals: int | None) -> Operands:
    """Check two matrices, and put them on one scale. Here −∞ and the diagonal are ordinary entries."""

    def checked(matrix: Any, name: str) -> Weights:
        describe = f"{name}[{{}}, {{}}]".format
        return checked_weights(from_matrix(matrix, name), decimals, describe, loops=True, minus_infinity=True)

    left = checked(a, "a")
    right = left if b is a else checked(b, "b")
    places = None if left.places is None or right.places is None else max(left.places, right.places)
    if left.with_places(places).places is None or right.with_places(places).places is None:
        places = None
    return Operands(left.with_places(places), right.with_places(places))
