"""METIS: a line `n m [format [constraints]]`, and then each vertex's neighbours on a line, which may be empty."""

import re

import numpy as np

from qclique_gpu.io.edge_table import EdgeTable, ReadContext, numbered_vertices
from qclique_gpu.io.numerals import on_lines, parse_weights
from qclique_gpu.io.parsing import parse_error, require_count, require_vertices

#: The groups are n, m, the format's digits and the number of vertex weights.
HEADER = re.compile(
    r"(?:\s*%[^\n]*)*+\s*(\d{1,18})[ \t]+(\d{1,18})(?:[ \t]+([01]{1,3})(?:[ \t]+(\d{1,4}))?)?[ \t]*(?:\n|$)"
)


def read_metis(text: str, context: ReadContext) -> EdgeTable:
    context.refuse_named_weight("a METIS file")
    if not (header := HEADER.match(text)):
        raise parse_error(1, "a METIS file begins with `VERTICES EDGES`, and perhaps a format such as 1 or 011")
    n, m, first_line = int(header[1]), int(header[2]), text.count("\n", 0, header.start(1)) + 1
    require_vertices(n, first_line)
    has_sizes, has_vertex_weights, has_weights = map(int, (header[3] or "").zfill(3))
    skipped = has_sizes + has_vertex_weights * int(header[4] or 1)
    body = enumerate(text[header.end() :].rstrip().split("\n"), first_line + 1)
    rows = [(number, line.split()) for number, line in body if not line.lstrip().startswith("%")]
    if len(rows) > n:
        raise parse_error(rows[n][0], f"line {first_line} announces {n:,} vertices, and this would be one more")
    tails, heads, texts, lines = [], [], [], []
    for vertex, (number, fields) in enumerate(rows, 1):
        if has_weights and fields and (len(fields) - skipped) % 2:
            raise parse_error(number, "each neighbour must be followed by its edge's weight")
        neighbours = fields[skipped :: 1 + has_weights]
        tails += [str(vertex)] * len(neighbours)
        lines += [number] * len(neighbours)
        heads += neighbours
        texts += fields[skipped + 1 :: 2] if has_weights else []
    nodes, u, v = numbered_vertices(n, tails, heads, lines)
    if m == len(heads) > 0:
        context.notes.append(f"line {first_line} counts each edge twice")
    else:
        require_count(2 * m, len(heads), first_line, rows[-1][0] if rows else first_line)
    for edge in np.flatnonzero((u == v) | ~np.isin(v * n + u, u * n + v))[:1]:
        problem = "itself" if tails[edge] == heads[edge] else f"{heads[edge]}, which does not list it back"
        raise parse_error(lines[edge], f"vertex {tails[edge]} lists {problem}")
    weights = parse_weights(texts, on_lines(lines), context.decimal_mark) if has_weights else None
    source = "the number after each neighbour" if has_weights else None
    return EdgeTable(nodes, u, v, weights, source, True, "each edge is listed at both its ends")
