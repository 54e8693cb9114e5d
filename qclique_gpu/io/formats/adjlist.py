"""Adjacency lists: a vertex, and then its neighbours, bare or as `neighbour,weight` or `neighbour:weight`."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from qclique_gpu.io.edge_table import EdgeTable, ReadContext, labelled_vertices
from qclique_gpu.io.numerals import on_lines, parse_weights
from qclique_gpu.io.parsing import data_lines, is_count, parse_error, quoted, strip_comment
from qclique_gpu.io.tables.labels import warn_of_typos
from qclique_gpu.io.tables.rows import split_line, words

_MARKED_HEAD = re.compile(r'("[^"]*"|[^\s:,]+)\s*(?::(?=\s|$)|->|→)(.*)')
_PAIR = re.compile(r"\(?([^\s,;:()]+)[,;:(]([-+]?[\d.]+(?:[eE][-+]?\d+)?)\)?[,;]?")


class Entry(NamedTuple):
    """One line of an adjacency list. `marked` is whether a colon or an arrow follows the vertex."""

    line: int
    vertex: str
    neighbours: list[str]
    weights: list[str] | None
    marked: bool


def _entry(number: int, line: str) -> Entry:
    if marked := _MARKED_HEAD.fullmatch(line):
        vertex, rest = marked[1].strip('"'), re.sub(r"\(([^\s,]+),\s+", r"(\1,", marked[2].strip(" \t[]{}"))
    else:
        first = words(line)[0]
        if separator := next((mark for mark in ",;" if mark in first and '"' not in first), None):
            vertex, *others = split_line(line, separator)
            return Entry(number, vertex, list(filter(None, others)), None, False)
        vertex, rest = first, line[len(first) + 2 * line.startswith('"') :]
    cells = words(re.sub("([,;]) +", r"\1", rest) if "\t" in rest else rest)
    pairs = list(map(_PAIR.fullmatch, cells))
    # After a colon, a lone `2,3` is two neighbours.
    if cells and pairs[0] and not (marked and len(cells) == 1 and re.fullmatch(r"[^(:]*", cells[0])):
        parts = [
            pair.groups() if pair else re.split("[,;:]", cell + ",")[:2]
            for pair, cell in zip(pairs, cells, strict=True)
        ]
        return Entry(number, vertex, [part[0] for part in parts], [part[1] for part in parts], bool(marked))
    return Entry(number, vertex, words(rest.replace(",", " ")) if marked else cells, None, bool(marked))


def entries_of(lines: Iterable[tuple[int, str]]) -> list[Entry]:
    """Parse numbered lines, leaving out blank ones, `sep=` and Markdown's fences."""
    rows = ((number, strip_comment(line)) for number, line in lines)
    entries = [_entry(number, line) for number, line in rows if not re.fullmatch(r"[,;\s]*|sep=.|```\w*", line)]
    if not any(entry.weights for entry in entries):
        return entries
    # Beside rows of pairs, that lone `2,3` is a pair after all.
    return [
        entry._replace(neighbours=entry.neighbours[:1], weights=entry.neighbours[1:])
        if entry.marked and entry.weights is None and len(entry.neighbours) == 2
        else entry
        for entry in entries
    ]


def alternates(entries: list[Entry]) -> bool:
    """Whether the rows go neighbour, weight, neighbour, weight: every second number is often no vertex."""
    vertices = {entry.vertex for entry in entries}
    if any(len(entry.neighbours) % 2 or entry.weights for entry in entries):
        return False
    odd, even = ({cell for entry in entries for cell in entry.neighbours[start::2]} for start in (0, 1))
    return odd <= vertices and not even <= vertices and all(re.fullmatch(r"-?[\d.]+", cell) for cell in even)


def read_adjacency_list(text: str, context: ReadContext) -> EdgeTable:
    context.refuse_named_weight("an adjacency list")
    entries = entries_of(data_lines(text))
    if entries[1:] and entries[0].vertex == str(len(entries) - 1) in {entry.vertex for entry in entries[1:]}:
        if entries[0].neighbours[1:] or not all(map(is_count, entries[0].neighbours)):
            raise parse_error(entries[0].line, "this line counts the others, as in a METIS file; try --format metis")
        context.notes.append(f"line {entries.pop(0).line} gives the size")
    if alternates(entries):
        context.warn("every second number in a row was read as the weight of the edge before it")
        entries = [row._replace(neighbours=row.neighbours[::2], weights=row.neighbours[1::2]) for row in entries]
    weighted, seen = any(entry.weights for entry in entries), set()
    for entry in entries:
        if any(cell.startswith("{") for cell in entry.neighbours):
            raise parse_error(entry.line, "a multiline adjacency list is not read; save the graph with nx.write_gml")
        if weighted and entry.neighbours and not entry.weights:
            problem = f"the other rows have neighbour,weight pairs, and this has {quoted(entry.neighbours)}"
            raise parse_error(entry.line, problem)
        if entry.vertex in seen and not weighted and not context.warnings:
            context.warn(f"line {entry.line} is a second row for {quoted(entry.vertex)}; is this an edge list?")
        seen.add(entry.vertex)
    owners = [entry for entry in entries for _ in entry.neighbours]
    tails, lines = [entry.vertex for entry in owners], [entry.line for entry in owners]
    heads = [cell for entry in entries for cell in entry.neighbours]
    indexed = labelled_vertices(tails, heads, [entry.vertex for entry in entries])
    if tagged := [place for place, cell in enumerate(heads) if cell.startswith("#")]:
        line, label = lines[tagged[0]], quoted(heads[tagged[0]])
        context.warn(f"line {line}: {label} was read as a vertex; a remark has a space after its #")
    warn_of_typos(indexed[0], context)
    if not weighted:
        return EdgeTable(*indexed)
    texts = [cell for entry in entries for cell in entry.weights or ()]
    weights = parse_weights(texts, on_lines(lines), context.decimal_mark or ".")
    return EdgeTable(*indexed, weights, "the number after each neighbour")
