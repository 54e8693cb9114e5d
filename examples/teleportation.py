"""Teleport a qubit along a line of 100 nodes."""

import numpy as np
import pennylane as qp

import qclique_gpu as qc

NODES, ANGLE = 100, 0.7
net = qc.Clique(NODES, qubits=3, bandwidth=2)


@qp.qnode(qp.device("qclique.gpu", network=net))
def relay():
    carrier = net.register(0)[0]
    qp.RY(ANGLE, carrier)
    for node in range(NODES - 1):
        _, kept, sent = net.register(node)
        qp.Hadamard(kept)
        qp.CNOT([kept, sent])
        qc.Send(sent, to=node + 1)  # half a Bell pair. It waits for nothing, so all of them go in round 1

        qp.CNOT([carrier, kept])
        qp.Hadamard(carrier)
        phase, flip = qp.measure(carrier), qp.measure(kept)
        qp.cond(flip, qp.X)(sent)  # the next node holds `sent`, so both bits are messages
        qp.cond(phase, qp.Z)(sent)
        carrier = sent
    return qp.expval(qp.Z(carrier)), qp.expval(qp.X(carrier))


if __name__ == "__main__":
    z, x = relay()
    print(f"the angle at node {NODES - 1}: {np.arctan2(x, z):.10f}")
    print(qc.cost(relay)())
