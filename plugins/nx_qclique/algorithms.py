"""NetworkX's functions on the `direct` method, with NetworkX's return types and exceptions."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from functools import cache
from typing import Any

import networkx as nx
import numpy as np

import qclique_gpu as qc
from nx_qclique.graph import Arcs, EdgeWeights, unwrapped

Lengths = Iterator[tuple[Any, dict[Any, Any]]]


def _solve(graph: Any, weight: Hashable | None, paths: bool = False) -> "tuple[qc.ApspResult, EdgeWeights]":
    """Run the `direct` method, and raise NetworkX's error for a negative cycle."""
    weights = EdgeWeights(graph, weight)
    try:
        return qc.apsp(graph, method="direct", weight=weight if weights.values else None, paths=paths), weights
    except qc.NegativeCycleError as error:
        raise nx.NetworkXUnbounded("Negative cycle detected.") from error


def _nearest_first(row: Any, source: int) -> Any:
    """The reachable vertices' positions: the source, and then the others by distance."""
    reached = np.flatnonzero(row < math.inf)
    return reached[np.lexsort((row[reached], reached != source))]


def _dijkstra_order(graph: Any, weight: Hashable | None, distances: Any) -> Callable[[Any, int], Any]:
    """Like `_nearest_first`, but with ties in the order of NetworkX's Dijkstra or breadth-first search."""
    from qclique_kernels.cpu.graphs.settling import settling_order

    arcs = Arcs.of(graph, weight)
    tails, heads, lengths = arcs.tails(), arcs.heads, arcs.lengths()
    # Only an edge that is itself a shortest path can end one.
    tight = lengths == distances[tails, heads]
    scans = np.searchsorted(tails[tight], np.arange(len(graph) + 1)), heads[tight], lengths[tight]
    return lambda row, source: settling_order(source, row, *scans)[0]


def _lengths(graph: Any, weight: Hashable | None, cutoff: float | None = None) -> Lengths:
    """Each source's reachable vertices, nearest first."""
    result, weights = _solve(graph := unwrapped(graph), weight)
    nodes = np.fromiter(result.nodes, object, len(result.nodes))
    exact = weights.add_exactly and not weights.has_negative
    order = _dijkstra_order(graph, weight, result.distances) if exact else _nearest_first
    for position, (source, row) in enumerate(zip(result.nodes, result.distances, strict=True)):
        reached = order(row, position)[1:]
        reached = reached if cutoff is None else reached[row[reached] <= cutoff]
        lengths: dict[Any, Any] = {source: 0}
        values = row[reached].astype(np.int64) if weights.integral else row[reached]
        lengths.update(zip(nodes[reached].tolist(), values.tolist(), strict=True))
        yield source, lengths


def all_pairs_dijkstra_path_length(G: Any, cutoff: float | None = None, weight: Any = "weight") -> Lengths:
    return _lengths(G, weight, cutoff)


def all_pairs_bellman_ford_path_length(G: Any, weight: Any = "weight") -> Lengths:
    return _lengths(G, weight)


def all_pairs_shortest_path_length(G: Any, cutoff: float | None = None) -> Lengths:
    # NetworkX's search goes on while its level is below the cutoff.
    return _lengths(G, None, None if cutoff is None else float(np.ceil(cutoff)))


def negative_edge_cycle(G: Any, weight: Any = "weight", heuristic: bool = True) -> bool:
    try:
        _solve(unwrapped(G), weight)
    except nx.NetworkXUnbounded:
        return True
    return False


def floyd_warshall_numpy(G: Any, nodelist: Any = None, weight: Any = "weight") -> Any:
    graph = unwrapped(G)
    if nodelist is not None and not (len(nodelist) == len(graph) and set(nodelist) == set(graph)):
        raise nx.NetworkXError("nodelist must contain every node in G with no repeats.")
    distances = _solve(graph, weight)[0].distances
    if nodelist is None:
        return distances
    positions = {node: position for position, node in enumerate(graph)}
    order = [positions[node] for node in nodelist]
    return distances[np.ix_(order, order)]


@cache
def _their_row() -> Any:
    """The first row of NetworkX's own Floyd–Warshall on one edge, which shows the ways of this release."""
    return nx.floyd_warshall_predecessor_and_distance.orig_func(nx.path_graph(2))[1][0]


def missing_weight_type() -> type:
    """The type that NetworkX's Floyd–Warshall gives an edge with no weight: int or float, by release."""
    return type(_their_row()[1])


def _first_columns(graph: Any) -> dict[Any, list[Any]]:
    """What each of NetworkX's rows begins with: its source and its neighbours, in this release's order."""
    if list(_their_row()) == [1, 0]:
        return {node: [*graph.adj[node], node] for node in graph}
    columns = {node: [node] for node in graph}
    for tail, head in graph.edges():
        columns[tail].append(head)
        if not graph.is_directed():
            columns[head].append(tail)
    return columns


def _table(graph: Any, distances: Any, weights: EdgeWeights) -> dict[Any, Any]:
    """The distances as NetworkX's dictionaries, in its order."""
    table: dict[Any, Any] = {
        node: defaultdict(lambda: math.inf, dict.fromkeys(first, 0)) for node, first in _first_columns(graph).items()
    }
    for (source, lengths), row in zip(table.items(), distances, strict=True):
        values = row.tolist()
        if weights.integral and (weights.complete or missing_weight_type() is int):
            values = [value if value == math.inf else int(value) for value in values]
        lengths.update(zip(table, values, strict=True))
        lengths[source] = 0
    return table


def floyd_warshall(G: Any, weight: Any = "weight") -> dict[Any, Any]:
    result, weights = _solve(unwrapped(G), weight)
    return _table(unwrapped(G), result.distances, weights)


def floyd_warshall_predecessor_and_distance(G: Any, weight: Any = "weight") -> tuple[dict[Any, Any], dict[Any, Any]]:
    graph = unwrapped(G)
    # A successor in the reversed graph is a predecessor in this one.
    result, weights = _solve(graph.reverse(copy=False) if graph.is_directed() else graph, weight, paths=True)
    assert result.successors is not None
    nodes, predecessors = result.nodes, {}
    for source, column in zip(nodes, result.successors.T, strict=True):
        if before := {node: nodes[i] for node, i in zip(nodes, column.tolist(), strict=True) if i >= 0}:
            predecessors[source] = before
    return predecessors, _table(graph, result.distances.T, weights)
