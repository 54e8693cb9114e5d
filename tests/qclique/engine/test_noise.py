"""Channels against default.mixed, by density matrices, by branches, by trajectories and on Stim."""

import numpy as np
import pennylane as qp
import pytest
from scipy.stats import unitary_group

import qclique_gpu as qc
from circuits import random_gate
from qclique_gpu.engine.density import noise
from qclique_gpu.engine.stabiliser import tableau


def random_channel(random, wires, pauli=False):
    p, w = random.uniform(0.05, 0.3), random.permutation(wires).tolist()
    two_qubit = [np.sqrt(1 - p) * np.eye(4), *(np.sqrt(p / 2) * qp.matrix(a(0) @ qp.Y(1)) for a in (qp.X, qp.Z))]
    choices = [
        *(
            lambda kind=kind: kind(p, w[0])
            for kind in (qp.BitFlip, qp.PhaseFlip, qp.DepolarizingChannel, qp.PhaseDamping)
        ),
        lambda: qp.PauliError("XYZ", p, w[:3]),
        lambda: qp.QubitChannel(two_qubit, w[:2]),
        lambda: qp.AmplitudeDamping(p, w[0]),
        lambda: qp.GeneralizedAmplitudeDamping(p, 0.4, w[0]),
        lambda: qp.ResetError(p, 0.1, w[0]),
        lambda: qp.ThermalRelaxationError(p, 1.2, 1.3, 0.4, w[0]),
        lambda: qp.QubitChannel(np.split(unitary_group.rvs(16, random_state=random)[:, :8], 2), w[:3]),
    ]
    return choices[random.integers(6 if pauli else len(choices))]()


def noisy_circuit(seed, clifford=False):
    random, wires = np.random.default_rng(seed), list(range(5))
    for step in range(4):
        if clifford:
            qp.CNOT([qp.H(step).wires[0], step + 1])
        else:
            qp.RY(1.0 + step, step)
            random_gate(random, wires)
        random_channel(random, wires, clifford)
        if step == 1 and seed % 2:
            qp.cond(qp.measure(1, reset=seed % 4 == 1), qp.X)(3)
    return qp.probs([3, 0, 1]), qp.expval(qp.X(3) @ qp.X(4) + qp.Y(2)), qp.var(qp.Hermitian(np.diag([0.2, 1]), 1))


def expected(seed, clifford=False):
    return np.hstack(qp.QNode(noisy_circuit, qp.device("default.mixed"))(seed, clifford))


@pytest.mark.parametrize("max_wires", [12, 0], ids=["density matrices", "branches"])
@pytest.mark.parametrize("seed", range(16))
def test_random_noisy_circuits(monkeypatch, seed, max_wires):
    monkeypatch.setattr(noise, "MAX_LIVE_WIRES", max_wires)
    circuit = qp.QNode(noisy_circuit, qp.device("qclique.gpu", seed=0))
    assert np.allclose(np.hstack(circuit(seed)), expected(seed), atol=1e-10, rtol=0)
    assert np.allclose(np.hstack(qp.set_shots(circuit, 20_000)(seed)), expected(seed), atol=0.04, rtol=0)


@pytest.mark.parametrize("seed", range(12))
def test_pauli_noise_on_a_clifford_circuit_goes_to_stim(monkeypatch, seed):
    used = []
    monkeypatch.setattr(tableau, "require_tableau", used.append)
    circuit = qp.QNode(lambda: noisy_circuit(seed, True)[:2], qp.device("qclique.gpu", seed=0))
    tape = qp.tape.make_qscript(circuit.func, shots=40_000)()
    (results,) = qp.execute([tape.copy(measurements=tape.measurements[:2])], circuit.device)
    assert np.allclose(np.hstack(results), expected(seed, True)[:-1], atol=0.025, rtol=0)
    assert used


def test_single_shots_have_the_right_distribution():
    tape = qp.tape.QuantumScript([qp.RY(0.4, 0), qp.DepolarizingChannel(0.3, 0)], [qp.expval(qp.Z(0))], shots=1)
    assert np.mean(qp.device("qclique.gpu", seed=0).execute([tape] * 2000)) == pytest.approx(
        0.6 * np.cos(0.4), abs=0.06
    )


@pytest.mark.parametrize("shots", [None, 20_000])
def test_conditioned_noise_postselection_and_measured_bits(shots):
    @qp.set_shots(shots)
    @qp.qnode(qp.device("qclique.gpu", seed=0))
    def circuit():
        qp.RY(1.0, 0)
        qp.BitFlip(0.2, 0)
        bit = qp.measure(0)
        qp.cond(bit, qp.BitFlip)(0.3, 1)
        qp.measure(1, postselect=0)
        return qp.expval(bit)

    one = 0.2 + 0.6 * np.sin(0.5) ** 2
    assert circuit() == pytest.approx(0.7 * one / (1 - 0.3 * one), abs=0.02 if shots else 1e-12)


def test_a_noise_model():
    model = qp.NoiseModel({qp.noise.op_eq(qp.RY): qp.noise.partial_wires(qp.AmplitudeDamping, 0.2)})

    def circuit():
        qp.RY(1.0, 0)
        qp.CNOT([0, 1])
        qc.Send(1, to=1)
        return qp.density_matrix([0, 1]), qp.purity(1)

    devices = qp.device("qclique.gpu", network=qc.Clique(2, {0: 2})), qp.device("default.mixed")
    assert all(map(np.allclose, *(qp.add_noise(qp.QNode(circuit, device), model)() for device in devices)))


def wide(n, channel):
    qp.RY(0.8, 0)
    for wire in range(1, n):
        qp.CNOT([0, wire])
    for wire in range(n):
        channel(0.004, wire)
    return qp.expval(qp.prod(*map(qp.X, range(n))))


def test_a_wide_noisy_state_needs_shots():
    circuit = qp.QNode(wide, qp.device("qclique.gpu", seed=0))
    with pytest.raises(qc.LimitError, match=r"60 wires.*use shots"):
        circuit(60, qp.PhaseFlip)
    assert qp.set_shots(circuit, 2000)(60, qp.PhaseFlip) == pytest.approx(np.sin(0.8) * 0.992**60, abs=0.06)


def test_noise_leaves_no_state_vector_and_takes_no_modifier():
    for operations, measurement, message in [
        ([qp.BitFlip(0.1, 0)], qp.state(), "mixed state"),
        ([qp.ctrl(qp.BitFlip(0.1, 0), 1)], qp.probs(), "cannot be controlled"),
        ([qp.adjoint(qp.BitFlip(0.1, 0))], qp.probs(), "cannot be inverted"),
    ]:
        with pytest.raises(qp.exceptions.DeviceError, match=message):
            qp.device("qclique.gpu").execute(qp.tape.QuantumScript(operations, [measurement]))


@pytest.mark.parametrize("measurement", [lambda: qp.expval(qp.Z(1)), lambda: qp.purity(1)])
def test_gradients_through_noise(measurement):
    def circuit(x, by_hand):
        qp.RY(x[0], 0)
        qp.AmplitudeDamping(x[1], 0)
        qp.CRX(x[0], [0, 1])
        qc.Send(1, to=1)
        if by_hand:
            qp.AmplitudeDamping(0.1, 1)
        qp.DepolarizingChannel(x[2], 1)
        return measurement()

    x, net = qp.numpy.array([0.9, 0.2, 0.3]), qc.Clique(2, {0: 2}, noise=lambda wire: qp.AmplitudeDamping(0.1, wire))
    ours = qp.grad(qp.QNode(circuit, qp.device("qclique.gpu", network=net)))(x, False)
    assert np.allclose(ours, qp.grad(qp.QNode(circuit, qp.device("default.mixed")))(x, True), atol=1e-7, rtol=0)
    with pytest.raises(qp.exceptions.QuantumFunctionError, match="does not support adjoint"):
        qp.QNode(circuit, qp.device("qclique.gpu", network=net), diff_method="adjoint")(x, False)
