"""What we use of PennyLane's internals. A failure here means that PennyLane has changed them."""

import copy
import re
import threading
from pathlib import Path

import numpy as np
import pennylane as qp
import pytest

import pennylane_qclique
import qclique_gpu
from qclique_gpu.compat import closures, operators, workflow
from qclique_gpu.compat.rebinding import with_values
from qclique_gpu.compat.recording import unrecorded


def test_controlled_parts():
    op = qp.MultiControlledX([3, "a", 1], control_values=[0, 1])
    assert operators.controlled_parts(op) == ((3, "a"), bytes([0, 1]), (1,))
    for op in (qp.CNOT([2, 0]), qp.CZ([2, 0]), qp.Toffoli([2, 1, 0])):
        assert operators.controlled_parts(op) == (op.control_wires.labels, bytes(op.control_values), (0,))


def test_send_parts():
    assert operators.send_parts(qclique_gpu.Send([3, 1], "b", ["c"])) == ((3, 1), "b", ("c",))


def test_replacing_hyperparameters():
    op = qclique_gpu.Send(0, to="a")
    operators.replace_hyperparameters(clone := copy.copy(op), {"to": "b"})
    assert (op.hyperparameters, clone.hyperparameters) == ({"to": "a"}, {"to": "b"})


def test_a_sample_s_type_and_eigenvalues():
    assert [workflow.sample_dtype(qp.sample(dtype=dtype)) for dtype in (None, np.int8)] == [None, np.int8]
    assert workflow.has_given_eigenvalues(qp.measurements.SampleMP(wires=qp.wires.Wires(0), eigvals=[2, 3]))
    assert not workflow.has_given_eigenvalues(qp.sample(qp.Z(0)))


def test_the_closures_of_a_measured_value():
    a, b = qp.measure(0), qp.measure(1)
    function, (left, right), _ = closures.last_application((b - a).processing_fn)
    assert (function(7, 2), left is b, right is a) == (5, True, True)
    function, (operand,), constant = closures.last_application((a % 3).processing_fn)
    assert (function(7), operand is a, constant) == (1, True, (qp.math.mod, 3))
    function, (operand,), constant = closures.last_application((~a).processing_fn)
    assert (function(0), operand is a, constant) == (True, True, None)
    assert closures.last_application(a.processing_fn) is None


def test_no_other_package_reads_pennylane_s_internals():
    attributes = "hyperparameters|dtype|eigvals|pauli_rep|data|bound_args|trainable_params|tape_transform"
    private = re.compile(
        rf"\._({attributes})\b|(?<!self)\._(wires|labels|lock|(un)?flatten)\b|__closure__|__dict__.update\(vars"
    )
    deep_import = re.compile(r"from pennylane\.(?!ops\.op_math|devices\.(preprocess|modifiers)|transforms\.core)\w+\.")
    roots = (Path(package.__file__).parent for package in (qclique_gpu, pennylane_qclique))
    sources = {path: path.read_text() for root in roots for path in root.rglob("*.py")}
    for pattern in (private, deep_import):
        assert {path.parent.name for path, text in sources.items() if pattern.search(text)} == {"compat"}


def test_unchecked_values_and_frequencies():
    op = qp.StatePrep([1, 0], 0, validate_norm=True)
    assert (operators.with_unchecked_values(op, [2, 0]).data, list(op.data[0])) == (([2, 0],), [1, 0])
    assert operators.frequencies_of(qp.CRX(0.3, [0, 1])) == [(0.5, 1.0)]


def test_a_tape_s_hash_a_transform_s_copy_and_a_device_s_transforms():
    tape = qp.tape.QuantumScript([qp.X(0), qp.X(0)], [qp.probs()])
    assert workflow.plain_hash(tape) == tape.hash
    assert workflow.TransformCopy(qp.transforms.cancel_inverses)(tape)[0][0].operations == []
    device = qp.transforms.undo_swaps(qp.transforms.cancel_inverses(qp.device("qclique.gpu")))
    assert type(device) is not type(device.untransformed()) is pennylane_qclique.CliqueDevice


def test_an_operation_s_own_state_and_a_tape_s_trainable_parameters():
    assert operators.state_of(qp.RX(0.3, 0)) == operators.state_of(qp.RX(0.4, 0))
    assert operators.state_of(qp.StatePrep([1, 0], 0))["is_sparse"] is False
    assert operators.state_of(qp.FlipSign(2, [0, 1])) == operators.state_of(qp.FlipSign(1, [0, 1]))
    tape = qp.tape.QuantumScript([qp.RX(0.3, 0)])
    assert workflow.trainable_of(tape) is None
    assert workflow.trainable_of(tape.copy(trainable_params=[0])) == [0]


def test_nothing_is_recorded_and_no_other_thread_records_meanwhile():
    def record():
        with qp.queuing.AnnotatedQueue():
            order.append("recorded")

    order, thread = [], threading.Thread(target=record)
    with qp.queuing.AnnotatedQueue() as queue, unrecorded():
        qp.X(0)
    with unrecorded():
        thread.start()
        thread.join(0.05)
        order.append("unrecorded")
    thread.join()
    assert (queue.queue, order) == ([], ["unrecorded", "recorded"])


@pytest.mark.parametrize(
    "make",
    [
        lambda x: qp.change_op_basis(qp.RX(x, 0), qp.RZ(2 * x, 0), qp.RY(3 * x, 0)),
        lambda x: qp.evolve(0.5 * qp.X(0) + qp.Z(0), x),
        lambda x: qp.ControlledQubitUnitary(qp.RX.compute_matrix(x), [0, 1], control_values=[0]),
    ],
)
def test_the_operations_that_pennylane_rebinds_wrongly(make):
    qp.assert_equal(with_values(make(0.1), make(0.2).data), make(0.2))


@pytest.mark.parametrize(
    "make",
    [
        lambda a, b, c: qp.evolve(0.5 * qp.X(0), a),
        lambda a, b, c: qp.pow(qp.RX(a, 0), 0.5),
        lambda a, b, c: qp.exp(qp.s_prod(b, qp.X(0)), a),
        lambda a, b, c: qp.Reflection(qp.RY(a, 0) @ qp.RX(b, 1), c),
        lambda a, b, c: qp.change_op_basis(qp.RX(a, 0), qp.RZ(b, 0), qp.RY(c, 0)),
        lambda a, b, c: qp.ApproxTimeEvolution(qp.Hamiltonian([a, b], [qp.X(0), qp.Z(0)]), c, 1),
        lambda a, b, c: qp.CommutingEvolution(qp.Hamiltonian([a, b], [qp.X(0), qp.Z(1)]), c),
        lambda a, b, c: qp.ctrl(qp.Qubitization(qp.Hamiltonian([a, b], [qp.X(0), qp.Z(0)]), [1]), 2),
        lambda a, b, c: qp.QSVT(qp.RY(a, 0), [qp.RZ(b, 0), qp.RZ(c, 0)]),
    ],
)
def test_a_parameter_is_identified_by_its_position(make):
    """At first all the parameters are one object, which some settings are too."""
    right = make(0.2, 0.7, 1.3)
    assert np.allclose(qp.matrix(with_values(make(0.5, 0.5, 0.5), right.data)), qp.matrix(right))


def test_rebinding_reaches_the_operations_in_a_template():
    def make(x):
        return qp.adjoint(qp.Reflection(qp.RY(x, 0), 2 * x))

    assert np.allclose(qp.matrix(with_values(make(0.1), make(0.2).data)), qp.matrix(make(0.2)))


def test_the_names_of_operators():
    a, b = qp.measure(0), qp.measure(1)
    values = {
        "add": 2 + a,
        "sub": a - b,
        "mul": 3 * a,
        "mod": a % b,
        "ge": a >= b,
        "xor": a ^ b,
        "invert": ~a,
        None: a / b,
    }
    for name, value in values.items():
        assert closures.operator_of(closures.last_application(value.processing_fn).function) == name


def test_the_transforms_that_are_running():
    @qp.transform
    def looking(tape):
        names.extend(frame.f_code.co_name for frame in workflow.running_transforms())
        return [tape], lambda results: results[0]

    names = []
    looking(qp.QNode(qp.state, qp.device("default.qubit")))()
    assert (names, list(workflow.running_transforms())) == (["looking"], [])
