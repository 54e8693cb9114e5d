"""`Compute` and `Mark`, on every engine."""

import copy

import numpy as np
import pennylane as qp
import pytest

import qclique_gpu as qc


def random_circuit(seed):
    random = np.random.default_rng(seed)
    width = (4, 7, 10)[seed % 3]
    table, orders = random.integers(4, size=8).tolist(), [random.permutation(width).tolist() for _ in range(4)]
    count, superposed = min(3, width - 3), random.permutation(width)[: random.integers(1, width + 1)].tolist()

    def circuit(x, noise=0):
        qp.BasisState(np.arange(width) % 2, range(width))
        for wire in superposed:
            qp.RY(x + wire, wire)
        for step, (control, *wires) in enumerate(orders):
            if step % 2:
                oracle = qc.Mark(lambda value: table[value] % 2, wires[:3])
            else:
                oracle = qc.Compute(table.__getitem__, wires[:count], wires[count : count + 2])
            [qp.adjoint, lambda op: op, lambda op, c=control: qp.ctrl(op, c, seed % 2), lambda op: op**3][
                (seed + step) % 4
            ](oracle)
            qp.RX(x, wires[0])
        qp.AmplitudeDamping(noise, superposed[0]) if noise else None
        qc.Mark(lambda value: value == 1, orders[0][:2])
        return qp.expval(qp.X(orders[0][0]) + qp.Y(orders[1][1]) @ qp.Z(orders[1][2])), qp.probs(range(4))

    return circuit


@pytest.mark.parametrize("seed", range(24))
def test_against_their_decompositions(seed):
    circuit = random_circuit(seed)
    ours, theirs = (qp.QNode(circuit, qp.device(name)) for name in ("qclique.gpu", "default.qubit"))
    for x in (0.3, np.array([0.1, 0.7])):
        assert all(np.allclose(*pair, atol=1e-12) for pair in zip(ours(x), theirs(x), strict=True))
    gradients = [qp.grad(lambda x, each=each: each(x)[0])(qp.numpy.array(0.0)) for each in (ours, theirs)]
    assert gradients[0] == pytest.approx(gradients[1], abs=1e-10)
    if seed % 3 < 2:
        mixed = qp.QNode(circuit, qp.device("default.mixed"))(0.3, 0.2)
        assert np.allclose(np.hstack(ours(0.3, 0.2)), np.hstack(mixed), atol=1e-7)


@pytest.mark.parametrize("width", [3, 70, 200])
def test_only_the_values_that_occur_are_asked_for(width):
    top, calls = 2**width - 1, []

    def f(x):
        calls.append(x)
        return {0: 1, top: top - 1}[x]

    @qp.qnode(qp.device("qclique.gpu"))
    def circuit():
        qp.RY(1.0, 0)
        for wire in range(1, width):
            qp.CNOT([0, wire])
        qc.Compute(f, range(width), range(width, 2 * width))
        qc.Mark(lambda x: f(x) > 1, range(width))
        return qp.probs([0, width, 2 * width - 1]), qp.expval(qp.prod(*map(qp.X, range(2 * width))))

    probabilities, coherence = circuit()
    assert sorted(calls) == [0, 0, top, top]
    assert probabilities[[0b001, 0b110]] == pytest.approx([np.cos(0.5) ** 2, np.sin(0.5) ** 2])
    assert coherence == pytest.approx(-np.sin(1.0))


def test_the_first_wire_is_the_highest():
    @qp.qnode(qp.device("qclique.gpu"))
    def circuit():
        qp.X(0)
        qp.X(5)
        qc.Compute(lambda x: x + 3, [0, 1], [3, 4, 5])
        return qp.probs([3, 4, 5])

    assert circuit().argmax() == 5 ^ 1


def test_they_are_local_gates():
    device = qp.device("qclique.gpu", network=qc.Clique(2))
    with pytest.raises(qc.LocalityError, match="Compute acts on wires at different nodes"):
        qp.QNode(lambda: (qc.Compute(abs, 0, 1), qp.probs())[1], device)()


def test_they_can_be_copied_mapped_and_drawn():
    op = qc.Compute(abs, [0, 1], [2])
    for clone in (copy.deepcopy(op), qp.pytrees.unflatten(*qp.pytrees.flatten(op)), qp.adjoint(op, lazy=False)):
        qp.assert_equal(clone, op)
    assert op.map_wires({0: "a"}).wires.tolist() == ["a", 1, 2]
    assert "Mark" in qp.draw(lambda: qc.Mark(bool, [0, 1]))()
    assert np.array_equal(qp.matrix(qc.Mark(lambda x: x == 2, [0, 1])), np.diag([1, 1, -1, 1]))


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: qc.Compute(lambda x: 2, 0, 1), ValueError, r"f\(0\) is 2, .* only 0 to 1"),
        (lambda: qc.Compute(lambda x: -1, 0, 1), ValueError, r"f\(0\) is -1"),
        (lambda: qc.Compute(lambda x: 0.5, 0, 1), TypeError, "needs an integer"),
        (lambda: qc.Compute(abs, [0, 1], [1]), ValueError, "wire 1 is both"),
        (lambda: qc.Compute(abs, 0, []), ValueError, r"use qc\.Mark"),
        (lambda: qc.Mark([0, 1], abs), TypeError, "function of an integer first"),
    ],
)
def test_bad_oracles(make, error, message):
    with pytest.raises(error, match=message):
        qp.QNode(lambda: (make(), qp.probs(0))[1], qp.device("qclique.gpu"))()
