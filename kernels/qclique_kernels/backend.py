"""What a backend provides. `tests/reference.py` holds a plain version of every kernel."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeAlias

import numpy as np
import numpy.typing as npt

from qclique_kernels.gates import Pass, Tiling

if TYPE_CHECKING:
    from qclique_kernels.sparse import SparseVector

#: An array in the backend's own memory: NumPy's on the CPU, CuPy's on a GPU.
Array: TypeAlias = Any
HostArray: TypeAlias = npt.NDArray[Any]


class StateVector(Protocol):
    """A dense state. Its wires are the bits of an index, and a list of bits starts with the most significant."""

    @property
    def width(self) -> int: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    @property
    def tiling(self) -> Tiling | None:
        """What its passes must fit. None asks for the gates as they are, in a pass with no tile."""

    def run(self, plan: Iterable[Pass]) -> None: ...

    def probabilities(self, bits: Sequence[int]) -> HostArray: ...

    def overlap(self, ket: Self, flips: int = 0, signs: int = 0) -> complex:
        """⟨self|XᶠZˢ|ket⟩, where the two masks pick bits of an index."""

    def add(self, ket: Self, factor: complex, flips: int = 0, signs: int = 0) -> None:
        """Add factor × XᶠZˢ|ket⟩ to this state."""

    def sample(self, uniforms: HostArray) -> HostArray:
        """The basis states at these points, each in [0, 1), of the cumulative distribution."""

    def collapse(self, bit: int, value: int, scale: float) -> Self:
        """The other bits' amplitudes where this bit has this value, times `scale`."""

    def grow(self, high: "StateVector", dtype: Any) -> None:
        """Become the product with another state, which takes the new, high bits."""

    def permuted(self, bits: Sequence[int]) -> Self:
        """A copy whose index is made of all the bits, in this order."""

    def copy(self) -> Self: ...

    def zeros(self) -> Self: ...

    def support(self, floor: float) -> int:
        """How many amplitudes exceed `floor` in magnitude."""

    def amplitudes(self) -> HostArray: ...


class Backend(Protocol):
    """The kernels. Min-plus operands share one type, and follow `semiring`'s convention for ∞."""

    name: str
    #: The array module for elementwise work on this backend's arrays.
    xp: Any
    #: The faster of int64 and float64, for sums that both hold exactly.
    wide_type: Any

    def to_device(self, array: HostArray) -> Array: ...

    def to_host(self, array: Array) -> HostArray: ...

    def min_plus(self, a: Array, b: Array) -> Array:
        """c[i, j] = min over k of a[i, k] + b[k, j]."""

    def min_plus_witness(self, a: Array, b: Array) -> tuple[Array, Array]:
        """The product, and the least k (int32) that attains each entry, or -1 where it is ∞."""

    def block_minima(self, a: Array, b: Array, bounds: Sequence[int]) -> Array:
        """One product for each range bounds[w] ≤ k < bounds[w + 1], stacked along a first axis."""

    def floyd_warshall(self, matrix: Array) -> bool:
        """Turn weights into distances in place. False means a negative cycle, and a spoilt matrix.

        The diagonal must be at most 0. In an integer type, no simple path or cycle may weigh less than -∞/4,
        and one that weighs more than ∞/2 may be taken for ∞.
        """

    def sparse_distances(
        self, n: int, tails: HostArray, heads: HostArray, lengths: HostArray, itemsize: int
    ) -> HostArray | None:
        """All distances, if searching from each source beats `floyd_warshall` on numbers of `itemsize` bytes.

        Edges are sorted by tail. Negative lengths must be integers, and a negative cycle gives None.
        """

    def threshold_test(self, minima: Array, closing: Array) -> Array:
        """Pack minima[w] + closing < 0 into bit w % 32 of layer w // 32 (uint32)."""

    def count_solutions(self, solutions: Array, domains: Array, groups: Array) -> Array:
        """For each pair, the bits (int32) that its `solutions` share with domains[:, its group]."""

    def tally(self, solutions: Array, bins: Array, amounts: Array, size: int) -> Array:
        """totals[bin, w]: the sum (int64) of `amounts` over the bin's pairs that have solution w."""

    def draw(self, chances: Array, kinds: Array, key: int) -> Array:
        """True at each place with probability chances[kinds[place]], independently.

        The draw depends on the key and the place alone, so every backend gives the same one.
        """

    def histogram(self, keys: Array, amounts: Array | None, size: int) -> Array:
        """The sum (int64) of the amounts, or of ones, under each key in range(size)."""

    def scatter_bits(self, source: Array, starts: Array, target: Array, ends: Array, lengths: Array) -> None:
        """OR runs of 1 to 64 bits, at bit addresses `starts`, into `target` at `ends` (both uint64)."""

    def statevector(self, amplitudes: HostArray) -> StateVector:
        """A state that takes over these amplitudes, which are complex64 or complex128."""

    def sparse_vector(self, words: HostArray, amplitudes: HostArray) -> "SparseVector":
        """A state that takes over these basis states and their complex128 amplitudes."""
