"""A repeater between two lossy links, with memories that decay. It saves a plot of rate against fidelity.

Each end tries until its qubit reaches the relay, which then swaps. If a link succeeds with probability p, that takes
2/p − 1/(1 − (1 − p)²) tries on average. A relay that gives up on an old qubit makes better pairs, but fewer.
"""

import math
from functools import partial
from itertools import count

import networkx as nx
import numpy as np
import pennylane as qp

import qclique_gpu as qc

SUCCESS, DEPHASING = 0.3, 0.01
RETRY, HOLD, DONE = range(3)
BELL = np.array([1, 0, 0, 1]) / np.sqrt(2)
LINE = qc.Network(
    nx.path_graph(["alice", "relay", "bob"]),
    bandwidth=3,
    loss=1 - SUCCESS,
    idle=lambda wire: qp.PhaseFlip(DEPHASING, wire),
)


def end_node(node, correction):
    order = RETRY
    while order != DONE:
        if order == RETRY:
            kept, sent = node.qubit(), node.qubit()
            qp.Hadamard(kept)
            qp.CNOT([kept, sent])
            node.send("relay", sent)
        yield
        order, *bit = (yield)["relay"]
    if any(bit):
        correction(kept)
    return kept


def relay(node, cutoff):
    held, waited = {}, 0
    for tries in count(1):
        held |= {sender: wire for sender, (wire,) in (yield).items() if wire is not None}
        if len(held) == 2:
            qp.CNOT([held["alice"], held["bob"]])
            qp.Hadamard(held["alice"])
            for other, wire in held.items():
                node.tell(other, DONE, bits=2)
                node.tell(other, node.measure(wire), bits=1)
            return tries
        waited += len(held)
        if waited > cutoff:
            held, waited = {}, 0
        for other in node.neighbours:
            node.tell(other, HOLD if other in held else RETRY, bits=2)
        yield


def attempts(cutoff, shots):
    """The relay keeps a qubit for `cutoff` more tries."""
    end_nodes = {"alice": partial(end_node, correction=qp.Z), "bob": partial(end_node, correction=qp.X)}
    return qc.run(end_nodes | {"relay": partial(relay, cutoff=cutoff)}, LINE, shots=shots, seed=1)


def fidelity(outcome):
    return (BELL @ outcome.density_matrix([outcome.outputs["alice"], outcome.outputs["bob"]]) @ BELL).real


if __name__ == "__main__":
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(layout="constrained")
    axes.set(xlabel="fidelity", ylabel="pairs a round", title="A repeater, by how many tries the relay waits")
    for cutoff in (0, 1, 3, math.inf):
        outcomes = attempts(cutoff, shots=100)
        quality, rate = np.mean(list(map(fidelity, outcomes))), 1 / np.mean([each.cost.rounds for each in outcomes])
        print(f"patience {cutoff}: {rate:.3f} pairs a round, at fidelity {quality:.3f}")
        axes.plot(quality, rate, "o", color="#0b62a4")
        axes.annotate(f"{cutoff}", (quality, rate), xytext=(6, 0), textcoords="offset points")
    tries = np.mean([outcome.outputs["relay"] for outcome in outcomes])
    print(f"{tries:.2f} tries; the closed form gives {2 / SUCCESS - 1 / (1 - (1 - SUCCESS) ** 2):.2f}")
    figure.savefig("repeater.png")
