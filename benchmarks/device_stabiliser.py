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


def swapping(nodes, shots, error):
    """Each node corrects its half of the next pair from its neighbour's two bits, and then swaps."""
    noise = (lambda wire: qp.DepolarizingChannel(error, wire)) if error else None
    line = qc.Network(nx.path_graph(nodes), qubits=2, bandwidth=2, noise=noise)

    def circuit():
        for node in range(nodes - 1):
            qp.CNOT([qp.H(2 * node).wires[0], 2 * node + 1])
            qc.Send(2 * node + 1, to=node + 1)
        for node in range(1, nodes - 1):
            qp.CNOT([2 * node - 1, 2 * node])
            qp.H(2 * node - 1)
            qp.cond(qp.measure(2 * node), qp.X)(2 * node + 1)
            qp.cond(qp.measure(2 * node - 1), qp.Z)(2 * node + 1)
        return qp.sample(wires=[0, 2 * nodes - 3])

    lines = [f"H {2 * node}\nCX {2 * node} {2 * node + 1}" for node in range(nodes - 1)]
    lines += [f"DEPOLARIZE1({error}) {2 * node + 1}" for node in range(nodes - 1) if error]
    for here in range(2, 2 * nodes - 2, 2):
        lines.append(
            f"CX {here - 1} {here}\nH {here - 1}\nM {here} {here - 1}\nCX rec[-2] {here + 1}\nCZ rec[-1] {here + 1}"
        )
    program = stim.Circuit("\n".join([*lines, f"M 0 {2 * nodes - 3}"]))

    def on_stim():
        packed = program.compile_sampler().sample(shots, bit_packed=True)
        return np.transpose([packed[:, place // 8] >> place % 8 & 1 for place in (2 * nodes - 4, 2 * nodes - 3)])

    return runner(qp.tape.make_qscript(circuit, shots)(), network=line), on_stim


def against_stim(nodes=1000, shots=10_000):
    for name, error in {"entanglement swapping": 0, "a depolarising repeater chain": 0.0005}.items():
        (ours, theirs), results = race(*swapping(nodes, shots, error))
        disagreeing = (1 - (1 - 4 * error / 3) ** (nodes - 1)) / 2
        for ends in results:
            assert abs((ends[:, 0] != ends[:, 1]).mean() - disagreeing) <= 5 * (disagreeing / shots) ** 0.5
        report(f"{name}, {nodes:,} nodes, {shots:,} shots", ours, "Stim", theirs, at_most=3)
