"""Train two nodes that share one Bell pair to win the CHSH game as often as physics allows."""

import pennylane as qp

import qclique_gpu as qc

net = qc.Clique(["alice", "bob"], qubits={"alice": 2})
kept, sent = net.register("alice")


@qp.qnode(qp.device("qclique.gpu", network=net), diff_method="adjoint")
def correlation(alice_angle, bob_angle):
    qp.Hadamard(kept)
    qp.CNOT([kept, sent])
    qc.Send(sent, to="bob")
    qp.RY(alice_angle, kept)
    qp.RY(bob_angle, sent)
    return qp.expval(qp.Z(kept) @ qp.Z(sent))


def losing_probability(angles):
    score = sum((-1) ** (x * y) * correlation(angles[0, x], angles[1, y]) for x in (0, 1) for y in (0, 1))
    return 1 / 2 - score / 8


if __name__ == "__main__":
    angles = qp.numpy.array([[0.1, 0.9], [0.4, -0.3]], requires_grad=True)
    optimiser = qp.GradientDescentOptimizer(stepsize=3)
    for _ in range(30):
        angles = optimiser.step(losing_probability, angles)
    print(f"they win with probability {1 - losing_probability(angles):.4f}; classical players reach 0.75")
    print(qc.cost(correlation)(0, 0))
