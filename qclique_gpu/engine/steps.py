"""What a lowered circuit is made of."""

from typing import Any, NamedTuple

from qclique_gpu.engine.conditions import Parity, Value
from qclique_kernels.gates import Gate, Wire


class Measure(NamedTuple):
    wire: Wire
    number: int
    reset: bool
    postselect: int | None

    @property
    def wires(self) -> tuple[Wire, ...]:
        return (self.wire,)


class Conditioned(NamedTuple):
    """Steps that apply where a function of measured bits is true. Until it is learnt, that is PennyLane's value."""

    condition: Value | Any
    steps: list[Any]

    @property
    def wires(self) -> tuple[Wire, ...]:
        return tuple(wire for step in self.steps for wire in step.wires)

    def inverse(self) -> "Conditioned":
        return Conditioned(self.condition, [step.inverse() for step in reversed(self.steps)])


Step = Gate | Measure | Conditioned
#: What can be read at the end of a circuit.
Item = Wire | Parity
