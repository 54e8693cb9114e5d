"""What ties the APSP simulation to real circuits."""

import itertools
import math

import numpy as np
import pennylane as qp
import pytest

import qclique_gpu as qc
from qclique_gpu.algorithms.common.load_blocks import Workers
from qclique_gpu.algorithms.common.options import Options
from qclique_gpu.algorithms.common.params import Problem
from qclique_gpu.algorithms.searches.circuits import marked_items, search_circuit
from qclique_gpu.algorithms.searches.schedule import SearchSchedule, ideal_miss
from qclique_gpu.algorithms.searches.truncation import query_loads, tail_bound, truncation_bound
from qclique_gpu.algorithms.traffic.layout import Grid, Partition
from qclique_kernels.backend import Searches
from reference import new_run


@pytest.mark.parametrize(
    ("workers", "solutions", "iterations"), [(4, 1, 1), (8, 0, 2), (8, 7, 1), (11, 3, 2), (64, 2, 4)]
)
def test_the_literal_search_equals_the_compact_circuit(workers, solutions, iterations):
    width = (workers - 1).bit_length()
    net = qc.Clique(workers + 1, qubits={workers: width + workers}, bandwidth=1)
    address, queries = net.wires[:width], net.wires[width:]
    marked = np.flatnonzero(marked_items(2**width, solutions)).tolist()

    @qp.qnode(qp.device("qclique.gpu", network=net))
    def literal():
        qc.DistributedSearch(
            address, queries, leader=workers, workers=range(workers), marked=marked, iterations=iterations
        )
        return qp.probs(address), qp.expval(qp.Projector([0] * workers, queries))

    probabilities, uncomputed = literal()
    (compact,) = qp.execute([search_circuit(list(address), solutions, iterations)], qp.device("lightning.qubit"))
    assert np.allclose(probabilities, compact, atol=1e-12, rtol=0)
    assert uncomputed == pytest.approx(1, abs=1e-12)
    assert qc.cost(literal)() == qc.Cost(rounds=2 * iterations, qubits=2 * iterations * workers)


def test_the_template_is_an_ordinary_operation():
    search = qc.DistributedSearch([0, 1], [2, 3, 4], leader="a", workers="abc", marked="c")
    qp.ops.functions.assert_valid(search, skip_differentiation=True, skip_capture=True)
    tape = qp.tape.QuantumScript([search], [qp.probs([0, 1])])
    assert np.allclose(qp.execute([tape], qp.device("default.qubit")), [[0, 0, 1, 0]])
    for address, queries, marked, message in [
        ([0], [2, 3, 4], "", "need 2 address wires"),
        ([0, 1], [2], "", "as many query wires"),
        ([0, 1], [1, 2, 3], "", "both an address"),
        ([0, 1], [2, 3, 4], "z", "not a worker"),
    ]:
        with pytest.raises(ValueError, match=message):
            qc.DistributedSearch(address, queries, leader="a", workers="abc", marked=marked)


def the_library_s_bound(solutions, beta, iterations):
    """What a run adds to `failure_bound` for one searcher with these searches over four blocks."""
    count = len(solutions)
    masks = np.array([[[sum(1 << w for w in blocks) for blocks in solutions]]], np.uint32)
    workers = Workers(Problem(Options().params(4, [1]), 1), Grid(Partition(4, 1), Partition(4, 4), 4))
    zeros = np.zeros((1, count), np.int32)
    loads = query_loads(
        new_run(4), workers, Searches(masks, zeros, zeros), workers.full_domain, 2, zeros == 0, zeros, 1
    )
    return truncation_bound(SearchSchedule(2, (), 1, iterations, 0), tail_bound(loads, beta).sum())


@pytest.mark.parametrize(("beta", "iterations"), [(9, 1), (9, 2), (8, 1), (6, 2)])
def test_theorem_3_on_a_joint_state(beta, iterations):
    """Ten searches over four blocks, with an oracle that answers no query on a list longer than β."""
    solutions = [{0}, {1}, set(), set(), {2, 3}, set(), set(), set(), set(), set()]
    m = len(solutions)
    queries = np.indices((4,) * m, np.int8).reshape(m, -1)
    loads = np.array([(queries == w).sum(axis=0) for w in range(4)])
    hits = np.array([np.isin(queries[i], list(solutions[i])) for i in range(m)])
    answered = np.take_along_axis(loads, queries.astype(int), axis=0) <= beta

    def state_after(marks, steps):
        oracle = qp.DiagonalQubitUnitary((-1.0) ** marks.sum(axis=0), range(2 * m))
        step = [oracle, *(qp.GroverOperator([2 * i, 2 * i + 1]) for i in range(m))]
        tape = qp.tape.QuantumScript([*map(qp.H, range(2 * m)), *step * steps], [qp.state()])
        return qp.execute([tape], qp.device("qclique.gpu"))[0]

    independent = [state_after(hits, k) for k in range(iterations + 1)]
    distance = np.linalg.norm(state_after(hits & answered, iterations) - independent[-1])
    appendix = 2 * sum(np.linalg.norm(state[loads.max(axis=0) > beta]) for state in independent[:-1])
    bound = the_library_s_bound(solutions, beta, iterations)
    assert 0 < distance <= appendix + 1e-12 <= bound + 1e-12
    assert bound < 1 or beta < 9 or iterations > 1
    for i, blocks in itertools.islice(enumerate(solutions), 5):
        miss = (abs(independent[-1][~hits[i]]) ** 2).sum()
        assert math.isclose(miss, ideal_miss(2, iterations, np.array(len(blocks))), abs_tol=1e-12)
