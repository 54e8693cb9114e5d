"""Seeded draws that cross interface, derivative order, batch, transform and repeated calls with changed values.

The values are held to `default.qubit`'s, and the derivatives to finite differences of those.
"""

import os
from itertools import product

import numpy as np
import pennylane as qp
import pytest

import qclique_gpu as qc
from circuits import random_trainable
from frameworks import flat

WIRES = 4
pytestmark = pytest.mark.filterwarnings("ignore:the parameter-shift rule", "ignore:Casting complex values")


def rotation(x):
    """exp(ix XY), written so that autograd has its third derivative."""
    word = 1j * np.kron(qp.X.compute_matrix(), qp.Y.compute_matrix())
    return qp.math.cos(x) * qp.math.convert_like(np.eye(4) + 0j, x) + qp.math.sin(x) * qp.math.convert_like(word, x)


#: Each but the first keeps the adjoint method from the circuit.
MIDDLES = {
    "gates": lambda x: qp.CRX(x[0], [3, 0]),
    "condition": lambda x: qp.cond(qp.measure(3), qp.RY)(x[1], 0),
    "postselection": lambda x: qp.measure(3, postselect=1),
    "noise": lambda x: qp.AmplitudeDamping(0.2, 0),
    "matrix": lambda x: qp.QubitUnitary(rotation(x[0] * x[2]), [0, 2]),
}
MEASUREMENTS = [
    lambda x: qp.expval(qp.X(0) @ qp.Y(1) + 0.5 * qp.Z(2)),
    lambda x: qp.probs([2, 0]),
    lambda x: qp.var(qp.X(2) + qp.Z(0) @ qp.Y(2)),
    lambda x: qp.expval(qp.Hamiltonian([x[0], x[1] ** 2], [qp.Z(0), qp.X(1) @ qp.X(2)])),
    lambda x: qp.expval(qp.Hermitian(np.array([[1, 2 - 1j], [2 + 1j, -3]]), 1)),
]
TRANSFORMS = [
    lambda qnode: qnode,
    qp.transforms.cancel_inverses,
    qp.transforms.undo_swaps,
    lambda qnode: qp.map_wires(qp.map_wires(qnode, {0: 2, 2: 0}), {0: 2, 2: 0}),
    qp.transforms.broadcast_expand,
    lambda qnode: qnode.update(device=qp.transforms.undo_swaps(qnode.device)),
]
#: The QNode's options for a derivative of some order, and the device's.
WAYS = {
    "best": (lambda order: {}, {}),
    "wide": (lambda order: {}, {}),
    "products": (lambda order: {"device_vjp": True}, {}),
    "backprop": (lambda order: {"diff_method": "backprop"}, {}),
    "shifts": (lambda order: {"diff_method": "parameter-shift", "max_diff": order}, {}),
    "network": (lambda order: {"max_diff": order}, {"network": qc.Clique(1, qubits=WIRES)}),
}


def drawn_circuit(seed, middle, as_matrix=False):
    def circuit(x, data):
        random = np.random.default_rng(seed)
        for wire in range(WIRES):
            qp.RY(0.4 + wire, wire)
            qp.CRX(1.0, [wire, (wire + 1) % WIRES])
        qp.RX(data * x[2], 1)
        gate = random_trainable(random, x, range(3), depth=1)()
        if as_matrix:  # default.mixed cannot decompose every power
            qp.QueuingManager.remove(gate)
            qp.QubitUnitary(np.dot(qp.matrix(gate, wire_order=range(3)), np.eye(8)), range(3))
        MIDDLES[middle](x)
        qp.SWAP([0, 1])
        return tuple(MEASUREMENTS[choice](x) for choice in random.choice(len(MEASUREMENTS), 2, replace=False))

    return circuit


def difference(function, order, step=0.02):
    """The derivative at 0 of the polynomial through nine values."""
    steps = np.arange(-4, 5)
    values = [function(step * each) for each in steps]
    return np.polyfit(steps, values, 8)[-1 - order] * np.prod(range(1, order + 1)) / step**order


def cases():
    """A few for each framework and order. QCLIQUE_EXHAUSTIVE asks for many more, and for JAX's slow third order."""
    repeats = 20 if os.environ.get("QCLIQUE_EXHAUSTIVE") else 1
    counts = {"autograd": 8, "torch": 8, "jax": 1, "jit": 1}
    drawn = [(name, order) for name, order in product(counts, (1, 2, 3)) for _ in range(repeats * counts[name])]
    slow = () if repeats > 1 else [("jax", 3), ("jit", 3)]
    return [(*pair, seed) for seed, pair in enumerate(drawn) if pair not in slow]


@pytest.mark.parametrize(("framework", "order", "seed"), cases(), indirect=["framework"])
def test_a_drawn_circuit(monkeypatch, framework, order, seed):
    random = np.random.default_rng([seed, 1])
    # Shifted circuits are too many for a third derivative, and a trained matrix has none.
    way = random.choice(list(WAYS) if order < 3 else ["best", "products", "backprop"])
    middle = random.choice(list(MIDDLES)[: -1 if way in ("shifts", "network") else None])
    monkeypatch.setattr("pennylane_qclique.backprop.MAX_PREFERRED_WIRES", 0 if way == "wide" else 16)
    circuit, (options, settings) = drawn_circuit(seed, middle), WAYS[way]
    ours = qp.QNode(circuit, qp.device("qclique.gpu", **settings), **options(order))
    ours = TRANSFORMS[random.integers(len(TRANSFORMS))](ours)
    theirs = qp.QNode(
        drawn_circuit(seed, middle, as_matrix=True),
        qp.device("default.mixed" if middle == "noise" else "default.qubit"),
    )
    is_batched, direction = random.integers(2), random.normal(size=3)

    def loss(qnode, x, data):
        results = flat(qnode(x, data))
        return qp.math.sum(results**2 * qp.math.convert_like(np.cos(np.arange(len(results))), results))

    def one_by_one(x, data):
        return (
            tuple(map(np.array, zip(*(theirs(x, each) for each in data), strict=True)))
            if is_batched
            else theirs(x, data)
        )

    # The first values are all equal, and the later ones differ from them.
    for x in (np.full(3, 0.5), random.normal(size=3)):
        data = random.normal(size=2) if is_batched else 0.5
        assert np.allclose(flat(ours(x, data)), flat(one_by_one(x, data)), atol=1e-7, rtol=0)

        def along(t, x=x, data=data):
            array = np.asarray if framework.name == "autograd" else framework.array
            return loss(ours, array(x) + t * array(direction), array(data))

        expected = difference(lambda t, x=x, data=data: loss(one_by_one, x + t * direction, data), order)
        assert framework.derivative(along, order, 0.0) == pytest.approx(expected, rel=1e-4, abs=1e-5), (way, middle)
