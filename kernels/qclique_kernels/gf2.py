"""Linear algebra over GF(2): takes vectors as the bits of integers, and gives bases and tests of membership."""

from collections.abc import Callable, Iterable
from typing import Any


class Echelon:
    """Independent vectors in row echelon form, each with a label. `rows` has both, under the vector's leading bit.

    When two vectors are added, their labels are combined, so a label tells what its vector was made from.
    """

    def __init__(self, combine: Callable[[Any, Any], Any]) -> None:
        self.rows: dict[int, tuple[int, Any]] = {}
        self._combine = combine

    def reduce(self, mask: int, label: Any) -> tuple[int, Any]:
        """Gaussian elimination: add rows until no row has the mask's leading bit. It ends as 0 if they span it."""
        while row := self.rows.get(mask.bit_length() - 1):
            mask, label = mask ^ row[0], self._combine(label, row[1])
        return mask, label

    def insert(self, mask: int, label: Any) -> None:
        """Add a row, which must be a non-zero result of `reduce`."""
        self.rows[mask.bit_length() - 1] = mask, label


class Span:
    """An immutable subspace. Its basis is reduced: each row's pivot is its lowest bit, and is in no other row.

    `units` is the mask of the unit vectors that it contains.
    """

    def __init__(self, rows: dict[int, int]) -> None:
        self.rows, self._pivots = rows, sum(rows)
        self.units = sum([pivot for pivot, row in rows.items() if row == pivot])

    @classmethod
    def of(cls, masks: Iterable[int]) -> "Span":
        return cls({}).including(masks)

    def __len__(self) -> int:
        return len(self.rows)

    def rest(self, mask: int) -> int:
        """What is left of a mask once the rows have cleared its pivots. It is 0 if the mask is in the subspace."""
        while pivots := mask & self._pivots:
            mask ^= self.rows[pivots & -pivots]
        return mask

    def including(self, masks: Iterable[int]) -> "Span":
        """The span of this and the masks."""
        span = self
        for mask in masks:
            if rest := span.rest(mask):
                pivot = rest & -rest
                span = Span({bit: row ^ rest if row & pivot else row for bit, row in span.rows.items()} | {pivot: rest})
        return span

    def filled(self, size: int, masks: Iterable[int]) -> "Span":
        """The span of this and as many of the first masks as bring it to the dimension `size`."""
        span = self
        for mask in masks:
            span = span.including([mask]) if len(span) < size else span
        return span
