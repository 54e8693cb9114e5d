"""Which node knows which classical value, and from which round on."""

from collections.abc import Hashable
from math import inf
from typing import Any, NamedTuple

from qclique_gpu.quantum.values import Heard, MeasurementMap, Term, bottom_up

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
    #: Whether the value has a message in it that the node did not get.
    unheard: bool


class Knowledge:
    def __init__(self) -> None:
        self._bits, self._count = MeasurementMap(), 0
        #: By a message's token, and by the id of the value that it was made from, which its message keeps alive.
        self._told: dict[Hashable, Arrivals] = {}

    def measure(self, measurement: Any, node: Hashable, when: int) -> None:
        self._count += 1
        self._bits.record(measurement, Bit(self._count, measurement.wires.labels[0], node, {node: when}))

    def _tables(self, heard: Heard) -> list[Arrivals]:
        """Where a message's value is entered, under each of its names. A told bit is that bit."""
        value = heard.origin.value
        tables = [self._told.setdefault(key, {}) for key in (heard.origin.token, id(value))]
        if not value.has_processing and len(value.measurements) == 1:
            tables.append(self._bits[value.measurements[0]].arrivals)
        return tables

    def hear(self, heard: Heard, arrivals: Arrivals) -> None:
        for table in self._tables(heard):
            for node, when in arrivals.items():
                table[node] = min(when, table.get(node, when))

    def needs(self, value: Any, node: Hashable) -> Needs:
        """A node has a part once it is told that part, or has all its operands.

        It never works a message out for itself, since the sender may have put its private input in.
        """
        times: dict[int, float] = {}
        parts: list[tuple[Any, Term]] = []
        for part, term in bottom_up(value, times, stop_at_messages=True):
            if term.heard:
                own = min(table.get(node, inf) for table in self._tables(term.heard))
            elif term.operands:
                own = max(times[id(operand)] for operand in term.operands)
            else:
                own = max((self._bits[each].arrivals.get(node, inf) for each in part.measurements), default=0)
            times[id(part)] = min(own, self._told.get(id(part), {}).get(node, inf))
            parts.append((part, term))
        if times[id(value)] < inf:
            return Needs(int(times[id(value)]), [], False)
        return self._lacks(parts[::-1], times, node)

    def _lacks(self, parts: list[tuple[Any, Term]], times: dict[int, float], node: Hashable) -> Needs:
        """Follow the parts that the node lacks, from the whole value down."""
        wanted, ready, unheard = {id(parts[0][0])}, 0, False
        missing: dict[int, Bit] = {}
        for part, term in parts:
            if id(part) not in wanted:
                continue
            if times[id(part)] < inf:
                ready = max(ready, int(times[id(part)]))
            elif term.heard:
                unheard = True
            elif term.operands:
                wanted.update(map(id, term.operands))
            else:
                bits = [self._bits[each] for each in part.measurements]
                ready = max([ready, *(bit.arrivals.get(node, 0) for bit in bits)])
                missing |= {bit.number: bit for bit in bits if node not in bit.arrivals}
        return Needs(ready, [missing[number] for number in sorted(missing)], unheard)
