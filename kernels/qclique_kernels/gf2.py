"""Linear algebra over GF(2), on vectors that are given as the bits of integers."""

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
        self.rows[pivot := 1 << rest.bit_length() - 1] = rest
        self._pivots |= pivot


class Span(Echelon):
    """A subspace that never changes. Its basis is reduced: each row's pivot is its lowest bit, and in no other row."""

    def __init__(self, rows: dict[int, int]) -> None:
        self.rows, self._pivots = rows, sum(rows)
        #: The bits that are in the span by themselves.
        self.units = sum([pivot for pivot, row in rows.items() if row == pivot])

    @classmethod
    def of(cls, masks: Iterable[int]) -> "Span":
        return cls({}).including(masks)

    def __len__(self) -> int:
        return len(self.rows)

    def including(self, masks: Iterable[int]) -> "Span":
        span = self
        for mask in masks:
            if rest := span.rest(mask):
                pivot = rest & -rest
                span = Span({bit: row ^ rest if row & pivot else row for bit, row in span.rows.items()} | {pivot: rest})
        return span

    def filled(self, size: int, masks: Iterable[int]) -> "Span":
        """With as many of the masks as bring it to this size."""
        span = self
        for mask in masks:
            span = span.including([mask]) if len(span) < size else span
        return span
