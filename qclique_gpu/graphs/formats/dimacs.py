"""DIMACS: shortest-path files, and the colouring, flow and PACE dialects."""

import numpy as np

from qclique_gpu.graphs.numerals import on_lines, parse_weights
from qclique_gpu.graphs.table import (
    EdgeTable,
    Reading,
    fault,
    is_count,
    numbered_vertices,
    quoted,
    require_count,
    require_vertices,
)

#: Comments, and lines about nodes, sources, targets and titles.
_PASSED_OVER = {"c", "n", "s", "t", "v", "d", "x"}


def _check_count(
    announced: int, edges: list[list[str]], undirected: bool, line: int, last_line: int, reading: Reading
) -> None:
    """Some files list each edge in both directions and count it once. Some colouring files do the opposite."""
    mismatch = f"line {line} announces {announced:,} edges, and {len(edges):,} follow"
    if edges and len(edges) == 2 * announced and {(e[0], e[1]) for e in edges} == {(e[1], e[0]) for e in edges}:
        reading.notes.append(f"{mismatch}: each in both directions")
    elif edges and announced == 2 * len(edges) and undirected:
        reading.warn(f"{mismatch}; either it counts both directions, or the file is truncated")
    else:
        require_count(announced, len(edges), line, last_line)


def read_dimacs(text: str, reading: Reading) -> EdgeTable:
    reading.refuse_named_weight("a DIMACS file")
    problem: list[str] = []
    edges: list[list[str]] = []
    lines, both_ways, problem_line, number = [], [], 0, 0
    for number, line in enumerate(text.rstrip().split("\n"), 1):
        fields = line.split()
        kind = fields[0].lower() if fields else "c"
        if kind in _PASSED_OVER or kind[0] in "c#%":
            continue
        if kind == "p":
            if problem or not 3 <= len(fields) <= 4 or not all(map(is_count, fields[-2:])):
                raise fault(number, "there must be one problem line, of the form `p sp VERTICES EDGES`")
            problem, problem_line = fields, number
            require_vertices(int(fields[-2]), number)
            continue
        if not problem:
            raise fault(number, "the problem line, `p sp VERTICES EDGES`, must come before the edges")
        if kind not in ("a", "e") and not is_count(kind):
            raise fault(number, f"{quoted(fields[0])} begins no DIMACS line")
        edge = fields if is_count(kind) else fields[1:]
        # A minimum-cost arc has its bounds before its cost.
        widths = (5,) if problem[1].lower() == "min" else (3,) if kind == "a" and problem[1].lower() == "sp" else (2, 3)
        if len(edge) not in widths or (edges and len(edge) != len(edges[0])):
            raise fault(
                number, f"the edge has {len(edge)} field(s); {len(edges[0]) if edges else widths[-1]} were expected"
            )
        edges.append(edge)
        lines.append(number)
        both_ways.append(kind == "e" or (kind != "a" and problem[1].lower() != "sp"))
    if not problem:
        raise fault(number, "the problem line, `p sp VERTICES EDGES`, is missing")
    _check_count(int(problem[-1]), edges, all(both_ways), problem_line, number, reading)
    ends = numbered_vertices(int(problem[-2]), [e[0] for e in edges], [e[1] for e in edges], lines, reading)
    if not edges or len(edges[0]) == 2:
        return EdgeTable(*ends, None, None, np.array(both_ways, np.bool_))
    weights = parse_weights([edge[-1] for edge in edges], on_lines(lines), reading.decimal_mark)
    return EdgeTable(*ends, weights, "each arc's last field", np.array(both_ways))
