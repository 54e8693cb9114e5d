"""Node programs: beside PyDistSim, beside the same protocol as one circuit, and as the network grows."""

import networkx as nx
import numpy as np
import pennylane as qp

import qclique_gpu as qc
from harness import describe_machine, optional, race, report, verdict


def flood(node):
    news, sender = node.input, None
    while news is None:
        if inbox := (yield):
            sender, (news,) = next(iter(inbox.items()))
    for other in node.neighbours:
        if other != sender:
            node.tell(other, news, bits=node.bandwidth)
    return news


def against_pydistsim(side=32):
    if not (peer := optional("pydistsim", "a flood")):
        return
    from pydistsim.demo_algorithms.broadcast import Flood

    mesh, theirs = qc.Network(nx.grid_2d_graph(side, side)), peer.NetworkGenerator.generate_mesh_network(a=side, b=side)
    simulation = peer.Simulation(theirs, ((Flood, {"initial_information": 7}),), check_restrictions=False)

    def on_pydistsim():
        simulation.reset()
        simulation.run()
        return [node.memory["information"] for node in theirs.nodes()]

    (ours, other), (outcome, heard) = race(lambda: qc.run(flood, mesh, {(0, 0): 7}), on_pydistsim)
    assert list(outcome.outputs.values()) == heard == [7] * side**2
    assert theirs.number_of_edges() == mesh.graph.number_of_edges()
    report(f"a flood of a {side} × {side} mesh", ours, "PyDistSim", other, faster=5)


def graph_state(node):
    """Each edge's CZ is made by a copy of one end, which the other end measures away. Then the qubit is measured."""
    qp.Hadamard(own := node.qubit())
    for other in node.neighbours:
        if other > node.label:
            qp.CNOT([own, copy := node.qubit()])
            node.send(other, copy)
    for sender, (copy,) in (yield).items():
        qp.CZ([copy, own])
        qp.Hadamard(copy)
        node.tell(sender, node.measure(copy), bits=1)
    for (bit,) in (yield).values():
        if bit:
            qp.Z(own)
    if node.input:
        qp.Hadamard(own)
    return node.measure(own)


def as_one_circuit(graph, in_x):
    edges = [tuple(sorted(edge)) for edge in graph.edges]
    network = qc.Network(graph, qubits={u: 1 + sum(v > u for v in graph[u]) for u in graph})
    own = {node: network.register(node)[0] for node in graph}
    spare = {node: iter(network.register(node)[1:]) for node in graph}
    copies = [next(spare[u]) for u, _ in edges]

    @qp.qnode(qp.device("qclique.gpu", network=network), shots=1)
    def circuit():
        for wire in own.values():
            qp.Hadamard(wire)
        for (u, v), copy in zip(edges, copies, strict=True):
            qp.CNOT([own[u], copy])
            qc.Send(copy, v)
        bits = []
        for (_, v), copy in zip(edges, copies, strict=True):
            qp.CZ([copy, own[v]])
            qp.Hadamard(copy)
            bits.append(qp.measure(copy))
        for (u, _), bit in zip(edges, bits, strict=True):
            qp.cond(bit, qp.Z)(own[u])
        for node in in_x:
            qp.Hadamard(own[node])
        return qp.sample(wires=list(own.values()))

    return network, circuit


def against_a_circuit():
    graphs = {
        "a ring": nx.cycle_graph(1000),
        "a 25 × 40 mesh": nx.convert_node_labels_to_integers(nx.grid_2d_graph(25, 40)),
        "a random 3-regular graph": nx.random_regular_graph(3, 1000, seed=0),
    }
    for name, graph in graphs.items():
        in_x = nx.maximal_independent_set(graph, seed=0)
        (network, circuit), inputs = as_one_circuit(graph, in_x), dict.fromkeys(in_x, True)
        (ours, whole), (outcome, sample) = race(lambda n=network, i=inputs: qc.run(graph_state, n, i), circuit)
        assert outcome.cost == qc.cost(circuit)()
        for bits in (outcome.outputs, dict(zip(graph, np.ravel(sample), strict=True))):
            assert all(sum(bits[each] for each in (node, *graph[node])) % 2 == 0 for node in in_x)
        report(f"a graph state on {name}, 1,000 nodes", ours, "one circuit", whole, at_most=3)


def gossip(node):
    best = node.number
    for _ in range(20):
        for other in node.neighbours:
            node.tell(other, best, bits=node.bandwidth)
        best = max(best, *(heard for (heard,) in (yield).values()))
    return best


def growth():
    """Work is the messages and the nodes' rounds. The goal leaves a quarter for the caches and the noise."""
    cases = {
        "a flood of a mesh": (flood, lambda n: nx.grid_2d_graph(round(n**0.5), round(n**0.5))),
        "gossip on a 4-regular graph": (gossip, lambda n: nx.random_regular_graph(4, n, seed=0)),
    }
    for name, (program, make) in cases.items():

        def counted(node, program=program):
            yield from program(node)
            return node.round + 1

        networks = [qc.Network(make(size)) for size in (1000, 10_000)]
        times, outcomes = race(*(lambda net=net: qc.run(counted, net, {net.nodes[0]: 7}) for net in networks))
        works = [len(each.trace) + sum(each.outputs.values()) for each in outcomes]
        small, large = (1e6 * time / work for time, work in zip(times, works, strict=True))
        print(
            f"{name}: {small:.2f} µs for each message or node's round on 1,000 nodes, and {large:.2f} µs on 10,000: "
            f"{large / small:.2f}× (goal: no growth, {verdict(large / small <= 1.25)})"
        )


if __name__ == "__main__":
    describe_machine()
    against_pydistsim()
    against_a_circuit()
    growth()
