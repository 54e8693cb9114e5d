"""A factor held as the list of its basis states, one column of bits for each wire."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qclique_gpu.engine.gates import FLOOR, Gate, Kind, Wire
from qclique_gpu.limits import require_memory
from qclique_kernels.backend import HostArray


def sparse_bytes(width: int, rows: int) -> int:
    """What a sparse factor takes, with the copies and sorting keys of a gate."""
    return rows * (3 * width + 120)


def require_rows(width: int, rows: int) -> None:
    count = f"{rows:,}" if rows < 10**15 else f"2^{rows.bit_length() - 1}"
    require_memory(sparse_bytes(width, rows), f"a state of {width:,} entangled wires with {count} basis states")


def bit_columns(wires: Sequence[Wire], indices: HostArray) -> dict[Wire, HostArray]:
    return {wire: (indices >> shift) & 1 == 1 for shift, wire in enumerate(reversed(wires))}


def _labels(columns: Sequence[HostArray], rows: int) -> HostArray:
    """Number the distinct rows of these columns from 0, in an order that depends only on the rows' bits."""
    if not columns:
        return np.zeros(rows, np.int64)
    packed = np.zeros((rows, -(-len(columns) // 64) * 8), np.uint8)
    packed[:, : -(-len(columns) // 8)] = np.packbits(np.array(columns), axis=0).T
    keys = packed.view(np.uint64 if packed.shape[1] == 8 else f"V{packed.shape[1]}")
    return np.unique(keys.ravel(), return_inverse=True)[1]


def _sum_by(labels: HostArray, values: HostArray) -> HostArray:
    return np.asarray(np.bincount(labels, values.real) + 1j * np.bincount(labels, values.imag))


class SparseFactor:
    """Arrays are replaced and never changed, so copies may share them."""

    def __init__(self, columns: dict[Wire, HostArray], amplitudes: HostArray) -> None:
        self.columns = columns
        self.amplitudes = amplitudes

    @classmethod
    def of_vector(cls, wires: Sequence[Wire], vector: Any) -> "SparseFactor":
        if isinstance(vector, np.ndarray):
            indices = np.flatnonzero(abs(vector) > FLOOR)
            require_rows(len(wires), len(indices))
            return cls(bit_columns(wires, indices), vector[indices])
        entries = vector.reshape(1, -1).tocoo()
        entries.sum_duplicates()
        return cls(bit_columns(wires, entries.col.astype(np.int64)), entries.data)

    @property
    def wires(self) -> list[Wire]:
        return list(self.columns)

    @property
    def width(self) -> int:
        return len(self.columns)

    @property
    def size(self) -> int:
        return len(self.amplitudes)

    def support(self) -> int:
        return len(self.amplitudes)

    def copy(self) -> "SparseFactor":
        return SparseFactor(dict(self.columns), self.amplitudes)

    def sparse(self) -> "SparseFactor":
        return self

    def rename(self, old: Wire, new: Wire) -> None:
        self.columns[new] = self.columns.pop(old)

    def absorb(self, other: "SparseFactor") -> None:
        """Become the tensor product with another factor."""
        mine, theirs = self.size, other.size
        require_rows(self.width + other.width, mine * theirs)
        if theirs > 1:
            self.columns = {wire: column.repeat(theirs) for wire, column in self.columns.items()}
        self.columns.update((wire, np.tile(column, mine)) for wire, column in other.columns.items())
        self.amplitudes = np.outer(self.amplitudes, other.amplitudes).ravel()

    def attach(self, wire: Wire, bit: bool) -> None:
        if self.width % 64 == 0:
            require_rows(self.width + 64, self.size)
        self.columns[wire] = np.ones(self.size, np.bool_) if bit else np.zeros(self.size, np.bool_)

    def detach_constants(self, keep: Sequence[Wire] = ()) -> dict[Wire, bool]:
        """Remove the wires that hold the same bit in every basis state, and return those bits."""
        ones = {wire: int(np.count_nonzero(column)) for wire, column in self.columns.items()}
        constant = {wire: count > 0 for wire, count in ones.items() if count in (0, self.size) and wire not in keep}
        for wire in constant:
            del self.columns[wire]
        return constant

    def indices(self, wires: Sequence[Wire]) -> HostArray:
        indices = np.zeros(self.size, np.int64)
        for wire in wires:
            indices = 2 * indices + self.columns[wire]
        return indices

    def _matching(self, controls: Mapping[Wire, int]) -> Any:
        if not controls:
            return True
        (wire, bit), *others = controls.items()
        rows = self.columns[wire] if bit else ~self.columns[wire]
        for wire, bit in others:
            rows = rows & self.columns[wire] if bit else rows > self.columns[wire]
        return rows

    def apply(self, gate: Gate) -> None:
        active = self._matching(gate.controls)
        if gate.kind is Kind.FLIP:
            self.columns[gate.targets[0]] = self.columns[gate.targets[0]] ^ active
        elif gate.kind is Kind.DIAGONAL:
            self.amplitudes = self.amplitudes * np.where(active, gate.data[self.indices(gate.targets)], 1)
        else:
            self._branch(gate, np.broadcast_to(active, self.size))

    def _groups(self, without: Sequence[Wire]) -> HostArray:
        """A label for each basis state, shared by those that agree on all other wires."""
        return _labels([column for wire, column in self.columns.items() if wire not in without], self.size)

    def _branch(self, gate: Gate, active: HostArray) -> None:
        """List every term that the gate makes, as (row it came from, new target bits, amplitude), and add them up."""
        span, groups = 1 << len(gate.targets), self._groups(gate.targets)
        if gate.kind is Kind.REFLECT:
            sums = _sum_by(groups, self.amplitudes * active)
            sources = np.unique(groups, return_index=True)[1][abs(sums) > FLOOR]
            require_rows(self.width, len(sources) * span)
            kept, factors = np.arange(self.size), np.where(active, -1, 1)
            rows, bits = sources.repeat(span), np.tile(np.arange(span), len(sources))
            terms = 2 / span * sums[groups[rows]]
            old = self.indices(gate.targets)
        else:
            from scipy.sparse import csc_array

            matrix, old = csc_array(gate.data), self.indices(gate.targets)
            kept, factors, sources = np.flatnonzero(~active), np.ones(1), np.flatnonzero(active)
            counts = np.diff(matrix.indptr)[old[sources]].astype(np.int64)
            require_rows(self.width, int(counts.sum()))
            rows = sources.repeat(counts)
            entries = np.arange(len(rows)) + (matrix.indptr[old[sources]] - counts.cumsum() + counts).repeat(counts)
            bits, terms = matrix.indices[entries], matrix.data[entries] * self.amplitudes[rows]
        rows, bits = np.concatenate([rows, kept]), np.concatenate([bits, old[kept]])
        _, first, labels = np.unique(groups[rows] * span + bits, return_index=True, return_inverse=True)
        amplitudes = _sum_by(labels, np.concatenate([terms, factors * self.amplitudes[kept]]))
        first = first[alive := abs(amplitudes) > FLOOR]
        self._take(rows[first], amplitudes[alive])
        self.columns.update(bit_columns(gate.targets, bits[first]))

    def _take(self, rows: HostArray, amplitudes: HostArray) -> None:
        self.columns = {wire: column[rows] for wire, column in self.columns.items()}
        self.amplitudes = amplitudes

    def probabilities(self, wires: Sequence[Wire]) -> HostArray:
        return np.bincount(self.indices(wires), abs(self.amplitudes) ** 2, 2 ** len(wires))

    def expectation(self, flips: Sequence[Wire], signs: Sequence[Wire]) -> complex:
        """⟨XᶠZˢ⟩."""
        odd = np.zeros(self.size, np.bool_)
        for wire in signs:
            odd ^= self.columns[wire]
        partners = self.amplitudes
        if flipped := set(flips):
            both = [np.concatenate([bits, bits ^ (wire in flipped)]) for wire, bits in self.columns.items()]
            labels = _labels(both, 2 * self.size)
            by_label = np.zeros(2 * self.size, np.complex128)
            by_label[labels[: self.size]] = self.amplitudes
            partners = by_label[labels[self.size :]]
        return complex(np.vdot(partners, np.where(odd, -self.amplitudes, self.amplitudes)))

    def sample(self, wires: Sequence[Wire], uniforms: HostArray) -> dict[Wire, HostArray]:
        cumulative = np.cumsum(abs(self.amplitudes) ** 2)
        rows = np.searchsorted(cumulative, uniforms * cumulative[-1], side="right")
        return {wire: self.columns[wire][rows] for wire in wires}

    def collapse(self, wire: Wire, bit: int, scale: float) -> "SparseFactor":
        rest = self.copy()
        rows = np.flatnonzero(rest.columns.pop(wire) == bit)
        rest._take(rows, self.amplitudes[rows] * scale)
        return rest

    def purification(self, wires: Sequence[Wire], compact: bool = False) -> HostArray:
        """A matrix Ψ whose ΨΨ† is these wires' density matrix. If `compact`, it may leave out rows of zeros."""
        rows = _labels([self.columns[wire] for wire in wires], self.size) if compact else self.indices(wires)
        groups = self._groups(wires)
        shape = int(rows.max()) + 1 if compact else 2 ** len(wires), int(groups.max()) + 1
        require_memory(48 * shape[0] * shape[1], f"the reduced state of {len(wires)} wires")
        matrix = np.zeros(shape, np.complex128)
        matrix[rows, groups] = self.amplitudes
        return matrix

    def fingerprint(self) -> Any:
        """Equal for factors that agree up to a phase, to 13 decimals."""
        wires = sorted(self.columns, key=repr)
        order = np.argsort(_labels([self.columns[wire] for wire in wires], self.size))
        amplitudes = self.amplitudes[order]
        anchor = amplitudes[np.argmax(abs(amplitudes) > 0.49 * abs(amplitudes).max())]
        rounded = (amplitudes * abs(anchor) / anchor).round(13) + 0.0
        return (tuple(wires), np.array([self.columns[wire][order] for wire in wires]).tobytes(), rounded.tobytes())
