"""Circuits that fill a wide state, each as a list of gates."""

import networkx as nx
import numpy as np
import pennylane as qp
from scipy.stats import unitary_group


def tilted(wires):
    """A start at which every basis state occurs."""
    return [qp.RY(0.3 + wire, wire) for wire in range(wires)]


def layers(wires, angles=None, depth=10):
    angles = np.random.default_rng(0).uniform(0, 6, (depth, wires, 2)) if angles is None else angles
    gates = []
    for layer in angles:
        gates += [rotation(layer[wire, i], wire) for wire in range(wires) for i, rotation in enumerate((qp.RY, qp.RZ))]
        gates += [qp.CNOT([wire, wire + 1]) for first in (0, 1) for wire in range(first, wires - 1, 2)]
    return gates


def qft(wires):
    gates = [*tilted(wires), *(qp.CNOT([w, w + 1]) for w in range(wires - 1))]
    for wire in range(wires):
        gates += [
            qp.H(wire),
            *(qp.CPhase(np.pi / 2 ** (other - wire), [other, wire]) for other in range(wire + 1, wires)),
        ]
    return gates


def random_pairs(wires):
    random = np.random.default_rng(0)
    pairs = [pair for _ in range(10) for pair in random.permutation(wires).reshape(-1, 2).tolist()]
    return [qp.QubitUnitary(unitary_group.rvs(4, random_state=random), pair) for pair in pairs]


def qaoa(wires):
    """Six layers for MaxCut on a 3-regular graph."""
    gates, edges = tilted(wires), nx.random_regular_graph(3, wires, seed=0).edges
    for cost, mixer in np.random.default_rng(0).uniform(0, 3, (6, 2)):
        gates += [*(qp.IsingZZ(cost, edge) for edge in edges), *(qp.RX(mixer, wire) for wire in range(wires))]
    return gates


def heisenberg(wires):
    """Eight Trotter steps, each over the even links and then the odd ones, with three unequal couplings."""
    links = [[wire, wire + 1] for first in (0, 1) for wire in range(first, wires - 1, 2)]
    couplings = {qp.IsingXX: 0.3, qp.IsingYY: 0.2, qp.IsingZZ: 0.45}
    return [*tilted(wires), *(kind(angle, link) for link in links * 8 for kind, angle in couplings.items())]


def pauli_rotations(wires):
    random, gates = np.random.default_rng(0), tilted(wires)
    for weight in random.integers(4, 11, 100):
        word, where = "".join(random.choice(list("XYZ"), weight)), random.permutation(wires)[:weight].tolist()
        gates.append(qp.PauliRot(random.uniform(0, 6), word, where))
    return gates


def excitations(wires):
    random = np.random.default_rng(0)
    doubles = (qp.DoubleExcitation(random.uniform(0, 6), random.permutation(wires)[:4].tolist()) for _ in range(150))
    return [*tilted(wires), *doubles]
