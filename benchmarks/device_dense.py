"""Dense states, beside qsim and Lightning."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pennylane as qp

from harness import optional, race, report, run_alone, runner, verdict
from qclique_kernels.cpu.threads import THREADS
from wide_circuits import excitations, heisenberg, layers, pauli_rotations, qaoa, qft, random_pairs

#: The first release.
BASELINE = "4e8a757"


#: Each circuit, with how many times as fast as its peer we aim to be, in complex128 and in complex64.
BESIDE_QSIM = {
    "layers": (layers, 1.25, 2.5),
    "QAOA": (qaoa, 1.25, 2.5),
    "Heisenberg chain": (heisenberg, 1.25, 2.5),
    "QFT": (qft, 1.25, 2),
    "random two-wire unitaries": (random_pairs, None, 1.5),
}
BESIDE_LIGHTNING = {"double excitations": (excitations, 1.5, 1.5), "Pauli rotations": (pauli_rotations, 3, 3)}
PRECISIONS = np.complex128, np.complex64


def for_cirq(cirq, gates, qubits):
    def ising(kind):
        return lambda angle: kind(exponent=angle / np.pi, global_shift=-0.5)

    native = {
        "RX": cirq.rx,
        "RY": cirq.ry,
        "RZ": cirq.rz,
        "CNOT": lambda: cirq.CNOT,
        "Hadamard": lambda: cirq.H,
        "ControlledPhaseShift": lambda angle: cirq.CZ ** (angle / np.pi),
        "IsingXX": ising(cirq.XXPowGate),
        "IsingYY": ising(cirq.YYPowGate),
        "IsingZZ": ising(cirq.ZZPowGate),
        "QubitUnitary": cirq.MatrixGate,
    }
    return cirq.Circuit(native[gate.name](*gate.data).on(*(qubits[wire] for wire in gate.wires)) for gate in gates)


def _tape(gates, wires):
    return qp.tape.QuantumScript(gates, [qp.expval(qp.Z(0)), qp.expval(qp.X(wires - 1))])


def against_qsim(wires):
    if not (qsimcirq := optional("qsimcirq", f"dense circuits on {wires} wires")):
        return
    import cirq

    qubits = cirq.LineQubit.range(wires)
    for name, (build, *goals) in BESIDE_QSIM.items():
        gates = build(wires)
        circuit, observables = for_cirq(cirq, gates, qubits), [cirq.Z(qubits[0]), cirq.X(qubits[-1])]

        def on_qsim(fusion, circuit=circuit, observables=observables):
            options = qsimcirq.QSimOptions(max_fused_gate_size=fusion, cpu_threads=THREADS, denormals_are_zeros=True)
            simulator = qsimcirq.QSimSimulator(options, circuit_memoization_size=1)
            return lambda: np.real(simulator.simulate_expectation_values(circuit, observables, qubit_order=qubits))

        peers = {fusion: on_qsim(fusion) for fusion in (2, 3, 4, 5)}
        trials, _ = race(*peers.values(), repeats=2 if wires < 24 else 1, warm_up=False)
        fusion = list(peers)[int(np.argmin(trials))]
        ours = [runner(_tape(gates, wires), c_dtype=dtype) for dtype in PRECISIONS]
        (*times, theirs), results = race(*ours, peers[fusion], repeats=12 if wires < 24 else 2)
        assert np.allclose(results[:2], results[2], atol=2e-5, rtol=0)
        peer = f"qsim (complex64, fusing {fusion})", min(theirs, *trials)
        for dtype, seconds, goal in zip(PRECISIONS, times, goals, strict=True):
            report(f"{name}, {wires} wires, {dtype.__name__}", seconds, *peer, faster=goal)


def against_lightning(wires):
    for name, (build, *goals) in BESIDE_LIGHTNING.items():
        tape = _tape(build(wires), wires)
        for dtype, goal in zip(PRECISIONS, goals, strict=True):
            both = runner(tape, c_dtype=dtype), runner(tape, "lightning.qubit", wires=wires, c_dtype=dtype)
            (ours, theirs), results = race(*both, repeats=3 if wires < 24 else 1, warm_up=wires < 24)
            assert np.allclose(*results, atol=1e-10 if dtype is np.complex128 else 2e-3, rtol=0)
            report(f"{name}, {wires} wires, {dtype.__name__}", ours, "lightning.qubit", theirs, faster=goal)


def wide(wires):
    against_qsim(wires)
    against_lightning(wires)


def adjoint(wires=20):
    angles = qp.numpy.array(np.random.default_rng(0).uniform(0, 6, (10, wires, 2)))

    def circuit(angles):
        layers(wires, angles)
        return qp.expval(qp.Z(wires // 2))

    devices = qp.device("qclique.gpu", wires=wires, backend="cpu"), qp.device("lightning.qubit", wires=wires)
    gradients = [qp.grad(qp.QNode(circuit, device, diff_method="adjoint")) for device in devices]
    (ours, theirs), results = race(*(lambda each=each: each(angles) for each in gradients), repeats=2)
    assert np.allclose(*results, atol=1e-10)
    report(f"adjoint gradient of the layers, {wires} wires", ours, "lightning.qubit", theirs, faster=4)


SMALL = """
import sys, time, pennylane as qp

@qp.qnode(qp.device("qclique.gpu", wires=4, backend="cpu"))
def circuit(x):
    for layer in range(2):
        for wire in range(4):
            qp.RY(x + wire, wire)
        for wire in range(3):
            qp.CNOT([wire, wire + 1])
    return qp.expval(qp.Z(3))

for _ in sys.stdin:
    print(sum(circuit(0.3) for _ in range(100)), flush=True)
"""


def small():
    """Each version runs in a process of its own, and they take turns."""
    root = Path(__file__).resolve().parents[1]
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.run(["git", "archive", BASELINE], cwd=root, capture_output=True)
        if archive.returncode:
            print(f"a 4-wire QNode: skipped, since this is no git checkout with {BASELINE}")
            return
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=old, check=True)

        def start(folder):
            paths = os.pathsep.join(str(Path(folder, part)) for part in ("", "kernels", "plugins"))
            options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1, "cwd": folder}
            process = subprocess.Popen([sys.executable, "-c", SMALL], env=os.environ | {"PYTHONPATH": paths}, **options)
            return lambda: (process.stdin.write("\n"), float(process.stdout.readline()))[1]

        (ours, theirs), results = race(start(root), start(old), repeats=15)
    assert np.isclose(*results)
    report("a 4-wire QNode, 100 calls", ours, BASELINE, theirs, at_most=1)


def memory(wires=29):
    code = f"""
from device_dense import *
gates = layers({wires}, depth=1) + [qp.RX(0.3, wire) for wire in range({wires})]
assert abs(sum(runner(qp.tape.QuantumScript(gates, [qp.probs([0, 14, {wires - 1}])]))()) - 1) < 1e-9
"""
    each = run_alone(code)[1] / 2**wires
    print(f"a dense state of {wires} wires: {each:.1f} bytes an amplitude (goal: at most 20, {verdict(each <= 20)})")
