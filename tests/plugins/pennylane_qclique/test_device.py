"""The device as an ordinary simulator: circuits that devices have got wrong, measurements, shots and gradients."""

import copy
import pickle

import numpy as np
import pennylane as qp
import pytest
from scipy.sparse import csr_matrix

import qclique_gpu as qc

HALF = 2**-0.5


def run(operations, *measurements, shots=None, name="qclique.gpu", **options):
    tape = qp.tape.QuantumScript(operations, measurements, shots=shots)
    return qp.execute([tape], qp.device(name, **options))[0]


def close(a, b, atol=1e-10):
    return np.shape(a) == np.shape(b) and np.allclose(a, b, atol=atol, rtol=0)


def test_state_prep_follows_its_wires_order():
    assert close(run([qp.StatePrep(np.eye(8)[1], [2, 1, 0])], *(qp.expval(qp.Z(w)) for w in range(3))), [-1, 1, 1])


def test_probs_follow_their_wires_order():
    assert close(run([qp.X(0)], qp.probs([1, 2, 0]), qp.probs([1, 0, 2]), wires=3), np.eye(8)[[1, 2]])


def test_a_device_with_no_wires_uses_the_circuit_s():
    assert close(run([qp.X(9), qp.H(20)], qp.probs()), [0, 0, 0.5, 0.5])
    assert close(run([qp.X(1), qp.H(0)], qp.probs()), [0, 0.5, 0, 0.5])


def test_snapshots():
    @qp.qnode(qp.device("qclique.gpu", wires=3))
    def circuit():
        qp.X(2)
        qp.Snapshot()
        qp.Snapshot("twice", qp.expval(qp.Z(2)))
        qp.Snapshot("sampled", qp.counts(wires=2), shots=5)
        qp.X(2)
        qp.Snapshot("twice", qp.expval(qp.Z(2)))
        qp.X(2)
        return qp.state()

    seen = qp.snapshots(circuit)()
    assert close(seen[0], np.eye(8)[1])
    assert close(seen["execution_results"], seen[0])
    assert (seen["twice"], seen["sampled"]) == ([-1, 1], {"1": 5})


def test_seeds_and_pickling():
    tape = qp.tape.QuantumScript([qp.H(0), qp.H(1)], [qp.sample()], shots=50)
    one, other = (qp.device("qclique.gpu", seed=4, network=qc.Clique(2)) for _ in range(2))
    first = one.execute(tape)
    assert np.array_equal(first, other.execute(tape))
    clones = [pickle.loads(pickle.dumps(one)), copy.deepcopy(one)]
    second = one.execute(tape)
    assert not np.array_equal(first, second)
    assert all(np.array_equal(clone.execute(tape), second) for clone in clones)


def test_global_phases_are_kept():
    assert close(run([qp.QubitUnitary(qp.matrix(qp.S(0) @ qp.H(0)), 0)], qp.state()), [HALF, 1j * HALF])
    assert close(
        run([qp.H(0), qp.ctrl(qp.GlobalPhase(np.pi / 2), 0, control_values=0)], qp.state()), [-1j * HALF, HALF]
    )


def test_a_controlled_adjoint_of_a_sparse_unitary():
    gate = qp.ctrl(qp.adjoint(qp.QubitUnitary(csr_matrix(np.diag([1, 1j])), 1)), 0)
    assert close(run([qp.H(0), qp.X(1), gate], qp.state()), [0, HALF, 0, -1j * HALF])


def test_broadcasting():
    assert close(run([qp.RX(np.array([0.54]), 0)], qp.expval(qp.Z(0))), [np.cos(0.54)])
    gates, asked = [qp.RX(np.array([0.1, 0.2, 0.3]), 0), qp.CNOT([0, 1])], (qp.probs(), qp.state())
    assert all(map(close, run(gates, *asked), run(gates, *asked, name="default.qubit")))


@pytest.mark.parametrize("shots", [None, 10])
@pytest.mark.parametrize("preparation", [[], [qp.H(0), qp.H(0)], [qp.RX(2 * np.pi, 0)]])
def test_impossible_postselection_is_an_error(shots, preparation):
    with pytest.raises(qc.QCliqueError, match="postselection"):
        run([*preparation, qp.ops.MidMeasure(0, postselect=1)], qp.probs(0), shots=shots)


GATES = [qp.RX(0.4, 0), qp.RY(1.1, 1), qp.CNOT([0, 1]), qp.RX(0.8, 2), qp.X(3), qp.CRY(0.5, [1, 4]), qp.T(4)]
HERMITIAN = np.array([[1, 2 - 1j], [2 + 1j, -3]])
OBSERVABLES = [
    qp.Y(0) @ qp.X(1) @ qp.Y(2),
    qp.H(1),
    qp.Identity(0),
    2 * qp.Z(0) - qp.Z(3) @ qp.Z(4),
    qp.Hermitian(HERMITIAN, 1) @ qp.Y(2),
    0.5 * qp.Hermitian(np.kron(HERMITIAN, HERMITIAN.T), [4, 0]),
    qp.Projector([0, 1, 1], [2, 3, 1]),
    qp.Projector([HALF, 1j * HALF], 2),
    qp.X(0) + 0.3 * qp.Z(0) @ qp.Y(2),
    qp.Hermitian(HERMITIAN, 1) + qp.Y(2),
]


@pytest.mark.parametrize(
    "measurement",
    [
        *(kind(observable) for observable in OBSERVABLES for kind in (qp.expval, qp.var)),
        qp.expval(qp.SparseHamiltonian(OBSERVABLES[-2].sparse_matrix(), [0, 2])),
        qp.probs(op=qp.X(0) @ qp.Y(2)),
        qp.density_matrix([4, 3, 2]),
        qp.density_matrix([1]),
        qp.purity([0, 2]),
        qp.vn_entropy([1, 3], log_base=2),
        qp.mutual_info([0], [4, 2]),
        qp.state(),
    ],
    ids=lambda measurement: repr(measurement)[:30],
)
def test_exact_measurements(measurement):
    assert close(run(GATES, measurement), run(GATES, measurement, name="default.qubit"), atol=1e-9)


@pytest.mark.parametrize("observable", OBSERVABLES, ids=lambda observable: repr(observable)[:30])
def test_sampled_observables(observable):
    mean, variance = run(GATES, qp.expval(observable), qp.var(observable))
    asked = qp.expval(observable), qp.var(observable), qp.sample(observable), qp.counts(observable)
    estimate, spread, samples, counts = run(GATES, *asked, shots=40_000, seed=0)
    assert all(close(value, mean, atol=0.03 * (1 + variance**0.5)) for value in (estimate, samples.mean()))
    assert close(spread, variance, atol=0.06 * (1 + variance))
    assert sum(counts.values()) == len(samples) == 40_000
    assert all(np.isclose(value, np.linalg.eigvalsh(qp.matrix(observable))).any() for value in counts)


def test_compatible_measurements_share_their_shots():
    bell = [qp.H(0), qp.CNOT([0, 1])]
    bits, z, x0, x1 = run(
        bell, qp.sample(wires=0), qp.sample(qp.Z(1)), qp.sample(qp.X(0)), qp.sample(qp.X(1)), shots=99
    )
    assert np.array_equal(1 - 2 * bits[:, 0], z)
    assert np.array_equal(x0, x1)
    assert len(set(z)) == len(set(x0)) == 2


def test_shot_vectors_have_pennylane_s_shapes():
    asked = qp.sample(), qp.probs([1, 0]), qp.expval(qp.X(0)), qp.sample(qp.Z(0)), qp.classical_shadow([0, 1], seed=1)
    ours, theirs = (run(GATES, *asked, shots=[1, 5, 5], name=name) for name in ("qclique.gpu", "default.qubit"))
    assert [[np.shape(r) for r in row] for row in ours] == [[np.shape(r) for r in row] for row in theirs]
    assert run([qp.X(0)], qp.counts(all_outcomes=True), qp.counts(qp.Z(0), all_outcomes=True), shots=3) == (
        {"0": 0, "1": 3},
        {1: 0, -1: 3},
    )


def test_shadows():
    observable = qp.X(0) @ qp.X(1) - qp.Y(0) @ qp.Y(1)
    assert close(run([qp.H(0), qp.CNOT([0, 1])], qp.shadow_expval(observable, seed=0), shots=5000, seed=0), 2, atol=0.2)


def adaptive(angle, final):
    qp.RY(angle, 0)
    qp.CRX(0.9, [0, 1])
    first = qp.measure(0, reset=True)
    qp.cond(first, qp.RY, qp.RX)(0.7, 0)
    qp.CNOT([0, 2])
    second = qp.measure(1)
    qp.H(1)
    qp.cond(first ^ second, qp.CRY)(1.3, [1, 2])
    qp.measure(2, postselect=0)
    return final(first, second)


FINALS = {
    "probs": lambda a, b: qp.probs([0, 1]),
    "expval": lambda a, b: qp.expval(qp.X(1) @ qp.Z(0)),
    "var": lambda a, b: qp.var(qp.X(1)),
    "bit": lambda a, b: qp.expval(a),
    "arithmetic": lambda a, b: qp.var(2 * a - b),
    "bits": lambda a, b: qp.probs(op=[b, a]),
}


@pytest.mark.parametrize("final", FINALS)
def test_mid_circuit_measurements(final):
    expected = qp.QNode(adaptive, qp.device("default.qubit"))(1.2, FINALS[final])
    circuit = qp.QNode(adaptive, qp.device("qclique.gpu", wires=3, seed=0))
    assert close(circuit(1.2, FINALS[final]), expected)
    assert close(qp.set_shots(circuit, 100_000)(1.2, FINALS[final]), expected, atol=0.02)


def test_a_mixed_state_has_a_density_matrix_and_no_vector():
    circuit = qp.QNode(adaptive, qp.device("qclique.gpu"))
    for final in (lambda a, b: qp.density_matrix([1, 0]), lambda a, b: qp.purity([0, 1])):
        assert close(circuit(1.2, final), qp.QNode(adaptive, qp.device("default.qubit"))(1.2, final))
    with pytest.raises(qp.exceptions.DeviceError, match="mixed state"):
        circuit(1.2, lambda a, b: qp.state())


@pytest.mark.parametrize("mode", ["hw-like", "fill-shots"])
def test_shots_collapse_the_state_and_come_in_random_order(mode):
    @qp.set_shots(1000)
    @qp.qnode(qp.device("qclique.gpu", wires=3, seed=0), postselect_mode=mode)
    def circuit():
        for wire in (0, 2):
            qp.H(wire)
        qp.CNOT([0, 1])
        bit = qp.measure(0, reset=True)
        qp.measure(2, postselect=1)
        return qp.sample(bit), qp.sample(wires=[0, 1, 2]), qp.counts([bit, bit]), qp.counts(bit, all_outcomes=True)

    bits, wires, pairs, counts = circuit()
    assert len(bits) == 1000 if mode == "fill-shots" else 420 < len(bits) < 580
    assert np.array_equal(wires, np.stack([0 * bits, bits, 1 + 0 * bits], axis=1))
    assert np.count_nonzero(np.diff(bits)) > len(bits) / 3
    assert (pairs["11"], pairs["00"]) == (counts[1], counts[0]) == (bits.sum(), len(bits) - bits.sum())


def layered(angles):
    qp.StatePrep(np.array([0.6, 0, 0, 0.8j]), [2, 0])
    qp.StronglyEntanglingLayers(angles[:9].reshape(1, 3, 3), range(3))
    qp.RY(0.3, 1)
    qp.CRX(angles[9], [0, 2])
    qp.adjoint(qp.IsingXY(angles[10], [1, 2]))
    qp.SWAP([0, 1])
    qp.ctrl(qp.PhaseShift(angles[0], 1), [0, 2], control_values=[0, 1])
    qp.PauliRot(angles[11], "XYZ", range(3))
    qp.GroverOperator(range(3))
    return qp.expval(qp.Hermitian(HERMITIAN, 1) @ qp.Y(2)), qp.expval(0.5 * qp.X(0) + qp.Z(1) @ qp.Z(2))


@pytest.mark.parametrize("method", ["best", "parameter-shift", "adjoint", "finite-diff"])
def test_gradients(method):
    angles = qp.numpy.array(np.random.default_rng(0).normal(size=12))
    ours, theirs = (
        qp.QNode(layered, qp.device("qclique.gpu"), diff_method=method),
        qp.QNode(layered, qp.device("default.qubit")),
    )
    jacobians = [
        qp.jacobian(lambda x, circuit=circuit: qp.numpy.stack(circuit(x)))(angles) for circuit in (ours, theirs)
    ]
    assert close(*jacobians, atol=1e-5 if method == "finite-diff" else 1e-10)


def test_parameter_shift_works_where_no_dense_state_fits():
    def wide(angle):
        qp.RY(angle, 0)
        for wire in range(199):
            qp.CNOT([wire, wire + 1])
        qp.cond(qp.measure(100), qp.X)(200)
        return qp.expval(qp.Z(200))

    angle = qp.numpy.array(0.3)
    assert close(qp.grad(qp.QNode(wide, qp.device("qclique.gpu")))(angle), -np.sin(0.3))

    @qp.qnode(qp.device("qclique.gpu"), diff_method="adjoint")
    def too_wide(angle):
        qp.AngleEmbedding(angle * np.ones(80), range(80))
        return qp.expval(qp.Z(0))

    with pytest.raises(qc.LimitError, match=r"80 wires.*parameter-shift"):
        qp.grad(too_wide)(angle)


def test_what_the_device_refuses():
    with pytest.raises(qp.exceptions.DeviceError, match="Displacement is not supported"):
        run([qp.Displacement(0.1, 0, 0)], qp.probs())
    with pytest.raises(qp.exceptions.DeviceError, match="not accepted for analytic simulation"):
        run([qp.H(0)], qp.sample())
    with pytest.raises(qp.exceptions.WireError, match="not found"):
        run([qp.H(5)], qp.probs(), wires=2)
    with pytest.raises(TypeError, match="must be a Clique"):
        qp.device("qclique.gpu", network=3)
    with pytest.raises(ValueError, match="wires must be left out"):
        qp.device("qclique.gpu", network=qc.Clique(2), wires=5)
