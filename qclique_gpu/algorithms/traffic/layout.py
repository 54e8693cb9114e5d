"""Partitions of the vertices, and the labelling of nodes by triples of blocks (Section 5.1)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any


def ceil_div(a: Any, b: Any) -> Any:
    """⌈a / b⌉, for ints of any size or arrays."""
    return -(-a // b)


@dataclass(frozen=True)
class Partition:
    """range(size), cut into consecutive blocks whose lengths differ by at most one.

    The methods take ints of any size, or arrays.
    """

    size: int
    blocks: int

    @property
    def largest(self) -> int:
        return -(-self.size // self.blocks)

    def start(self, block: Any) -> Any:
        return block * self.size // self.blocks

    def length(self, block: Any) -> Any:
        return self.start(block + 1) - self.start(block)

    def block_of(self, index: Any) -> Any:
        return ((index + 1) * self.blocks - 1) // self.size

    @property
    def bounds(self) -> list[int]:
        return list(map(self.start, range(self.blocks + 1)))

    def window(self, offset: int, length: int) -> tuple[int, list[int]]:
        """The first block that meets [offset, offset + length), and the blocks' bounds within that range."""
        first, last = self.block_of(offset), self.block_of(offset + length - 1)
        return first, [0, *(self.start(block) - offset for block in range(first + 1, last + 1)), length]


def singletons(size: int) -> Partition:
    """The partition with a block for each element."""
    return Partition(size, size)


def one_block(size: int) -> Partition:
    """The partition with a single block."""
    return Partition(size, 1)


@dataclass(frozen=True)
class Grid:
    """The paper's labelling schemes: a *group* of `group_size` labels (u, v, x) for each pair (u, v) of coarse blocks.

    Every label is a *searcher*, which runs Grover searches (the third scheme). The first `fine.blocks` of a group are
    also its *workers* (u, v, w), which answer for the fine block w (the second scheme). Vertices and labels alike are
    played by the real node with their number modulo n.
    """

    coarse: Partition
    fine: Partition
    group_size: int

    @property
    def vertices(self) -> int:
        return self.coarse.size

    @property
    def groups(self) -> int:
        return self.coarse.blocks**2

    @cached_property
    def labels(self) -> int:
        return self.groups * self.group_size

    def label(self, u: Any, v: Any, x: Any) -> Any:
        return (u * self.coarse.blocks + v) * self.group_size + x
