"""The forms in which a dense engine gets its gates, and the passes that hold them.

A *tile* is a set of amplitudes that is closed under the flips of a pass's gates. It is brought close to the processor,
where each amplitude has a *slot*. Which slots a gate pairs, and which of its numbers they take, are both linear over
GF(2). So the planner works all that out, and a kernel only follows a `AffineIndexMap`.
"""

from enum import IntEnum
from typing import NamedTuple, Self

from qclique_kernels.arrays import HostArray


class Form(IntEnum):
    """Each has a number, which the kernels go by, and a price: about the cycles that a vector of amplitudes takes."""

    cost: float

    def __new__(cls, number: int, cost: float = 0) -> Self:
        form = int.__new__(cls, number)
        form._value_, form.cost = number, cost
        return form

    #: With at most one control. It only renames slots, so no kernel meets it.
    FLIP = 0, 0
    #: One factor. The price is that of a gate's share in a table of several.
    DIAGONAL = 1, 0.6
    #: (x, y) becomes (x − ty, y + tx), for a pair that differs by any flips. The cosine is left for later.
    REAL_ROTATION = 2, 2
    #: The same, to (x + ity, y + itx). With a sign in t, these two turn about any Pauli word.
    IMAGINARY_ROTATION = 3, 2
    #: Any 2 × 2 matrix on such a pair. Each control halves the subspace, and the price.
    PAIR = 4, 4.5
    #: A matrix on several wires. The price is for two.
    BLOCK = 5, 7
    #: Bits of a lane's number change places with those in which a group's members differ. No gate has this form.
    EXCHANGE = 6


ROTATIONS = Form.REAL_ROTATION, Form.IMAGINARY_ROTATION
#: A sweep applies up to this many rotations or exchanges, while their amplitudes are in registers.
MAX_BUNDLE_OPS = 3
#: A word of an index map has a slot in its lowest so many bits, and an entry above them.
SLOT_BITS = 16


class Tiling(NamedTuple):
    """What a dense engine can hold close at hand, in bits of an index."""

    #: A tile has 2**size amplitudes.
    size: int
    #: The lowest bits are in every tile, so that memory is read in runs.
    low: int
    #: The lowest of those number a vector's lanes. No gate flips them.
    lanes: int
    #: Slots that agree in this many of their lowest bits compete for one bank, or one set of a cache.
    banks: int
    #: The most targets of a block.
    max_block_wires: int


class AffineIndexMap(NamedTuple):
    """In each tile, `start` XOR the `outer` words that the tile's number picks, XOR any of the `inner` words."""

    start: int
    inner: list[int]
    outer: list[int]


class Sweep(NamedTuple):
    """One trip through a tile. Each word's slot begins a group, whose others lie at any XOR of the `offsets`.

    Its place picks numbers[place, :, lane], where one lane may stand for all. A place past the end skips the tile.
    Matrices go by rows, with the first offset the most significant. An exchange has its lanes' bits as a last offset.
    """

    form: Form
    index_map: AffineIndexMap
    offsets: list[int]
    coeffs: HostArray


class Pass(NamedTuple):
    """One trip through memory. In `load` and `store`, a place is an index into the state."""

    load: AffineIndexMap
    sweeps: list[Sweep]
    store: AffineIndexMap
