import networkx as nx
import pytest

import qclique_gpu as qc


def test_registers_are_consecutive_wire_groups():
    net = qc.Clique(nx.path_graph("abc"), qubits={"a": 2, "c": 1})
    assert [net.register(node) for node in net.nodes] == [(0, 1), (), (2,)]
    assert (net.wires, net.owner(2), len(net)) == ((0, 1, 2), "c", 3)
    assert nx.is_isomorphic(net.graph, nx.complete_graph(3))
    assert dict(net.graph.nodes(data="wires")) == {"a": (0, 1), "b": (), "c": (2,)}


@pytest.mark.parametrize(("n", "bandwidth"), [(1, 1), (2, 1), (3, 2), (256, 8), (257, 9)])
def test_the_default_bandwidth(n, bandwidth):
    assert qc.Clique(n).bandwidth == bandwidth


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: qc.Clique(0), ValueError, "at least 1"),
        (lambda: qc.Clique([]), ValueError, "at least one node"),
        (lambda: qc.Clique(2.5), TypeError, "integer"),
        (lambda: qc.Clique("ab"), TypeError, "list of labels"),
        (lambda: qc.Clique(["a", "a"]), ValueError, "'a' appears 2 times"),
        (lambda: qc.Clique(2, qubits=-1), ValueError, "qubits"),
        (lambda: qc.Clique(2, qubits={5: 1}), ValueError, "5, which is not a node"),
        (lambda: qc.Clique(2, bandwidth=0), ValueError, "bandwidth must be at least 1"),
        (lambda: qc.Clique(2, bandwidth=1.5), TypeError, "bandwidth"),
        (lambda: qc.Clique(2).register("eve"), ValueError, "'eve' is not a node"),
        (lambda: qc.Clique(2).owner(7), ValueError, "7 is not a wire"),
        (lambda: qc.Clique(10**15), qc.LimitError, "memory"),
    ],
)
def test_bad_networks(build, error, message):
    with pytest.raises(error, match=message):
        build()
