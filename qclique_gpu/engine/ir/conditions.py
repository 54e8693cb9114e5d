"""Classical functions of measured bits. An `Expression` takes the bits of some parities, and gives a value.

A branch need remember only those parities, and Stim can apply a Pauli gate under one. The frontend recognises a parity
from the operators that built it, and never from samples, so nothing that merely looks like one is taken for one.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qclique_kernels.arrays import HostArray


class Parity(frozenset[int]):
    """The exclusive or of some measurements, which are numbered in order."""

    __slots__ = ()


class Expression:
    """A function of `parities`. Their bits fill the first registers, and each instruction fills the next."""

    def __init__(self, parities: list[Parity], instructions: list[tuple[Callable[..., Any], list[int]]]) -> None:
        self.parities, self._instructions = parities, instructions

    def __call__(self, bits: Sequence[int]) -> Any:
        registers = list(bits)
        for function, operands in self._instructions:
            registers.append(function(*[registers[operand] for operand in operands]))
        return registers[-1]

    def over(self, columns: Sequence[HostArray], rows: int) -> HostArray:
        """The value for each row of bits. Each operator runs once for each distinct set of operands."""
        registers: list[tuple[list[Any], HostArray]] = [([0, 1], column.astype(np.intp)) for column in columns]
        for function, operands in self._instructions:
            cases: list[tuple[Any, ...]] = [()]
            which = np.zeros(rows, np.intp)
            for values, picks in (registers[operand] for operand in operands):
                seen, which = _renumbered(which * len(values) + picks, len(cases) * len(values))
                cases = [(*cases[code // len(values)], values[code % len(values)]) for code in seen]
            distinct: dict[Any, int] = {}
            numbers = [distinct.setdefault(function(*case), len(distinct)) for case in cases]
            registers.append((list(distinct), np.array(numbers, np.intp)[which]))
        values, picks = registers[-1]
        return np.asarray(np.array(values)[picks])


def _renumbered(codes: HostArray, bound: int) -> tuple[list[int], HostArray]:
    """The distinct codes, which are below `bound`, and each code's place among them."""
    if bound > 8 * len(codes):
        seen, which = np.unique(codes, return_inverse=True)
        return seen.tolist(), which
    occurs = np.bincount(codes, minlength=bound) > 0
    return np.flatnonzero(occurs).tolist(), (occurs.cumsum() - 1)[codes]
