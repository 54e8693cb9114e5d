"""A pure state as a product of factors: wires that have not interacted are kept apart."""

from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from math import prod
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from qclique_gpu.engine.dense import DenseFactor, require_dense
from qclique_gpu.engine.gates import Gate, Kind, Wire
from qclique_gpu.engine.sparse import SparseFactor, require_rows
from qclique_kernels.backend import Backend, HostArray

Factor = SparseFactor | DenseFactor

#: A basis state costs the sparse engine about this many times what an amplitude costs the dense one.
_SPARSE_OVERHEAD = 32
#: Up to this width, changing engine costs about as much as one gate.
_WIDEST_CHEAP_SWITCH = 12
#: Factors that several states share. They never change, so their fingerprints can be kept.
_shared: WeakKeyDictionary[Factor, Any] = WeakKeyDictionary()


def prefers_dense(width: int, support: int, routing: bool) -> bool:
    """`routing` is a flip onto a new wire. It adds no basis state and seldom comes alone, so it leans to sparse."""
    if routing:
        return _WIDEST_CHEAP_SWITCH < width < 64 and 1 << width <= 4 * support
    return width < 64 and 1 << width <= _SPARSE_OVERHEAD * support


def _product(factors: list[DenseFactor]) -> DenseFactor:
    """By halves, so that only the last step is large."""
    half = len(factors) // 2
    return _product(factors[:half]).kron(_product(factors[half:])) if half else factors[0]


class State:
    """A wire is in one factor, or else in the basis state 1 if it is among `ones`, or else in 0."""

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self.factors: dict[Wire, Factor] = {}
        self.ones: set[Wire] = set()
        self.phase = 1 + 0j
        #: The most amplitudes that one factor has held.
        self.peak = 1

    def copy(self) -> "State":
        """A copy that shares each factor until either side changes it."""
        twin = State(self.backend)
        twin.factors, twin.ones, twin.phase, twin.peak = (dict(self.factors), set(self.ones), self.phase, self.peak)
        for factor in self.distinct_factors():
            _shared.setdefault(factor, None)
        return twin

    def distinct_factors(self) -> Iterable[Factor]:
        return dict.fromkeys(self.factors.values())

    def split(self, wires: Iterable[Wire]) -> tuple[dict[Factor, list[Wire]], list[Wire]]:
        """These wires by factor, and the rest of them, which are in basis states."""
        parts: dict[Factor, list[Wire]] = defaultdict(list)
        plain: list[Wire] = []
        for wire in wires:
            (parts[self.factors[wire]] if wire in self.factors else plain).append(wire)
        return parts, plain

    def apply(self, gate: Gate) -> None:
        if gate.kind is Kind.FLIP and self._route(gate):
            return
        if gate.kind is Kind.SWAP:
            self._swap(*gate.targets)
        elif gate.kind is Kind.PREPARE:
            self._prepare(gate.targets, gate.data)
        elif (reduced := self._without_known_bits(gate)) is None:
            pass
        elif self._turns_one_plain_wire(reduced):
            column = reduced.data[:, int(reduced.targets[0] in self.ones)]
            self.ones.difference_update(reduced.targets)
            self._prepare(reduced.targets, column)
        elif (
            reduced.controls
            or reduced.kind in (Kind.MATRIX, Kind.REFLECT)
            or not self.factors.keys().isdisjoint(reduced.targets)
        ):
            factor = self._gather(reduced)
            factor.apply(reduced)
            self.peak = max(self.peak, factor.size)
        elif reduced.kind is Kind.FLIP:
            self.ones ^= {*reduced.targets}
        else:
            self.phase *= reduced.data[0]

    def _turns_one_plain_wire(self, gate: Gate) -> bool:
        """How most wires leave their basis state. The new state is a column of the matrix, so no engine need run."""
        alone = len(gate.targets) == 1 and not gate.controls and gate.targets[0] not in self.factors
        return alone and gate.kind is Kind.MATRIX and isinstance(gate.data, np.ndarray)

    def _route(self, flip: Gate) -> bool:
        """The step that large protocols repeat most: a flip whose controls all lie in one sparse factor."""
        owners, target = set(map(self.factors.get, flip.controls)), flip.targets[0]
        factor = owners.pop() if len(owners) == 1 else None
        if type(factor) is not SparseFactor or self.factors.get(target, factor) is not factor or factor in _shared:
            return False
        if target not in self.factors:
            self._attach(factor, target)
        factor.apply(flip)
        return True

    def _attach(self, factor: SparseFactor, wire: Wire) -> None:
        factor.attach(wire, wire in self.ones)
        self.ones.discard(wire)
        self.factors[wire] = factor

    def _without_known_bits(self, gate: Gate) -> Gate | None:
        """A wire in a basis state decides a control or a diagonal at once, and entangles nothing."""
        if not gate.controls.keys() <= self.factors.keys():
            if any(wire not in self.factors and bit != (wire in self.ones) for wire, bit in gate.controls.items()):
                return None
            controls = {wire: bit for wire, bit in gate.controls.items() if wire in self.factors}
            gate = Gate(gate.kind, gate.targets, controls, gate.data)
        if gate.kind is Kind.DIAGONAL and not self.factors.keys() >= set(gate.targets):
            index = tuple(slice(None) if wire in self.factors else int(wire in self.ones) for wire in gate.targets)
            diagonal = gate.data.reshape((2,) * len(index))[(*index, ...)].ravel()
            if (diagonal == 1).all():
                return None
            gate = Gate(
                gate.kind, tuple(wire for wire in gate.targets if wire in self.factors), gate.controls, diagonal
            )
        return gate

    def _own(self, factor: Factor) -> Factor:
        return self._adopt(factor.copy()) if _shared and factor in _shared else factor

    def _adopt(self, factor: Factor) -> Factor:
        self.factors.update(dict.fromkeys(factor.wires, factor))
        return factor

    def _release(self, factor: SparseFactor, keep: Sequence[Wire] = ()) -> None:
        """Let go of the wires that have returned to a basis state."""
        for wire, bit in factor.detach_constants(keep).items():
            self.factors.pop(wire, None)
            if bit:
                self.ones.add(wire)

    def _gather(self, gate: Gate) -> Factor:
        """One factor with all the gate's wires, in the engine that suits the state after the gate."""
        wires = (*gate.controls, *gate.targets)
        found = dict.fromkeys(map(self.factors.get, wires))
        parts = [self._own(factor) for factor in found if factor is not None]
        fresh = [wire for wire in gate.targets if wire not in self.factors]
        branching = gate.kind in (Kind.MATRIX, Kind.REFLECT)
        if len(parts) == 1 and not fresh and (not branching or isinstance(parts[0], DenseFactor)):
            return parts[0]
        for part in parts:
            if branching and isinstance(part, SparseFactor):
                self._release(part, keep=wires)
        width = len(fresh) + sum(part.width for part in parts)
        support = prod(part.support() for part in parts)
        if prefers_dense(width, min(support * gate.spread, 1 << width), routing=bool(fresh) and not branching):
            require_dense(width)
            return self._join_densely(parts, fresh)
        if len(parts) > 1:
            require_rows(width, support)
        return self._join_sparsely(parts, fresh)

    def _join_densely(self, parts: list[Factor], fresh: list[Wire]) -> Factor:
        if fresh:
            parts = [*parts, SparseFactor({wire: np.array([wire in self.ones]) for wire in fresh}, np.ones(1, complex))]
            self.ones.difference_update(fresh)
        # The widest goes last, so that the product's inner loop is long.
        parts = sorted(parts, key=lambda part: part.width)
        return self._adopt(_product([DenseFactor.of(part, self.backend) for part in parts]))

    def _join_sparsely(self, parts: list[Factor], fresh: list[Wire]) -> Factor:
        widest = max(parts, key=lambda part: part.width, default=SparseFactor({}, np.ones(1, complex)))
        joined = widest.sparse()
        if joined is not widest:
            self._adopt(joined)
        for part in parts:
            if part is not widest:
                joined.absorb(part.sparse())
                self.factors.update(dict.fromkeys(part.wires, joined))
        for wire in fresh:
            self._attach(joined, wire)
        return joined

    def _prepare(self, wires: Sequence[Wire], vector: Any) -> None:
        if isinstance(vector, np.ndarray) and prefers_dense(len(wires), int(np.count_nonzero(vector)), routing=False):
            self._adopt(DenseFactor(wires, self.backend.statevector(vector.copy()), self.backend))
        else:
            self._adopt(SparseFactor.of_vector(wires, vector))

    def _swap(self, a: Wire, b: Wire) -> None:
        spare = object()
        for old, new in ((a, spare), (b, a), (spare, b)):
            if old in self.factors:
                self._own(self.factors[old]).rename(old, new)
                self.factors[new] = self.factors.pop(old)
            elif old in self.ones:
                self.ones ^= {old, new}

    def chances(self, wire: Wire) -> HostArray:
        """The chances of measuring 0 and 1."""
        if wire not in self.factors:
            return np.array([wire not in self.ones, wire in self.ones], np.float64)
        return self.factors[wire].probabilities([wire])

    def collapse(self, wire: Wire, bit: int, chance: float) -> None:
        if wire not in self.factors:
            return
        rest = self._adopt(self.factors.pop(wire).collapse(wire, bit, chance**-0.5))
        if bit:
            self.ones.add(wire)
        if isinstance(rest, SparseFactor):
            self._release(rest)
        if not rest.width:
            self.phase *= rest.sparse().amplitudes[0]

    def forget_all_but(self, live: Container[Wire]) -> None:
        """Drop what no later step looks at, where it is not entangled with anything that one does."""
        self.ones = {wire for wire in self.ones if wire in live}
        needed = {factor for wire, factor in self.factors.items() if wire in live}
        self.factors = {wire: factor for wire, factor in self.factors.items() if factor in needed}

    def fingerprint(self) -> Any:
        """Equal for states that agree up to a phase."""
        prints = []
        for factor in self.distinct_factors():
            if factor in _shared and _shared[factor] is None:
                _shared[factor] = factor.fingerprint()
            prints.append(_shared.get(factor) or factor.fingerprint())
        return frozenset(self.ones), frozenset(prints)
