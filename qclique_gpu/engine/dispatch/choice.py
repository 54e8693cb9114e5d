"""Running one part of a circuit on the engine that suits it."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pennylane as qp

from qclique_gpu.engine.density import noise
from qclique_gpu.engine.measuring.bases import Samples, Setting, sample_state
from qclique_gpu.engine.measuring.queries import Query
from qclique_gpu.engine.program.conditions import Parity
from qclique_gpu.engine.program.lifetimes import just_in_time, most_alive
from qclique_gpu.engine.program.steps import Item, Measure, Step
from qclique_gpu.engine.stabiliser import tableau
from qclique_gpu.engine.stabiliser.clifford import is_clifford
from qclique_gpu.engine.states.branches import Branch, Tree
from qclique_gpu.engine.states.hardware import Hardware
from qclique_kernels.gates import MATRIX, REFLECT, Gate

#: Up to this many wires in superposition, and this many measurements, amplitudes are about as quick as Stim.
WIDEST_WITHOUT_STIM, MOST_MEASUREMENTS_WITHOUT_STIM = 12, 8
#: Putting steps off makes each branch repeat them, which pays only where few of the wires can be dense together.
_NARROWEST_REORDERED = 32


def suits_stim(steps: Sequence[Step], width: int, turned: int) -> bool:
    """Whether the part is Clifford and may be slow otherwise. `turned` wires are read in another basis."""
    if noise.channels(steps):
        return is_clifford(steps)
    measurements = sum(type(step) is Measure for step in steps)
    if measurements <= MOST_MEASUREMENTS_WITHOUT_STIM and width <= WIDEST_WITHOUT_STIM:
        return False
    if not is_clifford(steps):
        return False
    superposed = sum(len(step.targets) for step in steps if type(step) is Gate and step.kind in (MATRIX, REFLECT))
    conditioned = len(steps) - measurements - sum(type(step) is Gate for step in steps)
    return measurements > MOST_MEASUREMENTS_WITHOUT_STIM or superposed + conditioned + turned > WIDEST_WITHOUT_STIM


def _ordered(steps: Sequence[Step], width: int) -> Sequence[Step]:
    measures = width >= _NARROWEST_REORDERED and any(type(step) is not Gate for step in steps)
    return just_in_time(steps) if measures else steps


def answer_on_stim(steps: Sequence[Step], queries: Sequence[Query], width: int) -> bool:
    turned = max((len(getattr(query, "turns", ())) for query in queries), default=0)
    suited = not noise.channels(steps) and suits_stim(steps, width, turned)
    return suited and all(map(tableau.can_answer, queries)) and tableau.has_only_pauli_feedback(steps)


def answer_by_branches(
    steps: Sequence[Step], queries: Sequence[Query], width: int, hardware: Hardware
) -> tuple[float, list[Any]]:
    """The chance that postselection succeeds, and each query's mean over the branches."""
    if noise.channels(steps) and (answers := noise.answer(steps, queries, hardware)):
        return answers
    kept = [item for query in queries for item in query.items]
    means: list[Any] = []
    total = 0.0
    for branch in Tree(_ordered(steps, width), kept, None).leaves(hardware, 1.0):
        if total and any(getattr(query, "needs_pure_state", False) for query in queries):
            raise qp.exceptions.DeviceError(
                "mid-circuit measurements left a mixed state, and this measurement needs a pure one; "
                "ask for qp.density_matrix"
            )
        values = [query.of_branch(branch) for query in queries]
        if total:
            share = branch.weight / (total + branch.weight)
            values = [mean + share * (value - mean) for mean, value in zip(means, values, strict=True)]
        means, total = values, total + branch.weight
    return total, means


def postselects(steps: Iterable[Step]) -> bool:
    return any(type(step) is Measure and step.postselect is not None for step in steps)


def _items(settings: Sequence[Setting], parities: Sequence[Parity]) -> list[Item]:
    return [*parities, *(wire for setting in settings for wire in setting.bases)]


def stim_sampler(
    steps: Sequence[Step], settings: Sequence[Setting], parities: Sequence[Parity], width: int, fill_shots: bool
) -> Any:
    """The way to sample the part on Stim, or None if it is better run by branches."""
    turned = max((sum(basis != "Z" for basis in setting.bases.values()) for setting in settings), default=0)
    if any(setting.turns or setting.recipes is not None for setting in settings) or not suits_stim(
        steps, width, turned
    ):
        return None
    if fill_shots and postselects(steps):
        return None
    share_bits = len(settings) > 1 and (parities or postselects(steps))
    if not share_bits and tableau.has_only_pauli_feedback(steps):
        return tableau.sample
    # Branches merge, and shots taken one by one do not.
    wide = most_alive(just_in_time(steps), _items(settings, parities)) > WIDEST_WITHOUT_STIM
    return tableau.sample_shot_by_shot if wide else None


def sample_by_branches(
    steps: Sequence[Step],
    settings: Sequence[Setting],
    parities: Sequence[Parity],
    shots: int,
    random: np.random.Generator,
    *,
    width: int,
    fill_shots: bool,
    hardware: Hardware,
) -> Samples:
    """Deal the shots to the branches in random order. Those left over were lost to postselection."""
    if noise.channels(steps) and (
        samples := noise.sample(steps, settings, parities, shots, random, fill_shots, hardware)
    ):
        return samples
    steps, kept, success = _ordered(steps, width), _items(settings, parities), None
    if fill_shots and postselects(steps):
        leaves = list(Tree(steps, kept, None).leaves(hardware, 1.0))
        success, branches = sum(leaf.weight for leaf in leaves), _dealt(leaves, shots, random)
    else:
        branches = Tree(steps, kept, random).leaves(hardware, shots)
    valid, bits = np.zeros(shots, np.bool_), np.zeros((len(parities), shots), np.bool_)
    words = [np.zeros((len(setting.words), shots), np.bool_) for setting in settings]
    order, dealt = None, 0
    for branch in branches:
        order = (np.arange if branch.weight == shots else random.permutation)(shots) if order is None else order
        own, dealt = order[dealt : dealt + branch.weight], dealt + branch.weight
        columns = slice(None) if branch.weight == shots else own
        valid[columns], bits[:, columns] = True, np.array(branch.read(parities), np.bool_)[:, None]
        for table, setting in zip(words, settings, strict=True):
            table[:, columns] = sample_state(branch.state, setting, own, random)
    return Samples(valid, dealt / shots if success is None else success, words, bits)


def _dealt(branches: list[Branch], shots: int, random: np.random.Generator) -> Iterable[Branch]:
    """Shots drawn from the branches' exact distribution."""
    weights = np.array([branch.weight for branch in branches])
    counts = random.multinomial(shots, weights / weights.sum()) if branches else ()
    return [Branch(b.state, count, b.memory, b.places) for b, count in zip(branches, counts, strict=True) if count]
