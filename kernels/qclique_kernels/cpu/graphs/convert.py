"""Takes users' float64 matrices and gives their statistics, or their codes in the semiring's types; and decodes those.

Each is a single pass, on the host whatever the backend.
"""

from typing import Any, NamedTuple

import numpy as np

from qclique_kernels.arrays import HostArray
from qclique_kernels.cpu.threads import kernel, parallel_for
from qclique_kernels.semiring import infinity_like

_INFINITY_BITS = 0x7FF0_0000_0000_0000
_MAGNITUDE_BITS = 0x7FFF_FFFF_FFFF_FFFF


class Survey(NamedTuple):
    """The statistics of a matrix that decide whether it is valid, and which type holds it.

    Attributes:
        largest: The largest finite magnitude.
        finite: The number of finite entries.
        negative: The number of negative entries.
        invalid: The number of entries that are NaN or −∞.
        fractional_row: A row with an entry that is no whole multiple of 1 / scale, or -1.
    """

    largest: float
    finite: int
    negative: int
    invalid: int
    fractional_row: int


@kernel
def _survey_run(values: HostArray, scale: float) -> tuple[int, int, int, int, int]:
    # Magnitudes order as their bit patterns do, and LLVM vectorises an integer maximum.
    patterns = values.view(np.int64)
    largest = finite = negative = invalid = fractional = 0
    for i in range(len(values)):
        magnitude = patterns[i] & _MAGNITUDE_BITS
        largest = max(largest, magnitude if magnitude < _INFINITY_BITS else 0)
        finite += magnitude < _INFINITY_BITS
        negative += values[i] < 0
        invalid += not values[i] > -np.inf
        fractional += np.rint(values[i] * scale) / scale != values[i]
    return largest, finite, negative, invalid, fractional


@kernel
def _survey(start: int, stop: int, rows: HostArray, matrix: HostArray, scale: float, loops: bool) -> None:
    for i in range(start, stop):
        if loops or not matrix[i, i] >= 0:
            rows[i, 0] = _survey_run(matrix[i], scale)
        else:
            rows[i, 0] = _survey_run(matrix[i, :i], scale)
            rows[i, 1] = _survey_run(matrix[i, i + 1 :], scale)


@kernel
def _encode(start: int, stop: int, out: HostArray, values: HostArray, scale: float, inf: Any) -> None:
    codes, inputs = out[start:stop], values[start:stop]
    for i in range(len(inputs)):
        scaled = np.rint(inputs[i] * scale)
        if abs(scaled) < inf:
            codes[i] = scaled
        else:  # apart, since a float cannot hold the ∞ of int64
            codes[i] = inf


@kernel
def _decode(start: int, stop: int, out: HostArray, codes: HostArray, scale: float, inf: Any) -> None:
    values, inputs = out[start:stop], codes[start:stop]
    for i in range(len(inputs)):
        values[i] = inputs[i] / scale if inputs[i] < inf else np.inf


def survey(matrix: HostArray, scale: float, loops: bool) -> Survey:
    """Describe a contiguous float64 matrix. Without `loops`, pass over diagonal entries of 0 or more."""
    rows = np.zeros((len(matrix), 2, 5), np.int64)
    parallel_for(_survey, len(matrix), matrix.size, rows, matrix, scale, loops)
    largest = rows[..., 0].max(initial=0).view(np.float64)
    finite, negative, invalid = map(int, rows[..., 1:4].sum(axis=(0, 1)))
    fractional = np.flatnonzero(rows[..., 4].any(axis=1))
    return Survey(float(largest), finite, negative, invalid, int(fractional[0]) if len(fractional) else -1)


def encode(matrix: HostArray, scale: float, dtype: Any) -> HostArray:
    """The whole numbers matrix × scale, with the type's ∞ for whatever it cannot hold."""
    out = np.empty(matrix.shape, dtype)
    parallel_for(_encode, out.size, out.size, out.ravel(), matrix.ravel(), scale, infinity_like(out))
    return out


def decode(codes: HostArray, scale: float) -> HostArray:
    """The floats codes / scale, with ∞ for the type's ∞."""
    out = np.empty(codes.shape)
    parallel_for(_decode, out.size, out.size, out.ravel(), codes.ravel(), scale, infinity_like(codes))
    return out
