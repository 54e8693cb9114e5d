"""The dense state on the GPU: takes amplitudes, passes and gates, and gives marginals, overlaps and samples.

The amplitudes leave the GPU only through `amplitudes`.
"""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np

from qclique_kernels.arrays import Array, HostArray
from qclique_kernels.backend import StateVector
from qclique_kernels.bits import mask_of, offsets_of, pattern_of
from qclique_kernels.cuda import passes
from qclique_kernels.cuda import words as word_kernels
from qclique_kernels.cuda.launcher import MAX_BLOCKS, THREADS, Launcher, blocks_for, c_type
from qclique_kernels.gates import REFLECT, Gate
from qclique_kernels.plan import Pass, Tiling
from qclique_kernels.words import Words

#: Sampling first picks a run of this many amplitudes.
_SAMPLING_RUN = 4096


def sample_indices(launch: Launcher, amplitudes: Array, uniforms: HostArray) -> Array:
    """The indices at these points of the cumulative distribution. The host adds the runs up, so the order is fixed."""
    xp, kind, count = launch.xp, c_type(amplitudes.dtype), len(amplitudes)
    weights = xp.empty(-(-count // _SAMPLING_RUN), np.float64)
    launch(f"weigh_runs<{kind}>", len(weights), amplitudes, weights, count, _SAMPLING_RUN)
    before = np.concatenate([[0], xp.asnumpy(weights).cumsum()])
    points = uniforms * before[-1]
    runs, picked = np.searchsorted(before, points, side="right") - 1, xp.empty(len(points), np.int64)
    tables = xp.asarray(runs.astype(np.int64)), xp.asarray(points - before[runs])
    launch(f"locate<{kind}>", blocks_for(len(picked)), amplitudes, *tables, picked, count, _SAMPLING_RUN, len(picked))
    return picked


class CudaStateVector:
    """Implements `StateVector`."""

    def __init__(self, state: Array, launch: Launcher) -> None:
        self._state, self._xp, self._launcher = state, launch.xp, launch

    def _like(self, state: Array) -> Self:
        return type(self)(state, self._launcher)

    @property
    def width(self) -> int:
        return len(self._state).bit_length() - 1

    @property
    def dtype(self) -> np.dtype[Any]:
        dtype: np.dtype[Any] = self._state.dtype
        return dtype

    @property
    def tiling(self) -> Tiling:
        return passes.tiling_for(self.width, self.dtype)

    def _launch(self, kernel: str, items: int, *arguments: Any) -> None:
        self._launcher(f"{kernel}<{c_type(self.dtype)}>", blocks_for(items), *arguments)

    def _upload(self, values: Any, dtype: Any = np.int64) -> Array:
        return self._xp.asarray(np.ascontiguousarray(values, dtype))

    def run(self, plan: Iterable[Pass | Gate]) -> None:
        for step in plan:
            if isinstance(step, Pass):
                passes.run_pass(self._launcher, self._state, step)
            else:
                self._apply_wide(step)

    def _apply_wide(self, gate: Gate) -> None:
        controls, on = pattern_of(gate.controls)
        count, span = len(self._state) >> len(gate.controls), 1 << len(gate.targets)
        if gate.kind is REFLECT:
            grouping = [bit for bit in reversed(range(self.width)) if bit not in gate.wires]
            sums = self._sum_groups(mask_of(grouping), mask_of(gate.targets), on, np.complex128)
            tables = sums, self._upload(grouping)
            self._launch("reflect", count, self._state, *tables, len(grouping), 2 / span, count, controls, on)
        elif isinstance(gate.data, np.ndarray):
            tables = self._upload(gate.data, self.dtype), self._upload(offsets_of(gate.targets))
            old, fixed = self._state.copy(), controls | mask_of(gate.targets)
            self._launch("apply_wide", count, self._state, old, *tables, count // span, span, fixed, on)
        else:
            # A wide sparse matrix might not fit if it were filled in, so SciPy applies it.
            from qclique_kernels.cpu.states.statevector import CpuStateVector

            on_host = CpuStateVector(self.amplitudes(), lightning_only=False)
            on_host.run([gate])
            self._state = None  # so that the card never holds both
            self._state = self._xp.asarray(on_host.amplitudes())

    def _sum_groups(self, grouping: int, summed: int, on: int, dtype: Any) -> Array:
        """For each value of the bits under `grouping`, a sum of amplitudes or, in a real type, of their weights."""
        groups, members = 1 << grouping.bit_count(), 1 << summed.bit_count()
        lanes = min(members, max(1, MAX_BLOCKS * THREADS // 4 // groups))
        partial = self._xp.empty((lanes, groups), dtype)
        instance, sizes = f"sum_groups<{c_type(self.dtype)}, {c_type(dtype)}>", (groups, lanes, members // lanes)
        self._launcher(instance, blocks_for(partial.size), self._state, partial, *sizes, grouping, summed, on)
        return partial[0] if lanes == 1 else partial.sum(axis=0)

    def probabilities(self, bits: Sequence[int]) -> HostArray:
        sums = self._sum_groups(mask_of(bits), (len(self._state) - 1) & ~mask_of(bits), 0, np.float64)
        marginal, order = np.asarray(self._xp.asnumpy(sums)), sorted(bits, reverse=True)
        return marginal.reshape((2,) * len(bits)).transpose([order.index(bit) for bit in bits]).ravel()

    def overlaps(self, ket: Self, words: Words) -> HostArray:
        return np.asarray(word_kernels.overlaps(self._launcher, self._state[None], ket._state[None], words)[0])

    def add(self, ket: Self, factors: HostArray, words: Words) -> None:
        word_kernels.add(self._launcher, self._state[None], ket._state[None], factors[None], words)

    def sample(self, uniforms: HostArray) -> HostArray:
        return np.asarray(self._xp.asnumpy(sample_indices(self._launcher, self._state, uniforms)))

    def collapse(self, bit: int, value: int, scale: float) -> Self:
        rest = self._xp.empty(len(self._state) // 2, self.dtype)
        self._launch("collapse", len(rest), self._state, rest, len(rest), 1 << bit, value << bit, scale)
        return self._like(rest)

    def grow(self, high: StateVector, dtype: Any) -> None:
        factors = high._state if isinstance(high, CudaStateVector) else self._upload(high.amplitudes(), dtype)
        factors, old, width = factors.astype(dtype, copy=False), self._state.astype(dtype, copy=False), self.width
        self._state = self._xp.empty(len(factors) * len(old), dtype)
        self._launch("kron", len(self._state), factors, old, self._state, len(self._state), width)

    def permuted(self, bits: Sequence[int]) -> Self:
        out = self._xp.empty(len(self._state), self.dtype)
        self._launch("permute", len(out), self._state, out, self._upload(bits), self.width)
        return self._like(out)

    def copy(self) -> Self:
        return self._like(self._state.copy())

    def zeros(self) -> Self:
        return self._like(self._xp.zeros(len(self._state), self.dtype))

    def support(self, floor: float) -> int:
        total = self._xp.zeros(1, np.int64)
        # A thread counts many amplitudes for its one atomic.
        self._launch("support", -(-len(self._state) // 64), self._state, total, len(self._state), floor)
        return int(total[0])

    def amplitudes(self) -> HostArray:
        return np.asarray(self._xp.asnumpy(self._state))
