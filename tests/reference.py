"""Deliberately plain versions of the fast paths, and the graphs to try them on."""

import itertools
import math

import numpy as np
from scipy.sparse import csgraph
from scipy.stats import unitary_group

from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.methods import NETWORK_METHODS, REGISTRY
from qclique_gpu.algorithms.searches.circuits import CompactCircuits
from qclique_gpu.backends import cpu_backend
from qclique_gpu.engine.states.dense import DenseFactor
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.network.nodes import default_bandwidth
from qclique_kernels.gates import DIAGONAL, FLIP, MATRIX, REFLECT, Gate

INF = math.inf
#: Keyword arguments for each way of running, by name.
NETWORK = {name: method.arguments for name, method in NETWORK_METHODS.items()}
EVERY = {name: method.arguments for name, method in REGISTRY.items()}


def min_plus(a, b):
    """Works on floats with ±∞, where +∞ absorbs."""
    with np.errstate(invalid="ignore"):
        sums = a[:, :, None] + b[None]
    return np.where(np.isnan(sums), INF, sums).min(axis=1, initial=INF)


def distances(weights):
    """By SciPy. A loop of weight 0 or more changes nothing."""
    if not len(weights):
        return np.zeros((0, 0))
    return csgraph.floyd_warshall(csgraph.csgraph_from_dense(np.ascontiguousarray(weights), null_value=INF))


def triangle_edges(weights):
    edges = set()
    for u, v, w in itertools.combinations(range(len(weights)), 3):
        if weights[u, v] + weights[v, w] + weights[u, w] < 0:
            edges |= {(u, v), (v, w), (u, w)}
    return sorted(edges)


def split_mix(key, index):
    z = (key + (index + 1) * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return ((z ^ z >> 31) >> 11) / 2**53


def apply_gate(state, gate):
    """One entry of the matrix at a time. The gate's wires are bits of an index."""
    indices, matrix = np.arange(len(state)), gate.block()
    active = np.all([indices >= 0, *(indices >> bit & 1 == value for bit, value in gate.controls.items())], axis=0)
    starts = indices[active & (indices & sum(1 << bit for bit in gate.targets) == 0)]
    offsets = [sum((row >> i & 1) << bit for i, bit in enumerate(gate.targets[::-1])) for row in range(len(matrix))]
    out = np.where(active, 0, state)
    for row, column in zip(*np.nonzero(matrix), strict=True):
        out[starts + offsets[row]] += matrix[row, column] * state[starts + offsets[column]]
    return out


def random_gates(random, width, count):
    """Every kind that a dense engine gets, with up to five targets and three controls."""
    gates = []
    for _ in range(count):
        kind, bits = (FLIP, DIAGONAL, MATRIX, MATRIX, REFLECT)[random.integers(5)], random.permutation(width).tolist()
        size = (
            1
            if kind is FLIP
            else min(width, random.choice([1, 1, 1, 2, 2, 2, 3, 4, 5])) - (kind is DIAGONAL) * random.integers(2)
        )
        controls = {bit: int(random.integers(2)) for bit in bits[size : size + random.choice([0, 0, 1, 1, 3])]}
        data = np.exp(1j * random.normal(size=2**size)) if kind is DIAGONAL else None
        data = unitary_group.rvs(2**size, random_state=random) if kind is MATRIX else data
        gates.append(Gate(kind, tuple(bits[:size]), controls, data))
    return gates


def random_state(width, seed=0, dtype=np.complex128):
    state = np.random.default_rng(seed).normal(size=(2**width, 2)) @ [1, 1j]
    return (state / np.linalg.norm(state)).astype(dtype)


PRECISIONS = {np.complex128: 1e-14, np.complex64: 2e-6}


def check_plan(backend, width, dtype, gates, plain):
    """The gates, as a backend runs them, against the `plain` ones applied in turn."""
    expected, wires = random_state(width), range(width)[::-1]
    factor = DenseFactor(range(width), backend.statevector(expected.astype(dtype)), Hardware(backend, dtype))
    for gate in gates:
        factor.apply(gate)
    for gate in plain:
        expected = apply_gate(expected, gate)
    assert np.allclose(factor.purification(wires).ravel(), expected, atol=PRECISIONS[dtype], rtol=0)


def random_weights(random, n, largest=20, density=0.4, negative=True):
    """A digraph with no negative cycle. Potentials give it negative edges, and cycles of weight zero."""
    weights = random.integers(0, largest, (n, n), endpoint=True).astype(float)
    weights[random.random((n, n)) < 0.15] = 0
    if negative:
        potentials = random.integers(0, largest, n, endpoint=True)
        weights += potentials[:, None] - potentials
    weights[random.random((n, n)) > density] = INF
    return weights


def hub(n):
    weights = np.full((n, n), 9.0)
    weights[n // 2], weights[:, n // 2] = 1, 1
    return weights


def two_hubs(n):
    weights = np.full((n, n), np.inf)
    weights[: n // 2, 0] = weights[0, -1] = weights[-1, n // 2 :] = 1
    return weights


ADVERSARIES = {"hub": hub, "two hubs": two_hubs, "equal": lambda n: np.ones((n, n)), "zero": lambda n: np.zeros((n, n))}


def random_undirected(random, n, low=-4, high=20, density=0.7):
    weights = np.triu(np.where(random.random((n, n)) < density, random.integers(low, high, (n, n)), INF), 1)
    return np.where(np.eye(n, dtype=bool), INF, weights + weights.T)


def assert_shortest_paths(result, weights, pairs=None):
    """Each path is simple, follows edges, and weighs what the distance says."""
    for u, v in pairs or itertools.product(range(len(weights)), repeat=2):
        path = result.path(u, v)
        if result.distances[u, v] == INF:
            assert path is None
            continue
        assert (path[0], path[-1], len(set(path))) == (u, v, len(path))
        total = math.fsum(weights[a, b] for a, b in itertools.pairwise(path))
        assert math.isclose(total, result.distances[u, v], rel_tol=1e-13, abs_tol=1e-11)


def assert_negative_cycle(cycle, weight_of):
    assert len(set(cycle)) == len(cycle) > 0
    assert sum(weight_of(u, v) for u, v in zip(cycle, [*cycle[1:], cycle[0]], strict=True)) < 0


def new_run(n, seed=0, audit=False):
    return Run(n, default_bandwidth(n), cpu_backend(), seed, CompactCircuits(None, "cpu"), audit=audit)


def arcs(graph):
    return {(u, v): weight for u, v, weight in graph.to_directed().edges(data="weight")}


def both(edges):
    return edges | {(v, u): weight for (u, v), weight in edges.items()}
