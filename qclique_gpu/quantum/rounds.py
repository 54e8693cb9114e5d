"""The rounds of a circuit: everything leaves as soon as what it depends on has arrived and its link has room."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import pennylane as qp
from pennylane.ops import Conditional, MidMeasure
from pennylane.ops.op_math.adjoint import Adjoint, AdjointOperation

from qclique_gpu.errors import LocalityError
from qclique_gpu.network.ledger import Cost
from qclique_gpu.network.nodes import Nodes
from qclique_gpu.quantum.knowledge import Knowledge
from qclique_gpu.quantum.links import Links
from qclique_gpu.quantum.locality import Holders, wires_of
from qclique_gpu.quantum.messages import MARKERS, is_send
from qclique_gpu.quantum.noise import link_noise
from qclique_gpu.quantum.routes import hops
from qclique_gpu.quantum.search import Demultiplex
from qclique_gpu.quantum.send import Send, SharedPair
from qclique_gpu.quantum.tell import Message

#: These do nothing to the state that any node could notice, so they may span nodes.
_UNPHYSICAL = MARKERS | {qp.GlobalPhase}
#: By type, since isinstance is slow on PennyLane's abstract classes.
_ADJOINTS = frozenset({Adjoint, AdjointOperation})
_PLAIN = frozenset({qp.MultiControlledX, qp.CNOT, qp.CZ, qp.Toffoli, qp.X, qp.Z, qp.H, qp.FlipSign})


class Schedule:
    """Checks that every operation is local, and counts. The operations must come from `as_written`.

    Unless it is `timed` it only checks, which is quicker. If `noisy`, `operations` gains the links' noise.
    """

    def __init__(self, operations: Sequence[Any], network: Nodes, *, timed: bool = True, noisy: bool = False) -> None:
        self.links, self.operations, self._ebits = Links(network), operations, 0
        self._network, self._timed = network, timed
        self._holders, self._knowledge = Holders(network, operations), Knowledge()
        self._ready = dict.fromkeys(network.wires, 0)
        #: The noise that follows each `Send`, by its place.
        self._noise: dict[int, list[Any]] | None = {} if noisy and network.is_noisy else None
        self._used: set[Any] = set()
        self._scanned = 0
        try:
            self._follow(operations)
        except KeyError:
            require_wires((wire for op in operations for wire in wires_of(op)), network)
            raise
        if noise := self._noise:
            self.operations = [step for place, op in enumerate(operations) for step in (op, *noise.get(place, ()))]

    @property
    def cost(self) -> Cost:
        return Cost(*self.links.totals(), self._ebits)

    def _follow(self, operations: Sequence[Any]) -> None:
        for place, op in enumerate(operations):
            kind = type(op)
            if kind in _PLAIN:
                self._apply(op, wires_of(op))
            elif kind is Send or is_send(op):
                self._send(op, place)
            elif kind is Message:
                self._tell(op)
            elif kind is SharedPair:
                self._share(op, place)
            elif kind is Demultiplex:
                self._demultiplex(op)
            else:
                self._other(op)

    def _apply(self, op: Any, wires: Sequence[Any], condition: Any = None) -> tuple[Hashable, int]:
        """Where and when a gate acts. It makes its wires wait for each other."""
        node = self._holders.place(op, wires)
        start = 0 if condition is None else self._arrival(condition, node, op)
        if self._timed:
            start = max(start, *map(self._ready.__getitem__, wires))
            self._ready.update(dict.fromkeys(wires, start))
        return node, start

    def _other(self, op: Any) -> None:
        gate = op.base if type(op) is Conditional else op
        wires, bare = wires_of(gate), gate
        while type(bare) in _ADJOINTS:
            bare = bare.base
        if not wires or (type(bare) in _UNPHYSICAL and not self._is_local_barrier(bare)):
            require_wires(wires, self._network)
            return
        node, start = self._apply(gate, wires, None if gate is op else op.meas_val)
        if type(op) is MidMeasure:
            self._knowledge.measure(op, node, start)

    def _is_local_barrier(self, op: Any) -> bool:
        """A node's own barrier makes its wires wait for each other."""
        holders = {self._holders.current[wire] for wire in op.wires}
        return type(op) is qp.Barrier and not op.only_visual and len(holders) == 1

    def _demultiplex(self, op: Demultiplex) -> None:
        """As its gates in turn: each query waits for the address, and so for the queries before it."""
        address, queries = op.split()
        if len(set(map(self._holders.current.__getitem__, op.wires.labels))) > 1:
            for gate in op.decomposition():
                self._apply(gate, wires_of(gate))
        elif self._timed:
            start = max(map(self._ready.__getitem__, address))
            for query in queries:
                start = self._ready[query] = max(start, self._ready[query])
            self._ready.update(dict.fromkeys(address, start))

    def _send(self, op: Any, place: int) -> None:
        for wire, crossed in self._holders.move(op):
            if self._timed:
                for sender, receiver in crossed:
                    self._ready[wire] = self.links.book(sender, receiver, self._ready[wire], quantum=True)
            if self._noise is not None:
                self._noise.setdefault(place, []).extend(link_noise(self._network, crossed, wire))

    def _share(self, op: Any, place: int) -> None:
        earlier = (each for each in self.operations[self._scanned : place] if type(each) not in _UNPHYSICAL)
        self._used.update(wire for each in earlier for wire in wires_of(each))
        self._scanned = place
        for wire in self._used.intersection(op.wires.labels):
            raise LocalityError(
                f"SharedPair must be the first use of both its wires, but wire {wire!r} has been used or sent; "
                "move it to the start, or give it fresh wires"
            )
        self._ebits += len({self._holders.current[wire] for wire in op.wires.labels}) - 1

    def _arrival(self, value: Any, node: Hashable, gate: Any) -> int:
        """When a node can act on a value. A bare measured bit comes by itself from a neighbour, once."""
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
            bit.arrivals[node] = self.links.book(bit.source, node, bit.arrivals[bit.source], quantum=False)
            ready = max(ready, bit.arrivals[node])
        return ready

    def _tell(self, op: Message) -> None:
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
        arrived = {letter.sender: [start] * letter.bits}
        is_one = isinstance(letter.to, Hashable) and (letter.to in network or not isinstance(letter.to, Iterable))
        for node in [letter.to] if is_one or isinstance(letter.to, str) else letter.to:
            for sender, receiver in hops(network, letter.sender, node, letter.route, str(op)):
                if receiver not in arrived:
                    arrived[receiver] = [self.links.book(sender, receiver, when, False) for when in arrived[sender]]
        for node, times in arrived.items():
            self._knowledge.hear(letter.heard, node, max(times))


def require_wires(wires: Iterable[Any], network: Nodes) -> None:
    for wire in wires:
        if wire not in range(len(network.wires)):
            raise qp.exceptions.WireError(f"the circuit uses wire {wire!r}, which is not a wire of {network}") from None
