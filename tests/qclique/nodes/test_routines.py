"""Each routine gives the right result, in the rounds that its docstring gives, with all the nodes in step."""

import operator
import runpy
from functools import reduce
from math import ceil, inf
from pathlib import Path

import networkx as nx
import numpy as np
import pennylane as qp
import pytest

import qclique_gpu as qc
from qclique_gpu import routines
from qclique_gpu.algorithms.searches.schedule import ideal_miss


def random_network(seed):
    random, size = np.random.default_rng(seed), 1 + seed % 13
    graph = nx.random_labeled_tree(size, seed=seed)
    graph.add_edges_from(random.integers(size, size=(seed % 4 * 2, 2)).tolist())
    for edge in list(graph.edges.values())[::3]:
        edge["bandwidth"] = int(random.integers(1, 5))
    graph = nx.relabel_nodes(graph, lambda node: (node, "v") if seed % 2 else node)
    return qc.Network(graph, bandwidth=1 + seed % 3), graph, list(graph)[seed % size]


def timed(net, routine, root=None, **options):
    """The outcome, the routine's results, and the rounds that it took at every node."""

    def program(node):
        tree = () if root is None else [(yield from routines.bfs_tree(node, root))]
        start = node.round
        return (yield from routine(node, *tree)), node.round - start

    outcome = qc.run(program, net, **options)
    (rounds,) = {rounds for _, rounds in outcome.outputs.values()}
    return outcome, {label: result for label, (result, _) in outcome.outputs.items()}, rounds


@pytest.mark.parametrize("seed", range(40))
def test_leader_and_tree(seed):
    net, graph, root = random_network(seed)
    outcome, winners, rounds = timed(net, routines.leader)
    assert set(winners.values()) == {net.nodes[-1]}
    step = ceil(max(1, (len(net) - 1).bit_length()) / net.least_bandwidth)
    assert outcome.cost.rounds == rounds <= (3 * nx.eccentricity(graph, net.nodes[-1]) + 1) * step
    outcome, trees, rounds = timed(net, lambda node: routines.bfs_tree(node, root))
    depths = nx.shortest_path_length(graph, root)
    assert outcome.cost.rounds == rounds == 3 * max(depths.values()) + 2
    for label, tree in trees.items():
        assert (tree.depth, tree.height) == (depths[label], max(depths.values()))
        assert tree.children == tuple(other for other in graph if trees[other].parent == label)
        assert tree.parent is None if label == root else depths[tree.parent] == tree.depth - 1


@pytest.mark.parametrize("seed", range(30))
def test_values_go_down_and_up(seed):
    net, graph, root = random_network(seed)
    height, pieces = nx.eccentricity(graph, root), ceil(11 / net.least_bandwidth)
    pipelined = height + pieces - 1 if height else 0
    values = dict(zip(graph, np.random.default_rng(seed).integers(128, size=len(net)).tolist(), strict=True))
    _, heard, rounds = timed(
        net, lambda node, tree: routines.broadcast(node, tree, node.input, 11), root, inputs=values
    )
    assert (set(heard.values()), rounds) == ({values[root]}, pipelined)
    for combine in (operator.add, operator.xor, min, max, np.gcd):
        _, results, rounds = timed(
            net, lambda node, tree, f=combine: routines.convergecast(node, tree, node.input, 11, f), root, inputs=values
        )
        assert results[root] == reduce(combine, values.values())
        assert rounds == (height * pieces if combine is np.gcd else pipelined)


def prepare(wires):
    qp.StronglyEntanglingLayers(np.arange(9).reshape(1, 3, 3), wires)


PREPARED = qp.QNode(lambda: (prepare(range(3)), qp.state())[1], qp.device("default.qubit"))()


@pytest.mark.parametrize("seed", range(13))
def test_a_register_spreads_and_returns(seed):
    def routine(node, tree):
        prepare(wires := [node.qubit() for _ in range(3)])
        register = yield from routines.fan_out(node, tree, wires, 3)
        qp.PhaseShift(0.2, register[node.number % 2])
        return (yield from routines.fan_in(node, tree, register))

    net, graph, root = random_network(seed)
    outcome, registers, rounds = timed(net, routine, root)
    phases = np.exp(0.2j * ((len(net) + 1) // 2 * (np.arange(8) >> 2) + len(net) // 2 * (np.arange(8) >> 1 & 1)))
    assert np.allclose(outcome.density_matrix(registers[root]), np.outer(phases * PREPARED, np.conj(phases * PREPARED)))
    assert outcome.cost.qubits == 6 * (len(net) - 1)
    assert rounds == 2 * (nx.eccentricity(graph, root) + ceil(3 / net.least_bandwidth) - 1) * (len(net) > 1)


@pytest.mark.parametrize("bandwidth", [1, 4, 6])
@pytest.mark.parametrize("route", [(), (1, 2)])
def test_teleport(bandwidth, route):
    def routine(node):
        prepare(wires := [node.qubit() for _ in range(3)])
        return (yield from routines.teleport(node, 0, len(route) + 1, wires, 3, route))

    outcome, wires, rounds = timed(qc.Network(nx.path_graph(5), bandwidth=bandwidth), routine)
    assert np.allclose(outcome.density_matrix(wires.pop(len(route) + 1)), np.outer(PREPARED, PREPARED.conj()))
    assert not any(wires.values())
    assert outcome.cost == qc.Cost(rounds, bits=6 * (len(route) + 1), ebits=3)
    assert rounds == len(route) + ceil(6 / bandwidth)


@pytest.mark.parametrize(
    ("routine", "error", "message"),
    [
        (lambda node, tree: routines.bfs_tree(node, "nobody"), ValueError, "'nobody' cannot reach this node"),
        (lambda node, tree: routines.broadcast(node, tree, 4, 2), ValueError, "root's value is 4, which is wider"),
        (lambda node, tree: routines.convergecast(node, tree, 3, 2), ValueError, "subtree is 6, which is wider"),
        (lambda node, tree: routines.fan_out(node, tree, [], 1), ValueError, "expect count=1 wires"),
        (lambda node, tree: routines.fan_out(node, tree, node.qubit(), 1), qc.QCliqueError, "lost a qubit"),
        (lambda node, tree: routines.teleport(node, 0, 0, node.qubit()), ValueError, "meet a node twice"),
    ],
)
def test_errors(routine, error, message):
    with pytest.raises(error, match=message):
        timed(qc.Clique(2, loss=1), routine, 0)


def example(name):
    return runpy.run_path(str(Path(__file__).parents[3] / "examples" / f"{name}.py"))


@pytest.mark.parametrize("size", [3, 4])
def test_the_election_is_exact(size):
    outcomes = qc.run(example("leader_election")["elect"], qc.Network(nx.cycle_graph(size)), shots=200, seed=0)
    assert {sum(outcome.outputs.values()) for outcome in outcomes} == {1}
    assert {max(outcome.outputs, key=outcome.outputs.get) for outcome in outcomes} == set(range(size))


def test_the_repeater_matches_its_closed_forms():
    repeater = example("lossy_repeater")
    outcomes, p = repeater["attempts"](inf, shots=1500), repeater["SUCCESS"]
    tries = [outcome.outputs["relay"] for outcome in outcomes]
    assert abs(np.mean(tries) - (2 / p - 1 / (1 - (1 - p) ** 2))) < 3 * np.std(tries) / 1500**0.5
    for outcome in outcomes[:20]:
        # The pair from each end's last try decays, its kept half to the end and its other until the swap.
        sent = {each.sender: each.round - 1 for each in outcome.trace if each.qubits}
        waits = sum(2 * (outcome.cost.rounds - start) - 1 for start in sent.values())
        assert repeater["fidelity"](outcome) == pytest.approx((1 + (1 - 2 * repeater["DEPHASING"]) ** waits) / 2)


@pytest.mark.parametrize("size", [1, 2, 5])
def test_the_distance_product(size):
    a, b = np.random.default_rng(size).integers(16, size=(2, size, size))
    matrix, _ = example("distance_product")["distance_product"](a, b, seed=size)
    assert np.array_equal(matrix, qc.distance_product(a, b, method="direct").matrix)


def test_the_distance_product_s_schedule_is_as_good_as_it_claims():
    """By how many addresses are better than the best so far. Ties only help."""
    probabilities, better = np.eye(9)[8], np.arange(1, 9)
    for iterations in example("distance_product")["ITERATIONS"]:
        hits = probabilities[1:] * (1 - ideal_miss(3, iterations, better))
        probabilities = probabilities - [0, *hits] + [*np.cumsum((hits / better)[::-1])[::-1], 0]
    assert probabilities[1:].sum() < 1e-6
