"""Graphviz's DOT, with its chains of edges, subgraphs, ports and default attributes."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import pairwise, product
from typing import NamedTuple

from qclique_gpu.errors import LimitError
from qclique_gpu.io.edge_table import EdgeTable, ReadContext
from qclique_gpu.io.formats.attributes import Edge, attributed_edges, relabel, weigh_by_labels
from qclique_gpu.io.parsing import parse_error, quoted, require_nesting

_TOKEN = re.compile(
    r"""(?P<skip>\s+|//[^\n]*|/\*.*?\*/|\#[^\n]*)
    |(?P<mark>->|--|[{}\[\];,=:+])
    |"(?P<text>(?:[^"\\]|\\.)*+)"
    |(?P<word>-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?!\w)|[\w\x80-\U0010ffff]+)
    |<(?P<html>(?:[^<>]|<[^<>]*+>)*+)>
    |(?P<stray>.)""",
    re.VERBOSE | re.DOTALL,
)
#: `{a b} -> {c d}` multiplies edges, and `edge [...]` attributes, so a short file could exhaust memory. It may imply
#: this many edges, and one more for each of its names. Each `_ATTRIBUTES_PER_EDGE` attributes count as another edge.
_MAX_IMPLIED_EDGES, _ATTRIBUTES_PER_EDGE = 750_000, 8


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


def _room(attributes: int) -> int:
    """How many edges of the allowance an edge with this many attributes uses."""
    return 1 + attributes // _ATTRIBUTES_PER_EDGE


@dataclass
class _Subgraph:
    """A subgraph's default edge attributes, vertices and named subgraphs. A named one keeps them if reopened."""

    defaults: dict[str, str] = field(default_factory=dict)
    nodes: dict[str, None] = field(default_factory=dict)
    named: dict[str, "_Subgraph"] = field(default_factory=dict)


class _Parser:
    """A recursive-descent parser, which leaves the graph in `nodes`, `edges` and `directed`."""

    def __init__(self, text: str) -> None:
        self._tokens, self._allowance = _tokens(text), _MAX_IMPLIED_EDGES
        self._next = next(self._tokens)
        self.edges: list[Edge] = []
        #: The indices of the edges that a later statement may mean again.
        self._known: dict[tuple[str | None, ...], int] = {}
        self._strict = self._accept("strict")
        self.directed = self._accept("digraph")
        if not self.directed:
            self._expect("graph")
        if not self._is("{"):
            self._name()
        self._body(graph := _Subgraph(), {}, 0)
        self.nodes = list(graph.nodes)
        if self._next.kind:
            raise parse_error(self._next.line, f"{quoted(self._next.value)} follows the end of the graph")

    def _is(self, *values: str) -> bool:
        return self._next.kind in ("mark", "word") and self._next.value.lower() in values

    def _accept(self, *values: str) -> bool:
        if accepted := self._is(*values):
            self._next = next(self._tokens)
        return accepted

    def _unexpected(self, wanted: str) -> Exception:
        found = f"not {quoted(self._next.value)}" if self._next.kind else "but the file ends; it seems truncated"
        return parse_error(self._next.line, f"{wanted} was expected, {found}")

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
        self._allowance += 1
        return "".join(parts)

    def _spend(self, attributes: int) -> None:
        """Charge the allowance for an edge or a subgraph, either of which copies its attributes."""
        self._allowance -= _room(attributes)
        self._require_room(0)

    def _require_room(self, edges: int) -> None:
        if edges > self._allowance:
            raise LimitError(
                f"line {self._next.line}: the subgraphs and default attributes expand beyond the limit, "
                f"which is the room of {_MAX_IMPLIED_EDGES:,} edges more than the file writes out"
            )

    def _attributes(self) -> dict[str, str]:
        attributes = {}
        while self._accept("["):
            while not self._accept("]"):
                name = self._name()
                attributes[name] = self._name() if self._accept("=") else "true"
                self._accept(",", ";")
        return attributes

    def _body(self, graph: _Subgraph, outer: dict[str, str], depth: int) -> list[str]:
        """Parse `{ … }`, and return the vertices that are new to `graph`. `outer` has the enclosing defaults."""
        require_nesting(depth, self._next.line)
        self._expect("{")
        self._spend(len(outer) + len(graph.defaults))
        defaults = outer | graph.defaults
        mentioned: list[str] = []
        while not self._accept("}"):
            if self._accept("edge"):
                graph.defaults |= (explicit := self._attributes())
                defaults |= explicit
            elif self._accept("node", "graph"):
                self._attributes()
            else:
                self._statement(graph, defaults, depth, mentioned)
            self._accept(";")
        fresh = [name for name in dict.fromkeys(mentioned) if name not in graph.nodes]
        graph.nodes.update(dict.fromkeys(fresh))
        return fresh

    def _endpoint(
        self, graph: _Subgraph, defaults: dict[str, str], depth: int, mentioned: list[str]
    ) -> Collection[str]:
        """Parse one side of an edge, a subgraph or a list of names, and return its vertices."""
        if self._accept("subgraph") or self._is("{"):
            inner = _Subgraph() if self._is("{") else graph.named.setdefault(self._name(), _Subgraph())
            mentioned += self._body(inner, defaults, depth + 1) if self._is("{") else []
            return inner.nodes
        names: list[str] = []
        while not names or self._accept(","):
            names.append(self._name())
            while self._accept(":"):  # a port
                self._name()
        mentioned += names
        return names

    def _statement(self, graph: _Subgraph, defaults: dict[str, str], depth: int, mentioned: list[str]) -> None:
        place, before = f"line {self._next.line}", len(mentioned)
        endpoints = [self._endpoint(graph, defaults, depth, mentioned)]
        if self._accept("="):
            self._name()
            del mentioned[before:]
            return
        while self._accept("->" if self.directed else "--"):
            endpoints.append(self._endpoint(graph, defaults, depth, mentioned))
        if self._is("->", "--"):
            raise parse_error(self._next.line, "a digraph's edges are written `->`, and a graph's `--`")
        explicit = self._attributes()
        for tails, heads in filter(all, pairwise(endpoints)):
            self._require_room(len(tails) * len(heads) * _room(len(defaults) + len(explicit)))
            for tail, head in product(tails, heads):
                self._add(Edge(tail, head, not self.directed, defaults, place), explicit)

    def _add(self, edge: Edge, explicit: dict[str, str]) -> None:
        """Add an edge. In a strict graph, or with the same key, a repeat updates the first. Empty values unset."""
        index = len(self.edges)
        if self._strict or "key" in explicit:
            endpoints = str(edge.tail), str(edge.head)
            identity = *(endpoints if self.directed else sorted(endpoints)), None if self._strict else explicit["key"]
            index = self._known.setdefault(identity, index)
        earlier = self.edges[index].attributes if index < len(self.edges) else edge.attributes
        self._spend(len(earlier) + len(explicit))
        attributes = {name: value for name, value in {**earlier, **explicit}.items() if value}
        self.edges[index : index + 1] = [Edge(*edge[:3], attributes, edge.place)]


def read_dot(text: str, context: ReadContext) -> EdgeTable:
    graph = _Parser(text)
    weigh_by_labels(graph.edges, context)
    return relabel(attributed_edges(graph.nodes, graph.edges, not graph.directed, context))
