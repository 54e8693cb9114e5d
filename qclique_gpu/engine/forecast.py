"""Seeing early that a state will outgrow memory, instead of filling the memory first."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from math import log2
from typing import Any

import numpy as np

from qclique_gpu.engine.dense import dense_bytes, require_dense
from qclique_gpu.engine.gates import Gate, Kind, Wire
from qclique_gpu.engine.lowering import wires_used
from qclique_gpu.engine.sparse import require_rows
from qclique_gpu.engine.state import State, prefers_dense
from qclique_gpu.limits import available_memory

#: The forecast is a heuristic, so it refuses only what would miss by this factor. The engines check the rest.
_MARGIN = 16


@dataclass(eq=False)
class _Group:
    wires: list[Wire]
    #: log₂ of the number of basis states.
    bits: float


def refuse_hopeless(state: State, steps: Sequence[Any]) -> None:
    """Raise `LimitError` if the gates up to the next measurement will join factors that cannot fit together.

    Joining multiplies the numbers of basis states. A wire that is now in a basis state doubles them while
    its own one-wire gates, taken together, leave it in superposition.
    """
    room = _MARGIN * available_memory()
    if dense_bytes(len({*state.factors, *(wire for step in steps for wire in wires_used(step))})) <= room:
        return
    groups: dict[Wire, _Group] = {}
    for factor in state.distinct_factors():
        groups.update(dict.fromkeys(factor.wires, _Group(factor.wires.copy(), log2(max(1, factor.support())))))
    ones, turns = set(state.ones), dict[Wire, Any]()
    width, bits = 0, 0.0
    for gate in _gates_ahead(steps):
        if any(wire not in groups and bit != (wire in ones) for wire, bit in gate.controls.items()):
            continue
        wires = [wire for wire in (*gate.controls, *gate.targets) if wire in groups]
        if gate.kind is Kind.FLIP and not wires:
            ones ^= {*gate.targets}
            continue
        if gate.kind is not Kind.DIAGONAL:
            for wire in set(gate.targets) - groups.keys():
                groups[wire], turns[wire] = _Group([wire], 0), np.eye(2)
                wires.append(wire)
        if not wires:
            continue
        joined, *others = sorted(dict.fromkeys(groups[wire] for wire in wires), key=lambda group: -len(group.wires))
        for other in others:
            joined.wires += other.wires
            joined.bits += other.bits
            groups.update(dict.fromkeys(other.wires, joined))
        if gate.kind is Kind.MATRIX and len(gate.targets) == 1 and (wire := gate.targets[0]) in turns:
            before, turns[wire] = turns[wire], gate.data @ turns[wire]
            joined.bits += _superposes(turns[wire]) - _superposes(before)
        if joined.bits > bits:
            width, bits = len(joined.wires), joined.bits
    if dense_bytes(int(bits)) > room:
        if prefers_dense(width, 1 << int(bits), routing=False):
            require_dense(width)
        require_rows(width, 1 << int(bits))


def _gates_ahead(steps: Sequence[Any]) -> Iterator[Gate]:
    """The gates up to the next measurement, on the wires' present names, which swaps would exchange."""
    names: dict[Wire, Wire] = {}
    for gate in takewhile(lambda step: isinstance(step, Gate), steps):
        targets = tuple(names.get(wire, wire) for wire in gate.targets)
        if gate.kind is Kind.SWAP:
            names.update(zip(gate.targets, reversed(targets), strict=True))
        else:
            controls = {names.get(wire, wire): bit for wire, bit in gate.controls.items()}
            yield Gate(gate.kind, targets, controls, gate.data)


def _superposes(matrix: Any) -> int:
    return int(abs(matrix[:, 0]).min() > 1e-9)
