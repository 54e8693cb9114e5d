"""Fusing neighbouring gates, so that a dense engine makes fewer trips through each tile.

A k-wire matrix costs 2ᵏ multiplications an amplitude, so once a tile is in the cache, blocks stop at two wires.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qclique_kernels.gates import DIAGONAL, FLIP, MATRIX, Gate, Wire, matrix_gate

#: Diagonals are merged while their table has at most this many wires, and so stays in the first-level cache.
_WIDEST_TABLE = 8
_IDENTITY = np.eye(2)
_OTHER_ORDER = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])


def _kron(a: Any, b: Any) -> Any:
    return (a[:, None, :, None] * b[None, :, None, :]).reshape(4, 4)


@dataclass(eq=False)
class _Block:
    """Gates on one or two wires, or one wider gate."""

    wires: tuple[Wire, ...]
    gates: list[Gate]
    #: Whether any gate in it is a full matrix, and whether all are diagonal.
    full: bool
    diagonal: bool

    def join(self, other: "_Block", before: bool = False) -> None:
        self.gates = other.gates + self.gates if before else self.gates + other.gates
        self.full, self.diagonal = self.full or other.full, self.diagonal and other.diagonal
        other.gates = []

    def takes(self, other: "_Block") -> bool:
        """Whether a later gate on its wires costs less inside it. A full one may do better in the block after."""
        if not 0 < len(self.wires) <= 2:
            return False
        return self.full or len(self.wires) == len(other.wires) or not other.full

    def fused(self) -> Gate:
        if len(self.gates) == 1:
            return self.gates[0]
        product = None
        for gate in self.gates:
            matrix, wires = gate.matrix(), gate.wires
            if len(wires) < len(self.wires):
                matrix = _kron(matrix, _IDENTITY) if wires[0] == self.wires[0] else _kron(_IDENTITY, matrix)
            elif wires != self.wires:
                matrix = matrix[_OTHER_ORDER]
            product = matrix if product is None else matrix @ product
        return matrix_gate(product, self.wires, {})


def fuse(gates: Iterable[Gate]) -> list[Gate]:
    """The same product, with the gates on one or two wires gathered into blocks."""
    blocks: list[_Block] = []
    last: dict[Wire, _Block] = {}
    for gate in gates:
        wires = gate.wires
        block = _Block(wires, [gate], gate.kind not in (FLIP, DIAGONAL), gate.kind is DIAGONAL)
        earlier = [last[wire] for wire in wires if wire in last] if len(wires) <= 2 else []
        if earlier and len(earlier) == len(wires) and earlier[0] is earlier[-1] and earlier[0].takes(block):
            earlier[0].join(block)
            continue
        lone = [other for other in earlier if len(other.wires) == 1]
        # A diagonal is nearly free among other diagonals, so it is worth filling in only to save two matrices.
        if block.full or sum(other.full for other in lone) > block.diagonal:
            for other in lone:
                block.join(other, before=True)
        blocks.append(block)
        last.update(dict.fromkeys(wires, block))
    return [_with_controls(block.fused()) for block in blocks if block.gates]


def _with_controls(gate: Gate) -> Gate:
    """A diagonal that leaves a wire's 0 alone is controlled by that wire, and touches half as much."""
    if gate.kind is DIAGONAL and len(gate.targets) == 1 and gate.data[0] == 1:
        return Gate(DIAGONAL, (), {**gate.controls, gate.targets[0]: 1}, gate.data[1:])
    return gate


@dataclass
class _Table:
    """Diagonals, with the controls that they all share and their other wires."""

    gates: list[Gate]
    controls: Mapping[Wire, int]
    wires: set[Wire]

    def take(self, gate: Gate) -> bool:
        controls = {wire: bit for wire, bit in self.controls.items() if gate.controls.get(wire) == bit}
        wires = self.wires.union(gate.wires)
        if len(wires) - len(controls) > _WIDEST_TABLE:
            return False
        self.gates.append(gate)
        self.controls, self.wires = controls, wires
        return True

    def merged(self) -> Gate:
        if len(self.gates) == 1:
            return self.gates[0]
        targets = tuple(self.wires - self.controls.keys())
        table = np.ones((2,) * len(targets), complex)
        for gate in self.gates:
            view = table[(*(gate.controls.get(wire, slice(None)) for wire in targets), ...)]
            axes = [wire for wire in targets if wire not in gate.controls]
            order = [gate.targets.index(wire) for wire in axes if wire in gate.targets]
            shape = [1 + (wire in gate.targets) for wire in axes]
            view *= gate.data.reshape((2,) * len(order)).transpose(order).reshape(shape)
        return Gate(DIAGONAL, targets, self.controls, table.ravel())


def merge_diagonals(gates: Iterable[Gate]) -> list[Gate]:
    """Each diagonal joins an earlier one that it can reach, since only a change to its own wires stands in its way."""
    steps: list[Gate | _Table] = []
    changed_at: dict[Wire, int] = {}
    for gate in gates:
        if gate.kind is not DIAGONAL:
            changed_at.update(dict.fromkeys(gate.targets, len(steps)))
            steps.append(gate)
            continue
        earliest = max([len(steps) - 32, *(changed_at.get(wire, -1) + 1 for wire in gate.wires), 0])
        if not any(isinstance(step, _Table) and step.take(gate) for step in reversed(steps[earliest:])):
            steps.append(_Table([gate], gate.controls, set(gate.wires)))
    return [step.merged() if isinstance(step, _Table) else step for step in steps]


def pair_up(gates: Iterable[Gate]) -> list[Gate]:
    """Two one-wire matrices in a row take as many multiplications as their product, and twice the loads."""
    paired: list[Gate] = []
    for gate in gates:
        if paired and _is_turn(gate) and _is_turn(paired[-1]) and gate.targets != paired[-1].targets:
            first = paired.pop()
            gate = Gate(MATRIX, first.targets + gate.targets, {}, _kron(first.block(), gate.block()))
        paired.append(gate)
    return paired


def _is_turn(gate: Gate) -> bool:
    return gate.kind is MATRIX and len(gate.targets) == 1 and not gate.controls
