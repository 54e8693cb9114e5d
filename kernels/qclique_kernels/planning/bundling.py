"""Takes the kernel ops of one pass, and gives fewer: rotations bundled into one sweep, and diagonals into one table."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from math import prod

import numpy as np

from qclique_kernels.bits import single_bits, subset_xors
from qclique_kernels.gf2 import Span
from qclique_kernels.plan import MAX_BUNDLE_OPS, ROTATIONS, Form
from qclique_kernels.planning.kernel_ops import KernelOp

#: Diagonals share a table of at most this many selectors, which stays in the first-level cache.
_MAX_DIAGONAL_SELECTORS = 8
#: Bundled rotations share a table of tangents with at most this many.
_MAX_BUNDLE_SELECTORS = 5
#: The kinds of layer repeat in this order.
_FLIPS, _MIXERS, _DIAGONALS = _KINDS = range(3)


@dataclass
class _Layer:
    """Ops of one kind, with the masks of the wires that they change and use."""

    ops: list[KernelOp] = field(default_factory=list)
    changes: int = 0
    uses: int = 0


def bundle_ops(ops: Iterable[KernelOp], can_leave_lanes: Callable[[int], bool]) -> Iterator[KernelOp]:
    """The same product in fewer ops. `can_leave_lanes` says whether some wires can all be out of the SIMD lanes."""
    for number, layer in enumerate(_layers(ops)):
        if number % len(_KINDS) == _DIAGONALS:
            yield from _tables(layer.ops)
            continue
        yield from (op for op in layer.ops if op.form not in ROTATIONS)
        for form in ROTATIONS:
            yield from _bundles([op for op in layer.ops if op.form is form], can_leave_lanes)


def _layers(ops: Iterable[KernelOp]) -> list[_Layer]:
    """The ops in layers, each as early as it can go. A layer's ops commute, except flips, which keep their order."""
    layers: list[_Layer] = []
    for op in ops:
        kind = _FLIPS if op.form is Form.FLIP else _MIXERS if op.x_masks else _DIAGONALS
        changes, uses, depth = op.changes, op.uses, len(layers)
        while depth and not (layers[depth - 1].changes & uses or layers[depth - 1].uses & changes):
            depth -= 1
        depth = max(0, depth - (kind == _FLIPS))
        depth += (kind - depth) % len(_KINDS)
        layers += [_Layer() for _ in range(depth + 1 - len(layers))]
        layer = layers[depth]
        layer.ops.append(op)
        layer.changes, layer.uses = layer.changes | changes, layer.uses | uses
    return layers


def _bundles(rotations: list[KernelOp], can_leave_lanes: Callable[[int], bool]) -> Iterator[KernelOp]:
    """Commuting rotations of one form, merged as far as a sweep's limits allow."""
    bundle: list[KernelOp] = []
    for op in rotations:
        selectors = sum(len(other.selectors) for other in (*bundle, op))
        changes = sum(other.x_masks[0] for other in (*bundle, op))
        is_full = len(bundle) == MAX_BUNDLE_OPS or selectors > _MAX_BUNDLE_SELECTORS
        if bundle and (is_full or not can_leave_lanes(changes)):
            yield _merge_rotations(bundle)
            bundle = []
        bundle.append(op)
    if bundle:
        yield _merge_rotations(bundle)


def _merge_rotations(rotations: Sequence[KernelOp]) -> KernelOp:
    tangents = np.array(list(product(*(op.coeffs.ravel().tolist() for op in rotations))))
    x_masks, pivots = tuple([op.x_masks[0] for op in rotations]), sum(op.mask for op in rotations)
    selectors = tuple([mask for op in rotations for mask in op.selectors])
    return KernelOp(rotations[0].form, x_masks, pivots, 0, selectors, tangents, prod(op.scale for op in rotations))


class _DiagonalTable:
    """Diagonals, with the controls that they all share. Their other controls, and their selectors, lie in `span`."""

    def __init__(self, op: KernelOp) -> None:
        self.ops, self.mask, self.span = [op], op.mask, Span.of(op.selectors)

    def try_add(self, op: KernelOp) -> bool:
        """Add a diagonal unless the table would grow too large, and say whether it was added."""
        shared = self.mask & op.mask & ~(self.ops[0].on ^ op.on)
        new = [mask for mask in (*single_bits((self.mask | op.mask) ^ shared), *op.selectors) if self.span.rest(mask)]
        if len(self.span) + bool(new) > _MAX_DIAGONAL_SELECTORS:
            return False
        span = self.span.including(new)
        if len(span) > _MAX_DIAGONAL_SELECTORS:
            return False
        self.ops.append(op)
        self.mask, self.span = shared, span
        return True

    def merged(self) -> KernelOp:
        if len(self.ops) == 1:
            return self.ops[0]
        # A mask of the span is the XOR of the rows whose pivots it has. So an entry stands for an index of pivots.
        indices = subset_xors(list(self.span.rows)[::-1])
        table = np.ones(len(indices), np.complex128)
        for op in self.ops:
            entries = np.zeros(1, np.intp)
            for mask in op.selectors:
                entries = 2 * entries + (np.bitwise_count(indices & mask) & 1)
            controls, factors = op.mask ^ self.mask, op.coeffs[:, 0][entries]
            table *= np.where(indices & controls == op.on & controls, factors, 1) if controls else factors
        on, selectors = self.ops[0].on & self.mask, tuple(self.span.rows.values())
        return KernelOp(Form.DIAGONAL, (), self.mask, on, selectors, table[:, None])


def _tables(diagonals: Iterable[KernelOp]) -> Iterator[KernelOp]:
    """The diagonals, merged into tables by first fit, from the latest table back."""
    tables: list[_DiagonalTable] = []
    for op in diagonals:
        if not any(table.try_add(op) for table in reversed(tables[-32:])):
            tables.append(_DiagonalTable(op))
    return (table.merged() for table in tables)
