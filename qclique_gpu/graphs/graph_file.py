"""A graph as a file gave it, with its direction settled and its parallel edges merged."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from qclique_gpu.limits import EXACT_INTEGERS
from qclique_kernels.arrays import HostArray


@dataclass(frozen=True)
class GraphFile:
    """The graph in a file, as arrays of edges.

    `tails` and `heads` are positions in `nodes`, sorted by tail. An undirected edge appears once, with tail ≤ head.
    `assumed` is what the reader assumed: format, ends, direction, weight, parallel_edges_merged and notes.
    """

    nodes: Sequence[Hashable]
    tails: HostArray
    heads: HostArray
    weights: HostArray
    directed: bool
    assumed: dict[str, Any]

    def to_networkx(self, alias: str | None) -> Any:
        """A graph with the weights under "weight", and under `alias` too.

        The adjacency dictionaries are filled row by row, which is several times as fast as `add_edges_from`.
        """
        import networkx as nx

        graph = (nx.DiGraph if self.directed else nx.Graph)(assumed=self.assumed)
        graph.add_nodes_from(self.nodes)
        integral = ((np.rint(self.weights) == self.weights) & (abs(self.weights) < EXACT_INTEGERS)).all()
        values = (self.weights.astype(np.int64) if integral else self.weights).tolist()
        records = [{"weight": w, alias: w} for w in values] if alias else [{"weight": w} for w in values]
        labels = np.fromiter(self.nodes, object, len(self.nodes))
        data = np.fromiter(records, object, len(records))
        by_head = np.argsort(self.heads * len(labels) + self.tails)
        for rows, endpoints, others, order in (
            (graph._pred if self.directed else graph._adj, self.heads, self.tails, by_head),
            (graph._adj, self.tails, self.heads, slice(None)),
        ):
            pairs = zip(labels[others[order]].tolist(), data[order].tolist(), strict=True)
            for row, count in zip(rows.values(), np.bincount(endpoints).tolist(), strict=False):
                row.update(islice(pairs, count))
        return graph
