"""No transform of PennyLane's drops a message in silence."""

import inspect
import warnings

import networkx as nx
import numpy as np
import pennylane as qp
import pytest
from pennylane.transforms.core import Transform

import qclique_gpu as qc

NOISY = qc.Clique(2, qubits=3, bandwidth=1, noise=lambda wire: qp.PhaseFlip(0.1, wire))
MODEL = qp.NoiseModel({qp.noise.op_eq(qp.RY): qp.noise.partial_wires(qp.BitFlip, 0.0)})
ROTATIONS = {"RX", "RY", "RZ", "CNOT", "GlobalPhase", "MidMeasure"}
#: The arguments of those that need any.
ARGUMENTS = {
    "add_noise": [(MODEL,)],
    "insert": [(qp.BitFlip, 0.0)],
    "compile": [(), {"basis_set": ["Send"]}, {"basis_set": ["RX", "RY", "RZ", "CNOT"]}],
    "decompose": [{"gate_set": ROTATIONS}, {"gate_set": ROTATIONS, "max_expansion": 1}],
    "transpile": [(list(nx.complete_graph(6).edges),)],
    "pattern_matching_optimization": [([qp.tape.QuantumScript([qp.S(0), qp.S(0), qp.Z(0)])],)],
    "fold_global": [(3,)],
    "mitigate_with_zne": [([1, 3], qp.noise.fold_global, qp.noise.richardson_extrapolate)],
    "batch_input": [{"argnum": 0}],
    # Its circuits are the first parts of the protocol, and cost what those cost.
    "metric_tensor": [],
    "map_wires": [({1: 2, 2: 1},)],
}


def public_transforms():
    modules = qp, qp.transforms, qp.noise, qp.gradients, qp.shadows, qp.qcut, qp.transforms.zx
    transforms = {
        name: each for module in modules for name, each in inspect.getmembers(module) if isinstance(each, Transform)
    }
    transforms |= {"simplify": qp.simplify, "map_wires": qp.map_wires}
    for name, transform in sorted(transforms.items()):
        if not name.startswith("_") and not getattr(transform, "is_informative", False):
            for place, arguments in enumerate(ARGUMENTS.get(name, [()])):
                args, options = ((), arguments) if isinstance(arguments, dict) else (arguments, {})
                yield pytest.param(
                    lambda target, t=transform, a=args, o=options: t(target, *a, **o), id=f"{name}-{place}"
                )


def there_and_back():
    qp.H(0)
    qc.Send(0, 1)
    qp.adjoint(qc.Send(0, 1))
    return qp.expval(qp.X(0))


def all_kinds():
    qc.SharedPair([2, 5])
    qc.Tell(5, 0, 1, bits=3)
    qc.NextRound()
    qp.ctrl(qc.Send(1, 1), 0)
    qp.adjoint(qc.Send(1, 1))
    return there_and_back()


def searching():
    qc.DistributedSearch([3, 4], [5], leader=1, workers=[0], marked=[0], iterations=1)
    return there_and_back()


def device():
    return qp.device("qclique.gpu", network=NOISY)


def trained(x):
    qp.adjoint(qp.BasicEntanglerLayers(x, [0, 1]))
    return all_kinds()


def traffic(circuit, *arguments):
    """What each circuit that ran sent."""
    with qp.Tracker(circuit.device) as tracker:
        circuit(*arguments)
    return list(zip(*(tracker.history.get(key, []) for key in ("bits_sent", "qubits_sent", "ebits_used")), strict=True))


@pytest.mark.parametrize("apply", list(public_transforms()))
def test_a_transform_keeps_every_message_or_fails(apply):
    errors, has_run = [], False
    for body, *arguments in ([there_and_back], [all_kinds], [searching], [trained, qp.numpy.ones((1, 2))]):
        (expected,) = traffic(qp.QNode(body, device()), *arguments)
        for make in (lambda f=body: apply(qp.QNode(f, device())), lambda f=body: qp.QNode(apply(f), device())):
            try:
                with warnings.catch_warnings(action="ignore"):
                    sent = traffic(make(), *arguments)
            except Exception as error:  # many need another kind of circuit, and say so
                errors.append(error)
                continue
            has_run = True
            assert sent
            assert all(np.greater_equal(each, expected).all() for each in sent)
    # If it never ran, the network refused it, or it has no rule for a Send, or it fails without messages too.
    if not (has_run or any(isinstance(error, qc.LocalityError) or error.args == ("Send",) for error in errors)):
        with pytest.raises(tuple(map(type, errors))), warnings.catch_warnings(action="ignore"):
            apply(qp.QNode(lambda: (qp.H(0), qp.expval(qp.X(0)))[1], device()))()


KEEPING = {
    "add_noise": lambda target: qp.add_noise(target, MODEL),
    "insert": lambda target: qp.noise.insert(target, qp.BitFlip, 0.0),
    "merge_rotations": qp.transforms.merge_rotations,
    "cancel_inverses": qp.transforms.cancel_inverses,
    "compile": qp.compile,
    "compile to Send": lambda target: qp.compile(target, basis_set=["Send"]),
    "decompose": lambda target: qp.transforms.decompose(target, gate_set=ROTATIONS),
}


@pytest.mark.parametrize("body", [there_and_back, all_kinds, searching])
@pytest.mark.parametrize("name", KEEPING)
def test_the_usual_transforms_keep_the_value_and_the_cost(name, body):
    apply, cost = KEEPING[name], qc.cost(qp.QNode(body, device()))()
    for circuit in (apply(qp.QNode(body, device())), qp.QNode(apply(body), device()), qp.QNode(body, apply(device()))):
        assert circuit() == pytest.approx(0.64)
        assert qc.cost(circuit)() == cost
    elsewhere = qp.device("default.mixed")
    for circuit in (apply(qp.QNode(body, elsewhere)), qp.QNode(apply(body), elsewhere)):
        assert qc.cost(circuit, network=NOISY)() == cost
        assert circuit() == pytest.approx(1)


def test_with_decompositions_from_a_graph():
    with qp.decomposition.toggle_graph_ctx(True):
        assert KEEPING["decompose"](qp.QNode(all_kinds, device()))() == pytest.approx(0.64)


def test_the_gates_between_messages_are_still_rewritten():
    def body():
        for _ in range(2):
            qp.RX(0.1, 0)
            qp.RX(0.2, 0)
            qc.Send(0, 1)
        return qp.probs(0)

    circuit = qp.compile(qp.QNode(body, device()))
    assert [op.name for op in qp.workflow.construct_tape(circuit)().operations] == ["RX", "Send"] * 2
    assert qp.compile in circuit.compile_pipeline


def test_noise_may_follow_a_send():
    model = qp.NoiseModel({qp.noise.op_eq(qc.Send): lambda op, **_: qp.PhaseFlip(0.1, op.wires)})
    assert qp.add_noise(qp.QNode(there_and_back, device()), model)() == pytest.approx(0.8**3)


def test_one_s_own_transform_may_drop_messages():
    @qp.transform
    def stay(tape):
        return [tape.copy(operations=tape.operations[:1])], lambda results: results[0]

    assert qc.cost(stay(qp.QNode(there_and_back, device())))() == qc.Cost()


def test_a_bare_tape_keeps_its_messages():
    (tape,), _ = qp.transforms.merge_rotations(qp.tape.make_qscript(there_and_back)())
    assert [op.name for op in tape.operations] == ["Hadamard", "Send", "Adjoint(Send)"]


class Posting(qp.operation.Operation):
    @staticmethod
    def compute_decomposition(wires):
        return [qc.Send(wires, 1)]


@pytest.mark.parametrize("name", KEEPING)
def test_messages_that_one_s_own_operation_hides_are_kept(name):
    def body():
        qp.H(0)
        Posting(0)
        qp.adjoint(Posting(0))
        return qp.expval(qp.X(0))

    qc.NextRound()  # any message installs the guard
    assert KEEPING[name](qp.QNode(body, device()))() == pytest.approx(0.64)


def pennylane_s_own(rewrite):
    def rewriting(tape):
        return [tape.copy(operations=rewrite(tape.operations))], lambda results: results[0]

    rewriting.__module__ = "pennylane.transforms.rewriting"
    return qp.transform(rewriting)


@pytest.mark.parametrize("rewrite", [lambda operations: operations[::-1], lambda operations: operations[:1]])
def test_only_a_network_refuses_what_cannot_be_kept(rewrite):
    def body():
        qc.Send(0, 1)
        qc.NextRound()
        qc.Send(3, 0)
        return qp.expval(qp.Z(0))

    transform = pennylane_s_own(rewrite)
    for refusing in (transform(qp.QNode(body, device())), qc.cost(transform(qp.QNode(body, device())))):
        with pytest.raises(qc.LocalityError, match="rewriting would drop or reorder"):
            refusing()
    for name in ("qclique.gpu", "default.qubit", "default.mixed"):
        assert transform(qp.QNode(body, qp.device(name)))() == 1


@pytest.mark.parametrize("method", ["best", "parameter-shift", "adjoint", "backprop", "finite-diff", "spsa"])
def test_a_gradient_s_circuits_keep_their_messages(method):
    circuit = qp.QNode(trained, qp.device("qclique.gpu", network=qc.Clique(2, qubits=3)), diff_method=method)
    with qp.Tracker(circuit.device) as tracker:
        qp.grad(circuit)(qp.numpy.ones((1, 2)))
    assert set(tracker.history["qubits_sent"]) == {4}
    assert set(tracker.history["bits_sent"]) == {3}
