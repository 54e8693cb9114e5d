"""Locality, and the rounds of circuits."""

import pickle

import numpy as np
import pennylane as qp
import pytest

import qclique_gpu as qc

NET = qc.Clique(["alice", "bob", "carol"], qubits=3, bandwidth=1)
a, b, c = map(NET.register, NET.nodes)


def qnode(body, net=NET, **options):
    @qp.qnode(qp.device("qclique.gpu", network=net), **options)
    def circuit(*arguments):
        body(*arguments)
        return qp.expval(qp.Z(a[0]) @ qp.Z(b[0]))

    return circuit


def cost(body, net=NET):
    """By `qc.cost`, which the tracker must agree with."""
    circuit = qnode(body, net)
    with qp.Tracker(circuit.device) as tracker:
        counted = qc.cost(circuit)()
        assert tracker.totals == {}
        circuit()
    assert counted == qc.Cost(*(tracker.totals[key] for key in ("rounds", "bits_sent", "qubits_sent")))
    return counted.rounds, counted.bits, counted.qubits


def share():
    qp.H(a[0])
    qp.CNOT([a[0], a[1]])
    qc.Send(a[1], to="bob")
    qp.CNOT([a[1], b[0]])


def test_send_moves_ownership_and_nothing_else():
    assert cost(share) == (1, 0, 1)
    for name in ("qclique.gpu", "default.qubit", "lightning.qubit", "default.mixed"):
        assert qp.QNode(qnode(share).func, qp.device(name, wires=9))() == pytest.approx(1)
    assert "Send→bob" in qp.draw(qnode(share))()
    assert qc.cost(qp.QNode(qnode(share).func, qp.device("default.qubit")), network=NET)().rounds == 1
    assert qp.equal(pickle.loads(pickle.dumps(qc.Send(a, to="bob"))), qc.Send(a, to="bob"))
    assert not qp.equal(qc.Send(a, to="bob"), qc.Send(a, to="carol"))


@pytest.mark.filterwarnings("error")
def test_send_does_nothing_under_graph_decompositions_too():
    qp.decomposition.enable_graph()
    try:
        assert qp.QNode(qnode(share).func, qp.device("default.qubit"))() == pytest.approx(1)
    finally:
        qp.decomposition.disable_graph()


def test_the_error_names_the_operation_the_nodes_and_the_fix():
    with pytest.raises(
        qc.LocalityError, match=r"CNOT .*'alice' holds \[1\], 'bob' holds \[3\].*qc.Send\(1, to='bob'\)"
    ):
        qnode(lambda: qp.CNOT([a[1], b[0]]))()


@pytest.mark.parametrize(
    "body",
    [
        lambda x: qp.ctrl(qp.RX(x, b[0]), a[0]),
        lambda x: qp.adjoint(qp.IsingXX(x, [a[0], c[0]])),
        lambda x: qp.AngleEmbedding(x * np.ones(2), [a[0], b[0]]),
        lambda x: qp.BasisState(np.array([1, 0]), [a[0], b[0]]),
        lambda x: qp.prod(qp.X(a[0]), qp.X(b[0])),
        lambda x: qp.MultiControlledX([a[0], a[1], b[0], a[2]]),
        lambda x: qp.cond(qp.measure(c[0]), qp.SWAP)([a[0], b[0]]),
        lambda x: (qc.Send(a[0], to="bob"), qp.CZ([a[0], a[1]])),
        lambda x: qp.cond(qp.measure(a[0]), qc.Send)(a[1], to="bob"),
        lambda x: qp.adjoint(qc.Send(a[0], to="bob")),
        lambda x: qp.QuantumPhaseEstimation(Query(a[0]), estimation_wires=a[1:]),
        lambda x: qp.Select([Query(a[0]), qp.X(a[0])], control=a[1]),
        lambda x: qc.DistributedSearch(a[:2], [b[0]], leader="alice", workers=["bob"], marked=[]),
    ],
)
def test_locality_is_checked_as_written(body):
    angle = qp.numpy.array(0.3)
    for attempt in (qnode(body), qc.cost(qnode(body))):
        with pytest.raises(qc.LocalityError):
            attempt(angle)
    tape = qp.workflow.construct_tape(qnode(body), level="top")(0.3)
    with pytest.raises(qc.LocalityError):
        qp.device("qclique.gpu", network=NET).execute(tape)


def test_gradients_neither_hide_a_locality_error_nor_change_the_rounds():
    angle = qp.numpy.array([0.3, 0.4])
    for method in ("adjoint", "parameter-shift", "best", "finite-diff"):
        with pytest.raises(qc.LocalityError, match="AngleEmbedding"):
            qp.grad(qnode(lambda x: qp.AngleEmbedding(x, [a[0], b[0]]), diff_method=method))(angle)

        def body(x):
            qc.Send(a[0], to="bob")
            qp.AngleEmbedding(x, [a[0], b[0]])
            qc.Send(b[0], to="carol")

        circuit = qnode(body, diff_method=method)
        with qp.Tracker(circuit.device) as tracker:
            circuit(angle)
        assert tracker.totals["rounds"] == qc.cost(circuit)(angle).rounds == 2
        expected = qp.grad(qp.QNode(circuit.func, qp.device("default.qubit")))(angle)
        assert np.allclose(qp.grad(circuit)(angle), expected, atol=1e-6)


def test_unknown_nodes_and_wires():
    for attempt in (qnode, lambda body: qc.cost(qnode(body))):
        with pytest.raises(ValueError, match="'eve' is not a node"):
            attempt(lambda: qc.Send(a[0], to="eve"))()
        with pytest.raises(qp.exceptions.WireError, match="wire 99"):
            attempt(lambda: qp.H(99))()
    with pytest.raises(TypeError, match="QNode"):
        qc.cost(share)


@pytest.mark.parametrize(("bandwidth", "rounds"), [(1, 3), (2, 2), (3, 1), (9, 1)])
def test_a_link_carries_its_bandwidth(bandwidth, rounds):
    assert cost(lambda: qc.Send(a, to="bob"), qc.Clique(NET.nodes, 3, bandwidth)) == (rounds, 0, 3)


def there_and_back():
    qc.Send(a[0], to="bob")
    qp.CNOT([a[0], b[0]])
    qc.Send(a[0], to="carol")


def twice_conditioned():
    bit = qp.measure(a[0])
    qp.cond(bit, qp.X)(a[1])
    qp.cond(bit, qp.X)(b[0])
    qp.cond(bit, qp.Z)(b[1])


class Courier(qp.operation.Operation):
    @staticmethod
    def compute_decomposition(wires):
        return [qc.Send(wires[0], to="bob"), qp.CNOT(wires)]


class Signal(qp.operation.Operation):
    @staticmethod
    def compute_decomposition(wires):
        bit = qp.measure(wires[0])
        return [*bit.measurements, qp.ops.Conditional(bit, qp.X(wires[1]))]


class Query(qp.operation.Operation):
    """An oracle that bob evaluates, in two rounds."""

    @staticmethod
    def compute_decomposition(wires):
        return [qc.Send(wires, to="bob"), qp.Z(wires), qc.Send(wires, to="alice")]


def query_block(weights, wires):
    Query(wires[0])


SCHEDULES = {
    "an oracle in amplitude amplification": (
        lambda: qp.AmplitudeAmplification(qp.H(a[0]) @ qp.H(a[1]), Query(a[0]), iters=3),
        (6, 0, 6),
    ),
    "an oracle in a reflection": (lambda: qp.Reflection(Query(a[0])), (4, 0, 4)),
    "an oracle in a list": (lambda: qp.QSVT(Query(a[0]), [qp.RZ(0.1, a[0]), qp.RZ(0.2, a[0])]), (2, 0, 2)),
    "an oracle in a function": (lambda: qp.MPS(a, 2, query_block, 1, [[0.1], [0.2]]), (3, 0, 4)),
    "controlled powers of an oracle": (lambda: qp.ControlledSequence(Query(a[0]), control=b[:2]), (6, 0, 6)),
    "an inverted round trip that never ran forwards": (
        lambda: (qc.Send(c[0], to="alice"), qp.adjoint(Query(c[0])), qp.CZ([c[0], a[0]])),
        (3, 0, 3),
    ),
    "a power of an oracle": (lambda: qp.pow(Query(a[0]), 2), (4, 0, 4)),
    "inverted markers may span nodes": (
        lambda: qp.adjoint(lambda: (qp.Barrier(NET.wires), qp.GlobalPhase(1.0, NET.wires)))(),
        (0, 0, 0),
    ),
    "a template with a measured bit": (lambda: Signal([a[0], b[0]]), (1, 1, 0)),
    "to the holder": (lambda: qc.Send(a, to="alice"), (0, 0, 0)),
    "each link and direction apart": (
        lambda: [qc.Send(w, to=n) for w, n in ((a[0], "bob"), (a[1], "carol"), (b[0], "alice"))],
        (1, 0, 3),
    ),
    "forwarding": (there_and_back, (2, 0, 2)),
    "a gate passes the wait on": (
        lambda: (qc.Send(a[0], "bob"), qp.CZ([a[0], b[0]]), qc.Send(b[0], "carol")),
        (2, 0, 2),
    ),
    "a later send fills an earlier round": (lambda: (there_and_back(), qc.Send(b[1], "carol")), (2, 0, 3)),
    "a bit travels once": (twice_conditioned, (1, 1, 0)),
    "bits and qubits share a link": (lambda: (qc.Send(a[2], "bob"), twice_conditioned()), (2, 1, 1)),
    "a conditioned wire waits": (lambda: (twice_conditioned(), qc.Send(b[0], "carol")), (2, 1, 1)),
    "a bit leaves from where it was measured": (
        lambda: (qc.Send(a[0], "bob"), qp.cond(qp.measure(a[0]), qp.X)(a[1])),
        (2, 1, 1),
    ),
    "two bits in one condition": (lambda: qp.cond(qp.measure(a[0]) & qp.measure(b[0]), qp.X)(c[0]), (1, 2, 0)),
    "an adjoint retraces the route": (
        lambda: (there_and_back(), qp.adjoint(there_and_back)(), qp.CZ(a[:2])),
        (4, 0, 4),
    ),
    "a template with a send": (lambda: Courier([a[0], b[0]]), (1, 0, 1)),
    "a controlled template": (lambda: qp.ctrl(Courier([a[0], b[0]]), b[1]), (1, 0, 1)),
    "an adjoint template": (lambda: (Courier([a[0], b[0]]), qp.adjoint(Courier([a[0], b[0]]))), (2, 0, 2)),
    "markers may span nodes": (lambda: (qp.Barrier(NET.wires), qp.Snapshot(), qp.GlobalPhase(1.0)), (0, 0, 0)),
}


@pytest.mark.parametrize("case", SCHEDULES)
def test_schedules(case):
    body, expected = SCHEDULES[case]
    assert cost(body) == expected


class Correction(qp.operation.Operation):
    def __init__(self, bit, wires):
        self.hyperparameters["bit"] = bit
        super().__init__(wires=wires)

    @staticmethod
    def compute_decomposition(wires, bit):
        return [qp.RX(0.1, wires), qp.ops.Conditional(bit, qp.RX(0.2, wires)), qp.RX(0.4, wires)]


def rotate(bit):
    return qp.cond(bit, qp.RX)(0.5, b[0])


#: What bob does with alice's bit m and carol's bit n, the angle that he has then rotated by, and the bits sent.
HIDDEN_CONDITIONS = {
    "nested": (lambda m, n: qp.cond(n, rotate)(m), lambda m, n: 0.5 * m * n, 2),
    "controlled": (lambda m, n: qp.ctrl(rotate, b[1], control_values=0)(m), lambda m, n: 0.5 * m, 1),
    "inverted": (lambda m, n: qp.adjoint(rotate)(m), lambda m, n: -0.5 * m, 1),
    "in a product": (lambda m, n: qp.prod(lambda: (rotate(m), rotate(n)))(), lambda m, n: 0.5 * (m + n), 2),
    "in a power": (lambda m, n: qp.pow(qp.ops.Conditional(m, qp.RX(0.5, b[0])), 3), lambda m, n: 1.5 * m, 1),
    "in a conditioned template": (lambda m, n: qp.cond(n, Correction)(m, b[0]), lambda m, n: n * (0.5 + 0.2 * m), 2),
    "in an inverted template": (lambda m, n: qp.adjoint(Correction(m, b[0])), lambda m, n: -0.5 - 0.2 * m, 1),
}


@pytest.mark.parametrize("case", HIDDEN_CONDITIONS)
def test_a_condition_counts_and_holds_wherever_it_stands(case):
    act, angle, bits = HIDDEN_CONDITIONS[case]

    def body():
        qp.H(a[0])
        qp.H(c[0])
        act(qp.measure(a[0]), qp.measure(c[0]))
        return qp.expval(qp.Y(b[0]))

    expected = np.mean([-np.sin(angle(m, n)) for m in (0, 1) for n in (0, 1)])
    for network in (None, NET):
        circuit = qp.QNode(body, qp.device("qclique.gpu", network=network))
        assert circuit() == pytest.approx(expected)
    assert qc.cost(circuit)() == qc.Cost(rounds=1, bits=bits)


@pytest.mark.parametrize("modify", [qp.adjoint, lambda op: qp.ctrl(op, a[2])])
def test_a_measurement_takes_no_modifier(modify):
    for network in (None, NET):
        with pytest.raises(qp.exceptions.DeviceError, match="measure"):
            qnode(lambda: modify(Signal(a[:2])), network)()


def test_a_root_of_a_protocol_has_no_cost():
    with pytest.raises(qc.LocalityError, match="no meaning as a sequence of steps"):
        qc.cost(qnode(lambda: qp.pow(Query(a[0]), 0.5)))()


def test_an_opened_template_gives_the_same_state():
    def body():
        qp.H(a[0])
        qp.RY(0.4, a[1])
        qp.AmplitudeAmplification(qp.H(a[0]) @ qp.RY(0.4, a[1]), Query(a[0]), iters=3)
        return qp.state()

    ours, theirs = qp.device("qclique.gpu", network=NET), qp.device("default.qubit", wires=9)
    assert np.allclose(qp.QNode(body, ours)(), qp.QNode(body, theirs)(), atol=1e-12)


def test_cost_simulates_nothing():
    net = qc.Clique(2, qubits=80)
    assert qc.cost(qnode(lambda: (qp.GroverOperator(range(80)), qc.Send(range(80), to=1)), net))().rounds == 80
