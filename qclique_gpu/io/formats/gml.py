"""GML. Vertices go by their labels if each has its own, and by their ids otherwise."""

import html
import re
from typing import Any, NamedTuple

from qclique_gpu.io.edge_table import EdgeTable, ReadContext
from qclique_gpu.io.formats.attributes import Edge, attributed_edges, relabel
from qclique_gpu.io.parsing import parse_error, quoted, require_nesting

_TOKEN = re.compile(r'\n|#[^\n]*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')


class Item(NamedTuple):
    """A key and its value, which is text or a list of items."""

    key: str
    value: Any
    line: int


def _parse(text: str) -> list[Item]:
    open_lists: list[list[Item]] = [[]]
    line, key = 1, None
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token == '"':
            raise parse_error(line, "a string is never closed")
        if token == "\n" or token[0] == "#":
            pass
        elif key is None:
            if token == "]" and len(open_lists) > 1:
                open_lists.pop()
            elif token[0].isalpha() or token[0] == "_":
                key = token
            else:
                raise parse_error(line, f"a key was expected, not {quoted(token)}")
        elif token == "]":
            raise parse_error(line, f"{quoted(key)} has no value")
        else:
            value: Any = [] if token == "[" else html.unescape(token[1:-1]) if token[0] == '"' else token
            open_lists[-1].append(Item(key, value, line))
            key = None
            if token == "[":
                open_lists.append(value)
                require_nesting(len(open_lists), line)
        line += token.count("\n")
    if key is not None or len(open_lists) > 1:
        raise parse_error(line - text.endswith("\n"), "the file ends inside a list; it seems truncated")
    return open_lists[0]


def _lists(items: list[Item], key: str) -> list[Item]:
    """The items with this key, each of which must be a list."""
    matches = [item for item in items if item.key.lower() == key]
    for item in matches:
        if not isinstance(item.value, list):
            raise parse_error(item.line, f"{item.key} must be a list in brackets")
    return matches


def _fields(record: Item, *required: str) -> dict[str, str]:
    """The record's plain values. The format's own keys are put in lower case."""
    reserved = (*required, "label", "directed")
    fields = {
        item.key.lower() if item.key.lower() in reserved else item.key: item.value
        for item in record.value
        if isinstance(item.value, str)
    }
    for key in required:
        if key not in fields:
            raise parse_error(record.line, f"the {record.key} has no {key}")
    return fields


def read_gml(text: str, context: ReadContext) -> EdgeTable:
    graphs = _lists(_parse(text), "graph")
    if len(graphs) != 1:
        line = graphs[1].line if graphs else 1
        raise parse_error(line, f"the file must hold one `graph [ … ]`, and holds {len(graphs)}")
    both_ways = _fields(graphs[0]).get("directed", "0").lower() in ("0", "false")
    labels: dict[str, str | None] = {}
    for record in _lists(graphs[0].value, "node"):
        node = _fields(record, "id")
        if node["id"] in labels:
            raise parse_error(record.line, f"the id {quoted(node['id'])} is used twice")
        labels[node["id"]] = node.get("label")
    edges = []
    for record in _lists(graphs[0].value, "edge"):
        data = _fields(record, "source", "target")
        undirected = data.pop("directed").lower() in ("0", "false") if "directed" in data else both_ways
        edges.append(Edge(data.pop("source"), data.pop("target"), undirected, data, f"line {record.line}"))
    names = [label or "" for label in labels.values()]
    if len(set(names) - {""}) == len(names) and names != list(labels):
        context.notes.append("vertices go by label, not id")
    return relabel(attributed_edges(list(labels), edges, both_ways, context), names)
