"""BB84 over a noisy link, with the messages that sift the key counted."""

import pennylane as qp

import qclique_gpu as qc

SIGNALS, ERROR = 200, 0.06
net = qc.Clique(
    ["alice", "bob"],
    {"alice": 3 * SIGNALS, "bob": SIGNALS},
    bandwidth=10,
    noise=lambda w: qp.DepolarizingChannel(ERROR, w),
)


def coin(wire):
    qp.Hadamard(wire)
    return qp.measure(wire)


@qp.set_shots(100)
@qp.qnode(qp.device("qclique.gpu", network=net, seed=0))
def exchange():
    record = []
    for i, his_coin in enumerate(net.register("bob")):
        signal, key_coin, her_coin = net.register("alice")[3 * i : 3 * i + 3]
        key, her_basis, his_basis = coin(key_coin), coin(her_coin), coin(his_coin)
        qp.cond(key, qp.X)(signal)
        qp.cond(her_basis, qp.Hadamard)(signal)
        qc.Send(signal, to="bob")
        qp.cond(his_basis, qp.Hadamard)(signal)
        read = qp.measure(signal)
        # Bob names his basis once he has measured, which the term in `read` makes the message wait for.
        named = qc.Tell(his_basis + 0 * read, sender="bob", to="alice")
        qc.Tell(named == her_basis, sender="alice", to="bob")
        record += [key, read, her_basis, his_basis]
    return qp.sample(record)


if __name__ == "__main__":
    key, read, her_basis, his_basis = exchange().reshape(-1, 4).T
    sifted = her_basis == his_basis
    print(f"{sifted.mean():.1f} of the signals are kept, and {(key != read)[sifted].mean():.2f} of those are wrong")
    print(f"the closed form gives {2 * ERROR / 3:.2f}")
    print(qc.cost(exchange)())
