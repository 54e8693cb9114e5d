"""Takes a noisy job, and gives answers or samples from its density matrices, or None where branches do better."""

from collections.abc import Iterable, Iterator, Sequence
from math import log2
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from qclique_gpu.engine.density.mixture import Mixture
from qclique_gpu.engine.ir.conditions import Parity
from qclique_gpu.engine.ir.liveness import as_late_as_possible, peak_live_wires
from qclique_gpu.engine.ir.steps import Channel, Item, Step, channels
from qclique_gpu.engine.measuring import queries
from qclique_gpu.engine.measuring.jobs import Answers, ExactJob, MixedStateError, SampledJob
from qclique_gpu.engine.measuring.settings import Samples, into_basis
from qclique_gpu.engine.states import readout
from qclique_gpu.engine.states.branches import MAX_BRANCHES, Branch
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.engine.states.paulis import PauliString, masks_of
from qclique_gpu.errors import LimitError
from qclique_kernels.arrays import HostArray
from qclique_kernels.bits import mask_of
from qclique_kernels.gates import Wire
from qclique_kernels.words import Words, sign_table

MAX_LIVE_WIRES = 12
#: One step of one trajectory takes about as long as a step on so many entries of a density matrix.
_ENTRIES_PER_TRAJECTORY = 2**13


def one_trajectory(steps: Iterable[Step], random: np.random.Generator) -> list[Step]:
    """The steps of a single shot, with each Pauli channel's gates drawn beforehand."""
    drawn: list[Step] = []
    for step in steps:
        drawn += step.gates(step.word_at(random.random())) if type(step) is Channel and step.words else [step]
    return drawn


def _wires(items: Iterable[Item]) -> list[Item]:
    return [item for item in items if type(item) is not Parity]


def takes(job: ExactJob | SampledJob) -> bool:
    """Whether the job has any noise."""
    return bool(channels(job.steps))


def answer(job: ExactJob) -> Answers | None:
    """The job's exact answers, or None if it is better to follow a branch for each of the channels' operators."""
    outputs, steps, hardware = job.outputs, as_late_as_possible(job.steps), job.hardware
    width, histories = peak_live_wires(steps, outputs), sum(log2(channel.options) for channel in channels(steps))
    if any(getattr(query, "needs_pure_state", False) for query in job.queries) and histories:
        raise MixedStateError(
            "noise leaves a mixed state, and this measurement needs a pure one; ask for qp.density_matrix"
        )
    if width > MAX_LIVE_WIRES and histories > log2(MAX_BRANCHES):
        raise LimitError(
            f"an exact run with noise needs a density matrix of {width:,} wires, where the limit is {MAX_LIVE_WIRES}, "
            f"or 2^{histories:.0f} branches; use shots"
        )
    if width > MAX_LIVE_WIRES or histories <= max(0, width - 6):
        return None
    mixture = Mixture(steps, outputs, hardware, MAX_BRANCHES)
    mixture.include(_wires(outputs))
    success = sum(map(mixture.weight, mixture.matrices))
    if not success:
        return 0.0, []
    means = _word_means(mixture, [query.letters for query in job.queries if type(query) is queries.PauliExpectation])
    answers = (next(means) if type(q) is queries.PauliExpectation else _mean(mixture, q, hardware) for q in job.queries)
    return success, [value / success for value in answers]


def _density(mixture: Mixture, wires: Sequence[Wire]) -> Any:
    return sum(mixture.density(memory, wires) for memory in mixture.matrices)


def _masks(words: Sequence[PauliString], wires: Sequence[Wire]) -> tuple[Words, HostArray]:
    return masks_of(tuple(words), tuple((wire, bit) for bit, wire in enumerate(reversed(wires))))


def _word_means(mixture: Mixture, words: Sequence[PauliString]) -> Iterator[float]:
    """The Pauli words' weighted means, all from one density matrix."""
    wires = list({wire: None for word in words for wire, _ in word})
    density, rows = _density(mixture, wires), np.arange(1 << len(wires))
    for (x_mask, z_mask), phase in zip(*_masks(words, wires), strict=True):
        yield (phase * density[rows, rows ^ x_mask] @ sign_table(np.array([z_mask]), len(rows))[0]).real


def _mean_square(density: HostArray, square: queries.SecondMoment) -> float:
    (masks, phases), rows = _masks(square.terms.words, square.items), np.arange(len(density))
    x_masks, z_masks = np.array(masks).T
    entries = (phases * square.terms.weights)[:, None] * sign_table(z_masks, len(rows))
    matrix = csr_array((entries.ravel(), ((x_masks[:, None] ^ rows).ravel(), np.tile(rows, len(masks)))), density.shape)
    return float(matrix.T.multiply(matrix @ density).sum().real)


def _mean(mixture: Mixture, query: queries.Query, hardware: Hardware) -> Any:
    """The query's answer, times the probability that postselection succeeds."""
    wires = _wires(query.items)
    if len(wires) < len(query.items):
        leaves = [Branch(None, mixture.weight(m), m, mixture.places) for m in mixture.matrices]  # type: ignore[arg-type]
        return sum(leaf.weight * query.of_branch(leaf) for leaf in leaves)
    if isinstance(query, queries.Marginal):
        return sum(mixture.probabilities(memory, wires, query.basis_change) for memory in mixture.matrices)
    if isinstance(query, queries.BasisProbability):
        return _mean(mixture, queries.Marginal(wires), hardware).reshape((2,) * len(wires))[tuple(query.bits.values())]
    density = _density(mixture, wires)
    if isinstance(query, queries.ReducedDensity):
        return density
    if isinstance(query, queries.SecondMoment):
        return _mean_square(density, query)
    weight = density.trace().real
    return weight * query.of_branch(Branch(readout.purified(density / weight, wires, hardware), 1, 0, {}))


def sample(job: SampledJob) -> Samples | None:
    """The job's samples, or None if trajectories are the quicker way."""
    _, _, settings, parities, shots, fill_shots, random, hardware = job
    wires, steps = _wires(job.outputs), as_late_as_possible(job.steps)
    width = peak_live_wires(steps, wires)
    histories = min(shots, 2 ** min(64.0, sum(log2(channel.options) for channel in channels(steps))))
    affordable = min(shots, 256, int(histories * _ENTRIES_PER_TRAJECTORY) >> 2 * width)
    if width > MAX_LIVE_WIRES or not affordable or any(setting.recipes is not None for setting in settings):
        return None
    try:
        mixture = Mixture(steps, [*parities, *wires], hardware, limit=affordable)
        mixture.include(wires)
    except LimitError:
        return None
    memories = list(mixture.matrices)
    weights = np.array(list(map(mixture.weight, memories)))
    # One more outcome stands for a shot that postselection discards.
    cumulative = np.cumsum(weights) / (weights.sum() if fill_shots and memories else 1)
    chosen = cumulative.searchsorted(random.random(shots) * (1 if weights.sum() < 1 - 1e-6 else cumulative[-1]))
    words = [np.zeros((len(setting.words), shots), np.bool_) for setting in settings]
    bits = np.zeros((len(parities), shots), np.bool_)
    for place, memory in enumerate(memories):
        chosen_shots = np.flatnonzero(chosen == place)
        bits[:, chosen_shots] = np.array(mixture.bits(memory, parities), np.bool_)[:, None]
        for table, setting in zip(words, settings, strict=True):
            order, basis_change = list(setting.bases), [*setting.basis_change, *into_basis(setting.bases.items())]
            probabilities = mixture.probabilities(memory, order, basis_change)
            probabilities = np.where(probabilities > 1e-14 * probabilities.max(), probabilities, 0)
            outcomes = random.choice(len(probabilities), len(chosen_shots), p=probabilities / probabilities.sum())
            for word, row in setting.words.items():
                mask = mask_of(len(order) - 1 - order.index(wire) for wire in word)
                table[row, chosen_shots] = np.bitwise_count(outcomes & mask) & 1
    valid = chosen < len(memories)
    return Samples(valid, weights.sum() if fill_shots else valid.mean(), words, bits)
