"""A matrix as the list of its entries."""

from typing import NamedTuple

import numpy as np

from qclique_kernels.arrays import HostArray


class Edges(NamedTuple):
    """A matrix's finite entries, sorted by row and column."""

    tails: HostArray
    heads: HostArray
    values: HostArray

    @classmethod
    def lightest(cls, tails: HostArray, heads: HostArray, values: HostArray) -> "Edges":
        """Keep the lightest of each set of parallel edges. A NaN stays, for the caller to report."""
        keys = tails.astype(np.int64) << 32 | heads
        order = np.argsort(keys, kind="stable")
        firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        tails, heads = np.divmod(keys[order[firsts]], 2**32)
        with np.errstate(invalid="ignore"):
            return cls(tails, heads, np.minimum.reduceat(values[order], firsts))

    def dense(self, shape: tuple[int, int]) -> HostArray:
        """The matrix, with ∞ where there is no edge."""
        matrix = np.full(shape, np.inf)
        matrix[self.tails, self.heads] = self.values
        return matrix
