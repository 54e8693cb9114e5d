"""A short run through every kind of kernel, to compare one backend with another."""

import numpy as np

from qclique_kernels.backend import Backend, HostArray
from qclique_kernels.semiring import infinity


def _answers(backend: Backend) -> dict[str, list[HostArray]]:
    random, up = np.random.default_rng(0), backend.to_device
    weights = random.integers(0, 50, (70, 70)).astype(np.int16)
    weights[random.random(weights.shape) < 0.5] = infinity(np.int16)
    np.fill_diagonal(weights, 0)
    matrix, closed = up(weights), up(weights.copy())
    backend.floyd_warshall(closed)
    minima = backend.block_minima(matrix, matrix, (0, 30, 70))
    solutions = backend.threshold_test(minima, up(np.full_like(weights, -12)))
    groups = up(random.integers(0, 2, weights.shape).astype(np.int32))
    counts = backend.count_solutions(solutions, up(np.array([[3, 1]], np.uint32)), groups)
    drawn = backend.draw(up(np.array([0, 0.3, 1])), counts, 7)
    inbox = up(np.zeros(2, np.uint64))
    backend.scatter_bits(
        up(np.array([2**63 + 5], np.uint64)), up(np.array([0])), inbox, up(np.array([9])), up(np.array([64]))
    )
    arrays = {
        "min-plus": [minima, closed],
        "searches": [drawn, backend.tally(solutions, groups, drawn, 2)],
        "routing": [backend.histogram(counts, None, 3), inbox],
    }
    state = backend.statevector(random.normal(size=512) + 1j * random.normal(size=512))
    state.apply_matrix(random.normal(size=(2, 2)), [3], {0: 1})
    state.apply_matrix(random.normal(size=(4, 4)), [8, 2], {})
    state.reflect([1, 2, 5], {})
    answers = {name: [backend.to_host(array) for array in group] for name, group in arrays.items()}
    return answers | {
        "the statevector": [state.amplitudes(), state.probabilities([4, 1]), np.array(state.inner(state))]
    }


def disagreements(backend: Backend, trusted: Backend) -> list[str]:
    """The kinds of kernel on which the two differ."""
    ours, theirs = _answers(backend), _answers(trusted)

    def agree(a: HostArray, b: HostArray) -> bool:
        return bool(np.allclose(a, b, rtol=1e-9, atol=1e-9) if a.dtype.kind in "fc" else np.array_equal(a, b))

    return [name for name in ours if not all(map(agree, ours[name], theirs[name]))]
