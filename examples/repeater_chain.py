"""Entanglement swapping along a line of noisy links, corrected only at its far end."""

import networkx as nx
import pennylane as qp

import qclique_gpu as qc

NODES, ERROR = 20, 0.01
line = qc.Network(nx.path_graph(NODES), qubits=2, bandwidth=2, noise=lambda wire: qp.DepolarizingChannel(ERROR, wire))


@qp.qnode(qp.device("qclique.gpu", network=line))
def chain():
    for node in range(NODES - 1):
        kept, sent = line.register(node)
        qp.Hadamard(kept)
        qp.CNOT([kept, sent])
        qc.Send(sent, to=node + 1)
    flip = phase = 0
    for node in range(1, NODES - 1):
        arrived, kept = line.register(node - 1)[1], line.register(node)[0]
        qp.CNOT([arrived, kept])
        qp.Hadamard(arrived)
        # Each node folds its outcomes into the two parities that it heard, so a link carries only two bits.
        flip = qc.Tell(qp.measure(kept) ^ flip, sender=node, to=node + 1)
        phase = qc.Tell(qp.measure(arrived) ^ phase, sender=node, to=node + 1)
    first, last = line.register(0)[0], line.register(NODES - 2)[1]
    qp.cond(flip, qp.X)(last)
    qp.cond(phase, qp.Z)(last)
    return qp.expval(qp.Projector([2**-0.5, 0, 0, 2**-0.5], [first, last]))


if __name__ == "__main__":
    closed_form = (1 + 3 * (1 - 4 * ERROR / 3) ** (NODES - 1)) / 4
    print(f"fidelity {chain():.6f}; the closed form gives {closed_form:.6f}")
    print(qc.cost(chain)())
