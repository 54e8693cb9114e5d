"""What a backend provides. `tests/reference.py` holds a plain version of every kernel."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, Self, TypeAlias

import numpy.typing as npt

#: An array in the backend's own memory: NumPy's on the CPU, CuPy's on a GPU.
Array: TypeAlias = Any
HostArray: TypeAlias = npt.NDArray[Any]
#: The bit that each control wire must hold.
Controls: TypeAlias = Mapping[int, int]


class StateVector(Protocol):
    """A dense state of wires 0 … width − 1, wire 0 being the most significant bit of an index."""

    width: int

    def apply_named(self, name: str, parameters: Sequence[float], wires: Sequence[int]) -> bool:
        """Apply a standard gate if this engine has a kernel of its own for it, and say whether it did."""

    def apply_flip(self, target: int, controls: Controls) -> None: ...

    def apply_matrix(self, matrix: HostArray, targets: Sequence[int], controls: Controls) -> None: ...

    def apply_diagonal(self, diagonal: HostArray, targets: Sequence[int], controls: Controls) -> None: ...

    def reflect(self, targets: Sequence[int], controls: Controls) -> None:
        """Apply Grover's reflection 2|s⟩⟨s| − 1 about the targets' uniform superposition."""

    def probabilities(self, wires: Sequence[int]) -> HostArray: ...

    def expectation(self, flips: int, signs: int) -> complex:
        """⟨XᶠZˢ⟩, where the two masks pick bits of an index."""

    def inner(self, other: Self) -> complex:
        """⟨self|other⟩."""

    def sample(self, uniforms: HostArray) -> HostArray:
        """The basis states at these points, each in [0, 1), of the cumulative distribution."""

    def collapse(self, wire: int, bit: int, scale: float) -> Self:
        """The other wires' amplitudes where `wire` holds `bit`, times `scale`."""

    def kron(self, other: Self) -> Self: ...

    def add(self, other: Self, factor: complex) -> None:
        """Add factor × other to this state."""

    def copy(self) -> Self: ...

    def support(self, floor: float) -> int:
        """How many amplitudes exceed `floor` in magnitude."""

    def amplitudes(self) -> HostArray: ...


class Backend(Protocol):
    """The kernels. Min-plus operands share one type, and follow `semiring`'s convention for ∞."""

    name: str
    #: The array module for elementwise work on this backend's arrays.
    xp: Any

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
        """A state that takes over these complex128 amplitudes."""
