"""Seeing early that a state will outgrow memory, instead of filling the memory first."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import log2
from typing import Any

import numpy as np

from qclique_gpu.engine.program.steps import Measure, Step
from qclique_gpu.engine.states.joining import prefers_dense
from qclique_gpu.engine.states.state import State
from qclique_gpu.limits import available_memory
from qclique_kernels.gates import DIAGONAL, FLIP, MATRIX, SWAP, Gate, Wire


@dataclass(eq=False)
class _Group:
    """Wires that will be one factor. Sizes are log₂ of numbers of basis states."""

    wires: list[Wire]
    #: Its size now, and what wires that are now in a basis state will add.
    present: float
    added: int = 0
    #: How many of the wires that are entangled already will be turned to another basis.
    turned: int = 0

    @property
    def bits(self) -> float:
        """A state cannot have few basis states in both of two bases that differ on many wires."""
        return self.added + max(self.present, self.turned - self.present)


class _Forecast:
    def __init__(self, state: State) -> None:
        self._groups: dict[Wire, _Group] = {}
        for factor in state.distinct_factors():
            size = log2(max(1, factor.support()))
            self._groups.update(dict.fromkeys(factor.wires, _Group(list(factor.wires), size)))
        self._entangled, self._ones = set(self._groups), set(state.ones)
        #: The product of each wire's own one-wire gates.
        self._turns: dict[Wire, Any] = {}

    def measure(self, step: Measure) -> bool:
        """False if the outcome may shrink a factor of several wires, so that nothing more can be foreseen."""
        if len(self._groups.pop(step.wire, _Group([], 0)).wires) > 1:
            return False
        self._turns.pop(step.wire, None)
        self._entangled.discard(step.wire)
        return True

    def apply(self, gate: Gate) -> _Group | None:
        groups = self._groups
        if any(wire not in groups and bit != (wire in self._ones) for wire, bit in gate.controls.items()):
            return None
        wires = [wire for wire in gate.wires if wire in groups]
        if gate.kind is FLIP and not wires:
            self._ones ^= {*gate.targets}
            return None
        if gate.kind is not DIAGONAL:
            for wire in set(gate.targets) - groups.keys():
                groups[wire] = _Group([wire], 0)
                wires.append(wire)
        if not wires:
            return None
        joined = self._join(wires)
        if gate.kind is MATRIX and len(gate.targets) <= 2:
            self._turn(joined, gate)
        return joined

    def _join(self, wires: list[Wire]) -> _Group:
        joined, *others = sorted(dict.fromkeys(map(self._groups.__getitem__, wires)), key=lambda each: -len(each.wires))
        for other in others:
            joined.wires += other.wires
            joined.present, joined.added = joined.present + other.present, joined.added + other.added
            joined.turned += other.turned
            self._groups.update(dict.fromkeys(other.wires, joined))
        return joined

    def _turn(self, group: _Group, gate: Gate) -> None:
        """Follow a wire's own gates, which may cancel. A full matrix on two wires leaves both in superposition."""
        if len(gate.targets) == 2 and gate.spread < 4:
            return
        for wire in gate.targets:
            before = self._turns.get(wire, np.eye(2))
            after = self._turns[wire] = gate.block() @ before if len(gate.targets) == 1 else _GENERIC
            change = _superposes(after) - _superposes(before)
            if wire in self._entangled:
                group.turned += change
            else:
                group.added += change


_GENERIC = np.array([[np.cos(1), -np.sin(1)], [np.sin(1), np.cos(1)]])


def refuse_hopeless(state: State, steps: Sequence[Step]) -> None:
    """Raise `LimitError` if the steps ahead will make a factor that cannot fit.

    Joining factors multiplies their numbers of basis states. A wire that is now in a basis state doubles them while
    its own gates, taken together, leave it in superposition.
    """
    hardware = state.hardware
    turning = {wire for step in steps if type(step) is Gate and step.kind is MATRIX for wire in step.targets}
    swaps = sum(type(step) is Gate and step.kind is SWAP for step in steps)
    most = len(turning) + swaps + sum(min(each.width, each.size.bit_length() + 4) for each in state.distinct_factors())
    used = state.factors.keys() | {wire for step in steps if type(step) is Gate for wire in step.targets}
    if hardware.dense_bytes(min(most, len(used))) <= available_memory() // 16:
        return
    forecast, width, bits = _Forecast(state), 0, 0.0
    for step in _ahead(steps):
        if isinstance(step, Measure):
            if not forecast.measure(step):
                break
        elif (group := forecast.apply(step)) and group.bits > bits:
            width, bits = len(group.wires), group.bits
    if 1 << int(bits) <= state.peak:
        return
    if prefers_dense(width, 1 << int(bits), routing=False):
        hardware.require_dense(width)
    else:
        hardware.require_rows(width, 1 << int(bits))


def _ahead(steps: Sequence[Step]) -> Iterator[Gate | Measure]:
    """The steps that are certain, on the wires' present names, which swaps would exchange."""
    names: dict[Wire, Wire] = {}
    for step in steps:
        if isinstance(step, Measure):
            yield step._replace(wire=names.get(step.wire, step.wire))
        elif not isinstance(step, Gate):
            continue
        elif step.kind is SWAP:
            names.update(zip(step.targets, [names.get(wire, wire) for wire in reversed(step.targets)], strict=True))
        else:
            yield step.on({wire: names.get(wire, wire) for wire in step.wires}) if names else step


def _superposes(matrix: Any) -> int:
    return int(abs(matrix[:, 0]).min() > 1e-9)
