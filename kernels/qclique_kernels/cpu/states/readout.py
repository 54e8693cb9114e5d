"""Takes a wide dense state, and gives its marginals, samples, support or a permuted copy.

The work is spread over every core, with no temporary of the state's size.
"""

from collections.abc import Sequence

import numpy as np

from qclique_kernels.arrays import HostArray
from qclique_kernels.bits import subset_sums
from qclique_kernels.cpu.threads import kernel, parallel_for, summing_kernel
from qclique_kernels.cpu.vectors import aligned_empty

#: Sums are taken over runs of this many bits, so that rounding error grows with the root of the size.
_RUN_BITS = 10
#: Up to this many outcomes, each thread adds into a table of its own.
_MAX_PRIVATE_OUTCOMES = 2**16


def _blocked_indices(width: int, bits: Sequence[int]) -> tuple[HostArray, HostArray]:
    """Blocks and their members, each as (index in the state, index over `bits`). A block is compact in both."""
    strides = {bit: 1 << place for place, bit in enumerate(reversed(bits))}
    inner = {*range(min(width, _RUN_BITS - 4)), *bits[-4:]}
    inner.update([bit for bit in range(width) if bit not in inner][: _RUN_BITS - len(inner)])
    blocks, members = (
        np.array([subset_sums(1 << bit for bit in group), subset_sums(strides.get(bit, 0) for bit in group)], np.uint64)
        for group in (sorted(set(range(width)) - inner), sorted(inner))
    )
    return blocks, members


@kernel
def _marginal(start: int, stop: int, state: HostArray, blocks: HostArray, members: HostArray, out: HostArray) -> None:
    for block in range(start, stop):
        source, target = state[blocks[0, block] :], out[blocks[1, block] :]
        for member in range(members.shape[1]):
            amplitude = source[members[0, member]]
            target[members[1, member]] += amplitude.real**2 + amplitude.imag**2


def marginal(state: HostArray, bits: Sequence[int]) -> HostArray:
    width, outcomes = len(state).bit_length() - 1, 1 << len(bits)
    blocks, members = _blocked_indices(width, bits)

    def partial(start: int, stop: int, out: HostArray | None = None) -> HostArray:
        out = np.zeros(outcomes) if out is None else out
        _marginal(start, stop, state, blocks, members, out)
        return out

    if outcomes <= _MAX_PRIVATE_OUTCOMES:
        return np.asarray(sum(parallel_for(partial, blocks.shape[1], 4 * len(state))))
    # Threads may share the table only if no two blocks add into one entry.
    apart = len(np.unique(blocks[1])) == blocks.shape[1]
    return np.asarray(parallel_for(partial, blocks.shape[1], 4 * len(state) * apart, np.zeros(outcomes))[0])


@kernel
def _permute(start: int, stop: int, state: HostArray, blocks: HostArray, members: HostArray, out: HostArray) -> None:
    for block in range(start, stop):
        source, target = state[blocks[0, block] :], out[blocks[1, block] :]
        for member in range(members.shape[1]):
            target[members[1, member]] = source[members[0, member]]


def permuted(state: HostArray, bits: Sequence[int]) -> HostArray:
    out, (blocks, members) = aligned_empty(state.shape, state.dtype), _blocked_indices(len(bits), bits)
    in_output_order = members[:, np.argsort(members[1])].copy()
    parallel_for(_permute, blocks.shape[1], 4 * len(state), state, blocks, in_output_order, out)
    return out


@summing_kernel
def _support(start: int, stop: int, state: HostArray, floor: float) -> int:
    count = 0
    for amplitude in state[start:stop]:
        count += amplitude.real**2 + amplitude.imag**2 > floor**2
    return count


def support(state: HostArray, floor: float) -> int:
    return int(sum(parallel_for(_support, len(state), 2 * len(state), state, floor)))


@summing_kernel
def _weigh(start: int, stop: int, runs: HostArray, weights: HostArray) -> None:
    for run in range(start, stop):
        total = 0.0
        for i in range(runs.shape[1]):
            total += runs[run, i] ** 2
        weights[run] = total


@kernel
def _locate(start: int, stop: int, runs: HostArray, chosen: HostArray, points: HostArray, out: HostArray) -> None:
    """Find each shot's basis state within its run. The points ascend, so each run is read once."""
    run, place, passed, picked = -1, 0, 0.0, 0
    for shot in range(start, stop):
        if chosen[shot] != run:
            run, place, passed = chosen[shot], 0, 0.0
        while place < runs.shape[1] and passed <= points[shot]:
            weight = runs[run, place].real ** 2 + runs[run, place].imag ** 2
            if weight:  # rounding must not lead to an impossible state
                picked = run * runs.shape[1] + place
            place, passed = place + 1, passed + weight
        out[shot] = picked


def sample(state: HostArray, uniforms: HostArray) -> HostArray:
    runs = state.reshape(-1, min(len(state), 1 << _RUN_BITS))
    before = np.zeros(len(runs) + 1)
    parallel_for(_weigh, len(runs), 2 * len(state), runs.view(state.real.dtype), before[1:])
    before, order = before.cumsum(), np.argsort(uniforms)
    points = uniforms[order] * before[-1]
    chosen = np.searchsorted(before, points, side="right") - 1
    picked, indices = np.empty(len(points), np.int64), np.empty(len(points), np.int64)
    work = min(len(state), len(points) << _RUN_BITS)
    parallel_for(_locate, len(points), work, runs, chosen, points - before[chosen], picked)
    indices[order] = picked
    return indices
