"""Dense states, beside qsim and Lightning."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pennylane as qp
from scipy.stats import unitary_group

from harness import optional, race, report, run_alone, runner, verdict
from qclique_kernels.cpu.threads import THREADS

#: The first release.
BASELINE = "4e8a757"


def layers(wires, angles=None, depth=10):
    angles = np.random.default_rng(0).uniform(0, 6, (depth, wires, 2)) if angles is None else angles
    gates = []
    for layer in angles:
        gates += [turn(layer[wire, i], wire) for wire in range(wires) for i, turn in enumerate((qp.RY, qp.RZ))]
        gates += [qp.CNOT([wire, wire + 1]) for first in (0, 1) for wire in range(first, wires - 1, 2)]
    return gates


def qft(wires):
    gates = [*(qp.RY(0.3 + wire, wire) for wire in range(wires)), *(qp.CNOT([w, w + 1]) for w in range(wires - 1))]
    for wire in range(wires):
        gates += [
            qp.H(wire),
            *(qp.CPhase(np.pi / 2 ** (other - wire), [other, wire]) for other in range(wire + 1, wires)),
        ]
    return gates


def random_pairs(wires):
    random = np.random.default_rng(0)
    pairs = [pair for _ in range(10) for pair in random.permutation(wires).reshape(-1, 2).tolist()]
    return [qp.QubitUnitary(unitary_group.rvs(4, random_state=random), pair) for pair in pairs]


def for_cirq(cirq, gates, qubits):
    native = {
        "RY": cirq.ry,
        "RZ": cirq.rz,
        "CNOT": lambda: cirq.CNOT,
        "Hadamard": lambda: cirq.H,
        "ControlledPhaseShift": lambda angle: cirq.CZ ** (angle / np.pi),
        "QubitUnitary": cirq.MatrixGate,
    }
    return cirq.Circuit(native[gate.name](*gate.data).on(*(qubits[wire] for wire in gate.wires)) for gate in gates)


def against_qsim(wires):
    if not (qsimcirq := optional("qsimcirq", f"dense circuits on {wires} wires")):
        return
    import cirq

    qubits = cirq.LineQubit.range(wires)
    for name, build in {"layers": layers, "QFT": qft, "random two-wire unitaries": random_pairs}.items():
        gates = build(wires)
        tape = qp.tape.QuantumScript(gates, [qp.expval(qp.Z(0)), qp.expval(qp.X(wires - 1))])
        circuit, observables = for_cirq(cirq, gates, qubits), [cirq.Z(qubits[0]), cirq.X(qubits[-1])]

        def on_qsim(fusion, circuit=circuit, observables=observables):
            options = qsimcirq.QSimOptions(max_fused_gate_size=fusion, cpu_threads=THREADS, denormals_are_zeros=True)
            simulator = qsimcirq.QSimSimulator(options, circuit_memoization_size=1)
            return lambda: np.real(simulator.simulate_expectation_values(circuit, observables, qubit_order=qubits))

        peers = {fusion: on_qsim(fusion) for fusion in (2, 3, 4, 5)}
        trials, _ = race(*peers.values(), repeats=2 if wires < 24 else 1, warm_up=False)
        fusion = list(peers)[int(np.argmin(trials))]
        ours = [runner(tape, c_dtype=dtype) for dtype in (np.complex128, np.complex64)]
        (double, single, theirs), results = race(*ours, peers[fusion], repeats=5 if wires < 24 else 1)
        assert np.allclose(results[:2], results[2], atol=2e-5)
        peer = f"qsim (complex64, fusing {fusion})", min(theirs, *trials)
        report(f"{name}, {wires} wires, complex128", double, *peer, faster=1.25)
        report(f"{name}, {wires} wires, complex64", single, *peer, faster=2)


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
