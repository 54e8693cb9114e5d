"""The planner's form of a gate: `KernelOp` takes masks and coefficients, and gives the wires that it touches."""

from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

from qclique_kernels.arrays import HostArray
from qclique_kernels.plan import Form


class KernelOp(NamedTuple):
    """A gate as the groups of amplitudes that it mixes, and its coefficients. Masks have a bit for each wire.

    A group begins at each index i with i & mask == on, and the `x_masks`, which share no wire, lead to its other
    members. So `mask` has the controls, and a *pivot* bit for each x_mask. The parities of i under the `selectors`, the
    first being the most significant, pick a row of `coeffs`. The whole state is also multiplied by `scale`.
    """

    form: Form
    x_masks: tuple[int, ...]
    mask: int
    on: int
    selectors: tuple[int, ...]
    coeffs: HostArray
    scale: complex = 1

    @property
    def changes(self) -> int:
        """The wires that it flips."""
        return sum(self.x_masks)

    @property
    def uses(self) -> int:
        """The wires that it changes or reads."""
        return reduce(or_, self.x_masks + self.selectors, self.mask)

    @property
    def off_lanes(self) -> int:
        """The wires that must not number a vector's lanes."""
        return self.mask if self.form is Form.FLIP else self.changes

    def on_wires(self, images: Sequence[int], mask: int, on: int) -> "KernelOp":
        """The same op with each of its masks m changed to images[m], and with the controls (mask, on) too."""
        x_masks = tuple(map(images.__getitem__, self.x_masks))
        selectors = tuple(map(images.__getitem__, self.selectors))
        pattern = images[self.mask] | mask, images[self.on] | on
        return KernelOp(self.form, x_masks, *pattern, selectors, self.coeffs, self.scale)
