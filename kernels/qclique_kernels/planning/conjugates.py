"""Takes gates, and gives them with each gate between CNOTs and CZs that undo each other gathered into a `Conjugate`.

That is how a rotation about a wide Pauli word, or an excitation, arrives. It then costs as much as its central gate,
however many wires it reaches.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from qclique_kernels.bits import pattern_of
from qclique_kernels.gates import DIAGONAL, FLIP, MATRIX, Gate, Wire
from qclique_kernels.planning.kernel_ops import KernelOp
from qclique_kernels.planning.recognising import ops_of, pair_ops


class Conjugate(NamedTuple):
    """A diagonal or a one-wire matrix, and the gates on each side of it, from the inside out.

    `x_mask` has the wires that are flipped along with a matrix's target.
    """

    centre: Gate
    around: tuple[Gate, ...] = ()
    x_mask: int = 0

    @property
    def wires(self) -> tuple[Wire, ...]:
        return tuple(wire for gate in (self.centre, *self.around) for wire in gate.wires)

    def widened(self, gate: Gate, max_flips: int) -> "Conjugate | None":
        """This between one more CNOT or CZ and its inverse, or None if no kernel op could express that."""
        ((control, value),), (target,) = gate.controls.items(), gate.targets
        if target in self.centre.controls:
            return None
        if self.centre.kind is DIAGONAL:
            fits = gate.kind is FLIP and value == 1
            return self._replace(around=(*self.around, gate)) if fits else None
        if (control,) != self.centre.targets or (self.around and gate.controls != self.around[0].controls):
            return None
        # A sign on a flipped wire would depend on the order of the two.
        if self.x_mask >> target & 1 or (gate.kind is FLIP and self.x_mask.bit_count() + 1 >= max_flips):
            return None
        return Conjugate(self.centre, (*self.around, gate), self.x_mask | (gate.kind is FLIP) << target)

    def ops(self) -> list[KernelOp]:
        """Its kernel ops. The centre's controls are added last, since no gate around it changes them."""
        mask, on = pattern_of(self.centre.controls)
        ops = self._diagonals() if self.centre.kind is DIAGONAL else self._pairs()
        return [op._replace(mask=op.mask | mask, on=op.on | on) for op in ops]

    def _diagonals(self) -> list[KernelOp]:
        def outside(mask: int) -> int:
            for flip in self.around:
                mask ^= pattern_of(flip.controls)[0] * (mask >> flip.targets[0] & 1)
            return mask

        ops = ops_of(self.centre._replace(controls={}))
        return [op._replace(selectors=tuple(map(outside, op.selectors))) for op in ops]

    def _pairs(self) -> list[KernelOp]:
        """The ops of a matrix. The outer gates leave one member of each pair alone, and the signs are read from it."""
        pivot, acting = pattern_of(self.around[0].controls)
        z_mask = 0
        for gate in self.around:
            z_mask ^= (gate.kind is DIAGONAL) << gate.targets[0]
        a, b, c, d = self.centre.data.ravel().tolist()
        x_mask = self.x_mask | pivot
        selector = z_mask ^ pivot * ((z_mask & x_mask).bit_count() & 1)
        squares = [(a, b, c, d), (a, -b, -c, d)][: 1 + bool(z_mask)]
        # The selector is the same for both members, and gives the signs of the one whose pivot is 0.
        if selector & pivot and not acting:
            squares.reverse()
        return pair_ops(x_mask, pivot, [selector] * bool(z_mask), squares, bool(self.centre.controls))


def _is_cnot_or_cz(gate: Gate) -> bool:
    """Whether it is a CNOT or a CZ."""
    if len(gate.controls) != 1 or len(gate.targets) != 1:
        return False
    return gate.kind is FLIP or (gate.kind is DIAGONAL and gate.data.tolist() == [1, -1])


def _undoes(gate: Gate, earlier: Gate | Conjugate) -> bool:
    return isinstance(earlier, Gate) and earlier[:3] == gate[:3] and _is_cnot_or_cz(gate) and _is_cnot_or_cz(earlier)


def _is_centre(gate: Gate) -> bool:
    return gate.kind is DIAGONAL or (gate.kind is MATRIX and len(gate.targets) == 1 and type(gate.data) is np.ndarray)


def gather_conjugates(gates: Iterable[Gate], max_flips: int) -> list[Gate | Conjugate]:
    """The gates, with a `Conjugate` wherever one fits. None flips more than `max_flips` wires."""
    done: list[Gate | Conjugate] = []
    for gate in gates:
        if len(done) > 1 and _undoes(gate, done[-2]):
            inner = done[-1]
            if isinstance(inner, Gate) and _is_centre(inner):
                inner = Conjugate(inner)
            if isinstance(inner, Conjugate) and (wider := inner.widened(gate, max_flips)):
                done[-2:] = [wider]
                continue
        done.append(gate)
    return done
