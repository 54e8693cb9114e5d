"""Tani, Kobayashi and Matsumoto's exact leader election, on a ring whose nodes use no names (their Algorithm I).

No classical protocol can do that in bounded time with no error. It runs in phases k = n, …, 2, each of which starts
with at most k candidates and ends with at least one, and at most k − 1. The paper gives O(n²) rounds, and O(n²) qubits
on each link. Here that is 3·(n − 1)² rounds and 8·(n − 1)² qubits on each link, counting both ways.
"""

from itertools import pairwise

import networkx as nx
import numpy as np
import pennylane as qp
from scipy.linalg import null_space

import qclique_gpu as qc

#: What a node has seen of the candidates' coins is two bits: whether any is 0, and whether any is 1.
SAW_0, SAW_1 = 1, 2


def union(views):
    return (views | views >> 2 | views >> 4) & 3


def agree(node, coin, is_candidate):
    """Measure whether all the candidates' coins agree, and nothing else about them. Every node gets the same answer."""
    views, heard = [[node.qubit(), node.qubit()] for _ in range(node.size)], []
    first = (lambda bit: SAW_1 if bit else SAW_0) if is_candidate else (lambda bit: 0)
    qc.Compute(first, coin, views[0])
    for old, new in pairwise(views):
        for other in node.neighbours:
            qc.Compute(int, old, copy := [node.qubit(), node.qubit()])
            node.send(other, copy)
        heard.append((yield))
        qc.Compute(union, sum(heard[-1].values(), old), new)
    qc.Compute(lambda view: view != SAW_0 | SAW_1, views[-1], answer := node.qubit())
    for old, new in zip(views[-2::-1], views[:0:-1], strict=True):
        qc.Compute(union, sum(heard[-1].values(), old), new)
        for other, copy in heard.pop().items():
            node.send(other, copy)
        for copy in (yield).values():
            qc.Compute(int, old, copy)
    qc.Compute(first, coin, views[0])
    return node.measure(answer)


def symmetry_breaker(k):
    """If k nodes each apply this to their part of |0…0⟩ + |1…1⟩, they cannot all measure the same value.

    It takes |0…⟩ to Σ a|z⟩ and |1…⟩ to Σ a·ω|z⟩, where each ωᵏ is −1, so the terms in which all agree cancel.
    """
    phase = np.exp(1j * np.pi / k)
    if k % 2 == 0:
        return np.array([[1, phase], [1, -phase]]) / np.sqrt(2)
    zeros = np.sqrt(np.array([1, 1, 2 * phase.real, 0]) / (2 + 2 * phase.real))
    ones = zeros * [phase, phase.conjugate(), -1, 1]
    return np.column_stack([zeros, null_space(np.conj([zeros, ones])), ones])


def highest(node, value):
    for _ in range(node.size - 1):
        for other in node.neighbours:
            node.tell(other, value, bits=2)
        value = max(value, *(heard for (heard,) in (yield).values()))
    return value


def elect(node):
    is_candidate = True
    for k in range(node.size, 1, -1):
        coin = [node.qubit()]
        if is_candidate:
            qp.Hadamard(coin)
        if (yield from agree(node, coin, is_candidate)) and is_candidate:
            if k % 2:
                qp.CNOT(coin := [*coin, node.qubit()])
            qp.QubitUnitary(symmetry_breaker(k), coin)
        drawn = sum(node.measure(wire) << place for place, wire in enumerate(coin))
        is_candidate &= drawn == (yield from highest(node, drawn))
    return is_candidate


if __name__ == "__main__":
    for n in (3, 4):
        outcomes = qc.run(elect, qc.Network(nx.cycle_graph(n)), shots=20, seed=1)
        leaders = {sum(outcome.outputs.values()) for outcome in outcomes}
        print(f"a ring of {n}: the runs had {leaders} leader; {outcomes[0].cost}")
        print(f"  the formula gives {3 * (n - 1) ** 2} rounds and {8 * n * (n - 1) ** 2} qubits")
