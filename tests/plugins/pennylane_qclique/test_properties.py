"""Seeded draws of templates, batches, transforms and interfaces, against `default.qubit`'s values."""

import os
from itertools import cycle, product

import numpy as np
import pennylane as qp
import pytest

import qclique_gpu as qc
from circuits import random_gate, random_trainable
from frameworks import differences, flat
from qclique_kernels.jit_threshold import JIT_THRESHOLD
from templates import TEMPLATES

FRAMEWORKS = ["autograd", "torch", "jax", "jit"]
X, WIRES = np.array([0.9, -0.4, 1.7]), 5
HERMITIAN = np.array([[1, 2 - 1j], [2 + 1j, -3]])
pytestmark = pytest.mark.filterwarnings("ignore:the parameter-shift rule", "ignore:Casting complex values")

MEASUREMENTS = [
    lambda x: qp.expval(qp.X(0) @ qp.Y(1) + 0.5 * qp.Z(2) @ qp.X(3) + qp.Y(4)),
    lambda x: qp.probs([3, 1]),
    lambda x: qp.probs(op=qp.X(2) @ qp.Y(0)),
    lambda x: qp.var(qp.X(2) + qp.Z(0) @ qp.Y(2)),
    lambda x: qp.var(qp.Hermitian(HERMITIAN, 1) @ qp.Y(2) + qp.Projector([1, 0], [3, 0])),
    lambda x: qp.expval(qp.Hamiltonian([x[0], x[1] ** 2], [qp.Z(0), qp.X(1) @ qp.X(4)])),
    lambda x: qp.var(qp.dot([x[2], 0.5], [qp.Y(0), qp.X(0) @ qp.Z(3)])),
    lambda x: qp.expval(qp.Hermitian(x[0] * qp.math.convert_like(np.kron(HERMITIAN, np.eye(4)[::-1]), x), [4, 0, 2])),
    lambda x: qp.purity([0, 4]),
    lambda x: qp.mutual_info([1], [2]),
    lambda x: qp.density_matrix([2]),
    lambda x: qp.state(),
]


def entangle():
    for wire in range(WIRES):
        qp.RY(0.4 + wire, wire)
        qp.CRX(1.0, [wire, (wire + 1) % WIRES])


def ours(circuit, network=None, **options):
    return qp.QNode(circuit, qp.device("qclique.gpu", wires=WIRES, network=network), **options)


def theirs(circuit):
    return qp.QNode(circuit, qp.device("default.qubit"))


def assert_matches(framework, qnode, reference, *data):
    """The values, and the gradient of one mixture of them all."""
    expected = flat(reference(X, *data))
    weights = np.cos(np.arange(len(expected)))
    assert np.allclose(framework.call(lambda *given: flat(qnode(*given)), X, *data), expected, atol=1e-9, rtol=0)
    gradient = framework.jacobian(lambda *given: flat(qnode(*given)) @ framework.array(weights), X, *data)
    assert np.allclose(gradient, weights @ differences(lambda x: reference(x, *data), X), atol=2e-6, rtol=0)


def with_template(name):
    def circuit(x):
        entangle()
        TEMPLATES[name](x, [3, 0, 4, 1, 2])
        return MEASUREMENTS[0](x), qp.probs(3)

    return circuit


def in_turn(names, frameworks):
    """Each name with one framework. QCLIQUE_EXHAUSTIVE asks for every pair, which takes much longer."""
    if os.environ.get("QCLIQUE_EXHAUSTIVE"):
        return list(product(names, frameworks))
    return list(zip(names, cycle(frameworks)))


@pytest.mark.parametrize(("name", "framework"), in_turn(TEMPLATES, FRAMEWORKS), indirect=["framework"])
def test_templates_by_the_adjoint_method(framework, name):
    circuit = with_template(name)
    assert_matches(framework, ours(circuit, diff_method="adjoint"), theirs(circuit))


@pytest.mark.parametrize(("name", "framework"), in_turn(TEMPLATES, FRAMEWORKS[:2]), indirect=["framework"])
def test_templates_on_a_network(framework, name):
    circuit = with_template(name)
    assert_matches(framework, ours(circuit, qc.Clique(1, qubits=WIRES)), theirs(circuit))


BATCHED = [
    lambda x, angles, wire: qp.RX(angles, wire),
    lambda x, angles, wire: qp.Rot(x[0], angles, 0.3, wire),
    lambda x, angles, wire: qp.adjoint(qp.IsingXY(angles, [wire, 4])),
    lambda x, angles, wire: qp.ctrl(qp.PhaseShift(angles, wire), 4, control_values=0),
    lambda x, angles, wire: qp.AngleEmbedding(qp.math.stack([angles, angles**2], 1), [4, wire]),
]


def random_model(seed):
    """Trained gates, between which a batch of data and of trained angles goes in."""

    def circuit(x, data):
        random = np.random.default_rng(seed)
        starts = [
            entangle,
            lambda: qp.AmplitudeEmbedding(
                qp.math.stack([data, data**2, data * x[0], 1 + 0 * data], 1), [1, 3], normalize=True
            ),
            lambda: qp.BasisState(np.array([1, 0, 1]), [4, 0, 2]),
        ]
        starts[random.integers(3)]()
        entangle()
        for _ in range(2):
            random_trainable(random, x, range(WIRES))()
            wire, angles = int(random.integers(4)), data * x[random.integers(3)] if random.integers(2) else data
            BATCHED[random.integers(len(BATCHED))](x, angles, wire)
        return tuple(MEASUREMENTS[choice](x) for choice in random.choice(len(MEASUREMENTS), 2, replace=False))

    return circuit


def element_by_element(circuit):
    """`default.qubit` does not broadcast every measurement."""

    def results(x, data):
        elements = [theirs(circuit)(x, data[place : place + 1]) for place in range(len(data))]
        return tuple(np.concatenate([np.reshape(each, (1, -1)) for each in own]) for own in zip(*elements, strict=True))

    return results


DATA = np.array([0.3, 1.1, -0.8])


@pytest.mark.parametrize(("seed", "framework"), in_turn(range(24), FRAMEWORKS), indirect=["framework"])
def test_batches(monkeypatch, framework, seed):
    monkeypatch.setattr(JIT_THRESHOLD, "seconds", 0 if seed % 3 else np.inf)
    circuit = random_model(seed)
    assert_matches(framework, ours(circuit, device_vjp=seed >= 12), element_by_element(circuit), DATA)


@pytest.mark.parametrize(("seed", "framework"), in_turn(range(24, 32), FRAMEWORKS[:2]), indirect=["framework"])
def test_batches_by_shifts(framework, seed):
    circuit = random_model(seed)
    assert_matches(framework, ours(circuit, diff_method="parameter-shift"), element_by_element(circuit), DATA)


TRANSFORMS = {
    "compile": qp.compile,
    "single_qubit_fusion": qp.transforms.single_qubit_fusion,
    "merge_rotations": qp.transforms.merge_rotations,
    "defer_measurements": qp.defer_measurements,
    "split_non_commuting": qp.transforms.split_non_commuting,
    "split_to_single_terms": qp.transforms.split_to_single_terms,
    "decompose": qp.transforms.decompose(gate_set={"RX", "RY", "RZ", "CNOT", "GlobalPhase", "MidMeasureMP"}),
    "map_wires": lambda qnode: qp.map_wires(qnode, {0: 4, 4: 0}),
}


@pytest.mark.parametrize(("name", "framework"), in_turn(TRANSFORMS, FRAMEWORKS), indirect=["framework"])
def test_transforms(framework, name):
    def circuit(x):
        random = np.random.default_rng(list(name.encode()))
        entangle()
        for wire in range(3):
            qp.Rot(x[wire], 0.3, x[0], wire)
            qp.RZ(x[1], wire)
            qp.IsingXX(x[2] * random.normal(), [wire, wire + 1])
        if name == "defer_measurements":
            qp.cond(qp.measure(3, postselect=int(random.integers(2))), qp.RY)(x[0], 1)
        return qp.expval(qp.X(0) @ qp.Y(1) + qp.Z(1)), qp.probs([2, 1])

    transformed = (TRANSFORMS[name](qp.QNode(circuit, qp.device(each))) for each in ("qclique.gpu", "default.qubit"))
    assert_matches(framework, *transformed)


@pytest.mark.parametrize(("seed", "framework"), in_turn(range(12), FRAMEWORKS[:2]), indirect=["framework"])
def test_second_derivatives(framework, seed):
    def circuit(x):
        random = np.random.default_rng(seed)
        entangle()
        random_trainable(random, x, range(4))()
        if random.integers(2):
            qp.cond(qp.measure(4, postselect=[None, 1][random.integers(2)]), qp.RY)(x[1], 0)
        return MEASUREMENTS[random.choice([0, 1, 3, 5, 8])](x)

    expected = differences(lambda x: differences(theirs(circuit), x, 1e-3), X, 1e-3)
    assert np.allclose(framework.hessian(ours(circuit, max_diff=2), X).ravel(), expected.ravel(), atol=2e-4, rtol=0)


@pytest.mark.parametrize("seed", range(6))
def test_lists_of_tapes_and_repeated_calls(engine, seed):
    """Tapes of a few shapes in a random order, twice, so that each may be served what was cached for another."""
    random = np.random.default_rng(seed)

    def tape(shape):
        own = np.random.default_rng([seed, shape])
        gates = [random_gate(own, range(WIRES)) for _ in range(8)]
        angles = random.normal(size=(1, 3, 3))
        layers = qp.StronglyEntanglingLayers(angles, own.permutation(WIRES)[:3].tolist())
        return qp.tape.QuantumScript([layers, *gates], [MEASUREMENTS[random.choice([0, 0, 1, 3, 11])](None)])

    for _ in range(2):
        tapes = [tape(shape) for shape in random.integers(3, size=8)]
        results = (qp.execute(tapes, qp.device(name, wires=WIRES)) for name in ("qclique.gpu", "default.qubit"))
        assert all(np.allclose(*pair, atol=1e-10, rtol=0) for pair in zip(*results, strict=True))
