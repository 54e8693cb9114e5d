"""The default gradient against default.qubit's, wherever PennyLane's parameter-shift is wrong or missing."""

import warnings

import numpy as np
import pennylane as qp
import pytest

import qclique_gpu as qc
from circuits import random_trainable

X = qp.numpy.array(0.9)


def entangle(x):
    qp.RY(x, 0)
    qp.CNOT([0, 1])


def postselected(x):
    entangle(x)
    qp.RY(0.8, 0)
    qp.measure(0, postselect=1)
    return qp.expval(qp.Z(1))


def after(measurement, *gates):
    def circuit(x):
        entangle(x)
        qp.H(2)
        qp.RX(0.5, 1)
        for gate in gates:
            gate(x)
        return measurement()

    return circuit


def probs():
    return qp.probs(op=qp.X(0) @ qp.Y(1) @ qp.X(2))


def unitary(x):
    return qp.numpy.array([[qp.numpy.cos(x), -qp.numpy.sin(x)], [qp.numpy.sin(x), qp.numpy.cos(x)]])


CIRCUITS = {
    "postselection": postselected,
    "postselection that a shift makes impossible": lambda x: (
        qp.RY(x - 0.9 + np.pi / 2, 0),
        qp.CRY(x, [0, 1]),
        qp.measure(0, postselect=1),
        qp.var(qp.Z(1)),
    )[-1],
    "purity": after(lambda: qp.purity(0)),
    "entropy": after(lambda: qp.vn_entropy(1, log_base=2)),
    "mutual information": after(lambda: qp.mutual_info([1], [2]), lambda x: qp.CRX(x, [2, 1])),
    "density matrix": after(lambda: qp.density_matrix([1, 0])),
    "state": after(qp.state, lambda x: qp.GlobalPhase(x), lambda x: qp.PhaseShift(x, 2)),
    "variance of a bit": lambda x: (qp.RY(x, 0), qp.var(qp.measure(0)))[-1],
    "variance of a sum": after(lambda: qp.var(qp.Z(0) + 0.5 * qp.Z(1))),
    "variance of a multiple": after(lambda: qp.var(3 * qp.Z(0))),
    "variance of a projector": after(lambda: qp.var(qp.Projector([0, 1], [0, 1]))),
    "controlled PauliRot": after(probs, lambda x: qp.ctrl(qp.PauliRot(x, "XY", [0, 1]), 2)),
    "controlled U3": after(probs, lambda x: qp.ctrl(qp.U3(x, 2 * x, 0.3, 1), 2)),
    "reflection": after(probs, lambda x: qp.Reflection(qp.H(0) @ qp.H(1), x)),
    "conditioned template": after(probs, lambda x: qp.cond(qp.measure(2), qp.U3)(x, 0.2, x, 1)),
    "root": after(probs, lambda x: qp.pow(qp.RX(x, 1), 0.5)),
    "one-wire matrix": after(probs, lambda x: qp.QubitUnitary(unitary(x), 1)),
    "many frequencies": after(
        probs, lambda x: qp.evolve(qp.X(0) + 1.01 * qp.Y(1) + 0.3 * qp.Z(0) @ qp.Z(2) + 0.11 * qp.X(2), x)
    ),
}


def gradient(circuit, name, x=X, **options):
    qnode = qp.QNode(circuit, qp.device(name), **options)

    def flat(x):
        results = qnode(x)
        results = qp.numpy.hstack([qp.numpy.ravel(each) for each in (results if type(results) is tuple else [results])])
        return qp.numpy.real(results) + 2 * qp.numpy.imag(results)

    return qp.jacobian(flat)(x)


@pytest.fixture(params=["backprop", "shifts"])
def fallback(request, monkeypatch):
    """What follows where the adjoint method does not apply. Wide circuits are shifted."""
    if request.param == "shifts":
        monkeypatch.setattr("pennylane_qclique.backprop.MAX_PREFERRED_WIRES", 0)


@pytest.mark.parametrize("case", CIRCUITS)
def test_the_default_gradient(fallback, case):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "the parameter-shift")
        ours = gradient(CIRCUITS[case], "qclique.gpu")
    qnode = qp.QNode(CIRCUITS[case], qp.device("default.qubit"))
    difference = np.ravel(qnode(0.9 + 1e-6) - qnode(0.9 - 1e-6)) / 2e-6
    assert abs(difference).max() > 0.01
    assert np.allclose(ours, difference.real + 2 * difference.imag, atol=1e-7, rtol=0)


def test_known_values():
    assert gradient(postselected, "qclique.gpu") == pytest.approx(-1.2542, abs=1e-4)
    assert gradient(lambda x: (entangle(x), qp.purity(0))[-1], "qclique.gpu") == pytest.approx(-0.4869, abs=1e-4)
    assert gradient(CIRCUITS["variance of a bit"], "qclique.gpu") == pytest.approx(0.2435, abs=1e-4)


def test_parameter_shift_by_name_warns_where_it_is_invalid():
    with pytest.warns(UserWarning, match="not valid with postselection"):
        assert gradient(postselected, "qclique.gpu", diff_method="parameter-shift") == pytest.approx(-1.2542, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "method"), [({"network": qc.Clique(1, qubits=3)}, "best"), ({}, "parameter-shift")]
)
def test_parameter_shift_stays_on_a_network_and_where_it_is_asked_for(options, method):
    circuit, counts = after(probs, lambda x: qp.CRX(x, [2, 1]), lambda x: qp.AngleEmbedding(x * np.ones(2), [0, 1])), []
    ours = qp.QNode(circuit, qp.device("qclique.gpu", **options), diff_method=method)
    for qnode in (ours, qp.QNode(circuit, qp.device("default.qubit"), diff_method="parameter-shift")):
        with qp.Tracker(qnode.device) as tracker:
            qp.jacobian(qnode)(X)
        counts.append(tracker.totals["simulations"])
    assert counts == [11, 11]
    assert qp.workflow.get_best_diff_method(ours)(X) == ("parameter-shift" if options else "backprop")


def test_postselection_with_shots_and_with_a_batch():
    for mode in ("hw-like", "fill-shots"):
        qnode = qp.set_shots(
            qp.QNode(postselected, qp.device("qclique.gpu", seed=0), postselect_mode=mode), [10**5] * 2
        )
        assert np.allclose(qp.jacobian(lambda x, qnode=qnode: qp.numpy.stack(qnode(x)))(X), -1.2542, atol=0.06)
    batched = after(lambda: qp.purity(1), lambda x: qp.CRX(np.array([0.3, 2.0]), [2, 1]))
    assert np.allclose(gradient(batched, "qclique.gpu"), gradient(batched, "default.qubit"))


def test_trainable_coefficients_beside_a_gate_without_a_rule():
    def circuit(x):
        entangle(x)
        qp.ctrl(qp.U3(x, 0.2, x, 1), 0)
        return qp.expval(qp.Hamiltonian([x, x**2], [qp.Z(0), qp.Z(1)]))

    assert np.allclose(gradient(circuit, "qclique.gpu"), gradient(circuit, "default.qubit"))


def test_what_cannot_be_differentiated_names_what_can():
    circuit = after(probs, lambda x: qp.QubitUnitary(qp.numpy.kron(unitary(x), unitary(x)), [0, 1]))
    with (
        pytest.warns(UserWarning, match="QubitUnitary"),
        pytest.raises(qp.exceptions.DeviceError, match=r"QubitUnitary.*diff_method='backprop'"),
    ):
        gradient(circuit, "qclique.gpu", diff_method="parameter-shift")


@pytest.mark.parametrize(
    "gate",
    [
        lambda: qp.pow(qp.ctrl(qp.evolve(qp.X(0), 0.3), [1, 2, 3, 4]), 2),
        lambda: qp.pow(qp.ctrl(qp.exp(qp.X(0) @ qp.Z(1) + 0.4 * qp.Y(0), 0.3j), [2, 3, 4]), -1),
        lambda: qp.pow(qp.ctrl(qp.RX(0.3, 0), [1, 2, 3, 4]), 0.5),
        lambda: qp.pow(qp.adjoint(qp.QFT(range(5))), 3),
    ],
)
def test_powers(gate):
    tape = qp.tape.QuantumScript([*(qp.RY(1 + wire, wire) for wire in range(5)), gate()], [qp.state()])
    assert np.allclose(*(qp.execute([tape], qp.device(name)) for name in ("qclique.gpu", "default.qubit")))


def random_circuit(seed):
    def circuit(x):
        random = np.random.default_rng(seed)
        for wire in range(6):
            qp.RY(0.4 + wire, wire)
            qp.CRX(1.0, [wire, (wire + 1) % 6])
        for step in range(3):
            gate = random_trainable(random, x, range(5))
            if step == 1 and seed % 3:
                qp.cond(qp.measure(5, postselect=1 if seed % 3 == 2 else None), gate)()
            else:
                gate()
        mean = qp.expval(qp.X(0) @ qp.Y(1) + qp.Z(2) @ qp.X(3) + qp.Y(4))
        others = [
            lambda: qp.expval(qp.Z(1)),
            lambda: qp.probs([3, 1]),
            lambda: qp.var(qp.X(2) + qp.Z(0)),
            lambda: qp.purity([0, 4]),
        ]
        return mean, others[seed % 4]()

    return circuit


def differences(circuit, x):
    """Of default.qubit's values, since it cannot differentiate every power itself."""
    qnode, x = qp.QNode(circuit, qp.device("default.qubit")), np.array(x)
    return np.transpose([np.hstack(qnode(x + step)) - np.hstack(qnode(x - step)) for step in 1e-5 * np.eye(3)]) / 2e-5


@pytest.mark.parametrize("seed", range(8))
def test_random_circuits(monkeypatch, engine, seed):
    monkeypatch.setattr("pennylane_qclique.backprop.MAX_PREFERRED_WIRES", 16 if engine == "automatic" else 0)
    seed, x = seed + 8 * sum(map(ord, engine)), qp.numpy.array([0.9, -0.4, 1.7])
    expected = differences(random_circuit(seed), x)
    assert np.allclose(gradient(random_circuit(seed), "qclique.gpu", x), expected, atol=1e-7, rtol=0)


@pytest.mark.parametrize("seed", range(0, 48, 12))
def test_the_adjoint_method_on_random_circuits(engine, seed):
    x = qp.numpy.array([0.9, -0.4, 1.7])
    ours = gradient(random_circuit(seed), "qclique.gpu", x, diff_method="adjoint")
    assert np.allclose(ours, differences(random_circuit(seed), x), atol=1e-7, rtol=0)
