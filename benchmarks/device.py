"""The device on the CPU, beside Lightning and QDK's sparse simulator. Each time is `qp.execute` on a ready tape."""

import copy

import numpy as np
import pennylane as qp

import qclique_gpu as qc
from harness import describe_machine, optional, race, report, report_memory

MARKED = 5


def searches(workers, leaders=1):
    """A tape, written out gate by gate, on which each of the first `leaders` nodes searches the whole clique."""
    width = (workers - 1).bit_length()
    network = qc.Clique(workers, qubits=dict.fromkeys(range(leaders), width + workers))
    steps, addresses = [], []
    for leader in range(leaders):
        register = network.register(leader)
        search = qc.DistributedSearch(
            register[:width], register[width:], leader=leader, workers=network.nodes, marked=[MARKED]
        )
        # Distinct objects, as a quantum function with a loop would make.
        steps += map(copy.copy, search.decomposition())
        addresses.append(qp.probs(register[:width]))
    return qp.tape.QuantumScript(steps, addresses), qp.device("qclique.gpu", network=network, backend="cpu")


def runner(tape, device):
    return lambda: qp.execute([tape], device, diff_method=None)[0]


def against_lightning(work, tape, device, repeats, **goal):
    lightning = qp.device("lightning.qubit", wires=len(tape.wires))
    (ours, theirs), (mine, other) = race(runner(tape, device), runner(tape, lightning), repeats=repeats)
    assert np.allclose(mine, other, atol=1e-10)
    report(work, ours, "lightning.qubit", theirs, **goal)


QSHARP = """
operation Search() : Int {
    use (address, queries) = (Qubit[10], Qubit[1024]);
    ApplyToEach(H, address);
    for _ in 1..25 {
        within {
            for i in 0..1023 { ApplyControlledOnInt(i, X, address, queries[i]); }
        } apply { Z(queries[MARKED]); }
        within { ApplyToEachA(H, address); ApplyToEachA(X, address); }
        apply { Controlled Z(address[1...], address[0]); }
    }
    MeasureInteger(address)
}
"""


def large_search():
    work = "distributed search, 1,024 workers (1,034 wires, 25 iterations)"
    (ours,), (chances,) = race(runner(*searches(1024)), repeats=3)
    assert chances[MARKED] > 0.999
    if qsharp := optional("qdk.qsharp", work):
        qsharp.eval(QSHARP.replace("MARKED", str(MARKED)))
        qsharp.set_quantum_seed(0)
        (theirs,), (found,) = race(lambda: qsharp.run("Search()", shots=1)[0], repeats=1, warm_up=False)
        assert found == MARKED
        report(work, ours, "qdk", theirs, faster=10)
    report_memory("from device import *; runner(*searches(1024))()", 1)


def parallel_searches():
    (every, one), _ = race(runner(*searches(32, leaders=32)), runner(*searches(32)))
    report("32 nodes, each searching the clique (1,184 wires)", every, "32 × one search", 32 * one, at_most=1.5)


def grover_tape(wires, iterations=10):
    step = [qp.FlipSign(MARKED, range(wires)), qp.GroverOperator(range(wires))]
    return qp.tape.QuantumScript([*map(qp.Hadamard, range(wires)), *step * iterations], [qp.probs(range(wires))])


def random_tape(wires, layers=8):
    random, steps = np.random.default_rng(0), []
    for _ in range(layers):
        steps += [(qp.RX, qp.RY, qp.RZ)[random.integers(3)](random.uniform(0, 6), wire) for wire in range(wires)]
        steps += [qp.Rot(*random.uniform(0, 6, 3), wire) for wire in range(0, wires, 2)]
        for pair in random.permutation(wires).reshape(-1, 2).tolist():
            steps.append((qp.CNOT(pair), qp.CZ(pair), qp.IsingXX(0.7, pair))[random.integers(3)])
    return qp.tape.QuantumScript(steps, [qp.expval(qp.Z(0) @ qp.X(wires - 1))])


if __name__ == "__main__":
    describe_machine()
    plain = qp.device("qclique.gpu", backend="cpu")
    against_lightning("distributed search, 16 workers (20 wires)", *searches(16), 10, faster=10)
    large_search()
    parallel_searches()
    against_lightning("Grover on 20 wires, 10 iterations", grover_tape(20), plain, 3, faster=5)
    against_lightning("a dense random circuit on 22 wires", random_tape(22), plain, 3, at_most=1.1)
