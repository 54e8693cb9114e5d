"""Takes the steps of a live run, and gives the density matrices of the wires that noise has touched.

A live run draws its noise, but no node sees that draw. Running the same steps again on a density matrix, with the
measurements postselected on their outcomes, gives the state that the nodes really have.
"""

from collections.abc import Iterator, Sequence
from itertools import count

from qclique_gpu.engine.density.mixture import Mixture
from qclique_gpu.engine.ir.groups import WireGroup, join
from qclique_gpu.engine.ir.liveness import as_late_as_possible, peak_live_wires
from qclique_gpu.engine.ir.steps import Channel, Measure, Step
from qclique_gpu.engine.states.hardware import Hardware
from qclique_kernels.arrays import HostArray
from qclique_kernels.gates import FLIP, Gate, Wire

#: The most wires in use at once. A wider matrix would take too long over a run's many steps.
MAX_LIVE_WIRES = 10


class _Record(WireGroup):
    """A group of wires and its steps, each with a number that gives its order."""

    def __init__(self, wire: Wire) -> None:
        self.steps: list[tuple[int, Step]] = []
        self.wires, self.is_mixed = {wire}, False

    def __len__(self) -> int:
        return len(self.steps)

    def absorb(self, other: "_Record") -> None:
        super().absorb(other)
        self.steps += other.steps
        self.is_mixed |= other.is_mixed


class History:
    """The steps on each group of wires.

    A measured wire starts a new record, so an old one lasts only while one of its wires does.
    """

    def __init__(self) -> None:
        self._records: dict[Wire, _Record] = {}
        self._numbers = count()

    def __contains__(self, wire: Wire) -> bool:
        return wire in self._records

    def add(self, step: Step) -> None:
        if wires := step.wires:
            record = join(self._records, wires, _Record)
            record.steps.append((next(self._numbers), step))
            record.is_mixed |= type(step) is Channel

    def measure(self, wire: Wire, bit: int) -> None:
        """Record an outcome, and start the wire afresh in that basis state."""
        self.add(Measure(wire, 0, reset=True, postselect=bit))
        self._records.pop(wire).wires.remove(wire)
        if bit:
            self.add(Gate(FLIP, (wire,), {}))

    def lose(self, wire: Wire) -> None:
        """Trace the wire out, which leaves the rest of its group mixed."""
        if record := self._records.pop(wire, None):
            record.wires.remove(wire)
            record.is_mixed = True

    def mixtures(self, wires: Sequence[Wire], hardware: Hardware) -> Iterator[tuple[list[Wire], HostArray]]:
        """The wires that noise has touched, in groups, with their density matrices. Wide groups are left out."""
        for record in dict.fromkeys(map(self._records.get, wires)):
            if record is None or not record.is_mixed:
                continue
            subset = [wire for wire in wires if wire in record.wires]
            steps = as_late_as_possible([step for _, step in sorted(record.steps, key=lambda entry: entry[0])])
            if peak_live_wires(steps, subset) <= MAX_LIVE_WIRES:
                yield subset, Mixture(steps, subset, hardware, limit=1, conditioned=True).density(0, subset)
