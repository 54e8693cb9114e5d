"""GraphML and GEXF. Entities are refused, so nothing expands and nothing is fetched."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from qclique_gpu.errors import LimitError
from qclique_gpu.io.edge_table import EdgeTable, ReadContext
from qclique_gpu.io.formats.attributes import Edge, attributed_edges, relabel
from qclique_gpu.io.parsing import parse_error, quoted, require_nesting


@dataclass(slots=True)
class Element:
    """An XML element and its line. `tag` is in lower case, and without its prefix."""

    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces)

    def __getitem__(self, name: str) -> str:
        if name not in self.attributes:
            raise parse_error(self.line, f"<{self.tag}> has no {name}")
        return self.attributes[name]

    def below(self, tag: str) -> Iterator["Element"]:
        """Descendants with this tag, leaving out the foreign markup inside <data>."""
        for child in self.children:
            if child.tag == tag:
                yield child
            if child.tag != "data":
                yield from child.below(tag)

    def choice(self, name: str, choices: dict[str, bool], default: bool) -> bool:
        """What an attribute's value means in `choices`, or the default if it is absent."""
        value = self.attributes.get(name)
        if value is not None and value.strip().lower() not in choices:
            raise parse_error(self.line, f"{name} is {quoted(value)}, and must be {' or '.join(choices)}")
        return default if value is None else choices[value.strip().lower()]


def _parse(text: str, root_tag: str) -> Element:
    body = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))
    parser, open_elements = expat.ParserCreate("utf-8"), [Element("", {}, 1)]

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag.rpartition(":")[2].lower(), attributes, skipped + parser.CurrentLineNumber)
        require_nesting(len(open_elements), element.line)
        open_elements[-1].children.append(element)
        open_elements.append(element)

    def refuse(*declaration: Any) -> None:
        problem = "declaring XML entities or defaults is refused, since they can expand without limit"
        raise LimitError(f"line {skipped + parser.CurrentLineNumber}: {problem}")

    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda tag: open_elements.pop()
    parser.CharacterDataHandler = lambda data: open_elements[-1].pieces.append(data)
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse
    try:
        parser.Parse(body.encode("utf-8", "replace"), True)
    except expat.ExpatError as error:
        problem = f"the XML is malformed or truncated ({expat.ErrorString(error.code)})"
        raise parse_error(skipped + error.lineno, problem) from None
    root = open_elements[0].children[0]
    if root.tag != root_tag:
        raise parse_error(root.line, f"the root element is <{root.tag}>, not <{root_tag}>")
    return root


def _only_graph(root: Element) -> Element:
    graphs = [child for child in root.children if child.tag == "graph"]
    if len(graphs) != 1:
        line = graphs[1].line if graphs else root.line
        raise parse_error(line, f"the file must hold one graph, and holds {len(graphs)}")
    return graphs[0]


def _finish(graph: Element, edges: list[Edge], both_ways: bool, context: ReadContext) -> EdgeTable:
    return relabel(attributed_edges([node["id"] for node in graph.below("node")], edges, both_ways, context))


_DEFAULTS = {"undirected": True, "directed": False}


def read_graphml(text: str, context: ReadContext) -> EdgeTable:
    root = _parse(text, "graphml")
    keys = [key for key in root.below("key") if key.attributes.get("for", "all") in ("edge", "all")]
    names = {key["id"]: key.attributes.get("attr.name", key["id"]) for key in keys}
    defaults = {names[key["id"]]: default.text for key in keys for default in key.below("default")}

    def edges_of(parent: Element, both_ways: bool) -> Iterator[Edge]:
        for child in parent.children:
            if child.tag == "hyperedge":
                raise parse_error(child.line, "hyperedges have no distances")
            if child.tag == "edge":
                data = {names.get(item["key"], item["key"]): item.text for item in child.below("data")}
                undirected = child.choice("directed", {"false": True, "true": False, "0": True, "1": False}, both_ways)
                yield Edge(child["source"], child["target"], undirected, defaults | data, f"line {child.line}")
            if child.tag != "data":
                yield from edges_of(child, child.choice("edgedefault", _DEFAULTS, both_ways))

    graph = _only_graph(root)
    both_ways = graph.choice("edgedefault", _DEFAULTS, True)
    return _finish(graph, list(edges_of(graph, both_ways)), both_ways, context)


def read_gexf(text: str, context: ReadContext) -> EdgeTable:
    graph = _only_graph(_parse(text, "gexf"))
    groups = [group for group in graph.below("attributes") if group.attributes.get("class") == "edge"]
    keys = [key for group in groups for key in group.below("attribute")]
    names = {key["id"]: key.attributes.get("title", key["id"]) for key in keys}
    defaults = {names[key["id"]]: default.text for key in keys for default in key.below("default")}
    kinds = _DEFAULTS | {"mutual": True}
    both_ways, elements = graph.choice("defaultedgetype", kinds, True), list(graph.below("edge"))
    # Gephi leaves out a weight of 1, which is the format's default.
    if any("weight" in element.attributes for element in elements):
        defaults.setdefault("weight", "1")
    edges = []
    for element in elements:
        data = {"weight": element["weight"]} if "weight" in element.attributes else {}
        timed: dict[str, str] = {}
        for item in element.below("attvalue"):
            key = item.attributes.get("for") or item["id"]
            if timed.setdefault(name := names.get(key, key), item["value"]) != item["value"]:
                timed[name] = "a value that changes with time"
        undirected, data = element.choice("type", kinds, both_ways), defaults | timed | data
        edges.append(Edge(element["source"], element["target"], undirected, data, f"line {element.line}"))
    return _finish(graph, edges, both_ways, context)
