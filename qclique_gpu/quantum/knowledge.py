"""Which node knows which classical value, and from which round on."""

from collections.abc import Hashable
from math import inf
from typing import Any, NamedTuple

from qclique_gpu.quantum.values import Heard, MeasurementMap, Term, bottom_up

Arrivals = dict[Hashable, int]


class Bit(NamedTuple):
    """A measured bit: its number in program order, its wire, the node that measured it, and when each node has it."""

    number: int
    wire: Any
    source: Hashable
    arrivals: Arrivals


class Needs(NamedTuple):
    """What a node still needs before it can evaluate a classical value.

    Attributes:
        ready: the round after which it has the subexpressions that have reached it.
        missing: the measured bits that it lacks, in program order.
        unheard: whether the value depends on a message that the node did not receive.
    """

    ready: int
    missing: list[Bit]
    unheard: bool


class Knowledge:
    """The round in which each measured bit and each told value reaches each node."""

    def __init__(self) -> None:
        self._bits, self._count = MeasurementMap(), 0
        #: Keyed by a message's token, and by the id of its value. The message keeps that value alive.
        self._told: dict[Hashable, Arrivals] = {}

    def measure(self, measurement: Any, node: Hashable, when: int) -> None:
        """Record a mid-circuit measurement, which `node` makes after round `when`."""
        self._count += 1
        self._bits.record(measurement, Bit(self._count, measurement.wires.labels[0], node, {node: when}))

    def _arrival_tables(self, heard: Heard) -> list[Arrivals]:
        """The tables of a message's arrivals: by its token, by its value, and by its bit if it is a bare bit."""
        value = heard.origin.value
        tables = [self._told.setdefault(key, {}) for key in (heard.origin.token, id(value))]
        if not value.has_processing and len(value.measurements) == 1:
            tables.append(self._bits[value.measurements[0]].arrivals)
        return tables

    def hear(self, heard: Heard, arrivals: Arrivals) -> None:
        """Record when a message reaches each node. The earliest arrival counts."""
        for table in self._arrival_tables(heard):
            for node, when in arrivals.items():
                table[node] = min(when, table.get(node, when))

    def needs(self, value: Any, node: Hashable) -> Needs:
        """What a node needs for a value. It has a subexpression once it is told it, or has all its operands.

        It never computes a message's value for itself, since the sender may have put its private input in.
        """
        times: dict[int, float] = {}
        exprs: list[tuple[Any, Term]] = []
        for expr, term in bottom_up(value, times, stop_at_messages=True):
            if term.heard:
                arrival = min(table.get(node, inf) for table in self._arrival_tables(term.heard))
            elif term.operands:
                arrival = max(times[id(operand)] for operand in term.operands)
            else:
                arrival = max((self._bits[each].arrivals.get(node, inf) for each in expr.measurements), default=0)
            times[id(expr)] = min(arrival, self._told.get(id(expr), {}).get(node, inf))
            exprs.append((expr, term))
        if times[id(value)] < inf:
            return Needs(int(times[id(value)]), [], False)
        return self._missing(exprs[::-1], times, node)

    def _missing(self, exprs: list[tuple[Any, Term]], times: dict[int, float], node: Hashable) -> Needs:
        """Collect what the node lacks, from the root of the expression down. `exprs` starts with the root."""
        wanted, ready, unheard = {id(exprs[0][0])}, 0, False
        missing: dict[int, Bit] = {}
        for expr, term in exprs:
            if id(expr) not in wanted:
                continue
            if times[id(expr)] < inf:
                ready = max(ready, int(times[id(expr)]))
            elif term.heard:
                unheard = True
            elif term.operands:
                wanted.update(map(id, term.operands))
            else:
                bits = [self._bits[each] for each in expr.measurements]
                ready = max([ready, *(bit.arrivals.get(node, 0) for bit in bits)])
                missing |= {bit.number: bit for bit in bits if node not in bit.arrivals}
        return Needs(ready, [missing[number] for number in sorted(missing)], unheard)
