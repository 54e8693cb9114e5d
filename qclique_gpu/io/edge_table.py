"""What every reader is given, a `ReadContext`, and what it returns, an `EdgeTable`."""

import math
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, Literal

import numpy as np

from qclique_gpu.errors import GraphFormatError
from qclique_gpu.io.parsing import is_count, parse_error, quoted, require_vertices
from qclique_kernels.arrays import HostArray

#: The vertices' labels, and the edges' tails and heads as positions among them.
Indexed = tuple[Sequence[Any], HostArray, HostArray]
SYMMETRIC = "symmetric matrix"
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


@dataclass
class ReadContext:
    """The user's options for one file, and the notes and warnings that its reader collects.

    The options are those of `read_graph`. `likely_cause` is added to the error, if reading goes on to fail.
    """

    weight: str | Literal[False] | None = None
    directed: bool | None = None
    encoding: str | None = None
    header: bool | None = None
    decimal_mark: str | None = None
    zero_is_edge: bool | None = None
    source: str | None = None
    target: str | None = None
    sheet: str | int | None = None
    format: str | None = None
    likely_cause: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def warn(self, message: str) -> None:
        self.warnings.append(message)

    @property
    def endpoints_given(self) -> bool:
        """Whether the user chose a source column or a target column."""
        return self.source is not None or self.target is not None

    def warn_of_cause(self, message: str) -> None:
        """Warn of a guess, and blame it for any later error."""
        self.likely_cause = message
        self.warn(message)

    def with_cause(self, problem: str) -> str:
        """An error's message, with its likely cause if there is one."""
        if self.likely_cause in self.warnings:
            return f"{self.likely_cause}. As it was read, {problem}"
        return f"{problem}; {self.likely_cause}" if self.likely_cause else problem

    def refuse_named_weight(self, kind: str) -> None:
        """Refuse any `--weight` but "weight", for a format with no named weights. `kind` names it in the error."""
        if self.weight and self.weight.lower() != "weight":
            raise GraphFormatError(f"no edge has a weight named {self.weight!r}: {kind} has no named weights")


@dataclass
class EdgeTable:
    """A file's edges as its reader found them, before the direction is settled and parallel edges are merged.

    Attributes:
        tails, heads: positions in `nodes`.
        weights: float64, with ∞ for no edge; or None if all are 1.
        weight_source, endpoint_source: where the weights and the endpoints came from, for the summary.
        both_ways: whether the file says that edges are undirected: for all, for each, or None if it does not say.
        mirrored: why each edge is listed in both directions already, if it is.
    """

    nodes: Sequence[Hashable]
    tails: HostArray
    heads: HostArray
    weights: HostArray | None = None
    weight_source: str | None = None
    both_ways: bool | HostArray | None = None
    mirrored: str = ""
    endpoint_source: str = "as the format defines"


def natural_labels(names: Sequence[str]) -> list[Any]:
    """Integers if every name is written as one, so that 7 and 007 stay apart; else the names."""
    return list(map(int, names)) if all(map(_INTEGER.fullmatch, names)) else list(map(str, names))


def index_labels(tails: Sequence[Any], heads: Sequence[Any], declared: Sequence[Any] = ()) -> Indexed:
    """The distinct labels, in order of first appearance, and the edges' endpoints as positions among them."""
    endpoints = list(chain.from_iterable(zip(tails, heads, strict=True)))
    first_mentions: dict[Any, int] = {}
    mentions = range(len(declared) + len(endpoints))
    firsts = np.fromiter(map(first_mentions.setdefault, chain(declared, endpoints), mentions), np.int64)
    require_vertices(len(first_mentions))
    positions = (np.cumsum(firsts == np.arange(len(firsts))) - 1)[firsts[len(declared) :]]
    return list(first_mentions), positions[::2], positions[1::2]


def labelled_vertices(tails: Sequence[Any], heads: Sequence[Any], declared: Sequence[str] = ()) -> Indexed:
    """`index_labels` for text, with the labels made integers if all are written as such."""
    names, tail_indices, head_indices = index_labels(tails, heads, declared)
    return natural_labels(names), tail_indices, head_indices


def numbered_vertices(
    count: int, tails: Sequence[str], heads: Sequence[str], lines: Sequence[int], context: ReadContext | None = None
) -> tuple[range, HostArray, HostArray]:
    """Index endpoints that number `count` vertices from 1; or from 0, if `context` is given and a 0 appears."""
    names, u, v = index_labels(tails, heads)
    numbers = np.array([int(name) if is_count(name) else -1 for name in names], np.int64)
    first = 0 if context is not None and 0 in numbers else 1
    wrong = (numbers < first) | (numbers >= first + count)
    if wrong.any():
        edge = int((wrong[u] | wrong[v]).argmax())
        name = tails[edge] if wrong[u[edge]] else heads[edge]
        raise parse_error(lines[edge], f"{quoted(name)} is not one of the vertices {first} to {first + count - 1}")
    if context is not None and first == 0:
        context.notes.append("vertices numbered from 0")
    return range(first, first + count), numbers[u] - first, numbers[v] - first


def matrix_edges(nodes: Sequence[Hashable], matrix: HostArray, zero_is_edge: bool) -> EdgeTable:
    """A dense matrix's edges, which are undirected if it is symmetric. A 0 on the diagonal is never an edge."""
    present = (matrix != 0) | ~np.eye(len(matrix), dtype=np.bool_) if zero_is_edge else matrix != 0
    tails, heads = np.nonzero(present & (matrix < math.inf))
    weights, symmetric = matrix[tails, heads], bool(np.array_equal(matrix, matrix.T))
    return EdgeTable(nodes, tails, heads, weights, "the matrix's entries", symmetric, SYMMETRIC * symmetric)
