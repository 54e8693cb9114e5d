"""The node's interface, and what it refuses."""

import gc
import pickle
import subprocess
import sys
import time
import weakref

import networkx as nx
import numpy as np
import pennylane as qp
import pytest

import qclique_gpu as qc
from qclique_gpu import waiting

LINE = qc.Network(nx.path_graph("abc"), bandwidth=2)
BELL = np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2


def idle(node):
    return None


def on_b(program, net=LINE, **options):
    return qc.run({"a": idle, "b": program, "c": idle}, net, **options)


def test_what_a_node_knows():
    graph = nx.DiGraph([(3, 1), (2, 3), (3, 3), (3, 2, {"bandwidth": 1})])

    def program(node):
        yield
        return node.label, node.number, node.neighbours, node.size, node.bandwidth, node.least_bandwidth, node.input

    outputs = qc.run(program, qc.Network(graph), inputs={2: "x"}).outputs
    assert outputs == {3: (3, 0, (1, 2), 3, 2, 1, None), 1: (1, 1, (), 3, 2, 1, None), 2: (2, 2, (3,), 3, 2, 1, "x")}
    assert qc.run(lambda node: node.neighbours, qc.Clique(list("cde"))).outputs["d"] == ("c", "e")


def test_messages_arrive_in_order_and_a_round_later():
    def sender(node):
        wires = [node.qubit(), node.qubit()]
        node.tell("b", np.int64(5), bits=3)
        node.send("b", wires)
        node.tell("b", True, 1)
        node.send("b", [])
        return wires

    def receiver(node):
        return node.round, (yield), node.round, (yield)

    outcome = qc.run({"a": sender, "b": receiver, "c": idle}, qc.Clique(list("abc"), bandwidth=6))
    assert outcome.outputs["b"] == (0, {"a": [5, *outcome.outputs["a"], 1]}, 1, {})
    assert [type(item) for item in outcome.outputs["b"][1]["a"][::3]] == [int, int]
    assert outcome.cost == qc.Cost(rounds=2, bits=4, qubits=2)
    assert [tuple(vars(each).values()) for each in outcome.trace] == [(1, "a", "b", 4, 2)]


def test_a_message_to_a_node_that_has_returned_is_charged():
    assert on_b(lambda node: node.tell("a", 1, bits=2)).cost == qc.Cost(rounds=1, bits=2)
    assert on_b(idle).cost == qc.Cost()


def test_pairs_match_in_the_order_of_the_calls():
    def program(node):
        if node.label == "b":
            return None
        halves = []
        for _ in range(2):
            halves.append(node.shared_pair("a" if node.label == "c" else "c"))
            if node.label == "c":
                yield
        return halves

    outcome = qc.run(program, LINE)
    (a0, a1), (c0, c1) = outcome.outputs["a"], outcome.outputs["c"]
    assert outcome.cost == qc.Cost(rounds=2, ebits=2)
    assert np.allclose(outcome.density_matrix([a0, c0, a1, c1]), np.kron(BELL, BELL))
    assert np.allclose(outcome.density_matrix([a0, c1]), np.eye(4) / 4)
    assert np.allclose(outcome.density_matrix(a1), np.eye(2) / 2)


def test_one_seed_gives_one_run():
    def program(node):
        qp.RY(1.5, wire := node.qubit())
        qp.Hadamard(other := node.qubit())
        node.send(node.neighbours[0], [wire, other])
        heard = [each and node.measure(each) for wires in (yield).values() for each in wires]
        return heard, node.random.random()

    def outputs(**options):
        return [each.outputs for each in qc.run(program, qc.Clique(3, loss=0.3), shots=6, **options)]

    assert outputs(seed=1) == outputs(seed=1) != outputs(seed=2)
    assert len({own[1] for each in outputs(seed=1) for own in each.values()}) == 18
    first = qc.run(program, qc.Clique(3, loss=0.3))
    assert outputs(seed=first.seed)[0] == first.outputs


def test_inputs_are_not_shared():
    def program(node):
        node.input.append(node.label)
        yield
        return node.input

    shared = []
    outcomes = qc.run(program, LINE, inputs=dict.fromkeys("abc", shared), shots=2)
    assert (shared, outcomes[1].outputs) == ([], {"a": ["a"], "b": ["b"], "c": ["c"]})


def after_sending(use):
    def program(node):
        node.send("a", wire := node.qubit())
        use(node, wire)

    return program


def twice(node):
    node.tell("a", 1, bits=1)
    node.send("a", [node.qubit(), node.qubit()])


def unrecorded(node):
    with qp.QueuingManager.stop_recording():
        yield


def work_wire(node):
    own = [node.qubit() for _ in range(5)]
    qp.Adder(1, own[:2], 3, [own[2], "borrowed"])


ERRORS = {
    "a stranger's wire": (lambda node: qp.H(0), qc.LocalityError, r"node 'b' in round 1 .* not hold wire 0, which Had"),
    "a sent wire": (after_sending(lambda node, wire: qp.X(wire)), qc.LocalityError, "sent wire is the receiver's"),
    "measuring it": (after_sending(lambda node, wire: node.measure(wire)), qc.LocalityError, "node.measure needs"),
    "sending it again": (after_sending(lambda node, wire: node.send("c", wire)), qc.LocalityError, "node.send needs"),
    "a work wire": (work_wire, qc.LocalityError, "'borrowed'"),
    "a lost wire": (lambda node: node.measure(None), qc.LocalityError, "the link has lost it"),
    "no such node": (lambda node: node.tell("z", 1, 1), qc.LocalityError, "no link to 'z'"),
    "itself": (lambda node: node.tell("b", 1, 1), qc.LocalityError, "no link to 'b'"),
    "several": (lambda node: node.tell(["a", "c"], 1, 1), TypeError, "one neighbour"),
    "too much": (twice, qc.LocalityError, "round 1 .* puts 3 bits and qubits on its link to 'a', whose bandwidth is 2"),
    "too wide": (lambda node: node.tell("a", 4, bits=2), ValueError, "wider than bits=2"),
    "negative": (lambda node: node.tell("a", -1, bits=2), ValueError, "negative"),
    "no bits": (lambda node: node.tell("a", 0, bits=0), ValueError, "bits must be at least 1"),
    "a list": (lambda node: node.tell("a", [1], bits=2), TypeError, "integer, not a list"),
    "an array": (lambda node: node.tell("a", np.array(1), bits=2), TypeError, "integer, not a ndarray"),
    "a list as a wire": (lambda node: node.send("a", [[1]]), qc.LocalityError, "does not hold"),
    "a wire as a value": (lambda node: node.tell("a", node.qubit(), 1), TypeError, "node.send takes wires"),
    "one wire twice": (lambda node: node.send("a", [node.qubit()] * 2), ValueError, "same wire twice"),
    "a pair with itself": (lambda node: node.shared_pair("b"), ValueError, "another node"),
    "a circuit's message": (lambda node: qc.Send(node.qubit(), "a"), TypeError, "Send is for circuits"),
    "a statistic": (lambda node: qp.expval(qp.Z(node.qubit())), TypeError, "outcome.density_matrix"),
    "a batch": (lambda node: qp.RX([0.1, 0.2], node.qubit()), ValueError, "batch"),
    "postselection": (lambda node: qp.measure(node.qubit(), postselect=1), ValueError, "cannot postselect"),
    "a projector": (lambda node: qp.Projector([1], node.qubit()), ValueError, "Projector is not unitary"),
    "a filter": (lambda node: qp.exp(qp.X(node.qubit()), 0.5), ValueError, "Exp is not unitary"),
    "an inverted measurement": (lambda node: qp.adjoint(node.measure)(node.qubit()), qc.QCliqueError, "inside qp.adj"),
    "hidden gates": (unrecorded, qc.QCliqueError, "yield inside"),
    "a yielded value": (lambda node: (yield 5), TypeError, "bare `yield`"),
    "a yielded routine": (lambda node: (yield qc.routines.leader(node)), TypeError, "`yield from`"),
}


@pytest.mark.parametrize("case", ERRORS)
def test_errors(case):
    program, error, message = ERRORS[case]
    with pytest.raises(error, match=message):
        on_b(program)
    assert not qp.QueuingManager.recording()


def test_a_link_must_exist_and_go_that_way():
    with pytest.raises(qc.LocalityError, match=r"node 'b' in round 1 .* no link to 'a'"):
        on_b(lambda node: node.send("a", node.qubit()), qc.Network(nx.DiGraph(["ab", "bc"])))


@pytest.mark.parametrize("leaked", ["node", "wire in flight", "bit"])
def test_a_global_variable_does_not_bypass_locality(leaked):
    shared = {}

    def first(node):
        shared.update(node=node, bit=qp.measure(node.qubit()), wire=node.qubit())
        node.send("b", shared["wire"])

    uses = {
        "node": lambda node: shared["node"].tell("b", 1, 1),
        "wire in flight": lambda node: node.measure(shared["wire"]),
        "bit": lambda node: qp.cond(shared["bit"], qp.X)(node.qubit()),
    }
    with pytest.raises(qc.LocalityError, match="node 'b' in round 1"):
        qc.run({"a": first, "b": uses[leaked], "c": idle}, LINE)
    with pytest.raises(qc.LocalityError, match="outside its run"):
        shared["node"].qubit()
    with pytest.raises(qc.LocalityError, match="does not hold"):
        on_b(lambda node: node.measure(shared["wire"]))


def test_an_exception_arrives_as_it_is_with_a_note():
    def program(node):
        yield
        raise problem

    problem = KeyError("mine")
    with pytest.raises(KeyError) as caught:
        on_b(program)
    assert caught.value is problem
    assert problem.__notes__ == ["It was raised by node 'b' in round 2 (node.round is 1)."]


def test_max_rounds_names_those_still_running():
    def program(node):
        while node.round < 5 or node.label % 2:
            yield

    with pytest.raises(qc.LimitError, match=r"max_rounds=9 .* nodes 1, 3, .*, 19 and 5 more still running"):
        qc.run(program, qc.Clique(30), max_rounds=9)
    assert qc.run(program, qc.Clique([0, 2]), max_rounds=5).cost.rounds == 5
    with pytest.raises(qc.LimitError):
        qc.run(program, qc.Clique([0, 2]), max_rounds=4)


async def asynchronous(node):
    pass


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"network": nx.path_graph(2)}, TypeError, r"try qc.Network\(graph\)"),
        ({"program": 5}, TypeError, "function of a node"),
        ({"program": asynchronous}, TypeError, "not async"),
        ({"program": {"a": idle}}, ValueError, "no entry for nodes 'b', 'c'"),
        ({"program": {"z": idle}}, ValueError, "program names 'z'"),
        ({"inputs": [1, 2, 3]}, TypeError, "inputs must be a mapping"),
        ({"inputs": {0: 1}}, ValueError, "inputs names 0"),
        ({"shots": 0}, ValueError, "shots must be at least 1"),
        ({"seed": "x"}, TypeError, "seed must be an integer"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        qc.run(**{"program": idle, "network": LINE} | arguments)


def test_pennylane_s_own_ways_of_writing():
    def program(node):
        wires = [node.qubit() for _ in range(6)]
        circuit(wires)
        return wires

    def circuit(wires):
        qp.StatePrep(np.arange(4) / 14**0.5, wires[:2])
        qp.StronglyEntanglingLayers(np.ones((1, 3, 3)), wires[1:4])
        qp.adjoint(qp.QFT)(wires[:5])
        qp.ctrl(qp.exp(qp.X(wires[0]) @ qp.Y(wires[1]), 0.3j), wires[2])
        qp.TrotterProduct(qp.X(wires[3]) + 0.5 * qp.Z(wires[3]) @ qp.Z(wires[4]), 0.2)
        qp.X(wires[5])
        qp.cond(qp.measure(wires[5], reset=True), qp.RY, qp.RX)(0.4, wires[0])
        qp.Barrier(wires)
        qp.GlobalPhase(0.1)
        qp.SWAP(wires[::5])
        return qp.density_matrix(wires) if wires[0] == 0 else None

    outcome = on_b(program)
    expected = qp.QNode(circuit, qp.device("default.qubit"))(list(range(6)))
    assert np.allclose(outcome.density_matrix(outcome.outputs["b"]), expected, atol=1e-12)


def test_a_node_may_call_a_qnode_of_its_own():
    local = qp.QNode(lambda: (qp.X(0), qp.probs(0))[1], qp.device("default.qubit"))
    assert on_b(lambda node: (node.qubit(), local()[1])[1]).outputs["b"] == 1


def test_an_outcome_keeps_a_state_only_for_its_wires():
    kept, other = on_b(lambda node: node.qubit()), on_b(lambda node: node.qubit())
    stored = pickle.loads(pickle.dumps(kept))
    assert (stored.cost, repr(stored.outputs["b"])) == (kept.cost, "<qubit 0 of 'b'>")
    for outcome, wires, message in (
        (stored, stored.outputs["b"], "pickled"),
        (kept, other.outputs["b"], "another run"),
        (kept, [kept.outputs["b"]] * 2, "twice"),
    ):
        with pytest.raises(ValueError, match=message):
            outcome.density_matrix(wires)
    gc.disable()
    try:
        assert on_b(lambda node: weakref.ref(node.qubit()._qubit_store)).outputs["b"]() is None
    finally:
        gc.enable()


def test_a_picture():
    from matplotlib import pyplot

    (axes,) = on_b(lambda node: (node.send("a", node.qubit()), (yield), (yield))).draw().axes
    assert axes.get_title("left") == "2 rounds, 1 qubit, 0 bits"
    pyplot.close("all")


@pytest.mark.parametrize("first", ["", "import pennylane"])
def test_a_classical_program_loads_no_quantum_engine(first):
    code = f"""{first}
import sys, qclique_gpu as qc
before = set(sys.modules)
assert qc.run(qc.routines.leader, qc.Clique(3)).trace
print([name for name in sys.modules.keys() - before if name.startswith(("qclique_gpu.eng", "stim", "numba", "penny"))])
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_a_long_run_shows_progress(capsys, monkeypatch):
    def program(node):
        yield
        while "\r" not in "".join(shown) and len(shown) < 1000:
            time.sleep(0.01)
            shown.append(capsys.readouterr().err)

    monkeypatch.setattr(waiting, "DELAY_SECONDS", 0.05)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    shown = []
    qc.run(program, LINE, shots=2)
    assert "".join(shown).startswith("\rrun 1 of 2, round 2: 3 of 3 nodes are running")
    assert capsys.readouterr().err.endswith(" \r")
    qc.run(lambda node: time.sleep(0.05), LINE, progress=False)
    assert capsys.readouterr().err == ""
