"""A gate by its action: which amplitudes it pairs, and what decides the numbers that it applies to them."""

from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

from qclique_kernels.arrays import HostArray
from qclique_kernels.forms import Form


class KernelOp(NamedTuple):
    """Masks have a bit for each wire.

    A group begins at each index i with i & mask == on, and the `x_masks` lead to its other members. So `mask` has the
    controls, and a *pivot* for each of the flips. The parities of i under the `selectors` pick a row of `coeffs`.
    """

    form: Form
    #: They share no wire.
    x_masks: tuple[int, ...]
    mask: int
    on: int
    #: The first is the most significant.
    selectors: tuple[int, ...]
    coeffs: HostArray
    #: A factor of the whole state, besides.
    scale: complex = 1

    @property
    def changes(self) -> int:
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
        """The same with each of its masks m changed to images[m], and with these controls too."""
        x_masks = tuple(map(images.__getitem__, self.x_masks))
        selectors = tuple(map(images.__getitem__, self.selectors))
        pattern = images[self.mask] | mask, images[self.on] | on
        return KernelOp(self.form, x_masks, *pattern, selectors, self.coeffs, self.scale)
