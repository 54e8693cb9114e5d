"""The NetworkX backend `qclique`. NetworkX imports this module at start-up, so it loads no more of ours."""

import re

#: The functions in `algorithms`, which compute the whole matrix of distances.
ALL_PAIRS = (
    "all_pairs_bellman_ford_path_length",
    "all_pairs_dijkstra_path_length",
    "all_pairs_shortest_path_length",
    "floyd_warshall",
    "floyd_warshall_numpy",
    "floyd_warshall_predecessor_and_distance",
    "negative_edge_cycle",
)
#: The functions in `measures`, which need only a few of its rows at a time.
MEASURES = (
    "average_shortest_path_length",
    "barycenter",
    "center",
    "closeness_centrality",
    "diameter",
    "eccentricity",
    "global_efficiency",
    "harmonic_centrality",
    "periphery",
    "radius",
    "wiener_index",
)
FUNCTIONS = ALL_PAIRS + MEASURES


def release() -> tuple[int, ...]:
    """NetworkX's major and minor version."""
    from networkx import __version__

    return tuple(map(int, re.findall(r"\d+", __version__)[:2]))


def dispatched() -> dict[str, str]:
    """Our name for each function, by the name under which this release of NetworkX dispatches it."""
    # Before 3.7, `centroid` is another function, for trees.
    renamed = {"barycenter": "centroid"} if release() >= (3, 7) else {}
    return {renamed.get(name, name): name for name in FUNCTIONS}


def get_info() -> dict[str, object]:
    """The backend's description, for NetworkX's entry point."""
    return {
        "backend_name": "qclique",
        "project": "qclique-gpu",
        "package": "nx_qclique",
        "short_summary": "All-pairs shortest paths, and measures of distance, on tuned kernels.",
        "functions": {name: {} for name in dispatched()},
    }
