"""Graphviz's DOT, with its chains of edges, subgraphs, ports and default attributes."""

import re
from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

from qclique_gpu.errors import LimitError
from qclique_gpu.graphs.formats.attributes import Edge, attributed_edges, renamed
from qclique_gpu.graphs.numerals import is_number
from qclique_gpu.graphs.table import EdgeTable, Reading, fault, quoted, require_nesting

_TOKEN = re.compile(
    r"""(?P<skip>\s+|//[^\n]*|/\*.*?\*/|\#[^\n]*)
    |(?P<mark>->|--|[{}\[\];,=:+])
    |"(?P<text>(?:[^"\\]|\\.)*+)"
    |(?P<word>-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?!\w)|[\w\x80-\U0010ffff]+)
    |<(?P<html>(?:[^<>]|<[^<>]*+>)*+)>
    |(?P<stray>.)""",
    re.VERBOSE | re.DOTALL,
)
#: `{a b} -> {c d}` multiplies, so a short file could describe more edges than fit.
_EDGES_PER_CHARACTER, _ALWAYS_ALLOWED = 4, 10**5


class _Token(NamedTuple):
    kind: str | None
    value: str
    line: int


def _tokens(text: str) -> Iterator[_Token]:
    line = 1
    for match in _TOKEN.finditer(text):
        if (kind := match.lastgroup or "") == "text":
            yield _Token(kind, match[kind].replace("\\\n", "").replace('\\"', '"'), line)
        elif kind != "skip":
            yield _Token(kind, match[kind], line)
        line += match[0].count("\n")
    while True:
        yield _Token(None, "", line)


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens, self._most_edges = _tokens(text), _ALWAYS_ALLOWED + _EDGES_PER_CHARACTER * len(text)
        self._next = next(self._tokens)
        self.edges: list[Edge] = []
        self._accept("strict")
        self.directed = self._accept("digraph")
        if not self.directed:
            self._expect("graph")
        self.nodes = self._subgraph({}, 0)
        if self._next.kind:
            raise fault(self._next.line, f"{quoted(self._next.value)} follows the end of the graph")

    def _is(self, *values: str) -> bool:
        return self._next.kind in ("mark", "word") and self._next.value.lower() in values

    def _accept(self, *values: str) -> bool:
        if found := self._is(*values):
            self._next = next(self._tokens)
        return found

    def _unexpected(self, wanted: str) -> Exception:
        found = f"not {quoted(self._next.value)}" if self._next.kind else "but the file ends; it seems truncated"
        return fault(self._next.line, f"{wanted} was expected, {found}")

    def _expect(self, value: str) -> None:
        if not self._accept(value):
            raise self._unexpected(f"`{value}`")

    def _name(self) -> str:
        parts: list[str] = []
        while not parts or self._accept("+"):
            if self._next.kind not in ("text", "word", "html"):
                raise self._unexpected("a name")
            parts.append(self._next.value)
            self._next = next(self._tokens)
        return "".join(parts)

    def _attributes(self) -> dict[str, str]:
        found = {}
        while self._accept("["):
            while not self._accept("]"):
                name = self._name()
                found[name] = self._name() if self._accept("=") else "true"
                self._accept(",", ";")
        return found

    def _subgraph(self, outer: dict[str, str], depth: int) -> list[str]:
        """The vertices that it mentions. `outer` has the edges' default attributes."""
        require_nesting(depth, self._next.line)
        if not self._is("{"):
            self._name()
        self._expect("{")
        defaults, nodes = dict(outer), []
        while not self._accept("}"):
            if self._accept("edge"):
                defaults |= self._attributes()
            elif self._accept("node", "graph"):
                self._attributes()
            else:
                nodes += self._statement(defaults, depth)
            self._accept(";")
        return list(dict.fromkeys(nodes))

    def _end(self, defaults: dict[str, str], depth: int) -> list[str]:
        if self._accept("subgraph") or self._is("{"):
            return self._subgraph(defaults, depth + 1)
        names: list[str] = []
        while not names or self._accept(","):
            names.append(self._name())
            while self._accept(":"):  # a port
                self._name()
        return names

    def _statement(self, defaults: dict[str, str], depth: int) -> list[str]:
        line, ends = self._next.line, [self._end(defaults, depth)]
        if self._accept("="):
            self._name()
            return []
        while self._accept("->" if self.directed else "--"):
            ends.append(self._end(defaults, depth))
        if self._is("->", "--"):
            raise fault(self._next.line, "a digraph's edges are written `->`, and a graph's `--`")
        attributes = defaults | self._attributes()
        for tails, heads in pairwise(ends):
            if len(self.edges) + len(tails) * len(heads) > self._most_edges:
                raise LimitError(
                    f"line {line}: the subgraphs expand to more than the limit of {self._most_edges:,} edges"
                )
            self.edges += (Edge(*pair, not self.directed, attributes, f"line {line}") for pair in product(tails, heads))
        return [name for end in ends for name in end]


def read_dot(text: str, reading: Reading) -> EdgeTable:
    graph = _Parser(text)
    given = [edge.attributes for edge in graph.edges]
    # Weights are often written as labels, since those are what Graphviz draws.
    if (
        reading.weight is None
        and given
        and all("weight" not in each and is_number(each.get("label", "")) for each in given)
    ):
        reading.weight = "label"
    return renamed(attributed_edges(graph.nodes, graph.edges, not graph.directed, reading))
