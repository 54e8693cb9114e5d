"""Takes a state and the steps ahead, and raises `LimitError` early if they are sure to outgrow memory.

It follows a lower bound on each factor's basis states. Flips and phases keep them, and joining factors multiplies them.
A gate that mixes a wire leaves at least half of them, and doubles them if the other wires determine that one. Where it
is not certain which factors a step joins, those are followed no further.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import log2

import numpy as np

from qclique_gpu.engine.ir.groups import WireGroup, join
from qclique_gpu.engine.ir.steps import Step
from qclique_gpu.engine.states.joining import Factor
from qclique_gpu.engine.states.state import State
from qclique_gpu.limits import available_memory
from qclique_kernels.arrays import HostArray
from qclique_kernels.gates import DIAGONAL, FLIP, FLOOR, LOOKUP, MATRIX, PREPARE, SWAP, Gate, Wire

#: Amplitudes are counted by size, since the engines drop the smallest. Each halving of the size has this many bins.
_BINS = 16
_ALL_BINS = _BINS * int(-log2(4 * FLOOR))
#: A wire surely varies if each of its values comes with an amplitude of this size.
_MIN_SURE_AMPLITUDE = 1e-8
#: A larger factor would take long to look through.
_MAX_INSPECTED_SIZE = 2**19


def _binned(amplitudes: HostArray) -> HostArray:
    """How many amplitudes are at least 2**(−bin / _BINS) in size, and in no earlier bin."""
    sizes = abs(amplitudes).ravel()
    bins = np.ceil(-_BINS * np.log2(sizes[sizes > FLOOR])).clip(0).astype(np.intp)
    return np.bincount(bins, minlength=_ALL_BINS)[:_ALL_BINS].astype(float)


def _product(a: HostArray, b: HostArray) -> HostArray:
    """The binned amplitudes of a tensor product."""
    few, many = sorted((a, b), key=np.count_nonzero)
    total = np.zeros(_ALL_BINS)
    for shift in np.flatnonzero(few).tolist():
        total[shift:] += few[shift] * many[: _ALL_BINS - shift]
    return total


@dataclass(eq=False)
class _Group(WireGroup):
    """Wires whose state will be within one factor, with bounds on its amplitudes.

    - `counts`: there are at least these binned amplitudes, or larger ones.
    - `varying`, `determined`: wires that surely take both values, and whose value surely follows from the others'.
    - `layer`: the sizes of the entries of the latest one-wire matrices, at most one for a wire.
    - `ceiling`: before the layer, the amplitudes' sizes added up to at most 2**ceiling.
    - `thinning`: since then, no path leads to an amplitude with more than 2**−thinning of what it started with.
    """

    wires: set[Wire]
    counts: HostArray
    varying: set[Wire]
    determined: set[Wire]
    ceiling: float
    layer: dict[Wire, HostArray] = field(default_factory=dict)
    thinning: float = 0

    @classmethod
    def of(cls, wires: Sequence[Wire], amplitudes: HostArray, varying: set[Wire]) -> "_Group":
        determined = set(wires) if np.count_nonzero(amplitudes) == 1 else set()
        return cls(set(wires), _binned(amplitudes), varying, determined, log2(max(1, abs(amplitudes).sum())))

    @property
    def rows(self) -> float:
        """A lower bound on the basis states. The probabilities add up to 1, so small amplitudes must be many."""
        return max(float(self.counts.sum()), 4 ** min(50, self.thinning - self.ceiling))

    def absorb(self, other: "_Group") -> None:
        self.counts = _product(self.counts, other.counts)
        self.ceiling, self.thinning = self.ceiling + other.ceiling, self.thinning + other.thinning
        for name in ("wires", "varying", "determined", "layer"):
            getattr(self, name).update(getattr(other, name))

    def end_layer(self) -> None:
        self.ceiling += sum(log2(sizes.sum(axis=0).max()) for sizes in self.layer.values())
        self.layer, self.thinning = {}, 0

    def flip(self, gate: Gate, independent: bool) -> None:
        """Follow a flip. It is `independent` if its wires came from separate groups, and its controls vary."""
        self.end_layer()
        self.determined.difference_update(gate.controls)
        if gate.controls:
            (self.varying.update if independent else self.varying.difference_update)(gate.targets)

    def mix(self, gate: Gate) -> None:
        """Follow a gate that makes superpositions."""
        wire, is_lone = gate.targets[0], gate.kind is MATRIX and len(gate.wires) == 1
        if not is_lone or wire in self.layer:
            self.end_layer()
        if is_lone:
            sizes = self.layer[wire] = abs(gate.block())
            self.thinning -= log2(max(FLOOR, sizes.max()))
        else:
            self.ceiling += len(gate.targets) / 2
        self.varying.difference_update(gate.targets)
        if is_lone and wire in self.determined:
            self.counts = _product(self.counts, _binned(np.sort(sizes, axis=0).min(axis=1)))
            self.varying.update([wire] * bool(sizes.min() > _MIN_SURE_AMPLITUDE))
        else:
            share = 0.5 ** len(gate.targets)
            self.counts = share * _product(self.counts, _binned(np.array([share**0.5])))
        self.determined = set()


class _Estimator:
    """The bounds for a whole state. A wire is in a group, or alone with a known vector, or else no longer followed."""

    def __init__(self, state: State) -> None:
        self._groups: dict[Wire, _Group] = {}
        self._alone: dict[Wire, HostArray] = dict.fromkeys(state.ones, np.array([0, 1]))
        self._lost: set[Wire] = set()
        for factor in state.distinct_factors():
            self._take(factor)

    def _take(self, factor: Factor) -> None:
        if factor.width == 1:
            self._alone[factor.wires[0]] = factor.purification(factor.wires)[:, 0]
        elif factor.size > _MAX_INSPECTED_SIZE:
            self._lost.update(factor.wires)
        else:
            rows = factor.sparse()
            group = _Group.of(rows.wires, rows.amplitudes(), rows.varying(_MIN_SURE_AMPLITUDE))
            self._groups.update(dict.fromkeys(group.wires, group))

    def lose(self, wires: Sequence[Wire]) -> None:
        """Stop following these wires and their groups."""
        for wire in wires:
            for lost in self._groups[wire].wires if wire in self._groups else [wire]:
                self._groups.pop(lost, None)
                self._lost.add(lost)

    def _vector(self, wire: Wire) -> HostArray:
        return self._alone.get(wire, np.array([1, 0]))

    def _bit(self, wire: Wire) -> int | None:
        """The wire's value, if that is certain."""
        if wire in self._groups or wire in self._lost or (sizes := abs(self._vector(wire))).min() > FLOOR:
            return None
        return int(sizes.argmax())

    def _group(self, wire: Wire) -> _Group:
        if wire not in self._groups:
            vector = self._vector(wire)
            self._groups[wire] = _Group.of([wire], vector, {wire} if abs(vector).min() > _MIN_SURE_AMPLITUDE else set())
        return self._groups[wire]

    def apply(self, gate: Gate) -> _Group | None:
        """Follow a gate, and return the group that it acts on, if there is one."""
        bits = {wire: self._bit(wire) for wire in gate.controls}
        if any(bit not in (None, gate.controls[wire]) for wire, bit in bits.items()):
            return None
        gate = Gate(gate.kind, gate.targets, {w: b for w, b in gate.controls.items() if bits[w] is None}, gate.data)
        if not (wires := gate.wires):
            return None
        if gate.kind in (PREPARE, LOOKUP) or not self._lost.isdisjoint(wires):
            self.lose(wires)
        elif len(wires) == 1 and wires[0] not in self._groups:
            self._alone[wires[0]] = gate.matrix() @ self._vector(wires[0])
        elif self._surely_joins(gate):
            return self._joined(gate)
        else:
            self.lose(wires)
        return None

    def _surely_joins(self, gate: Gate) -> bool:
        """Whether the gate must join its wires' groups. A constant wire is released, and so joins nothing."""
        fresh = {wire for wire in gate.targets if gate.kind is not DIAGONAL and self._bit(wire) is not None}
        groups = {wire: self._group(wire) for wire in gate.wires}
        anchored = {group for wire, group in groups.items() if wire in group.varying}
        others = {group for wire, group in groups.items() if wire not in fresh}
        controls_vary = all(wire in groups[wire].varying for wire in gate.controls)
        return len(others) <= 1 or (anchored == others and controls_vary)

    def _joined(self, gate: Gate) -> _Group:
        are_apart = len({*map(self._group, gate.wires)}) == 1 + len(gate.controls)
        independent = are_apart and all(wire in self._groups[wire].varying for wire in gate.controls)
        joined: _Group = join(self._groups, gate.wires, self._group)
        if gate.kind is FLIP:
            joined.flip(gate, independent)
        elif gate.kind is not DIAGONAL:
            joined.mix(gate)
        return joined


def require_memory_ahead(state: State, steps: Sequence[Step]) -> None:
    """Raise `LimitError` if the steps ahead are sure to make a factor that cannot fit."""
    hardware = state.hardware
    mixed = {wire for step in steps if type(step) is Gate and step.kind is MATRIX for wire in step.targets}
    swaps = sum(type(step) is Gate and step.kind is SWAP for step in steps)
    max_width = len(mixed) + swaps + sum(min(f.width, f.size.bit_length() + 4) for f in state.distinct_factors())
    used = state.factors.keys() | {wire for step in steps if type(step) is Gate for wire in step.targets}
    if hardware.dense_bytes(min(max_width, len(used))) <= available_memory() // 16:
        return
    estimator, width, rows = _Estimator(state), 0, 0.0
    # A swap only exchanges names.
    names: dict[Wire, Wire] = {}
    for step in steps:
        wires = [names.get(wire, wire) for wire in step.wires]
        if type(step) is not Gate:
            estimator.lose(wires)
        elif step.kind is SWAP:
            names.update(zip(step.targets, reversed(wires), strict=True))
        elif (group := estimator.apply(step.on(dict(zip(step.wires, wires, strict=True))))) and group.rows > rows:
            width, rows = len(group.varying), group.rows
    if rows > state.peak:
        hardware.require_either(max(width, int(log2(rows))), int(rows))
