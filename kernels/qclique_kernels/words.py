"""Pauli words as masks, in groups that flip the same bits. A group takes one sweep over a state."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import chain
from typing import NamedTuple, TypeAlias

import numpy as np

from qclique_kernels.arrays import HostArray

#: Each (f, s) stands for XᶠZˢ, where the masks pick bits of an index.
Words: TypeAlias = tuple[tuple[int, int], ...]
IDENTITY: Words = ((0, 0),)


class Groups(NamedTuple):
    """Group g flips flips[g], and has the words numbered members[starts[g] : starts[g + 1]]."""

    flips: HostArray
    starts: HostArray
    members: HostArray
    #: Each word's mask s, by its number.
    signs: HostArray


def by_x_mask(words: Words) -> dict[int, list[int]]:
    """The words' numbers, under what they flip."""
    groups: dict[int, list[int]] = {}
    for number, (flips, _) in enumerate(words):
        groups.setdefault(flips, []).append(number)
    return groups


@lru_cache(maxsize=64)
def grouped(words: Words) -> Groups:
    groups = by_x_mask(words)
    starts, members = np.cumsum([0, *map(len, groups.values())]), list(chain.from_iterable(groups.values()))
    return Groups(*(np.array(each, np.int64) for each in (list(groups), starts, members, [word[1] for word in words])))


def sign_table(signs: HostArray, size: int) -> HostArray:
    """table[k] is the diagonal of Z to the power signs[k]."""
    return np.asarray(1.0 - 2 * (np.bitwise_count(signs[:, None] & np.arange(size)) & 1))


def _by_halves(words: Words, size: int) -> Iterator[tuple[HostArray, HostArray, HostArray, HostArray]]:
    """For each group, its words, where it takes each index, and their signs on the high and the low half of one."""
    groups, cut, indices = grouped(words), size.bit_length() // 2, np.arange(size)
    for flips, start, stop in zip(groups.flips, groups.starts, groups.starts[1:], strict=False):
        own = groups.members[start:stop]
        signs = groups.signs[own]
        yield own, indices ^ flips, sign_table(signs >> cut, size >> cut), sign_table(signs, 1 << cut)


def overlaps(bra: HostArray, ket: HostArray, words: Words) -> HostArray:
    """⟨bra|word|ket⟩ for each word, in NumPy, for states that are not worth a compiler."""
    if words == IDENTITY:
        return np.array([np.vdot(bra, ket)], complex)
    values, conjugate = np.empty(len(words), complex), bra.conj()
    for own, images, high, low in _by_halves(words, len(ket)):
        values[own] = (high @ (conjugate[images] * ket).reshape(high.shape[1], -1) * low).sum(axis=1)
    return values


def add(total: HostArray, ket: HostArray, factors: HostArray, words: Words) -> None:
    if words == IDENTITY:
        total += factors[0] * ket
        return
    for own, images, high, low in _by_halves(words, len(ket)):
        total += (((high.T * factors[own]) @ low).ravel() * ket)[images]
