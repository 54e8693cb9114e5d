"""Deutsch and Jozsa's test over a tree. Each node has a table of bits: is the tables' XOR constant, or balanced?

The root spreads an address of q qubits over a spanning tree, each node puts its own signs on, and the copies go back.
So 2·q qubits cross each of the n − 1 links, in O(D·⌈q / log n⌉) rounds on a network of diameter D.
"""

import networkx as nx
import numpy as np
import pennylane as qp

import qclique_gpu as qc

ROOT, WIDTH = 0, 3


def deutsch_jozsa(node):
    tree = yield from qc.routines.bfs_tree(node, ROOT)
    address = [node.qubit() for _ in range(WIDTH)] if node.label == ROOT else []
    for wire in address:
        qp.Hadamard(wire)
    copy = yield from qc.routines.fan_out(node, tree, address, WIDTH)
    qc.Mark(lambda x: node.input[x], copy)
    yield from qc.routines.fan_in(node, tree, copy)
    for wire in address:
        qp.Hadamard(wire)
    return ("balanced" if any(map(node.measure, address)) else "constant") if address else None


def shares_of(table, nodes, random):
    """Random tables whose XOR is this one."""
    shares = random.integers(2, size=(len(nodes), len(table)))
    shares[0] ^= np.bitwise_xor.reduce(shares) ^ table
    return dict(zip(nodes, shares, strict=True))


if __name__ == "__main__":
    club, random = qc.Network(nx.karate_club_graph()), np.random.default_rng(0)
    for table in ([1] * 8, [0, 1, 1, 1, 0, 0, 1, 0]):
        outcome = qc.run(deutsch_jozsa, club, inputs=shares_of(table, club.nodes, random))
        print(f"{table} is {outcome.outputs[ROOT]}")
    print(f"{outcome.cost}, with the tree; 2·q·(n − 1) = {2 * WIDTH * (len(club) - 1)} qubits")
