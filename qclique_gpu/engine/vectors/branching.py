"""The engine that takes any job, and gives answers or samples from a factored state for each of its branches."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from qclique_gpu.engine.ir.liveness import as_late_as_possible
from qclique_gpu.engine.ir.steps import Step, has_only_gates, postselects
from qclique_gpu.engine.measuring.jobs import Answers, ExactJob, MixedStateError, SampledJob
from qclique_gpu.engine.measuring.queries import answers_of
from qclique_gpu.engine.measuring.settings import Samples, sample_state
from qclique_gpu.engine.states.branches import Branch, BranchTree

#: Delaying steps makes each branch repeat them, which pays only where few of the wires can be dense together.
_MIN_REORDERED_WIRES = 32


def takes(job: ExactJob | SampledJob) -> bool:
    return True


def _ordered(job: ExactJob | SampledJob) -> Sequence[Step]:
    is_worthwhile = job.width >= _MIN_REORDERED_WIRES and not has_only_gates(job.steps)
    return as_late_as_possible(job.steps) if is_worthwhile else job.steps


def answer(job: ExactJob) -> Answers:
    """The job's exact answers."""
    return mean_over(BranchTree(_ordered(job), job.outputs, None).leaves(job.hardware, 1.0), job)


def mean_over(branches: Iterable[Branch], job: ExactJob) -> Answers:
    """The branches' total weight, and each query's weighted mean over them."""
    means: list[Any] = []
    total = 0.0
    for branch in branches:
        if total and any(getattr(query, "needs_pure_state", False) for query in job.queries):
            raise MixedStateError(
                "mid-circuit measurements left a mixed state, and this measurement needs a pure one; "
                "ask for qp.density_matrix"
            )
        values = answers_of(branch, job.queries)
        if total:
            share = branch.weight / (total + branch.weight)
            values = [mean + share * (value - mean) for mean, value in zip(means, values, strict=True)]
        means, total = values, total + branch.weight
    return total, means


def sample(job: SampledJob) -> Samples:
    """The job's samples."""
    if not (job.fill_shots and postselects(job.steps)):
        return samples_of(BranchTree(_ordered(job), job.outputs, job.random).leaves(job.hardware, job.shots), job)
    # No shot is lost, so they are drawn from the branches' exact distribution.
    leaves = list(BranchTree(_ordered(job), job.outputs, None).leaves(job.hardware, 1.0))
    weights = np.array([leaf.weight for leaf in leaves])
    counts = job.random.multinomial(job.shots, weights / weights.sum()) if leaves else ()
    dealt = [Branch(b.state, count, b.memory, b.places) for b, count in zip(leaves, counts, strict=True) if count]
    return samples_of(dealt, job)._replace(success=weights.sum())


def samples_of(branches: Iterable[Branch], job: SampledJob) -> Samples:
    """Deal the shots to the branches in random order. Those left over were lost to postselection."""
    shots, random = job.shots, job.random
    valid, bits = np.zeros(shots, np.bool_), np.zeros((len(job.parities), shots), np.bool_)
    words = [np.zeros((len(setting.words), shots), np.bool_) for setting in job.settings]
    order, dealt = None, 0
    for branch in branches:
        order = (np.arange if branch.weight == shots else random.permutation)(shots) if order is None else order
        chosen, dealt = order[dealt : dealt + branch.weight], dealt + branch.weight
        columns = slice(None) if branch.weight == shots else chosen
        valid[columns], bits[:, columns] = True, np.array(branch.read(job.parities), np.bool_)[:, None]
        for table, setting in zip(words, job.settings, strict=True):
            table[:, columns] = sample_state(branch.state, setting, chosen, random)
    return Samples(valid, dealt / shots, words, bits)
