"""The Trivial Graph Format: lines `id label`, a line `#`, and lines `id id label`."""

from qclique_gpu.io.edge_table import EdgeTable, ReadContext
from qclique_gpu.io.formats.attributes import Edge, attributed_edges, labelled_edge, relabel, weigh_by_labels
from qclique_gpu.io.parsing import parse_error


def read_tgf(text: str, context: ReadContext) -> EdgeTable:
    labels: dict[str, str] = {}
    edges: list[Edge] | None = None
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() == "#" and edges is None:
            edges = []
        elif edges is None and (fields := line.split(maxsplit=1)):
            if labels.setdefault(fields[0], label := fields[-1].strip()) is not label:
                raise parse_error(number, f"the id {fields[0]} is declared twice")
        elif edges is not None and (fields := line.strip().split(maxsplit=2)):
            if len(fields) < 2:
                raise parse_error(number, "an edge needs two ends")
            edges.append(labelled_edge(fields[0], fields[1], False, "".join(fields[2:]), number))
    if edges is None or not labels:
        raise parse_error(number, "a TGF file has its vertices, then a line with only #, and then its edges")
    weigh_by_labels(edges, context)
    table = attributed_edges(list(labels), edges, False, context)
    table.both_ways = None
    return relabel(table, list(labels.values()))
