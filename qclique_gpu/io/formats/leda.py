"""LEDA's native format: a header, a count and a line for each vertex, and a count and a line for each edge."""

import re

from qclique_gpu.io.edge_table import EdgeTable, ReadContext
from qclique_gpu.io.formats.attributes import attributed_edges, labelled_edge, relabel, weigh_by_labels
from qclique_gpu.io.parsing import data_lines, is_count, parse_error, require_count, require_vertices

_EDGE = re.compile(r"(\d+)\s+(\d+)\s+(?:\d+\s+)?\|\{(.*)\}\|")


def read_leda(text: str, context: ReadContext) -> EdgeTable:
    rows = list(data_lines(text))[3:]
    direction = rows.pop(0)[1] if rows and rows[0][1] in ("-1", "-2") else "-1"
    last = text.rstrip().count("\n") + 1
    if not rows or not is_count(rows[0][1]):
        raise parse_error(rows[0][0] if rows else last, "the number of vertices was expected")
    require_vertices(n := int(rows[0][1]), rows[0][0])
    if len(rows) < n + 2 or not is_count(rows[n + 1][1]):
        raise parse_error(rows[0][0], f"{n:,} vertices are announced, and the number of edges does not follow them")
    require_count(int(rows[n + 1][1]), len(rows) - n - 2, rows[n + 1][0], last)
    edges = []
    for number, line in rows[n + 2 :]:
        if not (edge := _EDGE.fullmatch(line)):
            raise parse_error(number, "an edge of the form `1 2 0 |{label}|` was expected")
        edges.append(labelled_edge(edge[1], edge[2], direction == "-2", edge[3], number))
    weigh_by_labels(edges, context)
    table = attributed_edges([str(i + 1) for i in range(n)], edges, direction == "-2", context)
    return relabel(table, [line.removeprefix("|{").removesuffix("}|") for _, line in rows[1 : n + 1]])
