"""Matrix Market, as SuiteSparse has it. Vertices are numbered from 1, and a stored 0 is an edge."""

import numpy as np

from qclique_gpu.io.edge_table import SYMMETRIC, EdgeTable, ReadContext, numbered_vertices
from qclique_gpu.io.formats.matrix import dense_edges
from qclique_gpu.io.numerals import on_lines, parse_weights
from qclique_gpu.io.parsing import is_count, parse_error, require_count, require_vertices

_BANNER = (
    ("coordinate", "array"),
    ("real", "double", "integer", "pattern"),
    ("general", "symmetric", "skew-symmetric"),
)


def read_matrix_market(text: str, context: ReadContext) -> EdgeTable:
    context.refuse_named_weight("a Matrix Market file")
    rows = [(number, line.split()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    line, banner = rows[0][0], [word.lower() for word in rows[0][1]]
    if banner[0].lstrip("%") != "matrixmarket" or len(banner) != 5:
        raise parse_error(line, "the banner `%%MatrixMarket matrix coordinate real general`, or its like, is missing")
    for word, choices in zip(banner[2:], _BANNER, strict=True):
        if word not in choices:
            raise parse_error(line, f"a {word} matrix is no weighted graph; it must be {' or '.join(choices)}")
    storage, kind, symmetry = banner[2:]
    (line, size), *entries = [row for row in rows if not row[1][0].startswith("%")] or [(rows[-1][0], [])]
    if len(size) != 2 + (storage == "coordinate") or not all(map(is_count, size)):
        raise parse_error(line, "the line with the matrix's size is missing or malformed")
    n = int(size[0])
    require_vertices(max(n, int(size[1])), line)
    if n != int(size[1]):
        raise parse_error(line, f"a graph's matrix must be square, not {n} × {size[1]}")
    triangle = {"general": n * n, "symmetric": n * (n + 1) // 2, "skew-symmetric": n * (n - 1) // 2}[symmetry]
    require_count(int(size[2]) if storage == "coordinate" else triangle, len(entries), line, rows[-1][0])

    width = 1 if storage == "array" else 2 if kind == "pattern" else 3
    for number, fields in entries:
        if len(fields) != width:
            raise parse_error(number, f"the entry has {len(fields)} field(s); {width} were expected")
    lines, columns = ([number for number, _ in entries], [[fields[i] for _, fields in entries] for i in range(width)])
    values = np.ones(len(lines)) if width == 2 else parse_weights(columns[-1], on_lines(lines), context.decimal_mark)
    mirror = values if symmetry == "symmetric" else np.where(np.isfinite(values), -values, values)
    if storage == "array":
        matrix = values.reshape(n, n).T if symmetry == "general" else np.zeros((n, n))
        if symmetry != "general":
            upper = np.triu_indices(n, symmetry != "symmetric")
            matrix[upper], matrix[upper[::-1]] = mirror, values
        return dense_edges(range(1, n + 1), matrix, context)
    nodes, tails, heads = numbered_vertices(n, columns[0], columns[1], lines)
    if symmetry != "general":
        off = tails != heads
        tails, heads, values = np.r_[tails, heads[off]], np.r_[heads, tails[off]], np.r_[values, mirror[off]]
    source, symmetric = None if width == 2 else "the matrix's entries", symmetry == "symmetric"
    return EdgeTable(nodes, tails, heads, values, source, symmetric, SYMMETRIC * symmetric)
