"""The steps other than gates and rotations, and predicates that take steps and say what they contain."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from qclique_gpu.engine.ir.conditions import Expression, Parity
from qclique_kernels.gates import DIAGONAL, FLIP, MATRIX, Gate, Kind, Wire, matrix_gate

PAULIS = {
    "I": np.eye(2) + 0j,
    "X": np.eye(2)[::-1] + 0j,
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1 + 0j]),
}
HADAMARD = (PAULIS["X"] + PAULIS["Z"]) / 2**0.5
Z_DIAGONAL = PAULIS["Z"].diagonal()


class Measure(NamedTuple):
    """A Z measurement. Parities refer to it by `number`. Any outcome but `postselect`, if given, is discarded."""

    wire: Wire
    number: int
    reset: bool
    postselect: int | None

    @property
    def wires(self) -> tuple[Wire, ...]:
        return (self.wire,)


class Channel(NamedTuple):
    """Noise: Pauli words with their probabilities if it is a Pauli channel, and else Kraus operators."""

    wires: tuple[Wire, ...]
    words: tuple[str, ...] = ()
    probabilities: tuple[float, ...] = ()
    kraus: tuple[Any, ...] = ()

    @property
    def options(self) -> int:
        """The number of words or operators."""
        return len(self.words or self.kraus)

    def word_at(self, point: float) -> int:
        """The word that a uniform number in [0, 1) picks."""
        option = 0
        while option + 1 < len(self.words) and (point := point - self.probabilities[option]) >= 0:
            option += 1
        return option

    def on(self, places: Mapping[Hashable, Wire]) -> "Channel":
        """The same channel on other wires."""
        return self._replace(wires=tuple(places[wire] for wire in self.wires))

    def gates(self, option: int, scale: float = 1) -> list[Gate]:
        """The gates of one word, up to a phase, or of one operator times `scale`."""
        if not self.words:
            return [matrix_gate(self.kraus[option] * scale, self.wires, {})]
        letters = list(zip(self.wires, self.words[option], strict=True))
        signs = [Gate(DIAGONAL, (wire,), {}, Z_DIAGONAL) for wire, letter in letters if letter in "YZ"]
        return signs + [Gate(FLIP, (wire,), {}) for wire, letter in letters if letter in "XY"]

    def matrices(self) -> list[Any]:
        """The Kraus operators, of either kind of channel."""
        words = [reduce(np.kron, map(PAULIS.__getitem__, word)) for word in self.words]
        return [*self.kraus, *(word * p**0.5 for word, p in zip(words, self.probabilities, strict=True))]


class Conditioned(NamedTuple):
    """Steps that apply where a function of measured bits is true. They are all gates, or one channel.

    The condition is an `Expression`, except while the frontend is still lowering it.
    """

    condition: Expression | Any
    steps: list[Any]

    @property
    def wires(self) -> tuple[Wire, ...]:
        return tuple(wire for step in self.steps for wire in step.wires)

    def inverse(self) -> "Conditioned":
        return Conditioned(self.condition, [step.inverse() for step in reversed(self.steps)])


Step = Gate | Measure | Channel | Conditioned
#: What can be read at the end of a circuit.
Item = Wire | Parity


def has_only_gates(steps: Iterable[Step]) -> bool:
    """Whether every step is a gate. One `State` can hold any number of such components, as its factors."""
    return {*map(type, steps)} <= {Gate}


def postselects(steps: Iterable[Step]) -> bool:
    """Whether any measurement postselects."""
    return any(type(step) is Measure and step.postselect is not None for step in steps)


def channels(steps: Sequence[Step]) -> list[Channel]:
    """The channels among the steps, including conditioned ones."""
    if {Channel, Conditioned}.isdisjoint(map(type, steps)):
        return []
    flat = (inner for step in steps for inner in (step.steps if type(step) is Conditioned else (step,)))
    return [step for step in flat if type(step) is Channel]


def is_unitary(kind: Kind, entries: Any) -> bool:
    """Whether a gate's entries, or a batch of them, are unitary to about what single precision can hold."""
    if kind not in (DIAGONAL, MATRIX):
        return True
    if kind is DIAGONAL:
        return bool(abs(abs(entries) - 1).max() < 1e-6)
    probe = np.exp(1j * np.arange(entries.shape[-1]) ** 2)[:, None]
    inverse = entries.conj().swapaxes(-1, -2) if isinstance(entries, np.ndarray) else entries.conj().T
    return bool(abs(inverse @ (entries @ probe) - probe).max() < 1e-6)
