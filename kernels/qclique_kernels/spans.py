"""Sets of masks that are closed under XOR."""

from collections.abc import Iterable


class Span:
    """It never changes. rows[pivot] is the one mask of its basis that has the bit `pivot`, itself given as a mask."""

    def __init__(self, rows: dict[int, int]) -> None:
        self.rows, self._pivots = rows, sum(rows)
        #: The bits that are in the span by themselves.
        self.units = sum([pivot for pivot, row in rows.items() if row == pivot])

    @classmethod
    def of(cls, masks: Iterable[int]) -> "Span":
        return cls({}).including(masks)

    def __len__(self) -> int:
        return len(self.rows)

    def rest(self, mask: int) -> int:
        """What is left of a mask once the rows have cleared its pivots: 0 if it is in the span."""
        while pivots := mask & self._pivots:
            mask ^= self.rows[pivots & -pivots]
        return mask

    def including(self, masks: Iterable[int]) -> "Span":
        span = self
        for mask in masks:
            if rest := span.rest(mask):
                pivot = rest & -rest
                span = Span({own: row ^ rest if row & pivot else row for own, row in span.rows.items()} | {pivot: rest})
        return span

    def filled(self, size: int, masks: Iterable[int]) -> "Span":
        """With as many of the masks as bring it to this size."""
        span = self
        for mask in masks:
            span = span.including([mask]) if len(span) < size else span
        return span
