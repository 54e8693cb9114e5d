"""The peephole pass, the memory estimate, the JIT threshold, and variances that span components."""

import subprocess
import sys

import numpy as np
import pennylane as qp
import pytest

import reference
from circuits import random_gate
from qclique_gpu.backends import cpu_backend
from qclique_gpu.engine.ir.peephole import simplified
from qclique_gpu.engine.states import memory_estimate
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.engine.states.state import State
from qclique_gpu.frontend.lowering import gates_of
from qclique_gpu.frontend.programs import Program
from qclique_kernels.gates import DIAGONAL, FLIP, SWAP


def run(operations, *measurements, name="qclique.gpu", shots=None, **options):
    return qp.execute([qp.tape.QuantumScript(operations, measurements, shots)], qp.device(name, **options))[0]


def test_one_seed_gives_one_batch_of_samples_before_and_after_compiling(monkeypatch):
    drawn, gates = [], [qp.AngleEmbedding(np.arange(12.0).reshape(3, 4), range(4)), qp.CNOT([0, 3]), qp.H(1)]
    for seconds in (np.inf, 0):
        monkeypatch.setattr("qclique_kernels.jit_threshold.JIT_THRESHOLD.seconds", seconds)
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


def test_the_memory_estimate_is_a_lower_bound():
    pairs = np.array([pair for seed in range(150) for pair in estimate_and_truth(seed)])
    assert (pairs[:, 0] <= pairs[:, 1] * (1 + 1e-9)).all()
    assert np.count_nonzero(pairs[:, 0] >= 4) > 100


def estimate_and_truth(seed):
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
    ahead = memory_estimate._Estimator(state)
    for gate in gates[cut:]:
        state.apply(gate)
        if group := ahead.apply(gate):
            yield group.rows, max((factor.support() for factor in state.distinct_factors()), default=1)


@pytest.mark.parametrize("noise", [[], [qp.AmplitudeDamping(0.2, 1), qp.AmplitudeDamping(0.3, 20)]])
@pytest.mark.parametrize("seed", range(4))
def test_the_variance_of_a_sum_over_components(engine, seed, noise):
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
    monkeypatch.setattr("qclique_gpu.engine.stabiliser.tableau.MAX_VECTOR_WIRES", 0)
    monkeypatch.setattr("qclique_gpu.frontend.measurements.exact._MAX_DENSITY_WIRES", 0)
    monkeypatch.setattr("qclique_gpu.engine.stabiliser.tableau._is_suited", lambda job: True)
    monkeypatch.setattr("qclique_gpu.engine.vectors.branching.answer", None)
    monkeypatch.setattr("qclique_gpu.engine.vectors.few_rows.takes", lambda job: False)
    assert all(np.allclose(*pair, atol=1e-12) for pair in zip(run(gates, *asked, wires=7), expected, strict=True))
