"""The one kind of step that has a parameter, and how a gate's generator is written in such steps."""

import cmath
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence

from qclique_gpu.engine.program.lowering import require_matrix
from qclique_gpu.engine.program.steps import PAULIS
from qclique_gpu.engine.program.tensors import constant
from qclique_gpu.quantum.rebinding import with_values
from qclique_kernels.gates import DIAGONAL, FLIP, MATRIX, Gate, Wire

#: A generator of several words on up to this many wires is looked at as a matrix, in which it may be simpler.
_WIDEST_LOOKED_AT = 4
_SIGNS = PAULIS["Z"].diagonal()


class Turn(NamedTuple):
    """exp(i × angle × G). Where the controls hold, G flips some wires, with a sign for each of `signs` that is 1.

    If it flips any, the controls include one of them, so G takes the flipped states back as well.
    """

    controls: Mapping[Wire, int]
    flips: tuple[Wire, ...]
    signs: tuple[Wire, ...]
    #: Whether G has a factor i on the way there, and −i on the way back.
    imaginary: bool
    #: A number, or a polynomial in the circuit's parameters.
    angle: Any

    @property
    def wires(self) -> tuple[Wire, ...]:
        return tuple(dict.fromkeys((*self.controls, *self.flips, *self.signs)))

    def inverse(self) -> "Turn":
        return self._replace(angle=-self.angle)

    def on(self, places: Mapping[Hashable, Wire]) -> "Turn":
        controls = {places[wire]: bit for wire, bit in self.controls.items()}
        flips, signs = (tuple(places[wire] for wire in wires) for wires in (self.flips, self.signs))
        return Turn(controls, flips, signs, self.imaginary, self.angle)

    def gates(self, angle: float) -> list[Gate]:
        """One gate on one wire, between others that gather the flips and the signs there."""
        phase = cmath.exp(1j * angle)
        if not self.flips:
            head, rest = self.signs[:2], self.signs[2:]
            entries = np.array([phase, phase.conjugate(), phase.conjugate(), phase][: 1 << len(head)])
            around = [Gate(FLIP, head[:1], {wire: 1}) for wire in rest]
            return [*around, Gate(DIAGONAL, head, self.controls, entries), *around]
        pivot = next(wire for wire in self.flips if wire in self.controls)
        start = self.controls[pivot]
        around = [Gate(FLIP, (wire,), {pivot: 1 - start}) for wire in self.flips if wire != pivot]
        around += [Gate(DIAGONAL, (wire,), {pivot: 1 - start}, _SIGNS) for wire in self.signs]
        there = 1j * phase.imag * (1j if self.imaginary else 1)
        matrix = np.array([[phase.real, -there.conjugate()], [there, phase.real]])
        controls = {wire: bit for wire, bit in self.controls.items() if wire != pivot}
        return [*around, Gate(MATRIX, (pivot,), controls, matrix[::-1, ::-1] if start else matrix), *around[::-1]]

    def generator(self) -> Iterator[tuple[tuple[tuple[Wire, str], ...], float]]:
        """G's words and their weights. There are about 2ᵏ of them for k controls."""
        flips, there = set(self.flips), 1j if self.imaginary else 1
        for chosen in product((False, True), repeat=len(self.controls)):
            picked = [wire for wire, taken in zip(self.controls, chosen, strict=True) if taken]
            signs = set(self.signs).symmetric_difference(picked)
            sign = (-1) ** sum(self.controls[wire] for wire in picked)
            # XZ = −iY, and a word and its adjoint add up to twice the real part.
            weight = (there * (1, -1j, -1, 1j)[len(flips & signs) % 4]).real * (2 if flips else 1)
            if weight:
                letters = {wire: "XZY"[(wire in flips) + 2 * (wire in signs) - 1] for wire in flips | signs}
                yield tuple(letters.items()), sign * weight / 2 ** len(self.controls)


def generator_of(op: Operator) -> Operator:
    """An evolution looks at its parameter first, which may have no value yet."""
    return with_values(op, [1.0]).generator()


def generator_turns(op: Operator) -> Sequence[Gate | Turn]:
    """The steps of an operation exp(ixG), with the angles that they have at x = 1."""
    settings, wires = op.hyperparameters, op.wires.labels
    if not all(type(value) in (int, str) for value in settings.values()):
        return _of_generator(generator_of(op))
    places: dict[Hashable, Wire] = dict(enumerate(wires))
    return [step.on(places) for step in _of_kind(_Kind(op))]


class _Kind:
    """An operation, as a key that leaves out its parameter and its wires' names."""

    def __init__(self, op: Operator) -> None:
        self.op, self._key = op, (type(op), len(op.wires), *op.hyperparameters.items())

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Kind) and self._key == other._key


@lru_cache(maxsize=1024)
def _of_kind(kind: _Kind) -> list[Gate | Turn]:
    op = vars(kind).pop("op")  # the cache must not keep it, and its parameter, alive
    places = {wire: place for place, wire in enumerate(op.wires.labels)}
    return [step.on(places) for step in _of_generator(op.generator())]


def _of_generator(generator: Operator) -> Sequence[Gate | Turn]:
    sentence, wires = generator.pauli_rep, generator.wires.labels
    if sentence is not None and (len(sentence) == 1 or len(wires) > _WIDEST_LOOKED_AT):
        if not _commutes(sentence):
            raise ValueError("the generator would have to be diagonalised")
        return _of_words(sentence)
    require_matrix(generator)
    matrix = np.asarray(constant(qp.matrix(generator, wire_order=wires)), complex)
    if not np.allclose(matrix, matrix.conj().T, atol=1e-12, rtol=0):
        raise ValueError("the generator is not Hermitian")
    if np.count_nonzero(matrix, axis=0).max() <= 1 and not (matrix.real * matrix.imag).any():
        return list(_of_entries(matrix, wires))
    if sentence is not None and _commutes(sentence):
        return _of_words(sentence)
    rates, vectors = np.linalg.eigh(matrix)
    into = Gate(MATRIX, wires, {}, vectors.conj().T)
    return [into, *_of_entries(np.diag(rates), wires), into.inverse()]


def _commutes(sentence: PauliSentence) -> bool:
    return all(a.commutes_with(b) for a, b in combinations(sentence, 2))


def _of_words(sentence: PauliSentence) -> list[Turn]:
    turns = []
    for word, weight in sentence.items():
        flips, signs = (tuple(wire for wire, letter in word.items() if letter != other) for other in "ZX")
        # Y = iXZ. The first flipped wire is 0 on the way there, so its sign never counts.
        quarters, controls = len(flips) + len(signs) - len(word), dict.fromkeys(flips[:1], 0)
        rate = complex(constant(weight)) * (-1) ** (quarters // 2)
        turns.append(Turn(controls, flips, tuple(w for w in signs if w not in controls), quarters % 2 == 1, rate))
    return turns


def _of_entries(matrix: Any, wires: tuple[Wire, ...]) -> Iterator[Turn]:
    """A generator that takes each basis state to at most one other is a turn for each such pair."""
    shifts = list(enumerate(reversed(wires)))[::-1]
    for row, column in np.argwhere(np.tril(matrix)).tolist():
        entry, controls = matrix[row, column], {wire: column >> shift & 1 for shift, wire in shifts}
        flips = tuple(wire for shift, wire in shifts if (row ^ column) >> shift & 1)
        yield Turn(controls, flips, (), bool(entry.imag), entry.imag or entry.real)
