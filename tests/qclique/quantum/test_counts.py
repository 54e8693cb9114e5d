"""Counts that users cite: widths, knowledge, fresh pairs, waiting, and a plain checker of the documented rules."""

import operator
from collections import Counter
from itertools import pairwise, product

import networkx as nx
import numpy as np
import pennylane as qp
import pytest

import qclique_gpu as qc
from qclique_gpu.quantum import widths

TRIO = qc.Clique(3, qubits=20, bandwidth=1)


def qnode(body, net=TRIO, **options):
    """`body` may return its own measurements."""
    return qp.QNode(lambda *args: body(*args) or qp.probs(0), qp.device("qclique.gpu", network=net, seed=0), **options)


def coin(wire):
    qp.H(wire)
    return qp.measure(wire)


def told(value, bits=16):
    return qc.Tell(value, 0, 1, bits=bits)


def least(x, y):
    return (x < y) * x + (x >= y) * y


def last_width(make):
    def body():
        qc.Tell(make(), 1, 2)

    return sum(each.bits for each in qc.trace(qnode(body))() if each.sender == 1)


@pytest.mark.parametrize(
    ("make", "bits"),
    [
        (lambda: (told(7) == 1000) * told(9), 16),
        (lambda: (told(7) + told(9)) / 2, 17),
        (lambda: sum(coin(20 + place) * np.pi / 2**place for place in range(20)), 20),
        (lambda: told(7) * told(9), 32),
        (lambda: 5 - told(7), 16),
        (lambda: told(7) % 1000 + 3, 10),
        (lambda: told(7) % told(9, bits=9), 9),
        (lambda: (told(7) > 3) ^ (told(9) == 40_000), 1),
        (lambda: (lambda x: x * 0.5 + x * 0.25)(told(7)), 16),
        (lambda: 1 / (told(7) + 1), 16),
    ],
)
def test_widths(make, bits):
    assert last_width(make) == bits


OPERATORS = [
    getattr(operator, name) for name in ["add", "sub", "mul", "truediv", "mod", "eq", "lt", "ge", "and_", "or_", "xor"]
]


@pytest.mark.parametrize("seed", range(60))
def test_a_width_is_enough_for_every_input(seed, monkeypatch):
    """With the limits so low, the rules for wide values meet values that can all be tried."""
    monkeypatch.setattr(widths, "_MAX_ENUMERATED_CASES", (2, 16, 2**14)[seed % 3])
    random = np.random.default_rng(seed)
    steps = [
        (OPERATORS[random.integers(11)], *random.integers(2 + place, size=2), random.integers(4)) for place in range(4)
    ]
    constants = random.choice([3, 7, -2, 0.5, 12], 4).tolist()

    def formula(*values):
        values = list(values)
        for (function, a, b, shape), constant in zip(steps, constants, strict=True):
            constant = int(constant) if constant % 1 == 0 else constant
            a, b = values[a] + 0, values[b] + 0
            if function in (operator.truediv, operator.mod):
                b = b * b + 1
            if function is operator.xor:
                a, b, constant = a > 2, b > 1, True
            flipped = shape == 1 and function in (operator.add, operator.sub)
            values.append(function(constant, a) if flipped else function(a, constant if shape == 0 else b))
        return values[-1]

    bound = widths.possible(formula(told(0, 3), told(0, 4)))[0]
    seen = widths.Possible.among(
        float(formula(told(x, 3), told(y, 4)).concretize({})) for x, y in product(range(8), range(16))
    )
    assert bound.most >= seen.most
    assert bound.ends is None or bound.ends[0] <= seen.ends[0] <= seen.ends[1] <= bound.ends[1]


def test_a_narrower_width_is_checked_when_the_value_is_known():
    def body(x, y, combine):
        return qp.expval(qc.Tell(combine(told(x, 6), told(y, 6)), 1, 2, bits=6))

    assert qnode(body)(41, 63, least) == 41
    assert qc.cost(qnode(body))(41, 63, least).bits == 18
    assert qnode(body)(20, 43, operator.add) == 63
    for combine in (operator.add, operator.sub):
        for attempt in (qnode(body), qc.cost(qnode(body))):
            with pytest.raises(ValueError, match="outside 0 to 63, so it is wider than bits=6"):
                attempt(20, 44, combine)


@pytest.mark.parametrize("shots", [None, 50])
@pytest.mark.parametrize("is_used", [False, True])
def test_a_measured_value_is_checked_in_the_run(shots, is_used):
    def body(ones):
        for wire in range(ones):
            qp.H(wire)
        heard = qc.Tell(sum(qp.measure(wire) for wire in range(8)), 0, 1, bits=2)
        qp.cond(heard > 3, qp.X)(20) if is_used else None
        return qp.expval(qp.Z(20))

    circuit = qnode(body, shots=shots)
    assert (circuit(3), qc.cost(circuit)(3).bits) == (1, 2)
    with pytest.raises(ValueError, match="wider than bits=2"):
        circuit(7)


def test_a_long_chain_of_told_values_takes_no_longer_than_its_length():
    def body():
        best = told(50, 6)
        for step in range(60):
            best = qc.Tell(least(best, qc.Tell(63 - step, 1, 1, bits=6)), 1, 1, bits=6)
        return qp.expval(best)

    assert qnode(body)() == 4


def test_receivers_may_come_from_an_iterator():
    graph = nx.star_graph(4)
    net = qc.Network(graph, qubits={0: 3})

    def body(angle):
        qp.RX(angle, 0)
        qc.Tell(qp.measure(0), 0, graph.neighbors(0))
        return qp.expval(qp.Z(0))

    def search():
        def evaluate(address, queries):
            qc.Tell(1, 0, graph.neighbors(0), bits=1)

        qc.DistributedSearch([0, 1], [2], leader=0, iterations=3, evaluate=evaluate)

    circuit = qnode(body, net)
    with qp.Tracker(circuit.device) as tracker:
        qp.grad(circuit)(qp.numpy.array(0.3))
    assert tracker.history["bits_sent"] == [4, 4, 4]
    assert qc.cost(circuit)(qp.numpy.array(0.3)).bits == 4
    assert qc.cost(circuit)(np.ones(3)).bits == qc.cost(qnode(search, net))().bits == 12
    assert qc.cost(qnode(lambda: qc.Send([0, 1], 2, route=iter([1])) and None))().qubits == 4


@pytest.mark.parametrize("key", [lambda: coin(0), lambda: 1], ids=["measured", "plain"])
@pytest.mark.parametrize("mask", [lambda key: key ^ 1, lambda key: ~key, lambda key: key == 0, lambda key: key + key])
def test_a_node_cannot_work_out_another_s_message(key, mask):
    def body():
        heard = qc.Tell(key(), "a", "b", bits=1)
        qp.cond(qc.Tell(mask(heard), "b", "c"), qp.X)(0)

    with pytest.raises(qc.LocalityError, match="'a' was not told"):
        qnode(body, qc.Network(nx.DiGraph(["ab", "bc"])))()


def test_messages_need_a_network_to_have_a_cost():
    device = qp.device("qclique.gpu")
    for step in (lambda: qc.Send(0, 1), lambda: told(1), lambda: qp.adjoint(qc.Send(0, 1))):
        circuit = qp.QNode(lambda step=step: (step(), qp.probs(0))[1], device)
        for account in (qc.cost, qc.trace):
            with pytest.raises(ValueError, match="no network; pass one as network="):
                account(circuit)()
        with qp.Tracker(device) as tracker:
            circuit()
        assert "rounds" not in tracker.totals
    assert qc.cost(qp.QNode(lambda: qp.probs(0), device))() == qc.Cost()


@pytest.mark.parametrize("shots", [None, 10])
def test_statistics_of_a_told_integer(shots):
    def body():
        one, five = told(1, 1), told(5, 3)
        return qp.probs(op=one), qp.probs(op=five), qp.probs(op=five == 4), qp.expval(five + one), qp.var(five)

    results = qnode(body, shots=shots)()
    assert [np.ravel(each).tolist() for each in results] == [[0, 1], np.eye(8)[5].tolist(), [1, 0], [6], [0]]
    sampled = qnode(lambda: (qp.sample(five := told(5, 3)), qp.counts(five, all_outcomes=True)), shots=3)()
    assert (sampled[0].tolist(), sampled[1]) == ([5, 5, 5], {5: 3})


def test_reset_wires_take_a_fresh_pair():
    def body(reset):
        for _ in range(2):
            qc.SharedPair([0, 20])
            agree = qp.measure(0, reset=reset) == qp.measure(20, reset=True)
        qc.SharedPair([0, 20])
        return qp.expval(agree), qp.expval(qp.X(0) @ qp.X(20))

    assert qnode(body)(True) == pytest.approx((1, 1))
    assert qc.cost(qnode(body))(True) == qc.Cost(ebits=3)
    with pytest.raises(qc.LocalityError, match=r"wire 0 has been used.*reset=True"):
        qnode(body)(False)


def noisy_mean(strength, kind):
    net = qc.Clique(2, **{kind: lambda wire: qp.BitFlip(strength, wire)})
    return qnode(lambda: (qc.Send(0, 1), qp.expval(qp.Z(0)))[1], net)()


@pytest.mark.parametrize("kind", ["noise", "idle"])
def test_a_gradient_in_the_network_s_noise_is_refused_with_advice(kind):
    def written(strength):
        qc.Send(0, 1)
        qp.BitFlip(strength, 0)
        return qp.expval(qp.Z(0))

    with pytest.raises(qp.exceptions.DeviceError, match="write BitFlip in the circuit"):
        qp.grad(noisy_mean)(qp.numpy.array(0.1), kind)
    assert noisy_mean(qp.numpy.array(0.1), kind) == pytest.approx(0.8)
    assert qp.grad(qnode(written))(qp.numpy.array(0.1)) == pytest.approx(-2)


def test_torch_and_jax_gradients_in_the_network_s_noise_are_refused(torch, jax):
    strength = torch.tensor(0.1, requires_grad=True)
    for attempt in (lambda: noisy_mean(strength, "noise"), lambda: jax.grad(noisy_mean)(0.1, "noise")):
        with pytest.raises(qp.exceptions.DeviceError, match="write BitFlip in the circuit"):
            attempt()
    with torch.no_grad():
        assert noisy_mean(strength, "noise") == pytest.approx(0.8)


def test_rounds_on_plain_integers_follow_each_other():
    net = qc.Network(nx.path_graph(12), bandwidth=4)

    def bellman_ford():
        for node in range(11):
            qc.Tell(node, node, node + 1, bits=4)
            qc.NextRound()

    for wrapped in (bellman_ford, qp.ctrl(bellman_ford, 0)):
        assert qc.cost(qnode(lambda wrapped=wrapped: wrapped() and None, net))() == qc.Cost(11, 44)
    assert qp.QNode(lambda: (qc.NextRound(), qp.probs(0))[1], qp.device("lightning.qubit"))()[0] == 1


@pytest.mark.parametrize("rounds", [1, 100])
def test_a_waiting_wire_gets_idle_noise(rounds):
    net = qc.Clique(2, qubits=4, bandwidth=1, idle=lambda wire: qp.PhaseFlip(0.01, wire))

    def body():
        qp.H(0)
        qp.H(1)
        qp.H(1)  # as soon as it can, which is before the wait
        qp.H(2)
        qp.measure(2, reset=True)
        qp.cond(qc.Tell(0, 1, 0, bits=rounds), qp.Z)(0)
        qc.NextRound()
        qp.H(2)
        qp.H(3)
        qc.Send(3, 1)
        return [qp.expval(qp.X(0)), qp.expval(qp.Z(1)), qp.expval(qp.X(2)), qp.expval(qp.X(3))]

    assert qnode(body, net)() == pytest.approx([0.98 ** (rounds + 1), 1, 0.98, 0.98])


def test_a_search_waits_as_its_gates_do():
    net = qc.Clique(3, qubits={0: 5}, bandwidth=1, idle=lambda wire: qp.AmplitudeDamping(0.02, wire))

    def body(opened):
        with qp.QueuingManager.stop_recording():
            search = qc.DistributedSearch([0, 1], [2, 3, 4], leader=0, workers=[1, 1, 2], marked=[2], iterations=2)
        search.decomposition() if opened else qp.apply(search)
        return qp.probs([0, 1])

    assert np.allclose(qnode(body, net)(False), qnode(body, net)(True), atol=1e-12)
    assert not np.allclose(qnode(body, net)(False), 0.25, atol=1e-3)


def test_a_circuit_cannot_lose_a_qubit():
    for net in (qc.Clique(2, loss=0.1), qc.Network(nx.Graph([(0, 1, {"loss": 0.5})]))):
        for attempt in (qnode(lambda: None, net), qc.cost(qnode(lambda: None, net))):
            with pytest.raises(ValueError, match=r"qc\.run"):
                attempt()


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"loss": 1.5}, ValueError),
        ({"loss": np.nan}, ValueError),
        ({"loss": "0"}, TypeError),
        ({"idle": 0.1}, TypeError),
    ],
)
def test_bad_loss_and_idle(options, error):
    for make in (lambda: qc.Clique(2, **options), lambda: qc.Network(nx.path_graph(2), **options)):
        with pytest.raises(error, match=f"{next(iter(options))} must be"):
            make()


class Illegal(Exception):
    pass


class Rules:
    """The table in docs/protocols.md, one unit and one round at a time.

    A value is ("bit", n), ("input", n), ("xor", a, b), or ("heard", a) for a message made from `a`.
    """

    def __init__(self, net):
        self.net, self.loads, self.floor = net, Counter(), 0
        self.holder, self.ready = {wire: net.owner(wire) for wire in net.wires}, dict.fromkeys(net.wires, 0)
        self.known, self.source = {}, {}

    def cross(self, u, v, time, kind):
        if not self.net.graph.has_edge(u, v):
            raise Illegal
        time = max(time, self.floor) + 1
        while self.loads[time, u, v, "bits"] + self.loads[time, u, v, "qubits"] == self.net.graph[u][v]["bandwidth"]:
            time += 1
        self.loads[time, u, v, kind] += 1
        return time

    def name(self, value):
        return self.name(value[1]) if value[0] == "heard" else value

    def when(self, value, node):
        told = self.known.get((self.name(value), node), np.inf)
        return min(told, max(self.when(part, node) for part in value[1:3])) if value[0] == "xor" else told

    def lacking(self, value, node):
        if self.when(value, node) < np.inf:
            return set()
        if value[0] == "heard":
            raise Illegal
        return {value} if value[0] == "bit" else self.lacking(value[1], node) | self.lacking(value[2], node)

    def at_hand(self, value, node):
        if (time := self.when(value, node)) < np.inf or value[0] != "xor":
            return time if time < np.inf else 0
        return max(self.at_hand(part, node) for part in value[1:3])

    def gate(self, wires, value=None):
        node, *others = {self.holder[wire] for wire in wires}
        if others:
            raise Illegal
        time = self.at_hand(value, node) if value else 0
        for bit in sorted(self.lacking(value, node)) if value else ():
            source = self.source[bit]
            self.known[bit, node] = self.cross(source, node, self.known[bit, source], "bits")
            time = max(time, self.known[bit, node])
        self.ready.update(dict.fromkeys(wires, max(time, self.floor, *(self.ready[wire] for wire in wires))))

    def measure(self, wire, bit):
        self.gate([wire])
        self.source[bit], self.known[bit, self.holder[wire]] = self.holder[wire], self.ready[wire]

    def send(self, wire, path):
        for u, v in pairwise([self.holder[wire], *path]):
            self.ready[wire] = self.ready[wire] if u == v else self.cross(u, v, self.ready[wire], "qubits")
        self.holder[wire] = path[-1]

    def tell(self, value, bits, path):
        if (start := 0 if value[0] == "input" else self.when(value, path[0])) == np.inf:
            raise Illegal
        times = [max(start, self.floor)] * bits
        for u, v in [(None, path[0]), *pairwise(path)]:
            times = times if u is None else [self.cross(u, v, time, "bits") for time in times]
            self.known[self.name(value), v] = min(max(times), self.known.get((self.name(value), v), np.inf))

    def next_round(self):
        self.floor = max((key[0] for key in +self.loads), default=0)


def random_program(seed):
    """Legal steps as (rule, arguments…), and at the end perhaps an illegal one."""
    random = np.random.default_rng(seed)
    graph = nx.gnp_random_graph(4, 0.7, seed, directed=seed % 2 == 1)
    nx.set_edge_attributes(graph, {edge: int(random.integers(1, 3)) for edge in graph.edges}, "bandwidth")
    net, steps, values = qc.Network(graph, qubits=2), [], []

    def some(options, count):
        return [options[place] for place in random.permutation(len(options))[:count]]

    def draw(number):
        wires, kind = some(net.wires, int(random.integers(1, 3))), random.integers(12)
        if kind < 2 or not values:
            return "measure", wires[0], ("bit", number)
        value = values[-1 - min(len(values) - 1, int(random.exponential(3)))]
        value = ("xor", value, *some(values, 1), number) if random.random() < 0.3 else value
        path = some(net.nodes, int(random.integers(1, 4)))
        if kind < 7:
            value = ("input", number) if kind == 2 else value
            return "tell", value, 1 if kind == 2 else int(random.integers(1, 4)), path
        return [
            ("send", wires[0], path),
            ("gate", wires),
            ("gate", wires, value),
            ("gate", wires[:1], value),
            ("next_round",),
        ][kind - 7]

    for number in range(80):
        step = draw(number)
        if (rules := followed(net, [*steps, step])) or (number > 60 and seed % 3 == 0):
            steps.append(step)
            if not rules:
                break
            if step[0] == "tell":
                values += [("heard", step[1])] + [step[1]] * (step[1][0] != "input")
            values += [step[2]] if step[0] == "measure" else []
    return net, steps


def followed(net, steps):
    rules = Rules(net)
    try:
        for name, *arguments in steps:
            getattr(rules, name)(*arguments)
    except Illegal:
        return None
    return rules


def written(steps):
    made = {}

    def value_of(value):
        if value[0] == "heard":
            return made["heard", value[1]]
        if value not in made:
            made[value] = value_of(value[1]) ^ value_of(value[2])
        return made[value]

    for name, *arguments in steps:
        if name == "measure":
            made[arguments[1]] = qp.measure(arguments[0])
        elif name == "send":
            qc.Send(arguments[0], arguments[1][-1], route=arguments[1][:-1])
        elif name == "tell":
            value, bits, path = arguments
            made["heard", value] = qc.Tell(
                1 if value[0] == "input" else value_of(value), path[0], path[-1], bits, path[1:-1]
            )
        elif name == "gate":
            (qp.cond(value_of(arguments[1]), qp.MultiRZ) if arguments[1:] else qp.MultiRZ)(0.3, arguments[0])
        else:
            qc.NextRound()


@pytest.mark.parametrize("batch", range(6))
def test_the_trace_follows_the_documented_rules(batch):
    for seed in range(50 * batch, 50 * batch + 50):
        net, steps = random_program(seed)
        trace = qc.trace(qnode(written, net))
        if (rules := followed(net, steps)) is None:
            with pytest.raises(qc.LocalityError):
                trace(steps)
            continue
        loads = {
            (t.round, t.sender, t.receiver, kind): getattr(t, kind) for t in trace(steps) for kind in ("bits", "qubits")
        }
        assert +Counter(loads) == +rules.loads, seed
