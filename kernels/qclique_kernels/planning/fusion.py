"""Gate fusion: takes gates, and gives them with neighbours on one or two wires multiplied, where that is cheaper."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qclique_kernels.gates import DIAGONAL, FLIP, Gate, Wire, matrix_gate
from qclique_kernels.plan import Form
from qclique_kernels.planning.conjugates import Conjugate
from qclique_kernels.planning.recognising import x_mask_of

_IDENTITY = np.eye(2)
_OTHER_ORDER = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])


def _kron(a: Any, b: Any) -> Any:
    return (a[:, None, :, None] * b[None, :, None, :]).reshape(4, 4)


def _product(gates: Sequence[Gate], wires: tuple[Wire, ...]) -> Gate:
    if len(gates) == 1:
        return gates[0]
    product = None
    for gate in gates:
        if product is not None and gate.kind is DIAGONAL and gate.targets == wires:
            product = gate.data[:, None] * product
            continue
        matrix, gate_wires = gate.matrix(), gate.wires
        if len(gate_wires) < len(wires):
            matrix = _kron(matrix, _IDENTITY) if gate_wires[0] == wires[0] else _kron(_IDENTITY, matrix)
        elif gate_wires != wires:
            matrix = matrix[_OTHER_ORDER]
        product = matrix if product is None else matrix.dot(product)
    return matrix_gate(product, wires, {})


@dataclass
class _GateSequence:
    """Gates that all pair amplitudes by one x_mask, as their product then does."""

    wires: tuple[Wire, ...]
    gates: list[Gate]
    x_mask: int | None

    @property
    def cost(self) -> float:
        if self.x_mask is None:
            return Form.BLOCK.cost
        if self.gates[0].kind is FLIP:
            return Form.FLIP.cost
        if self.x_mask and self.gates[0].controls:
            return Form.PAIR.cost / 2
        return Form.DIAGONAL.cost + Form.REAL_ROTATION.cost * bool(self.x_mask)

    def absorbs(self, later: "_GateSequence") -> bool:
        """Whether to multiply a later gate into this. An X is free by itself, and so is a diagonal among others."""
        if not self.x_mask or FLIP in (self.gates[0].kind, later.gates[0].kind):
            return False
        return later.x_mask in (0, self.x_mask) and {*later.wires} == {*self.wires}


@dataclass(eq=False)
class _Group:
    """Consecutive gate sequences on one or two wires. They become one block if they cost as much as a block."""

    wires: tuple[Wire, ...]
    runs: list[_GateSequence] = field(default_factory=list)
    cost: float = 0

    @property
    def is_block(self) -> bool:
        return len(self.wires) == 2 and self.cost >= Form.BLOCK.cost

    def add(self, run: _GateSequence) -> None:
        if self.runs and self.runs[-1].absorbs(run):
            self.runs[-1].gates += run.gates
        else:
            self.runs.append(run)
            self.cost += run.cost

    def gates(self) -> Iterator[Gate]:
        if self.is_block:
            yield _product([gate for run in self.runs for gate in run.gates], self.wires)
        else:
            yield from (_product(run.gates, run.wires) for run in self.runs)


def fuse(steps: Iterable[Gate | Conjugate]) -> Iterator[Gate | Conjugate]:
    """The same product in fewer gates.

    One-wire gates join the next two-wire group on their wire, or the previous one if that is already a block.
    """
    output: list[_Group | Gate | Conjugate] = []
    pairs: dict[Wire, _Group] = {}
    pending: dict[Wire, _Group] = {}
    for step in steps:
        wires = step.wires
        if isinstance(step, Conjugate) or not 0 < len(wires) <= 2:
            for wire in wires:
                pairs.pop(wire, None)
                pending.pop(wire, None)
            output.append(step)
            continue
        group = pairs.get(wires[0])
        if len(wires) == 1 and not (group and group.is_block):
            if (group := pending.get(wires[0])) is None:
                output.append(group := pending.setdefault(wires[0], _Group(wires)))
        elif len(wires) == 2:
            if group is None or group is not pairs.get(wires[1]):
                output.append(group := _Group(wires))
                pairs.update(dict.fromkeys(wires, group))
            for lone in filter(None, (pending.pop(wire, None) for wire in wires)):
                while lone.runs:
                    group.add(lone.runs.pop(0))
        assert group is not None
        group.add(_GateSequence(wires, [step], x_mask_of(step)))
    for item in output:
        yield from item.gates() if isinstance(item, _Group) else [item]
