"""The engines against default.qubit, and their cost against the state's structure."""

import subprocess
import sys
from itertools import pairwise

import numpy as np
import pennylane as qp
import pytest
from scipy.sparse import csr_matrix
from scipy.stats import unitary_group

import qclique_gpu as qc
from circuits import WIRES, random_gate
from qclique_gpu import limits
from qclique_gpu.backends import cpu_backend
from qclique_gpu.engine.states import branches, hardware, joining, memory_estimate, state
from qclique_gpu.engine.states.batch import StackedBatch
from qclique_gpu.engine.states.dense import DenseFactor
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.engine.states.sparse import SparseFactor
from qclique_gpu.engine.vectors import few_rows
from qclique_gpu.frontend.lowering import gates_of
from qclique_gpu.frontend.programs import Program
from qclique_kernels.cpu.states import passes, rows, statevector
from qclique_kernels.cpu.states.few_rows import PackedCircuit
from qclique_kernels.jit_threshold import JIT_THRESHOLD


def random_tape(seed):
    random = np.random.default_rng(seed)
    start = [qp.StatePrep(unitary_group.rvs(4, random_state=random)[0], [5, "a"])] * (seed % 2)
    gates = [random_gate(random, WIRES) for _ in range((6, 15, 45)[seed % 3])]
    asked = [
        qp.state(),
        qp.probs([9, 0, "b"]),
        qp.expval(qp.X(0) @ qp.Y("a") @ qp.Z(2)),
        qp.var(qp.Y(5) + qp.Z(1)),
        qp.density_matrix([2, 0]),
    ]
    return qp.tape.QuantumScript([*start, *gates], asked)


def use_factored_states(monkeypatch):
    """Keep small circuits from the stacked and the few-rows engines, which take them once the JIT threshold is met."""
    monkeypatch.setattr(Hardware, "stack_backend", lambda *sizes: None)
    monkeypatch.setattr(few_rows, "takes", lambda job: False)


def assert_matches_default_qubit(tape, atol=1e-10, **options):
    (ours,) = qp.execute([tape], qp.device("qclique.gpu", wires=WIRES, **options))
    (theirs,) = qp.execute([tape], qp.device("default.qubit", wires=WIRES))
    for mine, other in zip(ours, theirs, strict=True):
        assert np.allclose(mine, other, atol=atol, rtol=0)


@pytest.mark.parametrize("seed", range(45))
def test_random_circuits(engine, seed):
    assert_matches_default_qubit(random_tape(seed))


@pytest.mark.parametrize("seed", range(18))
def test_hoisting_gates_above_a_join_changes_nothing(engine, monkeypatch, seed):
    monkeypatch.setattr(state, "_MIN_HOIST_WIRES", 2)
    assert_matches_default_qubit(random_tape(seed))
    assert_adaptive_circuit_matches(seed)


def test_gates_are_applied_before_their_factor_grows_where_they_can_be(monkeypatch):
    widths, apply = [], DenseFactor.apply
    monkeypatch.setattr(DenseFactor, "apply", lambda self, gate: (widths.append(self.width), apply(self, gate)))
    links = [[wire, wire + 1] for first in (0, 1) for wire in range(first, 15, 2)]
    gates = [qp.QubitUnitary(unitary_group.rvs(4, random_state=i), link) for i, link in enumerate(links * 3)]
    list(state.State(Hardware(cpu_backend())).run(Program(gates).steps))
    # The link that takes in the last two wires, and what follows from it: 2, 2, 3 and 3 links in the later layers.
    assert widths.count(16) == 11


#: A sign that each way of simulating has run.
SIGNS = {
    "sparse": (SparseFactor, "__init__"),
    "compiled sparse": (rows, "branch"),
    "dense": (DenseFactor, "__init__"),
    "passes": (passes, "run_passes"),
    "stacked": (StackedBatch, "__init__"),
    "few rows": (PackedCircuit, "run"),
}
#: Few rows end as a sparse factor.
EXPECTED = {
    "automatic": {"sparse", "dense"},
    "sparse": {"sparse"},
    "compiled sparse": {"sparse", "compiled sparse"},
    "dense": {"dense"},
    "tiny tiles": {"dense", "passes"},
    "switching": {"sparse", "dense"},
    "stacked": {"stacked"},
    "few rows": {"few rows", "sparse"},
}


def test_the_forced_engines_are_really_used(mocker, monkeypatch, engine):
    if engine == "automatic":  # whatever has run before in this process
        monkeypatch.setattr(JIT_THRESHOLD, "seconds", np.inf)
    spies = {name: mocker.spy(*sign) for name, sign in SIGNS.items()}
    width = 14 if engine == "automatic" else 8
    gates = [qp.H(0), *map(qp.CNOT, pairwise(range(width))), *(qp.H(wire) for wire in range(width)), qp.T(0)]
    qp.device("qclique.gpu").execute(qp.tape.QuantumScript(gates, [qp.probs([0, 5])]))
    assert {name for name, spy in spies.items() if spy.called} == EXPECTED[engine]


@pytest.mark.parametrize("seed", range(12))
def test_random_circuits_in_single_precision(engine, monkeypatch, seed):
    monkeypatch.setattr(hardware, "MIN_COMPLEX64_WIRES", 0)
    assert_matches_default_qubit(random_tape(seed), atol=2e-5, c_dtype=np.complex64)


@pytest.mark.parametrize("seed", range(12))
def test_lightning_can_apply_every_dense_gate(monkeypatch, seed):
    monkeypatch.setattr(statevector, "MIN_COMPILED_WIRES", 6)
    monkeypatch.setattr(passes, "run_passes", None)
    assert_matches_default_qubit(random_tape(seed), backend="lightning")


def test_a_small_circuit_waits_for_no_compiler(tmp_path):
    code = """
import networkx as nx, pennylane as qp, numba.core.dispatcher
numba.core.dispatcher.Dispatcher.compile = None
gates = [qp.RY(0.3, w) for w in range(12)] + [qp.CNOT([w, w + 1]) for w in range(40)] + [qp.H(20)]
tapes = [qp.tape.QuantumScript(gates, [qp.expval(qp.X(3) @ qp.Z(30)), qp.probs([1])], shots=s) for s in (None, 9)]
qp.execute(tapes, qp.device("qclique.gpu"))
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("seed", range(9))
@pytest.mark.parametrize("gpu", ["emulated", pytest.param("real", marks=pytest.mark.gpu)])
def test_random_circuits_on_cuda(request, monkeypatch, even_tiny_states, gpu, seed):
    if gpu == "emulated":
        request.getfixturevalue("emulated_gpu")
    if seed % 2:
        monkeypatch.setattr(hardware, "MIN_GPU_ROWS", 2)
        monkeypatch.setattr(joining, "prefers_dense", lambda *sizes, **routing: False)
    assert_matches_default_qubit(random_tape(seed), backend="cuda")
    assert_adaptive_circuit_matches(seed, backend="cuda")
    use_factored_states(monkeypatch)
    assert_matches_default_qubit(random_tape(seed), backend="cuda")


def assert_adaptive_circuit_matches(seed, **options):
    random, wires = np.random.default_rng(seed), range(5)
    gates = [[qp.RY(1 + i, i), *(random_gate(random, wires) for _ in range(4))] for i in range(4)]

    def circuit():
        bits = []
        for i, (*plain, conditioned) in enumerate(gates):
            for gate in plain:
                qp.apply(gate)
            bits.append(qp.measure(i, reset=bool(seed >> i & 1)))
            qp.cond(bits[i] if i % 2 else bits[0] == bits[i // 2], qp.RX)(0.9, (i + 2) % 5)
            qp.apply(conditioned)
        return qp.probs([4, 1]), qp.expval(qp.X(3)), qp.expval(bits[1])

    ours = qp.QNode(circuit, qp.device("qclique.gpu", wires=5, seed=0, **options))
    expected = np.hstack(qp.QNode(circuit, qp.device("default.qubit"))())
    assert np.allclose(np.hstack(ours()), expected, atol=1e-10, rtol=0)
    assert np.allclose(np.hstack(qp.set_shots(ours, 20_000)()), expected, atol=0.04, rtol=0)


@pytest.mark.parametrize("seed", range(12))
def test_random_circuits_with_measurements(engine, seed):
    assert_adaptive_circuit_matches(seed)


def test_branches_run_in_halves_when_memory_is_short(monkeypatch):
    monkeypatch.setattr(branches, "_MAX_AMPLITUDES", 1)
    assert_adaptive_circuit_matches(3)


def run(operations, *measurements, shots=None):
    return qp.execute([qp.tape.QuantumScript(operations, measurements, shots=shots)], qp.device("qclique.gpu"))[0]


def test_a_sparse_unitary_and_a_sparse_state(engine):
    order, start = np.random.default_rng(0).permutation(256), np.arange(256.0) / np.linalg.norm(np.arange(256.0))
    shuffle = qp.QubitUnitary(csr_matrix(np.eye(256)[order]), range(8))
    gates = [qp.StatePrep(csr_matrix(start), range(8)), qp.H(8), qp.H(0), qp.H(0), qp.ctrl(shuffle, 8)]
    assert np.allclose(run(gates, qp.state()).reshape(256, 2).T * 2**0.5, [start, start[order]])


def test_wide_gates_never_become_matrices():
    phases = np.exp(1j * np.arange(2**18))
    assert np.allclose(
        run([*map(qp.H, range(18)), qp.DiagonalQubitUnitary(phases, range(18))], qp.state()), phases / 512
    )
    ghz = [qp.H(0), *(qp.CNOT([0, wire]) for wire in range(1, 500))]
    wide = [
        qp.MultiControlledX(range(501)),
        qp.FlipSign([1] * 501, range(501)),
        qp.Permute([500, *range(500)], range(501)),
    ]
    parity, ones = qp.prod(*map(qp.X, range(501))), qp.Projector([1] * 501, range(501))
    assert np.allclose(run(ghz + wide, qp.expval(parity), qp.expval(ones)), [-1, 0.5])
    assert np.isclose(run([*ghz, qp.MultiRZ(0.3, range(499))], qp.expval(qp.prod(*map(qp.X, range(500))))), np.cos(0.3))


def test_wires_that_never_interact_stay_apart():
    pairs = [gate for i in range(0, 2000, 2) for gate in (qp.RY(0.001 * i, i), qp.CNOT([i, i + 1]), qp.CZ([i, "idle"]))]
    assert np.isclose(run(pairs, qp.expval(qp.Z(1001) @ qp.X(500) @ qp.X(501))), np.cos(1) * np.sin(0.5))
    samples = run(pairs, qp.sample(wires=range(2000)), shots=5)
    assert np.array_equal(samples[:, ::2], samples[:, 1::2])


def test_the_entanglement_of_many_wires():
    ghz = [qp.H(0), *(qp.CNOT([0, wire]) for wire in range(1, 300)), qp.RY(1, "a"), qp.CNOT(["a", "b"])]
    asked = qp.vn_entropy(range(150), log_base=2), qp.purity([*range(20), "a"]), qp.mutual_info(range(9), range(9, 300))
    assert np.allclose(run(ghz, *asked), [1, (np.cos(0.5) ** 4 + np.sin(0.5) ** 4) / 2, 2 * np.log(2)])


def test_tiny_amplitudes_survive(engine):
    gates = [qp.RY(2e-13, 0), *(qp.CNOT([0, wire]) for wire in range(1, 8)), qp.H(8), qp.CZ([7, 8]), qp.H(8)]
    assert run(gates, qp.state())[-1] == pytest.approx(1e-13, rel=1e-9, abs=0)


def dense_circuit(wires):
    rotations = [qp.RY(0.3 + 0.01 * wire, wire) for wire in range(wires)]
    return [*rotations, *(qp.CNOT([wire, wire + 1]) for wire in range(wires - 1)), *rotations]


def swapping_circuit(wires):
    """Each qubit is made on wire 0, tied to the last one, and swapped to its place."""
    steps = ((qp.RY(0.9, 0), qp.CZ([0, wire - 1]), qp.SWAP([0, wire])) for wire in range(2, wires))
    return [gate for step in steps for gate in step]


def growing_circuit(wires):
    return [gate for wire in range(wires - 1) for gate in (qp.RY(0.9, wire), qp.CNOT([wire, wire + 1]))]


@pytest.mark.parametrize(
    ("operations", "measurement", "shots"),
    [
        ([qp.H(0), qp.X(199), qp.Identity(range(200))], qp.state(), None),
        ([qp.H(0)], qp.probs(range(200)), None),
        ([qp.H(0)], qp.probs(range(200)), 10),
        ([qp.H(0)], qp.counts(wires=range(60), all_outcomes=True), 10),
        ([qp.H(0)], qp.density_matrix(range(30)), None),
        ([qp.H(0)], qp.sample(), 10**13),
        (dense_circuit(60), qp.expval(qp.Z(0)), None),
        (growing_circuit(60), qp.expval(qp.Z(0)), None),
        (swapping_circuit(60), qp.expval(qp.Z(0)), None),
        ([qp.GroverOperator(range(70))], qp.expval(qp.Z(0)), None),
        ([*map(qp.H, range(60)), qp.FlipSign(3, range(60))], qp.expval(qp.Z(0)), None),
    ],
)
def test_what_cannot_fit_is_refused_while_the_state_is_still_small(monkeypatch, operations, measurement, shots):
    sizes, build = [0], DenseFactor.__init__
    monkeypatch.setattr(
        DenseFactor, "__init__", lambda self, wires, *rest: (sizes.append(len(wires)), build(self, wires, *rest))[1]
    )
    with pytest.raises(qc.LimitError, match=r"needs about (2\^\d+ bytes|[\d.]+ [TPE]iB) of memory"):
        run(operations, measurement, shots=shots)
    assert max(sizes) <= 24


def test_a_state_just_beyond_memory_is_refused_too(monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 2**25)
    with pytest.raises(qc.LimitError, match="21 wires needs about 34 MiB"):
        run(dense_circuit(21), qp.expval(qp.Z(0)))


def test_the_memory_estimate_lets_a_large_state_with_many_ancillas_through(mocker):
    copies = [gate for wire in range(100, 160) for gate in (qp.H(wire), qp.CZ([0, wire]), qp.H(wire))]
    spread = [qp.GroverOperator(range(20)), *copies[:6], *(qp.CNOT([0, wire]) for wire in range(200, 260))]
    current = state.State(Hardware(cpu_backend()))
    current.apply(Program(spread).steps[0])
    branches.require_memory_ahead(current, Program(copies).steps)
    # Fused, the copies are only flips, and need no estimate. As written, each might double the state.
    followed, smaller = mocker.spy(memory_estimate._Estimator, "_joined"), state.State(Hardware(cpu_backend()))
    smaller.apply(Program([qp.GroverOperator(range(16))]).steps[0])
    branches.require_memory_ahead(smaller, [gate for op in copies for gate in gates_of(op)])
    assert followed.called
    assert np.isclose(run(spread, qp.expval(qp.Z(101) @ qp.Z(259))), 1)


def test_too_many_exact_histories_call_for_shots(monkeypatch):
    monkeypatch.setattr(branches, "MAX_BRANCHES", 64)

    @qp.qnode(qp.device("qclique.gpu", seed=0))
    def coins():
        bits = [qp.measure(qp.RY(1.5, wire).wires) for wire in range(12)]
        qp.cond(sum(bits) > 5, qp.X)(12)
        return qp.expval(qp.Z(12))

    with pytest.raises(qc.LimitError, match="use shots"):
        coins()
    assert qp.set_shots(coins, 100)() == pytest.approx(0, abs=0.4)


@pytest.mark.parametrize("seed", range(6))
def test_gates_fused_in_a_sparse_factor(mocker, monkeypatch, seed):
    """One-wire gates with phases between them, of which some undo each other's branching."""
    monkeypatch.setattr("qclique_gpu.engine.states.joining.prefers_dense", lambda *sizes, **routing: False)
    monkeypatch.setattr("qclique_gpu.engine.states.state._MIN_LAYER_ROWS", 1)
    use_factored_states(monkeypatch)
    layered = mocker.spy(SparseFactor, "extend_layer")
    random, operations = np.random.default_rng(seed), [qp.RY(1.0, 0), *(qp.CNOT([0, wire]) for wire in range(1, 7))]
    for a, b, c in (random.permutation(7)[:3].tolist() for _ in range(12)):
        between = [qp.CZ([a, b]), qp.CCZ([c, a, b]), qp.CRZ(0.4, [b, a]), qp.CNOT([a, c]), qp.S(a)][random.integers(5)]
        operations += [qp.H(a), between, qp.H(a) if random.random() < 0.7 else qp.RX(0.3, b)]
    tape = qp.tape.QuantumScript(operations, [qp.state()])
    assert np.allclose(*(qp.execute([tape], qp.device(name, wires=7)) for name in ("qclique.gpu", "default.qubit")))
    assert layered.called
