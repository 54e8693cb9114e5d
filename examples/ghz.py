"""Share a GHZ state among 1,000 nodes, in one round."""

import pennylane as qp

import qclique_gpu as qc

NODES = 1000
net = qc.Clique(NODES, qubits={0: NODES})
wires = net.register(0)


@qp.qnode(qp.device("qclique.gpu", network=net, seed=1))
def ghz(measure):
    qp.Hadamard(wires[0])
    for wire in wires[1:]:
        qp.CNOT([wires[0], wire])
    for node, wire in enumerate(wires):
        qc.Send(wire, to=node)
    return measure()


if __name__ == "__main__":
    print(f"parity in the X basis: {ghz(lambda: qp.expval(qp.prod(*map(qp.X, wires)))):.6f}")
    print("ones in each of 8 shots:", qp.set_shots(ghz, 8)(qp.sample).sum(axis=1))
    print(qc.cost(ghz)(qp.sample))
