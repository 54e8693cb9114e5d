"""A stabiliser state that takes one Clifford gate at a time, and gives measured bits, or gates that prepare it.

Stim takes n² steps to collapse a state, however many wires it measures. So a measured wire keeps its place until room
is needed, and later outcomes are found from the Pauli words that have been measured meanwhile.
"""

from collections.abc import Iterator
from functools import lru_cache
from operator import mul
from typing import Any

import numpy as np
import stim

from qclique_gpu.engine.ir.groups import WireGroup
from qclique_gpu.engine.ir.steps import HADAMARD, Z_DIAGONAL
from qclique_gpu.engine.stabiliser.final_state import require_tableau, x_mask_of
from qclique_kernels.gates import DIAGONAL, FLIP, MATRIX, Gate, Wire
from qclique_kernels.gf2 import Echelon


def _add_stabiliser(stabilisers: Echelon, word: Any, negated: int = 0) -> int:
    """Add a word to commuting words, which are the labels of their X parts, and return 0.

    If they already span its X part, return its sign beside them instead.
    """
    x_mask, word = stabilisers.reduce(x_mask_of(word), word)
    if not x_mask:
        return int(word.sign.real)
    stabilisers.insert(x_mask, -word if negated else word)
    return 0


@lru_cache(maxsize=1024)
def _inverse_of(template: str, width: int) -> Any:
    circuit = stim.Circuit(f"I {width - 1}\n{template.format(*range(width))}")
    return stim.Tableau.from_circuit(circuit).inverse()


class LiveTableau(WireGroup):
    """A tableau that wires join and leave. `wires` has each one's qubit, and a free qubit is in |0⟩.

    `_inverse` takes a Pauli word on the present state to the word that had the same value on |0…0⟩. `_measured` has the
    bits of the qubits that wait to be collapsed, and `_fixed` the words that those measurements fixed.
    """

    def __init__(self) -> None:
        self.wires: dict[Wire, int] = {}
        self._free = [3, 2, 1, 0]
        self._inverse = stim.Tableau(len(self._free))
        self._measured: dict[int, int] = {}
        self._fixed = Echelon(mul)

    def __len__(self) -> int:
        return len(self._inverse)

    def attach(self, wire: Wire, bit: bool) -> None:
        """Add a wire in a basis state."""
        (self.wires[wire],) = self._taken(1)
        if bit:
            self.apply("X {0}", (wire,))

    def absorb(self, other: "LiveTableau") -> None:
        """Become the product with another state, which should be the smaller."""
        inverse = other._collapsed().current_inverse_tableau() if other._measured else other._inverse
        places = self._taken(len(other))
        self._inverse.prepend(inverse, places)
        self.wires.update((wire, places[qubit]) for wire, qubit in other.wires.items())
        self._free += [places[qubit] for qubit in (*other._free, *other._measured)]

    def apply(self, template: str, wires: tuple[Wire, ...]) -> None:
        """Apply a gate, given as its `clifford.template`."""
        self._inverse.prepend(_inverse_of(template, len(wires)), [self.wires[wire] for wire in wires])

    def measure(self, wire: Wire, coin: int) -> int:
        """Measure the wire and remove it. Its bit is the coin's, unless the state decides it."""
        qubit = self.wires.pop(wire)
        sign = _add_stabiliser(self._fixed, self._inverse.z_output(qubit), negated=coin)
        bit = self._measured[qubit] = int(sign < 0) if sign else coin
        return bit

    def _collapsed(self) -> Any:
        """A simulator with this state, in which the measured qubits are back in |0⟩."""
        simulator = stim.TableauSimulator(seed=0)
        simulator.set_inverse_tableau(self._inverse)
        zeros, ones = ([qubit for qubit, outcome in self._measured.items() if outcome == bit] for bit in (0, 1))
        simulator.postselect_z(zeros, desired_value=False)
        simulator.postselect_z(ones, desired_value=True)
        simulator.x(*ones)
        return simulator

    def _taken(self, count: int) -> list[int]:
        if len(self._free) < count:
            self._make_room(count)
        return [self._free.pop() for _ in range(count)]

    def _make_room(self, count: int) -> None:
        """Collapse the measured qubits and grow. About a third end up spare, so this is seldom needed."""
        size = max(len(self), 3 * (len(self.wires) + count) // 2)
        require_tableau(2 * size)
        simulator = self._collapsed()
        simulator.set_num_qubits(size)
        self._free += [*self._measured, *range(len(self), size)]
        self._inverse, self._measured, self._fixed = simulator.current_inverse_tableau(), {}, Echelon(mul)

    def preparation(self) -> list[Gate]:
        """Gates that make this state, and that join no wires unless those are entangled.

        They start from a basis state that occurs, and apply (1 + g)/√2 for each generator g that flips anything.
        """
        simulator = self._collapsed()
        generators = Echelon(mul)
        for generator in simulator.canonical_stabilizers():
            _add_stabiliser(generators, generator)
        simulator.postselect_z(list(generators.rows), desired_value=False)
        gates = [Gate(FLIP, (wire,), {}) for wire, qubit in self.wires.items() if simulator.peek_z(qubit) < 0]
        wires = {qubit: wire for wire, qubit in self.wires.items()}
        return gates + [gate for _, (_, word) in sorted(generators.rows.items()) for gate in _doubling(word, wires)]


def _doubling(word: Any, wires: dict[int, Wire]) -> Iterator[Gate]:
    """(1 + word)/√2, on a state in which the word's highest flipped qubit is 0."""
    x_bits, z_bits = word.to_numpy()
    *flipped, pivot = (wires[qubit] for qubit in np.flatnonzero(x_bits).tolist())
    yield Gate(MATRIX, (pivot,), {}, HADAMARD)
    phase = word.sign * (1, 1j, -1, -1j)[np.count_nonzero(x_bits & z_bits) % 4]  # Y = iXZ
    yield Gate(DIAGONAL, (pivot,), {}, np.array([1, phase]))
    signed = (wires[qubit] for qubit in np.flatnonzero(z_bits).tolist())
    yield from (Gate(DIAGONAL, (wire,), {pivot: 1}, Z_DIAGONAL) for wire in signed if wire != pivot)
    yield from (Gate(FLIP, (wire,), {pivot: 1}) for wire in flipped)
