"""What has been done to each group of wires.

A live run draws its noise, but no node sees that draw. Running the same steps again on a density matrix, with the
measurements as they fell, gives the state that the nodes really have.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count

from qclique_gpu.engine.density.mixture import Mixture
from qclique_gpu.engine.ir.lifetimes import just_in_time, most_alive
from qclique_gpu.engine.ir.steps import Channel, Measure, Step
from qclique_gpu.engine.states.hardware import Hardware
from qclique_kernels.arrays import HostArray
from qclique_kernels.gates import FLIP, Gate, Wire

#: The most wires in use at once. A wider matrix would take too long over a run's many steps.
WIDEST = 10


@dataclass(eq=False, slots=True)
class _Record:
    wires: set[Wire] = field(default_factory=set)
    #: Each step has a number that gives its order.
    steps: list[tuple[int, Step]] = field(default_factory=list)
    is_mixed: bool = False


class History:
    """A measured wire starts a new record, so an old one lasts only while one of its wires does."""

    def __init__(self) -> None:
        self._records: dict[Wire, _Record] = {}
        self._numbers = count()

    def __contains__(self, wire: Wire) -> bool:
        return wire in self._records

    def add(self, step: Step) -> None:
        if wires := step.wires:
            record = self._joined(wires)
            record.steps.append((next(self._numbers), step))
            record.is_mixed |= type(step) is Channel

    def _joined(self, wires: Sequence[Wire]) -> _Record:
        records = [self._records[wire] for wire in wires if wire in self._records]
        longest = max(records, key=lambda record: len(record.steps)) if records else _Record()
        for wire in wires:
            if (own := self._records.get(wire) or _Record({wire})) is not longest:
                longest.wires |= own.wires
                longest.steps += own.steps
                longest.is_mixed |= own.is_mixed
                self._records.update(dict.fromkeys(own.wires, longest))
        return longest

    def measure(self, wire: Wire, bit: int) -> None:
        self.add(Measure(wire, 0, reset=True, postselect=bit))
        self._records.pop(wire).wires.remove(wire)
        if bit:
            self.add(Gate(FLIP, (wire,), {}))

    def lose(self, wire: Wire) -> None:
        if record := self._records.pop(wire, None):
            record.wires.remove(wire)
            record.is_mixed = True

    def mixtures(self, wires: Sequence[Wire], hardware: Hardware) -> Iterator[tuple[list[Wire], HostArray]]:
        """The wires that noise has touched, in groups, with their density matrices. Wide groups are left out."""
        for record in dict.fromkeys(map(self._records.get, wires)):
            if record is None or not record.is_mixed:
                continue
            own = [wire for wire in wires if wire in record.wires]
            steps = just_in_time([step for _, step in sorted(record.steps, key=lambda entry: entry[0])])
            if most_alive(steps, own) <= WIDEST:
                yield own, Mixture(steps, own, hardware, most=1, conditioned=True).density(0, own)
