"""Running a program through its mid-circuit measurements, one branch for each history that still matters."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from qclique_gpu.engine.forecast import refuse_hopeless
from qclique_gpu.engine.gates import FLOOR, Gate, Kind, Wire
from qclique_gpu.engine.lowering import Conditioned, wires_used
from qclique_gpu.engine.state import State
from qclique_gpu.errors import LimitError
from qclique_kernels.backend import Backend

#: An exact run gives up beyond this many histories that differ in what is still to be used.
MOST_BRANCHES = 2**14
#: Once the branches may hold this many amplitudes together, half of them wait for the other half to finish.
_MOST_AMPLITUDES = 2**24
#: A factor this large is worth a look at what the rest of the circuit will make of it.
_FORECAST_SIZE = 2**20


@dataclass
class Branch:
    state: State
    #: The branch's probability or, with shots, how many of them took it.
    weight: Any
    outcomes: dict[Any, int]


class _Lifetimes:
    """The last step that uses each wire and each measured bit. As a container, those still to be used."""

    def __init__(self, steps: list[Any], kept: Iterable[Any]) -> None:
        self.now = 0
        self._last: dict[Any, int] = {}
        for index, step in enumerate(steps):
            used = wires_used(step) + (step.condition.measurements if isinstance(step, Conditioned) else [])
            self._last.update(dict.fromkeys(used, index))
        self._last.update(dict.fromkeys(kept, len(steps)))

    def __contains__(self, item: Any) -> bool:
        return self._last.get(item, -1) > self.now


class Tree:
    """All the branches of one run. `kept` has the wires and the measurements that are read at the end."""

    def __init__(self, steps: list[Any], kept: Iterable[Any], random: np.random.Generator | None) -> None:
        self._steps = steps
        #: Shots are dealt out at each measurement. Without a generator, probabilities are.
        self._random = random
        self._live = _Lifetimes([] if all(type(step) is Gate for step in steps) else steps, kept)
        self._forecast_at = _FORECAST_SIZE

    def leaves(self, backend: Backend, weight: Any) -> Iterator[Branch]:
        return self._run([Branch(State(backend), weight, {})], 0)

    def _run(self, branches: list[Branch], start: int) -> Iterator[Branch]:
        for index in range(start, len(self._steps)):
            step = self._steps[index]
            if type(step) is Gate:
                for branch in branches:
                    self._apply(branch.state, step, index)
                continue
            if isinstance(step, Conditioned):
                for branch in branches:
                    for gate in step.gates if step.condition.concretize(branch.outcomes) else ():
                        self._apply(branch.state, gate, index)
            elif len(branches) > 1 and sum(branch.state.peak for branch in branches) > _MOST_AMPLITUDES:
                waiting = [branches.pop() for _ in range(len(branches) // 2)]
                yield from self._run(branches, index)
                yield from self._run(waiting, index)
                return
            else:
                branches[:] = [child for branch in branches for child in self._measure(branch, step)]
            branches[:] = self._merged(branches, index)
        while branches:
            yield branches.pop()

    def _apply(self, state: State, gate: Gate, index: int) -> None:
        state.apply(gate)
        if state.peak >= self._forecast_at:
            self._forecast_at = 4 * state.peak
            refuse_hopeless(state, self._steps[index + 1 :])

    def _measure(self, branch: Branch, measurement: Any) -> Iterator[Branch]:
        wire: Wire = measurement.wires[0]
        chances = branch.state.chances(wire)
        # Rounding leaves an impossible outcome with a chance near FLOOR².
        shares = np.where(chances > (64 * FLOOR) ** 2, chances, 0) / chances.sum()
        weights = branch.weight * shares if self._random is None else self._random.multinomial(branch.weight, shares)
        bits = [bit for bit in (0, 1) if weights[bit] and measurement.postselect in (None, bit)]
        for bit in bits:
            state = branch.state if bit == bits[-1] else branch.state.copy()
            state.collapse(wire, bit, chances[bit])
            if measurement.reset and bit:
                state.apply(Gate(Kind.FLIP, (wire,), {}))
            yield Branch(state, weights[bit], {**branch.outcomes, measurement: bit})

    def _merged(self, branches: list[Branch], index: int) -> list[Branch]:
        """Histories that left the same state behind become one. This is what keeps teleportation cheap."""
        self._live.now = index
        if len(branches) < 2 or all(bit in self._live for bit in branches[0].outcomes):
            distinct = branches
        else:
            merged: dict[Any, Branch] = {}
            for branch in branches:
                branch.outcomes = {bit: value for bit, value in branch.outcomes.items() if bit in self._live}
                branch.state.forget_all_but(self._live)
                first = merged.setdefault((*branch.outcomes.values(), branch.state.fingerprint()), branch)
                if first is not branch:
                    first.weight += branch.weight
            distinct = list(merged.values())
        if self._random is None and len(distinct) > MOST_BRANCHES:
            raise LimitError(
                f"an exact run would follow over {MOST_BRANCHES:,} histories of mid-circuit measurements; use shots"
            )
        return distinct
