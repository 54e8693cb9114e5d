"""Index arithmetic that the backends share: takes bit positions and controls, and gives masks and tables of offsets."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from qclique_kernels.arrays import HostArray


def mask_of(bits: Iterable[int]) -> int:
    """The integer with these bits set."""
    return sum(1 << bit for bit in bits)


def pattern_of(controls: Mapping[int, int]) -> tuple[int, int]:
    """(mask, on): the controls hold at an index if index & mask == on."""
    mask = on = 0
    for bit, value in controls.items():
        mask, on = mask | 1 << bit, on | value << bit
    return mask, on


def subset_sums(steps: Iterable[float], dtype: type = np.int64) -> HostArray:
    """sums[i] adds up the steps that the bits of i pick, lowest bit first."""
    steps = list(steps)
    sums: HostArray = np.zeros(1 << len(steps), dtype)
    for bit, step in enumerate(steps):
        np.add(sums[: 1 << bit], step, out=sums[1 << bit : 2 << bit])
    return sums


def offsets_of(targets: Iterable[int]) -> list[int]:
    """Where each basis state of the targets lies, the first target being the most significant."""
    offsets = [0]
    for bit in targets:
        offsets = [offset | value << bit for offset in offsets for value in (0, 1)]
    return offsets


def single_bits(mask: int) -> list[int]:
    """The mask's set bits, each as a mask of its own, the lowest first."""
    bits = []
    while mask:
        bits.append(mask & -mask)
        mask &= mask - 1
    return bits


def parities(index: int, masks: Iterable[int]) -> int:
    """A number with the index's parity under each mask, the first being the most significant."""
    number = 0
    for mask in masks:
        number = 2 * number + ((index & mask).bit_count() & 1)
    return number


def subset_xors(words: Sequence[int]) -> HostArray:
    """xors[i] combines the words that the bits of i pick, lowest bit first."""
    if len(words) > 4:
        half = len(words) // 2
        return (subset_xors(words[half:])[:, None] ^ subset_xors(words[:half])).ravel()
    xors = [0]
    for word in words:
        xors += [xor ^ word for xor in xors]
    return np.array(xors, np.int64)
