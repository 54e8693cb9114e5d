"""Device calls that must take few launches and few waits on a GPU. Each is given a device, and returns its result."""

import numpy as np
import pennylane as qp

from wide_circuits import layers


def pauli_words(device, wires=16):
    """300 random words of weight 4."""
    random = np.random.default_rng(0)
    words = [
        dict(zip(random.permutation(wires)[:4].tolist(), random.choice(list("XYZ"), 4).tolist(), strict=True))
        for _ in range(300)
    ]
    hamiltonian = qp.dot(random.normal(size=300), [qp.pauli.PauliWord(word).operation() for word in words])
    return qp.execute([qp.tape.QuantumScript(layers(wires, depth=3), [qp.expval(hamiltonian)])], device)[0]


def batch(device, wires=10, batch_size=100):
    @qp.qnode(device, diff_method=None)
    def circuit(angles):
        layers(wires, angles)
        return qp.expval(qp.Z(0) @ qp.X(wires - 1))

    return circuit(np.random.default_rng(0).uniform(0, 6, (4, wires, 2, batch_size)))


def tapes(device, wires=10, batch_size=100):
    """The same as a list of tapes."""
    each = np.moveaxis(np.random.default_rng(0).uniform(0, 6, (4, wires, 2, batch_size)), -1, 0)
    return qp.execute([qp.tape.QuantumScript(layers(wires, angles), [qp.probs([0, 1])]) for angles in each], device)


def adjoint(device, wires=14):
    """The gradient in 560 parameters."""

    @qp.qnode(device, diff_method="adjoint")
    def circuit(angles):
        layers(wires, angles)
        return qp.expval(qp.Z(wires // 2))

    return qp.grad(circuit)(qp.numpy.array(np.random.default_rng(0).uniform(0, 6, (280 // wires, wires, 2))))


def sparse_gates(device):
    """480 gates, on 2¹⁷ basis states of 77 wires."""
    gates = [*map(qp.H, range(17)), *(qp.CNOT([wire, 17 + wire]) for wire in range(17))]
    for number in range(223):
        gates += [qp.Toffoli([number % 17, 17 + (3 * number + 1) % 17, 34 + number % 43]), qp.T(34 + number % 43)]
    return qp.execute([qp.tape.QuantumScript(gates, [qp.probs([0, 76])])], device)[0]


#: Each, with the most launches and waits that it may take.
LIMITS = {pauli_words: (90, 20), batch: (20, 5), tapes: (20, 5), adjoint: (250, 80), sparse_gates: (20, 20)}
