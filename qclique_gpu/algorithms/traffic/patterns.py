"""Who sends what to whom, in terms that every node knows beforehand.

A pattern describes an array of cells, each a value on its way from one vertex or label to another. Its axes
are cut into blocks, and all the cells of a block share one route. From that one description come the exact
load (`count`) and the audit's word-by-word schedule. `load_bound` bounds the load for an n too large to count.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import prod
from typing import Any, Literal, NamedTuple

import numpy as np

from qclique_gpu.algorithms.traffic.layout import Grid, Partition, ceil_div, one_block, singletons

Route = tuple[Any, Any]
#: With this many times more links than flows, numbering the links in use beats a table of them all.
_FEW_FLOWS = 32


class Load(NamedTuple):
    """Values that leave their node: on the heaviest link, at the heaviest sender or receiver, and in all."""

    link: int
    node: int
    total: int


@dataclass(frozen=True)
class Pattern(ABC):
    """A communication pattern on n nodes."""

    n: int

    @property
    @abstractmethod
    def axes(self) -> tuple[Partition, ...]:
        """The axes of the array of cells, each cut into blocks."""

    @abstractmethod
    def route(self, *blocks: Any) -> Route:
        """The sender and the receiver of the cells in these blocks."""

    @abstractmethod
    def load_bound(self) -> Load:
        """A closed-form bound on the load, which overlooks that messages to oneself are free."""

    def words(self, *blocks: Any) -> Any:
        """How many values travel for these blocks."""
        return prod(axis.length(block) for axis, block in zip(self.axes, blocks, strict=True))

    def as_multiple(self) -> tuple["Pattern", int]:
        """A pattern of which this one is so many copies, so that one count serves lists of every length."""
        return self, 1

    def flows(self) -> tuple[Any, ...]:
        """The real sender, the real receiver and the words of every block, as arrays that broadcast."""
        blocks = np.ix_(*(np.arange(axis.blocks) for axis in self.axes))
        sender, receiver = self.route(*blocks)
        return sender % self.n, receiver % self.n, self.words(*blocks)

    def count(self, histogram: Callable[[Any, Any, int], Any]) -> Load:
        """The exact load, given a function that sums amounts under keys."""
        sender, receiver, words = self.flows()
        words = np.where(sender == receiver, 0, words)
        sender, receiver, words = (array.ravel() for array in np.broadcast_arrays(sender, receiver, words))
        sent, received = (histogram(nodes, words, self.n) for nodes in (sender, receiver))
        links, size = sender * self.n + receiver, self.n**2
        if _FEW_FLOWS * len(links) < size:
            used, links = np.unique(links, return_inverse=True)
            size = len(used)
        heaviest_link = int(histogram(links, words, size).max())
        return Load(heaviest_link, max(int(sent.max()), int(received.max())), int(sent.sum()))

    def _per_node(self, players: int) -> int:
        """The most of these vertices or labels that one real node plays."""
        return int(ceil_div(players, self.n))


class _ExactPattern(Pattern):
    """A pattern whose `load_bound` already leaves out what stays at a node, so there is nothing to count."""

    def count(self, histogram: Callable[[Any, Any, int], Any]) -> Load:
        load = Load(*map(int, self.load_bound()))
        return load if load.total else Load(0, 0, 0)


@dataclass(frozen=True)
class Broadcast(_ExactPattern):
    """Cells (listener, speaker, i): each speaker tells every node `length` values, or `limit` of them."""

    speakers: int
    length: int = 1
    limit: int | None = None

    @property
    def axes(self) -> tuple[Partition, ...]:
        return singletons(self.n), singletons(self.speakers), one_block(self.length)

    def route(self, *blocks: Any) -> Route:
        return blocks[1], blocks[0]

    def words(self, *blocks: Any) -> Any:
        return self.length if self.limit is None else min(self.length, self.limit)

    def load_bound(self) -> Load:
        link = self._per_node(self.speakers) * self.words()
        return Load(link, link * (self.n - 1), self.speakers * self.words() * (self.n - 1))


@dataclass(frozen=True)
class Transpose(_ExactPattern):
    """Cells (u, v): node u tells node v one value."""

    @property
    def axes(self) -> tuple[Partition, ...]:
        return singletons(self.n), singletons(self.n)

    def route(self, *blocks: Any) -> Route:
        return blocks[0], blocks[1]

    def load_bound(self) -> Load:
        return Load(1, self.n - 1, self.n * (self.n - 1))


@dataclass(frozen=True)
class LegsToWorkers(Pattern):
    """Cells (copy, row, column): each row's owner gives the workers (u, v, w) one leg of their triangles.

    The left leg is f(u, w), with a copy for each v. The right leg is f(w, v), with a copy for each u.
    """

    grid: Grid
    side: Literal["left", "right"]

    @property
    def axes(self) -> tuple[Partition, ...]:
        grid = self.grid
        columns = grid.fine if self.side == "left" else grid.coarse
        return singletons(grid.coarse.blocks), singletons(grid.vertices), columns

    def route(self, *blocks: Any) -> Route:
        copy, row, columns = blocks
        if self.side == "left":
            return row, self.grid.label(self.grid.coarse.block_of(row), copy, columns)
        return row, self.grid.label(copy, columns, self.grid.fine.block_of(row))

    def load_bound(self) -> Load:
        grid = self.grid
        rows, labels = self._per_node(grid.vertices), self._per_node(grid.labels)
        per_row = grid.coarse.blocks * grid.vertices
        node = max(rows * per_row, labels * grid.coarse.largest * grid.fine.largest)
        return Load(rows * labels * self.axes[2].largest, node, grid.vertices * per_row)


@dataclass(frozen=True)
class PairsToSearchers(Pattern):
    """Cells (x, u, v): the owner of row u gives each searcher (u, v, x) at most `limit` of its pairs."""

    grid: Grid
    limit: int

    @property
    def axes(self) -> tuple[Partition, ...]:
        return singletons(self.grid.group_size), singletons(self.grid.vertices), self.grid.coarse

    def route(self, *blocks: Any) -> Route:
        x, row, columns = blocks
        return row, self.grid.label(self.grid.coarse.block_of(row), columns, x)

    def words(self, *blocks: Any) -> Any:
        return np.minimum(self.grid.coarse.length(blocks[2]), self.limit)

    def load_bound(self) -> Load:
        grid = self.grid
        rows, labels = self._per_node(grid.vertices), self._per_node(grid.labels)
        per_row = grid.group_size * min(grid.vertices, grid.coarse.blocks * self.limit)
        node = max(rows * per_row, labels * grid.coarse.largest * self.limit)
        return Load(rows * labels * self.limit, node, grid.vertices * per_row)


@dataclass(frozen=True)
class RowLists(Pattern):
    """Cells (copy, u, v) of pairs that are dealt row by row: searcher (u, v, x) has the rows ≡ x mod group_size.

    They go from the row's owner to that searcher or, if `onward`, from the searcher to all its workers.
    """

    grid: Grid
    onward: bool

    @property
    def axes(self) -> tuple[Partition, ...]:
        return singletons(self.grid.group_size if self.onward else 1), singletons(self.grid.vertices), self.grid.coarse

    def route(self, *blocks: Any) -> Route:
        worker, row, columns = blocks
        rows = self.grid.coarse.block_of(row)
        searcher = self.grid.label(rows, columns, row % self.grid.group_size)
        return (searcher, self.grid.label(rows, columns, worker)) if self.onward else (row, searcher)

    def load_bound(self) -> Load:
        grid, side = self.grid, self.grid.coarse.largest
        length = side * ceil_div(side, grid.group_size)
        if self.onward:
            return GroupLists(self.n, grid, grid.group_size, length).load_bound()
        rows, labels = self._per_node(grid.vertices), self._per_node(grid.labels)
        return Load(rows * labels * side, max(rows * grid.vertices, labels * length), grid.vertices**2)


@dataclass(frozen=True)
class GroupLists(Pattern):
    """Cells (group, x, y, i): in each group, every node x sends `length` values to the first `receivers` nodes.

    `active`, if given, has a byte for each group and receiver, and 0 there leaves that receiver out.
    """

    grid: Grid
    receivers: int
    length: int
    active: bytes | None = None

    @property
    def axes(self) -> tuple[Partition, ...]:
        grid = self.grid
        return singletons(grid.groups), singletons(grid.group_size), singletons(self.receivers), one_block(self.length)

    def route(self, *blocks: Any) -> Route:
        group, sender, receiver, _ = blocks
        return group * self.grid.group_size + sender, group * self.grid.group_size + receiver

    def words(self, *blocks: Any) -> Any:
        if self.active is None:
            return self.length
        active = np.frombuffer(self.active, np.bool_).reshape(-1, self.receivers)
        return self.length * active[blocks[0], blocks[2]]

    def as_multiple(self) -> tuple[Pattern, int]:
        return replace(self, length=1), self.length

    def load_bound(self) -> Load:
        grid, labels = self.grid, self._per_node(self.grid.labels)
        link = labels * self._per_node(grid.group_size) * self.length
        return Load(link, labels * grid.group_size * self.length, grid.labels * self.receivers * self.length)


@dataclass(frozen=True)
class GroupAllToAll(Pattern):
    """Cells (group, x, y, i): in each group of consecutive nodes, every node sends every other `length` values."""

    groups: int
    group_size: int
    length: int

    @property
    def axes(self) -> tuple[Partition, ...]:
        return singletons(self.groups), singletons(self.group_size), singletons(self.group_size), one_block(self.length)

    def route(self, *blocks: Any) -> Route:
        group, sender, receiver, _ = blocks
        return group * self.group_size + sender, group * self.group_size + receiver

    def load_bound(self) -> Load:
        return Load(self.length, self.group_size * self.length, self.groups * self.group_size**2 * self.length)


@dataclass(frozen=True)
class HRelation(Pattern):
    """Cells (sender, i): the worst public h-relation, in which no node sends or receives over `length` values.

    It bills a pattern that is drawn from the seed. By Lemma 1, none of those costs more.
    """

    senders: int
    length: int

    @property
    def axes(self) -> tuple[Partition, ...]:
        return singletons(self.senders), one_block(self.length)

    def route(self, *blocks: Any) -> Route:
        return blocks[0], blocks[0] + 1

    def load_bound(self) -> Load:
        return Load(self.length, self.length, self.senders * self.length)
