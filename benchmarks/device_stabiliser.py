"""Clifford circuits, beside PennyLane's `default.clifford` and Stim itself."""

import networkx as nx
import numpy as np
import pennylane as qp
import stim

import qclique_gpu as qc
from harness import race, report, runner


def against_default_clifford():
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(30, 30))
    stabiliser = qp.prod(qp.X(45), *map(qp.Z, grid[45]))
    graph_state = qp.tape.QuantumScript([*map(qp.H, grid), *map(qp.CZ, grid.edges)], [qp.expval(stabiliser)])
    gates = [qp.H(0), *(qp.CNOT([wire, wire + 1]) for wire in range(999)), *map(qp.H, range(1000))]
    ghz = qp.tape.QuantumScript(gates, [qp.sample(wires=range(1000))], shots=1000)
    for name, tape in {
        "a graph state on 30 × 30": graph_state,
        "GHZ on 1,000 wires in the X basis, 1,000 shots": ghz,
    }.items():
        (ours, theirs), results = race(runner(tape), runner(tape, "default.clifford"))
        for result in results:
            assert (
                result == 1
                if tape is graph_state
                else not (result.sum(axis=1) % 2).any() and abs(result.mean() - 0.5) < 0.01
            )
        report(name, ours, "default.clifford", theirs, faster=1)


def swapping(nodes, shots, error, at_once):
    """The last node corrects by two relayed parities; or, unless `at_once`, each node by its neighbour's two bits."""
    noise = (lambda wire: qp.DepolarizingChannel(error, wire)) if error else None
    line, last = qc.Network(nx.path_graph(nodes), qubits=2, bandwidth=2, noise=noise), 2 * nodes - 3

    def circuit():
        for node in range(nodes - 1):
            qp.CNOT([qp.H(2 * node).wires[0], 2 * node + 1])
            qc.Send(2 * node + 1, to=node + 1)
        flip = phase = 0
        for node in range(1, nodes - 1):
            qp.CNOT([2 * node - 1, 2 * node])
            qp.H(2 * node - 1)
            bits = qp.measure(2 * node), qp.measure(2 * node - 1)
            if at_once:
                flip, phase = (qc.Tell(bit ^ old, node, node + 1) for bit, old in zip(bits, (flip, phase), strict=True))
            else:
                qp.cond(bits[0], qp.X)(2 * node + 1)
                qp.cond(bits[1], qp.Z)(2 * node + 1)
        if at_once:
            qp.cond(flip, qp.X)(last)
            qp.cond(phase, qp.Z)(last)
        return qp.sample(wires=[0, last])

    def each(targets):
        return " ".join(map(str, targets))

    lines = [f"H {each(range(0, last, 2))}", f"CX {each(range(last + 1))}"]
    lines += [f"DEPOLARIZE1({error}) {each(range(1, last + 1, 2))}"] * bool(error)
    if at_once:
        lines += [f"CX {each(range(1, last))}", f"H {each(range(1, last, 2))}", f"M {each(range(1, last))}"]
        lines += [f"C{'ZX'[back % 2]} rec[-{back}] {last}" for back in range(1, last)]
    else:
        lines += [
            f"CX {i} {i + 1}\nH {i}\nM {i} {i + 1}\nCX rec[-1] {i + 2}\nCZ rec[-2] {i + 2}" for i in range(1, last, 2)
        ]
    program = stim.Circuit("\n".join([*lines, f"M 0 {last}"]))

    def on_stim():
        packed = program.compile_sampler().sample(shots, bit_packed=True)
        return np.transpose([packed[:, place // 8] >> place % 8 & 1 for place in (last - 1, last)])

    return runner(qp.tape.make_qscript(circuit, shots)(), network=line), on_stim


def against_stim(nodes=1000, shots=10_000):
    for name, error, at_once in [
        ("entanglement swapping, corrected at each node", 0, False),
        ("entanglement swapping, corrected at the end", 0, True),
        ("a depolarising repeater chain, corrected at the end", 0.0005, True),
    ]:
        (ours, theirs), results = race(*swapping(nodes, shots, error, at_once), repeats=5 if at_once else 1)
        disagreeing = (1 - (1 - 4 * error / 3) ** (nodes - 1)) / 2
        for ends in results:
            assert abs((ends[:, 0] != ends[:, 1]).mean() - disagreeing) <= 5 * (disagreeing / shots) ** 0.5
        report(f"{name}, {nodes:,} nodes, {shots:,} shots", ours, "Stim", theirs, at_most=3)
