"""Takes steps with measurements and noise, and gives a weighted final state for each history that still matters."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, groupby, islice
from typing import Any

import numpy as np

from qclique_gpu.engine.ir.conditions import Parity
from qclique_gpu.engine.ir.liveness import Liveness
from qclique_gpu.engine.ir.steps import Channel, Conditioned, Item, Measure, Step
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.engine.states.memory_estimate import require_memory_ahead
from qclique_gpu.engine.states.readout import kraus_probabilities
from qclique_gpu.engine.states.state import State
from qclique_gpu.errors import LimitError
from qclique_kernels.gates import FLIP, FLOOR, SINGLE_FLOOR, Gate, Wire

#: An exact run gives up beyond this many histories that differ in what is still to be used.
MAX_BRANCHES = 2**14
#: Once the branches may hold this many amplitudes together, half of them wait for the other half to finish.
_MAX_AMPLITUDES = 2**24
#: Once a factor is this large, the rest of the circuit's memory is estimated.
_MIN_ESTIMATED_SIZE = 2**15


@dataclass
class Branch:
    """One history's state. Its `weight` is its probability or, with shots, how many of them took it.

    `memory` holds the parities that are still to be used, each at its bit in `places`.
    """

    state: State
    weight: Any
    memory: int
    places: dict[Parity, int]

    def read(self, parities: Iterable[Parity]) -> list[int]:
        """The parities' bits."""
        return [self.memory >> self.places[parity] & 1 for parity in parities]


def outcome_distribution(state: State, probabilities: Any, wires: Sequence[Wire]) -> Any:
    """The probabilities, normalised, with 0 for any that is only the rounding error of these wires' factors."""
    single = any(factor.floor == SINGLE_FLOOR for factor in state.split(wires)[0])
    least = (16 * SINGLE_FLOOR) ** 2 if single else (64 * FLOOR) ** 2
    distribution = np.where(probabilities > least, probabilities, 0)
    return distribution / distribution.sum()


class BranchTree:
    """All the branches of one run. `outputs` are the wires and the parities that are read at the end.

    Each measurement splits a branch's shots or, if `random` is None, its probability. Consecutive gates are one stage.
    """

    def __init__(self, steps: Sequence[Step], outputs: Iterable[Item], random: np.random.Generator | None) -> None:
        self._stages: list[Any] = []
        for kind, group in groupby(steps, type):
            alike = list(group)
            self._stages += [alike] if kind is Gate else alike
        self._random = random
        self._live = Liveness(self._stages, outputs)
        self._next_estimate_at = _MIN_ESTIMATED_SIZE

    def leaves(self, hardware: Hardware, weight: Any) -> Iterator[Branch]:
        """The final branches of a run that starts with this weight."""
        return self._run([Branch(State(hardware), weight, 0, self._live.places)], 0)

    def _run(self, branches: list[Branch], start: int) -> Iterator[Branch]:
        for index in range(start, len(self._stages)):
            stage = self._stages[index]
            if type(stage) is list:
                for branch in branches:
                    self._apply(branch.state, stage, index)
                continue
            if type(stage) is Conditioned and type(stage.steps[0]) is Gate:
                for branch in branches:
                    if stage.condition(branch.read(stage.condition.parities)):
                        self._apply(branch.state, stage.steps, index)
            elif len(branches) > 1 and sum(branch.state.peak for branch in branches) > _MAX_AMPLITUDES:
                waiting = [branches.pop() for _ in range(len(branches) // 2)]
                yield from self._run(branches, index)
                yield from self._run(waiting, index)
                return
            else:
                split = self._measure if type(stage) is Measure else self._apply_channel
                branches[:] = self._limited(child for branch in branches for child in split(branch, stage))
                if type(stage) is Channel and self._random is not None:
                    continue  # trajectories that have just parted are not worth comparing
            branches[:] = self._merged(branches, index)
        while branches:
            yield branches.pop()

    def _apply(self, state: State, gates: list[Gate], index: int) -> None:
        for left in state.run(gates):
            if state.peak >= self._next_estimate_at:
                self._next_estimate_at = 8 * state.peak
                later = (stage if type(stage) is list else [stage] for stage in self._stages[index + 1 :])
                require_memory_ahead(state, [*left, *chain.from_iterable(later)])

    def _split_weight(self, branch: Branch, probabilities: Any, wires: Sequence[Wire]) -> Any:
        shares = outcome_distribution(branch.state, probabilities, wires)
        return branch.weight * shares if self._random is None else self._random.multinomial(branch.weight, shares)

    def _measure(self, branch: Branch, step: Measure) -> Iterator[Branch]:
        probabilities = branch.state.probabilities(step.wire)
        weights = self._split_weight(branch, probabilities, step.wires)
        bits = [bit for bit in (0, 1) if weights[bit] and step.postselect in (None, bit)]
        for bit in bits:
            state = branch.state if bit == bits[-1] else branch.state.copy()
            state.collapse(step.wire, bit, probabilities[bit])
            if step.reset and bit:
                state.apply(Gate(FLIP, (step.wire,), {}))
            yield Branch(state, weights[bit], branch.memory ^ bit * self._live.fed_by[step.number], branch.places)

    def _apply_channel(self, branch: Branch, step: Any) -> Iterator[Branch]:
        """A branch for each of the channel's operators that gets any weight."""
        if type(step) is Conditioned and not step.condition(branch.read(step.condition.parities)):
            yield branch
            return
        channel = step.steps[0] if type(step) is Conditioned else step
        probabilities = kraus_probabilities(branch.state, channel) if channel.kraus else np.array(channel.probabilities)
        weights = self._split_weight(branch, probabilities, channel.wires if channel.kraus else ())
        options = np.flatnonzero(weights).tolist()
        for option in options:
            state = branch.state if option == options[-1] else branch.state.copy()
            for gate in channel.gates(option, probabilities[option] ** -0.5):
                state.apply(gate)
            yield Branch(state, weights[option], branch.memory, branch.places)

    def _limited(self, children: Iterable[Branch]) -> list[Branch]:
        branches = list(islice(children, MAX_BRANCHES + 1) if self._random is None else children)
        if self._random is None and len(branches) > MAX_BRANCHES:
            raise LimitError(
                f"an exact run would follow over {MAX_BRANCHES:,} histories of measurements and noise; use shots"
            )
        return branches

    def _merged(self, branches: list[Branch], index: int) -> list[Branch]:
        """The branches, with those merged that have the same state and memory. This keeps teleportation cheap."""
        self._live.now = index
        by_memory = defaultdict(list)
        for branch in branches:
            branch.memory &= ~self._live.spent_at[index]
            by_memory[branch.memory].append(branch)
        return [branch for group in by_memory.values() for branch in (self._distinct(group) if group[1:] else group)]

    def _distinct(self, branches: list[Branch]) -> Iterator[Branch]:
        for branch in branches:
            branch.state.forget_all_but(self._live)
        common = set.intersection(*(set(branch.state.factors.values()) for branch in branches))
        alike: dict[Any, list[Branch]] = defaultdict(list)
        for branch in branches:
            candidates = alike[branch.state.signature(common)]
            # Many unequal states with one signature would make this quadratic, so only the latest are tried.
            if first := next((other for other in candidates[-4:] if other.state.agrees_with(branch.state)), None):
                first.weight += branch.weight
            else:
                candidates.append(branch)
        return chain.from_iterable(alike.values())
