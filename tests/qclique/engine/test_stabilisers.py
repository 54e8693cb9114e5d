"""Clifford circuits, independent components and long conditions, at sizes that no state vector could hold."""

from functools import reduce
from operator import and_, xor

import networkx as nx
import numpy as np
import pennylane as qp
import pytest

from qclique_gpu.engine.stabiliser import final_state, tableau


def qnode(function, shots=None):
    return qp.set_shots(qp.QNode(function, qp.device("qclique.gpu", seed=0)), shots)


def ghz(n):
    qp.H(0)
    for wire in range(1, n):
        qp.CNOT([0, wire])


def test_a_graph_state():
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(10, 10))

    def circuit():
        for vertex in grid:
            qp.H(vertex)
        for edge in grid.edges:
            qp.CZ(edge)
        stabilisers = [qp.expval(qp.prod(qp.X(vertex), *map(qp.Z, grid[vertex]))) for vertex in (0, 55)]
        return *stabilisers, qp.expval(qp.X(3)), qp.vn_entropy([0, 1], log_base=2), qp.probs([4, 5])

    assert np.allclose(np.hstack(qnode(circuit)()), [1, 1, 0, 2, 0.25, 0.25, 0.25, 0.25])


@pytest.mark.parametrize("angle", [0, 0.7])
def test_a_ghz_state_s_sampled_parity(angle):
    """With an angle it is no Clifford circuit, and the rotated state would have 2¹⁹⁹ terms."""

    def circuit():
        ghz(200)
        qp.RZ(angle, 7)
        return qp.expval(qp.prod(*map(qp.X, range(200))))

    assert qnode(circuit, 2000)() == pytest.approx(np.cos(angle), abs=0.05 * angle)


def test_a_ghz_state_sampled_in_the_x_basis():
    samples = qnode(lambda: (ghz(200), *map(qp.H, range(200)), qp.sample())[-1], 100)()
    assert (samples.shape, samples.dtype, set(samples.sum(axis=1) % 2)) == ((100, 200), np.int64, {0})
    assert samples.mean() == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("shots", [None, 100])
@pytest.mark.parametrize("parity", [lambda bits: reduce(xor, bits), lambda bits: sum(bits) % 2 == 1])
def test_a_gate_conditioned_on_a_long_parity(parity, shots):
    def circuit():
        ghz(200)
        qp.cond(parity([qp.measure(qp.H(wire).wires) for wire in range(1, 200)]), qp.Z)(0)
        return qp.expval(qp.X(0))

    assert qnode(circuit, shots)() == 1


def test_a_condition_that_only_looks_like_a_parity():
    def circuit():
        ghz(200)
        qp.cond(reduce(and_, [qp.measure(wire) for wire in range(200)]), qp.X)(200)
        return qp.sample(wires=[0, 200])

    samples = qnode(circuit, 50)()
    assert np.array_equal(samples[:, 0], samples[:, 1])
    assert 0 < samples.sum() < 100


def test_bb84_with_measured_bases():
    def circuit():
        results = []
        for first in range(0, 4000, 4):
            bit, sent, read = (qp.measure(qp.H(first + i).wires) for i in (1, 2, 3))
            qp.cond(bit, qp.X)(first)
            qp.cond(sent, qp.H)(first)
            qp.cond(read, qp.H)(first)
            results += [bit, sent, read, qp.measure(first)]
        return qp.sample(results)

    bit, sent, read, seen = qnode(circuit, 100)().reshape(100, 1000, 4).transpose(2, 0, 1)
    assert np.array_equal(bit[sent == read], seen[sent == read])
    assert (bit == seen)[sent != read].mean() == pytest.approx(0.5, abs=0.01)
    assert abs(np.corrcoef(bit[:, :500].ravel(), bit[:, 500:].ravel())[0, 1]) < 0.02


@pytest.mark.parametrize("width", [13, 17])
def test_teleporting_one_wire_of_a_dense_state(width):
    def circuit(hops):
        qp.StronglyEntanglingLayers(np.random.default_rng(0).normal(size=(2, width, 3)), range(width))
        here = 0
        for near in range(width, width + 2 * hops, 2):
            qp.CNOT([qp.H(near).wires[0], near + 1])
            qp.CNOT([here, near])
            qp.cond(qp.measure(near), qp.X)(near + 1)
            qp.cond(qp.measure(qp.H(here).wires), qp.Z)(near + 1)
            here = near + 1
        return qp.density_matrix([here, 5])

    assert np.allclose(qnode(circuit)(8), qp.QNode(circuit, qp.device("default.qubit"))(0))


def random_clifford(seed, paulis_only):
    random, bits = np.random.default_rng(seed), []
    for step in range(40):
        a, b = random.permutation(5)[:2].tolist()
        [
            lambda a, b: qp.H(a),
            lambda a, b: qp.adjoint(qp.S(a)),
            lambda a, b: qp.RX(np.pi / 2, a),
            lambda a, b: qp.ctrl(qp.Y(a), b, control_values=0),
            lambda a, b: qp.CNOT([a, b]),
            lambda a, b: qp.ISWAP([a, b]),
            lambda a, b: qp.SWAP([a, b]),
        ][random.integers(7)](a, b)
        if step % 10 == 7:
            bits.append(qp.measure(a, reset=bool(random.integers(2))))
            qp.cond(~reduce(xor, bits), (qp.X, qp.Y, qp.Z)[random.integers(3)])(b)
            if not paulis_only:
                qp.cond(bits[0] | bits[-1], qp.H)(b)
    return qp.probs([3, 0, 4]), qp.expval(qp.X(1) @ qp.Y(2)), qp.var(qp.Z(1) + qp.Z(0)), qp.probs(op=bits[1:])


@pytest.mark.parametrize("paulis_only", [True, False])
@pytest.mark.parametrize("seed", range(15))
def test_random_clifford_circuits_on_stim(monkeypatch, seed, paulis_only):
    monkeypatch.setattr(tableau, "MAX_VECTOR_WIRES", 0)
    used, check = [], tableau.require_tableau
    for module in (tableau, final_state):
        monkeypatch.setattr(module, "require_tableau", lambda qubits: used.append(check(qubits)))
    expected = np.hstack(qp.QNode(random_clifford, qp.device("default.qubit"))(seed, paulis_only))
    assert np.allclose(np.hstack(qnode(random_clifford)(seed, paulis_only)), expected)
    assert np.allclose(np.hstack(qnode(random_clifford, 3000)(seed, paulis_only)), expected, atol=0.15)
    assert len(used) >= 1 + paulis_only
