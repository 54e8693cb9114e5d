"""Node-link JSON, as NetworkX, D3 and Cytoscape write it."""

import json
import re
from collections.abc import Hashable
from typing import Any

import numpy as np

from qclique_gpu.errors import GraphFormatError
from qclique_gpu.io.edge_table import EdgeTable, ReadContext
from qclique_gpu.io.formats.attributes import Edge, attributed_edges, relabel
from qclique_gpu.io.parsing import MAX_NESTING, parse_error, quoted, require_nesting

_ENDPOINT_KEYS = (("source", "target"), ("from", "to"))


def _load(text: str) -> Any:
    # The parser recurses, so the depth is checked first, with the strings' brackets taken out.
    bare = re.sub(r'"[^"\n]*"', "", re.sub(r"\\.", "", text)).encode("utf-8", "replace")
    marks = np.frombuffer(bare.translate(None, bytes(set(range(256)) - set(b"[]{}\n"))), np.uint8)
    depths = np.cumsum(np.isin(marks, list(b"[{")).astype(np.int8) - np.isin(marks, list(b"]}")), dtype=np.int32)
    if len(depths) and depths.max() > MAX_NESTING:
        require_nesting(int(depths.max()), int((marks[: (depths > MAX_NESTING).argmax()] == ord("\n")).sum()) + 1)
    try:
        # A number beyond a float stays text, so that the error can name it and it does not pass for ∞.
        return json.loads(text, parse_float=lambda digits: digits if np.isinf(value := float(digits)) else value)
    except json.JSONDecodeError as error:
        raise parse_error(error.lineno, f"the JSON is malformed or truncated ({error.msg})") from None
    except ValueError:
        raise GraphFormatError("the JSON has an integer with thousands of digits") from None


def _label(value: Any, place: str) -> Hashable:
    """A JSON value as a vertex's label. A list becomes a tuple."""
    if isinstance(value, list):
        return tuple(_label(part, place) for part in value)
    if not isinstance(value, str | int | float) or value != value:
        raise GraphFormatError(f"{place}: {quoted(value)} cannot name a vertex")
    return value


def _endpoint_keys(record: Any) -> tuple[str, str] | None:
    """The keys of an edge's endpoints, or None if the record is no edge."""
    return next((keys for keys in _ENDPOINT_KEYS if isinstance(record, dict) and record.keys() >= set(keys)), None)


def _node_id(record: Any, position: int) -> Any:
    return record.get("id", record.get("name", record.get("key", position))) if isinstance(record, dict) else record


def _endpoints_are_positions(records: list[Any], nodes: list[Hashable], endpoints: set[Any]) -> bool:
    """Whether the endpoints are positions in the list of nodes, as in older D3 files."""
    if not endpoints or not all(isinstance(record, dict) for record in records):
        return False
    by_id = any("id" in record for record in records) and not all(isinstance(node, str) for node in nodes)
    return not by_id and all(type(end) is int and 0 <= end < len(nodes) for end in endpoints)


def read_node_link(text: str, context: ReadContext) -> EdgeTable:
    data = _load(text)
    if isinstance(data, list):
        data = {"elements": data}
    if isinstance(data, dict) and data.get("elements"):
        return _read_cytoscape(data, context)
    return _read_links(data, context)


def _read_cytoscape(data: dict[str, Any], context: ReadContext) -> EdgeTable:
    """Read Cytoscape's elements, in two lists or one. An id may be a number in one place and text in another."""
    elements = data["elements"]
    groups = [elements.get(name, []) for name in ("nodes", "edges")] if isinstance(elements, dict) else [elements]
    if not all(isinstance(group, list) and all(isinstance(element, dict) for element in group) for group in groups):
        problem = 'the elements of Cytoscape JSON are objects, in one list or in the lists "nodes" and "edges"'
        raise parse_error(1, problem)
    records = [_flattened(element) for group in groups for element in group]
    for record in records:
        record.update({key: str(record[key]) for key in ("id", "source", "target", "from", "to") if key in record})
    nodes, links = [record for record in records if not _endpoint_keys(record)], list(filter(_endpoint_keys, records))
    table = _read_links({"nodes": nodes, "links": links, "directed": data.get("directed", True)}, context)
    table.both_ways = table.both_ways if "directed" in data else None
    return relabel(table, [str(node.get("name", "")) for node in nodes])


def _flattened(record: dict[str, Any]) -> dict[str, Any]:
    """A record, with the items of any nested object, such as "attributes" or "data", beside its own."""
    inner = (item for value in record.values() if isinstance(value, dict) for item in value.items())
    return dict(inner) | record


def _read_links(data: Any, context: ReadContext) -> EdgeTable:
    if isinstance(data, dict) and isinstance(data.get("graph"), dict) and "edges" in data["graph"] and len(data) == 1:
        data = {"directed": True} | data["graph"]  # the JSON Graph Format
    if isinstance(data, dict) and isinstance(data.get("options"), dict):
        data = {"directed": data["options"].get("type") == "directed"} | data  # Graphology
    if isinstance(data, dict) and isinstance(data.get("nodes"), dict):
        data["nodes"] = list(data["nodes"])
    links = data.get("links", data.get("edges")) if isinstance(data, dict) else None
    if not isinstance(links, list) or not isinstance(records := data.get("nodes", []), list):
        raise parse_error(1, 'node-link JSON is an object with the lists "nodes", and "links" or "edges"')
    if not isinstance(directed := data.get("directed", False), int):
        raise parse_error(1, f'"directed" must be true or false, not {quoted(directed)}')
    nodes = [_label(_node_id(record, i), f"node {i + 1}") for i, record in enumerate(records)]
    edges = []
    for i, link in enumerate(links):
        if (keys := _endpoint_keys(link)) is None:
            raise GraphFormatError(f'edge {i + 1}: {quoted(link)} has no "source" and "target"')
        tail, head = (_label(link.pop(key), f"edge {i + 1}") for key in keys)
        place = f"edge {i + 1} ({quoted(tail)} to {quoted(head)})"
        edges.append(Edge(tail, head, not directed, _flattened(link), place))
    if _endpoints_are_positions(records, nodes, {end for edge in edges for end in edge[:2]}):
        names = dict[Hashable, Hashable](enumerate(nodes if len(set(nodes)) == len(nodes) else range(len(nodes))))
        nodes = list(names.values())
        edges = [edge._replace(tail=names[edge.tail], head=names[edge.head]) for edge in edges]
    if len(set(nodes)) < len(nodes):
        raise GraphFormatError("two nodes have the same id")
    return attributed_edges(nodes, edges, not directed, context)
