"""Counter-based random draws: takes a key and a probability, and gives booleans, or a randomly thinned matrix.

A draw depends on the key and its index alone, so every backend and every number of threads agrees.
"""

from typing import Any

import numpy as np

from qclique_kernels.arrays import HostArray
from qclique_kernels.cpu.threads import kernel, parallel_for
from qclique_kernels.semiring import infinity_like


def thresholds_of(probabilities: Any) -> Any:
    """The integers below which `uniform_bits` falls with these probabilities."""
    return np.asarray(probabilities * 2.0**53).astype(np.uint64)


@kernel
def uniform_bits(key: Any, place: Any) -> Any:
    """53 bits of SplitMix64, used as a counter-based generator."""
    z = key + np.uint64(place + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (z ^ (z >> np.uint64(31))) >> np.uint64(11)


@kernel
def _flip_coins(start: int, stop: int, out: HostArray, limit: Any, key: Any) -> None:
    heads = out[start:stop]
    for i in range(len(heads)):
        heads[i] = uniform_bits(key, start + i) < limit


@kernel
def _thin(
    start: int, stop: int, out: HostArray, lengths: HostArray, matrix: HostArray, limit: Any, key: Any, inf: Any
) -> None:
    heads = np.empty(matrix.shape[1], np.bool_)
    for row in range(start, stop):
        # Two loops, since the generator's lanes are wider than the weights'.
        for i in range(len(heads)):
            heads[i] = uniform_bits(key, row * len(heads) + i) < limit
        source, target, length = matrix[row], out[row], np.int32(0)
        for i in range(len(heads)):
            weight = source[i]
            target[i] = weight if heads[i] else inf
            length = np.int32(length + (heads[i] & (weight < inf)))
        lengths[row] = length


def flip_coins(shape: tuple[int, ...], probability: float, key: int) -> HostArray:
    out = np.empty(shape, np.bool_)
    parallel_for(_flip_coins, out.size, out.size, out.ravel(), thresholds_of(probability)[()], np.uint64(key))
    return out


def thin(matrix: HostArray, probability: float, key: int) -> tuple[HostArray, HostArray]:
    out, lengths = np.empty(matrix.shape, matrix.dtype), np.empty(len(matrix), np.int32)
    settings = thresholds_of(probability)[()], np.uint64(key), infinity_like(matrix)
    parallel_for(_thin, len(matrix), matrix.size, out, lengths, np.ascontiguousarray(matrix), *settings)
    return out, lengths
