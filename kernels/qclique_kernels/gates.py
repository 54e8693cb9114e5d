"""`Gate`, the engines' common form of a gate: takes a kind, wires and data, and gives its matrix and its inverse."""

from collections.abc import Callable, Hashable, Mapping
from enum import Enum, auto
from typing import Any, NamedTuple, TypeAlias

import numpy as np

#: Outside the kernels, any label. In a kernel, a bit of a basis state's index.
Wire: TypeAlias = Any

#: An amplitude this small, in a state of norm 1, is rounding error.
FLOOR = 2.0**-51
#: The same in single precision.
SINGLE_FLOOR = 2.0**-24


class Kind(Enum):
    """The kinds of gate, and what a gate's `data` is for each.

    Attributes:
        FLIP: Pauli X, with any controls.
        SWAP: Never controlled, so the two wires just change places.
        DIAGONAL: `data` is the diagonal. With no targets it is one phase, on the subspace that the controls pick.
        MATRIX: `data` is an array or a SciPy sparse matrix.
        REFLECT: Grover's 2|s⟩⟨s| − 1.
        PREPARE: `data` is the state of the targets, which nothing has touched yet.
        LOOKUP: `data` is a `Lookup`. No kernel is given one.
    """

    FLIP = auto()
    SWAP = auto()
    DIAGONAL = auto()
    MATRIX = auto()
    REFLECT = auto()
    PREPARE = auto()
    LOOKUP = auto()


# Looking a member up on its Enum takes longer than most of what is then done with a gate.
FLIP, SWAP, DIAGONAL, MATRIX, REFLECT, PREPARE, LOOKUP = Kind


class Lookup(NamedTuple):
    """A function of the first `inputs` targets. Its value flips the other targets or, if there are none, the sign."""

    function: Callable[[int], int]
    inputs: int


class Gate(NamedTuple):
    """A gate on `targets`, applied where each of the `controls` has its value.

    The first target is the most significant bit of an index into `data`. A standard gate also has `named`, its (name,
    parameters, wires), for engines with a kernel for it.
    """

    kind: Kind
    targets: tuple[Wire, ...]
    controls: Mapping[Wire, int]
    data: Any = None
    named: tuple[str, list[float], tuple[Wire, ...]] | None = None

    @property
    def wires(self) -> tuple[Wire, ...]:
        return (*self.controls, *self.targets)

    @property
    def fan_out(self) -> int:
        """The most basis states that the gate makes of one."""
        if self.kind is MATRIX:
            return int((abs(self.data) > FLOOR).sum(axis=0).max())
        return 1 << len(self.targets) if self.kind in (REFLECT, PREPARE) else 1

    @property
    def permutes(self) -> bool:
        """Whether it is an uncontrolled dense matrix that permutes the basis states, with any phases."""
        if self.kind is not MATRIX or self.controls or not isinstance(self.data, np.ndarray):
            return False
        nonzero = abs(self.data) > FLOOR
        return bool(nonzero.sum() == len(nonzero) and nonzero.any(axis=0).all() and nonzero.any(axis=1).all())

    def inverse(self) -> "Gate":
        if self.kind not in (DIAGONAL, MATRIX):
            return self
        return Gate(self.kind, self.targets, self.controls, self.data.conj().T)

    def on(self, wire_map: Mapping[Hashable, Wire]) -> "Gate":
        """The same gate on other wires."""
        find = wire_map.__getitem__
        controls = {find(wire): bit for wire, bit in self.controls.items()}
        named = self.named and (self.named[0], self.named[1], tuple(map(find, self.named[2])))
        return Gate(self.kind, tuple(map(find, self.targets)), controls, self.data, named)

    def block(self) -> Any:
        """The matrix on the targets, as an array."""
        span = 1 << len(self.targets)
        if self.kind is MATRIX:
            return self.data if isinstance(self.data, np.ndarray) else self.data.toarray()
        if self.kind is DIAGONAL:
            return np.diag(self.data)
        if self.kind is REFLECT:
            return np.full((span, span), 2 / span, complex) - np.eye(span)
        return np.eye(span, dtype=complex)[[1, 0] if self.kind is FLIP else [0, 2, 1, 3]]

    def matrix(self) -> Any:
        """The matrix on `wires`."""
        block = self.block()
        if not self.controls:
            return block
        start = 0
        for bit in self.controls.values():
            start = 2 * start + bit * len(block)
        matrix = np.eye(len(block) << len(self.controls), dtype=complex)
        matrix[start : start + len(block), start : start + len(block)] = block
        return matrix


def matrix_gate(matrix: Any, targets: tuple[Wire, ...], controls: Mapping[Wire, int]) -> Gate:
    """The gate with this matrix, which is a `DIAGONAL` if it can be."""
    diagonal = matrix.diagonal()
    entries = np.count_nonzero(matrix) if isinstance(matrix, np.ndarray) else matrix.count_nonzero()
    if entries == np.count_nonzero(diagonal):
        return Gate(DIAGONAL, targets, controls, diagonal)
    return Gate(MATRIX, targets, controls, matrix)
