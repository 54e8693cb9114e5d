"""Takes steps, and gives how long each wire and parity is needed, and an order that keeps few wires live at once."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from qclique_gpu.engine.ir.conditions import Parity
from qclique_gpu.engine.ir.steps import Conditioned, Item, Measure, Step
from qclique_kernels.gates import Wire


class Liveness:
    """The last use of each wire and parity. As a container, the wires that a stage after `now`, or the `outputs`, use.

    A stage is a step or a list of gates. A branch's *memory* is an integer with a bit for each parity, at its `places`.
    A measurement that gives 1 flips the bits `fed_by[number]`, and a stage is the last to use the bits
    `spent_at[index]`.
    """

    def __init__(self, stages: Sequence[Any], outputs: Iterable[Item]) -> None:
        self.now = 0
        self._last: dict[Item, int] = {}
        if any(type(stage) is not list for stage in stages):
            for index, stage in enumerate(stages):
                for step in stage if type(stage) is list else [stage]:
                    self._last.update(dict.fromkeys(step.wires, index))
                if type(stage) is Conditioned:
                    self._last.update(dict.fromkeys(stage.condition.parities, index))
        self._last.update(dict.fromkeys(outputs, len(stages)))
        self.places = {item: place for place, item in enumerate(item for item in self._last if type(item) is Parity)}
        self.fed_by: dict[int, int] = defaultdict(int)
        self.spent_at: dict[int, int] = defaultdict(int)
        for parity, place in self.places.items():
            self.spent_at[self._last[parity]] |= 1 << place
            for number in parity:
                self.fed_by[number] |= 1 << place

    def __contains__(self, wire: Any) -> bool:
        return self._last.get(wire, -1) > self.now


def as_late_as_possible(steps: Sequence[Step]) -> list[Step]:
    """The same circuit, with the steps on untouched wires delayed until a measurement or a condition needs them."""
    ordered: list[Step] = []
    started: set[Wire] = set()
    latest: dict[Wire, int] = {}
    #: For each delayed step, the steps just before it on its wires.
    waiting: dict[int, list[int]] = {}
    for index, step in enumerate(steps):
        wires = step.wires
        waiting[index] = [latest[wire] for wire in wires if wire in latest]
        latest.update(dict.fromkeys(wires, index))
        if type(step) in (Measure, Conditioned) or not started.isdisjoint(wires):
            needed, stack = [], [index]
            while stack:
                if (earlier := stack.pop()) in waiting:
                    needed.append(earlier)
                    stack += waiting.pop(earlier)
            for earlier in sorted(needed):
                ordered.append(steps[earlier])
                started.update(steps[earlier].wires)
    return ordered + [steps[index] for index in waiting]


def peak_live_wires(steps: Sequence[Step], outputs: Iterable[Item]) -> int:
    """The most wires that have been used and will be used again, at any one step."""
    last = {wire: index for index, step in enumerate(steps) for wire in step.wires}
    last.update(dict.fromkeys(outputs, len(steps)))
    alive: set[Wire] = set()
    peak = sum(index == len(steps) and type(item) is not Parity for item, index in last.items())
    for index, step in enumerate(steps):
        alive.update(step.wires)
        peak = max(peak, len(alive))
        alive.difference_update(wire for wire in step.wires if last[wire] == index)
    return peak
