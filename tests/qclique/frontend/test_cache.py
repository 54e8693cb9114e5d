"""What is cached of a circuit between calls."""

import numpy as np
import pennylane as qp
import pytest
from cachetools import LRUCache

import qclique_gpu as qc
from qclique_gpu.frontend import structure
from qclique_gpu.frontend.circuit import Circuit


def run(operations, *measurements, name="qclique.gpu", shots=None, **options):
    return qp.execute([qp.tape.QuantumScript(operations, measurements, shots)], qp.device(name, **options))[0]


def use_empty_cache(monkeypatch, size):
    """It weighs its entries as the real one does."""
    monkeypatch.setattr(structure, "_structures", LRUCache(size, structure._structures.getsizeof))


@pytest.mark.parametrize("noise", [[], [qp.BitFlip(0.1, 0)]])
def test_a_structure_is_traced_once(monkeypatch, noise):
    calls, decompose = [], qp.BasicEntanglerLayers.compute_decomposition
    use_empty_cache(monkeypatch, structure._structures.maxsize)
    monkeypatch.setattr(
        qp.BasicEntanglerLayers, "decomposition", lambda op: calls.append(op) or decompose(op.data[0], op.wires, qp.RX)
    )
    for weights in np.random.default_rng(0).normal(size=(3, 4, 2, 3)):
        gates = [qp.BasicEntanglerLayers(weights, range(3)), *noise]
        assert run(gates, qp.expval(qp.Z(2))).shape == (4,)
    assert len(calls) == 2  # once to find its batch, and once for its gates


NEAR_MISSES = [
    (qp.PauliRot(0.3, "XY", [0, 1]), qp.PauliRot(0.3, "YX", [0, 1])),
    (qp.RX(0.3, 0), qp.RX(0.3, 1)),
    (qp.RX(0.1, 0), qp.RX(np.float32(0.1), 0)),
    (qp.RX(0.3, 0), qp.RX(0.3 + 2 * np.pi, 0)),
    (qp.MultiControlledX([0, 1, 2], [0, 1]), qp.MultiControlledX([0, 1, 2], [1, 0])),
    (qp.ctrl(qp.RY(0.3, 0), [1, 2], [0, 1]), qp.ctrl(qp.RY(0.3, 0), [1, 2], [1, 0])),
    (qp.pow(qp.RY(0.3, 0), 2), qp.pow(qp.RY(0.3, 0), 3)),
    (qp.evolve(qp.X(0) + 0.5 * qp.Z(1), 0.3), qp.evolve(qp.X(0) + (0.5 + 1e-10) * qp.Z(1), 0.3)),
    (qp.AngleEmbedding([0.3], [0], "X"), qp.AngleEmbedding([0.3], [0], "Y")),
    (qp.Reflection(qp.RY(0.3, 0), 0.3), qp.Reflection(qp.RY(0.3, 0), 0.4)),
    (qp.Reflection(qp.RY(0.3, 0), 0.5), qp.Reflection(qp.RY(0.4, 0), 0.5)),
    (qp.FlipSign(1, [0, 1]), qp.FlipSign(2, [0, 1])),
    (qp.BasisState([0, 1], [0, 1]), qp.BasisState([1, 0], [0, 1])),
    (qp.Permute([1, 0, 2], [0, 1, 2]), qp.Permute([2, 1, 0], [0, 1, 2])),
    (qp.RandomLayers([[0.3, 0.4]], [0, 1], seed=1), qp.RandomLayers([[0.3, 0.4]], [0, 1], seed=2)),
]


@pytest.mark.parametrize("pair", NEAR_MISSES, ids=lambda pair: pair[0].name)
def test_the_cache_serves_no_circuit_that_differs(engine, pair):
    start = [qp.Rot(0.3 + wire, 1.0, 0.2, wire) for wire in range(3)]
    for op in pair * 2:
        exact = qp.ops.functions.bind_new_parameters(op, [float(op.data[0])]) if type(op) is qp.RX else op
        expected = qp.matrix(qp.tape.QuantumScript([*start, exact]), wire_order=range(3))[:, 0]
        assert np.allclose(run([*start, op], qp.state(), wires=3), expected, atol=1e-13, rtol=0)


def test_an_array_that_changes_in_place_is_seen(engine):
    matrix, vector, weights = np.eye(2), np.array([1.0, 0]), np.zeros((1, 1))
    gates = [qp.StatePrep(vector, 0), qp.QubitUnitary(matrix, 1), qp.BasicEntanglerLayers(weights, [2])]
    assert np.argmax(run(gates, qp.probs(range(3)))) == 0
    for step, array, new in ((4, vector, [0, 1]), (6, matrix, matrix[::-1].copy()), (7, weights, np.pi)):
        array[:] = new
        assert np.argmax(run(gates, qp.probs(range(3)))) == step


def test_a_cached_program_reads_each_call_s_own_measurements():
    @qp.qnode(qp.device("qclique.gpu"))
    def bits(which):
        qp.X(0)
        return qp.expval([qp.measure(0, reset=True), qp.measure(0)][which])

    assert [bits(0), bits(1), bits(0)] == [1, 0, 1]


def test_the_cache_is_bounded(monkeypatch):
    use_empty_cache(monkeypatch, structure._structures.maxsize)
    for wire in range(300):
        Circuit([qp.RX(0.3, wire)]).program()
    assert len(structure._structures) == 256
    use_empty_cache(monkeypatch, 3000)
    assert len(Circuit([qp.CNOT([wire, wire + 1]) for wire in range(2000)]).program().steps) == 2000
    assert not structure._structures


def test_a_network_checks_a_cached_structure_for_itself():
    assert run([qp.CNOT([0, 1])], qp.probs(0), network=qc.Clique(1, qubits=2))[0] == 1
    for _ in range(2):
        with pytest.raises(qc.LocalityError):
            run([qp.CNOT([0, 1])], qp.probs(0), network=qc.Clique(2))
    with pytest.raises(qc.LocalityError):
        run([qp.CNOT([0, 1]), qp.CNOT([0, 1])], qp.probs(0), network=qc.Clique(2))


def test_batches_that_make_no_sense():
    with pytest.raises(ValueError, match="do not match"):
        run([qp.RX(np.ones(2), 0), qp.RX(np.ones(3), 0)], qp.probs(0))
    with pytest.raises(ValueError, match="empty"):
        run([qp.RX(np.ones(0), 0)], qp.probs(0))
    with pytest.raises(ValueError, match="fill-shots"):
        run([qp.RX(np.array([1.0, 3]), 0), qp.ops.MidMeasure(0, postselect=1)], qp.sample(), shots=99, seed=0)


def test_a_constant_term_does_not_keep_an_evolution_from_being_traced():
    hamiltonian = qp.Hamiltonian([0.5, -0.5], [qp.Z(0) @ qp.Z(1), qp.Identity(0)])
    assert not Circuit([qp.ApproxTimeEvolution(hamiltonian, 0.3, 1)]).trace.opaque
