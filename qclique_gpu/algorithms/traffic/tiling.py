"""Patterns for rectangular matrices that are cut into tiles.

The entries are numbered tile after tile, and entry e has the home e mod n. Every node is then home to as many entries
as any other, and the same holds within each tile. So a tile goes from its homes to any worker, or back, at
⌈entries / n⌉ words a link.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from qclique_gpu.algorithms.traffic.homes import ClosedFormPattern
from qclique_gpu.algorithms.traffic.layout import Partition, ceil_div, singletons
from qclique_gpu.algorithms.traffic.patterns import Load, Route

_ENTRIES_AT_ONCE = 2**16


class Placement(Protocol):
    """Which node has each entry of a matrix."""

    def node(self, row: Any, column: Any) -> Any:
        """Modulo n."""

    def max_entries(self, n: int) -> int:
        """The most entries at one node."""


@dataclass(frozen=True)
class RowOwners:
    """The placement in which node i has row i."""

    columns: int

    def node(self, row: Any, column: Any) -> Any:
        return row

    def max_entries(self, n: int) -> int:
        return self.columns


@dataclass(frozen=True)
class TileHomes:
    """The placement in which each entry is at its home node, for these tiles."""

    rows: Partition
    columns: Partition

    @property
    def largest_tile(self) -> int:
        return self.rows.largest * self.columns.largest

    def first(self, down: Any, across: Any) -> Any:
        """The number of a tile's first entry."""
        return self.rows.start(down) * self.columns.size + self.rows.length(down) * self.columns.start(across)

    def node(self, row: Any, column: Any) -> Any:
        down, across = self.rows.block_of(row), self.columns.block_of(column)
        top, left = self.rows.start(down), self.columns.start(across)
        within = (row - top) * self.columns.length(across) + (column - left)
        return self.first(down, across) + within

    def max_entries(self, n: int) -> int:
        return int(ceil_div(self.rows.size * self.columns.size, n))


@dataclass(frozen=True)
class Redistribute(ClosedFormPattern):
    """Cells (i, j): each entry goes from one placement to another."""

    rows: int
    columns: int
    source: Placement
    target: Placement

    @property
    def axes(self) -> tuple[Partition, ...]:
        return singletons(self.rows), singletons(self.columns)

    def route(self, *blocks: Any) -> Route:
        return self.source.node(*blocks), self.target.node(*blocks)

    def load_bound(self) -> Load:
        sent, received = self.source.max_entries(self.n), self.target.max_entries(self.n)
        return Load(min(sent, received), max(sent, received), self.rows * self.columns)

    def local_words(self) -> int:
        columns, step, count = np.arange(self.columns), ceil_div(_ENTRIES_AT_ONCE, self.columns), 0
        for first in range(0, self.rows, step):
            rows = np.arange(first, min(first + step, self.rows))[:, None]
            sender, receiver = self.route(rows, columns)
            count += int(np.broadcast_to((sender - receiver) % self.n == 0, (len(rows), self.columns)).sum())
        return count


@dataclass(frozen=True)
class Multicast(ClosedFormPattern):
    """Cells (copy, i, j): the homes give each tile to so many workers, none of whom gets another tile.

    A worker's number is the sum of the `strides` times its copy, its tile's row and its tile's column.
    """

    homes: TileHomes
    copies: int
    strides: tuple[int, int, int]

    @property
    def axes(self) -> tuple[Partition, ...]:
        return singletons(self.copies), singletons(self.homes.rows.size), singletons(self.homes.columns.size)

    def gather_from(self, source: Placement) -> Redistribute:
        """The pattern that first brings the matrix from another placement to these homes."""
        return Redistribute(self.n, self.homes.rows.size, self.homes.columns.size, source, self.homes)

    def worker(self, copy: Any, down: Any, across: Any) -> Any:
        return copy * self.strides[0] + down * self.strides[1] + across * self.strides[2]

    def route(self, *blocks: Any) -> Route:
        (copy, row, column), homes = blocks, self.homes
        return homes.node(row, column), self.worker(copy, homes.rows.block_of(row), homes.columns.block_of(column))

    def load_bound(self) -> Load:
        homes, tile = self.homes, self.homes.largest_tile
        total = self.copies * homes.rows.size * homes.columns.size
        return Load(ceil_div(tile, self.n), max(tile, self.copies * homes.max_entries(self.n)), total)

    def local_words(self) -> int:
        rows, columns = self.homes.rows, self.homes.columns
        copy, down, across = np.ix_(np.arange(self.copies), np.arange(rows.blocks), np.arange(columns.blocks))
        passed = (self.worker(copy, down, across) - self.homes.first(down, across)) % self.n
        return int(ceil_div(rows.length(down) * columns.length(across) - passed, self.n).sum())


@dataclass(frozen=True)
class DealtToWorkers:
    """The placement in which each entry is with one of the workers that a multicast gives its tile to."""

    multicast: Multicast

    def node(self, row: Any, column: Any) -> Any:
        return self.multicast.route(self.multicast.homes.node(row, column) % self.multicast.copies, row, column)[1]

    def max_entries(self, n: int) -> int:
        return int(ceil_div(self.multicast.homes.largest_tile, self.multicast.copies))


class Partition3D(NamedTuple):
    """A product cut along its three axes. Worker (u, v, w) multiplies tile (u, w) by tile (w, v).

    `left`, `right` and `pairs` are the multicasts of the two operands' tiles and of the product's.
    """

    rows: Partition
    middle: Partition
    columns: Partition

    @property
    def _strides(self) -> tuple[int, int, int]:
        return self.columns.blocks * self.middle.blocks, self.middle.blocks, 1

    def left(self, n: int) -> Multicast:
        u, v, w = self._strides
        return Multicast(n, TileHomes(self.rows, self.middle), self.columns.blocks, (v, u, w))

    def right(self, n: int) -> Multicast:
        u, v, w = self._strides
        return Multicast(n, TileHomes(self.middle, self.columns), self.rows.blocks, (u, w, v))

    def pairs(self, n: int) -> Multicast:
        u, v, w = self._strides
        return Multicast(n, TileHomes(self.rows, self.columns), self.middle.blocks, (w, u, v))
