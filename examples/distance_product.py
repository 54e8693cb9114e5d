"""A quantum distance product, C[i, j] = min over k of A[i, k] + B[k, j], on a clique of up to 8 nodes.

Node i starts with row i of both matrices. Once node j has column j of B, node i finds each of its minima by Dürr and
Høyer's method, with one Grover search on each of its links. An iteration takes two rounds, as in Le Gall and Magniez's
distributed search, so the product takes O(√n) rounds for a fixed error probability. At this size it gains nothing: a
whole column would cross a link in 8 rounds.
"""

import numpy as np
import pennylane as qp

import qclique_gpu as qc

#: The bits of an address and of an entry. A limit on an entry needs one more.
ADDRESS, ENTRY = 3, 4
LIMIT = ENTRY + 1
#: The Grover iterations of each attempt. They are public, and leave an entry wrong with a probability below 10⁻⁶.
ITERATIONS = (0, 0, 1, 0, 1, 2) * 4


def limit_for(row, best):
    """For each k, what B[k, j] must be below if it is to improve on the best."""
    return lambda k: min(max(best - row[k], 0), 2**ENTRY) if k < len(row) else 0


def iterate(node, row, column, best, registers):
    """One Grover iteration of each of this node's searches, and its answers to the others'."""
    for j, (address, limit) in registers.items():
        qc.Compute(limit_for(row, best[j]), address, limit)
        node.send(j, address + limit)
    for i, query in (yield).items():
        qc.Mark(lambda x: column.get(x >> LIMIT, np.inf) < x % 2**LIMIT, query)
        node.send(i, query)
    yield
    for j, (address, limit) in registers.items():
        qc.Compute(limit_for(row, best[j]), address, limit)
        qp.GroverOperator(address)


def look_up(node, column, addresses):
    """Ask each node j for B[k, j], at the address k that its search gave."""
    for j, k in addresses.items():
        node.tell(j, k, bits=ADDRESS)
    for i, (k,) in (yield).items():
        node.tell(i, column[k], bits=ENTRY)
    return {j: entry for j, (entry,) in (yield).items()}


def product(node):
    row, row_of_b = node.input
    for j in node.neighbours:
        node.tell(j, row_of_b[j], bits=ENTRY)
    column = {node.label: row_of_b[node.label]} | {k: entry for k, (entry,) in (yield).items()}
    best = dict.fromkeys(node.labels, np.inf) | {node.label: min(row[k] + entry for k, entry in column.items())}
    for iterations in ITERATIONS:
        registers = {j: [[node.qubit() for _ in range(width)] for width in (ADDRESS, LIMIT)] for j in node.neighbours}
        for address, _ in registers.values():
            for wire in address:
                qp.Hadamard(wire)
        for _ in range(iterations):
            yield from iterate(node, row, column, best, registers)
        measured = {j: int("".join(str(node.measure(wire)) for wire in pair[0]), 2) for j, pair in registers.items()}
        entries = yield from look_up(node, column, {j: k for j, k in measured.items() if k < node.size})
        best |= {j: min(best[j], row[measured[j]] + entry) for j, entry in entries.items()}
    return list(best.values())


def distance_product(a, b, seed=None):
    rows = {i: (a[i].tolist(), b[i].tolist()) for i in range(len(a))}
    outcome = qc.run(product, qc.Clique(len(a), bandwidth=ADDRESS + LIMIT), inputs=rows, seed=seed)
    return np.array(list(outcome.outputs.values())), outcome.cost


if __name__ == "__main__":
    a, b = np.random.default_rng(0).integers(2**ENTRY, size=(2, 8, 8))
    matrix, cost = distance_product(a, b, seed=1)
    print(f"equal to `direct`: {np.array_equal(matrix, qc.distance_product(a, b, method='direct').matrix)}")
    rounds = 2 * (sum(ITERATIONS) + len(ITERATIONS)) + 1
    print(f"{cost}; two for each iteration and each check, and one for the columns, are {rounds}")
