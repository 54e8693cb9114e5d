"""The dense state on the GPU. Amplitudes leave it only through `amplitudes`."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np

from qclique_kernels.arrays import Array, HostArray
from qclique_kernels.backend import StateVector
from qclique_kernels.bits import mask_of, offsets_of, pattern_of, subset_sums
from qclique_kernels.cuda.launcher import MOST_BLOCKS, THREADS, Launcher, blocks_for, c_type
from qclique_kernels.gates import DIAGONAL, FLIP, REFLECT, Gate, Pass, Tiling
from qclique_kernels.words import Words

#: TILE_BYTES in passes.cu.
_TILE_BYTES = 2**15
#: A warp's reads fill whole cache lines.
_RUN_BYTES = 256
_WIDEST_MATRIX = 3
#: Sampling first picks a run of this many amplitudes.
_SAMPLING_RUN = 4096
#: The integers in a `Step` of passes.cu, and its codes.
_STEP_FIELDS = 9
_FLIP, _MATRIX, _DIAGONAL = range(3)


def pass_tables(plan: Pass) -> tuple[list[int], HostArray]:
    """A pass as the two tables of `run_pass` in passes.cu."""
    assert plan.tile is not None
    places = {bit: place for place, bit in enumerate(plan.tile)}
    steps: list[int] = []
    integers: list[int] = []
    numbers, filled = [np.zeros(1)], 1
    for gate in plan.gates:
        fixed, on = pattern_of({places[bit]: value for bit, value in gate.controls.items() if bit in places})
        outer = pattern_of({bit: value for bit, value in gate.controls.items() if bit not in places})
        starts = filled, _STEP_FIELDS * len(plan.gates) + len(integers)
        if gate.kind is DIAGONAL:
            strides = {bit: 1 << place for place, bit in enumerate(reversed(gate.targets))}
            by_slot = subset_sums(strides.get(bit, 0) for bit in plan.tile[THREADS.bit_length() - 1 :])
            integers += [*gate.targets, *by_slot.tolist()]
            code, entries = _DIAGONAL, gate.data
        else:
            moved = [places[bit] for bit in gate.targets]
            integers += offsets_of(moved)
            fixed |= mask_of(moved)
            code, entries = (_FLIP, np.zeros(0)) if gate.kind is FLIP else (_MATRIX, gate.block().ravel())
        numbers.append(entries)
        filled += len(entries)
        steps += [code, *outer, fixed, on, 1 << (len(places) - fixed.bit_count()), len(gate.targets), *starts]
    return steps + integers, np.concatenate(numbers)


def choose(launch: Launcher, amplitudes: Array, uniforms: HostArray) -> Array:
    """The places at these points of the cumulative weight. The host adds the runs up, so the order is fixed."""
    xp, kind, count = launch.xp, c_type(amplitudes.dtype), len(amplitudes)
    weights = xp.empty(-(-count // _SAMPLING_RUN), np.float64)
    launch(f"weigh_runs<{kind}>", len(weights), amplitudes, weights, count, _SAMPLING_RUN)
    before = np.concatenate([[0], xp.asnumpy(weights).cumsum()])
    points = uniforms * before[-1]
    runs, found = np.searchsorted(before, points, side="right") - 1, xp.empty(len(points), np.int64)
    tables = xp.asarray(runs.astype(np.int64)), xp.asarray(points - before[runs])
    launch(f"locate<{kind}>", blocks_for(len(found)), amplitudes, *tables, found, count, _SAMPLING_RUN, len(found))
    return found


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
        size, low = (
            min(self.width, (each // self.dtype.itemsize).bit_length() - 1) for each in (_TILE_BYTES, _RUN_BYTES)
        )
        return Tiling(size, low, 0, _WIDEST_MATRIX)

    def _launch(self, kernel: str, items: int, *arguments: Any) -> None:
        self._launcher(f"{kernel}<{c_type(self.dtype)}>", blocks_for(items), *arguments)

    def _upload(self, values: Any, dtype: Any = np.int64) -> Array:
        return self._xp.asarray(np.ascontiguousarray(values, dtype))

    def run(self, plan: Iterable[Pass]) -> None:
        for each in plan:
            if each.tile is None:
                for gate in each.gates:
                    self._apply_wide(gate)
                continue
            (table, numbers), size = pass_tables(each), 1 << len(each.tile)
            tables, tiles = (self._upload(table), self._upload(numbers, self.dtype)), len(self._state) // size
            self._launch(
                "run_pass", tiles * THREADS, self._state, *tables, len(each.gates), mask_of(each.tile), size, tiles
            )

    def _apply_wide(self, gate: Gate) -> None:
        controls, on = pattern_of(gate.controls)
        count, span = len(self._state) >> len(gate.controls), 1 << len(gate.targets)
        if gate.kind is REFLECT:
            kept = [bit for bit in reversed(range(self.width)) if bit not in gate.wires]
            tables = self._sum_groups(mask_of(kept), mask_of(gate.targets), on, squared=False), self._upload(kept)
            self._launch("reflect", count, self._state, *tables, len(kept), 2 / span, count, controls, on)
        elif isinstance(gate.data, np.ndarray):
            tables = self._upload(gate.data, self.dtype), self._upload(offsets_of(gate.targets))
            old, fixed = self._state.copy(), controls | mask_of(gate.targets)
            self._launch("apply_wide", count, self._state, old, *tables, count // span, span, fixed, on)
        else:
            # A wide sparse matrix might not fit if it were filled in, so SciPy applies it.
            from qclique_kernels.cpu.states.statevector import CpuStateVector

            on_host = CpuStateVector(self.amplitudes(), lightning_only=False)
            on_host.run([Pass(None, [gate])])
            self._state = self._upload(on_host.amplitudes(), self.dtype)

    def _sum_groups(self, kept: int, summed: int, on: int, squared: bool) -> Array:
        """A sum for each value of the bits under `kept`."""
        groups, members = 1 << kept.bit_count(), 1 << summed.bit_count()
        lanes = min(members, max(1, MOST_BLOCKS * THREADS // 4 // groups))
        partial = self._xp.empty((lanes, groups), np.complex128)
        sizes = groups, lanes, members // lanes
        self._launch("sum_groups", partial.size, self._state, partial, *sizes, kept, summed, on, squared)
        return partial[0] if lanes == 1 else partial.sum(axis=0)

    def probabilities(self, bits: Sequence[int]) -> HostArray:
        sums = self._sum_groups(mask_of(bits), (len(self._state) - 1) & ~mask_of(bits), 0, squared=True)
        marginal, order = np.asarray(self._xp.asnumpy(sums)).real, sorted(bits, reverse=True)
        return marginal.reshape((2,) * len(bits)).transpose([order.index(bit) for bit in bits]).flatten()

    def overlaps(self, ket: Self, words: Words) -> HostArray:
        count = len(self._state)
        partial = self._xp.empty((len(words), blocks_for(count)), np.complex128)
        for place, word in enumerate(words):
            self._launch("overlap", count, self._state, ket._state, partial[place], count, *word)
        return np.asarray(self._xp.asnumpy(partial.sum(axis=1)))

    def add(self, ket: Self, factors: HostArray, words: Words) -> None:
        for factor, word in zip(factors, words, strict=True):
            self._launch("add", len(self._state), self._state, ket._state, complex(factor), len(self._state), *word)

    def sample(self, uniforms: HostArray) -> HostArray:
        return np.asarray(self._xp.asnumpy(choose(self._launcher, self._state, uniforms)))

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
