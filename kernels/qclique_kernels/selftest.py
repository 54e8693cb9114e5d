"""A short run through every kind of kernel, to compare one backend with another."""

import numpy as np

from qclique_kernels.arrays import HostArray
from qclique_kernels.backend import Backend, Searches
from qclique_kernels.gates import DIAGONAL, FLIP, MATRIX, REFLECT, Gate, Pass
from qclique_kernels.semiring import infinity
from qclique_kernels.sparse import PHASE, table_line


def _answers(backend: Backend) -> dict[str, list[HostArray]]:
    random, up = np.random.default_rng(0), backend.to_device
    weights = random.integers(0, 50, (70, 70)).astype(np.int16)
    weights[random.random(weights.shape) < 0.5] = infinity(np.int16)
    np.fill_diagonal(weights, 0)
    matrix, closed = up(weights), up(weights.copy())
    backend.floyd_warshall(closed)
    minima = backend.block_minima(matrix, matrix, (0, 30, 70))
    closing, groups = up(np.full_like(weights, -12)), up(random.integers(0, 2, weights.shape).astype(np.int32))
    thinned, lengths = backend.thin(matrix, 0.7, 7)
    solutions = backend.recheck(backend.threshold_test(minima, closing), closing, thinned, matrix, (0, 30, 70))
    searches, domain = Searches(solutions, closing, groups), np.array([[3, 1]], np.uint32)
    found, census = backend.search(searches, domain[None], np.array([[[1, 0.3, 0.1]]]), np.array([7], np.uint64))
    loads = backend.tally(searches, domain, found, groups, np.arange(6).reshape(2, 3), 2)
    ranked = backend.weigh_ranks(minima, groups, groups, np.array([5, 2]), 2)
    inbox = up(np.zeros(2, np.uint64))
    backend.scatter_bits(
        up(np.array([2**63 + 5], np.uint64)), up(np.array([0])), inbox, up(np.array([9])), up(np.array([64]))
    )
    arrays = {
        "min-plus": [minima, closed],
        "searches": [found, lengths, backend.flip_coins((99,), 0.5, 7)],
        "routing": [backend.histogram(groups, None, 2), inbox],
    }
    answers = {name: [backend.to_host(array) for array in group] for name, group in arrays.items()}
    answers["searches"] += [census, loads, ranked]
    return answers | {"the statevector": _dense_answers(backend), "sparse states": _sparse_answers(backend)}


def _dense_answers(backend: Backend) -> list[HostArray]:
    random = np.random.default_rng(0)
    state = backend.statevector(random.normal(size=512) + 1j * random.normal(size=512))
    gates = [
        Gate(MATRIX, (3,), {0: 1}, random.normal(size=(2, 2)) + 0j),
        Gate(MATRIX, (8, 2), {}, random.normal(size=(4, 4)) + 0j),
        Gate(DIAGONAL, (8, 1), {}, np.exp(1j * np.arange(4))),
        Gate(FLIP, (4,), {7: 0}),
    ]
    state.run([Pass(state.tiling and tuple(range(9)), gates), Pass(None, [Gate(REFLECT, (1, 2, 5, 6), {})])])
    return [
        state.amplitudes(),
        state.probabilities([4, 1]),
        state.overlaps(state, ((0, 0), (2, 5))),
        state.sample(random.random(4)),
    ]


def _sparse_answers(backend: Backend) -> list[HostArray]:
    state = backend.sparse_vector(np.arange(8, dtype=np.uint64)[None], np.arange(8) / 12 + 0.01j)
    state.run(np.frombuffer(table_line(40, [1, 2]) + table_line(PHASE, [81], 1j), np.int64), 2)
    state.apply(Gate(MATRIX, (1,), {}, np.array([[0.6, 0.8], [-0.8, 0.6 + 0j]])), lambda rows: None)
    return [state.probabilities([40, 1]), np.array(state.occurring())]


def disagreements(backend: Backend, trusted: Backend) -> list[str]:
    """The kinds of kernel on which the two differ."""
    ours, theirs = _answers(backend), _answers(trusted)

    def agree(a: HostArray, b: HostArray) -> bool:
        return bool(np.allclose(a, b, rtol=1e-9, atol=1e-9) if a.dtype.kind in "fc" else np.array_equal(a, b))

    return [name for name in ours if not all(map(agree, ours[name], theirs[name]))]
