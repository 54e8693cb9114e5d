"""Ordinary code on which a fast path could be wrong in silence. Each value is known in closed form."""

from itertools import pairwise

import numpy as np
import pennylane as qp
import pytest
from pennylane.exceptions import DeviceError, WireError

import qclique_gpu as qc
from frameworks import differences

pytestmark = pytest.mark.filterwarnings("ignore:the parameter-shift rule is not valid")
NETWORK = qc.Clique(1, qubits=2)


def qnode(function, device=None, **options):
    return qp.QNode(function, device or qp.device("qclique.gpu"), **options)


@pytest.mark.parametrize("wrap", [lambda op: op, qp.adjoint, lambda op: qp.prod(op, qp.Z(1))])
def test_a_time_that_equals_a_coefficient(wrap):
    circuit = qnode(lambda time: (wrap(qp.evolve(0.5 * qp.X(0), time)), qp.expval(qp.Z(0)))[-1])
    assert [circuit(0.5), circuit(0.9)] == pytest.approx([np.cos(0.5), np.cos(0.9)])


@pytest.mark.parametrize("wires", [1, 12])
@pytest.mark.parametrize("kind", ["insert", "add_noise"])
def test_a_device_s_transform_runs_once(framework, kind, wires):
    device, model = qp.device("qclique.gpu"), {qp.noise.op_eq(qp.RX): qp.noise.partial_wires(qp.BitFlip, 0.1)}
    if kind == "insert":
        device = qp.noise.insert(device, qp.BitFlip, 0.1, position="end")
    else:
        device = qp.add_noise(device, qp.NoiseModel(model))

    def circuit(x):
        qp.RX(x, 0)
        for wire in range(1, wires):
            qp.H(wire)
        return qp.expval(qp.Z(0))

    assert framework.jacobian(lambda x: qnode(circuit, device)(x) ** 2, 0.5) == pytest.approx(-0.64 * np.sin(1))


def test_a_device_s_transform_runs_once_on_a_sampled_tape_in_a_list():
    def total(x):
        tapes = [qp.tape.QuantumScript([qp.RX(x, 0)], [qp.expval(qp.Z(0))], shots) for shots in (None, 10**5)]
        return sum(qp.execute(tapes, device, "best"))

    device = qp.noise.insert(qp.device("qclique.gpu", seed=0), qp.BitFlip, 0.1, position="end")
    assert qp.grad(total)(qp.numpy.array(1.0)) == pytest.approx(-1.6 * np.sin(1), abs=0.01)


def rotation(row):
    return np.array([row, [-row[1], row[0]]]).T


#: The array for a row, and the circuit that reads it.
REFILLED = {
    "AmplitudeEmbedding": (np.array, lambda x, a: (qp.AmplitudeEmbedding(a, 0), qp.RY(x, 0), qp.expval(qp.Z(0)))),
    "StatePrep": (np.array, lambda x, a: (qp.StatePrep(a, 0), qp.RY(x, 0), qp.expval(qp.Z(0)))),
    "QubitUnitary": (rotation, lambda x, a: (qp.QubitUnitary(a, 0), qp.RY(x, 0), qp.expval(qp.Z(0)))),
    "Hermitian": (
        lambda row: rotation(row).T @ np.diag([1, -1]) @ rotation(row),
        lambda x, a: (qp.RY(x, 0), qp.expval(qp.Hermitian(a, 0))),
    ),
}


@pytest.mark.parametrize("framework", ["autograd", "torch"], indirect=True)
@pytest.mark.parametrize("method", ["best", "backprop", "parameter-shift"])
@pytest.mark.parametrize("kind", REFILLED)
def test_an_array_that_is_refilled_before_the_backward_pass(framework, method, kind):
    array_of, body = REFILLED[kind]
    circuit = qnode(lambda x, array: body(x, array)[-1], diff_method=method)

    def loss(x):
        total, array = 0, np.zeros_like(array_of([1.0, 0.0]))
        for row in ([0.6, 0.8], [0.0, 1.0]):
            array[:] = array_of(row)
            total = total + circuit(x, array)
        return total

    assert framework.jacobian(loss, 0.4) == pytest.approx(-0.3858, abs=1e-4)


def chain(wires):
    def circuit(x):
        qp.RY(x, 0)
        for pair in pairwise(range(wires)):
            qp.CNOT(pair)
        return qp.expval(qp.Z(wires - 1))

    return circuit


def fed_forward(wires):
    def circuit(x):
        qp.RY(x, 0)
        qp.cond(qp.measure(0), qp.X)(1)
        for pair in pairwise(range(1, wires)):
            qp.CNOT(pair)
        return qp.expval(qp.Z(wires - 1))

    return circuit


@pytest.mark.parametrize("circuit", [chain(18), chain(60), fed_forward(2), fed_forward(30)])
def test_a_second_derivative_needs_no_notice(framework, circuit):
    assert framework.hessian(lambda x: qnode(circuit)(x) ** 2, 0.5) == pytest.approx(-2 * np.cos(1))


@pytest.mark.parametrize("wires", [2, 30])
def test_a_hessian_of_two_results_in_two_angles(framework, wires):
    def circuit(x):
        qp.RX(x[0], 0)
        qp.RY(x[1], 0)
        for pair in pairwise(range(wires)):
            qp.CNOT(pair)
        return qp.expval(qp.Z(0)), qp.var(qp.Z(1))

    def exact(x):
        mean = np.cos(x[0]) * np.cos(x[1])
        return mean, 1 - mean**2

    expected = differences(lambda x: differences(exact, x, 1e-4), [0.3, 0.8], 1e-4)
    assert np.allclose(framework.hessian(qnode(circuit), [0.3, 0.8]).ravel(), expected.ravel(), atol=1e-6)


@pytest.mark.parametrize("circuit", [chain(1), chain(30), fed_forward(2)])
def test_a_third_derivative(framework, circuit):
    assert framework.derivative(lambda x: qnode(circuit)(x) ** 2, 3, 0.5) == pytest.approx(4 * np.sin(1))


@pytest.mark.parametrize("framework", ["autograd", "torch", "jax"], indirect=True)
@pytest.mark.parametrize(
    "make",
    [
        lambda **options: qnode(chain(2), qp.device("qclique.gpu", network=NETWORK), **options),
        lambda **options: qnode(chain(2), diff_method="parameter-shift", **options),
        lambda **options: qnode(chain(2), diff_method="finite-diff", gradient_kwargs={"h": 1e-4}, **options),
        lambda **options: qp.set_shots(
            qnode(chain(2), qp.device("qclique.gpu", seed=0), cache=False, **options), 10**5
        ),
    ],
)
def test_a_derivative_beyond_max_diff_names_the_way_out(framework, make):
    with pytest.raises(DeviceError, match="max_diff=2"):
        framework.hessian(make(), 0.5)
    assert framework.hessian(make(max_diff=2), 0.5) == pytest.approx(-np.cos(0.5), abs=0.01)


@pytest.mark.parametrize("shots", [None, 10**5])
def test_the_hessian_of_a_loss_at_its_minimum_on_a_network(framework, shots):
    circuit = qp.set_shots(qnode(chain(2), qp.device("qclique.gpu", network=NETWORK, seed=0), max_diff=2), shots)
    assert framework.hessian(lambda x: circuit(x) ** 2, np.pi / 2) == pytest.approx(2, abs=0.03 if shots else 1e-9)


def test_a_third_derivative_of_a_wide_evolution_names_the_way_out():
    def circuit(x):
        qp.evolve(qp.X(0) @ qp.X(1) + qp.Z(1) @ qp.Z(2) @ qp.Y(3) @ qp.X(4), x)
        return qp.expval(qp.Z(0))

    def third(circuit):
        return qp.grad(qp.grad(qp.grad(circuit)))(qp.numpy.array(0.4))

    with pytest.raises(DeviceError, match="backprop"):
        third(qnode(circuit))
    values = [qnode(circuit)(0.4 + step * 1e-3) for step in (-2, -1, 1, 2)]
    assert third(qnode(circuit, diff_method="backprop")) == pytest.approx(np.dot([-1, 2, -2, 1], values) / 2e-9, 1e-4)


@pytest.mark.parametrize("options", [{}, {"max_diff": 2}, {"max_diff": 2, "diff_method": "parameter-shift"}])
def test_the_second_derivative_of_an_amplitude(framework, options):
    circuit = qnode(lambda x: (qp.RY(x, 0), qp.state())[-1], **options)
    assert framework.hessian(lambda x: qp.math.real(circuit(x)[0]), 0.6) == pytest.approx(-np.cos(0.3) / 4)


@pytest.mark.parametrize("shots", [None, 10**5])
@pytest.mark.parametrize("network", [None, NETWORK])
def test_a_direct_call_of_the_device_is_differentiated(framework, network, shots):
    def mean(x):
        tape = qp.tape.QuantumScript([qp.RX(x, 0)], [qp.expval(qp.Z(0))], shots)
        return qp.device("qclique.gpu", network=network, seed=0).execute(tape)

    assert framework.jacobian(mean, 0.5) == pytest.approx(-np.sin(0.5), abs=0.01 if shots else 1e-12)


@pytest.mark.parametrize("shots", [None, 10])
@pytest.mark.parametrize("gate", [lambda x, wire: qp.X(wire), qp.RX])
def test_a_traced_wire_is_refused(jax, gate, shots):
    circuit = qp.set_shots(qnode(lambda x, wire: (gate(x, wire), qp.expval(qp.Z(0)))[-1]), shots)
    with pytest.raises(WireError, match="static"):
        jax.jit(circuit)(0.5, 0)


def test_a_holomorphic_jacobian(jax):
    circuit, angle = qnode(lambda x: (qp.RX(x, 0), qp.state())[-1]), 0.5 + 0j
    for wrap in (jax.jit, lambda function: function):
        for method in ("best", "adjoint"):
            jacobian = jax.jacobian(wrap(circuit.update(diff_method=method)), holomorphic=True)
            assert np.allclose(jacobian(angle), [-np.sin(0.25) / 2, -1j * np.cos(0.25) / 2])
        with pytest.raises(DeviceError, match="backprop"):
            jax.jacobian(wrap(circuit.update(diff_method="parameter-shift")), holomorphic=True)(angle)


@pytest.mark.parametrize("shots", [None, 10])
@pytest.mark.parametrize(
    "observable",
    [
        lambda: (1 + 1j) * qp.Z(0),
        lambda: qp.Z(0) + qp.X(1) @ qp.Y(1),
        lambda: qp.s_prod(1 + 1j, qp.Hermitian(np.diag([1, -1]), 0)),
    ],
)
def test_an_observable_that_is_not_hermitian(observable, shots):
    circuit = qp.set_shots(qnode(lambda: (qp.expval(observable()), qp.var(observable()))), shots)
    assert circuit() == pytest.approx((1 + 1j, 0))


@pytest.mark.parametrize("method", ["best", "parameter-shift"])
def test_a_complex_expectation_s_gradient(framework, method):
    fixed = qnode(lambda x: (qp.RX(x, 0), qp.expval((1 + 1j) * qp.Z(0)))[-1], diff_method=method)
    trained = qnode(lambda x: qp.expval(qp.s_prod(1j * x, qp.Z(0))), diff_method=method)
    assert framework.jacobian(lambda x: qp.math.imag(fixed(x) + trained(x)), 0.5) == pytest.approx(1 - np.sin(0.5))


NOT_FINITE = [
    lambda bad: qp.CRY(bad, [0, 1]),
    lambda bad: qp.QubitUnitary(np.array([[bad, 0], [0, 1]]), 1),
    lambda bad: qp.StatePrep(np.array([bad, 1]), 40),
]


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("gate", NOT_FINITE)
def test_a_parameter_that_is_not_finite(gate, bad):
    def circuit():
        qp.H(0)
        for pair in pairwise(range(30)):
            qp.CNOT(pair)
        gate(bad)
        return qp.probs(1)

    assert np.isnan(qnode(circuit)()).all()
    with pytest.raises(ValueError, match="NaN"):
        qp.set_shots(qnode(circuit), 10)()


def test_a_nan_stays_in_its_batch_element():
    circuit, x = qnode(chain(2)), qp.numpy.array([0.5, np.nan])
    assert np.allclose(circuit(x), [np.cos(0.5), np.nan], equal_nan=True)
    assert np.allclose(qp.grad(lambda x: circuit(x).sum())(x), [-np.sin(0.5), np.nan], equal_nan=True)


def test_a_nan_that_is_no_parameter_and_one_at_a_node():
    with pytest.raises(ValueError, match="NaN"):
        qnode(lambda: (qp.evolve(np.nan * qp.X(0), 0.5), qp.probs(0))[-1])()
    with pytest.raises(ValueError, match="NaN"):
        qc.run(lambda node: qp.RY(np.nan, node.qubit()), qc.Clique(1))


def agrees_to_second_order(framework, circuit, x, atol=1e-5):
    expected = differences(lambda x: differences(circuit, x, 1e-3), x, 1e-3)
    first = np.allclose(framework.jacobian(circuit, x), differences(circuit, x), atol=1e-7)
    return first and np.allclose(framework.hessian(circuit, x).ravel(), expected.ravel(), atol=atol, rtol=0)


class DoubledRX(qp.RX):
    """It inherits a generator and a decomposition that are not its own."""

    @staticmethod
    def compute_matrix(theta):
        return qp.RX.compute_matrix(2 * theta)


#: PennyLane's own derivatives of these are wrong or missing, under some framework or by some method.
TREACHEROUS = {
    "SpecialUnitary": lambda x: qp.SpecialUnitary(x, 0),
    "evolve": lambda x: qp.evolve(qp.s_prod(x[1], qp.X(0) @ qp.X(1)) + qp.Z(0), x[0]),
    "repeated eigenvalues": lambda x: (qp.measure(1), qp.evolve(qp.X(0) @ qp.Z(1) + 0.4 * qp.Y(0), x[0])),
    "exponent": lambda x: qp.pow(qp.X(0), x[0]),
    "subclass": lambda x: DoubledRX(x[0], 0),
}


@pytest.mark.parametrize("framework", ["autograd", "torch"], indirect=True)
@pytest.mark.parametrize("name", TREACHEROUS)
def test_gates_whose_derivatives_pennylane_gets_wrong(framework, name):
    circuit = qnode(lambda x: (qp.RY(0.4, 0), qp.H(1), TREACHEROUS[name](x), qp.expval(qp.Z(0) + qp.Y(0)))[-1])
    assert agrees_to_second_order(framework, circuit, [0.3, 0.7, 0.2], atol=1e-4)


def test_a_decomposition_that_is_right_only_to_first_order(torch):
    def circuit(x):
        qp.SpecialUnitary(x, 0)
        return qp.expval(qp.Z(0))

    shifted, x = qnode(circuit, diff_method="parameter-shift", max_diff=2), torch.tensor([0.3, 0.7, 0.2])
    assert np.allclose(torch.autograd.functional.jacobian(shifted, x), differences(shifted, x))
    with pytest.raises(DeviceError, match="backprop"):
        torch.autograd.functional.hessian(shifted, x)


@pytest.mark.parametrize("framework", ["autograd", "torch"], indirect=True)
def test_difference_quotients_give_two_derivatives(framework):
    def circuit(x):
        qp.RY(1.0, 0)
        qp.ThermalRelaxationError(x[0], 1.0, 0.8, x[1], 0)
        qp.AmplitudeDamping(x[2], 0)
        return qp.expval(qp.X(0) + qp.Z(0))

    shifted = qnode(circuit, diff_method="parameter-shift", max_diff=2)
    assert agrees_to_second_order(framework, shifted, [0.3, 0.2, 0.5])
    with pytest.raises(DeviceError, match="order 3"):
        framework.derivative(shifted, 3, [0.3, 0.2, 0.5])


def test_normalising_a_vector_of_norm_1(framework):
    circuit = qnode(lambda v: (qp.AmplitudeEmbedding(v, [0, 1], normalize=True), qp.expval(qp.X(0) + qp.X(1)))[-1])
    assert np.allclose(framework.jacobian(circuit, [0.6, 0, 0.8, 0]), [0.448, 1.2, -0.336, 1.6])


@pytest.mark.parametrize("framework", ["autograd", "torch"], indirect=True)
@pytest.mark.parametrize("method", ["best", "backprop", "parameter-shift"])
def test_a_decomposition_that_drops_its_gradient_is_refused(framework, method):
    def circuit(x):
        qp.X(0)
        matrix = qp.math.cos(x) * framework.array(np.eye(2)) + qp.math.sin(x) * framework.array([[0.0, -1], [1, 0]])
        qp.BasisRotation([0, 1], matrix)
        return qp.expval(qp.Z(0))

    with pytest.raises(DeviceError, match=r"BasisRotation.*finite-diff"):
        framework.jacobian(qnode(circuit, diff_method=method), 0.4)


def test_a_trained_power_of_an_observable(framework):
    circuit = qnode(lambda x: (qp.RX(0.5, 1), qp.expval((qp.s_prod(x, qp.Z(0)) + qp.Z(1)) ** 2))[-1])
    assert framework.jacobian(circuit, 0.4) == pytest.approx(0.8 + 2 * np.cos(0.5))


def test_work_wires_that_a_template_does_not_list():
    def circuit(x):
        qp.RX(x, 0)
        qp.PhaseAdder(3, range(4), 7, [4])
        return qp.probs([0, 1])

    ours, theirs = qnode(circuit), qnode(circuit, qp.device("default.qubit"))
    assert np.allclose([ours(0.3) for _ in range(200)], theirs(0.3))
    assert np.allclose(qp.jacobian(ours)(qp.numpy.array(0.3)), differences(theirs, 0.3))
