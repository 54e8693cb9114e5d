"""Patterns that go through *home nodes*, so that every copy of a block takes one hop where Lemma 1 would take two.

Entry (i, j) of a matrix has the home (i · stride + j) mod n. A row's entries then have different homes, and a block
that is `stride` wide lies evenly over all the nodes.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from math import gcd
from typing import Any, Literal

import numpy as np

from qclique_gpu.algorithms.traffic.layout import Grid, Partition, ceil_div, one_block, singletons
from qclique_gpu.algorithms.traffic.patterns import Load, Pattern, Route


class ClosedFormPattern(Pattern):
    """A pattern with too many cells to count one by one.

    Its heaviest link and node are closed forms, and only the words that stay at their node are counted.
    """

    @abstractmethod
    def local_words(self) -> int:
        """The words whose sender is their receiver."""

    def count(self, histogram: Callable[[Any, Any, int], Any]) -> Load:
        link, node, total = self.load_bound()
        total -= self.local_words()
        return Load(link, node, total) if total else Load(0, 0, 0)


@dataclass(frozen=True)
class RowsToHomes(ClosedFormPattern):
    """Cells (i, j) of a square matrix: node i + shift sends each entry of its row home."""

    size: int
    stride: int
    shift: int = 0

    @property
    def axes(self) -> tuple[Partition, ...]:
        return singletons(self.size), singletons(self.size)

    def route(self, *blocks: Any) -> Route:
        row, column = blocks
        return row + self.shift, row * self.stride + column

    def load_bound(self) -> Load:
        return Load(1, self.size, self.size**2)

    def local_words(self) -> int:
        owners, first_homes = self.route(np.arange(self.size), 0)
        return int(((owners - first_homes) % self.n < self.size).sum())


@dataclass(frozen=True)
class HomesToWorkers(ClosedFormPattern):
    """Cells (copy, i, j): the homes give each worker (u, v, w) one block of a matrix.

    That is its left leg (u, w), its right leg (w, v), or its pairs (u, v). The copies are along the third axis.
    """

    grid: Grid
    side: Literal["left", "right", "pairs"]

    @property
    def _cuts(self) -> tuple[Partition, Partition, Partition]:
        """The blocks of the copies, of the rows and of the columns."""
        coarse, fine = self.grid.coarse, self.grid.fine
        by_side = {"left": (coarse, coarse, fine), "right": (coarse, fine, coarse), "pairs": (fine, coarse, coarse)}
        return by_side[self.side]

    @property
    def stride(self) -> int:
        return self._cuts[2].largest

    @property
    def congestion(self) -> int:
        """The most entries on one home, of those that one pair needs from a leg.

        A row's entries have different homes. A column's are `stride` apart, and so have only n / gcd(n, stride).
        """
        return int(ceil_div(self.grid.fine.largest, self.n // gcd(self.n, self.stride))) if self.side == "right" else 1

    @property
    def axes(self) -> tuple[Partition, ...]:
        return singletons(self._cuts[0].blocks), singletons(self.grid.vertices), singletons(self.grid.vertices)

    def route(self, *blocks: Any) -> Route:
        copy, row, column = blocks
        down, across = self._cuts[1].block_of(row), self._cuts[2].block_of(column)
        worker = {"left": (down, copy, across), "right": (copy, across, down), "pairs": (down, across, copy)}[self.side]
        return row * self.stride + column, self.grid.label(*worker)

    def load_bound(self) -> Load:
        (copies, rows, columns), size = self._cuts, self.grid.vertices
        stride = columns.largest
        block = rows.largest * stride
        at_one_home = min(size, ceil_div(size, stride) * ceil_div((size - 1) * stride + size, self.n))
        return Load(ceil_div(block, self.n), max(block, at_one_home * copies.blocks), copies.blocks * size**2)

    def local_words(self) -> int:
        copies, rows, columns = self._cuts
        copy, row, across = np.ix_(np.arange(copies.blocks), np.arange(rows.size), np.arange(columns.blocks))
        first_homes, workers = self.route(copy, row, columns.start(across))
        return int(((workers - first_homes) % self.n < columns.length(across)).sum())


@dataclass(frozen=True)
class AllToGroups(ClosedFormPattern):
    """Cells (group, x, home, i): every node sends `length` values to the first `receivers` nodes of each group.

    This is `HomesToWorkers`, padded, for when the blocks that a node needs are not known beforehand.
    """

    grid: Grid
    receivers: int
    length: int

    @property
    def axes(self) -> tuple[Partition, ...]:
        return singletons(self.grid.groups), singletons(self.receivers), singletons(self.n), one_block(self.length)

    def route(self, *blocks: Any) -> Route:
        group, x, home, _ = blocks
        return home, group * self.grid.group_size + x

    def load_bound(self) -> Load:
        return Load(self.length, self.n * self.length, self.n * self.local_words())

    def local_words(self) -> int:
        return self.grid.groups * self.receivers * self.length
