"""The NetworkX backend `qclique`. NetworkX imports this module at start-up, so it imports nothing itself."""

FUNCTIONS = (
    "all_pairs_bellman_ford_path_length",
    "all_pairs_dijkstra_path_length",
    "all_pairs_shortest_path_length",
    "floyd_warshall",
    "floyd_warshall_numpy",
    "floyd_warshall_predecessor_and_distance",
    "negative_edge_cycle",
)


def get_info() -> dict[str, object]:
    return {
        "backend_name": "qclique",
        "project": "qclique-gpu",
        "package": "nx_qclique",
        "short_summary": "All-pairs shortest paths on tuned min-plus kernels.",
        "functions": {name: {} for name in FUNCTIONS},
    }
