"""When the default gradient is the adjoint method, and how it meets each framework."""

import numpy as np
import pennylane as qp
import pytest
from pennylane.exceptions import DeviceError

from frameworks import differences
from qclique_kernels.jit_threshold import JIT_THRESHOLD

WEIGHTS, DATA = np.linspace(0.1, 2, 18).reshape(2, 3, 3), np.linspace(-1, 1, 15).reshape(5, 3)


def model(weights, data=DATA):
    qp.AngleEmbedding(data, range(3))
    qp.StronglyEntanglingLayers(weights, range(3))
    return qp.expval(qp.Z(0)), qp.probs([2, 1])


def both(circuit, **options):
    return qp.QNode(circuit, qp.device("qclique.gpu"), **options), qp.QNode(circuit, qp.device("default.qubit"))


def loss(qnode):
    return lambda *arguments: sum(qp.math.sum(each**2) for each in qnode(*arguments))


def totals(qnode, x):
    with qp.Tracker(qnode.device) as tracker:
        qp.grad(lambda x: qp.math.sum(qp.math.stack(qnode(x))))(qp.numpy.array(x))
    return {name: tracker.totals.get(name, 0) for name in ("simulations", "vjps", "derivatives")}


def test_a_batch_through_templates_is_one_run_and_one_backward_pass():
    def circuit(x):
        qp.AngleEmbedding(DATA, range(3))
        qp.BasicEntanglerLayers(x, range(3))
        return (qp.probs(0),)

    (best, _), (by_name, _) = both(circuit), both(circuit, diff_method="adjoint")
    assert totals(best, WEIGHTS[0]) == {"simulations": 1, "vjps": 1, "derivatives": 0}
    assert totals(by_name, WEIGHTS[0]) == {"simulations": 1, "vjps": 0, "derivatives": 1}


def chain(wires, *extras):
    def circuit(x):
        qp.RY(x, 0)
        for wire in range(wires - 1):
            qp.CNOT([wire, wire + 1])
        for extra in extras:
            extra()
        return (qp.expval(qp.Z(wires - 1)),)

    return qp.QNode(circuit, qp.device("qclique.gpu", seed=0))


def noise():
    qp.BitFlip(0.1, 0)


def measurement():
    qp.measure(0)


def not_unitary():
    qp.QubitUnitary(np.diag([1, 0.5]), 0)


@pytest.mark.parametrize(
    "qnode",
    [
        qp.set_shots(chain(2), 10),
        chain(9, noise),
        chain(16, measurement),
        chain(17, not_unitary),
        chain(26),
        chain(100),
    ],
)
def test_what_is_sampled_or_too_wide_is_shifted(qnode):
    assert totals(qnode, 0.3) == {"simulations": 3, "vjps": 0, "derivatives": 0}


@pytest.mark.parametrize(
    "qnode", [chain(8, noise), chain(15, measurement), chain(2, not_unitary), chain(2).update(diff_method="backprop")]
)
def test_any_other_narrow_circuit_is_backpropagated(qnode):
    assert totals(qnode, 0.3) == {"simulations": 1, "vjps": 0, "derivatives": 0}


def test_torch_s_inference_stays_on_the_engine(monkeypatch, torch):
    monkeypatch.setattr("pennylane_qclique.backprop.simulate", lambda *arguments: pytest.fail("it backpropagated"))
    with torch.no_grad():
        assert chain(2, measurement)(torch.tensor(0.3, requires_grad=True))[0] == pytest.approx(np.cos(0.3))


def test_max_diff_does_not_slow_the_first_derivative():
    assert totals(chain(2).update(max_diff=2), 0.3) == {"simulations": 1, "vjps": 1, "derivatives": 0}


def test_pennylane_is_told_the_true_interface():
    config = qp.devices.ExecutionConfig(interface="autograd", gradient_method="best")
    settled = qp.device("qclique.gpu").setup_execution_config(config)
    assert (settled.interface, settled.gradient_method) == (config.interface, "backprop")


def test_a_list_of_tapes_may_need_both_methods():
    def total(x):
        gates = [[qp.RX(x, 0)], [qp.RX(x, 0), qp.BitFlip(0.25, 0)], [qp.RX(2 * x, 0)], [qp.X(0)]]
        tapes = [qp.tape.QuantumScript(own, [qp.expval(qp.Z(0))]) for own in gates]
        return sum(qp.execute(tapes, qp.device("qclique.gpu"), "best"))

    assert qp.grad(total)(qp.numpy.array(0.3)) == pytest.approx(-1.5 * np.sin(0.3) - 2 * np.sin(0.6))


@pytest.mark.parametrize("backend", ["cpu", "lightning"])
@pytest.mark.parametrize(("dtype", "atol"), [(np.complex128, 1e-7), (np.complex64, 1e-4)])
def test_wide_states(backend, dtype, atol):
    def circuit(x):
        qp.BasicEntanglerLayers(x[0] * np.linspace(0, 2, 36).reshape(2, 18), range(18))
        qp.ctrl(qp.RY(x[1], 17), range(6), [0] * 6)
        return qp.expval(qp.X(3) @ qp.Y(4) + qp.Z(17)), qp.probs(9)

    ours = qp.QNode(circuit, qp.device("qclique.gpu", backend=backend, c_dtype=dtype))
    expected = differences(loss(qp.QNode(circuit, qp.device("lightning.qubit"))), [0.4, 0.9])
    assert np.allclose(qp.grad(loss(ours))(qp.numpy.array([0.4, 0.9])), expected, atol=atol)


def test_a_batch_that_takes_several_stacks(monkeypatch):
    monkeypatch.setattr(JIT_THRESHOLD, "seconds", 0)
    monkeypatch.setattr("qclique_kernels.cpu.states.batches._STACK_SIZE", 16)
    ours, theirs = (qp.grad(loss(qnode))(*map(qp.numpy.array, (WEIGHTS, DATA))) for qnode in both(model))
    assert all(map(np.allclose, ours, theirs))


def test_a_complex_state_is_trained(framework):
    def circuit(x):
        qp.StatePrep((x[:4] + 1j * x[4:]) / qp.math.sqrt(qp.math.sum(x**2)), [2, 0])
        qp.CRY(0.4, [2, 1])
        return qp.expval(qp.Y(2) @ qp.X(0) + qp.X(1)), qp.state()

    (ours, theirs), x = both(circuit), np.arange(1.0, 9)
    assert np.allclose(framework.jacobian(ours, x), differences(theirs, x), atol=1e-8)


@pytest.mark.parametrize("options", [{}, {"device_vjp": True}, {"diff_method": "adjoint"}])
def test_a_second_derivative_that_nobody_announced(framework, options):
    ours, _ = both(lambda x: (qp.RX(x, 0), qp.RX(x**2, 0), qp.expval(qp.Z(0)))[-1], **options)
    assert framework.hessian(ours, 0.3) == pytest.approx(-np.cos(0.39) * 1.6**2 - 2 * np.sin(0.39))


@pytest.mark.parametrize("device_vjp", [False, True])
def test_jax_maps_and_compiles_it(jax, device_vjp):
    def over_the_data(qnode):
        return lambda weights: jax.vmap(loss(qnode), (None, 0))(weights, DATA).sum()

    ours, theirs = both(model, device_vjp=device_vjp)
    assert np.allclose(jax.jit(jax.grad(over_the_data(ours)))(WEIGHTS), qp.grad(loss(theirs), 0)(WEIGHTS))
    if not device_vjp:
        assert np.allclose(jax.jacfwd(loss(ours))(WEIGHTS), qp.grad(loss(theirs), 0)(WEIGHTS))


def test_a_vectorised_jacobian(torch):
    ours, _ = both(lambda x: (qp.RX(x, 0), qp.probs(0))[-1])
    jacobian = torch.autograd.functional.jacobian(ours, torch.tensor(0.3), vectorize=True)
    assert np.allclose(jacobian, np.array([-0.5, 0.5]) * np.sin(0.3))


def test_a_cache_does_not_keep_a_trace():
    ours, _ = both(lambda x: (qp.RX(x, 0), qp.expval(qp.Z(0)))[-1], cache={})
    x = qp.numpy.array(0.3)
    assert [ours(x), qp.grad(ours)(x), qp.grad(ours)(x)] == pytest.approx([np.cos(0.3), -np.sin(0.3), -np.sin(0.3)])


@pytest.mark.parametrize("framework", ["autograd", "torch", "jax"], indirect=True)
@pytest.mark.parametrize(
    "gate",
    [
        lambda x: qp.adjoint(qp.evolve(qp.s_prod(x, qp.X(0)) + qp.Z(0), x)),
        lambda x: qp.evolve(qp.s_prod(x, qp.X(0)), 1.0),
        lambda x: qp.pow(qp.RX(0.4, 0), x),
    ],
)
def test_a_trained_value_that_is_no_parameter(framework, gate):
    def circuit(x):
        gate(x)
        return qp.expval(qp.Z(0))

    ours, theirs = both(circuit)
    ours(0.3)  # what is cached from this call must not serve the next
    assert np.allclose(framework.jacobian(ours, 0.3), differences(theirs, 0.3))
    for refusing in (
        ours.update(diff_method="parameter-shift"),
        ours.update(diff_method="adjoint"),
        qp.set_shots(ours, 9),
    ):
        with pytest.raises(DeviceError, match="diff_method='backprop'"):
            framework.jacobian(refusing, 0.3)


def test_the_device_s_interface_to_derivatives():
    gates = [qp.RX(0.3, 0), qp.RY(0.5, 1), qp.IsingXY(0.7, [0, 1])]
    tape = qp.tape.QuantumScript(gates, [qp.expval(qp.Z(0)), qp.expval(qp.X(1))], trainable_params=[0, 2])
    ours, theirs = qp.device("qclique.gpu"), qp.device("default.qubit")
    assert np.allclose(ours.compute_derivatives(tape), theirs.compute_derivatives(tape))
    assert np.allclose(ours.compute_vjp([tape], [(0.5, -2)]), theirs.compute_vjp([tape], [(0.5, -2)]))
    assert np.allclose(ours.execute_and_compute_derivatives([tape])[1][0], theirs.compute_derivatives(tape))
