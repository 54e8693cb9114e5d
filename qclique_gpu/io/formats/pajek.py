"""Pajek: arcs, edges, their list forms and matrices, in any mix."""

import numpy as np

from qclique_gpu.io.edge_table import EdgeTable, ReadContext, labelled_vertices, natural_labels, numbered_vertices
from qclique_gpu.io.numerals import on_lines, parse_weights
from qclique_gpu.io.parsing import is_count, parse_error, quoted, require_count, require_vertices
from qclique_gpu.io.tables.rows import words

_EDGE_SECTIONS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
#: A project file goes on with these, which say nothing about edges.
_TRAILERS = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")
#: Drawing options, which may stand where a weight is left out.
_LINE_OPTIONS = {"c", "w", "p", "s", "a", "ap", "h1", "h2", "a1", "a2", "k1", "k2"}
_OPTIONS = _LINE_OPTIONS | {"l", "lp", "lr", "lphi", "lc", "la", "fos", "font"}


class _Network:
    """A Pajek network, read one section at a time.

    `first_mode` counts the vertices of the first mode, in a two-mode network. An edge is its tail, head and weight,
    whether it is undirected, and its line.
    """

    def __init__(self) -> None:
        self.count: int | None = None
        self.first_mode = 0
        self.labels: dict[int, str] = {}
        self.edges: list[tuple[str, str, str | None, bool, int]] = []

    def read_section(self, heading: list[str], line: int, rows: list[tuple[int, list[str]]]) -> None:
        name = heading[0].lower()
        if name == "*vertices" and self.count is None and not self.edges:
            self._read_vertices(heading, line, rows)
        elif self.count is None and name in ("*matrix", "*vertices"):
            raise parse_error(line, "`*Vertices COUNT` must come before the edges")
        elif name == "*matrix":
            self._read_matrix(line, rows)
        elif name in _EDGE_SECTIONS:
            for number, fields in rows:
                self._read_edges(fields, name, number)
        elif name != "*network" or self.count is not None:
            problem = "begins a second network" if name in ("*network", "*vertices") else "is no Pajek section"
            raise parse_error(line, f"{quoted(heading[0])} {problem}")

    def _read_vertices(self, heading: list[str], line: int, rows: list[tuple[int, list[str]]]) -> None:
        if not 2 <= len(heading) <= 3 or not all(map(is_count, heading[1:])):
            raise parse_error(line, "`*Vertices COUNT` was expected")
        self.count, self.first_mode = int(heading[1]), int(heading[2]) if heading[2:] else 0
        require_vertices(self.count, line)
        for number, fields in rows:
            if not is_count(fields[0]) or int(fields[0]) > self.count or int(fields[0]) in self.labels:
                raise parse_error(number, f"{quoted(fields[0])} is not a new vertex number from 1 to {self.count}")
            self.labels[int(fields[0])] = fields[1] if fields[1:] else fields[0]

    def _read_edges(self, fields: list[str], section: str, line: int) -> None:
        both_ways = section.startswith("*edges")
        if fields[0].endswith(":"):  # the number of a relation
            fields = fields[1:]
        if section.endswith("list"):
            self.edges += [(fields[0], head, None, both_ways, line) for head in fields[1:]]
        elif len(fields) < 2:
            raise parse_error(line, "an edge needs two ends")
        else:
            has_options = len(fields) > 3 and fields[2].lower() in _OPTIONS
            unweighted = len(fields) == 2 or fields[2].startswith("[") or has_options
            self.edges.append((fields[0], fields[1], None if unweighted else fields[2], both_ways, line))

    def _read_matrix(self, line: int, rows: list[tuple[int, list[str]]]) -> None:
        assert self.count is not None
        entries = [(entry, number) for number, fields in rows for entry in fields]
        width = self.count - self.first_mode
        require_count((self.first_mode or self.count) * width, len(entries), line, rows[-1][0] if rows else line)
        for index, (entry, number) in enumerate(entries):
            if entry.strip("0.-"):  # Pajek's 0 is no arc
                tail, head = index // width + 1, index % width + 1 + self.first_mode
                self.edges.append((str(tail), str(head), entry, bool(self.first_mode), number))


def read_pajek(text: str, context: ReadContext) -> EdgeTable:
    context.refuse_named_weight("a Pajek file")
    sections: list[tuple[list[str], int, list[tuple[int, list[str]]]]] = []
    for number, line in enumerate(text.rstrip().split("\n"), 1):
        if not (fields := words(line)) or line.lstrip().startswith(("%", "#")):
            continue
        if fields[0].lower() in _TRAILERS:
            break
        if line.lstrip().startswith("*"):
            sections.append((fields, number, []))
        elif sections:
            sections[-1][2].append((number, fields))
        else:
            raise parse_error(number, "`*Vertices COUNT` was expected")
    network = _Network()
    for section in sections:
        network.read_section(*section)
    if not any(heading[0].lower() in _EDGE_SECTIONS for heading, _, _ in sections):
        raise parse_error(number, "the file ends before any `*Arcs` or `*Edges` section; it seems truncated")

    tails, heads, texts, both_ways, lines = zip(*network.edges, strict=True) if network.edges else [()] * 5
    weights = parse_weights(["1" if text is None else text for text in texts], on_lines(lines), context.decimal_mark)
    source = "each edge's third field" if any(texts) else None
    if network.count is None:
        return EdgeTable(*labelled_vertices(tails, heads), weights, source, np.array(both_ways, np.bool_))
    numbers, *endpoints = numbered_vertices(network.count, tails, heads, lines, context)
    first = 0 if 0 in network.labels else numbers.start
    names = [network.labels.get(number, str(number)) for number in range(first, first + network.count)]
    if first != numbers.start:
        if max((end.max() for end in endpoints if len(end)), default=-1) + 1 >= network.count:
            raise parse_error(lines[0], "the vertices are numbered from 0, and the edges from 1")
        endpoints = [end + 1 for end in endpoints]
    if len(set(names)) < len(names):
        context.warn("some vertices share a label, so all go by their numbers")
        names = [str(number) for number in range(first, first + network.count)]
    return EdgeTable(natural_labels(names), endpoints[0], endpoints[1], weights, source, np.array(both_ways, np.bool_))
