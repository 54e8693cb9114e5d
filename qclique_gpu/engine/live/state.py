"""A state that takes one step at a time, and gives measured bits and density matrices.

Each group of wires is on Stim until one of its gates is not Clifford.
"""

from collections.abc import Sequence

import numpy as np

from qclique_gpu.engine.dispatch.components import Components
from qclique_gpu.engine.ir.groups import join
from qclique_gpu.engine.ir.steps import Channel
from qclique_gpu.engine.live.history import History
from qclique_gpu.engine.measuring.queries import ReducedDensity
from qclique_gpu.engine.stabiliser.clifford import template
from qclique_gpu.engine.stabiliser.final_state import StabiliserState
from qclique_gpu.engine.stabiliser.live import LiveTableau
from qclique_gpu.engine.states import readout
from qclique_gpu.engine.states.branches import outcome_distribution
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.engine.states.state import State
from qclique_gpu.errors import LimitError
from qclique_gpu.limits import require_memory
from qclique_kernels.arrays import HostArray
from qclique_kernels.gates import FLIP, MATRIX, Gate, Wire


class LiveState:
    """A node program's qubits. A wire is in a tableau, or in a factor of `State`, or else in a basis state.

    A measurement or a channel takes one random number, so a seed gives the same outcomes on either engine.
    """

    def __init__(self, hardware: Hardware, random: np.random.Generator) -> None:
        self._random, self._vectors, self._history = random, State(hardware), History()
        self._tableaus: dict[Wire, LiveTableau] = {}

    def __contains__(self, wire: Wire) -> bool:
        """Whether the wire may be in no basis state."""
        return wire in self._tableaus or wire in self._vectors.factors

    def is_untouched(self, wires: Sequence[Wire]) -> bool:
        """Whether the history has no record of any of these wires, which are therefore in |0⟩."""
        return not any(map(self._history.__contains__, wires))

    def apply(self, step: Gate | Channel) -> None:
        if isinstance(step, Gate):
            self._apply(step)
        else:
            self._apply_channel(step)
        self._history.add(step)

    def _apply(self, original: Gate) -> None:
        for gate in self._vectors.reduced(original, self):
            if not (wires := gate.wires):
                continue
            flips_a_bit = gate.kind is FLIP and not gate.controls and wires[0] not in self._tableaus
            may_use_stim = not flips_a_bit and self._vectors.factors.keys().isdisjoint(wires)
            if may_use_stim and (text := template(gate)) is not None:
                self._joined(wires).apply(text, wires)
            else:
                self._leave_stim(wires)
                self._vectors.apply(gate)

    def _joined(self, wires: Sequence[Wire]) -> LiveTableau:
        tableaus, ones = self._tableaus, self._vectors.ones
        joined = join(tableaus, filter(tableaus.__contains__, wires), tableaus.__getitem__) or LiveTableau()
        for wire in wires:
            if wire not in tableaus:
                joined.attach(wire, wire in ones)
                ones.discard(wire)
                tableaus[wire] = joined
        return joined

    def _leave_stim(self, wires: Sequence[Wire]) -> None:
        """Move these wires, and all that are entangled with them, to vectors. The rest of a tableau stays on Stim."""
        for wire in wires:
            if (tableau := self._tableaus.get(wire)) is None:
                continue
            components = Components(gates := tableau.preparation(), ())
            leaving = {components.key(other) for other in wires} - {None}
            for key in leaving:
                self._require_vector(components.widths[key], sum(gate.kind is MATRIX for gate in components.steps[key]))  # type: ignore[union-attr]
            for other in tableau.wires:
                del self._tableaus[other]
            for gate in gates:
                (self._vectors.apply if components.key(gate.targets[0]) in leaving else self._apply)(gate)

    def _require_vector(self, width: int, doublings: int) -> None:
        try:
            self._vectors.hardware.require_either(width, 1 << doublings)
        except LimitError:
            raise LimitError(
                f"Stim takes only Clifford gates and Pauli noise, so {width:,} entangled wires must now leave it, "
                f"and their 2^{doublings} basis states do not fit in memory; measure some of them first"
            ) from None

    def _drawn(self, probabilities: HostArray, wires: Sequence[Wire]) -> int:
        cumulative = outcome_distribution(self._vectors, probabilities, wires).cumsum()
        return int(cumulative.searchsorted(self._random.random() * cumulative[-1], side="right"))

    def _apply_channel(self, channel: Channel) -> None:
        if channel.words:
            for gate in channel.gates(channel.word_at(self._random.random())):
                self._apply(gate)
            return
        self._leave_stim(channel.wires)
        probabilities = readout.kraus_probabilities(self._vectors, channel)
        option = self._drawn(probabilities, channel.wires)
        for gate in channel.gates(option, probabilities[option] ** -0.5):
            self._vectors.apply(gate)

    def measure(self, wire: Wire) -> int:
        """Measure the wire in Z, and return its bit."""
        bit = self._collapse(wire)
        self._history.measure(wire, bit)
        return bit

    def lose(self, wire: Wire) -> None:
        """Discard the wire, which is the same as a measurement that nobody sees."""
        self._collapse(wire)
        self._history.lose(wire)

    def _collapse(self, wire: Wire) -> int:
        if wire in self._vectors.factors:
            bit = self._drawn(probabilities := self._vectors.probabilities(wire), [wire])
            self._vectors.collapse(wire, bit, probabilities[bit])
            return bit
        coin = int(self._random.random() >= 0.5)
        if wire in self._tableaus and self._tableaus.pop(wire).measure(wire, coin):
            self._vectors.ones.add(wire)
        return int(wire in self._vectors.ones)

    def density(self, wires: Sequence[Wire]) -> HostArray:
        """The wires' density matrix, given the measured bits, and averaged over the noise wherever that can be done."""
        require_memory(64 * 4 ** len(wires), f"the density matrix of {len(wires):,} wires")
        pieces = list(self._history.mixtures(wires, self._vectors.hardware))
        rest = [wire for wire in wires if not any(wire in subset for subset, _ in pieces)]
        for tableau in dict.fromkeys(map(self._tableaus.get, rest)):
            subset = [wire for wire in rest if self._tableaus.get(wire) is tableau]
            if tableau is None:
                columns = readout.purification(self._vectors, subset)
                pieces.append((subset, columns @ columns.conj().T))
            else:
                pieces.append((subset, StabiliserState(tableau.preparation(), subset).density(subset)))
        return np.asarray(ReducedDensity(wires).combine(pieces), np.complex128)
