"""Graphs whose edges have named attributes: GraphML, GML, DOT, JSON and their like."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qclique_gpu.errors import GraphFormatError
from qclique_gpu.io.edge_table import EdgeTable, ReadContext, index_labels, natural_labels
from qclique_gpu.io.numerals import is_number, parse_weights, share_a_unit, without_units
from qclique_gpu.io.parsing import quoted

#: The names that mean a weight without being asked for. GML files and D3 say "value".
_USUAL_NAMES = ("weight", "value")
_IDENTIFIERS = {"id", "key"}
#: A number that is not part of a name, as it is in e1.
_BARE_NUMBER = re.compile(r"(?<!\w)\d")


class Edge(NamedTuple):
    """An edge between two labels, with its attributes. `place` says where it is in the file, for an error."""

    tail: Hashable
    head: Hashable
    both_ways: bool
    attributes: Mapping[str, Any]
    place: str


def _text(value: Any) -> str:
    return value.strip() if isinstance(value, str) else repr(value)


def _weight_name(edges: Sequence[Edge], context: ReadContext) -> str | None:
    """The attribute that holds the weights, or None if the edges are unweighted."""
    names = list(dict.fromkeys(name for edge in edges for name in edge.attributes))
    if context.weight is False or not edges:
        return None
    numeric = [n for n in names if any(is_number(_text(edge.attributes[n])) for edge in edges if n in edge.attributes)]
    for wanted in [context.weight] if context.weight else _USUAL_NAMES:
        matches = [wanted] if wanted in names else [name for name in names if name.casefold() == wanted.casefold()]
        if matches and (context.weight or wanted == "weight" or matches[0] in numeric):
            return matches[0]
    listed = ", ".join(quoted(name) for name in numeric[:12] if name.lower() not in _IDENTIFIERS)
    if context.weight:
        raise GraphFormatError(
            f"no edge has a weight named {context.weight!r}; the numeric attributes are: {listed or 'none'}"
        )
    if listed:
        context.warn(f"every edge weighs 1, and the numeric attributes {listed} were ignored; choose one with --weight")
    return None


def weigh_by_labels(edges: Sequence[Edge], context: ReadContext) -> None:
    """Make "label" the weight if no other is given and every label is a number. Labels are what is drawn."""
    if context.weight is not None or any("weight" in edge.attributes for edge in edges):
        return
    labels = [edge.attributes.get("label", "") for edge in edges]
    if labels and (all(map(is_number, labels)) or share_a_unit(labels)):
        context.weight = "label"
    elif not any(map(is_number, labels)) and (counted := next(filter(_BARE_NUMBER.search, labels), None)):
        context.warn(f"every edge weighs 1, and the numbers in labels such as {quoted(counted)} were ignored")


def labelled_edge(tail: str, head: str, both_ways: bool, label: str, line: int) -> Edge:
    """An edge with one label, which is its weight if it is a number."""
    return Edge(tail, head, both_ways, {"weight" if is_number(label) else "label": label}, f"line {line}")


def attributed_edges(
    nodes: Sequence[Hashable], edges: Sequence[Edge], both_ways: bool, context: ReadContext
) -> EdgeTable:
    """The table of these edges. `both_ways` is the graph's default, which matters only if it has no edges."""
    labels, tails, heads = index_labels([edge.tail for edge in edges], [edge.head for edge in edges], nodes)
    if nodes and len(labels) > (declared := len(set(nodes))):
        edge = edges[int(((tails >= declared) | (heads >= declared)).argmax())]
        raise GraphFormatError(f"{edge.place}: the edge names {quoted(labels[declared])}, which is not among the nodes")
    directions = np.array([edge.both_ways for edge in edges]) if edges else both_ways
    if (name := _weight_name(edges, context)) is None:
        return EdgeTable(labels, tails, heads, both_ways=directions)
    if lacking := [edge for edge in edges if name not in edge.attributes]:
        context.warn(f"{len(lacking):,} edge(s) have no {quoted(name)} and weigh 1, the first at {lacking[0].place}")
    texts = [_text(edge.attributes.get(name, 1)) for edge in edges]
    weights = parse_weights(without_units(texts, context), lambda index: edges[index].place, context.decimal_mark)
    return EdgeTable(labels, tails, heads, weights, f"attribute {quoted(name)}", directions)


def relabel(table: EdgeTable, labels: Sequence[str] = ()) -> EdgeTable:
    """Replace the vertices' ids by their labels, if each has its own. Either become integers if they all can."""
    are_distinct = len(set(labels) - {""}) == len(table.nodes)
    table.nodes = natural_labels(labels if are_distinct else list(map(str, table.nodes)))
    return table
