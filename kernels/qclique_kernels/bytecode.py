"""The bytecode of a parametric circuit, and the protocol of the kernels that run it on a batch of states.

The kernels take states, an array with one `Instruction` in each row, and the `Operands` that the instructions refer to.
They give the final states, Pauli overlaps, and gradients.
"""

from enum import IntEnum
from typing import NamedTuple, Protocol

from qclique_kernels.arrays import Array, HostArray
from qclique_kernels.words import Words

#: The fewest wires of a batch element's state, and the most targets of a matrix.
MIN_ELEMENT_WIDTH, MAX_MATRIX_WIRES = 4, 5


class Opcode(IntEnum):
    """What an instruction does to each index i that it acts on. σ is −1 if i & z_mask has odd parity, and else 1.

    Attributes:
        ROTATE_X: exp(iθG), from the operand exp(iθ). G takes |i⟩ to σ|i ^ x_mask⟩, and that back to |i⟩.
        ROTATE_Y: The same with iσ|i ^ x_mask⟩.
        ROTATE_Z: Multiplies by exp(iσθ), from the operand exp(iθ).
        PAIR: A 2 × 2 matrix on |i⟩ and |i ^ x_mask⟩.
        DIAGONAL: A diagonal on the bits of x_mask, the highest being the most significant.
        MATRIX: A matrix on those bits. Matrices are stored by rows.
    """

    ROTATE_X = 0
    ROTATE_Y = 1
    ROTATE_Z = 2
    PAIR = 3
    DIAGONAL = 4
    MATRIX = 5


class Instruction(NamedTuple):
    """One gate. It acts on the indices i with i & mask == on, and its operands begin at `slot`."""

    code: Opcode
    mask: int
    on: int
    x_mask: int
    z_mask: int
    slot: int


class Operands(NamedTuple):
    """The complex numbers in the slots: first per_element[element], and then those that the whole batch shares."""

    per_element: HostArray
    shared: HostArray


class BatchKernels(Protocol):
    """Kernels on states[element, index], which is complex128 and on the backend's device."""

    def elements_per_launch(self, width: int, count: int) -> int:
        """How many of `count` batch elements to run in one call, or 0 if each is faster by itself."""

    def evolve(self, states: Array, bytecode: HostArray, operands: Operands) -> None:
        """Apply the bytecode to each state, in place."""

    def adjoint_sweep(self, kets: Array, bras: Array, bytecode: HostArray, operands: Operands) -> HostArray:
        """Undo the bytecode on both states, and give gradients[element, slot]: 2 Re ⟨bra|iG|ket⟩ at each rotation."""

    def overlaps(self, bras: Array, kets: Array, words: Words) -> HostArray:
        """values[element, word] = ⟨bra|word|ket⟩."""

    def add(self, totals: Array, kets: Array, factors: HostArray, words: Words) -> None:
        """Add the sum over the words of factors[element, word] × word|ket⟩ to `totals`."""
