"""The self-test: takes a backend and a trusted one, and gives the kinds of kernel on which they differ.

It runs every kernel in every type, on small inputs.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qclique_kernels.arrays import Array, HostArray
from qclique_kernels.backend import Backend, Searches
from qclique_kernels.bytecode import Opcode, Operands
from qclique_kernels.gates import DIAGONAL, FLIP, MATRIX, REFLECT, Gate
from qclique_kernels.planning.planner import Planner
from qclique_kernels.semiring import infinity, largest_operand
from qclique_kernels.sparse import PHASE, encode_instruction

Answers = list[HostArray]
_BOUNDS = 0, 3, 70
#: Two tiles of either precision, and narrow enough for the CPU to need no compiler.
_WIDTH = 13


class _Scaled:
    """Converts numbers in int16's range to fill a wider type's, and back. So one CPU answer serves for every type."""

    def __init__(self, backend: Backend, dtype: Any) -> None:
        self._backend, self._dtype = backend, dtype
        self._factor = 1 if dtype is np.float64 else largest_operand(dtype) // largest_operand(np.int16)

    def upload(self, values: HostArray) -> Array:
        codes = np.where(np.isinf(values), 0, values).astype(self._dtype) * self._dtype(self._factor)
        codes[np.isinf(values)] = infinity(self._dtype)
        return self._backend.to_device(codes)

    def download(self, array: Array) -> HostArray:
        codes = self._backend.to_host(array)
        is_finite = codes != infinity(self._dtype)
        quotient, remainder = np.divmod(np.where(is_finite, codes, 0), self._dtype(self._factor))
        return np.where(is_finite, quotient + (remainder != 0) / 2, np.inf)


def _operand(random: np.random.Generator, shape: tuple[int, int]) -> HostArray:
    """A random matrix over int16's whole range of operands, with ∞, and with sums at both ends of the range."""
    largest = largest_operand(np.int16)
    values = random.integers(-largest, largest, shape, endpoint=True).astype(float)
    values[::3] = np.copysign(largest - abs(values[::3]) // 8, values[::3])
    return np.where(random.random(shape) < 0.5, values, np.inf)


def _products(backend: Backend, dtype: Any) -> Answers:
    random, scaled = np.random.default_rng(0), _Scaled(backend, dtype)
    left, answers = scaled.upload(_operand(random, (70, 70))), []
    for columns in (69, 72):  # rows of whole runs are stored in another way
        right = scaled.upload(_operand(random, (70, columns)))
        product, witness = backend.min_plus_witness(left, right)
        minima = backend.block_minima(left, right, _BOUNDS)
        answers += [scaled.download(minima), scaled.download(product), backend.to_host(witness)]
    closed = scaled.upload(np.where(np.eye(70), 0, abs(_operand(random, (70, 70))) / 64).round())
    return [*answers, np.array(backend.floyd_warshall(closed)), scaled.download(closed)]


def _searches(backend: Backend, dtype: Any) -> Answers:
    random, scaled = np.random.default_rng(0), _Scaled(backend, dtype)
    matrix, closing = (scaled.upload(_operand(random, (70, 70))) for _ in range(2))
    minima = backend.block_minima(matrix, matrix, _BOUNDS)
    groups = backend.to_device(random.integers(0, 2, (70, 70), np.int32))
    thinned, lengths = backend.thin(matrix, 0.7, 7)
    solutions = backend.recheck(backend.threshold_test(minima, closing), closing, thinned, matrix, _BOUNDS)
    searches, domain = Searches(solutions, closing, groups), np.array([[3, 1]], np.uint32)
    found, census = backend.search(searches, domain[None], np.array([[[1, 0.3, 0.1]]]), np.array([7], np.uint64))
    loads = backend.tally(searches, domain, found, groups, np.arange(6).reshape(2, 3), 2)
    ranked = backend.weigh_ranks(minima, groups, groups, np.array([5, 2]), 2)
    return [*map(backend.to_host, (found, lengths, backend.flip_coins((99,), 0.5, 7))), census, loads, ranked]


def _routing(backend: Backend, dtype: Any) -> Answers:
    upload = backend.to_device
    inbox, keys = upload(np.zeros(2, np.uint64)), upload(np.random.default_rng(0).integers(0, 3, 999).astype(dtype))
    source = upload(np.array([2**63 + 5], np.uint64))
    backend.scatter_bits(source, upload(np.array([0])), inbox, upload(np.array([9])), upload(np.array([64])))
    return [backend.to_host(backend.histogram(keys, None, 3)), backend.to_host(inbox).view(np.uint8)]


def _random_complex(random: np.random.Generator, *shape: int) -> HostArray:
    """Random complex numbers, scaled so that a matrix of them about keeps a vector's length."""
    return np.asarray(random.normal(size=(*shape, 2)) @ [1, 1j] / (2 * shape[-1]) ** 0.5)


def _rotation(angle: float, factor: complex) -> HostArray:
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, -np.conj(factor) * sin], [factor * sin, cos]], complex)


def _gates(random: np.random.Generator) -> Iterator[Gate]:
    """Gates of every form, with rotations in threes, twos and ones."""
    for factor in (1, 1j):
        for count in (3, 2, 1):
            yield from (Gate(MATRIX, (4 * place + 1,), {}, _rotation(place + 0.4, factor)) for place in range(count))
            yield Gate(DIAGONAL, (1, 5, 9, 12), {}, np.exp(1j * random.normal(size=16)))
    yield Gate(FLIP, (4,), {12: 0})
    for targets in ((3,), (12, 2), (7, 11, 4), tuple(range(1, 9))):
        yield Gate(MATRIX, targets, {0: 1}, _random_complex(random, 1 << len(targets), 1 << len(targets)))
    yield Gate(REFLECT, tuple(range(3, 11)), {})


def _dense(backend: Backend, dtype: Any) -> Answers:
    random = np.random.default_rng(0)
    state = backend.statevector(_random_complex(random, 2 ** (_WIDTH - 1)).astype(dtype))
    state.grow(backend.scattered(1, np.arange(2), np.array([0.6, 0.8j], dtype)), dtype)
    picked, gates = state.sample(np.array([0.1, 0.5, 0.8])), list(_gates(random))
    planner = state.tiling and Planner(_WIDTH, state.tiling)
    state.run(planner.passes(gates) if planner else gates)
    order = planner.order if planner else list(range(_WIDTH))
    state = state.permuted([order.index(wire) for wire in reversed(range(_WIDTH))])
    words, image = ((0, 0), (2, 5), (2**12 + 9, 2**12 + 2**9)), state.zeros()
    image.add(state, np.array([1, 2j, -1]), words)
    read = state.probabilities([4, 1]), state.overlaps(image, words), image.collapse(3, 1, 2.0).amplitudes()
    return [*read, picked, np.array(state.support(0.03))]


def _batches(backend: Backend, dtype: Any) -> Answers:
    """A batch's states and gradient. The CPU applies the same gates one at a time, to spare compiling its kernels."""
    random, angle, upload = np.random.default_rng(0), 0.4, backend.to_device
    (kets, bras), phase = _random_complex(random, 2, 1, 512), np.exp(1j * angle)
    gates = [
        Gate(MATRIX, (3, 0), {}, np.linalg.qr(_random_complex(random, 4, 4))[0]),
        Gate(MATRIX, (8,), {1: 1}, _rotation(1, 1j)),
        Gate(DIAGONAL, (2,), {}, np.array([1j, -1])),
        Gate(DIAGONAL, (4,), {}, np.array([phase, phase.conjugate()])),
        Gate(MATRIX, (5,), {}, _rotation(angle, -1)),
        Gate(MATRIX, (6,), {}, _rotation(angle, 1j)),
    ]
    if backend.name != "cuda":
        state = backend.statevector(kets[0].copy())
        state.run(gates)
        gradient = -2 * backend.statevector(bras[0]).overlaps(state, ((64, 0),)).imag
        return [state.amplitudes()[None], gradient, kets]
    assert backend.batches is not None
    fixed = [(Opcode.MATRIX, 0, 0, 9, 0, 3), (Opcode.PAIR, 258, 2, 256, 0, 19), (Opcode.DIAGONAL, 0, 0, 4, 0, 23)]
    varied = [(Opcode.ROTATE_Z, 0, 0, 0, 16, 0), (Opcode.ROTATE_Y, 32, 0, 32, 0, 1), (Opcode.ROTATE_X, 64, 0, 64, 0, 2)]
    bytecode, states = np.array(fixed + varied), upload(kets)
    operands = Operands(np.full((1, 3), phase), np.concatenate([gate.data.ravel() for gate in gates[:3]]))
    backend.batches.evolve(states, bytecode, operands)
    final = backend.to_host(states)
    gradients = backend.batches.adjoint_sweep(states, upload(bras), bytecode, operands)
    return [final, gradients[:, 2], backend.to_host(states)]


def _sparse(backend: Backend, dtype: Any) -> Answers:
    state = backend.sparse_vector(np.arange(8, dtype=np.uint64)[None], np.arange(8) / 12 + 0.01j)
    state.run(np.frombuffer(encode_instruction(40, [1, 2]) + encode_instruction(PHASE, [81], 1j), np.int64), 2)
    state.apply(Gate(MATRIX, (1,), {}, _rotation(1, 1)), lambda rows: None)
    return [state.probabilities([40, 1]), np.array(state.occurring())]


#: Each check, with the types that it runs in. The CPU runs only the first.
_CHECKS: dict[str, tuple[Any, ...]] = {
    "min-plus": (_products, np.int16, np.int32, np.int64, np.float64),
    "searches": (_searches, np.int16, np.int32, np.int64),
    "routing": (_routing, np.int32, np.int64),
    "the statevector": (_dense, np.complex128, np.complex64),
    "batches": (_batches, np.complex128),
    "sparse states": (_sparse, np.complex128),
}


def disagreements(backend: Backend, trusted: Backend) -> list[str]:
    """The kinds of kernel on which the two differ."""

    def agrees(actual: Answers, expected: Answers, dtype: Any) -> bool:
        tolerance = 2e-6 if dtype is np.complex64 else 1e-12
        return all(np.allclose(a, b, rtol=0, atol=tolerance) for a, b in zip(actual, expected, strict=True))

    wrong = []
    for name, (check, *types) in _CHECKS.items():
        expected = check(trusted, types[0])
        wrong += [name] * (not all(agrees(check(backend, dtype), expected, dtype) for dtype in types))
    return wrong
