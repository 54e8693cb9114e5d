"""Networks, routes, classical messages and shared pairs."""

import copy
import pickle
from collections import Counter
from functools import reduce
from itertools import pairwise
from operator import xor

import networkx as nx
import numpy as np
import pennylane as qp
import pytest

import qclique_gpu as qc

LINE = qc.Network(nx.path_graph(5), qubits=3, bandwidth=1)


def qnode(body, net=LINE, device="qclique.gpu"):
    options = {"network": net} if device == "qclique.gpu" else {}

    @qp.qnode(qp.device(device, **options))
    def circuit():
        body()
        return qp.probs(net.wires[-1])

    return circuit


def cost(body, net=LINE):
    """By `qc.cost`, which the tracker and the trace must agree with."""
    circuit = qnode(body, net)
    with qp.Tracker(circuit.device) as tracker:
        circuit()
    counted, trace = qc.cost(circuit)(), qc.trace(circuit)()
    assert counted == qc.Cost(*(tracker.totals[key] for key in ("rounds", "bits_sent", "qubits_sent", "ebits_used")))
    assert (sum(each.bits for each in trace), sum(each.qubits for each in trace)) == (counted.bits, counted.qubits)
    assert max([each.round for each in trace], default=0) == counted.rounds
    return counted.rounds, counted.bits, counted.qubits, counted.ebits


def coin(wire):
    qp.H(wire)
    return qp.measure(wire)


def relayed_by_hand():
    heard = qc.Tell(coin(0), 0, 1)
    qp.cond(qc.Tell(heard ^ coin(3), 1, 2), qp.X)(6)


def told_then_used_bare():
    bit = coin(0)
    qc.Tell(bit, 0, 2, route=[1])
    qp.cond(bit, qp.X)(6)
    qc.Tell(bit, 2, 3)


def there_and_back():
    qc.Send(0, 3, route=[1, 2])


COSTS = {
    "a routed qubit": (lambda: qc.Send(0, 4, route="shortest"), (4, 0, 4, 0)),
    "qubits follow each other": (lambda: qc.Send([0, 1, 2], 4, route="shortest"), (6, 0, 12, 0)),
    "an adjoint retraces a route": (
        lambda: (there_and_back(), qp.adjoint(there_and_back)(), qp.CZ([0, 1])),
        (6, 0, 6, 0),
    ),
    "a parity is one bit": (lambda: qp.cond(qc.Tell(coin(0) ^ coin(1) ^ coin(2), 0, 1), qp.X)(3), (1, 1, 0, 0)),
    "a sum is as wide as its range": (lambda: qc.Tell(coin(0) + coin(1) + coin(2), 0, 1), (2, 2, 0, 0)),
    "a wider message than needed": (lambda: qc.Tell(coin(0), 0, 1, bits=3), (3, 3, 0, 0)),
    "a plain integer": (lambda: qc.Tell(5, 0, 3, bits=8, route="shortest"), (10, 24, 0, 0)),
    "a gate waits for a message": (
        lambda: (qp.cond(qc.Tell(5, 0, 1, bits=4) == 6, qp.X)(3), qc.Send(3, 2)),
        (5, 4, 1, 0),
    ),
    "many hear one copy on each link": (lambda: qc.Tell(1, 1, [0, 2, 3, 4], bits=1, route="shortest"), (3, 4, 0, 0)),
    "a message made of a message": (relayed_by_hand, (2, 2, 0, 0)),
    "a told bit is known": (told_then_used_bare, (3, 3, 0, 0)),
    "a bare bit goes to a neighbour": (lambda: qp.cond(coin(0), qp.X)(3), (1, 1, 0, 0)),
    "telling oneself": (lambda: qp.cond(qc.Tell(coin(0), 0, 0), qp.X)(1), (0, 0, 0, 0)),
    "a shared pair": (lambda: qc.SharedPair([0, 14]), (0, 0, 0, 1)),
    "a pair within one node": (lambda: qc.SharedPair([0, 1]), (0, 0, 0, 0)),
}


@pytest.mark.parametrize("case", COSTS)
def test_costs(case):
    assert cost(COSTS[case][0]) == COSTS[case][1]


def told_a_parity_and_tells_a_part():
    a, b = coin(0), coin(1)
    qc.Tell(a ^ b, 0, 1)
    qc.Tell(a, 1, 2)


ERRORS = {
    "no link": (lambda: qc.Send(0, 2), qc.LocalityError, r"wire 0 needs a link from 0 to 2.*route='shortest'"),
    "a gap in a route": (lambda: qc.Send(0, 4, route=[1, 3]), qc.LocalityError, "link from 1 to 3"),
    "a stranger on a route": (lambda: qc.Send(0, 2, route=["eve"]), ValueError, "'eve' is not a node"),
    "a bad route": (lambda: qc.Send(0, 2, route="quickest"), ValueError, "route must be 'shortest' or"),
    "a far gate": (lambda: qp.CZ([0, 6]), qc.LocalityError, r"qc.Send\(0, to=2, route='shortest'\)"),
    "a far bit": (lambda: qp.cond(coin(0), qp.X)(6), qc.LocalityError, r"wire 0.*qc.Tell\(bit, sender=0, to=2, route="),
    "another's bit": (lambda: qc.Tell(coin(0), 1, 2), qc.LocalityError, "0 measured on wire 0, which 1 does not know"),
    "a part of a parity": (told_a_parity_and_tells_a_part, qc.LocalityError, "1 does not know"),
    "another's message": (lambda: qp.cond(qc.Tell(coin(3), 1, 0), qp.X)(6), qc.LocalityError, "2 was not told"),
    "another's input": (lambda: qp.cond(qc.Tell(1, 1, 0, bits=1) == 1, qp.X)(6), qc.LocalityError, "2 was not told"),
    "passing on the unheard": (lambda: qc.Tell(qc.Tell(1, 0, 1, bits=1), 2, 3), qc.LocalityError, "2 was not told"),
    "no width": (lambda: qc.Tell(3, 0, 1), ValueError, "needs bits="),
    "too wide": (lambda: qc.Tell(9, 0, 1, bits=3), ValueError, "0 tells 9, which is wider than bits=3; it needs 4"),
    "too wide a range": (
        lambda: qc.Tell(coin(0) + coin(1), 0, 1, bits=1),
        ValueError,
        "wider than bits=1; pass bits=2",
    ),
    "negative": (lambda: qc.Tell(-1, 0, 1, bits=3), ValueError, "cannot be negative"),
    "a float": (lambda: qc.Tell(0.5, 0, 1, bits=3), TypeError, "takes an integer"),
    "an unknown receiver": (lambda: qc.Tell(1, 0, "bob", bits=1), ValueError, "'bob' is not a node"),
    "a conditioned message": (
        lambda: qp.cond(coin(0), lambda: qc.Tell(1, 0, 1, bits=1))(),
        qc.LocalityError,
        "tell first",
    ),
    "a used wire": (lambda: (qp.H(3), qc.SharedPair([0, 3])), qc.LocalityError, "wire 3 has been used"),
    "a sent wire": (lambda: (qc.Send(0, 1), qc.SharedPair([0, 6])), qc.LocalityError, "wire 0 has been used or sent"),
    "a pair twice": (lambda: (qc.SharedPair([0, 3]), qc.SharedPair([3, 6])), qc.LocalityError, "wire 3"),
    "an inverted pair": (lambda: qp.adjoint(qc.SharedPair([0, 3])), qc.LocalityError, "cannot invert"),
}


@pytest.mark.parametrize("case", ERRORS)
def test_errors_name_the_problem_and_the_fix(case):
    body, error, message = ERRORS[case]
    for attempt in (qnode(body), qc.cost(qnode(body))):
        with pytest.raises(error, match=message):
            attempt()


def test_links_may_be_one_way_and_have_their_own_bandwidth():
    graph = nx.DiGraph([("a", "b", {"bandwidth": 3}), ("b", "c")])
    net = qc.Network(graph, qubits=3, bandwidth=1)
    assert cost(lambda: qc.Send([0, 1, 2], "b"), net) == (1, 0, 3, 0)
    assert cost(lambda: qc.Send([0, 1, 2], "c", route="shortest"), net) == (4, 0, 6, 0)
    with pytest.raises(qc.LocalityError, match=r"cannot reach 'a' from 'c'.*add an edge"):
        cost(lambda: qc.Send(8, "a", route="shortest"), net)
    assert (net.nodes, net.owner(4), net.graph.nodes["b"]["wires"]) == (("a", "b", "c"), "b", (3, 4, 5))
    assert "wires" not in graph.nodes["b"]
    assert pickle.loads(pickle.dumps(net)).register("c") == (6, 7, 8)


@pytest.mark.parametrize(
    ("graph", "error", "message"),
    [
        (3, TypeError, "use qc.Clique"),
        (nx.MultiGraph([(0, 1), (1, 0)]), ValueError, "parallel edges from 0 to 1"),
        (nx.Graph([(0, 1, {"bandwidth": 0})]), ValueError, r"bandwidth of the link \(0, 1\)"),
        (nx.Graph([(0, 1, {"noise": 0.1})]), TypeError, r"noise of the link \(0, 1\) must be a function"),
    ],
)
def test_bad_networks(graph, error, message):
    with pytest.raises(error, match=message):
        qc.Network(graph)


def test_nodes_may_be_tuples():
    grid = qc.Network(nx.grid_2d_graph(2, 3))
    assert cost(lambda: qc.Tell(1, (0, 0), (1, 2), bits=1, route="shortest"), grid) == (3, 3, 0, 0)
    assert cost(lambda: qc.Tell(1, (0, 0), [(0, 1), (1, 0)], bits=1), grid) == (1, 2, 0, 0)


def test_a_line_that_is_corrected_at_its_end_pays_for_every_link():
    net = qc.Network(nx.path_graph(50), qubits=2, bandwidth=1)

    @qp.qnode(qp.device("qclique.gpu", network=net))
    def chain():
        for node in range(49):
            qc.SharedPair([2 * node + 1, 2 * node + 2])
        flips, phases = [], []
        for node in range(1, 49):
            qp.CNOT([2 * node, 2 * node + 1])
            phases.append(qc.Tell(coin(2 * node), node, 49, route="shortest"))
            flips.append(qc.Tell(qp.measure(2 * node + 1), node, 49, route="shortest"))
        qp.cond(reduce(xor, flips), qp.X)(98)
        qp.cond(reduce(xor, phases), qp.Z)(98)
        return qp.expval(qp.X(1) @ qp.X(98) + qp.Z(1) @ qp.Z(98))

    assert chain() == pytest.approx(2)
    assert qc.cost(chain)() == qc.Cost(rounds=96, bits=48 * 49, ebits=49)


@pytest.mark.parametrize("device", ["qclique.gpu", "default.qubit", "lightning.qubit", "default.mixed"])
@pytest.mark.parametrize("value", [5, 6])
def test_on_any_device_a_message_is_its_value(device, value):
    def plain():
        qp.Identity(13)
        qp.cond(qc.Tell(value, 0, 4, bits=3, route="shortest") == 5, qp.X)(14)

    def measured():
        qc.SharedPair([9, 14])
        qp.cond(qc.Tell(qp.measure(9) ^ (qc.Tell(value, 2, 3, bits=3) == 5), 3, 4), qp.X)(14)

    for body in (plain, measured):
        assert qnode(body, device=device)()[1] == pytest.approx(float(value == 5))


def test_a_copied_tape_keeps_its_messages():
    tape = qp.workflow.construct_tape(qnode(relayed_by_hand))()
    device = qp.device("qclique.gpu", network=LINE)
    assert np.allclose(device.execute(copy.deepcopy(tape)), [1, 0])
    assert "Tell 1→2" in qp.draw(qnode(relayed_by_hand))()


def random_protocol(seed):
    """A network with noisy links, and steps that `run` applies and `plain_trace` counts."""
    random = np.random.default_rng(seed)
    graph = nx.random_labeled_tree(4, seed=seed)
    graph.add_edge(*random.permutation(4)[:2].tolist())
    for u, v in graph.edges:
        graph[u][v]["bandwidth"] = int(random.integers(1, 3))
        channel = (qp.DepolarizingChannel, qp.AmplitudeDamping, qp.PhaseDamping)[random.integers(3)]
        graph[u][v]["noise"] = lambda wire, channel=channel: channel(0.1, wire)
    holder, steps, measured = list(range(4)), [], 0
    for _ in range(14):
        wire, node = int(random.integers(4)), int(random.integers(4))
        paths = list(nx.all_simple_paths(graph, holder[wire], node)) if node != holder[wire] else [[node]]
        path, kind = paths[random.integers(len(paths))], random.integers(4)
        others = [other for other in range(4) if other != wire and holder[other] == node]
        if kind < 2:
            steps.append(("send", wire, path))
            holder[wire] = node
            steps += [("gate", wire, others[0], random.normal())] if others else []
        elif others and measured < 3:
            steps.append(("tell", wire, path, others[0], int(random.integers(1, 4))))
            measured += 1
    return qc.Network(graph), steps


def run(net, steps, noise_by_hand):
    for wire in range(4):
        qp.RY(0.5 + wire, wire)
    for kind, wire, *rest in steps:
        if kind == "gate":
            qp.CRX(rest[1], [wire, rest[0]])
        elif kind == "send":
            qc.Send(wire, rest[0][-1], route=rest[0][1:-1])
            for u, v in pairwise(rest[0] if noise_by_hand else ()):
                net.graph[u][v]["noise"](wire)
        else:
            path, target, bits = rest
            qp.cond(qc.Tell(qp.measure(wire), path[0], path[-1], bits, path[1:-1]), qp.RY)(1.0, target)
    return qp.probs(range(4)), qp.expval(qp.X(0) @ qp.Y(2))


def plain_trace(net, steps):
    """Each unit tries one round after another until its link has room."""
    loads, ready = Counter(), [0] * 4

    def cross(path, time, kind):
        for u, v in pairwise(path):
            time += 1
            while loads[time, u, v, "bits"] + loads[time, u, v, "qubits"] == net.graph[u][v]["bandwidth"]:
                time += 1
            loads[time, u, v, kind] += 1
        return time

    for kind, wire, *rest in steps:
        if kind == "gate":
            ready[wire] = ready[rest[0]] = max(ready[wire], ready[rest[0]])
        elif kind == "send":
            ready[wire] = cross(rest[0], ready[wire], "qubits")
        else:
            ready[rest[1]] = max(ready[rest[1]], *(cross(rest[0], ready[wire], "bits") for _ in range(rest[2])))
    return +loads


@pytest.mark.parametrize("seed", range(30))
def test_random_protocols(seed):
    net, steps = random_protocol(seed)
    circuit = qp.QNode(run, qp.device("qclique.gpu", network=net, seed=0))
    trace = qc.trace(circuit)(net, steps, False)
    loads = {(t.round, t.sender, t.receiver, kind): getattr(t, kind) for t in trace for kind in ("bits", "qubits")}
    assert +Counter(loads) == plain_trace(net, steps)
    assert [each.round for each in trace] == sorted(each.round for each in trace)
    expected = np.hstack(qp.QNode(run, qp.device("default.mixed"))(net, steps, True))
    assert np.allclose(np.hstack(circuit(net, steps, False)), expected, atol=1e-10, rtol=0)
    assert np.allclose(np.hstack(qp.set_shots(circuit, 20_000)(net, steps, False)), expected, atol=0.03, rtol=0)


def test_noise_may_touch_only_its_wire():
    net = qc.Clique(2, qubits=2, noise=lambda wire: qp.BitFlip(0.1, wire + 1))
    with pytest.raises(qc.LocalityError, match=r"link \(0, 1\) applies BitFlip to wire 1 while wire 0"):
        qnode(lambda: qc.Send(0, 1), net)()


@pytest.mark.parametrize(
    "graph", [nx.star_graph(7), nx.cycle_graph(8), nx.path_graph(8), nx.cycle_graph(8, nx.DiGraph)]
)
def test_the_search_follows_a_spanning_tree(graph):
    net = qc.Network(graph, qubits={0: 11}, bandwidth=8)

    @qp.qnode(qp.device("qclique.gpu", network=net))
    def search():
        qc.DistributedSearch(range(3), range(3, 11), leader=0, workers=range(8), marked=[5])
        return qp.probs(range(3))

    assert search()[5] == pytest.approx(0.9453, abs=1e-4)
    assert qc.cost(search)().rounds == 2 * (8 if graph.is_directed() else 2 * nx.eccentricity(graph, 0))
    assert len({frozenset([t.sender, t.receiver]) for t in qc.trace(search)()}) == 7 + graph.is_directed()


def test_a_search_with_its_own_procedure():
    """Is there an index at which alice's and bob's private bits are both 1?"""
    net = qc.Clique(["alice", "bob"], qubits={"alice": 5, "bob": 1}, bandwidth=4)

    def evaluate(address, queries):
        for index in (1, 4, 6):
            qp.ctrl(qp.X(queries[1]), address, list(map(int, f"{index:03b}")))
        qc.Send([*address, queries[1]], to="bob")
        for index in (2, 6):
            qp.ctrl(qp.X(queries[0]), [*address, queries[1]], [*map(int, f"{index:03b}"), 1])

    def search():
        qc.DistributedSearch(range(3), [5, 3], leader="alice", evaluate=evaluate)
        return qp.probs(range(3))

    ours = qp.QNode(search, qp.device("qclique.gpu", network=net))
    assert ours()[6] == pytest.approx(0.9453, abs=1e-4)
    assert np.allclose(ours(), qp.QNode(search, qp.device("default.qubit"))())
    assert qc.cost(ours)() == qc.Cost(rounds=4, qubits=16)
    with pytest.raises(TypeError, match="either `workers` and `marked`, or `evaluate`"):
        qc.DistributedSearch(range(3), [5], leader="alice")
    with pytest.raises(ValueError, match="run backwards"):
        qc.DistributedSearch(range(3), [5], leader="alice", evaluate=lambda address, queries: qp.measure(5))


def test_pictures():
    from matplotlib import pyplot

    small = qc.draw(qnode(lambda: (qc.Send(0, 2, route="shortest"), relayed_by_hand())))
    with pytest.raises(qc.LocalityError):
        small()
    (axes,) = qc.draw(qnode(lambda: (qc.Send(1, 2, route="shortest"), relayed_by_hand())))().axes
    assert [label.get_text() for label in axes.get_yticklabels()] == list("01234")
    assert (axes.get_title("left"), len(axes.texts)) == ("3 rounds, 2 qubits, 2 bits", 4)
    long = qc.Network(nx.path_graph(1000))
    (axes,) = qc.draw(qnode(lambda: qc.Send(0, 999, route="shortest"), long))().axes
    assert ("1,000 nodes" in axes.get_ylabel(), len(axes.texts)) == (True, 0)
    pyplot.close("all")
