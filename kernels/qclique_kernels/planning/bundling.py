"""Putting a pass's moves into layers, so that rotations share sweeps, and diagonals share tables."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from math import prod

import numpy as np

from qclique_kernels.bits import singles, subset_xors
from qclique_kernels.forms import MOST_AT_ONCE, ROTATIONS, Form
from qclique_kernels.gf2 import Span
from qclique_kernels.planning.kernel_ops import KernelOp

#: Diagonals share a table of at most this many selectors, which stays in the first-level cache.
_WIDEST_TABLE = 8
#: And rotations one of this many.
_WIDEST_SHARED = 5
#: Layers take turns in this order.
_FLIPS, _MIXERS, _DIAGONALS = _KINDS = range(3)


@dataclass
class _Layer:
    moves: list[KernelOp] = field(default_factory=list)
    changes: int = 0
    uses: int = 0


def bundled(moves: Iterable[KernelOp], can_leave_lanes: Callable[[int], bool]) -> Iterator[KernelOp]:
    for number, layer in enumerate(_layers(moves)):
        if number % len(_KINDS) == _DIAGONALS:
            yield from _tables(layer.moves)
            continue
        yield from (move for move in layer.moves if move.form not in ROTATIONS)
        for form in ROTATIONS:
            yield from _bundles([move for move in layer.moves if move.form is form], can_leave_lanes)


def _layers(moves: Iterable[KernelOp]) -> list[_Layer]:
    """Each move goes as early as it can. Those of one layer commute, but for flips, which keep their order."""
    layers: list[_Layer] = []
    for move in moves:
        kind = _FLIPS if move.form is Form.FLIP else _MIXERS if move.flips else _DIAGONALS
        changes, uses, place = move.changes, move.uses, len(layers)
        while place and not (layers[place - 1].changes & uses or layers[place - 1].uses & changes):
            place -= 1
        place = max(0, place - (kind == _FLIPS))
        place += (kind - place) % len(_KINDS)
        layers += [_Layer() for _ in range(place + 1 - len(layers))]
        layer = layers[place]
        layer.moves.append(move)
        layer.changes, layer.uses = layer.changes | changes, layer.uses | uses
    return layers


def _bundles(rotations: list[KernelOp], can_leave_lanes: Callable[[int], bool]) -> Iterator[KernelOp]:
    bundle: list[KernelOp] = []
    for move in rotations:
        selectors = sum(len(each.selectors) for each in (*bundle, move))
        changes = sum(each.flips[0] for each in (*bundle, move))
        if bundle and (len(bundle) == MOST_AT_ONCE or selectors > _WIDEST_SHARED or not can_leave_lanes(changes)):
            yield _together(bundle)
            bundle = []
        bundle.append(move)
    if bundle:
        yield _together(bundle)


def _together(rotations: Sequence[KernelOp]) -> KernelOp:
    tangents = np.array(list(product(*(move.numbers.ravel().tolist() for move in rotations))))
    flips, pivots = tuple([move.flips[0] for move in rotations]), sum(move.mask for move in rotations)
    selectors = tuple([mask for move in rotations for mask in move.selectors])
    return KernelOp(rotations[0].form, flips, pivots, 0, selectors, tangents, prod(move.scale for move in rotations))


class _DiagonalTable:
    """Diagonals, with the controls that they all share. Their other controls, and their selectors, lie in `span`."""

    def __init__(self, move: KernelOp) -> None:
        self.moves, self.mask, self.span = [move], move.mask, Span.of(move.selectors)

    def take(self, move: KernelOp) -> bool:
        shared = self.mask & move.mask & ~(self.moves[0].on ^ move.on)
        new = [mask for mask in (*singles((self.mask | move.mask) ^ shared), *move.selectors) if self.span.rest(mask)]
        if len(self.span) + bool(new) > _WIDEST_TABLE:
            return False
        span = self.span.including(new)
        if len(span) > _WIDEST_TABLE:
            return False
        self.moves.append(move)
        self.mask, self.span = shared, span
        return True

    def merged(self) -> KernelOp:
        if len(self.moves) == 1:
            return self.moves[0]
        # A mask of the span is the XOR of the rows whose pivots it has. So an entry stands for an index of pivots.
        indices = subset_xors(list(self.span.rows)[::-1])
        table = np.ones(len(indices), np.complex128)
        for move in self.moves:
            entries = np.zeros(1, np.intp)
            for mask in move.selectors:
                entries = 2 * entries + (np.bitwise_count(indices & mask) & 1)
            controls, factors = move.mask ^ self.mask, move.numbers[:, 0][entries]
            table *= np.where(indices & controls == move.on & controls, factors, 1) if controls else factors
        on, selectors = self.moves[0].on & self.mask, tuple(self.span.rows.values())
        return KernelOp(Form.DIAGONAL, (), self.mask, on, selectors, table[:, None])


def _tables(diagonals: Iterable[KernelOp]) -> Iterator[KernelOp]:
    tables: list[_DiagonalTable] = []
    for move in diagonals:
        if not any(table.take(move) for table in reversed(tables[-32:])):
            tables.append(_DiagonalTable(move))
    return (table.merged() for table in tables)
