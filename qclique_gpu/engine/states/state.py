"""A pure state as a product of factors, which keeps wires apart until they interact.

It takes gates and measured outcomes, and gives a wire's probabilities, or the factors for `readout` to read.
"""

from collections import defaultdict
from collections.abc import Container, Hashable, Iterable, Iterator, Sequence
from itertools import islice
from math import prod
from typing import Any
from weakref import WeakSet

import numpy as np

from qclique_gpu.engine.states import joining, lookups
from qclique_gpu.engine.states.dense import DenseFactor
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.engine.states.joining import Factor
from qclique_gpu.engine.states.sparse import SparseFactor
from qclique_kernels.arrays import HostArray
from qclique_kernels.gates import DIAGONAL, FLIP, FLOOR, LOOKUP, MATRIX, PREPARE, SWAP, Gate, Wire

#: Releasing a wire and attaching it again costs about as much as one flip in Python. A sparse branching gate costs this
#: many flips, and one more for each so many rows.
_BRANCHING_COST, _ROWS_PER_FLIP = 48, 64
#: Fewer rows than this gain nothing by grouping once for several gates.
_MIN_LAYER_ROWS = 2**10
#: After a measurement, a dense factor up to this wide is searched for wires that it left in a basis state.
_MAX_SEARCHED_WIRES = 10

#: Before a dense factor of this width grows, gates on its wires are hoisted from among so many later ones.
_MIN_HOIST_WIRES, _MAX_HOIST_GATES = 12, 4000


class State:
    """A product of factors. A wire is in one factor, or else in the basis state 1 if it is among `ones`, or else in 0.

    `peak` is the most amplitudes that one factor has held. Factors that copies may share are in `_shared`, and never
    change.
    """

    def __init__(self, hardware: Hardware) -> None:
        self.hardware = hardware
        self.factors: dict[Wire, Factor] = {}
        self.ones: set[Wire] = set()
        self.phase = 1 + 0j
        self.peak = 1
        self._shared: WeakSet[Factor] | None = None

    def copy(self) -> "State":
        """A copy that shares each factor until either side changes it."""
        clone = State(self.hardware)
        clone.factors, clone.ones, clone.phase, clone.peak = (dict(self.factors), set(self.ones), self.phase, self.peak)
        clone._shared = self._shared = WeakSet() if self._shared is None else self._shared
        self._shared.update(self.distinct_factors())
        return clone

    def distinct_factors(self) -> Iterable[Factor]:
        return dict.fromkeys(self.factors.values())

    def split(self, wires: Iterable[Wire]) -> tuple[dict[Factor, list[Wire]], list[Wire]]:
        """These wires by factor, and the rest of them, which are in basis states."""
        factors: dict[Factor, list[Wire]] = defaultdict(list)
        basis_wires: list[Wire] = []
        for wire in wires:
            (factors[self.factors[wire]] if wire in self.factors else basis_wires).append(wire)
        return factors, basis_wires

    def run(self, gates: Iterable[Gate]) -> Iterator[Iterable[Gate]]:
        """Apply the gates. After each that makes a larger factor than any before, yield the gates that are left."""
        known: dict[int, tuple[Gate, bytes]] = {}
        waiting: list[bytes] = []
        queue, hoisted_width = list(gates), _MIN_HOIST_WIRES - 1
        for after, gate in enumerate(queue, 1):
            # The fast path of large protocols: a flip that the last flip's factor has already encoded.
            if seen := known.get(id(gate)):
                waiting.append(seen[1])
            elif gate.kind is FLIP and (factor := self._route(gate)):
                known, waiting = factor.known_flips, factor.waiting
            else:
                known, before = {}, self.peak
                if self.peak >> hoisted_width > 1 and (narrow := self._outgrown_by(gate, hoisted_width)):
                    hoisted_width, ahead = narrow.width, slice(after, after + _MAX_HOIST_GATES)
                    queue[ahead] = self._hoist({*narrow.wires}, gate, queue[ahead])
                self.apply(gate)
                if self.peak > before:
                    yield islice(queue, after, None)

    def _outgrown_by(self, gate: Gate, width: int) -> DenseFactor | None:
        """A dense factor of over this width that has some of the gate's wires, but not all."""
        owners = {*map(self.factors.get, gate.wires)}
        wide = (factor for factor in owners if type(factor) is DenseFactor and factor.width > width)
        return next(wide, None) if len(owners) > 1 else None

    def _hoist(self, free: set[Wire], first: Gate, later: list[Gate]) -> list[Gate]:
        """Apply now the later gates on `free` wires that need not wait for `first`, and return the rest.

        Gates cost less before their factor grows.
        """
        free.difference_update(first.wires)
        rest = []
        for gate in later:
            if free and free.issuperset(gate.wires):
                self.apply(gate)
            else:
                free.difference_update(gate.wires if free else ())
                rest.append(gate)
        return rest

    def apply(self, gate: Gate) -> None:
        """Apply one gate, joining factors if it spans several."""
        if gate.kind is SWAP:
            self._swap(*gate.targets)
        elif gate.kind is PREPARE:
            self._prepare(gate.targets, gate.data)
        elif factor := self._sole_dense_factor(gate):
            factor.apply(gate)
        else:
            for step in self.reduced(gate):
                if not step.controls and self.factors.keys().isdisjoint(step.targets):
                    self._apply_to_basis_wires(step)
                else:
                    self._apply_to_factor(step)

    def _sole_dense_factor(self, gate: Gate) -> DenseFactor | None:
        """The factor that has all the gate's wires, if that is dense and not shared. So it is for most gates."""
        owners = {*map(self.factors.get, gate.targets), *map(self.factors.get, gate.controls)}
        factor = owners.pop() if len(owners) == 1 and gate.kind is not LOOKUP else None
        if type(factor) is not DenseFactor or factor.size > self.peak or factor in (self._shared or ()):
            return None
        return factor

    def _apply_to_basis_wires(self, gate: Gate) -> None:
        if gate.kind is FLIP:
            self.ones ^= {*gate.targets}
        elif gate.kind is DIAGONAL:
            self.phase *= gate.data[0]
        elif gate.kind is MATRIX and isinstance(gate.data, np.ndarray):
            # How most wires leave their basis state. The new state is a column of the matrix.
            column = self._value(gate.targets)
            self.ones.difference_update(gate.targets)
            self._prepare(gate.targets, gate.data[:, column])
        else:
            self._apply_to_factor(gate)

    def _apply_to_factor(self, gate: Gate) -> None:
        wires = gate.wires
        factors = [self._unshared(f) for f in dict.fromkeys(map(self.factors.get, wires)) if f is not None]
        fresh = [wire for wire in gate.targets if wire not in self.factors]
        in_one = len(factors) == 1 and not fresh
        if in_one and self._joins_layer(factors[0], gate):
            return
        factor = factors[0] if in_one and self._keeps_factor(factors[0], gate) else self._join(factors, fresh, gate)
        if gate.kind is LOOKUP and type(factor) is DenseFactor:
            for step in lookups.tabulated(gate, _occurring(factor, gate)):
                factor.apply(step)
        elif not self._joins_layer(factor, gate):
            factor.apply(gate)
        self.peak = max(self.peak, factor.size)

    def _joins_layer(self, factor: Factor, gate: Gate) -> bool:
        """Try to queue a one-wire gate with others, if the factor is large and a few gates cannot make it dense."""
        if type(factor) is not SparseFactor or factor.size < _MIN_LAYER_ROWS or len(gate.wires) != 1:
            return False
        if gate.kind is not MATRIX or joining.prefers_dense(factor.width, 16 * factor.size, routing=False):
            return False
        return factor.extend_layer(gate)

    def _keeps_factor(self, factor: Factor, gate: Gate) -> bool:
        """Whether the factor takes the gate as it is.

        A sparse one keeps its idle wires through a branching gate only if its recent flips have paid for that.
        """
        if isinstance(factor, DenseFactor) or not joining.is_branching(gate):
            return True
        cost = _BRANCHING_COST + factor.support() // _ROWS_PER_FLIP
        factor.credit = max(0, min(factor.credit, 4 * factor.width) - cost)
        return factor.credit > 0 and not joining.prefers_dense(factor.width, factor.size, routing=False)

    def _join(self, factors: list[Factor], fresh: list[Wire], gate: Gate) -> Factor:
        """One factor with all the gate's wires, dense or sparse as suits the state after the gate."""
        for factor in factors:
            if isinstance(factor, SparseFactor) and (joining.is_branching(gate) or factor.width < 64):
                self._release(factor, keep=gate.wires)
        if joining.will_be_dense(factors, len(fresh), gate):
            if fresh:
                factors.append(self.basis_factor(fresh))
            return self._adopt(joining.dense_product(factors, self.hardware))
        factors.sort(key=lambda factor: factor.width)
        moved = [wire for f in factors if f is not factors[-1] or type(f) is DenseFactor for wire in f.wires]
        joined = joining.sparse_product(factors, self.hardware)
        self.factors.update(dict.fromkeys(moved, joined))
        for wire in fresh:
            self._attach(joined, wire)
        return joined

    def joined(self, wires: Sequence[Wire], spread: int) -> Factor:
        """A factor with all these wires, to be read. It suits a state with `spread` times as many basis states."""
        factors, basis_wires = self.split(wires)
        width = len(basis_wires) + sum(factor.width for factor in factors)
        dense = joining.prefers_dense(width, spread * prod(factor.size for factor in factors), routing=False)
        if len(factors) == 1 and not basis_wires and (not dense or type(next(iter(factors))) is DenseFactor):
            return next(iter(factors))
        clone = self.copy()
        copies = [*map(clone._unshared, factors), *(clone.basis_factor([wire]) for wire in basis_wires)]
        return (joining.dense_product if dense else joining.sparse_product)(copies, self.hardware)

    def basis_factor(self, wires: list[Wire]) -> DenseFactor:
        """Take wires out of their basis states, into a factor that the caller must keep."""
        self.hardware.require_dense(len(wires))
        factor = DenseFactor.of_entries(wires, [self._value(wires)], [1], self.hardware)
        self.ones.difference_update(wires)
        return factor

    def _route(self, flip: Gate) -> SparseFactor | None:
        """Apply a flip whose controls all lie in one sparse factor, and return that factor."""
        owners, target = set(map(self.factors.get, flip.controls)), flip.targets[0]
        factor = owners.pop() if len(owners) == 1 else None
        if type(factor) is not SparseFactor or self.factors.get(target, factor) is not factor:
            return None
        if self._shared is not None and factor in self._shared:
            return None
        if target not in self.factors:
            self._attach(factor, target)
        factor.apply(flip)
        return factor

    def _attach(self, factor: SparseFactor, wire: Wire) -> None:
        factor.attach(wire, wire in self.ones)
        self.ones.discard(wire)
        self.factors[wire] = factor

    def reduced(self, gate: Gate, unknown: Container[Wire] | None = None) -> list[Gate]:
        """The gate, simplified by its wires that are in basis states. Those decide a control, a diagonal or a lookup.

        The wires that are in no basis state are those of the factors, unless `unknown` names others.
        """
        is_unknown = (self.factors if unknown is None else unknown).__contains__
        if not all(map(is_unknown, gate.controls)):
            if any(not is_unknown(wire) and bit != (wire in self.ones) for wire, bit in gate.controls.items()):
                return []
            controls = {wire: bit for wire, bit in gate.controls.items() if is_unknown(wire)}
            gate = Gate(gate.kind, gate.targets, controls, gate.data)
        if gate.kind is DIAGONAL and not all(map(is_unknown, gate.targets)):
            index = tuple(slice(None) if is_unknown(wire) else int(wire in self.ones) for wire in gate.targets)
            diagonal = gate.data.reshape((2,) * len(index))[(*index, ...)].ravel()
            changes = not (diagonal == 1).all()
            return [Gate(DIAGONAL, tuple(filter(is_unknown, gate.targets)), gate.controls, diagonal)] * changes
        if gate.kind is LOOKUP and not any(map(is_unknown, inputs := lookups.registers(gate)[0])):
            return lookups.at_value(gate, self._value(inputs))
        return [gate]

    def _value(self, wires: Sequence[Wire]) -> int:
        """The integer that wires in basis states hold, the first being the most significant."""
        return sum((wire in self.ones) << place for place, wire in enumerate(reversed(wires)))

    def _unshared(self, factor: Factor) -> Factor:
        """The factor, copied first if another state may hold it."""
        return self._adopt(factor.copy()) if self._shared is not None and factor in self._shared else factor

    def _adopt(self, factor: Factor) -> Factor:
        self.factors.update(dict.fromkeys(factor.wires, factor))
        return factor

    def _release(self, factor: SparseFactor, keep: Sequence[Wire] = ()) -> None:
        """Take the wires that have returned to a basis state out of the factor."""
        for wire, bit in factor.detach_constants(keep).items():
            self.factors.pop(wire, None)
            if bit:
                self.ones.add(wire)

    def _prepare(self, wires: Sequence[Wire], vector: Any) -> None:
        if not isinstance(vector, np.ndarray):
            entries = vector.reshape(1, -1).tocoo()
            entries.sum_duplicates()
            self._adopt(SparseFactor.of_entries(wires[::-1], entries.col, entries.data, self.hardware))
        elif joining.prefers_dense(len(wires), int(np.count_nonzero(abs(vector) > FLOOR)), routing=False):
            amplitudes = vector.astype(self.hardware.dtype(len(wires)))
            self._adopt(DenseFactor.of_amplitudes(wires, amplitudes, self.hardware))
        else:
            indices = np.flatnonzero(abs(vector) > FLOOR)
            self._adopt(SparseFactor.of_entries(wires[::-1], indices, vector[indices], self.hardware))

    def _swap(self, a: Wire, b: Wire) -> None:
        spare = object()
        for old, new in ((a, spare), (b, a), (spare, b)):
            if old in self.factors:
                self._unshared(self.factors[old]).rename(old, new)
                self.factors[new] = self.factors.pop(old)
            elif old in self.ones:
                self.ones ^= {old, new}

    def probabilities(self, wire: Wire) -> HostArray:
        """The probabilities of measuring 0 and 1."""
        if wire not in self.factors:
            return np.array([wire not in self.ones, wire in self.ones], np.float64)
        return self.factors[wire].probabilities([wire])

    def collapse(self, wire: Wire, bit: int, probability: float) -> None:
        """Project the wire onto an outcome that has this probability, and normalise."""
        if wire not in self.factors:
            return
        rest = self.factors.pop(wire).collapse(wire, bit, probability**-0.5)
        if bit:
            self.ones.add(wire)
        if 0 < rest.width <= _MAX_SEARCHED_WIRES and 2 * rest.support() <= 1 << rest.width:
            rest = rest.sparse()
        if isinstance(self._adopt(rest), SparseFactor):
            self._release(rest.sparse())
        if not rest.width:
            self.phase *= rest.purification([])[0, 0]

    def forget_all_but(self, live: Container[Wire]) -> None:
        """Drop the factors and the basis states that have no live wire."""
        self.ones = {wire for wire in self.ones if wire in live}
        needed = {factor for wire, factor in self.factors.items() if wire in live}
        self.factors = {wire: factor for wire, factor in self.factors.items() if factor in needed}

    def signature(self, common: Container[Factor]) -> Hashable:
        """A key that is equal, but for a rare rounding, for states that agree up to a phase.

        It leaves out the `common` factors, which they all have.
        """
        digits = 6 if self.hardware.c_dtype == np.complex128 else 2
        distinct = (factor for factor in self.distinct_factors() if factor not in common)
        return frozenset(self.ones), frozenset((frozenset(f.wires), round(f.signature(), digits)) for f in distinct)

    def agrees_with(self, other: "State") -> bool:
        """Whether a state with the same signature is the same, up to a phase."""
        pairs = dict.fromkeys((factor, other.factors[wire]) for wire, factor in self.factors.items())
        return all(mine is theirs or mine.agrees_with(theirs) for mine, theirs in pairs)


def _occurring(factor: DenseFactor, lookup: Gate) -> HostArray:
    """Whether each value of a lookup's inputs occurs where its controls hold."""
    probabilities = factor.probabilities([*lookup.controls, *lookups.registers(lookup)[0]])
    active = probabilities.reshape((2,) * len(lookup.controls) + (-1,))[tuple(lookup.controls.values())]
    return np.asarray(active > max(lookups.NEGLIGIBLE, (16 * factor.floor) ** 2))
