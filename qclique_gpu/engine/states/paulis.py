"""Takes Pauli words on labelled wires, and gives the kernels' masks for them, or the words that ⟨H²⟩ needs."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qclique_kernels.arrays import HostArray
from qclique_kernels.gates import Wire
from qclique_kernels.words import Words

#: Each wire with its "X", "Y" or "Z".
PauliString: TypeAlias = tuple[tuple[Wire, str], ...]


class PauliSum(NamedTuple):
    """The sum of weight × word."""

    words: tuple[PauliString, ...]
    weights: HostArray

    @classmethod
    def of(cls, sentence: Mapping[Any, Any]) -> "PauliSum":
        """The sum for a mapping from words, each {wire: letter}, to their weights."""
        words = tuple([tuple(word.items()) for word in sentence])
        return cls(words, np.array([complex(weight) for weight in sentence.values()]))

    @property
    def wires(self) -> list[Wire]:
        return list({wire: None for word in self.words for wire, _ in word})


@lru_cache(maxsize=64)
def masks_of(words: tuple[PauliString, ...], bits: tuple[tuple[Wire, int], ...]) -> tuple[Words, HostArray]:
    """Each word as (x_mask, z_mask) on the wires' bits, and the phase that it has besides, since Y = iXZ."""
    masks, places = [], dict(bits)
    for word in words:
        x_mask = sum(1 << places[wire] for wire, letter in word if letter != "Z")
        masks.append((x_mask, sum(1 << places[wire] for wire, letter in word if letter != "X")))
    return tuple(masks), np.array([(1, 1j, -1, -1j)[(x_mask & z_mask).bit_count() % 4] for x_mask, z_mask in masks])


def _product(left: PauliString, right: PauliString) -> tuple[PauliString, complex]:
    """The product of two words, as a word and a phase."""
    letters, phase = dict(left), 1 + 0j
    for wire, letter in right:
        if (first := letters.pop(wire, None)) is None:
            letters[wire] = letter
        elif first != letter:
            (letters[wire],) = set("XYZ") - {first, letter}
            phase *= 1j if first + letter in "XYZX" else -1j
    return tuple(letters.items()), phase


def second_moment_by_pairs(
    terms: PauliSum, component_of: Callable[[Wire], Hashable]
) -> tuple[list[PauliString], Callable[[HostArray], float]]:
    """Some words, and a function from their means to ⟨H²⟩, for components that are too large to be joined.

    It adds to ⟨H⟩² the covariances of the terms that share a component.
    """
    sharing: dict[Hashable, list[int]] = defaultdict(list)
    for number, word in enumerate(terms.words):
        for component in {component_of(wire) for wire, _ in word}:
            sharing[component].append(number)
    pairs = sorted({pair for numbers in sharing.values() for pair in combinations_with_replacement(numbers, 2)})
    products = [_product(terms.words[j], terms.words[k]) for j, k in pairs]
    places: dict[frozenset[tuple[Wire, str]], int] = {}
    single = [places.setdefault(frozenset(word), len(places)) for word in terms.words]
    joint = [places.setdefault(frozenset(word), len(places)) for word, _ in products]
    (left, right), weights = np.array(pairs, np.intp).reshape(-1, 2).T, terms.weights.real

    def finish(means: HostArray) -> float:
        independent = means[single][left] * means[single][right]
        covariances = np.real([phase for _, phase in products]) * means[joint] - independent
        pair_weights = weights[left] * weights[right] * (2 - (left == right))
        return float((weights @ means[single]) ** 2 + pair_weights @ covariances)

    return list(map(tuple, places)), finish
