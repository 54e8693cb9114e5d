"""A circuit with its numbers left out, as a table that any backend can run on many members at once.

A line of the table has a code, four masks on the bits of an index, and the slot of its first number. It acts on the
indices i with i & mask == on. σ is −1 where i & signs has an odd number of ones.
"""

from enum import IntEnum
from typing import NamedTuple, Protocol

from qclique_kernels.arrays import Array, HostArray
from qclique_kernels.words import Words

#: The fewest wires of a batch element's state, and the most targets of a matrix.
MIN_ELEMENT_WIDTH, WIDEST_MATRIX = 4, 5


class Opcode(IntEnum):
    #: exp(iθG), from the number exp(iθ). G takes |i⟩ to σ|i ^ flips⟩, and that back to |i⟩.
    ROTATE_X = 0
    #: The same with iσ|i ^ flips⟩.
    ROTATE_Y = 1
    #: Multiplies by exp(iσθ), from the number exp(iθ).
    ROTATE_Z = 2
    #: A 2 × 2 matrix on |i⟩ and |i ^ flips⟩.
    PAIR = 3
    #: These have their targets in `x_mask`, the highest bit being the most significant. Matrices go by rows.
    DIAGONAL = 4
    MATRIX = 5


class Instruction(NamedTuple):
    code: Opcode
    mask: int
    on: int
    x_mask: int
    z_mask: int
    slot: int


class Operands(NamedTuple):
    """The complex numbers in the slots: first own[member], and then those that the members share."""

    per_element: HostArray
    shared: HostArray


class BatchKernels(Protocol):
    """Kernels on states[member, index], which is complex128 and on the backend's device."""

    def elements_per_launch(self, width: int, count: int) -> int:
        """How many of these members to stack, or 0 if each does better alone."""

    def evolve(self, states: Array, bytecode: HostArray, operands: Operands) -> None: ...

    def adjoint_sweep(self, kets: Array, bras: Array, bytecode: HostArray, operands: Operands) -> HostArray:
        """Undo the table on both. For each turn, slopes[member, slot] is 2 Re ⟨bra|iG|ket⟩ at its place."""

    def overlaps(self, bras: Array, kets: Array, words: Words) -> HostArray:
        """values[member, word] = ⟨bra|XᶠZˢ|ket⟩."""

    def add(self, totals: Array, kets: Array, factors: HostArray, words: Words) -> None:
        """Add the sum over the words of factors[member, word] × XᶠZˢ|ket⟩."""
