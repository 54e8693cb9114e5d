"""Cytoscape's SIF: a vertex, a relation and any number of targets. If the file has a tab, names may have spaces."""

from qclique_gpu.io.edge_table import EdgeTable, ReadContext, labelled_vertices
from qclique_gpu.io.parsing import data_lines, parse_error, strip_comment
from qclique_gpu.io.tables.rows import words


def read_sif(text: str, context: ReadContext) -> EdgeTable:
    context.refuse_named_weight("a SIF file")
    tabbed, names, tails, heads = "\t" in text, [], [], []
    for number, line in data_lines(text):
        vertex, *rest = filter(None, map(str.strip, line.split("\t"))) if tabbed else words(strip_comment(line))
        if len(rest) == 1:
            raise parse_error(number, "a SIF line has a vertex, a relation and at least one target, or a vertex alone")
        names += [vertex, *rest[1:]]
        tails += [vertex] * len(rest[1:])
        heads += rest[1:]
    return EdgeTable(*labelled_vertices(tails, heads, names))
