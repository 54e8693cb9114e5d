"""DIMACS: shortest-path files, and the dialects for other problems."""

import numpy as np

from qclique_gpu.io.edge_table import EdgeTable, ReadContext, numbered_vertices
from qclique_gpu.io.numerals import on_lines, parse_weights
from qclique_gpu.io.parsing import is_count, parse_error, quoted, require_count, require_vertices

#: Comments, and lines about nodes, sources, targets and titles.
_SKIPPED = {"c", "n", "s", "t", "v", "d", "x"}


def _check_count(
    announced: int, edges: list[list[str]], undirected: bool, line: int, last_line: int, context: ReadContext
) -> None:
    """Check the announced number of edges.

    Some files list each edge in both directions and count it once. Some colouring files do the opposite.
    """
    mismatch = f"line {line} announces {announced:,} edges, and {len(edges):,} follow"
    if edges and len(edges) == 2 * announced and {(e[0], e[1]) for e in edges} == {(e[1], e[0]) for e in edges}:
        context.notes.append(f"{mismatch}: each in both directions")
    elif edges and announced == 2 * len(edges) and undirected:
        context.warn(f"{mismatch}; either it counts both directions, or the file is truncated")
    else:
        require_count(announced, len(edges), line, last_line)


def _weight_field(problem: str, width: int, context: ReadContext) -> int:
    """The weight's field, where the endpoints are 1 and 2. Only a minimum-cost arc has bounds before its cost."""
    if context.weight and is_count(context.weight) and 3 <= int(context.weight) <= width:
        return int(context.weight)
    context.refuse_named_weight("a DIMACS file")
    if width == 5 and problem not in ("min", "sp") and context.weight is None:
        context.warn("field 3 was read as the weight; if the arcs have two bounds before a cost, use --weight 5")
    return 5 if problem == "min" else 3


def read_dimacs(text: str, context: ReadContext) -> EdgeTable:
    problem: list[str] = []
    edges: list[list[str]] = []
    lines, both_ways, problem_line, number = [], [], 0, 0
    for number, line in enumerate(text.rstrip().split("\n"), 1):
        fields = line.split()
        kind = fields[0].lower() if fields else "c"
        if kind in _SKIPPED or kind[0] in "c#%":
            continue
        if kind == "p":
            fields = ["p", "edge", *fields[1:]] if len(fields) == 3 else fields[:4]
            if problem or len(fields) < 4 or not all(map(is_count, fields[-2:])):
                raise parse_error(number, "there must be one problem line, of the form `p sp VERTICES EDGES`")
            problem, problem_line = fields, number
            require_vertices(int(fields[-2]), number)
            continue
        if not problem:
            raise parse_error(number, "the problem line, `p sp VERTICES EDGES`, must come before the edges")
        if kind not in ("a", "e") and not is_count(kind):
            raise parse_error(number, f"{quoted(fields[0])} begins no DIMACS line")
        edge = fields if is_count(kind) else fields[1:]
        least = 5 if problem[1].lower() == "min" else 3 if kind == "a" and problem[1].lower() == "sp" else 2
        if len(edge) < least or (edges and len(edge) != len(edges[0])):
            expected = len(edges[0]) if edges else max(least, 3)
            raise parse_error(number, f"the edge has {len(edge)} field(s); {expected} were expected")
        edges.append(edge)
        lines.append(number)
        both_ways.append(kind == "e" or (kind != "a" and problem[1].lower() != "sp"))
    if not problem:
        raise parse_error(number, "the problem line, `p sp VERTICES EDGES`, is missing")
    _check_count(int(problem[-1]), edges, all(both_ways), problem_line, number, context)
    indexed = numbered_vertices(int(problem[-2]), [e[0] for e in edges], [e[1] for e in edges], lines, context)
    if not edges or len(edges[0]) == 2:
        context.refuse_named_weight("a DIMACS file")
        return EdgeTable(*indexed, both_ways=np.array(both_ways, np.bool_))
    field = _weight_field(problem[1].lower(), len(edges[0]), context)
    weights = parse_weights([edge[field - 1] for edge in edges], on_lines(lines), context.decimal_mark)
    return EdgeTable(*indexed, weights, f"field {field} of each edge's {len(edges[0])}", np.array(both_ways))
