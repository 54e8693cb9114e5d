"""Takes noisy steps, and gives density matrices, which hold only the wires that have been used and will be again.

A matrix is a dense factor with a row wire and a column wire for each wire. There is one for each value of the parities
that are still needed, weighted by its probability.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from qclique_gpu.engine.ir.conditions import Parity
from qclique_gpu.engine.ir.liveness import Liveness
from qclique_gpu.engine.ir.steps import Channel, Conditioned, Item, Measure, Step
from qclique_gpu.engine.states.dense import DenseFactor
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.errors import LimitError
from qclique_gpu.limits import require_memory
from qclique_kernels.arrays import HostArray
from qclique_kernels.gates import DIAGONAL, FLOOR, MATRIX, PREPARE, SINGLE_FLOOR, Gate, Wire, matrix_gate

_ROW, _COLUMN = range(2)
#: A wider channel is applied one operator at a time, and not as one matrix on rows and columns.
_MAX_SUPEROPERATOR_WIRES = 2
#: Rounding leaves an impossible outcome with about this probability, in each precision.
_IMPOSSIBLE = {FLOOR: 1e-15, SINGLE_FLOOR: 1e-7}


def _doubled(wires: Iterable[Wire]) -> list[Wire]:
    """The wires' row labels, and then their column labels."""
    wires = list(wires)
    return [(side, wire) for side in (_ROW, _COLUMN) for wire in wires]


class Mixture:
    """The density `matrices` after some steps, by memory (see `Liveness`). More than `limit` at once is a `LimitError`.

    If it is `conditioned` on its postselections, the weights add up to 1 however unlikely those are.
    """

    def __init__(
        self, steps: Sequence[Step], outputs: Iterable[Item], hardware: Hardware, limit: int, conditioned: bool = False
    ) -> None:
        self._hardware, self._live = hardware, Liveness(steps, outputs)
        self.wires: set[Wire] = set()
        self.places = self._live.places
        self.matrices = {0: DenseFactor.of_amplitudes([], np.ones(1), hardware)}
        for self._live.now, step in enumerate(steps):
            self._take(step)
            for wire in self.wires.intersection(step.wires):
                if wire not in self._live:
                    self._trace_out(wire)
            if spent := self._live.spent_at[self._live.now]:
                self._gather((memory & ~spent, matrix) for memory, matrix in self.matrices.items())
            if conditioned and type(step) is Measure:
                self._scale(1 / sum(map(self.weight, self.matrices)))
            if len(self.matrices) > limit:
                raise LimitError(f"an exact run would follow over {limit:,} noisy histories of measurements; use shots")

    def bits(self, memory: int, parities: Iterable[Parity]) -> list[int]:
        """The parities' bits in this memory."""
        return [memory >> self.places[parity] & 1 for parity in parities]

    def include(self, wires: Iterable[Wire], vector: Any = (1, 0)) -> None:
        """Add those of the wires that are new, each in |0⟩, or all of them in this state."""
        new = [wire for wire in dict.fromkeys(wires) if wire not in self.wires]
        for group in [[wire] for wire in new] if len(vector) == 2 else [new]:
            self.wires.update(group)
            require_memory(len(self.matrices) * 32 << 2 * len(self.wires), "an exact noisy run", "use shots")
            for matrix in self.matrices.values():
                projector = np.kron(vector, np.conj(vector))
                matrix.absorb(DenseFactor.of_amplitudes(_doubled(group), projector, self._hardware))

    def _take(self, step: Step) -> None:
        if type(step) is Gate and step.kind is PREPARE:
            self.include(step.targets, step.data if isinstance(step.data, np.ndarray) else step.data.toarray().ravel())
            return
        self.include(step.wires)
        if type(step) is Measure:
            self._measure(step)
            return
        for memory, matrix in self.matrices.items():
            if type(step) is not Conditioned:
                self.matrices[memory] = _evolved(matrix, step)
            elif step.condition(self.bits(memory, step.condition.parities)):
                for inner in step.steps:
                    matrix = self.matrices[memory] = _evolved(matrix, inner)

    def _gather(self, pieces: Iterable[tuple[int, DenseFactor]]) -> None:
        """Replace the matrices by these, adding up those with the same memory."""
        sums: dict[int, DenseFactor] = {}
        for memory, matrix in pieces:
            if (first := sums.setdefault(memory, matrix)) is not matrix:
                first.add(matrix, 1)
        self.matrices = sums

    def _scale(self, factor: float) -> None:
        for memory, matrix in self.matrices.items():
            self.matrices[memory] = matrix.zeros()
            self.matrices[memory].add(matrix, factor)

    def _trace_out(self, wire: Wire) -> None:
        self.wires.remove(wire)
        self._gather((memory, _block(matrix, wire, bit)) for memory, matrix in self.matrices.items() for bit in (0, 1))

    def _measure(self, step: Measure) -> None:
        stays, pieces = step.wire in self._live and not step.reset, []
        for memory, matrix in self.matrices.items():
            blocks = [_block(matrix, step.wire, bit) for bit in (0, 1)]
            sizes = [abs(block.overlap(block)) ** 0.5 for block in blocks]
            for bit, block in enumerate(blocks):
                if step.postselect in (None, bit) and sizes[bit] > _IMPOSSIBLE[matrix.floor] * sum(sizes):
                    if stays:
                        projector = np.eye(4)[3 * bit]
                        block.absorb(DenseFactor.of_amplitudes(_doubled(step.wires), projector, self._hardware))
                    pieces.append((memory ^ bit * self._live.fed_by[step.number], block))
        if not stays:
            self.wires.remove(step.wire)
        self._gather(pieces)

    def probabilities(self, memory: int, wires: Sequence[Wire], basis_change: Sequence[Gate] = ()) -> HostArray:
        """The weighted distribution of some of the wires, after some gates on them."""
        matrix = self.matrices[memory].copy() if basis_change else self.matrices[memory]
        for gate in basis_change:
            matrix = _evolved(matrix, gate)
        diagonal = matrix.where_equal([_doubled([wire]) for wire in (*wires, *self.wires.difference(wires))])
        return np.asarray(diagonal.real.reshape(2 ** len(wires), -1).sum(axis=1, dtype=np.float64).clip(0))

    def weight(self, memory: int) -> float:
        """The probability of this memory: its matrix's trace."""
        return float(self.probabilities(memory, [])[0])

    def density(self, memory: int, wires: Sequence[Wire]) -> HostArray:
        """The weighted density matrix of some of the wires."""
        others = list(self.wires.difference(wires))
        entries = self.matrices[memory].purification([*_doubled(wires), *_doubled(others)])
        blocks = entries.reshape(2 ** len(wires), 2 ** len(wires), 2 ** len(others), 2 ** len(others))
        return np.asarray(blocks.trace(axis1=2, axis2=3, dtype=np.complex128))


def _block(matrix: DenseFactor, wire: Wire, bit: int) -> DenseFactor:
    """⟨bit|ρ|bit⟩ on the wire, as a matrix on the others."""
    return matrix.collapse((_ROW, wire), bit, 1).collapse((_COLUMN, wire), bit, 1)


def _evolved(matrix: DenseFactor, step: Any) -> DenseFactor:
    """The matrix after a gate or a channel. It may be changed in place."""
    if type(step) is Gate:
        matrix.apply(step.on({wire: (_ROW, wire) for wire in step.wires}))
        data = step.data.conj() if step.kind in (MATRIX, DIAGONAL) else step.data
        matrix.apply(Gate(step.kind, step.targets, step.controls, data).on({w: (_COLUMN, w) for w in step.wires}))
        return matrix
    assert type(step) is Channel
    if len(step.wires) <= _MAX_SUPEROPERATOR_WIRES:
        superoperator = sum(np.kron(kraus, kraus.conj()) for kraus in step.matrices())
        matrix.apply(matrix_gate(superoperator, tuple(_doubled(step.wires)), {}))
        return matrix
    total = matrix.zeros()
    for option in range(step.options):
        term = matrix.copy()
        for gate in step.gates(option):
            _evolved(term, gate)
        total.add(term, step.probabilities[option] if step.words else 1)
    return total
