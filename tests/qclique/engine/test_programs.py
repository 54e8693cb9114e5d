"""What is kept of a circuit between calls, what is fused before an engine sees it, and what is foreseen."""

import subprocess
import sys

import numpy as np
import pennylane as qp
import pytest
from cachetools import LRUCache

import qclique_gpu as qc
import reference
from circuits import random_gate
from qclique_gpu.backends import cpu_backend
from qclique_gpu.engine.program import shapes
from qclique_gpu.engine.program.circuit import Circuit
from qclique_gpu.engine.program.lowering import gates_of
from qclique_gpu.engine.program.programs import Program
from qclique_gpu.engine.program.simplifying import simplified
from qclique_gpu.engine.states import forecast
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.engine.states.state import State
from qclique_kernels.gates import DIAGONAL, FLIP, SWAP


def run(operations, *measurements, name="qclique.gpu", shots=None, **options):
    return qp.execute([qp.tape.QuantumScript(operations, measurements, shots)], qp.device(name, **options))[0]


@pytest.mark.parametrize("noise", [[], [qp.BitFlip(0.1, 0)]])
def test_a_shape_is_traced_once(monkeypatch, noise):
    calls, decompose = [], qp.BasicEntanglerLayers.compute_decomposition
    monkeypatch.setattr(shapes, "_shapes", LRUCache(shapes.MOST_STEPS, lambda shape: shape.weight))
    monkeypatch.setattr(
        qp.BasicEntanglerLayers, "decomposition", lambda op: calls.append(op) or decompose(op.data[0], op.wires, qp.RX)
    )
    for weights in np.random.default_rng(0).normal(size=(3, 4, 2, 3)):
        gates = [qp.BasicEntanglerLayers(weights, range(3)), *noise]
        assert run(gates, qp.expval(qp.Z(2))).shape == (4,)
    assert len(calls) == 2  # once to find its batch, and once for its gates


NEAR_TWINS = [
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


@pytest.mark.parametrize("twins", NEAR_TWINS, ids=lambda twins: twins[0].name)
def test_the_cache_serves_no_circuit_that_differs(engine, twins):
    start = [qp.Rot(0.3 + wire, 1.0, 0.2, wire) for wire in range(3)]
    for op in twins * 2:
        exact = qp.ops.functions.bind_new_parameters(op, [float(op.data[0])]) if type(op) is qp.RX else op
        expected = qp.matrix(qp.tape.QuantumScript([*start, exact]), wire_order=range(3))[:, 0]
        assert np.allclose(run([*start, op], qp.state(), wires=3), expected, atol=1e-13, rtol=0)


def test_an_array_that_changes_in_place_is_seen(engine):
    matrix, vector, weights = np.eye(2), np.array([1.0, 0]), np.zeros((1, 1))
    gates = [qp.StatePrep(vector, 0), qp.QubitUnitary(matrix, 1), qp.BasicEntanglerLayers(weights, [2])]
    for step, array, new in ((4, vector, [0, 1]), (6, matrix, matrix[::-1].copy()), (7, weights, np.pi)):
        array[:] = new
        assert np.argmax(run(gates, qp.probs(range(3)))) == step


def test_a_kept_program_reads_each_call_s_own_measurements():
    @qp.qnode(qp.device("qclique.gpu"))
    def bits(which):
        qp.X(0)
        return qp.expval([qp.measure(0, reset=True), qp.measure(0)][which])

    assert [bits(0), bits(1), bits(0)] == [1, 0, 1]


def test_the_cache_is_bounded(monkeypatch):
    monkeypatch.setattr(shapes, "_shapes", LRUCache(shapes.MOST_STEPS, lambda shape: shape.weight))
    for wire in range(300):
        Circuit([qp.RX(0.3, wire)]).program()
    assert len(shapes._shapes) == 256
    monkeypatch.setattr(shapes, "_shapes", LRUCache(3000, lambda shape: shape.weight))
    assert len(Circuit([qp.CNOT([wire, wire + 1]) for wire in range(2000)]).program().steps) == 2000
    assert not shapes._shapes


def test_a_network_checks_a_kept_shape_for_itself():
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


def test_one_seed_gives_one_batch_of_samples_before_and_after_compiling(monkeypatch):
    drawn, gates = [], [qp.AngleEmbedding(np.arange(12.0).reshape(3, 4), range(4)), qp.CNOT([0, 3]), qp.H(1)]
    for seconds in (np.inf, 0):
        monkeypatch.setattr("qclique_kernels.patience.PATIENCE.seconds", seconds)
        drawn.append(run(gates, qp.sample(), qp.sample(qp.X(0) @ qp.Y(2)), shots=50, seed=1))
    assert all(map(np.array_equal, *drawn))
    assert drawn[0][0].shape == (3, 50, 4)


def test_a_pause_for_the_compiler_is_explained_once(tmp_path):
    code = """
import numpy as np
from qclique_kernels.cpu.states import readout
readout.support(np.ones(4, complex), 0.5), readout.support(np.ones(4, np.complex64), 0.5)
"""
    command, environment = [sys.executable, "-c", code], {"NUMBA_CACHE_DIR": str(tmp_path)}
    said = [subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stderr for _ in "12"]
    assert [text.count("is compiling") for text in said] == [1, 0]


def test_what_fuses():
    def kinds(*operations):
        return [(gate.kind, len(gate.wires)) for gate in Program(operations).steps if gate.wires]

    assert kinds(*qp.Toffoli.compute_decomposition([2, 0, 1])) == [(FLIP, 3)]
    assert kinds(qp.H(0), qp.X(1), qp.H(0)) == [(FLIP, 1)]
    assert kinds(qp.CNOT([0, 1]), qp.RZ(0.3, 1), qp.CNOT([0, 1])) == [(DIAGONAL, 2)]
    assert kinds(qp.H(1), qp.CZ([0, 1]), qp.H(1)) == [(FLIP, 2)]


def applied(gates, state):
    for gate in gates:
        state = reference.apply_gate(state, gate)
    return state


@pytest.mark.parametrize("seed", range(40))
def test_fusing_keeps_the_product(seed):
    random = np.random.default_rng(seed)
    kinds = [qp.H, qp.H, qp.T, qp.S, qp.X, qp.CNOT, qp.CNOT, qp.CZ, qp.Toffoli]
    operations = []
    for kind in random.choice(kinds, 60):
        op = kind(random.permutation(3 + seed % 3)[: kind.num_wires].tolist())
        operations += op.decomposition() if kind is qp.Toffoli and random.integers(2) else [op]
    gates = [gate for op in operations for gate in gates_of(op)]
    state = random.normal(size=(32, 2)) @ [1, 1j]
    assert np.allclose(applied(simplified(gates), state), applied(gates, state), atol=1e-12, rtol=0)
    assert len(simplified(gates)) < len(gates)


def test_the_forecast_is_a_lower_bound():
    pairs = np.array([pair for seed in range(150) for pair in forecast_and_truth(seed)])
    assert (pairs[:, 0] <= pairs[:, 1] * (1 + 1e-9)).all()
    assert np.count_nonzero(pairs[:, 0] >= 4) > 100


def forecast_and_truth(seed):
    random = np.random.default_rng(seed)

    def operation():
        a, b, c = random.permutation(10)[:3].tolist()
        angle = random.choice([1e-9, 0.5, np.pi])
        common = [qp.RY(angle, a), qp.H(a), qp.CNOT([a, b]), qp.CZ([a, b]), qp.Toffoli([a, b, c])]
        return common[random.integers(5)] if random.random() < 0.9 else random_gate(random, range(10))

    gates = [gate for _ in range(40) for gate in gates_of(operation()) if gate.kind is not SWAP]
    state, cut = State(Hardware(cpu_backend())), random.integers(12)
    for gate in gates[:cut]:
        state.apply(gate)
    ahead = forecast._Forecast(state)
    for gate in gates[cut:]:
        state.apply(gate)
        if group := ahead.apply(gate):
            yield group.rows, max((factor.support() for factor in state.distinct_factors()), default=1)


@pytest.mark.parametrize("noise", [[], [qp.AmplitudeDamping(0.2, 1), qp.AmplitudeDamping(0.3, 20)]])
@pytest.mark.parametrize("seed", range(4))
def test_the_variance_of_a_sum_over_parts(engine, seed, noise):
    random, wires = np.random.default_rng(seed), [0, 1, 2, 20, 21, 30, 31]
    gates = [
        qp.RY(1.0, 0),
        qp.CRX(0.7, [0, 1]),
        qp.CRY(2.0, [1, 2]),
        qp.RX(0.4, 20),
        qp.CNOT([20, 21]),
        qp.X(30),
        *noise,
    ]
    words = (
        dict(zip(random.choice(wires, 3, replace=False).tolist(), random.choice(list("XYZZ"), 3), strict=True))
        for _ in range(9)
    )
    total = qp.dot(random.normal(size=9), [qp.pauli.PauliWord(word).operation() for word in words])
    density, matrix = run(gates, qp.density_matrix(wires), name="default.mixed", wires=wires), qp.matrix(total, wires)
    expected = np.trace(density @ matrix @ matrix).real - np.trace(density @ matrix).real ** 2
    assert run(gates, qp.var(total), wires=32) == pytest.approx(expected, abs=1e-10)


def test_the_variance_of_a_chain_on_wires_that_never_meet():
    angles = np.linspace(0, 3, 300)
    chain = qp.sum(*(qp.Z(wire) @ qp.Z(wire + 1) for wire in range(299)))
    z = np.cos(angles)
    expected = (1 - (z[1:] * z[:-1]) ** 2).sum() + 2 * (z[:-2] * z[2:] * (1 - z[1:-1] ** 2)).sum()
    assert run([qp.RY(angle, wire) for wire, angle in enumerate(angles)], qp.var(chain)) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(10))
def test_entanglement_and_variance_on_stim(monkeypatch, seed):
    random = np.random.default_rng(seed)
    kinds = random.choice([qp.H, qp.H, qp.S, qp.CNOT, qp.CZ, qp.Y], 40)
    gates = [kind(random.permutation(7)[: kind.num_wires].tolist()) for kind in kinds]
    total = qp.dot(
        random.normal(size=30),
        [qp.pauli.string_to_pauli_word("".join(random.choice(list("IIXYZ"), 3))) for _ in range(30)],
    )
    asked = (
        qp.density_matrix([4, 0, 2, 6]),
        qp.mutual_info([0, 1], [5, 3]),
        qp.expval(qp.Projector([1, 0], [3, 1])),
        qp.var(total),
    )
    expected = run(gates, *asked, wires=7, backend="lightning")
    monkeypatch.setattr("qclique_gpu.engine.stabiliser.tableau.WIDEST_WITHOUT_STIM", 0)
    monkeypatch.setattr("qclique_gpu.engine.measuring.exact._WIDEST_MIXTURE", 0)
    monkeypatch.setattr("qclique_gpu.engine.stabiliser.tableau._is_suited", lambda job: True)
    monkeypatch.setattr("qclique_gpu.engine.vectors.branching.answer", None)
    assert all(np.allclose(*pair, atol=1e-12) for pair in zip(run(gates, *asked, wires=7), expected, strict=True))


def test_a_constant_term_does_not_keep_an_evolution_from_being_traced():
    hamiltonian = qp.Hamiltonian([0.5, -0.5], [qp.Z(0) @ qp.Z(1), qp.Identity(0)])
    assert not Circuit([qp.ApproxTimeEvolution(hamiltonian, 0.3, 1)]).trace.opaque
