"""Seeded random circuits."""

import numpy as np
import pennylane as qp
from scipy.stats import unitary_group

WIRES = [0, "a", 5, 2, "b", 1, 9]


def random_gate(random, wires):
    angle, w = random.uniform(-4, 4), [wires[i] for i in random.permutation(len(wires))]
    bits = random.integers(2, size=3).tolist()
    choices = [
        *(lambda gate=gate: gate(w[0]) for gate in (qp.X, qp.Y, qp.Z, qp.H, qp.H, qp.S, qp.T, qp.SX)),
        *(lambda gate=gate: gate(angle, w[0]) for gate in (qp.RX, qp.RY, qp.RZ, qp.PhaseShift)),
        *(lambda gate=gate: gate(w[:2]) for gate in (qp.CNOT, qp.CNOT, qp.CZ, qp.CY, qp.SWAP, qp.ISWAP, qp.CH)),
        *(
            lambda gate=gate: gate(angle, w[:2])
            for gate in (
                qp.CRX,
                qp.CRY,
                qp.CRZ,
                qp.CPhase,
                qp.IsingXX,
                qp.IsingXY,
                qp.IsingYY,
                qp.IsingZZ,
                qp.SingleExcitation,
            )
        ),
        *(lambda gate=gate: gate(w[:3]) for gate in (qp.Toffoli, qp.CSWAP, qp.CCZ, qp.GroverOperator, qp.QFT)),
        lambda: qp.CRot(angle, 1, 2, w[:2]),
        lambda: qp.MultiRZ(angle, w[:3]),
        lambda: qp.DoubleExcitation(angle, w[:4]),
        lambda: qp.MultiControlledX(w[:4], control_values=bits),
        lambda: qp.FlipSign(bits, w[:3]),
        lambda: qp.GlobalPhase(angle),
        lambda: qp.DiagonalQubitUnitary(np.exp(1j * random.normal(size=8)), w[:3]),
        lambda: qp.QubitUnitary(unitary_group.rvs(8, random_state=random), w[:3]),
        lambda: qp.QubitUnitary(np.eye(4)[random.permutation(4)], w[:2]),
        lambda: qp.Permute(w[:3][::-1], w[:3]),
        lambda: qp.prod(qp.X(w[0]), qp.RY(angle, w[0]), qp.Z(w[1])),
        lambda: qp.pow(qp.IsingXX(angle, w[:2]), 3),
        lambda: qp.adjoint(random_gate(random, wires)),
        lambda: qp.ctrl(random_gate(random, w[1:]), w[0], control_values=bits[0]) if len(w) > 4 else qp.H(w[0]),
    ]
    return choices[random.integers(len(choices))]()


def random_trainable(random, x, wires, depth=0):
    """A function that queues a gate or a template with the parameters x, under nested modifiers."""
    w, a = [wires[i] for i in random.permutation(len(wires))], x[random.permutation(len(x))]
    plain = [
        lambda: qp.RY(a[0], w[0]),
        lambda: qp.U3(a[0], a[1], a[2], w[0]),
        lambda: qp.Rot(a[0], 0.3, a[2], w[0]),
        lambda: qp.PhaseShift(a[0] * a[1], w[0]),
        lambda: qp.GlobalPhase(a[0]),
        lambda: qp.PauliRot(a[0], "XY", w[:2]),
        lambda: qp.CRot(a[0], a[1], 0.2, w[:2]),
        lambda: qp.IsingXY(a[0], w[:2]),
        lambda: qp.SingleExcitationPlus(a[0], w[:2]),
        lambda: qp.PSWAP(a[0], w[:2]),
        lambda: qp.evolve(qp.X(w[0]) @ qp.Z(w[1]) + 0.4 * qp.Y(w[0]) + 0.7 * qp.Z(w[1]), a[0]),
        lambda: qp.exp(qp.X(w[0]) @ qp.Y(w[1]), 1j * a[0]),
        lambda: qp.Reflection(qp.H(w[0]) @ qp.RY(0.4, w[1]), a[0]),
        lambda: qp.AngleEmbedding(a[:2], w[:2], "Y"),
        lambda: qp.BasicEntanglerLayers(a[:2].reshape(1, 2), w[:2]),
        lambda: qp.prod(qp.RX(a[0], w[0]), qp.CRY(a[1], w[:2])),
        lambda: qp.ApproxTimeEvolution(qp.Hamiltonian([0.5, 1.0], [qp.X(w[0]), qp.Z(w[0]) @ qp.Z(w[1])]), a[0], 2),
    ]
    choice = random.integers(5) if depth < 2 and len(wires) > 2 else 4
    if choice > 2:
        return plain[random.integers(len(plain))]
    inner, bit = random_trainable(random, x, w[1:], depth + 1), int(random.integers(2))
    return [lambda: qp.adjoint(inner()), lambda: qp.ctrl(inner(), w[0], bit), lambda: qp.pow(inner(), 2)][choice]
