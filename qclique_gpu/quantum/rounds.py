"""A circuit's schedule: each message leaves as soon as what it depends on has arrived and its link has room."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import pennylane as qp
from pennylane.ops import Adjoint, Conditional, MidMeasure

from qclique_gpu.compat.modifiers import modifier_of
from qclique_gpu.compat.operators import wires_of
from qclique_gpu.errors import LocalityError
from qclique_gpu.network.ledger import Cost
from qclique_gpu.network.nodes import BaseNetwork
from qclique_gpu.quantum.knowledge import Knowledge
from qclique_gpu.quantum.links import Links
from qclique_gpu.quantum.locality import Holders
from qclique_gpu.quantum.messages import MARKERS, is_send
from qclique_gpu.quantum.noise import idle_noise, link_noise
from qclique_gpu.quantum.routes import hops
from qclique_gpu.quantum.search import Demultiplex
from qclique_gpu.quantum.send import Dropped, NextRound, Send, SharedPair
from qclique_gpu.quantum.tell import Message

#: No node could observe any effect of these.
_MAY_SPAN_NODES = MARKERS | {qp.GlobalPhase}
_COMMON_GATES = frozenset({qp.MultiControlledX, qp.CNOT, qp.CZ, qp.Toffoli, qp.X, qp.Z, qp.H, qp.FlipSign})


class Schedule:
    """The rounds and the cost of a circuit. Building one checks that every operation is local.

    Args:
        operations: the circuit, from `as_written`.
        network: a `Clique` or a `Network`, with no loss.
        timed: whether to count rounds. Without that it only checks, which is quicker.
        noisy: whether the method `operations` is to include the network's noise.
    """

    def __init__(
        self, operations: Sequence[Any], network: BaseNetwork, *, timed: bool = True, noisy: bool = False
    ) -> None:
        if network.is_lossy:
            raise ValueError(
                "the network's links have a `loss`, and a circuit cannot see a lost qubit or send it again; "
                "write the protocol as node programs, for qc.run"
            )
        self._noisy, self._has_idle_noise = noisy and network.is_noisy, noisy and network.idle is not None
        if self._has_idle_noise:  # a Demultiplex's queries wait for different times
            operations = [step for op in operations for step in (op.gates() if type(op) is Demultiplex else [op])]
        self.links, self._written, self._ebits = Links(network), operations, 0
        self._network, self._timed = network, timed or self._has_idle_noise
        self._holders, self._knowledge = Holders(network, operations), Knowledge()
        self._ready = dict.fromkeys(network.wires, 0)
        #: Nothing starts before this round has ended.
        self._earliest = 0
        #: For each wire that holds a state, the last round whose idle noise has been added.
        self._idled_until: dict[Any, int] = {}
        self._with_noise: list[Any] = []
        self._used: set[Any] = set()
        self._scanned = 0
        try:
            self._schedule(operations)
        except KeyError:
            require_wires((wire for op in operations for wire in wires_of(op)), network)
            raise

    @property
    def cost(self) -> Cost:
        return Cost(*self.links.totals(), self._ebits)

    def operations(self, read: Iterable[Any]) -> Sequence[Any]:
        """The operations to simulate. The wires that are `read` at the end get idle noise up to the last round."""
        self._add_idle_noise((wire for wire in read if wire in self._idled_until), self.links.rounds)
        return self._with_noise if self._noisy else self._written

    def _schedule(self, operations: Sequence[Any]) -> None:
        for index, op in enumerate(operations):
            kind = type(op)
            if kind in _COMMON_GATES:
                self._apply(op, wires_of(op))
            elif kind is Send or is_send(op):
                self._send(op)
            elif kind is Message:
                self._tell(op)
            elif kind is SharedPair:
                self._share_pair(op, index)
            elif kind is Demultiplex:
                self._demultiplex(op)
            elif kind is NextRound:
                self._earliest = self.links.rounds
            elif kind is Dropped:
                raise op.refusal()
            else:
                self._apply_general(op)
            if self._noisy:
                self._with_noise.append(op)

    def _add_idle_noise(self, wires: Iterable[Any], until: int) -> None:
        """Append the idle noise that each wire is due up to round `until`. A fresh wire is due none."""
        for wire in wires if self._has_idle_noise else ():
            self._with_noise += idle_noise(self._network, wire, until - self._idled_until.get(wire, until))
            self._idled_until[wire] = until

    def _apply(self, op: Any, wires: Sequence[Any], condition: Any = None) -> tuple[Hashable, int]:
        """Schedule a gate, and return its node and the round after which it acts. Its wires wait for each other."""
        node = self._holders.locate(op, wires)
        start = 0 if condition is None else self._arrival(condition, node, op)
        if self._timed:
            start = max(start, self._earliest, *map(self._ready.__getitem__, wires))
            self._ready.update(dict.fromkeys(wires, start))
            self._add_idle_noise(() if type(op) is qp.Barrier else wires, start)
        return node, start

    def _apply_general(self, op: Any) -> None:
        """Schedule any other operation: a gate, perhaps conditioned, a measurement or a marker."""
        gate = op.base if type(op) is Conditional else op
        wires, inner = wires_of(gate), gate
        while modifier_of(inner.__class__) is Adjoint:
            inner = inner.base
        if not wires or (type(inner) in _MAY_SPAN_NODES and not self._is_local_barrier(inner)):
            require_wires(wires, self._network)
            return
        node, start = self._apply(gate, wires, None if gate is op else op.meas_val)
        if type(op) is MidMeasure:
            self._knowledge.measure(op, node, start)
            if op.reset:
                self._idled_until.pop(wires[0], None)

    def _is_local_barrier(self, op: Any) -> bool:
        """Whether this is a real barrier within one node, which makes its wires wait for each other."""
        holders = {self._holders.current[wire] for wire in op.wires}
        return type(op) is qp.Barrier and not op.only_visual and len(holders) == 1

    def _demultiplex(self, op: Demultiplex) -> None:
        """Schedule it as its gates would be: each query waits for the address, and so for the queries before it."""
        address, queries = op.split()
        if len(set(map(self._holders.current.__getitem__, op.wires.labels))) > 1:
            for gate in op.gates():
                self._apply(gate, wires_of(gate))
        elif self._timed:
            start = max(self._earliest, *map(self._ready.__getitem__, address))
            for query in queries:
                start = self._ready[query] = max(start, self._ready[query])
            self._ready.update(dict.fromkeys(address, start))

    def _send(self, op: Any) -> None:
        for wire, crossed in self._holders.move(op):
            for sender, receiver in crossed if self._timed or self._noisy else ():
                if self._timed:
                    self._add_idle_noise([wire], start := max(self._ready[wire], self._earliest))
                    self._ready[wire] = self.links.reserve(sender, receiver, start, quantum=True)
                    self._add_idle_noise([wire], self._ready[wire] - 1)
                if self._noisy:
                    self._with_noise += link_noise(self._network, sender, receiver, wire)

    def _share_pair(self, op: Any, index: int) -> None:
        """Check that the `SharedPair` at this index of the circuit has fresh wires, and count its ebit."""
        for earlier in self._written[self._scanned : index]:
            if type(earlier) is MidMeasure and earlier.reset:
                self._used.difference_update(wires_of(earlier))
            elif type(earlier) not in _MAY_SPAN_NODES:
                self._used.update(wires_of(earlier))
        self._scanned = index
        for wire in op.wires.labels:
            if wire in self._used:
                raise LocalityError(
                    f"SharedPair needs fresh wires, but wire {wire!r} has been used or sent; "
                    "move it to the start, or first measure the wire with reset=True"
                )
            self._add_idle_noise([wire], max(self._ready[wire], self._earliest))
        self._ebits += len({self._holders.current[wire] for wire in op.wires.labels}) - 1

    def _arrival(self, value: Any, node: Hashable, gate: Any) -> int:
        """The round after which a node can act on a value. A neighbour's bare measured bit is sent implicitly, once."""
        ready, missing, unheard = self._knowledge.needs(value, node)
        if unheard:
            raise LocalityError(
                f"{gate.name} at {node!r} depends on a message that {node!r} was not told; add it to `to` in qc.Tell"
            )
        for bit in missing:
            if self._network.link(bit.source, node) is None:
                raise LocalityError(
                    f"{gate.name} at {node!r} depends on the bit that {bit.source!r} measured on wire {bit.wire!r}, "
                    f"and there is no link from {bit.source!r} to {node!r}; "
                    f"use qc.Tell(bit, sender={bit.source!r}, to={node!r}, route='shortest')"
                )
            start = max(bit.arrivals[bit.source], self._earliest)
            bit.arrivals[node] = self.links.reserve(bit.source, node, start, quantum=False)
            ready = max(ready, bit.arrivals[node])
        return ready

    def _tell(self, op: Message) -> None:
        """Check that the sender knows the value, and reserve its bits along the route to each receiver."""
        letter, network = op.letter, self._network
        network.register(letter.sender)
        start, missing, unheard = self._knowledge.needs(letter.told, letter.sender)
        if unheard:
            raise LocalityError(f"{op} passes on a message that {letter.sender!r} was not told; tell it first")
        for bit in missing:
            raise LocalityError(
                f"{op} needs the bit that {bit.source!r} measured on wire {bit.wire!r}, which {letter.sender!r} does "
                f"not know; first use qc.Tell(bit, sender={bit.source!r}, to={letter.sender!r})"
            )
        # For each node that has the message, when each of its bits came. A relay passes each on as it comes.
        arrived = {letter.sender: [max(start, self._earliest)] * letter.bits}
        is_one_node = isinstance(letter.to, Hashable) and (letter.to in network or not isinstance(letter.to, Iterable))
        for node in [letter.to] if is_one_node or isinstance(letter.to, str) else letter.to:
            for sender, receiver in hops(network, letter.sender, node, letter.route, str(op)):
                if receiver not in arrived:
                    arrived[receiver] = [self.links.reserve(sender, receiver, when, False) for when in arrived[sender]]
        self._knowledge.hear(letter.heard, {node: max(times) for node, times in arrived.items()})


def require_wires(wires: Iterable[Any], network: BaseNetwork) -> None:
    """Raise `WireError` unless all the wires are the network's."""
    for wire in wires:
        if wire not in range(len(network.wires)):
            raise qp.exceptions.WireError(f"the circuit uses wire {wire!r}, which is not a wire of {network}") from None
