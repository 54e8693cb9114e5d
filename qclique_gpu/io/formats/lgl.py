"""The Large Graph Layout format: a line `# vertex`, and then a line `neighbour [weight]` for each of its edges."""

from qclique_gpu.io.edge_table import EdgeTable, ReadContext
from qclique_gpu.io.formats.attributes import Edge, attributed_edges, relabel
from qclique_gpu.io.parsing import parse_error


def read_lgl(text: str, context: ReadContext) -> EdgeTable:
    names, edges, vertex = [], [], None
    for number, line in enumerate(text.split("\n"), 1):
        fields, is_vertex = line.strip().lstrip("#").split(), line.lstrip().startswith("#")
        if is_vertex and len(fields) == 1:
            vertex = fields[0]
        elif fields and (vertex is None or len(fields) > 2 or is_vertex):
            problem = "an LGL file has only lines `# VERTEX`, and under them `NEIGHBOUR` or `NEIGHBOUR WEIGHT`"
            raise parse_error(number, problem)
        elif fields:
            edges.append(Edge(vertex, fields[0], True, {"weight": fields[1]} if fields[1:] else {}, f"line {number}"))
        names += fields[:1]
    return relabel(attributed_edges(list(dict.fromkeys(names)), edges, True, context))
