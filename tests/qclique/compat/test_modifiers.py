"""Nests of controls, inverses, powers and conditions, which every walk through an operation opens in one way."""

import numpy as np
import pennylane as qp
import pytest

import qclique_gpu as qc
from qclique_gpu.compat.modifiers import split_modifiers


def random_nest(random, op):
    for wire in range(2, 5):
        kind, bit, power = random.integers([0, 0, -2], [3, 2, 3]).tolist()
        op = [qp.adjoint(op), qp.ctrl(op, wire, bit), qp.pow(op, power)][kind]
    return op


@pytest.mark.parametrize("seed", range(30))
def test_a_nest_is_its_bare_operation_modified_and_repeated(seed):
    nest = random_nest(np.random.default_rng(seed), qp.IsingXY(0.4, [0, 1]))
    base, modifiers = split_modifiers(nest)
    steps = [qp.Identity(range(5)), *modifiers.repeated([modifiers.around(base)])]
    assert type(base) is qp.IsingXY
    assert np.allclose(qp.matrix(qp.tape.QuantumScript(steps), wire_order=range(5)), qp.matrix(nest, range(5)))


@pytest.mark.parametrize("outer", [qp.adjoint, lambda op: qp.ops.Conditional(qp.measure(0), op)])
def test_a_zero_power_is_nothing_whatever_it_holds(outer):
    @qp.qnode(qp.device("qclique.gpu", network=qc.Clique(2)))
    def circuit():
        with qp.QueuingManager.stop_recording():
            power = qp.pow(qp.prod(lambda: (qp.X(0), qc.Tell(1, sender=0, to=1, bits=1)))(), 0)
        outer(power)
        return qp.expval(qp.Z(0))

    assert (circuit(), qc.cost(circuit)()) == (1, qc.Cost())


def test_a_power_that_cannot_be_decomposed_is_named():
    tape = qp.tape.QuantumScript([qp.pow(qp.BitFlip(0.2, 0), 0.5)], [qp.probs()])
    with pytest.raises(qp.exceptions.DeviceError, match=r"BitFlip\*\*0.5 is not supported"):
        qp.device("qclique.gpu").execute(tape)
