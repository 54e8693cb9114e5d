"""PennyLane's templates and rarer gates, with parameters that any framework can train."""

import numpy as np
import pennylane as qp
from scipy.linalg import expm


class Swirl(qp.operation.Operation):
    """A user's own gate, known only by its generator and its matrix."""

    num_params, num_wires, ndim_params = 1, 2, (0,)

    def generator(self):
        return 0.5 * qp.X(self.wires[0]) @ qp.Y(self.wires[1]) + 0.3 * qp.Z(self.wires[0])

    @staticmethod
    def compute_matrix(x):
        return expm(1j * x * qp.matrix(0.5 * qp.X(0) @ qp.Y(1) + 0.3 * qp.Z(0)))


def tiled(x, *shape):
    """An array of this shape, each entry a multiple of one of x's."""
    places = np.arange(np.prod(shape)).reshape(shape)
    return x[places % len(x)] * qp.math.convert_like(1 + places / 7, x)


def unit(x, size):
    vector = qp.math.sin(tiled(x, size)) + 0.1
    return vector / qp.math.sqrt(qp.math.sum(vector**2))


def chain(weight, w):
    return qp.dot([weight, 0.4, 0.7], [qp.X(w[0]) @ qp.X(w[1]), qp.Z(w[1]), qp.Y(w[2]) @ qp.Z(w[0])])


def rotation(x):
    cosine, sine = qp.math.cos(x), qp.math.sin(x)
    return qp.math.stack([qp.math.stack([cosine, -sine]), qp.math.stack([sine, cosine])]) + 0j


FILLED = np.array([1, 1, 0, 0])
#: Each queues an operation with the three parameters x on some of the five wires w.
TEMPLATES = {
    "AngleEmbedding": lambda x, w: qp.AngleEmbedding(x, w[:3], "Y"),
    "IQPEmbedding": lambda x, w: qp.IQPEmbedding(x, w[:3], n_repeats=2),
    "QAOAEmbedding": lambda x, w: qp.QAOAEmbedding(x[:2], tiled(x, 1, 6), w[:3]),
    "StronglyEntanglingLayers": lambda x, w: qp.StronglyEntanglingLayers(tiled(x, 1, 3, 3), w[:3], imprimitive=qp.CZ),
    "BasicEntanglerLayers": lambda x, w: qp.BasicEntanglerLayers(tiled(x, 2, 3), w[:3], rotation=qp.RY),
    "RandomLayers": lambda x, w: qp.RandomLayers(tiled(x, 2, 3), w[:3], seed=7),
    "SimplifiedTwoDesign": lambda x, w: qp.SimplifiedTwoDesign(x, tiled(x, 1, 2, 2), w[:3]),
    "ArbitraryUnitary": lambda x, w: qp.ArbitraryUnitary(x, w[:1]),
    "ArbitraryStatePreparation": lambda x, w: qp.ArbitraryStatePreparation(tiled(x, 6), w[:2]),
    "MottonenStatePreparation": lambda x, w: qp.MottonenStatePreparation(unit(x, 4), w[:2]),
    "ParticleConservingU2": lambda x, w: qp.ParticleConservingU2(tiled(x, 1, 5), w[:3], FILLED[1:]),
    "GateFabric": lambda x, w: qp.GateFabric(tiled(x, 1, 1, 2), w[:4], FILLED, include_pi=True),
    "UCCSD": lambda x, w: qp.UCCSD(x[:2], w[:4], [w[:3]], [[w[:2], w[2:4]]], FILLED),
    "AllSinglesDoubles": lambda x, w: qp.AllSinglesDoubles(x[:2], range(4), FILLED, [[0, 2]], [[0, 1, 2, 3]]),
    "OrbitalRotation": lambda x, w: qp.OrbitalRotation(x[0], w[:4]),
    "DoubleExcitationMinus": lambda x, w: qp.DoubleExcitationMinus(x[0], w[:4]),
    "FermionicSWAP": lambda x, w: qp.FermionicSWAP(x[0], w[:2]),
    "PCPhase": lambda x, w: qp.PCPhase(x[0], 3, w[:2]),
    "U2": lambda x, w: qp.U2(x[0], x[1], w[0]),
    "MPS": lambda x, w: qp.MPS(w[:3], 2, lambda weights, wires: qp.CRY(weights[0], wires), 1, tiled(x, 2, 1)),
    "ApproxTimeEvolution": lambda x, w: qp.ApproxTimeEvolution(chain(x[1], w), x[0], 2),
    "TrotterProduct": lambda x, w: qp.TrotterProduct(chain(x[1], w), x[0], order=2, check_hermitian=False),
    "CommutingEvolution": lambda x, w: qp.CommutingEvolution(qp.Z(w[0]) @ qp.Z(w[1]) + 0.3 * qp.X(w[2]), x[0]),
    "evolve": lambda x, w: qp.evolve(chain(0.9, w), x[0]),
    "wide evolve": lambda x, w: qp.evolve(chain(0.9, w) + qp.X(w[3]) @ qp.Y(w[4]), x[0]),
    "ControlledSequence": lambda x, w: qp.ControlledSequence(qp.RY(x[0], w[0]), w[1:3]),
    "change_op_basis": lambda x, w: qp.change_op_basis(qp.RX(x[1], w[0]), qp.CRZ(x[0], w[:2]), qp.RY(x[2], w[0])),
    "QuantumPhaseEstimation": lambda x, w: qp.QuantumPhaseEstimation(qp.RX(x[0], w[0]), estimation_wires=w[1:3]),
    "Select": lambda x, w: qp.Select([qp.RX(x[0], w[0]), qp.RY(x[1], w[1])], w[2]),
    "SelectPauliRot": lambda x, w: qp.SelectPauliRot(tiled(x, 4), w[:2], w[2], "Y"),
    "AmplitudeAmplification": lambda x, w: qp.AmplitudeAmplification(qp.RY(x[0], w[0]) @ qp.H(w[1]), qp.CZ(w[:2])),
    "QSVT": lambda x, w: qp.QSVT(qp.CRY(x[0], w[:2]), [qp.RZ(x[1], w[0]), qp.RZ(x[2], w[0])]),
    "ControlledQubitUnitary": lambda x, w: (
        qp.QubitUnitary(rotation(x[0]), w[0]),
        qp.ControlledQubitUnitary(qp.math.detach(rotation(0 * x[0] + 1)), w[:3], control_values=[0, 1]),
    ),
    "many controls": lambda x, w: qp.ctrl(qp.RY(x[0], w[0]), w[1:], [0, 1, 1, 0]),
    "a user's gate": lambda x, w: Swirl(x[0], w[:2]),
}
