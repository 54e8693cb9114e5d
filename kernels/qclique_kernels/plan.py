"""The plan of a dense simulation: the planner takes a `Tiling` and gives `Pass`es, which a backend's kernels run.

A *tile* is a set of amplitudes that a pass's gates mix only with each other. It is copied into the cache or shared
memory, where each amplitude's position is its *slot*. Which slots a gate pairs, and which *entry* of its table of
coefficients they take, are both affine over GF(2). So the planner works that out, and a kernel only follows an
`AffineIndexMap`.
"""

from enum import IntEnum
from typing import NamedTuple, Self

from qclique_kernels.arrays import HostArray


class Form(IntEnum):
    """The kinds of kernel op. Each has a number, for the kernels, and a cost: about the cycles for one SIMD vector.

    Attributes:
        FLIP: An X with at most one control. It only relabels slots, so no kernel meets it.
        DIAGONAL: One factor. The cost is that of a gate's share in a table of several.
        REAL_ROTATION: (x, y) becomes (x − ty, y + tx), for a pair that differs by any x_mask. The cosine comes later.
        IMAGINARY_ROTATION: The same, to (x + ity, y + itx). With a sign in t, these two rotate about any Pauli word.
        PAIR: Any 2 × 2 matrix on such a pair. Each control halves the subspace, and the cost.
        BLOCK: A matrix on several wires. The cost is for two.
        EXCHANGE: Swaps bits of a SIMD lane's number with those in which a group's members differ. No gate has this
            form.
    """

    cost: float

    def __new__(cls, number: int, cost: float = 0) -> Self:
        form = int.__new__(cls, number)
        form._value_, form.cost = number, cost
        return form

    FLIP = 0, 0
    DIAGONAL = 1, 0.6
    REAL_ROTATION = 2, 2
    IMAGINARY_ROTATION = 3, 2
    PAIR = 4, 4.5
    BLOCK = 5, 7
    EXCHANGE = 6


ROTATIONS = Form.REAL_ROTATION, Form.IMAGINARY_ROTATION
#: A sweep applies up to this many rotations or exchanges, while their amplitudes are in registers.
MAX_BUNDLE_OPS = 3
#: A word of an index map has a slot in its lowest so many bits, and an entry above them.
SLOT_BITS = 16


class Tiling(NamedTuple):
    """The shape of a backend's tiles, in bits of an index.

    Attributes:
        size: A tile has 2**size amplitudes.
        low: The lowest so many bits are in every tile, so that memory is read in runs.
        lanes: The lowest so many of those number a SIMD vector's lanes. No gate flips them.
        banks: Slots that agree in this many of their lowest bits compete for one bank, or one set of a cache.
        max_block_wires: The most targets of a `Form.BLOCK`.
    """

    size: int
    low: int
    lanes: int
    banks: int
    max_block_wires: int


class AffineIndexMap(NamedTuple):
    """The words that a kernel visits in each tile, as an affine map over GF(2). A word packs a slot and an entry.

    They are `start`, XOR the `outer` words that the bits of the tile's number pick, XOR any subset of the `inner`
    words.
    """

    start: int
    inner: list[int]
    outer: list[int]


class Sweep(NamedTuple):
    """One kernel op, applied across a tile.

    Each word's slot begins a group of amplitudes, whose other members lie at any XOR of the `offsets`. Its entry picks
    coeffs[entry, :, lane], where one lane may stand for all. An entry past the end skips the tile. Matrices are stored
    by rows, with the first offset the most significant. An exchange has its lanes' bits as a last offset.
    """

    form: Form
    index_map: AffineIndexMap
    offsets: list[int]
    coeffs: HostArray


class Pass(NamedTuple):
    """One trip through memory, to load, sweep and store each tile. In `load` and `store`, entries index the state."""

    load: AffineIndexMap
    sweeps: list[Sweep]
    store: AffineIndexMap
