"""A gate by its action: which amplitudes it pairs, and what decides the numbers that it applies to them."""

from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

from qclique_kernels.arrays import HostArray
from qclique_kernels.forms import Form


class KernelOp(NamedTuple):
    """Masks have a bit for each wire.

    A group begins at each index i with i & mask == on, and the `flips` lead to its other members. So `mask` has the
    controls, and a *pivot* for each of the flips. The parities of i under the `selectors` pick a row of `numbers`.
    """

    form: Form
    #: They share no wire.
    flips: tuple[int, ...]
    mask: int
    on: int
    #: The first is the most significant.
    selectors: tuple[int, ...]
    numbers: HostArray
    #: A factor of the whole state, besides.
    scale: complex = 1

    @property
    def changes(self) -> int:
        return sum(self.flips)

    @property
    def uses(self) -> int:
        """The wires that it changes or reads."""
        return reduce(or_, self.flips + self.selectors, self.mask)

    @property
    def off_lanes(self) -> int:
        """The wires that must not number a vector's lanes."""
        return self.mask if self.form is Form.FLIP else self.changes

    def on_wires(self, images: Sequence[int], mask: int, on: int) -> "KernelOp":
        """The same with each of its masks m changed to images[m], and with these controls too."""
        flips, selectors = tuple(map(images.__getitem__, self.flips)), tuple(map(images.__getitem__, self.selectors))
        pattern = images[self.mask] | mask, images[self.on] | on
        return KernelOp(self.form, flips, *pattern, selectors, self.numbers, self.scale)
