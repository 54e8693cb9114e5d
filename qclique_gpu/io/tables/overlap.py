"""The rule of overlap: an edge list's ends are the two columns that are most like one set of vertices."""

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
#: Small numbers overlap by accident, so they need `RANDOM_OVERLAP` more again. After a column of numbers, where the weights
#: stand, they need `_WEIGHT_MARGIN` in all.
RANDOM_OVERLAP, _WEIGHT_MARGIN = 0.2, 0.8
#: A pair is clearly best if it overlaps over this many times as much as any other.
_CLEAR_RATIO = 2
#: A column with fewer distinct values may be tags.
_MIN_DISTINCT = 12
#: A sample of `_SAMPLE` cells has nearly all of a column's values, if each comes `_REPEATS` times in it on average.
_SAMPLE, _REPEATS = 4000, 12
_FRACTION = re.compile(r"[.,]\d*[1-9]\d*$")


class Kind(Enum):
    TEXT, INTEGER, OTHER = range(3)


def _sample(cells: Sequence[str]) -> Sequence[str]:
    return cells[:: 1 + len(cells) // _SAMPLE]


class Column:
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
        """Those that some column's sample has, which are far quicker to find than all."""
        has_seen_all = _REPEATS * len(self._seen) < len(self.sample) < len(self.cells)
        return self._seen if has_seen_all else self._probes.intersection(self.cells)

    @cached_property
    def is_key(self) -> bool:
        """Whether no value seems to come twice."""
        return all(len({*cells} - {""}) == len(cells) for cells in (self.cells[:_SAMPLE], self.sample))

    @property
    def has_many(self) -> bool:
        return len(self._seen) >= _MIN_DISTINCT

    def share_in(self, other: "Column") -> float:
        return sum(map(other.values.__contains__, self.sample)) / len(self.sample)


def as_columns(columns: Sequence[Sequence[str]]) -> list[Column]:
    probes = set[str]().union(*map(_sample, columns)) - {""}
    return [Column(index, cells, probes) for index, cells in enumerate(columns)]


class Pair(NamedTuple):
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
        return len(set(zip(self.tail.sample, self.head.sample, strict=True)))

    @property
    def variety(self) -> float:
        """Ends tell the rows apart, and seldom equal each other. Two columns of tags, or two copies, fail that."""
        rows, loops = len(self.tail.sample), sum(map(eq, self.tail.sample, self.head.sample))
        return float((self.edge_count / rows) ** 0.5 * max(0, 1 - 2 * loops / rows))

    @property
    def overlap(self) -> float:
        """The share of one's cells that occur in the other. Numbers often lie within others, so they need both ways."""
        shares = self.tail.share_in(self.head), self.head.share_in(self.tail)
        return (max if self.kind is Kind.TEXT else min)(shares) * self.variety

    @property
    def plausibility(self) -> tuple[bool, float]:
        return self.kind is not None, self.variety

    def may_be_attributes_of(self, other: "Pair") -> bool:
        """Whether these could be two weights or two tags of the other's edges."""
        if self.kind is not Kind.TEXT:
            return self.edge_count <= other.edge_count
        return not self.tail.has_many and (
            self.edge_count < other.edge_count or len(self.tail.values | self.head.values) <= 2
        )

    def clearly_beats(self, other: "Pair") -> bool:
        """Numbers never do, since they overlap by chance."""
        return self.kind is Kind.TEXT and (self.overlap > _CLEAR_RATIO * other.overlap or self.relabels(other))

    def relabels(self, other: "Pair") -> bool:
        """Whether the two give one graph, as names and their ids do."""
        mine, theirs = ([*pair.tail.sample, *pair.head.sample] for pair in (self, other))
        return len(set(mine)) == len(set(theirs)) == len(set(zip(mine, theirs, strict=True)))


def candidate_pairs(columns: Sequence[Column]) -> Iterator[Pair]:
    """Those that could hold vertices. Between two columns of whole numbers, only one of another kind may stand."""
    for (i, tail), (j, head) in combinations(enumerate(columns), 2):
        pair, between = Pair(tail, head), [column.kind for column in columns[i + 1 : j]]
        if pair.kind is Kind.TEXT or (pair.kind is Kind.INTEGER and between in ([], [Kind.TEXT], [Kind.OTHER])):
            yield pair


@dataclass(frozen=True)
class Ranking:
    """Other pairs of columns against the usual one."""

    default: Pair
    usable: Sequence[Column]
    has_row_names: bool

    def _is_near(self, pair: Pair) -> bool:
        """Whether it is the usual pair but for one column, before its ends or between them."""
        return pair.head in self.usable[:3]

    def _margin(self, pair: Pair) -> float:
        """By how much it must overlap more than the usual pair. 1 rules it out."""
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
        """Those that look more like ends than the usual pair does, the likeliest first."""
        default, leads = self.default, {}
        for pair in others:
            if (margin := self._margin(pair)) >= _WEIGHT_MARGIN and pair.tail.share_in(pair.head) <= margin:
                continue  # which spares most large files a look at every row
            # The two sides of a graph may share nothing. Then only the columns' shapes can speak against them.
            is_plausible = margin < _WEIGHT_MARGIN and pair.plausibility > default.plausibility
            if (lead := pair.overlap - margin) > default.overlap or (is_plausible and not default.overlap):
                leads[pair] = lead, pair.plausibility
        return sorted((pair for pair in leads if not pair.relabels(default)), key=leads.__getitem__, reverse=True)

    def rules_out_default(self, pair: Pair) -> bool:
        """Whether one of the usual columns holds few of its vertices, and they are not just what the edges carry."""
        default, has_many = self.default, pair.tail.has_many
        is_foreign = any(
            all(_CLEAR_RATIO * column.share_in(endpoint) < pair.overlap for endpoint in pair) for column in default
        )
        may_be_tags = not self._is_near(pair) and pair.edge_count <= default.edge_count
        if pair.kind is Kind.TEXT:
            return is_foreign and (not may_be_tags or (has_many and any(column.is_key for column in default)))
        return is_foreign and self._margin(pair) < _WEIGHT_MARGIN and (has_many or self.has_row_names)
