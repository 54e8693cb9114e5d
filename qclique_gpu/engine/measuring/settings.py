"""Sampling. It takes a pure `State` and a `Setting`, which has a basis for each wire, and gives each shot's bits."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import hadamard

from qclique_gpu.engine.states import readout
from qclique_gpu.engine.states.joining import Factor
from qclique_gpu.engine.states.state import State
from qclique_kernels.arrays import HostArray
from qclique_kernels.gates import MATRIX, Gate, Wire

Word = tuple[Wire, ...]

#: After these, a Z measurement reads X or Y.
_INTO_BASIS = {"X": np.array([[1, 1 + 0j], [1, -1]]) / 2**0.5, "Y": np.array([[1, -1j], [1, 1j]]) / 2**0.5}
#: The joint distribution of up to this many words comes from the expectations of their products.
_MAX_JOINT_WORDS = 4
#: Where more words are read, a factor is rotated into their basis if that leaves at most this many amplitudes.
_MAX_ROTATED_SIZE = 2**22


@dataclass
class Setting:
    """One choice of basis for each wire, and the *words*: the sets of wires whose parities are read from each shot.

    - `bases`: "X", "Y", "Z", or a token for some observable's eigenbasis, to which the gates in `basis_change` lead.
    - `words`: each word's row in the samples.
    - `joint`: whether the words must come from the same shots. They need not if only means are wanted.
    - `recipes`: for a classical shadow, the basis of each word's one wire in each shot, as recipes[word, shot].
    """

    bases: dict[Wire, Any] = field(default_factory=dict)
    basis_change: list[Gate] = field(default_factory=list)
    words: dict[Word, int] = field(default_factory=dict)
    joint: bool = False
    recipes: HostArray | None = None

    @property
    def off_z_wires(self) -> Iterable[Wire]:
        """The wires that some shot reads off the Z axis."""
        return (wire for wire, basis in self.bases.items() if basis != "Z" or self.recipes is not None)

    def row(self, word: Word) -> int:
        """The word's row in the samples. A new word gets the next one."""
        return self.words.setdefault(word, len(self.words))


class Samples(NamedTuple):
    """A job's sampled bits: `words` has bits[word, shot] for each setting, and `parities` is bits[parity, shot].

    `valid` marks the shots that survived postselection, and `success` is the fraction that did or would.
    """

    valid: HostArray
    success: float
    words: list[HostArray]
    parities: HostArray


def into_basis(bases: Iterable[tuple[Wire, Any]]) -> list[Gate]:
    """The gates after which Z measurements read the wires in these bases."""
    return [Gate(MATRIX, (wire,), {}, _INTO_BASIS[basis]) for wire, basis in bases if basis in _INTO_BASIS]


def sample_state(state: State, setting: Setting, shots: HostArray, random: np.random.Generator) -> HostArray:
    """Sample bits[word, shot], for the shots with these numbers."""
    bits = np.zeros((len(setting.words), len(shots)), np.bool_)
    if setting.recipes is not None:
        distinct, which = np.unique(setting.recipes[:, shots], axis=1, return_inverse=True)
        for index, recipe in enumerate(distinct.T):
            chosen = which.ravel() == index
            bases = {word[0]: "XYZ"[letter] for word, letter in zip(setting.words, recipe, strict=True)}
            rotated = Setting(dict.fromkeys(bases, "Z"), into_basis(bases.items()), setting.words)
            bits[:, chosen] = sample_state(state, rotated, shots[chosen], random)
        return bits
    state = readout.rotated(state, setting.basis_change)
    subwords: dict[Factor, dict[Word, list[int]]] = defaultdict(lambda: defaultdict(list))
    coins: dict[Wire, HostArray] = {}
    for word, row in setting.words.items():
        by_factor, basis_wires = state.split(word)
        for factor, subword in by_factor.items():
            subwords[factor][tuple(subword)].append(row)
        for wire in basis_wires:
            if setting.bases[wire] in _INTO_BASIS:
                bits[row] ^= coins[wire] if wire in coins else coins.setdefault(wire, random.random(len(shots)) < 0.5)
            elif wire in state.ones:
                bits[row] ^= True
    for factor, words in subwords.items():
        drawn = _sample_factor(state, factor, setting, list(words), len(shots), random)
        for rows, outcomes in zip(words.values(), drawn, strict=True):
            for row in rows:
                bits[row] ^= outcomes
    return bits


def _sample_factor(
    state: State, factor: Factor, setting: Setting, words: Sequence[Word], shots: int, random: np.random.Generator
) -> Sequence[HostArray]:
    """The sampled bits of each word, all of whose wires are in this factor."""
    bases = {wire: setting.bases[wire] for word in words for wire in word}
    if not (basis_change := into_basis(bases.items())):
        columns = dict(zip(bases, factor.sample(list(bases), random.random(shots)), strict=True))
        return [np.logical_xor.reduce([columns[w] for w in word]) if word[1:] else columns[word[0]] for word in words]
    if len(words) <= _MAX_JOINT_WORDS:
        return _from_expectations(state, bases, words, shots, random)
    if not setting.joint and min(factor.support() << len(basis_change), 1 << factor.width) > _MAX_ROTATED_SIZE:
        return [_from_expectations(state, bases, [word], shots, random)[0] for word in words]
    alone = State(state.hardware)
    alone.factors = dict.fromkeys(factor.wires, factor)
    rotated = Setting(dict.fromkeys(bases, "Z"), basis_change, {word: row for row, word in enumerate(words)})
    return list(sample_state(alone, rotated, np.arange(shots), random))


def _from_expectations(
    state: State, bases: dict[Wire, Any], words: Sequence[Word], shots: int, random: np.random.Generator
) -> list[HostArray]:
    """Sample the words with no rotated state: their distribution is the Hadamard transform of their products' means."""
    products: list[set[Wire]] = [set()]
    for word in words:
        products += [product.symmetric_difference(word) for product in products]
    letters = {wire: basis if basis in _INTO_BASIS else "Z" for wire, basis in bases.items()}
    means = readout.pauli_expectations(state, [tuple((wire, letters[wire]) for wire in wires) for wires in products])
    probabilities = hadamard(len(means)) @ means
    cumulative = np.where(probabilities > 1e-14, probabilities, 0).cumsum()
    outcomes = cumulative.searchsorted(random.random(shots) * cumulative[-1], side="right")
    return [outcomes >> place & 1 == 1 for place in range(len(words))]
