"""Search on a real topology. The address is copied down a spanning tree, so an iteration's rounds follow its depth."""

import networkx as nx
import pennylane as qp

import qclique_gpu as qc

WIDTH = 4


def search(graph, target):
    """The leader looks for the one node whose private bit is 1."""
    nodes, leader = list(graph), nx.center(graph)[0]
    net = qc.Network(graph, qubits=WIDTH + 1, bandwidth=WIDTH + 1)
    tree = list(nx.bfs_edges(graph, leader))
    copies, answers = ({node: net.register(node)[part] for node in nodes} for part in (slice(WIDTH), WIDTH))

    def evaluate(address, queries):
        for parent, child in tree:
            for original, copy in zip(copies[parent], copies[child], strict=True):
                qp.CNOT([original, copy])
            qc.Send(copies[child], to=child)
        # Only the target applies a gate: its answer is whether the address is its own number.
        own_number = [int(bit) for bit in f"{nodes.index(target):0{WIDTH}b}"]
        qp.MultiControlledX([*copies[target], answers[target]], control_values=own_number)
        for parent, child in reversed(tree):
            qp.Barrier([*copies[child], answers[child]])  # so that every node's timing is the target's
            qc.Send(answers[child], to=parent)
            qp.CNOT([answers[child], answers[parent]])

    @qp.qnode(qp.device("qclique.gpu", network=net))
    def circuit():
        for parent, child in tree:
            qc.Send(copies[child], to=parent)  # blank registers, for the parent to copy into
        qc.DistributedSearch(copies[leader], [answers[leader]], leader=leader, evaluate=evaluate)
        return qp.probs(copies[leader])

    return nodes[circuit().argmax()], qc.cost(circuit)().rounds


if __name__ == "__main__":
    graphs = {"a star": nx.star_graph(14), "Florence": nx.florentine_families_graph(), "a line": nx.path_graph(15)}
    for name, graph in graphs.items():
        found, rounds = search(graph, target=list(graph)[11])
        print(f"{name}: diameter {nx.diameter(graph)}, found {found} in {rounds} rounds")
