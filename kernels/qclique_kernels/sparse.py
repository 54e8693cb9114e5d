"""The sparse state: takes basis states, their amplitudes and gates, and gives marginals, samples and expectations.

Each backend replaces the steps that cost the most with kernels. As it stands, this class serves small states, for which
a compiler would not pay, and is the kernels' reference.
"""

import struct
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np

from qclique_kernels.arrays import Array, HostArray
from qclique_kernels.bits import mask_of, offsets_of
from qclique_kernels.gates import DIAGONAL, FLOOR, REFLECT, Gate
from qclique_kernels.words import Words, by_x_mask

#: What stands for the target in an instruction that applies a phase: any phase, or −1.
PHASE, SIGN = -1, -2


def encode_instruction(target: int, controls: Sequence[int], phase: complex = 1) -> bytes:
    """Encode an X or a phase as int64 words: the target, the number of controls, the phase, and each 2·bit + value."""
    return struct.pack(f"2q2d{len(controls)}q", target, len(controls), phase.real, phase.imag, *controls)


def decode_instructions(bytecode: HostArray) -> Iterator[tuple[int, dict[int, int], complex]]:
    """The target, controls and phase of each instruction that `encode_instruction` has encoded."""
    numbers, reals, at = bytecode.tolist(), bytecode.view(np.float64), 0
    while at < len(numbers):
        target, end = numbers[at], at + 4 + numbers[at + 1]
        phase = complex(reals[at + 2], reals[at + 3]) if target < 0 else 1
        yield target, {control >> 1: control & 1 for control in numbers[at + 4 : end]}, phase
        at = end


def words_of(number: int, count: int) -> HostArray:
    """An integer as `count` 64-bit words, the lowest first."""
    return np.frombuffer(number.to_bytes(8 * count, "little"), np.uint64).copy()


class SparseVector:
    """A state as rows, each a basis state with its amplitude.

    Bit b of a row is bit b % 64 of words[b // 64, row]. Bits that no wire uses are 0.
    """

    xp: Any = np

    def __init__(self, words: Array, amplitudes: Array) -> None:
        self.words, self.amplitudes = words, amplitudes

    def _like(self, words: Array, amplitudes: Array) -> Self:
        return type(self)(words, amplitudes)

    def to_device(self, array: HostArray) -> Array:
        return array

    def to_host(self, array: Array) -> HostArray:
        return np.asarray(array)

    def __len__(self) -> int:
        return len(self.amplitudes)

    def copy(self) -> Self:
        return self._like(self.words.copy(), self.amplitudes.copy())

    def widen(self, count: int) -> None:
        """Have at least `count` words."""
        if count > len(self.words):
            words = self.xp.zeros((count, len(self)), np.uint64)
            words[: len(self.words)] = self.words
            self.words = words

    def _mask_words(self, mask: int) -> Array:
        return self.to_device(words_of(mask, len(self.words)))[:, None]

    def _moved(self, words: Array, moves: Mapping[int, int], count: int) -> Array:
        """`count` words, in which bit moves[b] is bit b of these words. Bits with the same shift are moved together."""
        shifts: dict[tuple[int, int, int], int] = defaultdict(int)
        for old, new in moves.items():
            shifts[old >> 6, new >> 6, (new & 63) - (old & 63)] |= 1 << (old & 63)
        out = self.xp.zeros((count, words.shape[1]), np.uint64)
        for (source, target, shift), mask in shifts.items():
            picked = words[source] & np.uint64(mask)
            out[target] |= picked << np.uint64(shift) if shift >= 0 else picked >> np.uint64(-shift)
        return out

    def moved(self, moves: Mapping[int, int], count: int) -> Self:
        """A copy with `count` words, in which bit b has become bit moves[b]. Other bits are dropped."""
        return self._like(self._moved(self.words, moves, count), self.amplitudes.copy())

    def indices(self, bits: Sequence[int]) -> Array:
        """Each row's value of up to 63 bits, the first being the most significant."""
        return self._moved(self.words, {bit: place for place, bit in enumerate(reversed(bits))}, 1)[0].view(np.int64)

    def matching(self, controls: Mapping[int, int]) -> Array:
        """Whether the controls hold, in each row."""
        patterns: dict[int, list[int]] = {} if controls else {0: [0, 0]}
        for bit, value in controls.items():
            pattern = patterns.setdefault(bit >> 6, [0, 0])
            pattern[0] |= 1 << (bit & 63)
            pattern[1] |= value << (bit & 63)
        rows, *others = (self.words[word] & np.uint64(mask) == np.uint64(on) for word, (mask, on) in patterns.items())
        for other in others:
            rows &= other
        return rows

    def run(self, bytecode: HostArray, instructions: int) -> None:
        """Apply so many instructions from `encode_instruction`, in place."""
        for target, controls, phase in decode_instructions(bytecode):
            if target >= 0:
                word = self.words[target >> 6]
                np.bitwise_xor(word, np.uint64(1 << (target & 63)), out=word, where=self.matching(controls))
            else:
                np.multiply(self.amplitudes, phase, out=self.amplitudes, where=self.matching(controls))

    def _first_rows(self, words: Array) -> Array:
        """For each row, the first row that has the same words."""
        if len(words) > 1:
            words = words[(words != words[:, :1]).any(axis=1) | (np.arange(len(words)) == 0)]
        keys = words[0] if len(words) == 1 else np.ascontiguousarray(words.T).view(f"V{8 * len(words)}").ravel()
        order = keys.argsort(kind="stable")
        return order[keys[order].searchsorted(keys)]

    def groups(self, words: Array) -> tuple[Array, Array]:
        """Number these words' distinct rows in order of appearance: each row's number, each number's first row."""
        first_rows = self._first_rows(words)
        is_first = first_rows == self.xp.arange(len(first_rows))
        return (is_first.cumsum() - 1)[first_rows], self.xp.flatnonzero(is_first)

    def apply(self, gate: Gate, reserve: Callable[[int], None]) -> None:
        """Apply a diagonal, a matrix or a reflection, in place. Rows that differ only in the targets are mixed.

        `reserve` is told how many rows are about to be made, and may raise.
        """
        xp, span, columns = self.xp, 1 << len(gate.targets), self.indices(gate.targets)
        if gate.kind is DIAGONAL:
            self.amplitudes *= xp.where(self.matching(gate.controls), self.to_device(gate.data)[columns], 1)
            return
        if gate.permutes:
            self._permute(gate, columns)
            return
        idle = None
        if gate.controls:
            active = self.matching(gate.controls)
            idle, columns = self._take_rows(xp.flatnonzero(~active)), columns[active]
            self._assign(self._take_rows(xp.flatnonzero(active)))
        rests = self.words & ~self._mask_words(mask_of(gate.targets))
        if len(self):
            labels, firsts = self.groups(rests)
            reserve(min(len(firsts) * span, len(self) * gate.fan_out))
            groups, columns, self.amplitudes = self._mixed(gate, labels, columns, (len(firsts), span))
            places = dict(enumerate(reversed(gate.targets)))
            self.words = xp.ascontiguousarray(rests[:, firsts[groups]])
            self.words |= self._moved(columns.astype(np.uint64)[None], places, len(rests))
        if idle is not None:
            self.words = xp.concatenate([self.words, idle.words], axis=1)
            self.amplitudes = xp.concatenate([self.amplitudes, idle.amplitudes])

    def _permute(self, gate: Gate, columns: Array) -> None:
        values = np.arange(len(gate.data))
        images = abs(gate.data).argmax(axis=0)
        offsets = offsets_of(gate.targets)
        changes = np.stack([words_of(offsets[change], len(self.words)) for change in values ^ images], axis=1)
        for word in np.flatnonzero(changes.any(axis=1)).tolist():
            self.words[word] ^= self.to_device(changes[word])[columns]
        self.amplitudes *= self.to_device(gate.data[images, values].astype(np.complex128))[columns]

    def _mixed(self, gate: Gate, labels: Array, columns: Array, shape: tuple[int, int]) -> tuple[Array, Array, Array]:
        """The group, the targets' value and the amplitude of each row that the gate leaves."""
        if gate.kind is not REFLECT and not isinstance(gate.data, np.ndarray):
            from scipy.sparse import csr_array

            places = self.to_host(labels), self.to_host(columns)
            image = (csr_array((self.to_host(self.amplitudes), places), shape) @ gate.data.T).tocoo()
            nonzero = abs(image.data) > FLOOR
            groups, columns = (self.to_device(array[nonzero].astype(np.int64)) for array in (image.row, image.col))
            return groups, columns, self.to_device(image.data[nonzero])
        block = self.xp.zeros(shape, np.complex128)
        block[labels, columns] = self.amplitudes
        if gate.kind is REFLECT:
            block = block.sum(axis=1)[:, None] * (2 / shape[1]) - block
        else:
            block = self._multiply(block, gate.data)
        nonzero = self.xp.flatnonzero(abs(block) > FLOOR)
        return nonzero // shape[1], nonzero % shape[1], block.ravel()[nonzero]

    def _multiply(self, block: Array, matrix: HostArray) -> Array:
        return block @ matrix.T

    def _take_rows(self, rows: Array) -> Self:
        return self._like(self.xp.ascontiguousarray(self.words[:, rows]), self.amplitudes[rows])

    def _assign(self, other: Self) -> None:
        self.words, self.amplitudes = other.words, other.amplitudes

    def kron(self, other: Self) -> None:
        """Become the tensor product with a state that has as many words, and uses other bits."""
        words, amplitudes = self._local_arrays(other)
        self.words = self.xp.ascontiguousarray(words[:, :, None] | self.words[:, None, :]).reshape(len(words), -1)
        self.amplitudes = (amplitudes[:, None] * self.amplitudes).ravel()

    def _local_arrays(self, other: "SparseVector") -> tuple[Array, Array]:
        """Another state's words and amplitudes, in this one's memory."""
        if other.xp is self.xp:
            return other.words, other.amplitudes
        return self.to_device(other.to_host(other.words)), self.to_device(other.to_host(other.amplitudes))

    def _or_and(self) -> tuple[HostArray, HostArray]:
        return np.bitwise_or.reduce(self.words, axis=1), np.bitwise_and.reduce(self.words, axis=1)

    def occurring(self) -> tuple[int, int]:
        """The masks of the bits that are 1 in some row, and in every row."""
        some, every = (int.from_bytes(words.tobytes(), "little") for words in self._or_and())
        return some, every

    def clear(self, bits: Sequence[int]) -> None:
        """Set these bits to 0 in every row."""
        self.words &= ~self._mask_words(mask_of(bits))

    def _weights(self) -> Array:
        return self.amplitudes.real * self.amplitudes.real + self.amplitudes.imag * self.amplitudes.imag

    def probabilities(self, bits: Sequence[int]) -> HostArray:
        return np.bincount(self.indices(bits), self._weights(), 1 << len(bits))

    def _parities(self, words: Array) -> Array:
        folded = words[0].copy()
        for word in range(1, len(words)):
            folded ^= words[word]
        for shift in (32, 16, 8, 4, 2, 1):
            folded ^= folded >> np.uint64(shift)
        return folded & np.uint64(1) == np.uint64(1)

    def aligned(self, other: Self) -> tuple[Array, Array]:
        """Both states' amplitudes, over the basis states that either has."""
        words, amplitudes = self._local_arrays(other)
        labels, firsts = self.groups(self.xp.concatenate([self.words, words], axis=1))
        mine, theirs = (self.xp.zeros(len(firsts), np.complex128) for _ in range(2))
        mine[labels[: len(self)]], theirs[labels[len(self) :]] = self.amplitudes, amplitudes
        return mine, theirs

    def _signed(self, amplitudes: Array, z_mask: int) -> Array:
        if not z_mask:
            return amplitudes
        return self.xp.where(self._parities(self.words & self._mask_words(z_mask)), -amplitudes, amplitudes)

    def expectations(self, words: Words) -> HostArray:
        """⟨word⟩ for each Pauli word. Those with the same x_mask share one matching of the rows."""
        values = np.empty(len(words), np.complex128)
        for x_mask, numbers in by_x_mask(words).items():
            partners = self.amplitudes
            if x_mask:
                mask = self._mask_words(x_mask)
                labels, firsts = self.groups(self.xp.concatenate([self.words, self.words ^ mask], axis=1))
                known = self.xp.zeros(len(firsts), np.complex128)
                known[labels[: len(self)]] = self.amplitudes
                partners = known[labels[len(self) :]]
            products = partners.conj() * self.amplitudes
            values[numbers] = [complex(self._signed(products, words[number][1]).sum()) for number in numbers]
        return values

    def image_weight(self, factors: HostArray, words: Words) -> float:
        """The squared norm of the sum of factor × word|self⟩."""
        groups = by_x_mask(words)
        masks = map(self._mask_words, groups)
        labels, firsts = self.groups(self.xp.concatenate([self.words ^ mask for mask in masks], axis=1))
        image = np.zeros(len(firsts), np.complex128)
        for rows, numbers in zip(self.to_host(labels).reshape(len(groups), -1), groups.values(), strict=True):
            for number in numbers:
                image[rows] += factors[number] * self.to_host(self._signed(self.amplitudes, words[number][1]))
        return float(np.vdot(image, image).real)

    def _sample_rows(self, uniforms: HostArray) -> Array:
        cumulative = np.cumsum(self._weights())
        return np.searchsorted(cumulative, uniforms * cumulative[-1], side="right")

    def sample(self, uniforms: HostArray) -> HostArray:
        """The words of the rows at these points, each in [0, 1), of the cumulative distribution."""
        return self.to_host(self.words[:, self._sample_rows(uniforms)])

    def collapse(self, bit: int, value: int, scale: float) -> Self:
        """The rows where the bit has this value, times `scale`, with the bit cleared."""
        rest = self._take_rows(self.xp.flatnonzero(self.matching({bit: value})))
        rest.amplitudes *= float(scale)
        if value:
            rest.words[bit >> 6] ^= np.uint64(1 << (bit & 63))
        return rest
