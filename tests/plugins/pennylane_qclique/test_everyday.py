"""What PennyLane's demos write, and devices get wrong. Each value is known in closed form."""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pennylane as qp
import pytest

import qclique_gpu as qc
from frameworks import differences
from qclique_gpu.engine.states import branches
from qclique_gpu.engine.vectors import branching

#: The adjoint method, the shift rules, and the shift rules on a network.
WAYS = {"best": {}, "shifts": {"diff_method": "parameter-shift"}, "network": {"network": qc.Clique(1, qubits=3)}}
pytestmark = pytest.mark.filterwarnings("ignore:the parameter-shift rule is not valid")


def qnode(function, shots=None, **options):
    device = {name: options.pop(name) for name in ("network", "c_dtype", "wires") if name in options}
    return qp.set_shots(qp.QNode(function, qp.device("qclique.gpu", seed=0, **device), **options), shots)


def close(a, b, atol=1e-9):
    return np.shape(a) == np.shape(b) and np.allclose(a, b, atol=atol, rtol=0)


@pytest.fixture(params=WAYS)
def way(request):
    return WAYS[request.param]


@pytest.mark.parametrize("shots", [None, 100])
def test_deferred_postselection_is_normalised(shots):
    def circuit():
        qp.H(0)
        qp.CNOT([0, 1])
        qp.measure(0, postselect=1)
        return qp.probs(1)

    assert close(qp.defer_measurements(qnode(circuit, shots))(), [0, 1])


@pytest.mark.parametrize("state", [[1, 0], np.array([0.5, 0.5j, -0.5, 0.5])])
def test_any_projector_among_the_gates_postselects(state):
    def circuit(x):
        qp.BasicEntanglerLayers(x * np.array([[1.0, 2, 3]]), range(3))
        qp.Projector(state, [0, 1])
        return qp.expval(qp.Y(2) + qp.Z(0) @ qp.Z(2)), qp.probs([1, 2])

    reference = qp.QNode(circuit, qp.device("default.qubit"))
    assert all(map(close, qnode(circuit)(0.4), reference(0.4)))
    assert close(qp.jacobian(lambda x: qnode(circuit)(x)[0])(qp.numpy.array(0.4)), differences(reference, 0.4)[0], 1e-7)


def test_a_trained_hermitian(framework, way):
    def circuit(x):
        qp.RY(1.0, 0)
        observable = x * framework.array(np.diag([1.0, -1]))
        return qp.expval(qp.Hermitian(observable, 0)), qp.var(qp.Hermitian(observable, 0))

    assert close(framework.jacobian(qnode(circuit, **way), 0.7), [np.cos(1), 1.4 * np.sin(1) ** 2])


def test_a_trained_hermitian_with_shots():
    circuit = qnode(lambda x: (qp.RY(1.0, 0), qp.expval(qp.Hermitian(x * np.diag([1, -1]), 0)))[-1], 10**5)
    assert qp.grad(circuit)(qp.numpy.array(0.7)) == pytest.approx(np.cos(1), abs=0.01)


def test_a_trained_eigenbasis_is_refused():
    def circuit(x):
        qp.RY(1.0, 0)
        return qp.probs(op=qp.Hermitian(x * np.diag([1, -1]) + np.eye(2)[::-1], 0))

    with (
        pytest.warns(UserWarning, match="Hermitian"),
        pytest.raises(qp.exceptions.DeviceError, match="finite-diff"),
    ):
        qp.jacobian(qnode(circuit))(qp.numpy.array(0.7))


def test_listed_values_are_processed():
    def circuit():
        qp.X(0)
        qp.H(2)
        bits = [qp.measure(0), qp.measure(1)]
        return qp.sample([~bits[0], bits[1], 1 - bits[1]])

    assert close(qnode(circuit, 2)(), [[0, 0, 1]] * 2)


@pytest.mark.parametrize("wires", [1, 14])
def test_a_global_phase_survives_postselection(wires):
    def circuit():
        qp.GlobalPhase(0.7)
        qp.H(wires - 1)
        qp.measure(wires - 1, postselect=1)
        return qp.state()

    assert close(qnode(circuit, wires=wires)()[:2], [0, np.exp(-0.7j)])


def test_the_jacobian_of_a_broadcast_angle(framework, way):
    circuit = qnode(lambda x: (qp.RX(x, 0), qp.expval(qp.Z(0)))[-1], **way)
    assert close(framework.jacobian(circuit, [0.1, 0.2]), np.diag(-np.sin([0.1, 0.2])))


def test_a_torch_layer_behind_a_linear_one(torch, way):
    def circuit(inputs, weights):
        qp.AngleEmbedding(inputs, range(3))
        qp.StronglyEntanglingLayers(weights, range(3))
        return [qp.expval(qp.Z(wire)) for wire in range(3)]

    def gradients(node):
        torch.manual_seed(0)
        model = torch.nn.Sequential(torch.nn.Linear(2, 3), qp.qnn.TorchLayer(node, {"weights": (1, 3, 3)}))
        (model.float()(torch.rand(4, 2).float()) ** 2).sum().backward()
        return np.concatenate([each.grad.ravel() for each in model.parameters()])

    assert close(gradients(qnode(circuit, **way)), gradients(qp.QNode(circuit, qp.device("default.qubit"))), 1e-5)


def test_templates_that_have_no_shift_rule(framework, way):
    def sequence(x):
        qp.H(0)
        qp.ControlledSequence(qp.RX(x, 1), [0, 2])
        return qp.expval(qp.Z(1))

    def conjugated(x):
        qp.change_op_basis(qp.H(0), qp.RZ(x, 0))
        return qp.expval(qp.Z(0))

    assert close(framework.jacobian(qnode(sequence, **way), 0.3), [-np.sin(0.6)])
    assert close(framework.jacobian(qnode(conjugated, **way), 0.3), [-np.sin(0.3)])


@pytest.mark.parametrize("postselect", [None, 1])
def test_a_second_derivative_through_a_condition(framework, postselect):
    def circuit(x):
        qp.H(0)
        qp.cond(qp.measure(0, postselect=postselect), qp.RY)(x, 1)
        return qp.expval(qp.Z(1))

    assert close(framework.hessian(qnode(circuit, max_diff=2), 0.3), [-np.cos(0.3) / (1 if postselect else 2)])


@pytest.mark.parametrize(
    ("gate", "data", "sign"),
    [
        (qp.BasisState, [1, 0], -1),
        (qp.QubitUnitary, np.eye(4), 1),
        (qp.AmplitudeEmbedding, [0.0, 0, 0, 1], -1),
        (qp.DiagonalQubitUnitary, [1, 1j, -1, 1], 1),
    ],
)
def test_constant_data_beside_a_trained_angle(framework, way, gate, data, sign):
    def circuit(x, data):
        gate(data, [0, 1])
        qp.RY(x, 0)
        return qp.expval(qp.Z(0))

    assert close(framework.jacobian(qnode(circuit, **way), 0.3, data), [-sign * np.sin(0.3)])


def test_the_device_s_own_products(framework, way):
    circuit = qnode(lambda x: (qp.RX(x, 0), qp.probs(0))[-1], device_vjp=True, **way)
    assert close(framework.jacobian(circuit, 0.3), np.array([-0.5, 0.5]) * np.sin(0.3))


@pytest.mark.parametrize("mode", [None, "hw-like", "fill-shots"])
def test_postselected_samples_under_jit(jax, mode):
    def circuit(x):
        qp.RY(x, 0)
        qp.CNOT([0, 1])
        qp.measure(0, postselect=1)
        return qp.sample(wires=[0]), qp.sample(wires=[1]), qp.sample(qp.Z(1))

    bits, wires, signs = map(np.ravel, jax.jit(qnode(circuit, 200, postselect_mode=mode))(1.6))
    kept = wires == 1
    assert kept.all() if mode == "fill-shots" else 70 < kept.sum() < 130
    for samples, value in ((bits, 1), (wires, 1), (signs, -1)):
        assert np.array_equal(samples, np.where(kept, value, np.iinfo(np.int32).min))


@pytest.mark.parametrize("noise", [False, True])
def test_a_rare_outcome_in_single_precision(noise):
    def circuit():
        qp.RY(1e-6, 0)
        qp.CNOT([0, 1])
        for _ in range(3 * noise):
            qp.PhaseDamping(0.1, 1)
        qp.measure(0, postselect=1)
        return qp.expval(qp.Z(1))

    assert qnode(circuit, c_dtype=np.complex64)() == pytest.approx(-1)


def test_threads_draw_independent_samples():
    device, tape = qp.device("qclique.gpu", seed=0), qp.tape.QuantumScript(map(qp.H, range(9)), [qp.sample()], shots=20)
    with ThreadPoolExecutor(4) as threads:
        drawn = list(threads.map(lambda _: device.execute(tape).tobytes(), range(400)))
    assert len(set(drawn)) == 400


def test_fused_toffolis_onto_fresh_wires_are_not_refused():
    def circuit():
        for wire in range(15):
            qp.RY(1.0, wire)
        for target in range(30):
            qp.Toffoli.compute_decomposition([target % 15, (target + 1) % 15, 15 + target])
        return qp.expval(qp.Z(44))

    assert qp.transforms.single_qubit_fusion(qnode(circuit))() == pytest.approx(1 - 2 * np.sin(0.5) ** 4)


def test_hadamards_cancel_before_they_spread_the_state():
    def circuit():
        for wire in range(48):
            qp.H(wire)
        for target in range(16, 48):
            qp.H(target)
            qp.Toffoli([target % 16, (target + 3) % 16, target])
            qp.H(target)
        for wire in range(16, 48):
            qp.H(wire)
        return qp.probs(47)

    assert close(qnode(circuit)(), [0.75, 0.25])


def cluster(measure):
    for wire in range(40):
        qp.H(wire)
    for pair in pairwise(range(40)):
        qp.CZ(pair)
    return measure()


def test_a_wide_cluster_state():
    assert close(qnode(cluster, 400)(lambda: qp.probs(op=qp.X(0) @ qp.Z(1))), [0.5, 0, 0, 0.5], 0.1)
    stabiliser = qp.Z(6) @ qp.X(7) @ qp.Z(8)
    bits, recipes = qnode(cluster, 2000)(lambda: qp.classical_shadow(range(40), seed=0))
    assert qp.ClassicalShadow(bits, recipes).expval(stabiliser) == pytest.approx(1, abs=0.35)
    assert set(bits[(recipes[:, 6:9] == [2, 0, 2]).all(axis=1), 6:9].sum(axis=1) % 2) == {0}
    for wires, entropy in ((range(8), 1), (range(5, 13), 2), (range(0, 40, 2), 20)):
        assert qnode(cluster)(lambda wires=wires: qp.vn_entropy(wires, log_base=2)) == pytest.approx(entropy)
    for count in (8, 30):
        assert qnode(cluster)(lambda n=count: qp.expval(qp.Projector([1] * n, range(n)))) == pytest.approx(0.5**count)
    assert qnode(cluster)(lambda: qp.var(qp.sum(stabiliser, *map(qp.X, range(40))))) == pytest.approx(40)


@pytest.mark.parametrize("shots", [None, 4000])
@pytest.mark.parametrize("read", [1, 16])
def test_measurements_at_the_end_make_no_branches(monkeypatch, shots, read):
    def circuit(measure):
        qp.BasicEntanglerLayers(np.linspace(0, 2, 32).reshape(2, 16), range(16))
        return measure()

    expected = qnode(circuit)(lambda: qp.expval(qp.sum(*(qp.Projector([1], [wire]) for wire in (*range(read), 0)))))
    monkeypatch.setattr(branches.BranchTree, "_measure", None)

    def total():
        bits = [qp.measure(wire) for wire in range(16)]
        return qp.expval(sum(bits[:read], bits[0]))

    assert qnode(circuit, shots)(total) == pytest.approx(expected, abs=0.15 if shots else 1e-10)


def test_damping_on_nine_wires_takes_no_trajectories(monkeypatch):
    def circuit():
        qp.BasicEntanglerLayers(np.linspace(0, 2, 18).reshape(2, 9), range(9))
        for wire in range(9):
            qp.AmplitudeDamping(0.2, wire)
        return qp.probs(range(9))

    monkeypatch.setattr(branching, "sample", None)
    assert close(qnode(circuit, 10_000)(), qnode(circuit)(), 0.015)


def test_a_shallow_wide_chain_is_pointed_to_a_tensor_network():
    def circuit():
        for wire in range(40):
            qp.RX(0.2, wire)
        for pair in pairwise(range(40)):
            qp.IsingZZ(0.3, pair)
        return qp.expval(qp.Y(7))

    with pytest.raises(qc.LimitError, match=r"default\.tensor"):
        qnode(circuit)()


@pytest.mark.parametrize("measure", [qp.state, lambda: qp.density_matrix([0]), lambda: qp.purity([0])])
def test_complex_results_on_the_shift_path(framework, measure):
    def circuit(x):
        qp.H(0)
        qp.CRX(x, [0, 1])
        qp.RZ(x, 0)
        return measure()

    expected = differences(qp.QNode(circuit, qp.device("default.qubit")), 0.3)
    assert close(framework.jacobian(qnode(circuit, wires=2, diff_method="parameter-shift"), 0.3), expected, 1e-8)


@pytest.mark.parametrize(
    "template", [qp.BasicEntanglerLayers, lambda x, wires: qp.adjoint(qp.BasicEntanglerLayers(x, wires))]
)
def test_a_template_that_takes_a_batch_without_saying_so(way, template):
    def circuit(x):
        template(x, range(3))
        return qp.expval(qp.Z(1))

    x, reference = qp.numpy.arange(12.0).reshape(2, 2, 3), qp.QNode(circuit, qp.device("default.qubit"))
    assert close(qnode(circuit, **way)(x), reference(x))
    assert close(qp.jacobian(qnode(circuit, **way))(x), qp.jacobian(reference)(x))
