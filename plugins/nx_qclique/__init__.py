"""The NetworkX backend `qclique`. NetworkX imports this module at start-up, so it imports nothing itself."""

#: These give all the distances.
TABLES = (
    "all_pairs_bellman_ford_path_length",
    "all_pairs_dijkstra_path_length",
    "all_pairs_shortest_path_length",
    "floyd_warshall",
    "floyd_warshall_numpy",
    "floyd_warshall_predecessor_and_distance",
    "negative_edge_cycle",
)
#: These need only a few rows of them at a time.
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
FUNCTIONS = TABLES + MEASURES


def get_info() -> dict[str, object]:
    return {
        "backend_name": "qclique",
        "project": "qclique-gpu",
        "package": "nx_qclique",
        "short_summary": "All-pairs shortest paths, and measures of distance, on tuned kernels.",
        "functions": {name: {} for name in FUNCTIONS},
    }
