"""Programs written for a release keep working, and what they stored still opens."""

import json
import pickle
from pathlib import Path

import numpy as np
import pennylane as qp
import pytest

import qclique_gpu as qc
from released import record

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_names_arguments_flags_and_ledgers_are_kept(release):
    now = record.interface() | record.ledgers()
    for name, then in json.loads(release.read_text()).items():
        if isinstance(then, str):
            assert now[name] == then, name
            continue
        positional = [each[0] for each in then if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert [each[0] for each in now[name]][: len(positional)] == positional, name
        required = {each[0] for each in now[name] if "_empty" in each[2] and "VAR" not in each[1]}
        assert required <= {each[0] for each in then}, name
        for parameter, kind, default in then:
            (current,) = (each for each in now[name] if each[0] == parameter)
            assert current[1] == kind, (name, parameter)
            assert current[2] == default or "_empty" in default, (name, parameter)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_pickles_open_whole(release):
    old, new = pickle.loads(release.with_suffix(".pickle").read_bytes()), record.objects()
    assert (old["cost"], old["cost"].ebits, repr(old["clique"])) == (qc.Cost(1, 2, 3), 0, repr(new["clique"]))
    assert (old["apsp"].path("x", "z"), old["apsp"].ledger) == (list("xyz"), new["apsp"].ledger)
    assert (old["product"].matrix.tolist(), old["triangles"].edges) == ([[2]], new["triangles"].edges)
    assert (str(old["error"]), repr(old["send"])) == (str(new["error"]), repr(new["send"]))

    def protocol():
        qp.apply(old["search"])
        qp.apply(old["send"])
        return qp.probs([0, 1])

    for device in (old["device"], qp.device("qclique.gpu", network=old["clique"])):
        assert device.backend == "cpu"
        assert np.allclose(qp.QNode(protocol, device)(), [0, 1, 0, 0])
        assert qc.cost(qp.QNode(protocol, device))() == qc.Cost(rounds=4, qubits=6)


def test_a_pickled_network_and_its_operations_open_whole():
    old = pickle.loads(Path(__file__).with_name("89073e2.pickle").read_bytes())

    @qp.qnode(qp.device("qclique.gpu", network=old["network"]))
    def protocol():
        qp.apply(old["pair"])
        qp.apply(old["routed"])
        return qp.probs([0, 2])

    assert np.allclose(protocol(), [0.5, 0, 0, 0.5])
    assert qc.cost(protocol)() == qc.Cost(rounds=2, qubits=2, ebits=1)


def test_every_public_class_has_a_pickle_that_opens_whole():
    old, new = pickle.loads(Path(__file__).with_name("78043f2.pickle").read_bytes()), record.objects()
    classes = {value for name in qc.__all__ if isinstance(value := getattr(qc, name), type)}
    # A node exists only while its program runs.
    assert classes - {*map(type, [*old.values(), *old["errors"]])} == {qc.Node}
    assert (old["ledger"], list(map(repr, old["errors"]))) == (new["ledger"], list(map(repr, new["errors"])))
    then, now = old["outcome"], new["outcome"]
    assert (then.cost, then.trace, then.seed, repr(then.outputs)) == (now.cost, now.trace, 1, repr(now.outputs))
    assert then.outputs["b"][0] == qc.routines.Tree("a", ("c",), 1, 2)

    @qp.qnode(qp.device("qclique.gpu"))
    def circuit():
        qp.BasisState([1, 1], [0, 1])
        for name in ("compute", "wait", "mark"):
            qp.apply(old[name])
        return qp.state()

    assert np.allclose(circuit(), -np.eye(16)[0b1110])
