"""Sparse states, beside qblaze."""

import copy

import numpy as np
import pennylane as qp

import qclique_gpu as qc
from harness import optional, race, report, runner

MARKED = 5


def adders(width, registers):
    """A register in superposition is added into each of the others by Cuccaro's ripple-carry adder."""
    source, carry = list(range(width)), width
    gates = [qp.H(wire) for wire in source]
    for register in range(registers):
        target = [width + 1 + register * width + bit for bit in range(width)]
        gates += [qp.X(wire) for bit, wire in enumerate(target) if (register * 2654435761 + 77) >> bit & 1]
        columns = list(zip([carry, *source], target, source, strict=False))
        for c, b, a in columns:
            gates += [qp.CNOT([a, b]), qp.CNOT([a, c]), qp.Toffoli([c, b, a])]
        for c, b, a in reversed(columns):
            gates += [qp.Toffoli([c, b, a]), qp.CNOT([a, c]), qp.CNOT([c, b])]
    return [*gates, *map(qp.H, source[:4]), qp.Z(0)], [0, target[-1]]


def hadamards(wires=200, bits=18):
    random = np.random.default_rng(0)
    gates = [*map(qp.H, range(bits)), *(qp.CNOT([wire % bits, wire]) for wire in range(bits, wires))]
    gates += [qp.Toffoli(random.choice(wires, 3, replace=False).tolist()) for _ in range(wires)]
    for wire in random.choice(wires, 8, replace=False).tolist():
        gates += [qp.H(wire), qp.CZ([wire, (wire + 7) % wires]), qp.H(wire)]
    return gates, [3, wires - 1]


def for_qblaze(qblaze, gates, asked):
    calls = []
    for gate in gates:
        wires = gate.wires.tolist()
        if type(gate) is qp.MultiControlledX:
            calls.append(("mcx", list(zip(wires, map(bool, gate.control_values), strict=False)), wires[-1]))
        elif type(gate) is qp.GroverOperator:
            hadamards = [("h", wire) for wire in wires]
            calls += [*hadamards, ("mcphase", [(wire, False) for wire in wires], np.pi), *hadamards]
        elif type(gate) is not qc.Send:
            calls.append(
                (
                    {"Hadamard": "h", "PauliX": "x", "PauliZ": "z", "CNOT": "cx", "CZ": "cz", "Toffoli": "ccx"}[
                        gate.name
                    ],
                    *wires,
                )
            )
    return replayed(qblaze, calls, asked)


def replayed(qblaze, calls, asked):
    def run():
        simulator = qblaze.Simulator()
        for name, *arguments in calls:
            getattr(simulator, name)(*arguments)
        return [simulator.qubit_probs(wire) for wire in asked]

    return run


def against_qblaze():
    if not (qblaze := optional("qblaze", "sparse circuits")):
        return
    circuits = {
        "16 wires added into 20 registers": adders(16, 20),
        "20 wires added into 6 registers": adders(20, 6),
        "Hadamards on 200 entangled wires with 2^18 basis states": hadamards(),
    }
    for name, (gates, asked) in circuits.items():
        tape = qp.tape.QuantumScript(gates, [qp.probs(wire) for wire in asked])
        (ours, theirs), results = race(runner(tape), for_qblaze(qblaze, gates, asked), repeats=3)
        assert np.allclose(*results, atol=1e-9)
        report(name, ours, "qblaze", theirs, faster=2)


def search(workers=1024):
    if not (qblaze := optional("qblaze", "the distributed search")):
        return
    width = (workers - 1).bit_length()
    network = qc.Clique(workers, qubits={0: width + workers})
    address, queries = network.wires[:width], network.wires[width:]
    template = qc.DistributedSearch(address, queries, leader=0, workers=network.nodes, marked=[MARKED])
    # Distinct objects, as a quantum function with a loop would make.
    flat = list(map(copy.copy, template.decomposition()))
    tapes = [qp.tape.QuantumScript(gates, [qp.probs(wire) for wire in address]) for gates in (flat, [template])]
    times, results = race(*(runner(tape, network=network) for tape in tapes), for_qblaze(qblaze, flat, address))
    assert np.allclose(results[:2], results[2], atol=1e-9)
    report(f"a search over {workers:,} workers, as a flat tape", times[0], "qblaze", times[2], faster=1)
    report("the same, as DistributedSearch", times[1], "qblaze", times[2], faster=3)
