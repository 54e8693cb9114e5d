"""Linear algebra over GF(2): takes vectors as the bits of integers, and gives bases and tests of membership."""

from collections.abc import Iterable


class Echelon:
    """Independent vectors in row echelon form. rows[pivot] leads with the bit `pivot`, itself given as a mask."""

    def __init__(self) -> None:
        self.rows: dict[int, int] = {}
        self._pivots = 0

    def rest(self, mask: int) -> int:
        """Gaussian elimination: what is left of a mask once the rows have cleared its pivots. 0 if they span it."""
        while pivots := mask & self._pivots:
            mask ^= self.rows[1 << pivots.bit_length() - 1]
        return mask

    def insert(self, rest: int) -> None:
        """Add a row, which must be a non-zero result of `rest`."""
        self.rows[pivot := 1 << rest.bit_length() - 1] = rest
        self._pivots |= pivot


class Span(Echelon):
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
