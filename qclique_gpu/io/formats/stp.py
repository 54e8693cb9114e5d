"""SteinLib's STP. Only the section Graph matters here."""

import numpy as np

from qclique_gpu.io.edge_table import EdgeTable, ReadContext, numbered_vertices
from qclique_gpu.io.numerals import on_lines, parse_weights
from qclique_gpu.io.parsing import (
    data_lines,
    is_count,
    parse_error,
    quoted,
    require_count,
    require_vertices,
    strip_comment,
)

_FIELDS = {"e": (2, 3), "a": (2, 3, 4), "aa": (4,)}


def read_stp(text: str, context: ReadContext) -> EdgeTable:
    context.refuse_named_weight("an STP file")
    rows, number = ((number, strip_comment(line).lower().split()) for number, line in data_lines(text)), 1
    if not any(fields == ["section", "graph"] for _, fields in rows):
        raise parse_error(text.rstrip().count("\n") + 1, "the file ends before `SECTION Graph`")
    counts: dict[str, tuple[int, int]] = {}
    edges: list[list[str]] = []
    lines: list[int] = []
    listed = 0
    for number, (keyword, *fields) in rows:
        if keyword == "end":
            break
        if keyword in ("nodes", "edges", "arcs", "obstacles") and len(fields) == 1 and is_count(fields[0]):
            counts[keyword] = int(fields[0]), number
            require_vertices(int(fields[0]) * (keyword == "nodes"), number)
        elif len(fields) in _FIELDS.get(keyword, ()) and (not edges or (len(fields) > 2) == (len(edges[0]) > 3)):
            # An arc's second weight is that of the way back.
            arcs = [[keyword, *fields[:3]], *([keyword, fields[1], fields[0], back] for back in fields[3:])]
            edges += arcs
            lines += [number] * len(arcs)
            listed += 1
        else:
            raise parse_error(number, f"{quoted(' '.join([keyword, *fields]))} is no line of the form `E 1 2 WEIGHT`")
    else:
        raise parse_error(number, "the section Graph has no END; the file seems truncated")
    if "nodes" not in counts:
        raise parse_error(number, "the section Graph has no line `Nodes COUNT`")
    if announced := [counts[name] for name in ("edges", "arcs") if name in counts]:
        require_count(sum(count for count, _ in announced), listed, announced[0][1], number)
    if listed < len(edges):
        context.notes.append("an arc's second weight is that of the arc back")
    indexed = numbered_vertices(counts["nodes"][0], [edge[1] for edge in edges], [edge[2] for edge in edges], lines)
    both_ways = np.array([edge[0] == "e" for edge in edges], np.bool_)
    if not edges or len(edges[0]) == 3:
        return EdgeTable(*indexed, both_ways=both_ways)
    weights = parse_weights([edge[3] for edge in edges], on_lines(lines), context.decimal_mark)
    return EdgeTable(*indexed, weights, "each edge's third field", both_ways)
