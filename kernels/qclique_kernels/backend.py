"""The protocols that a backend implements: what each kernel takes, and what it gives.

`Backend` takes matrices and gives products, searches' outcomes and states. `StateVector` takes gates and gives
measurements. `tests/reference.py` holds the plain versions that they are tested against.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from qclique_kernels.arrays import Array, HostArray
from qclique_kernels.bytecode import BatchKernels
from qclique_kernels.gates import Gate
from qclique_kernels.plan import Pass, Tiling
from qclique_kernels.sparse import SparseVector
from qclique_kernels.words import Words


class Searches(NamedTuple):
    """The inputs of one search for each pair (u, v), all on the device.

    Attributes:
        solutions: The blocks that close a negative triangle, as `threshold_test` packs them.
        closing: The weight f(u, v). Where it is ∞ nothing is searched for, whatever `solutions` says.
        groups: Each pair's group (int32), which decides its domain.
        holders: How many searchers have each pair (int32), or None if that is the same for all.
    """

    solutions: Array
    closing: Array
    groups: Array
    holders: Array | None = None


class StateVector(Protocol):
    """A dense state. Its wires are the bits of an index, and a list of bits starts with the most significant."""

    @property
    def width(self) -> int: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    @property
    def tiling(self) -> Tiling | None:
        """The sizes that its passes must fit, or None if it takes gates one at a time."""

    def run(self, plan: Iterable[Pass | Gate]) -> None:
        """Apply passes and gates in place.

        With a tiling, the only gates are reflections and matrices that are too wide for a tile.
        """

    def probabilities(self, bits: Sequence[int]) -> HostArray:
        """The marginal distribution of these bits."""

    def overlaps(self, ket: Self, words: Words) -> HostArray:
        """⟨self|word|ket⟩ for each word."""

    def add(self, ket: Self, factors: HostArray, words: Words) -> None:
        """Add the sum of factor × word|ket⟩ to this state, which must not be `ket`."""

    def sample(self, uniforms: HostArray) -> HostArray:
        """The basis states at these points, each in [0, 1), of the cumulative distribution."""

    def collapse(self, bit: int, value: int, scale: float) -> Self:
        """The other bits' amplitudes where this bit has this value, times `scale`."""

    def grow(self, high: "StateVector", dtype: Any) -> None:
        """Become the tensor product with another state, which takes the new, high bits."""

    def permuted(self, bits: Sequence[int]) -> Self:
        """A copy whose index is made of all the bits, in this order."""

    def copy(self) -> Self: ...

    def zeros(self) -> Self:
        """A vector of zeros, of the same width and type."""

    def support(self, floor: float) -> int:
        """How many amplitudes exceed `floor` in magnitude."""

    def amplitudes(self) -> HostArray: ...


class Backend(Protocol):
    """The kernels of one device. Min-plus operands share one type, and follow `semiring`'s convention for ∞.

    Attributes:
        xp: The array module, NumPy or CuPy, for elementwise work on this backend's arrays.
        wide_type: The faster of int64 and float64, for sums that both hold exactly.
    """

    name: str
    xp: Any
    wide_type: Any

    @property
    def batches(self) -> BatchKernels | None:
        """The kernels for batches of narrow states, or None if each state must run by itself."""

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

    def recheck(self, solutions: Array, closing: Array, left: Array, right: Array, bounds: Sequence[int]) -> Array:
        """The subset of `solutions` that `threshold_test` also finds in the `block_minima` of `left` and `right`."""

    def search(
        self, searches: Searches, domains: HostArray, misses: HostArray, keys: HostArray
    ) -> tuple[Array, HostArray]:
        """Whether each pair's search succeeds in some class c, and a histogram of the searches (the census).

        Class c's blocks are packed in domains[c, :, group]. A pair with t > 0 solutions there is missed with
        probability misses[c, holders or 0, t], by a coin of keys[c]. The census has the shape of `misses`, and counts
        the pairs with each t > 0. At [c, 0, 0] it counts the misses.
        """

    def tally(
        self, searches: Searches, domain: HostArray, listed: Array, lists: Array, shares: HostArray, size: int
    ) -> HostArray:
        """totals[l, w], the load that the `listed` pairs of list l put on block w. There are `size` lists.

        A pair with t solutions in domain[:, group] adds shares[0, t] at each of them, and shares[1, t] in an extra last
        column.
        """

    def weigh_ranks(self, minima: Array, groups: Array, times: Array, weights: HostArray, size: int) -> HostArray:
        """totals[0, g, w], the sum of weights[the rank of block w] over group g's pairs.

        totals[1] is the same with each pair counted so many `times`. A pair ranks its blocks by their minima, from 0,
        and ties go to the lower block.
        """

    def flip_coins(self, shape: tuple[int, ...], probability: float, key: int) -> Array:
        """Booleans that are True with this probability, each fixed by the key and its index on every backend."""

    def thin(self, matrix: Array, probability: float, key: int) -> tuple[Array, Array]:
        """The matrix with ∞ wherever `flip_coins` gives False, and how many finite entries each row keeps."""

    def choose(self, mask: Array, yes: Array, no: Array) -> Array:
        """`where` on arrays of one shape, at full speed however random the mask."""

    def histogram(self, keys: Array, amounts: Array | None, size: int) -> Array:
        """The sum (int64) of the amounts, or of ones, under each key in range(size)."""

    def scatter_bits(self, source: Array, starts: Array, target: Array, dests: Array, lengths: Array) -> None:
        """OR runs of 1 to 64 bits from `source` into `target` (both uint64), from bit addresses `starts` to `dests`."""

    def statevector(self, amplitudes: HostArray) -> StateVector:
        """A dense state that takes ownership of these amplitudes, which are complex64 or complex128."""

    def scattered(self, width: int, indices: HostArray, values: HostArray) -> StateVector:
        """A dense state that is 0 except at these indices. A GPU's is never built on the host."""

    def sparse_vector(self, words: HostArray, amplitudes: HostArray) -> SparseVector:
        """A sparse state that takes ownership of these basis states and their complex128 amplitudes."""
