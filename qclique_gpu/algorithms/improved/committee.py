"""Step 2 of `shuffle`: a group finds a few middle vertices that no other beats on many of its pairs."""

import numpy as np

from qclique_gpu.algorithms.improved.shuffle_plan import REJECTION_FACTOR, ProvedPlan
from qclique_kernels.arrays import HostArray
from qclique_kernels.semiring import infinity


def choose_committee(plan: ProvedPlan, left: HostArray, right: HostArray, random: np.random.Generator) -> HostArray:
    """The committee's places in the blocks, from the group's legs. Each worker tests only its own candidates."""
    candidates, members = np.arange(len(right)), np.zeros(len(right), np.bool_)
    # A sum with an infinite leg is above half of ∞, and beats nothing.
    least = np.full((len(left), right.shape[1]), infinity(left.dtype) // 2, left.dtype)
    for _ in range(plan.passes):
        new_members = candidates[random.random(len(candidates)) * len(candidates) < plan.new_members]
        members[new_members] = True
        for vertex in new_members:
            np.minimum(least, left[:, vertex, None] + right[vertex], out=least)
        sampled = random.multinomial(plan.sample, np.full(least.size, 1 / least.size)).reshape(least.shape)
        wins = np.array([sampled[left[:, vertex, None] + right[vertex] < least].sum() for vertex in candidates])
        if not len(candidates := candidates[wins > REJECTION_FACTOR * plan.hub_share * plan.sample]):
            break  # the passes that are left change nothing
    by_worker = members.reshape(plan.workers, -1)
    return np.flatnonzero(by_worker & (by_worker.cumsum(axis=1) <= plan.slots))
