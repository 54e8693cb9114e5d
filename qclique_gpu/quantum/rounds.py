"""The rounds of a circuit: everything leaves as soon as what it depends on has arrived and its link has room."""

from collections.abc import Callable, Hashable, Sequence
from functools import wraps
from typing import Any

import pennylane as qp
from pennylane.ops.op_math import Conditional
from pennylane.ops.op_math.adjoint import Adjoint, AdjointOperation

from qclique_gpu.network.clique import Clique
from qclique_gpu.network.ledger import Cost
from qclique_gpu.quantum.locality import Holders, wires_of
from qclique_gpu.quantum.messages import MARKERS, as_written, is_send

#: These do nothing to the state that any node could notice, so they may span nodes.
_UNPHYSICAL = MARKERS | {qp.GlobalPhase}
#: By type, since isinstance is slow on PennyLane's abstract classes.
_ADJOINTS = frozenset({Adjoint, AdjointOperation})


class _Links:
    """The room left on each ordered link in each round. Bits and qubits share it."""

    def __init__(self, bandwidth: int) -> None:
        self.rounds = 0
        self._bandwidth = bandwidth
        self._loads: dict[tuple[Hashable, Hashable, int], int] = {}
        #: For a full round, a later round to try next.
        self._skips: dict[tuple[Hashable, Hashable, int], int] = {}

    def book(self, sender: Hashable, receiver: Hashable, ready: int) -> int:
        """The first round after `ready` with room for one more bit or qubit."""
        slot, full = (sender, receiver, ready + 1), []
        while slot in self._skips:
            full.append(slot)
            slot = sender, receiver, self._skips[slot]
        for passed in full:
            self._skips[passed] = slot[2]
        load = self._loads[slot] = self._loads.get(slot, 0) + 1
        if load == self._bandwidth:
            self._skips[slot] = slot[2] + 1
        self.rounds = max(self.rounds, slot[2])
        return slot[2]


def schedule(operations: Sequence[Any], network: Clique) -> Cost:
    """Check that every operation is local, and count. The operations must come from `as_written`."""
    holders, links = Holders(network, operations), _Links(network.bandwidth)
    ready = dict.fromkeys(network.wires, 0)
    # For each measured bit, the round by which each node has it. The node that measured comes first.
    known: dict[Any, dict[Hashable, int]] = {}
    bits = qubits = 0
    for op in operations:
        if is_send(op):
            for wire, sender, receiver in holders.move(op):
                if sender != receiver:
                    ready[wire] = links.book(sender, receiver, ready[wire])
                    qubits += 1
            continue
        gate = op.base if type(op) is Conditional else op
        wires, bare = wires_of(gate), gate
        while type(bare) in _ADJOINTS:
            bare = bare.base
        if not wires or (type(bare) in _UNPHYSICAL and not _is_local_barrier(bare, holders)):
            continue
        node, start = holders.place(gate, wires), max(map(ready.__getitem__, wires))
        if gate is not op:
            for measurement in op.meas_val.measurements:
                if measurement not in known:
                    raise ValueError(f"{op.name} depends on a measurement that the circuit has not made")
                arrivals = known[measurement]
                if node not in arrivals:
                    source, measured = next(iter(arrivals.items()))
                    arrivals[node] = links.book(source, node, measured)
                    bits += 1
                start = max(start, arrivals[node])
        elif type(op) is qp.ops.MidMeasure:
            known[op] = {node: start}
        for wire in wires:
            ready[wire] = start
    return Cost(links.rounds, bits, qubits)


def _is_local_barrier(op: Any, holders: Holders) -> bool:
    """A node's own barrier makes its wires wait for each other."""
    return type(op) is qp.Barrier and not op.only_visual and len({holders.current[wire] for wire in op.wires}) == 1


def check_wires(tape: Any, network: Clique) -> None:
    for wire in tape.wires.toset() - set(network.wires):
        raise qp.exceptions.WireError(f"the circuit uses wire {wire!r}, which is not a wire of {network}")


def cost(qnode: Any, *, network: Clique | None = None) -> Callable[..., Cost]:
    """Turn a QNode into a function that checks locality and returns the `Cost` of one run, simulating nothing.

    The network is that of the QNode's device, unless one is given.
    """
    if not isinstance(qnode, qp.QNode):
        raise TypeError(f"cost takes a QNode, not {type(qnode).__name__}")
    if network is None and not hasattr(qnode.device, "network"):
        raise ValueError(f"the device {qnode.device.name} has no network; pass one as network=")
    chosen = qnode.device.network if network is None else network

    @wraps(qnode.func)
    def count(*args: Any, **kwargs: Any) -> Cost:
        if chosen is None:
            return Cost()
        tapes, _ = qp.workflow.construct_batch(qnode, level="user")(*args, **kwargs)
        costs: list[Cost] = []
        with qp.QueuingManager.stop_recording():
            for tape in tapes:
                check_wires(tape, chosen)
                costs += [schedule(list(as_written(tape.operations)), chosen)] * (tape.batch_size or 1)
        return Cost(sum(c.rounds for c in costs), sum(c.bits for c in costs), sum(c.qubits for c in costs))

    return count
