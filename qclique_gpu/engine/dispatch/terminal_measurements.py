"""The entry point for a whole circuit. It takes a job, and gives its answers or samples.

Measurements at the end of a circuit need no branches. They are dropped, and their bits are read from their wires.
"""

from collections.abc import Container, Sequence
from dataclasses import replace

import numpy as np

from qclique_gpu.engine.dispatch import by_component
from qclique_gpu.engine.ir.conditions import Parity
from qclique_gpu.engine.ir.steps import Conditioned, Item, Measure, Step
from qclique_gpu.engine.measuring.jobs import Answers, ExactJob, SampledJob
from qclique_gpu.engine.measuring.queries import Marginal, Query, Statistic, finished, queries_of
from qclique_gpu.engine.measuring.settings import Samples, Setting
from qclique_kernels.gates import Wire

#: A state on this many wires is cheap. In a wider circuit, a measurement may be what keeps the state small.
_MAX_CHEAP_WIRES = 20


def _terminal(job: ExactJob | SampledJob, off_z_wires: Container[Wire]) -> dict[int, Wire]:
    """By number, the wires of the measurements on which no later step, postselection or readout depends.

    `off_z_wires` wires are read off the Z axis, so a measurement would change their results.
    """
    terminal: dict[int, Wire] = {}
    left = sum(map({Measure}.__contains__, map(type, job.steps)))
    later: set[Wire] = set()
    in_conditions: set[int] = set()
    read = set(job.outputs) if left else ()
    for step in reversed(job.steps):
        if not left or (job.width > _MAX_CHEAP_WIRES and type(step) is not Conditioned and step.wires[1:]):
            break
        if type(step) is Conditioned:
            in_conditions.update(*step.condition.parities)
        elif type(step) is Measure:
            observed = step.wire in later or step.wire in off_z_wires or (step.reset and step.wire in read)
            if not observed and step.postselect is None and step.number not in in_conditions:
                terminal[step.number] = step.wire
            left -= 1
        later.update(step.wires)
    return terminal


def _without(steps: Sequence[Step], numbers: Container[int]) -> list[Step]:
    return [step for step in steps if type(step) is not Measure or step.number not in numbers]


def _numbers(items: Sequence[Item]) -> set[int]:
    """The numbers of the measurements in the items' parities."""
    return {number for item in items if type(item) is Parity for number in item}


def answer(job: ExactJob) -> Answers:
    """The circuit's exact answers."""
    if Measure not in map(type, job.steps):
        return by_component.answer(job)
    terminal = _terminal(job, {wire for query in job.queries for wire in query.off_z_wires})
    if not all(_can_read_wires(query, terminal) for query in job.queries):
        return by_component.answer(job._replace(steps=_without(job.steps, terminal.keys() - _numbers(job.outputs))))
    statistics = [_from_wires(query, terminal) for query in job.queries]
    job = job._replace(steps=_without(job.steps, terminal), queries=queries_of(statistics))
    success, answers = by_component.answer(job)
    return success, finished(statistics, answers) if success else []


def _can_read_wires(query: Query, terminal: dict[int, Wire]) -> bool:
    """Whether the query needs no measured bits, or can get them all from the terminal measurements' wires."""
    numbers = _numbers(query.items)
    return not numbers or (type(query) is Marginal and numbers <= terminal.keys() and len(numbers) <= _MAX_CHEAP_WIRES)


def _from_wires(query: Query, terminal: dict[int, Wire]) -> Statistic:
    """The query, with its parities of terminal measurements computed from the distribution of their wires."""
    if not (numbers := sorted(_numbers(query.items))):
        return Statistic([query])
    outcomes = np.zeros(1, np.intp)
    for number in reversed(numbers):
        fed = sum(1 << place for place, parity in enumerate(reversed(query.items)) if number in parity)
        outcomes = np.concatenate([outcomes, outcomes ^ fed])
    marginal = Marginal([terminal[number] for number in numbers])
    return Statistic([marginal], lambda probabilities: np.bincount(outcomes, probabilities, 2 ** len(query.items)))


def sample(job: SampledJob) -> Samples:
    """The circuit's samples."""
    if Measure not in map(type, job.steps):
        return by_component.sample(job)
    terminal = _terminal(job, {wire for setting in job.settings for wire in setting.off_z_wires})
    (first, *others), read = job.settings or [Setting()], _numbers(job.parities)
    # The bits must agree with every setting's shots, which only one setting can promise.
    if others or first.recipes is not None or read.isdisjoint(terminal):
        return by_component.sample(job._replace(steps=_without(job.steps, terminal.keys() - read)))
    setting = replace(first, bases=dict(first.bases), words=dict(first.words), joint=True)
    setting.bases.update((terminal[number], "Z") for number in sorted(read & terminal.keys()))
    rows = [setting.row(tuple(terminal[n] for n in sorted(parity & terminal.keys()))) for parity in job.parities]
    rests: dict[Parity, int] = {}
    places = [rests.setdefault(Parity(parity - terminal.keys()), len(rests)) for parity in job.parities]
    job = job._replace(steps=_without(job.steps, terminal), settings=[setting], parities=list(rests))
    drawn = by_component.sample(job)
    return drawn._replace(parities=drawn.parities[places] ^ drawn.words[0][rows])
