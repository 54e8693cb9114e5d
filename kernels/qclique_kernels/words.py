"""Pauli words as masks: takes words and dense states, and gives ⟨bra|word|ket⟩ or a sum of word|ket⟩, in NumPy.

Words with the same x_mask form a group, which takes one sweep over a state. The compiled kernels use the same groups.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import chain
from typing import NamedTuple, TypeAlias

import numpy as np

from qclique_kernels.arrays import HostArray

#: Pauli words. Each (x_mask, z_mask) stands for Z on the bits of z_mask, and then X on those of x_mask.
Words: TypeAlias = tuple[tuple[int, int], ...]
IDENTITY: Words = ((0, 0),)


class Groups(NamedTuple):
    """Pauli words by x_mask. Group g has x_masks[g], and the words numbers[starts[g] : starts[g + 1]].

    `z_masks` is indexed by a word's number.
    """

    x_masks: HostArray
    starts: HostArray
    numbers: HostArray
    z_masks: HostArray


def by_x_mask(words: Words) -> dict[int, list[int]]:
    """The numbers of the words with each x_mask."""
    groups: dict[int, list[int]] = {}
    for number, (x_mask, _) in enumerate(words):
        groups.setdefault(x_mask, []).append(number)
    return groups


@lru_cache(maxsize=64)
def grouped(words: Words) -> Groups:
    """`by_x_mask` as arrays, for the kernels."""
    groups = by_x_mask(words)
    starts, numbers = np.cumsum([0, *map(len, groups.values())]), list(chain.from_iterable(groups.values()))
    z_masks = [z_mask for _, z_mask in words]
    return Groups(*(np.array(column, np.int64) for column in (list(groups), starts, numbers, z_masks)))


def sign_table(z_masks: HostArray, size: int) -> HostArray:
    """table[k, i] is −1 if i & z_masks[k] has odd parity, and else 1."""
    return np.asarray(1.0 - 2 * (np.bitwise_count(z_masks[:, None] & np.arange(size)) & 1))


def _by_halves(words: Words, size: int) -> Iterator[tuple[HostArray, HostArray, HostArray, HostArray]]:
    """For each group: its words, each index's image, and the words' signs on an index's high and low halves."""
    groups, cut, indices = grouped(words), size.bit_length() // 2, np.arange(size)
    for x_mask, start, stop in zip(groups.x_masks, groups.starts, groups.starts[1:], strict=False):
        in_group = groups.numbers[start:stop]
        z_masks = groups.z_masks[in_group]
        yield in_group, indices ^ x_mask, sign_table(z_masks >> cut, size >> cut), sign_table(z_masks, 1 << cut)


def overlaps(bra: HostArray, ket: HostArray, words: Words) -> HostArray:
    """⟨bra|word|ket⟩ for each word, in NumPy, for states that are not worth a compiler."""
    if words == IDENTITY:
        return np.array([np.vdot(bra, ket)], complex)
    values, conjugate = np.empty(len(words), complex), bra.conj()
    for in_group, images, high, low in _by_halves(words, len(ket)):
        values[in_group] = (high @ (conjugate[images] * ket).reshape(high.shape[1], -1) * low).sum(axis=1)
    return values


def add(total: HostArray, ket: HostArray, factors: HostArray, words: Words) -> None:
    """Add the sum of factor × word|ket⟩ to `total`, in NumPy."""
    if words == IDENTITY:
        total += factors[0] * ket
        return
    for in_group, images, high, low in _by_halves(words, len(ket)):
        total += (((high.T * factors[in_group]) @ low).ravel() * ket)[images]
