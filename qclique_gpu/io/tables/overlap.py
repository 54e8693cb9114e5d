"""Ranking pairs of columns by overlap: an edge list's endpoints are the two most like one set of vertices."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from itertools import combinations
from operator import eq
from typing import NamedTuple

from qclique_gpu.io.numerals import is_number

#: A rival must overlap by this much more than the default pair, since files usually put the endpoints first.
_DEFAULT_MARGIN = 0.3
#: Small numbers overlap by accident, so they need `RANDOM_OVERLAP` more again. After a column of numbers, where the
#: weights stand, they need `_WEIGHT_MARGIN` in all.
RANDOM_OVERLAP, _WEIGHT_MARGIN = 0.2, 0.8
#: A pair is clearly best if it overlaps over this many times as much as any other.
_CLEAR_RATIO = 2
#: A column with fewer distinct values may be tags.
_MIN_DISTINCT = 12
#: A sample of `_SAMPLE` cells has nearly all of a column's values, if each comes `_REPEATS` times in it on average.
_SAMPLE, _REPEATS = 4000, 12
_FRACTION = re.compile(r"[.,]\d*[1-9]\d*$")


class Kind(Enum):
    """What a column holds. OTHER is fractions, or nothing at all."""

    TEXT, INTEGER, OTHER = range(3)


def _sample(cells: Sequence[str]) -> Sequence[str]:
    return cells[:: 1 + len(cells) // _SAMPLE]


class Column:
    """A column, with statistics from a sample of its cells. `probes` has the values in every column's sample."""

    def __init__(self, index: int, cells: Sequence[str], probes: set[str]) -> None:
        self.index, self.cells, self._probes = index, cells, probes
        self.sample = _sample(cells)

    @cached_property
    def kind(self) -> Kind:
        few = set(self.sample[:: 1 + len(self.sample) // 100]) - {""}
        if not all(map(is_number, few)):
            return Kind.TEXT
        return Kind.INTEGER if few and not any(map(_FRACTION.search, few)) else Kind.OTHER

    @cached_property
    def _seen(self) -> set[str]:
        return {*self.sample} - {""}

    @cached_property
    def values(self) -> set[str]:
        """Its values that are in some column's sample, which are far quicker to find than all."""
        has_seen_all = _REPEATS * len(self._seen) < len(self.sample) < len(self.cells)
        return self._seen if has_seen_all else self._probes.intersection(self.cells)

    @cached_property
    def is_key(self) -> bool:
        """Whether no value seems to come twice."""
        return all(len({*cells} - {""}) == len(cells) for cells in (self.cells[:_SAMPLE], self.sample))

    @property
    def has_many(self) -> bool:
        """Whether it has too many distinct values to be tags."""
        return len(self._seen) >= _MIN_DISTINCT

    def share_in(self, other: "Column") -> float:
        """The share of its sampled cells that occur in the other column."""
        return sum(map(other.values.__contains__, self.sample)) / len(self.sample)


def as_columns(columns: Sequence[Sequence[str]]) -> list[Column]:
    """A table's columns, ready to be compared."""
    probes = set[str]().union(*map(_sample, columns)) - {""}
    return [Column(index, cells, probes) for index, cells in enumerate(columns)]


class Pair(NamedTuple):
    """Two columns, as candidates for the edges' tails and heads."""

    tail: Column
    head: Column

    @property
    def indices(self) -> tuple[int, int]:
        return self.tail.index, self.head.index

    @property
    def kind(self) -> Kind | None:
        return self.tail.kind if self.tail.kind is self.head.kind else None

    @property
    def edge_count(self) -> int:
        """The number of distinct edges in the sample."""
        return len(set(zip(self.tail.sample, self.head.sample, strict=True)))

    @property
    def variety(self) -> float:
        """A score from 0 to 1, which is low if edges repeat or are loops, as with two columns of tags or two copies."""
        rows, loops = len(self.tail.sample), sum(map(eq, self.tail.sample, self.head.sample))
        return float((self.edge_count / rows) ** 0.5 * max(0, 1 - 2 * loops / rows))

    @property
    def overlap(self) -> float:
        """The share of one column's cells that occur in the other, times `variety`.

        One range of numbers often lies within another, so numbers get the smaller of the two shares, and text the
        larger.
        """
        shares = self.tail.share_in(self.head), self.head.share_in(self.tail)
        return (max if self.kind is Kind.TEXT else min)(shares) * self.variety

    @property
    def plausibility(self) -> tuple[bool, float]:
        """A sort key that needs no overlap: whether the columns are of one kind, and then their variety."""
        return self.kind is not None, self.variety

    def may_be_attributes_of(self, other: "Pair") -> bool:
        """Whether these could be two weights or two tags of the other's edges."""
        if self.kind is not Kind.TEXT:
            return self.edge_count <= other.edge_count
        if self.tail.has_many:
            return False
        return self.edge_count < other.edge_count or len(self.tail.values | self.head.values) <= 2

    def clearly_beats(self, other: "Pair") -> bool:
        """Whether it is text that overlaps far more, or gives the same graph. Numbers overlap by accident."""
        return self.kind is Kind.TEXT and (self.overlap > _CLEAR_RATIO * other.overlap or self.relabels(other))

    def relabels(self, other: "Pair") -> bool:
        """Whether the two give one graph, as names and their ids do."""
        mine, theirs = ([*pair.tail.sample, *pair.head.sample] for pair in (self, other))
        return len(set(mine)) == len(set(theirs)) == len(set(zip(mine, theirs, strict=True)))


def candidate_pairs(columns: Sequence[Column]) -> Iterator[Pair]:
    """The pairs that could hold vertices. Between two columns of integers, only one of another kind may stand."""
    for (i, tail), (j, head) in combinations(enumerate(columns), 2):
        pair, between = Pair(tail, head), [column.kind for column in columns[i + 1 : j]]
        if pair.kind is Kind.TEXT or (pair.kind is Kind.INTEGER and between in ([], [Kind.TEXT], [Kind.OTHER])):
            yield pair


@dataclass(frozen=True)
class Ranking:
    """A comparison of other pairs of columns with the default pair.

    `usable` has the columns that could be endpoints. `has_row_names` is whether the first of them may be a row id.
    """

    default: Pair
    usable: Sequence[Column]
    has_row_names: bool

    def _is_near(self, pair: Pair) -> bool:
        """Whether a pair is the default but for one column, before its endpoints or between them."""
        return pair.head in self.usable[:3]

    def _margin(self, pair: Pair) -> float:
        """By how much a pair must overlap more than the default does. 1 rules it out."""
        if not self._is_near(pair) and pair.may_be_attributes_of(self.default):
            return 1
        if self.has_row_names and [*pair] == self.usable[1:3]:
            return -RANDOM_OVERLAP
        margin = 0 if self.default.tail.is_key and self._is_near(pair) else _DEFAULT_MARGIN * self.default.variety
        if pair.kind is Kind.TEXT:
            return margin
        if all(column.kind is Kind.TEXT or column.is_key for column in self.usable if column.index < pair.tail.index):
            return margin + RANDOM_OVERLAP
        return _WEIGHT_MARGIN if pair.tail.has_many else 1

    def rivals(self, others: Sequence[Pair]) -> list[Pair]:
        """The pairs that look more like endpoints than the default does, the likeliest first."""
        default, leads = self.default, {}
        for pair in others:
            if (margin := self._margin(pair)) >= _WEIGHT_MARGIN and pair.tail.share_in(pair.head) <= margin:
                continue  # which spares most large files a look at every row
            # The two sides of a bipartite graph share nothing. Then only plausibility can speak against them.
            is_plausible = margin < _WEIGHT_MARGIN and pair.plausibility > default.plausibility
            if (lead := pair.overlap - margin) > default.overlap or (is_plausible and not default.overlap):
                leads[pair] = lead, pair.plausibility
        return sorted((pair for pair in leads if not pair.relabels(default)), key=leads.__getitem__, reverse=True)

    def rules_out_default(self, pair: Pair) -> bool:
        """Whether a default column holds few of this pair's vertices, and those are not just the edges' attributes."""
        default, has_many = self.default, pair.tail.has_many
        is_foreign = any(all(_CLEAR_RATIO * old.share_in(new) < pair.overlap for new in pair) for old in default)
        may_be_tags = not self._is_near(pair) and pair.edge_count <= default.edge_count
        if pair.kind is Kind.TEXT:
            return is_foreign and (not may_be_tags or (has_many and any(column.is_key for column in default)))
        return is_foreign and self._margin(pair) < _WEIGHT_MARGIN and (has_many or self.has_row_names)
