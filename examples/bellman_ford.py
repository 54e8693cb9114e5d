"""Bellman and Ford's distances from one source. Each node knows only the lengths of its own edges.

It takes n − 1 rounds, with one distance on a link in each.
"""

import math

import networkx as nx

import qclique_gpu as qc

SOURCE, MAX_WEIGHT = 0, 9


def bellman_ford(node):
    distance = 0 if node.label == SOURCE else math.inf
    has_news = node.label == SOURCE
    for _ in range(node.size - 1):
        for other in node.neighbours if has_news else ():
            node.tell(other, distance, bits=node.bandwidth)
        inbox = yield
        offer = min((heard + node.input[other] for other, (heard,) in inbox.items()), default=math.inf)
        distance, has_news = min(distance, offer), offer < distance
    return distance


def distances(graph):
    network = qc.Network(graph, bandwidth=(MAX_WEIGHT * len(graph)).bit_length())
    lengths = {node: {other: edge["weight"] for other, edge in graph[node].items()} for node in graph}
    return qc.run(bellman_ford, network, inputs=lengths)


if __name__ == "__main__":
    path = nx.path_graph(12)
    nx.set_edge_attributes(path, {(u, v): 1 + u % MAX_WEIGHT for u, v in path.edges}, "weight")
    for name, graph in (("a path of 12", path), ("the karate club", nx.karate_club_graph())):
        outcome = distances(graph)
        agrees = outcome.outputs == nx.single_source_dijkstra_path_length(graph, SOURCE)
        print(f"{name}: NetworkX agrees: {agrees}; {outcome.cost}; the textbook gives {len(graph) - 1} rounds")
