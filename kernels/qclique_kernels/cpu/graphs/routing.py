"""Takes messages' keys and sizes, and gives their loads; takes runs of bits, and gives them at new addresses."""

import numpy as np

from qclique_kernels.arrays import HostArray
from qclique_kernels.cpu.threads import kernel


@kernel
def _histogram(totals: HostArray, keys: HostArray, amounts: HostArray | None) -> None:
    for i in range(len(keys)):
        totals[np.uint64(keys[i])] += 1 if amounts is None else amounts[i]


def histogram(keys: HostArray, amounts: HostArray | None, size: int) -> HostArray:
    totals = np.zeros(size, np.int64)
    _histogram(totals, keys.ravel(), None if amounts is None else amounts.ravel())
    return totals


@kernel
def scatter_bits(source: HostArray, starts: HostArray, target: HostArray, dests: HostArray, lengths: HostArray) -> None:
    for i in range(len(lengths)):
        length, word, shift = lengths[i], starts[i] >> 6, starts[i] & 63
        bits = source[word] >> np.uint64(shift)
        if shift + length > 64:
            bits |= source[word + 1] << np.uint64(64 - shift)
        bits &= ~np.uint64(0) >> np.uint64(64 - length)
        word, shift = dests[i] >> 6, dests[i] & 63
        target[word] |= bits << np.uint64(shift)
        if shift + length > 64:
            target[word + 1] |= bits >> np.uint64(64 - shift)
