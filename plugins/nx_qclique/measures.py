"""Diameters, centralities and other measures of distance. Each has NetworkX's arguments and its exact result."""

import math
from collections.abc import Hashable
from typing import Any

import networkx as nx
import numpy as np

from nx_qclique import release
from nx_qclique.searches import NetworkXFallback, Searches, Sums
from qclique_kernels.cpu.graphs.sums import add_reciprocals

_SEARCH_METHODS = None, "unweighted", "dijkstra"
_OTHER_METHODS = "bellman-ford", "floyd-warshall"


def _fall_back_if(condition: bool) -> None:
    if condition:
        raise NetworkXFallback


def _is_plain_tree(G: Any, weight: Any) -> bool:
    """Whether the graph is an unweighted, undirected tree, whose centre NetworkX finds in linear time."""
    return weight is None and not G.is_directed() and len(G) > 0 and nx.is_tree(G)


def _eccentricities(G: Any, v: Any, weight: Any, typed: bool) -> dict[Hashable, Any]:
    """The eccentricities of the vertices `v`, or of all. If `typed`, each has the type that NetworkX gives it."""
    searches = Searches(G, weight)
    eccentricities: dict[Hashable, Any] = {}
    for sources, rows in searches.strips(list(G.nbunch_iter(v))):
        nodes, largest = [searches.nodes[source] for source in sources], rows.max(axis=1)
        if largest.max() == math.inf:
            # From this source, NetworkX raises its own error at once.
            nx.eccentricity.orig_func(G, [nodes[largest.argmax()]], weight=weight)
        values = map(searches.farthest, sources, rows) if typed else largest.tolist()
        eccentricities.update(zip(nodes, values, strict=True))
    return eccentricities


def eccentricity(G: Any, v: Any = None, sp: Any = None, weight: Any = None) -> Any:
    _fall_back_if(sp is not None or v in G)
    return _eccentricities(G, v, weight, typed=True)


def _extreme(name: str, G: Any, e: Any, usebounds: bool, weight: Any) -> Any:
    """NetworkX's diameter, radius, center or periphery, from our eccentricities."""
    _fall_back_if(e is not None or (usebounds is True and not G.is_directed()))
    known = _eccentricities(G, None, weight, typed=name in ("diameter", "radius"))
    return getattr(nx, name).orig_func(G, e=known)


def diameter(G: Any, e: Any = None, usebounds: bool = False, weight: Any = None) -> Any:
    return _extreme("diameter", G, e, usebounds, weight)


def radius(G: Any, e: Any = None, usebounds: bool = False, weight: Any = None) -> Any:
    return _extreme("radius", G, e, usebounds, weight)


def center(G: Any, e: Any = None, usebounds: bool = False, weight: Any = None) -> Any:
    _fall_back_if(_is_plain_tree(G, weight))
    return _extreme("center", G, e, usebounds, weight)


def periphery(G: Any, e: Any = None, usebounds: bool = False, weight: Any = None) -> Any:
    return _extreme("periphery", G, e, usebounds, weight)


def _for_sums(G: Any, weight: Any, backwards: bool = False) -> Searches:
    """Searches whose distances we can add exactly as Python's `sum` does."""
    searches = Searches(G, weight, backwards)
    _fall_back_if(searches.sums_by_version)
    return searches


def barycenter(G: Any, weight: Any = None, attr: Any = None, sp: Any = None) -> list[Hashable]:
    _fall_back_if(sp is not None or (attr is None and _is_plain_tree(G, weight)))
    searches, totals = _for_sums(G, weight), {}
    for sources, rows in searches.strips_to_sum():
        for source, row, total, largest in zip(sources, rows, searches.sums(rows), rows.max(axis=1), strict=True):
            node = searches.nodes[source]
            if largest == math.inf:
                # NetworkX raises its own error for a vertex that reaches too few.
                nx.barycenter.orig_func(G, sp={node: {}})
            totals[node] = total
            if attr is not None:
                G.nodes[node][attr] = int(total) if searches.has_only_ints(source, row) else total
    if attr is not None:
        nx._clear_cache(G)
    least = min(totals.values())
    return [node for node, total in totals.items() if total == least]


def closeness_centrality(G: Any, u: Any = None, distance: Any = None, wf_improved: bool = True) -> dict[Hashable, Any]:
    _fall_back_if(u is not None)
    searches, values = _for_sums(G, distance, backwards=True), []
    for _, rows in searches.strips_to_sum():
        for total, reached in zip(searches.sums(rows), np.count_nonzero(rows < math.inf, axis=1).tolist(), strict=True):
            share = (reached - 1.0) / (len(G) - 1) if wf_improved else 1.0
            values.append((reached - 1.0) / total * share if total > 0 else 0.0)
    return dict(zip(searches.nodes, values, strict=True))


def harmonic_centrality(G: Any, nbunch: Any = None, distance: Any = None, sources: Any = None) -> dict[Hashable, Any]:
    """Harmonic centrality. The sets are made as NetworkX makes them, since they order its sums and its result."""
    searches = Searches(G, distance)
    targets, starts = (list(set(G.nodes if some is None else G.nbunch_iter(some))) for some in (nbunch, sources))
    if len(targets) < len(starts):
        # NetworkX 3.5 adds these in the order of a set that it makes from each search.
        _fall_back_if(release() < (3, 6))
        searches = Searches(G, distance, backwards=True) if G.is_directed() else searches
        columns, strips = searches.positions_of(starts), searches.strips(targets)
        totals = [add_reciprocals(row, 0.0) for _, rows in strips for row in np.sort(rows[:, columns])]
    else:
        gathered = np.zeros(len(G))
        for _, rows in searches.strips(starts):
            for row in np.divide(1, rows, out=rows, where=rows > 0):
                gathered += row
        totals = gathered[searches.positions_of(targets)].tolist()
    kind = float if searches.kind in (int, float) else np.float64
    return {node: kind(total) if total else 0 for node, total in zip(targets, totals, strict=True)}


def _total_distance(searches: Searches) -> Any:
    """The sum of all distances. A graph that is not connected falls back to NetworkX."""
    total, has_only_ints = Sums(searches, 1), True
    for sources, rows in searches.strips_to_sum():
        _fall_back_if(rows.max() == math.inf)
        has_only_ints = has_only_ints and all(map(searches.has_only_ints, sources, rows))
        total.add(rows, np.zeros(len(rows), np.int64))
    (value,) = total.values()
    return int(value) if has_only_ints else value


def average_shortest_path_length(G: Any, weight: Any = None, method: Any = None) -> Any:
    searches = _for_sums(G, None if method == "unweighted" else weight)
    # The other methods round floats in their own ways.
    _fall_back_if(method not in _SEARCH_METHODS and not (method in _OTHER_METHODS and searches.kind is int))
    return _total_distance(searches) / (len(G) * (len(G) - 1))


def wiener_index(G: Any, weight: Any = None) -> Any:
    total = _total_distance(_for_sums(G, weight))
    return total if G.is_directed() else total / 2


def global_efficiency(G: Any) -> float:
    total = 0.0
    for _, rows in Searches(G, None).strips(ascending=True):
        total = add_reciprocals(rows, total)
    return total / (len(G) * (len(G) - 1))
