"""What we use of PennyLane's internals. A failure here means that PennyLane has changed them."""

import copy
import re
from pathlib import Path

import numpy as np
import pennylane as qp

import pennylane_qclique
import qclique_gpu
from qclique_gpu.quantum import internals


def test_controlled_parts():
    op = qp.MultiControlledX([3, "a", 1], control_values=[0, 1])
    assert internals.controlled_parts(op) == ((3, "a"), bytes([0, 1]), (1,))
    for op in (qp.CNOT([2, 0]), qp.CZ([2, 0]), qp.Toffoli([2, 1, 0])):
        assert internals.controlled_parts(op) == (op.control_wires.labels, bytes(op.control_values), (0,))


def test_replacing_hyperparameters():
    op = qp.PauliRot(0.1, "X", 0)
    internals.replace_hyperparameters(twin := copy.copy(op), {"pauli_word": "Y"})
    assert (op.hyperparameters, twin.hyperparameters) == ({"pauli_word": "X"}, {"pauli_word": "Y"})


def test_a_sample_s_type_and_eigenvalues():
    assert [internals.sample_dtype(qp.sample(dtype=dtype)) for dtype in (None, np.int8)] == [None, np.int8]
    assert internals.has_given_eigenvalues(qp.measurements.SampleMP(wires=qp.wires.Wires(0), eigvals=[2, 3]))
    assert not internals.has_given_eigenvalues(qp.sample(qp.Z(0)))


def test_the_closures_of_a_measured_value():
    a, b = qp.measure(0), qp.measure(1)
    function, (left, right), _ = internals.last_application((b - a).processing_fn)
    assert (function(7, 2), left is b, right is a) == (5, True, True)
    function, (operand,), constant = internals.last_application((a % 3).processing_fn)
    assert (function(7), operand is a, constant) == (1, True, (qp.math.mod, 3))
    function, (operand,), constant = internals.last_application((~a).processing_fn)
    assert (function(0), operand is a, constant) == (True, True, None)
    assert internals.last_application(a.processing_fn) is None


def test_no_other_module_reads_them():
    private = re.compile(
        r"\._(hyperparameters|dtype|eigvals|pauli_rep|wires\b(?<!self._wires)|data|lock\b(?<!self._lock))|__closure__"
    )
    roots = (Path(package.__file__).parent for package in (qclique_gpu, pennylane_qclique))
    readers = {path.name for root in roots for path in root.rglob("*.py") if private.search(path.read_text())}
    assert readers == {"internals.py"}
