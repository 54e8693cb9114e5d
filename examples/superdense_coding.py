"""Two classical bits in one qubit, given a pair that was shared beforehand."""

import pennylane as qp

import qclique_gpu as qc

net = qc.Clique(["alice", "bob"])
(alice,), (bob,) = map(net.register, net.nodes)


@qp.qnode(qp.device("qclique.gpu", network=net))
def superdense(high, low):
    qc.SharedPair([alice, bob])
    if low:
        qp.X(alice)
    if high:
        qp.Z(alice)
    qc.Send(alice, to="bob")
    qp.CNOT([alice, bob])
    qp.Hadamard(alice)
    return qp.probs([alice, bob])


if __name__ == "__main__":
    print("bob reads", *(f"{superdense(high, low).argmax():02b}" for high in (0, 1) for low in (0, 1)))
    print(qc.cost(superdense)(1, 0))
