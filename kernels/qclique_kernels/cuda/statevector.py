"""The host side of the statevector kernels. Amplitudes leave the GPU only through `amplitudes`."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np

from qclique_kernels.backend import Array, Controls, HostArray
from qclique_kernels.cuda.launcher import MOST_BLOCKS, THREADS, Launcher, blocks_for

_X = np.array([[0, 1], [1, 0]])
#: `apply_small` has instances for matrices of these sizes.
_SMALL_SPANS = (4, 8)


class CudaStateVector:
    """Implements `StateVector`."""

    def __init__(self, state: Array, cupy: Any, launch: Launcher) -> None:
        self.width = len(state).bit_length() - 1
        self._state, self._xp, self._launch = state, cupy, launch

    def _like(self, state: Array) -> Self:
        return type(self)(state, self._xp, self._launch)

    def _mask(self, wires: Iterable[int]) -> int:
        return sum(1 << (self.width - 1 - wire) for wire in wires)

    def _subspace(self, fixed: Sequence[int], controls: Controls) -> tuple[int, int, int]:
        """How many indices remain with these wires and the controls fixed, their mask, and the controls' bits."""
        count = 1 << (self.width - len(fixed) - len(controls))
        return (count, self._mask([*fixed, *controls]), self._mask(wire for wire, bit in controls.items() if bit))

    def _upload(self, values: Any, dtype: Any) -> Array:
        return self._xp.asarray(np.ascontiguousarray(values, dtype))

    def _shifts(self, wires: Sequence[int]) -> Array:
        return self._upload([self.width - 1 - wire for wire in wires], np.int64)

    def apply_named(self, name: str, parameters: Sequence[float], wires: Sequence[int]) -> bool:
        # Memory bandwidth bounds the general kernels already.
        return False

    def apply_flip(self, target: int, controls: Controls) -> None:
        self.apply_matrix(_X, [target], controls)

    def apply_matrix(self, matrix: HostArray, targets: Sequence[int], controls: Controls) -> None:
        count, fixed, on = self._subspace(targets, controls)
        if len(targets) == 1:
            self._launch(
                "apply_one", blocks_for(count), self._state, count, fixed, on, self._mask(targets), *matrix.flat
            )
            return
        offsets, span = [0], len(matrix)
        for wire in reversed(targets):
            offsets += [offset | self._mask([wire]) for offset in offsets]
        tables = self._upload(matrix, np.complex128), self._upload(offsets, np.int64)
        if span in _SMALL_SPANS:
            self._launch(f"apply_small<{span}>", blocks_for(count), self._state, *tables, count, fixed, on)
        else:
            old = self._state.copy()
            self._launch("apply_wide", blocks_for(count * span), self._state, old, *tables, count, span, fixed, on)

    def apply_diagonal(self, diagonal: HostArray, targets: Sequence[int], controls: Controls) -> None:
        if len(targets) == 1:
            self.apply_matrix(np.diag(diagonal), targets, controls)
            return
        count, fixed, on = self._subspace([], controls)
        tables = self._upload(diagonal, np.complex128), self._shifts(targets)
        self._launch("apply_diagonal", blocks_for(count), self._state, *tables, len(targets), count, fixed, on)

    def _sum_groups(self, kept: Sequence[int], summed: Sequence[int], on: int, squared: bool) -> Array:
        """A sum for each basis state of the `kept` wires, in ascending order of wire."""
        groups, members = 1 << len(kept), 1 << len(summed)
        lanes = min(members, max(1, MOST_BLOCKS * THREADS // 4 // groups))
        partial = self._xp.empty((lanes, groups), np.complex128)
        instance, masks = f"sum_groups<{str(squared).lower()}>", (self._mask(kept), self._mask(summed), on)
        self._launch(instance, blocks_for(partial.size), self._state, partial, groups, lanes, members // lanes, *masks)
        return partial[0] if lanes == 1 else partial.sum(axis=0)

    def _others(self, wires: Iterable[int]) -> list[int]:
        return sorted(set(range(self.width)).difference(wires))

    def reflect(self, targets: Sequence[int], controls: Controls) -> None:
        kept = self._others([*targets, *controls])
        count, fixed, on = self._subspace([], controls)
        tables = self._sum_groups(kept, targets, on, squared=False), self._shifts(kept)
        self._launch(
            "reflect", blocks_for(count), self._state, *tables, len(kept), 2.0 ** (1 - len(targets)), count, fixed, on
        )

    def probabilities(self, wires: Sequence[int]) -> HostArray:
        marginal = np.asarray(self._xp.asnumpy(self._sum_groups(wires, self._others(wires), 0, squared=True).real))
        return marginal.reshape((2,) * len(wires)).transpose(np.argsort(np.argsort(wires))).ravel()

    def _overlap(self, other: Self, flips: int, signs: int) -> complex:
        count = len(self._state)
        partial = self._xp.empty(blocks_for(count), np.complex128)
        self._launch("overlap", len(partial), self._state, other._state, partial, count, flips, signs)
        return complex(partial.sum())

    def expectation(self, flips: int, signs: int) -> complex:
        return self._overlap(self, flips, signs)

    def inner(self, other: Self) -> complex:
        return self._overlap(other, 0, 0)

    def sample(self, uniforms: HostArray) -> HostArray:
        cumulative = self._sum_groups(range(self.width), [], 0, squared=True).real.cumsum()
        points, indices = self._upload(uniforms, np.float64), self._xp.empty(len(uniforms), np.int64)
        self._launch("sample", blocks_for(len(indices)), cumulative, points, indices, len(cumulative), len(indices))
        return np.asarray(self._xp.asnumpy(indices))

    def collapse(self, wire: int, bit: int, scale: float) -> Self:
        count, fixed, on = self._subspace([], {wire: bit})
        rest = self._xp.empty(count, np.complex128)
        self._launch("collapse", blocks_for(count), self._state, rest, count, fixed, on, scale)
        return self._like(rest)

    def kron(self, other: Self) -> Self:
        return self._like((self._state[:, None] * other._state).ravel())

    def add(self, other: Self, factor: complex) -> None:
        self._state += other._state * factor

    def copy(self) -> Self:
        return self._like(self._state.copy())

    def support(self, floor: float) -> int:
        return int((abs(self._state) > floor).sum())

    def amplitudes(self) -> HostArray:
        return np.asarray(self._xp.asnumpy(self._state))
