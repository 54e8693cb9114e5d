"""The few kinds of gate that the engines apply."""

from collections.abc import Hashable, Mapping
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

Wire = Hashable

#: An amplitude this small, in a state of norm 1, is rounding error.
FLOOR = 2.0**-51


class Kind(Enum):
    FLIP = auto()
    #: Never controlled, so the two wires just change places.
    SWAP = auto()
    #: `data` is the diagonal. With no targets it is one phase, on the subspace that the controls pick.
    DIAGONAL = auto()
    #: `data` is an array or a SciPy sparse matrix.
    MATRIX = auto()
    #: Grover's 2|s⟩⟨s| − 1.
    REFLECT = auto()
    #: `data` is the state of the targets, which nothing has touched yet.
    PREPARE = auto()


class Gate(NamedTuple):
    kind: Kind
    targets: tuple[Wire, ...]
    controls: Mapping[Wire, int]
    data: Any = None
    #: (name, parameters, wires) if this is one of the standard gates, for engines with a kernel for it.
    named: tuple[str, list[float], tuple[Wire, ...]] | None = None

    @property
    def spread(self) -> int:
        """The most basis states that the gate makes of one."""
        if self.kind is Kind.MATRIX:
            return int((abs(self.data) > FLOOR).sum(axis=0).max())
        return 1 << len(self.targets) if self.kind in (Kind.REFLECT, Kind.PREPARE) else 1

    def inverse(self) -> "Gate":
        if self.kind not in (Kind.DIAGONAL, Kind.MATRIX):
            return self
        return Gate(self.kind, self.targets, self.controls, self.data.conj().T)


def matrix_gate(matrix: Any, targets: tuple[Wire, ...], controls: Mapping[Wire, int]) -> Gate:
    diagonal = matrix.diagonal()
    entries = np.count_nonzero(matrix) if isinstance(matrix, np.ndarray) else matrix.count_nonzero()
    if entries == np.count_nonzero(diagonal):
        return Gate(Kind.DIAGONAL, targets, controls, diagonal)
    return Gate(Kind.MATRIX, targets, controls, matrix)
