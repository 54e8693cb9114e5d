"""What runs on `default.qubit` runs here."""

import gc
import weakref

import autograd
import networkx as nx
import numpy as np
import pennylane as qp
import pytest
from pennylane.exceptions import DeviceError

import qclique_gpu as qc
from frameworks import differences, flat


def both(circuit, shots=None, peer="default.qubit", **options):
    return [qp.set_shots(qp.QNode(circuit, qp.device(name), **options), shots) for name in ("qclique.gpu", peer)]


@pytest.mark.parametrize("shots", [None, 10**4])
def test_the_statistics_of_deferred_measurements(shots):
    def circuit(x):
        qp.RY(x, 0)
        first = qp.measure(0, reset=True)
        qp.cond(first, qp.RX)(1.0, 1)
        second = qp.measure(1)
        return qp.expval(first), qp.var(first + 2 * second), qp.probs(op=[second, first])

    ours, exact = qp.QNode(circuit, qp.device("qclique.gpu", seed=0)), both(circuit)[1]
    deferred = qp.defer_measurements(qp.set_shots(ours, shots))(0.9)
    assert np.allclose(flat(deferred), flat(exact(0.9)), atol=0.03 if shots else 1e-12)


@pytest.mark.parametrize("last", [0, 1])
def test_a_snapshot_after_a_measurement(last):
    def circuit():
        qp.H(0)
        qp.cond(qp.measure(0), qp.X)(1)
        qp.Snapshot("after")
        return qp.expval(qp.Z(last))

    ours, theirs = (qp.snapshots(each)()["after"] for each in both(circuit))
    assert ours.shape == theirs.shape and np.allclose(ours, theirs)


def test_the_snapshots_of_a_batch():
    def circuit(x):
        qp.RX(x, 0)
        qp.Snapshot("both")
        qp.CNOT([0, 1])
        qp.Snapshot("both", measurement=qp.probs(1))
        return qp.expval(qp.Z(0))

    ours, theirs = (qp.snapshots(each)(np.array([0.3, 0.7, 1.0]))["both"] for each in both(circuit))
    assert [each.shape for each in ours] == [(3, 4), (3, 2)]
    assert all(map(np.allclose, ours, theirs))


def test_jax_s_vmap_on_a_network(jax):
    device, x = qp.device("qclique.gpu", network=qc.Clique(2)), jax.numpy.array([0.3, 0.7])
    circuit = qp.QNode(lambda x: (qp.RX(x, 0), qc.Send(0, 1), qp.expval(qp.Z(0)))[-1], device)
    assert np.allclose(jax.vmap(circuit)(x), np.cos(x))


def test_only_the_circuits_that_a_higher_derivative_needs_are_shifted(torch):
    def circuit(x, weights):
        qp.RX(x, 0)
        qp.BasicEntanglerLayers(weights, [0, 1])
        return qp.expval(qp.Z(1))

    ours, _ = both(circuit, diff_method="parameter-shift", max_diff=2)
    x, weights = torch.tensor(0.3, requires_grad=True), torch.ones(3, 2, requires_grad=True)
    with qp.Tracker(ours.device) as tracker:
        torch.autograd.grad(ours(x, weights), x, create_graph=True)[0].backward()
    assert tracker.totals["simulations"] == 1 + 14 + 2 * 14


def test_one_s_own_sample_measurement_may_index_by_wire():
    class Ones(qp.measurements.SampleMeasurement):
        def process_samples(self, samples, wire_order, shot_range=None, bin_size=None):
            return samples[..., self.wires[0]].sum()

        def process_counts(self, counts, wire_order):
            raise NotImplementedError

    ours, theirs = both(lambda: (qp.H(0), qp.X(1), Ones(wires=qp.wires.Wires(1)))[-1], shots=10)
    assert ours() == theirs() == 10


def test_all_outcomes_come_in_order():
    ours, _ = both(lambda: qp.counts(qp.measure(0), all_outcomes=True), shots=5)
    assert list(ours().items()) == [(0, 5), (1, 0)]


def test_a_batch_of_counts_is_a_list():
    ours, _ = both(lambda: (qp.RX(np.array([0, np.pi]), 0), qp.counts(wires=0))[-1], shots=5)
    assert isinstance(ours(), list) and ours() == [{"0": 5}, {"1": 5}]


@pytest.mark.parametrize("options", [{}, {"diff_method": "parameter-shift"}])
def test_one_qnode_feeds_another_a_list(options):
    def loss(first, second):
        return lambda x: second(list(first(x)))

    firsts = both(lambda x: (qp.RX(x, 0), qp.RY(2 * x, 1), (qp.expval(qp.Z(0)), qp.expval(qp.X(1))))[-1], **options)
    seconds = both(lambda xs: (qp.AngleEmbedding(xs, [0, 1]), qp.expval(qp.Z(0) @ qp.Y(1)))[-1], **options)
    ours, theirs = map(loss, firsts, seconds)
    assert qp.grad(ours)(qp.numpy.array(0.3)) == pytest.approx(differences(theirs, 0.3).item())


@pytest.mark.parametrize("framework", ["jax", "jit"], indirect=True)
def test_the_coefficients_of_qubitization(framework):
    def circuit(x):
        qp.H(2)
        qp.Qubitization(qp.Hamiltonian(x, [qp.Z(0), qp.X(0) @ qp.Z(1), qp.Y(1), qp.X(1)]), control=[2, 3])
        return qp.expval(qp.Z(2) @ qp.Z(0))

    (ours, theirs), x = both(circuit), [0.4, 0.5, 0.1, 0.3]
    assert np.allclose(framework.jacobian(ours, x), differences(theirs, x), atol=1e-7)


@pytest.mark.parametrize("framework", ["jax", "jit"], indirect=True)
def test_a_pulse(framework):
    ours, _ = both(lambda x: (qp.evolve(qp.pulse.constant * qp.X(0))([x], 0.5), qp.expval(qp.Z(0)))[-1])
    assert framework.jacobian(ours, 0.7) == pytest.approx(-np.sin(0.7), abs=1e-5)


class Tilt(qp.operation.Operation):
    """A user's own gate, with only a matrix."""

    num_params, num_wires = 1, 1

    @staticmethod
    def compute_matrix(x):
        cosine, sine = qp.math.cos(x), qp.math.sin(x)
        return qp.math.stack([qp.math.stack([cosine, -sine]), qp.math.stack([sine, cosine])]) + 0j


MATRICES = {
    "BlockEncode": lambda x: qp.BlockEncode(x * qp.math.convert_like(np.array([[0.1, 0.2], [0.3, 0.4]]), x), [0, 1]),
    "one's own": lambda x: Tilt(x, 0),
    "QubitUnitary": lambda x: qp.QubitUnitary(qp.IsingXX.compute_matrix(x), [0, 1]),
}


@pytest.mark.parametrize("kind", MATRICES)
def test_a_trained_matrix(framework, kind):
    ours, theirs = both(lambda x: (qp.H(1), MATRICES[kind](x), qp.probs(0))[-1])
    if (kind, framework.name) == ("BlockEncode", "torch"):  # where default.qubit gives 0
        with pytest.raises(DeviceError, match="autograd or JAX"):
            framework.jacobian(ours, 0.7)
    else:
        assert np.allclose(framework.jacobian(ours, 0.7), differences(theirs, 0.7), atol=1e-8)


@pytest.mark.parametrize("options", [{}, {"diff_method": "adjoint"}, {"diff_method": "parameter-shift"}])
def test_a_subroutine(framework, options):
    @qp.templates.Subroutine
    def rotate(x, wires):
        qp.RX(x, wires)
        qp.RX(2 * x, wires)

    ours, _ = both(lambda x: (rotate(x, 0), qp.expval(qp.Z(0)))[-1], **options)
    assert framework.jacobian(ours, 0.3) == pytest.approx(-3 * np.sin(0.9))


def test_the_real_part_of_an_exponential_s_coefficient(framework):
    ours, theirs = both(lambda x: (qp.H(0), qp.exp(qp.Z(0), x[0] + 1j * x[1]), qp.probs(0))[-1])
    assert np.allclose(framework.jacobian(ours, [0, 0.4]), differences(theirs, [0, 0.4]), atol=1e-8)


def test_a_matrix_that_drops_its_gradient_is_not_backpropagated(torch):
    class Opaque(Tilt):
        @staticmethod
        def compute_matrix(x):
            return Tilt.compute_matrix(x.item())

    ours, _ = both(lambda x: (qp.RX(x, 0), Opaque(x, 0), qp.expval(qp.Z(0)))[-1], diff_method="backprop")
    with pytest.raises(DeviceError, match=r"Opaque.*qp\.math"):
        ours(x := torch.tensor(0.3, requires_grad=True))
    ours.update(diff_method="best")(x).backward()
    assert x.grad == pytest.approx(differences(ours, 0.3).item())


@pytest.mark.parametrize("method", ["best", "backprop"])
def test_a_network_s_rules_noise_and_counts_hold_in_backpropagation(method):
    def circuit(x, sends=True):
        if sends:
            qc.Send(1, 0)
        qp.QubitUnitary(qp.IsingXX.compute_matrix(x), [0, 1])
        qc.Send(1, 1)
        return qp.expval(qp.Z(1))

    device = qp.device("qclique.gpu", network=qc.Clique(2, noise=lambda wire: qp.BitFlip(0.1, wire)))
    gradient = qp.grad(qp.QNode(circuit, device, diff_method=method))
    with qp.Tracker(device) as tracker:
        assert gradient(qp.numpy.array(0.7)) == pytest.approx(-0.64 * np.sin(0.7))
    assert [tracker.totals[name] for name in ("simulations", "rounds", "qubits_sent")] == [1, 2, 2]
    with pytest.raises(qc.LocalityError):
        gradient(qp.numpy.array(0.7), sends=False)


def test_backpropagation_is_checked_by_the_engine(monkeypatch):
    monkeypatch.setattr(qp.devices.qubit, "measure", lambda *arguments: 0.25)
    ours, _ = both(lambda x: (qp.RX(x, 0), qp.measure(1), qp.expval(qp.Z(0)))[-1])
    assert qp.grad(ours)(qp.numpy.array(0.7)) == pytest.approx(-np.sin(0.7))
    with pytest.raises(DeviceError, match="wrong values"):
        qp.grad(ours.update(diff_method="backprop"))(qp.numpy.array(0.7))


def test_an_impossible_postselection_in_backpropagation(framework):
    ours, _ = both(lambda x: (qp.RZ(x, 0), qp.measure(0, postselect=1), qp.probs(0))[-1], diff_method="backprop")
    with pytest.raises(Exception, match="probability 0"):
        framework.jacobian(ours, 0.7)


def test_a_mixture_s_probability_of_0_has_a_derivative(framework):
    ours, _ = both(lambda x: (qp.RX(x, 0), qp.BitFlip(0.1, 0), (qp.probs([0, 1]), qp.var(qp.Z(0))))[-1])
    assert np.allclose(framework.jacobian(ours, 0.7), differences(ours, 0.7), atol=1e-8)


@pytest.mark.parametrize("method", ["adjoint", "parameter-shift"])
def test_autograd_stacks_the_results_of_unequal_tapes(method):
    def results(x):
        asked = [qp.expval(qp.Z(0)), qp.expval(qp.Y(0))], [qp.expval(qp.Z(0))]
        tapes = [qp.tape.QuantumScript([qp.RX(x, 0)], own) for own in asked]
        return autograd.numpy.hstack(qp.execute(tapes, qp.device("qclique.gpu"), method))

    assert np.allclose(qp.jacobian(results)(qp.numpy.array(0.7)), [-np.sin(0.7), -np.cos(0.7), -np.sin(0.7)])


@pytest.mark.parametrize("network", [None, qc.Clique(1)])
def test_torch_s_function_transforms(torch, network):
    circuit = qp.QNode(lambda x: (qp.RX(x, 0), qp.expval(qp.Z(0)))[-1], qp.device("qclique.gpu", network=network))
    x, dual = torch.tensor([0.3, 0.7]), torch.autograd.forward_ad
    assert torch.allclose(torch.vmap(circuit)(x), x.cos())
    assert torch.allclose(torch.vmap(torch.func.grad(circuit))(x), -x.sin())
    with dual.dual_level():
        assert torch.allclose(dual.unpack_dual(circuit(dual.make_dual(x[0], x[1]))).tangent, -x[0].sin() * x[1])
    with pytest.raises(DeviceError, match="no shots"):
        torch.func.grad(qp.set_shots(circuit, 10))(x[0])


def test_backprop_by_name(framework):
    ours, _ = both(lambda x: (qp.RX(x, 0), qp.expval(qp.Z(0)))[-1], diff_method="backprop")
    assert framework.jacobian(ours, 0.7) == pytest.approx(-np.sin(0.7))


@pytest.mark.parametrize("make", ["PRNGKey", "key"])
def test_a_jax_key_as_the_seed(jax, make):
    def samples(key, x=1.5):
        circuit = qp.QNode(lambda: (qp.RX(x, 0), qp.sample(wires=0))[-1], qp.device("qclique.gpu", seed=key))
        return qp.set_shots(circuit, 60)()

    first, second = map(getattr(jax.random, make), (0, 1))
    assert np.array_equal(samples(first), samples(first))
    assert not np.array_equal(samples(first), samples(second))
    for key in (first, second):
        assert np.array_equal(jax.jit(samples)(key), samples(key))
        assert np.array_equal(jax.jit(samples)(key, 1.5), samples(key))
    assert np.array_equal(jax.vmap(samples)(jax.numpy.stack([first, second])), [samples(first), samples(second)])


def test_a_gradient_with_a_traced_key(jax):
    def mean(x, key):
        circuit = qp.QNode(lambda: (qp.RX(x, 0), qp.expval(qp.Z(0)))[-1], qp.device("qclique.gpu", seed=key))
        return qp.set_shots(circuit, 10**5)()

    assert jax.jit(jax.grad(mean))(0.7, jax.random.PRNGKey(0)) == pytest.approx(-np.sin(0.7), abs=0.01)


def test_max_workers_is_taken():
    assert qp.QNode(lambda: qp.expval(qp.Z(0)), qp.device("qclique.gpu", max_workers=2))() == 1


@pytest.mark.parametrize("wrap", [lambda op: op, qp.adjoint])
def test_an_array_of_exponents(wrap):
    exponents = np.array([0.5, 1, 2])
    ours, _ = both(lambda: (wrap(qp.pow(qp.RX(0.7, 0), exponents)), qp.expval(qp.Z(0)))[-1])
    assert np.allclose(ours(), np.cos(0.7 * exponents))


def test_an_empty_array_of_weights(framework):
    ours, _ = both(lambda x: (qp.SimplifiedTwoDesign(x, np.zeros((1, 0, 2)), [0]), qp.expval(qp.Z(0)))[-1])
    assert np.allclose(framework.jacobian(ours, [0.7]), -np.sin(0.7))


@pytest.mark.parametrize("shots", [None, 10**4])
def test_a_given_density_matrix(shots):
    columns = np.random.default_rng(0).normal(size=(4, 3, 2)) @ [1, 1j]
    density = columns @ columns.conj().T / (abs(columns) ** 2).sum()

    def circuit(x):
        qp.RY(x, 1)
        qp.CNOT([1, 2])
        qp.QubitDensityMatrix(density, [2, 0])
        qp.CRX(x, [0, 1])
        return qp.probs([0, 1, 2]), qp.expval(qp.Y(2) @ qp.X(0))

    ours, exact = qp.QNode(circuit, qp.device("qclique.gpu", seed=0)), both(circuit, peer="default.mixed")[1]
    assert np.allclose(flat(qp.set_shots(ours, shots)(0.7)), flat(exact(0.7)), atol=0.03 if shots else 1e-10)
    assert np.allclose(qp.jacobian(lambda x: flat(ours(x)))(qp.numpy.array(0.7)), differences(exact, 0.7))


@pytest.mark.parametrize(("shots", "measure"), [(None, qp.probs), (None, qp.state), (2000, qp.sample)])
def test_results_that_cannot_fit_are_refused_at_once(monkeypatch, shots, measure):
    monkeypatch.setattr("qclique_gpu.limits.available_memory", lambda: 2**26)
    circuit = qp.QNode(lambda x: (qp.RX(x, 0), measure())[-1], qp.device("qclique.gpu", wires=14))
    with pytest.raises(qc.LimitError, match="1,000 circuits"):
        qp.set_shots(circuit, shots)(np.ones(1000))


def test_the_cache_keeps_no_network():
    network = qc.Network(nx.path_graph(3))
    qp.QNode(lambda: (qp.H(0), qp.probs(0))[-1], qp.device("qclique.gpu", network=network))()
    reference = weakref.ref(network)
    del network
    gc.collect()
    assert reference() is None


def test_the_cache_weighs_the_arrays_in_its_keys():
    from qclique_gpu.frontend.structure import structure_of

    generator = qp.Hermitian(np.eye(256, dtype=complex), range(8))
    assert structure_of([qp.evolve(generator, 0.3)]).weight >= generator.data[0].nbytes // 256
