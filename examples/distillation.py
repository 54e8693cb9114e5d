"""One round of the distillation of Bennett et al.: two noisy pairs become one better pair, some of the time."""

import pennylane as qp

import qclique_gpu as qc

FIDELITY = 0.85
net = qc.Clique(["alice", "bob"], {"alice": 4}, bandwidth=2, noise=lambda w: qp.DepolarizingChannel(1 - FIDELITY, w))
alice, bob = net.wires[:2], net.wires[2:]


@qp.qnode(qp.device("qclique.gpu", network=net))
def distil():
    for kept, sent in zip(alice, bob, strict=True):
        qp.Hadamard(kept)
        qp.CNOT([kept, sent])
    qc.Send(bob, to="bob")
    qp.CNOT(alice)
    qp.CNOT(bob)
    hers = qc.Tell(qp.measure(alice[1], reset=True), sender="alice", to="bob")
    his = qc.Tell(qp.measure(bob[1], reset=True), sender="bob", to="alice")
    qp.cond(hers == his, qp.X)(bob[1])  # bob raises a flag if the pair is kept
    kept, perfect = qp.Projector([1], bob[1]), qp.Projector([2**-0.5, 0, 0, 2**-0.5], [alice[0], bob[0]])
    return qp.expval(kept), qp.expval(kept @ perfect)


if __name__ == "__main__":
    success, both = distil()
    f, e = FIDELITY, (1 - FIDELITY) / 3
    expected = (f**2 + e**2) / (f**2 + 2 * f * e + 5 * e**2)
    print(f"kept with chance {success:.4f}, at fidelity {both / success:.6f}; the closed form gives {expected:.6f}")
    print(qc.cost(distil)())
