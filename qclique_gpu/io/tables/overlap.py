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
_CUSTOM = 0.3
#: Small numbers overlap by accident, so they need `CHANCE` more again. After a column of numbers, where the weights
#: stand, they need `_AFTER_NUMBERS` in all.
CHANCE, _AFTER_NUMBERS = 0.2, 0.8
#: A pair is clearly best if it overlaps over this many times as much as any other.
_CLEARLY = 2
#: A column with fewer distinct values may be tags.
_MANY = 12
#: A sample of `_SAMPLE` cells has nearly all of a column's values, if each comes `_REPEATS` times in it on average.
_SAMPLE, _REPEATS = 4000, 12
_FRACTION = re.compile(r"[.,]\d*[1-9]\d*$")


class Kind(Enum):
    WORDS, WHOLE, OTHER = range(3)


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
            return Kind.WORDS
        return Kind.WHOLE if few and not any(map(_FRACTION.search, few)) else Kind.OTHER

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
        return len(self._seen) >= _MANY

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
    def edges(self) -> int:
        return len(set(zip(self.tail.sample, self.head.sample, strict=True)))

    @property
    def variety(self) -> float:
        """Ends tell the rows apart, and seldom equal each other. Two columns of tags, or two copies, fail that."""
        rows, loops = len(self.tail.sample), sum(map(eq, self.tail.sample, self.head.sample))
        return float((self.edges / rows) ** 0.5 * max(0, 1 - 2 * loops / rows))

    @property
    def overlap(self) -> float:
        """The share of one's cells that occur in the other. Numbers often lie within others, so they need both ways."""
        shares = self.tail.share_in(self.head), self.head.share_in(self.tail)
        return (max if self.kind is Kind.WORDS else min)(shares) * self.variety

    @property
    def shape(self) -> tuple[bool, float]:
        return self.kind is not None, self.variety

    def may_describe(self, other: "Pair") -> bool:
        """Whether these could be two weights or two tags of the other's edges."""
        if self.kind is not Kind.WORDS:
            return self.edges <= other.edges
        return not self.tail.has_many and (self.edges < other.edges or len(self.tail.values | self.head.values) <= 2)

    def clearly_beats(self, other: "Pair") -> bool:
        """Numbers never do, since they overlap by chance."""
        return self.kind is Kind.WORDS and (self.overlap > _CLEARLY * other.overlap or self.renames(other))

    def renames(self, other: "Pair") -> bool:
        """Whether the two give one graph, as names and their ids do."""
        mine, theirs = ([*pair.tail.sample, *pair.head.sample] for pair in (self, other))
        return len(set(mine)) == len(set(theirs)) == len(set(zip(mine, theirs, strict=True)))


def alike_pairs(columns: Sequence[Column]) -> Iterator[Pair]:
    """Those that could hold vertices. Between two columns of whole numbers, only one of another kind may stand."""
    for (i, tail), (j, head) in combinations(enumerate(columns), 2):
        pair, between = Pair(tail, head), [column.kind for column in columns[i + 1 : j]]
        if pair.kind is Kind.WORDS or (pair.kind is Kind.WHOLE and between in ([], [Kind.WORDS], [Kind.OTHER])):
            yield pair


@dataclass(frozen=True)
class Contest:
    """Other pairs of columns against the usual one."""

    usual: Pair
    usable: Sequence[Column]
    has_row_names: bool

    def _is_near(self, pair: Pair) -> bool:
        """Whether it is the usual pair but for one column, before its ends or between them."""
        return pair.head in self.usable[:3]

    def _margin(self, pair: Pair) -> float:
        """By how much it must overlap more than the usual pair. 1 rules it out."""
        if not self._is_near(pair) and pair.may_describe(self.usual):
            return 1
        if self.has_row_names and [*pair] == self.usable[1:3]:
            return -CHANCE
        custom = 0 if self.usual.tail.is_key and self._is_near(pair) else _CUSTOM * self.usual.variety
        if pair.kind is Kind.WORDS:
            return custom
        if all(column.kind is Kind.WORDS or column.is_key for column in self.usable if column.index < pair.tail.index):
            return custom + CHANCE
        return _AFTER_NUMBERS if pair.tail.has_many else 1

    def rivals(self, others: Sequence[Pair]) -> list[Pair]:
        """Those that look more like ends than the usual pair does, the likeliest first."""
        usual, leads = self.usual, {}
        for pair in others:
            if (margin := self._margin(pair)) >= _AFTER_NUMBERS and pair.tail.share_in(pair.head) <= margin:
                continue  # which spares most large files a look at every row
            # The two sides of a graph may share nothing. Then only the columns' shapes can speak against them.
            is_shapelier = margin < _AFTER_NUMBERS and pair.shape > usual.shape
            if (lead := pair.overlap - margin) > usual.overlap or (is_shapelier and not usual.overlap):
                leads[pair] = lead, pair.shape
        return sorted((pair for pair in leads if not pair.renames(usual)), key=leads.__getitem__, reverse=True)

    def is_lost_to(self, pair: Pair) -> bool:
        """Whether one of the usual columns holds few of its vertices, and they are not just what the edges carry."""
        usual, has_many = self.usual, pair.tail.has_many
        is_foreign = any(all(_CLEARLY * own.share_in(end) < pair.overlap for end in pair) for own in usual)
        may_be_tags = not self._is_near(pair) and pair.edges <= usual.edges
        if pair.kind is Kind.WORDS:
            return is_foreign and (not may_be_tags or (has_many and any(column.is_key for column in usual)))
        return is_foreign and self._margin(pair) < _AFTER_NUMBERS and (has_many or self.has_row_names)
