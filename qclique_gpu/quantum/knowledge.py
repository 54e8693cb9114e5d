"""Which node knows which classical value, and from which round on."""

from collections.abc import Hashable
from typing import Any, NamedTuple

from qclique_gpu.quantum.values import Form, Heard, Outcomes, bottom_up

Arrivals = dict[Hashable, int]


class Bit(NamedTuple):
    """A measured bit. Those that are made first have the lower numbers."""

    number: int
    wire: Any
    source: Hashable
    arrivals: Arrivals


class Needs(NamedTuple):
    """When a node has all that it has of a value's parts, and the measured bits that it lacks."""

    ready: int
    missing: list[Bit]
    #: Whether the value has a message in it that the node neither got nor could work out.
    unheard: bool


class Knowledge:
    def __init__(self) -> None:
        self._bits, self._count = Outcomes(), 0
        #: By a message's token, and by the id of the value that it was made from, which its message keeps alive.
        self._told: dict[Hashable, Arrivals] = {}

    def measure(self, measurement: Any, node: Hashable, when: int) -> None:
        self._count += 1
        self._bits.record(measurement, Bit(self._count, measurement.wires.labels[0], node, {node: when}))

    def hear(self, heard: Heard, node: Hashable, when: int) -> None:
        """The node now has the value, under whichever message it is named."""
        value = heard.origin.value
        tables = [self._told.setdefault(key, {}) for key in (heard.origin.token, id(value))]
        if not value.has_processing and len(value.measurements) == 1:
            tables.append(self._bits[value.measurements[0]].arrivals)
        for arrivals in tables:
            arrivals[node] = min(when, arrivals.get(node, when))

    def needs(self, value: Any, node: Hashable) -> Needs:
        def told(part: Any, form: Form) -> int | None:
            return self._told.get(form.heard.origin.token if form.heard else id(part), {}).get(node)

        found: dict[int, Any] = {}
        missing: dict[Any, Any] = {}
        ready = 0
        for part, form in bottom_up(value, found, stop=lambda part, form: told(part, form) is not None):
            if (when := told(part, form)) is not None:
                ready, lacks, unheard = max(ready, when), False, False
            elif form.operands:
                lacks, unheard = map(any, zip(*(found[id(operand)] for operand in form.operands), strict=True))
                unheard = unheard or (form.heard is not None and (lacks or not part.measurements))
            else:
                bits = [self._bits[each] for each in part.measurements]
                ready = max([ready, *(bit.arrivals.get(node, 0) for bit in bits)])
                absent = {bit.number: bit for bit in bits if node not in bit.arrivals}
                missing |= absent
                lacks, unheard = bool(absent), False
            found[id(part)] = lacks, unheard
        return Needs(ready, [missing[number] for number in sorted(missing)], found[id(value)][1])
