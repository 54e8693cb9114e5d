"""A graph as a file gave it, with its direction settled and its parallel edges merged."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from qclique_gpu.graphs.edges import Edges
from qclique_gpu.graphs.table import EdgeTable, Reading
from qclique_gpu.limits import EXACT_INTEGERS
from qclique_kernels.arrays import HostArray


@dataclass(frozen=True)
class GraphFile:
    nodes: Sequence[Hashable]
    #: Sorted by tail. An undirected edge appears once, with tail ≤ head.
    tails: HostArray
    heads: HostArray
    weights: HostArray
    directed: bool
    #: What the reader assumed: format, ends, direction, weight, parallel_edges_merged and notes.
    assumed: dict[str, Any]

    @classmethod
    def of(cls, table: EdgeTable, kind: str, reading: Reading) -> "GraphFile":
        tails, heads = table.tails, table.heads
        unweighted = table.weights is None or reading.weight is False
        weights = np.ones(len(tails)) if table.weights is None else table.weights
        keep = weights < np.inf
        both_ways = np.broadcast_to(False if table.both_ways is None or table.mirrored else table.both_ways, len(tails))
        if reading.directed is not None:
            directed, why = reading.directed, "as asked"
        elif table.both_ways is None:
            directed, why = True, "assumed, since the file does not say; --undirected changes it"
        else:
            directed = not np.all(table.both_ways) or np.size(table.both_ways) == 0
            why = table.mirrored or "as the file says"
        if not directed and table.mirrored:
            keep &= tails <= heads
        tails, heads, weights, both_ways = tails[keep], heads[keep], weights[keep], both_ways[keep]
        if not directed:
            tails, heads = np.minimum(tails, heads), np.maximum(tails, heads)
        elif reading.directed is None and both_ways.any():
            back = both_ways & (tails != heads)
            tails, heads, weights = (
                np.r_[tails, heads[back]],
                np.r_[heads, tails[back]],
                np.r_[weights, weights[back]],
            )
            why += ", with its undirected edges both ways"

        merged = Edges.lightest(tails, heads, np.ones(len(tails)) if unweighted else weights)
        assumed = {
            "format": kind,
            "ends": table.ends,
            "direction": f"{'directed' if directed else 'undirected'} ({why})",
            "weight": "none, so every edge weighs 1" if unweighted or not table.weight_source else table.weight_source,
            "parallel_edges_merged": len(tails) - len(merged.tails),
            "notes": reading.notes,
        }
        return cls(table.nodes, *merged, bool(directed), assumed)

    def to_networkx(self, alias: str | None) -> Any:
        """A graph with the weights under "weight", and under `alias` too.

        The adjacency dictionaries are filled row by row, which is several times as fast as `add_edges_from`.
        """
        import networkx as nx

        graph = (nx.DiGraph if self.directed else nx.Graph)(assumed=self.assumed)
        graph.add_nodes_from(self.nodes)
        whole = ((np.rint(self.weights) == self.weights) & (abs(self.weights) < EXACT_INTEGERS)).all()
        values = (self.weights.astype(np.int64) if whole else self.weights).tolist()
        records = (
            [{"weight": value, alias: value} for value in values] if alias else [{"weight": value} for value in values]
        )
        labels = np.fromiter(self.nodes, object, len(self.nodes))
        data = np.fromiter(records, object, len(records))
        by_head = np.argsort(self.heads * len(labels) + self.tails)
        for rows, ends, others, order in (
            (graph._pred if self.directed else graph._adj, self.heads, self.tails, by_head),
            (graph._adj, self.tails, self.heads, slice(None)),
        ):
            pairs = zip(labels[others[order]].tolist(), data[order].tolist(), strict=True)
            for row, count in zip(rows.values(), np.bincount(ends).tolist(), strict=False):
                row.update(islice(pairs, count))
        return graph
