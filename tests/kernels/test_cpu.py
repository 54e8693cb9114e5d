"""What only the CPU backend has."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import reference
from qclique_kernels.backend import Searches
from qclique_kernels.cpu import CpuBackend, threads
from qclique_kernels.cpu.graphs import convert
from qclique_kernels.cpu.graphs.colouring import colour_edges


@pytest.mark.parametrize("seed", range(12))
def test_edge_colouring_is_proper_and_minimal(seed):
    random = np.random.default_rng(seed)
    traffic = random.integers(0, 9, (seed + 1,) * 2) * (random.random((seed + 1,) * 2) < 0.6)
    colours = colour_edges(traffic)
    for endpoints in np.divmod(np.repeat(np.arange(traffic.size), traffic.ravel()), len(traffic)):
        assert len(set(zip(endpoints, colours, strict=True))) == traffic.sum()
    assert colours.max(initial=-1) + 1 == max(traffic.sum(axis=0).max(), traffic.sum(axis=1).max())


@pytest.mark.parametrize("seed", range(20))
def test_sparse_distances(seed):
    weights = reference.random_weights(np.random.default_rng(seed), 3 * seed + 1, density=0.06, negative=seed % 2)
    tails, heads = np.nonzero(np.isfinite(weights))
    found = CpuBackend.sparse_distances(len(weights), tails, heads, weights[tails, heads], itemsize=10**6)
    assert np.array_equal(found, reference.distances(weights))


def test_sparse_distances_decline_a_negative_cycle_and_a_losing_race():
    endpoints = np.array([0, 1]), np.array([1, 0])
    assert CpuBackend.sparse_distances(2, *endpoints, np.array([1.0, -2.0]), itemsize=10**6) is None
    assert CpuBackend.sparse_distances(2, *endpoints, np.array([1.0, 2.0]), itemsize=2) is None


def test_survey():
    matrix = np.array([[99.5, -7, np.inf], [1, -2, -np.inf], [np.nan, 0.25, 0]])
    assert convert.survey(matrix, 1.0, loops=False) == (7, 4, 3, 2, 2)
    assert convert.survey(matrix, 1.0, loops=True) == (99.5, 6, 3, 2, 0)


def test_threads_share_large_work_correctly(monkeypatch):
    monkeypatch.setattr(threads, "_MAX_WORK_PER_CALL", 300_000)
    random = np.random.default_rng(0)
    a, b = random.integers(-99, 99, (2, 500, 500), np.int32)
    rows = [0, 249, 250, 251, 252, 253, 499]
    assert np.array_equal(CpuBackend.min_plus(a, b)[rows], reference.min_plus(a[rows] + 0.0, b + 0.0))
    drawn = CpuBackend.flip_coins((1000, 1000), 0.5, 7)
    assert drawn.ravel()[::9973].tolist() == [reference.split_mix(7, i) < 0.5 for i in range(0, 10**6, 9973)]
    assert np.array_equal(CpuBackend.thin(np.zeros((1000, 1000), np.int16), 0.5, 7)[0] == 0, drawn)
    zeros, domain = np.zeros((1000, 500), np.int32), np.array([[3]], np.uint32)
    searches = Searches(CpuBackend.threshold_test(np.array([a, b]).repeat(2, axis=1), zeros), zeros, zeros)
    totals = CpuBackend.tally(searches, domain, zeros == 0, zeros, np.ones((2, 3), int), 1)
    assert totals[0, [0, 1, -1]].tolist() == [2 * (a < 0).sum(), 2 * (b < 0).sum(), zeros.size]
    found, census = CpuBackend.search(searches, domain[None], np.zeros((1, 1, 3)), np.zeros(1, np.uint64))
    assert found.sum() == census.sum() == 2 * (np.minimum(a, b) < 0).sum()
    kept = CpuBackend.recheck(np.ones((1, 500, 500), np.uint32), a * 0 + 190, a, b, (0, 500))
    assert np.array_equal(kept[0], CpuBackend.min_plus(a, b) < -190)


TILE_CHECK = """
import numpy as np
from qclique_kernels.cpu.graphs import tile
from qclique_kernels.cpu import vectors
vectors.VECTOR_BYTES = {0}
tile.VECTOR_BYTES, tile.VECTORS, tile.ROW_BYTES = {0}, {1}, {0} * {1}
import importlib
from qclique_kernels.cpu.graphs import minplus
importlib.reload(minplus)
a = np.random.default_rng(0).integers(-99, 99, (75, 140), np.int32)
sums = a[:, :, None] + a.T[None]
assert np.array_equal(minplus.min_plus(a, a.T), sums.min(axis=1))
assert np.array_equal(minplus.min_plus_witness(a, a.T)[1], sums.argmin(axis=1))
"""
GATES_CHECK = """
import numpy as np, reference
from qclique_kernels.cpu import vectors
vectors.VECTOR_BYTES, vectors.REGISTERS = {0}, {1}
from qclique_gpu.engine.states.dense import DenseFactor, Hardware
from qclique_kernels.cpu import CpuBackend
random, hardware = np.random.default_rng(0), Hardware(CpuBackend(), np.{2})
state = random.normal(size=2**16) + 0j
factor = DenseFactor.of_amplitudes(range(16)[::-1], state.copy(), hardware)
for gate in reference.random_gates(random, 16, 60):
    factor.apply(gate)
    state = reference.apply_gate(state, gate)
assert factor.vector.tiling.lanes == {3}
assert np.allclose(factor.purification(range(16)[::-1]).ravel(), state, atol=1e-4)
"""


@pytest.mark.parametrize(("vector_bytes", "vectors"), [(64, 4), (32, 2), (16, 4)], ids=["AVX-512", "AVX2", "NEON"])
def test_the_tile_is_right_in_each_processor_s_shape(tmp_path, vector_bytes, vectors):
    """LLVM splits vectors that the host lacks, so every shape runs anywhere."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", TILE_CHECK.format(vector_bytes, vectors)], env=environment, check=True)


@pytest.mark.parametrize("shape", [(32, 16, "complex64", 3), (16, 32, "complex128", 1)], ids=["AVX2", "NEON"])
def test_dense_gates_are_right_in_other_processors_shapes(tmp_path, shape):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(Path(reference.__file__).parent)}
    subprocess.run([sys.executable, "-c", GATES_CHECK.format(*shape)], env=environment, check=True)
