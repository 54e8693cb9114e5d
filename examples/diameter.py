"""The diameter by distributed search (Section 4.1 of the paper).

A binary search on d asks whether any vertex has an eccentricity above d. As in the paper, each vertex is taken
to be able to evaluate its own eccentricity; the rounds counted here are those of the search.
"""

import networkx as nx
import pennylane as qp

import qclique_gpu as qc

graph = nx.karate_club_graph()
eccentricity = nx.eccentricity(graph)  # entry v is known to node v alone
vertices, leader, width = list(graph), 0, (len(graph) - 1).bit_length()
net = qc.Clique(graph, qubits={leader: width + len(graph)})
address, queries = net.register(leader)[:width], net.register(leader)[width:]
device = qp.device("qclique.gpu", network=net, seed=0)

#: The number of solutions is unknown, so the attempts vary in length. For any number, all miss with probability < 1e-6.
ITERATIONS = (0, 0, 0, 1, 2, 4) * 6


@qp.set_shots(1)
@qp.qnode(device)
def attempt(d, iterations):
    marked = [v for v in vertices if eccentricity[v] > d]
    qc.DistributedSearch(address, queries, leader=leader, workers=vertices, marked=marked, iterations=iterations)
    return qp.sample(wires=address)


@qp.qnode(device)
def check(d, v):
    """The leader asks the measured vertex, which flips the answer if it is a solution."""
    qc.Send(queries[0], to=v)
    if eccentricity[v] > d:
        qp.X(queries[0])
    qc.Send(queries[0], to=leader)
    return qp.probs(queries[0])


def some_eccentricity_exceeds(d):
    measured = (int("".join(map(str, attempt(d, iterations)[0])), 2) for iterations in ITERATIONS)
    return any(check(d, vertices[index])[1] > 0.5 for index in measured if index < len(vertices))


def diameter():
    low, high = 0, len(graph) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if some_eccentricity_exceeds(middle) else (low, middle)
    return low


if __name__ == "__main__":
    with qp.Tracker(device) as tracker:
        print(f"diameter {diameter()}; NetworkX says {nx.diameter(graph)}")
    print(f"{tracker.totals['rounds']} rounds, {tracker.totals['qubits_sent']} qubits sent")
