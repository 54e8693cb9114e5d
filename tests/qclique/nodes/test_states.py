"""The state of a live run, against plain matrices and against circuits."""

from collections import Counter
from functools import partial

import networkx as nx
import numpy as np
import pennylane as qp
import pytest
from scipy.stats import chisquare

import qclique_gpu as qc
from qclique_gpu.engine.live import history
from qclique_gpu.engine.live.state import LiveState

CLIFFORD = [qp.H, qp.H, qp.S, qp.SX, qp.X, qp.Y, qp.CNOT, qp.CNOT, qp.CZ, qp.CY, qp.SWAP, qp.ISWAP]
OTHERS = [qp.T, qp.Toffoli, partial(qp.RY, 0.7), partial(qp.CRX, 1.1), partial(qc.Mark, lambda x: x == 2)]
CHANNELS = [partial(qp.DepolarizingChannel, 0.2), partial(qp.AmplitudeDamping, 0.3), partial(qp.PhaseDamping, 0.2)]


def random_steps(seed, width, kinds):
    random, steps = np.random.default_rng(seed), []
    for _ in range(70):
        pool = [None] if random.random() < 0.15 else kinds if random.random() < 0.1 else CLIFFORD
        make = pool[random.integers(len(pool))]
        count = 1 if make is None else getattr(make, "func", make).num_wires or 2
        steps.append((make, random.permutation(width)[:count].tolist()))
    return steps


def program_of(steps, width):
    def program(node):
        wires, bits = [node.qubit() for _ in range(width)], []
        for make, targets in steps:
            make([wires[index] for index in targets]) if make else bits.append(node.measure(wires[targets[0]]))
        return wires, bits

    return program


def plain_density(steps, width, bits):
    """The state, given these outcomes, and their probability."""
    density, bits = np.diag(np.eye(2**width)[0]), iter(bits)
    for make, targets in steps:
        op = make(targets) if make else qp.Projector([next(bits)], targets)
        matrices = op.kraus_matrices() if isinstance(op, qp.operation.Channel) else [qp.matrix(op)]
        matrices = [qp.math.expand_matrix(each, targets, range(width)) for each in matrices]
        density = sum(each @ density @ each.conj().T for each in matrices)
    return density / density.trace(), density.trace().real


@pytest.mark.parametrize("seed", range(45))
def test_against_plain_matrices(seed):
    width, kinds = 3 + seed % 4, (CLIFFORD, OTHERS, OTHERS + CHANNELS)[seed % 3]
    steps = random_steps(seed, width, kinds)
    outcome = qc.run(program_of(steps, width), qc.Clique(1), seed=seed)
    wires, bits = outcome.outputs[0]
    expected, probability = plain_density(steps, width, bits)
    assert probability > 1e-9
    assert np.allclose(outcome.density_matrix(wires), expected, atol=1e-9)
    assert np.allclose(outcome.density_matrix(wires[::-2]), qp.math.reduce_dm(expected, range(width)[::-2]), atol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_a_seed_gives_the_same_bits_on_stim_and_off_it(seed, monkeypatch):
    steps = [step for part in range(4) for step in random_steps(4 * seed + part, 12, CLIFFORD)]
    on_stim = qc.run(program_of(steps, 12), qc.Clique(1), seed=seed).outputs[0][1]
    monkeypatch.setattr("qclique_gpu.engine.live.state.template", lambda gate: None)
    assert qc.run(program_of(steps, 12), qc.Clique(1), seed=seed).outputs[0][1] == on_stim


def graph_state(node, last=None):
    """Each node's qubit visits its next neighbour on a ring. Even nodes then measure X, and odd ones Z."""
    qp.Hadamard(own := node.qubit())
    for parity in (0, 1):
        if node.label % 2 == parity:
            node.send((node.label + 1) % node.size, own)
        for sender, (guest,) in (yield).items():
            qp.CZ([guest, own])
            node.send(sender, guest)
        yield
    last(node, own) if last else None
    if node.label % 2 == 0:
        qp.Hadamard(own)
    return node.measure(own)


def test_a_thousand_nodes_stay_on_stim_until_they_cannot():
    ring = qc.Network(nx.cycle_graph(1000))
    bits = np.array(list(qc.run(graph_state, ring, seed=1).outputs.values()))
    assert not (bits ^ np.roll(bits, 1) ^ np.roll(bits, -1))[::2].any()
    assert 400 < bits.sum() < 600
    with pytest.raises(qc.LimitError, match=r"only Clifford gates.*1,000 entangled wires.*2\^1000 basis states"):
        qc.run(partial(graph_state, last=lambda node, own: qp.T(own)), ring)
    # By the last node's turn the others have measured, and the state is small.
    qc.run(partial(graph_state, last=lambda node, own: node.label == 999 and qp.RY(0.3, own)), ring)


def test_a_wide_state_leaves_stim_if_it_is_sparse():
    def program(node):
        tree = yield from qc.routines.bfs_tree(node, 0)
        qp.Hadamard(source := node.qubit())
        (own,) = yield from qc.routines.fan_out(node, tree, source, 1)
        qp.PhaseShift(np.pi / node.size, own)
        yield
        qp.Hadamard(own)
        return node.measure(own)

    for outcome in qc.run(program, qc.Network(nx.balanced_tree(6, 3)), shots=3):
        assert sum(outcome.outputs.values()) % 2 == 1


def test_only_what_is_entangled_leaves_stim():
    def program(node):
        wires = [node.qubit() for _ in range(200)]
        for wire in wires:
            qp.Hadamard(wire)
        for place in range(199):
            qp.CZ(wires[place : place + 2])
        bit = node.measure(wires[2])
        qp.cond(bit, qp.Z)(wires[1])
        qp.T(wires[0])
        return wires

    outcome = qc.run(program, qc.Clique(1))
    pair = np.array([1, 1, 1j**0.5, -(1j**0.5)]) / 2
    assert np.allclose(outcome.density_matrix(outcome.outputs[0][:2]), np.outer(pair, pair.conj()))
    assert np.allclose(outcome.density_matrix(outcome.outputs[0][100]), np.eye(2) / 2)


def test_states_stay_apart_and_measured_wires_leave(monkeypatch):
    def program(node):
        qp.Hadamard(kept := node.qubit())
        for _ in range(300):
            qp.CNOT([kept, copy := node.qubit()])
            qp.Hadamard(copy)
            node.measure(copy)

    widths, measure = Counter(), LiveState.measure
    monkeypatch.setattr(
        LiveState, "measure", lambda self, wire: widths.update([len(self._tableaus[wire])]) or measure(self, wire)
    )
    qc.run(program, qc.Clique(5))
    assert widths == {4: 1500}


def carried(node, wait=0):
    """Node 0 keeps half of a pair, and sends the other to node 1."""
    if node.label == 1:
        return (yield)[0][0]
    qp.Hadamard(kept := node.qubit())
    qp.CNOT([kept, sent := node.qubit()])
    node.send(1, sent)
    for _ in range(wait):
        yield
    return kept


@pytest.mark.parametrize("wait", [1, 100])
def test_noise_and_waiting_are_as_in_a_circuit(wait):
    net = qc.Clique(2, 2, 1, partial(qp.AmplitudeDamping, 0.2), idle=partial(qp.DepolarizingChannel, 0.01))

    @qp.qnode(qp.device("qclique.gpu", network=net))
    def circuit():
        qp.Hadamard(0)
        qp.CNOT([0, 1])
        qc.Send(1, 1)
        qc.Tell(0, 1, 0, bits=wait)
        return qp.density_matrix([0, 1])

    outcome = qc.run(partial(carried, wait=wait), net)
    assert np.allclose(outcome.density_matrix(outcome.outputs.values()), circuit(), atol=1e-10)
    assert (circuit()[0, 3].real < 0.1) == (wait == 100)


def test_beyond_a_density_matrix_the_mean_over_runs_is_right(monkeypatch):
    net = qc.Clique(2, noise=partial(qp.AmplitudeDamping, 0.3), idle=partial(qp.BitFlip, 0.1))
    exact = (outcome := qc.run(carried, net)).density_matrix(outcome.outputs.values())
    monkeypatch.setattr(history, "MAX_LIVE_WIRES", 0)
    drawn = [each.density_matrix(each.outputs.values()) for each in qc.run(carried, net, shots=600, seed=0)]
    assert np.trace(drawn[0] @ drawn[0]) == pytest.approx(1)
    assert np.allclose(np.mean(drawn, axis=0), exact, atol=0.04)


def test_a_long_noisy_history_does_not_underflow():
    def program(node):
        qp.Hadamard(wire := node.qubit())
        qp.PhaseFlip(0.1, wire)
        for _ in range(1100):
            qp.CNOT([wire, copy := node.qubit()])
            qp.Hadamard(copy)
            qp.cond(node.measure(copy), qp.Z)(wire)
        return wire

    outcome = qc.run(program, qc.Clique(1))
    assert np.allclose(outcome.density_matrix(outcome.outputs[0]), [[0.5, 0.4], [0.4, 0.5]])


def test_a_lost_qubit_is_charged_and_leaves_its_partner_mixed():
    graph = nx.Graph([(0, 1, {"loss": 0.25})])
    outcomes = qc.run(carried, qc.Network(graph, loss=1), shots=400, seed=0)
    lost = [each for each in outcomes if each.outputs[1] is None]
    assert 70 < len(lost) < 130
    assert {each.cost for each in outcomes} == {qc.Cost(rounds=1, qubits=1)}
    assert np.allclose(lost[0].density_matrix(lost[0].outputs[0]), np.eye(2) / 2)


def random_protocol(seed):
    """Steps on five wires. Every message takes a round of its own, so both forms wait equally long."""
    random = np.random.default_rng(seed)
    noise, idle = (None, *CHANNELS)[seed % 4], partial(qp.BitFlip, 0.03) if seed % 3 == 0 else None
    net = qc.Clique(3, {0: 2, 1: 2, 2: 1}, 2, noise, idle=idle)
    holder, steps, measured = [0, 0, 1, 1, 2], [], 0
    for _ in range(16):
        wire, other = int(random.integers(5)), int(random.integers(1, 3))
        own = [wire, *(each for each in range(5) if each != wire and holder[each] == holder[wire])]
        pool = [
            make for make in CLIFFORD + OTHERS * (seed % 2) if (getattr(make, "func", make).num_wires or 2) <= len(own)
        ]
        make, receiver = pool[random.integers(len(pool))], (holder[wire] + other) % 3
        steps.append(("gate", holder[wire], make, own[: getattr(make, "func", make).num_wires or 2]))
        if random.random() < 0.4:
            steps.append(("send", holder[wire], receiver, wire))
            holder[wire] = receiver
        elif receiver in holder and measured < 4 and random.random() < 0.5:
            steps.append(("tell", holder[wire], receiver, wire, holder.index(receiver), other))
            measured += 1
    return net, steps


def as_circuit(steps):
    qc.SharedPair([1, 2])
    for wire in (0, 3, 4):
        qp.RY(np.pi / 2 * (wire % 2), wire)
    for kind, actor, *rest in steps:
        if kind == "gate":
            rest[0](rest[1])
            continue
        if kind == "send":
            qc.Send(rest[1], rest[0])
        else:
            qp.cond(qc.Tell(qp.measure(rest[1]), actor, rest[0], bits=rest[3]), qp.H)(rest[2])
        qc.NextRound()
    return qp.probs(range(5))


def as_program(node):
    steps, own = node.input
    held = {wire: node.shared_pair(1 - node.label) if wire in (1, 2) else node.qubit() for wire in own}
    for wire in held.keys() - {1, 2}:
        qp.RY(np.pi / 2 * (wire % 2), held[wire])
    for kind, actor, *rest in steps:
        if kind == "gate":
            rest[0]([held[wire] for wire in rest[1]]) if actor == node.label else None
            continue
        if actor == node.label and kind == "send":
            node.send(rest[0], held.pop(rest[1]))
        elif actor == node.label:
            node.tell(rest[0], node.measure(held[rest[1]]), bits=rest[3])
        for (item,) in (yield).values():
            held.update({rest[1]: item}) if kind == "send" else qp.cond(item, qp.H)(held[rest[2]])
    return sum(node.measure(qubit) << 4 - wire for wire, qubit in held.items())


@pytest.mark.parametrize("seed", range(12))
def test_a_protocol_is_the_same_as_a_circuit_and_as_node_programs(seed):
    net, steps = random_protocol(seed)
    circuit = qp.QNode(as_circuit, qp.device("qclique.gpu", network=net))
    inputs, shots = {node: (tuple(steps), net.register(node)) for node in net.nodes}, 300
    outcomes = qc.run(as_program, net, inputs, shots=shots, seed=seed)
    assert {each.cost for each in outcomes} == {qc.cost(circuit)(steps)}
    assert outcomes[0].trace == qc.trace(circuit)(steps)
    seen, expected = (
        np.bincount([sum(each.outputs.values()) for each in outcomes], minlength=32),
        shots * circuit(steps),
    )
    assert not seen[expected < 1e-9].any()
    # The rare outcomes count as one.
    bins = np.where(expected < 3, expected.argmax(), range(32))
    seen, expected = (np.bincount(bins, each)[np.unique(bins)] for each in (seen, expected))
    assert len(seen) == 1 or chisquare(seen, expected).pvalue > 1e-3
