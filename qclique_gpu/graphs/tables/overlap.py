"""The rule of overlap: an edge list's ends are the two columns that are most like one set of vertices."""

import re
from collections.abc import Iterator, Sequence
from enum import Enum
from functools import cached_property
from itertools import combinations
from operator import eq
from typing import NamedTuple

from qclique_gpu.graphs.numerals import is_number

#: To displace the usual ends, a pair must overlap by this much more. Small numbers meet by chance. And it is the
#: custom to put the ends first, unless the first column names the rows.
CHANCE, _CUSTOM = 0.2, 0.3
#: Numbers after a column of numbers are weights, unless they overlap by this much more.
_AFTER_NUMBERS = 0.8
#: A pair is clearly best if it overlaps over this many times as much as any other.
_CLEARLY = 2
#: A column with fewer values may be tags.
_MANY = 12
_SAMPLE = 4000
_FRACTION = re.compile(r"[.,]\d*[1-9]\d*$")


class Kind(Enum):
    WORDS, WHOLE, OTHER = range(3)


class Column:
    def __init__(self, index: int, cells: Sequence[str]) -> None:
        self.index, self.cells = index, cells
        self.sample = cells[:: 1 + len(cells) // _SAMPLE]

    @cached_property
    def kind(self) -> Kind:
        few = set(self.sample[:: 1 + len(self.sample) // 100]) - {""}
        if not all(map(is_number, few)):
            return Kind.WORDS
        return Kind.WHOLE if few and not any(map(_FRACTION.search, few)) else Kind.OTHER

    @cached_property
    def values(self) -> set[str]:
        return set(self.cells) - {""}

    @cached_property
    def is_key(self) -> bool:
        """Whether no value comes twice."""
        return len(set(top := self.cells[:_SAMPLE])) == len(top) and len(self.values) == len(self.cells)

    @property
    def has_many(self) -> bool:
        return len(self.sampled.values) >= _MANY

    @cached_property
    def sampled(self) -> "Column":
        return Column(self.index, self.sample)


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
        shares = [
            sum(map(other.values.__contains__, own.sample)) / len(own.sample) for own, other in (self, self[::-1])
        ]
        return (max if self.kind is Kind.WORDS else min)(shares) * self.variety

    @property
    def sampled(self) -> "Pair":
        return Pair(self.tail.sampled, self.head.sampled)

    def renames(self, other: "Pair") -> bool:
        """Whether the two give one graph, as names and their ids do."""
        mine, theirs = ([*pair.tail.sample, *pair.head.sample] for pair in (self, other))
        return len(set(mine)) == len(set(theirs)) == len(set(zip(mine, theirs, strict=True)))


def alike_pairs(columns: Sequence[Column]) -> Iterator[Pair]:
    """Those that could hold vertices. Between two columns of numbers, only a relation may stand."""
    for (i, tail), (j, head) in combinations(enumerate(columns), 2):
        pair, between = Pair(tail, head), [column.kind for column in columns[i + 1 : j]]
        if pair.kind is Kind.WORDS or (pair.kind is Kind.WHOLE and between in ([], [Kind.WORDS])):
            yield pair


def _could_describe(pair: Pair, usual: Pair) -> bool:
    """Whether it could be two weights of the usual pair's edges, or their ends' tags, by giving no more edges."""
    are_names = pair.kind is Kind.WORDS and pair.tail.has_many
    return {*pair}.isdisjoint(usual) and pair.edges <= usual.edges and not are_names


def _handicap(pair: Pair, usual: Pair, columns: Sequence[Column]) -> float:
    """1 rules the pair out."""
    if _could_describe(pair, usual) and (pair.kind is not Kind.WORDS or pair.edges < usual.edges):
        return 1
    if {*pair}.isdisjoint(usual) and len(pair.tail.sampled.values | pair.head.sampled.values) <= 2:
        return 1  # two columns of yes and no
    custom = 0 if usual.tail.is_key and {*pair} & {*usual} else _CUSTOM * usual.variety
    if pair.kind is Kind.WORDS:
        return custom
    if all(column.kind is Kind.WORDS or column.is_key for column in columns if column.index < pair.tail.index):
        return custom + CHANCE
    return _AFTER_NUMBERS if pair.tail.has_many else 1


def likeliest(usual: Pair, others: Sequence[Pair], columns: Sequence[Column]) -> list[Pair]:
    """The one pair that is clearly the ends, or else the candidates, the likeliest first.

    Overlapping numbers are never proof, so they can only put the usual pair in doubt.
    """
    if others and len(usual.tail.cells) > _SAMPLE and not usual.tail.is_key:
        # This spares most large files a look at every row.
        least = _CLEARLY * usual.sampled.overlap
        others = [pair for pair in others if pair.sampled.overlap > least]
    if not others:
        return [usual]
    overlaps = {pair: pair.overlap for pair in (usual, *others)}
    leads = {pair: overlaps[pair] - overlaps[usual] - _handicap(pair, usual, columns) for pair in others}
    rivals = [pair for pair in others if leads[pair] > 0 and not pair.renames(usual)]
    best, *rest = *sorted(rivals, key=lambda pair: -leads[pair]), usual
    is_close = any(_CLEARLY * overlaps[pair] >= overlaps[best] and not pair.renames(best) for pair in rest)
    is_clear = best.kind is Kind.WORDS and not is_close and not _could_describe(best, usual)
    return [best] if is_clear else [best, *rest]


def better_shaped(usual: Pair, others: Sequence[Pair], columns: Sequence[Column], width: int) -> Pair | None:
    """Where the usual ends share little, as the two sides of a graph may: a pair that looks more like ends."""
    # A first column with no value twice may name the rows, if two ends and a weight can follow it.
    after_key = [pair for pair in others if width > 3 and [*pair] == columns[1:3] and usual.tail.is_key]
    if after_key and usual.overlap < _CUSTOM + CHANCE:
        return after_key[0]
    if not others or usual.sampled.overlap or usual.overlap:
        return None
    fitting = (pair for pair in others if _handicap(pair, usual, columns) < _AFTER_NUMBERS)
    better = (pair for pair in fitting if pair.variety > usual.variety or (not usual.kind and pair.kind is Kind.WORDS))
    return max(better, key=lambda pair: pair.variety, default=None)
