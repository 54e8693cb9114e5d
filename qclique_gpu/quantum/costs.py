"""`cost`, `trace` and `draw`: a QNode's communication, in total and round by round, without simulation."""

from collections.abc import Callable, Sequence
from dataclasses import astuple
from functools import wraps
from typing import Any

import pennylane as qp

from qclique_gpu.compat.recording import unrecorded
from qclique_gpu.limits import collector_paused
from qclique_gpu.network.ledger import Cost
from qclique_gpu.network.nodes import BaseNetwork
from qclique_gpu.quantum.links import Transfer
from qclique_gpu.quantum.messages import as_written, has_messages
from qclique_gpu.quantum.picture import figure_of
from qclique_gpu.quantum.rounds import Schedule, require_wires
from qclique_gpu.quantum.search import DistributedSearch


def checked_schedule(tape: Any, network: BaseNetwork, **options: bool) -> Schedule:
    """A tape's `Schedule`, once its wires and its locality have been checked. `options` go to `Schedule`."""
    require_wires((wire for measurement in tape.measurements for wire in measurement.wires.labels), network)
    with collector_paused():
        return Schedule(list(as_written(tape.operations)), network, **options)


def checked_operations(tape: Any, network: BaseNetwork, timed: bool) -> tuple[Sequence[Any], Cost]:
    """The operations for the device to run, with the network's noise, and their cost.

    The cost is valid only if `timed`. Locality is checked either way.
    """
    if timed or network.is_noisy:
        schedule = checked_schedule(tape, network, timed=timed, noisy=True)
        read = (wire for measurement in tape.measurements for wire in _wires_read(measurement, network))
        return schedule.operations(read), schedule.cost
    # A search's iterations all start as its second does, so those two are all that need checking.
    has_search = DistributedSearch in map(type, tape.operations)
    shortened = (op.first_iterations(2) if type(op) is DistributedSearch else op for op in tape.operations)
    checked_schedule(qp.tape.QuantumScript(shortened, tape.measurements) if has_search else tape, network, timed=False)
    return tape.operations, Cost()


def _wires_read(measurement: Any, network: BaseNetwork) -> Sequence[Any]:
    """The wires that a terminal measurement reads: none for a classical value, and all if it names none."""
    return () if measurement.mv is not None else measurement.wires.labels or network.wires


def _network_of(name: str, qnode: Any, network: BaseNetwork | None) -> BaseNetwork | None:
    """The network for the function `name` to count on: the argument, or else that of the QNode's device."""
    if not isinstance(qnode, qp.QNode):
        raise TypeError(f"{name} takes a QNode, not {type(qnode).__name__}")
    if network is None and not hasattr(qnode.device, "network"):
        raise ValueError(f"the device {qnode.device.name} has no network; pass one as network=")
    return qnode.device.network if network is None else network


def _schedules(qnode: Any, network: BaseNetwork | None, arguments: Any, keywords: Any) -> list[Schedule]:
    """A schedule for each circuit that a call of the QNode runs, repeated for each batch element."""
    with unrecorded():
        tapes, _ = qp.workflow.construct_batch(qnode, level="user")(*arguments, **keywords)
    if network is not None:
        return [run for tape in tapes for run in [checked_schedule(tape, network)] * (tape.batch_size or 1)]
    if any(has_messages(tape.operations) for tape in tapes):
        raise ValueError(
            f"the circuit has messages, but the device {qnode.device.name} has no network; pass one as network="
        )
    return []


def cost(qnode: Any, *, network: BaseNetwork | None = None) -> Callable[..., Cost]:
    """What one run of a QNode costs, found without simulating it.

    Args:
        qnode: the protocol. Its transforms are applied first.
        network: a `Clique` or a `Network`; by default that of the QNode's device.

    Returns:
        A function of the QNode's arguments that gives a `Cost`.

    Raises:
        TypeError: `qnode` is not a QNode.
        ValueError: there is no network to count on.
        LocalityError: from that function, if the circuit breaks the network's rules.

    >>> def protocol():
    ...     qc.Send(0, to=1)
    ...     return qp.probs(0)
    >>> circuit = qp.QNode(protocol, qp.device("qclique.gpu", network=qc.Clique(2)))
    >>> qc.cost(circuit)()
    Cost(rounds=1, bits=0, qubits=1)
    """
    target = _network_of("cost", qnode, network)

    @wraps(qnode.func)
    def count(*args: Any, **kwargs: Any) -> Cost:
        costs = [astuple(schedule.cost) for schedule in _schedules(qnode, target, args, kwargs)]
        return Cost(*map(sum, zip(*costs, strict=True)))

    return count


def trace(qnode: Any, *, network: BaseNetwork | None = None) -> Callable[..., list[Transfer]]:
    """What each link carries in each round of a QNode's run, found without simulating it.

    Args:
        qnode: the protocol. Its transforms are applied first.
        network: a `Clique` or a `Network`; by default that of the QNode's device.

    Returns:
        A function of the QNode's arguments that gives a list, in order of round. Each entry has `round` (from 1),
        `sender`, `receiver`, `bits` and `qubits`.

    Raises:
        TypeError: `qnode` is not a QNode.
        ValueError: there is no network to count on.
        LocalityError: from that function, if the circuit breaks the network's rules.

    >>> def protocol():
    ...     qc.Send(0, to=1)
    ...     return qp.probs(0)
    >>> circuit = qp.QNode(protocol, qp.device("qclique.gpu", network=qc.Clique(2)))
    >>> qc.trace(circuit)()
    [Transfer(round=1, sender=0, receiver=1, bits=0, qubits=1)]
    """
    target = _network_of("trace", qnode, network)

    @wraps(qnode.func)
    def transfers_of(*args: Any, **kwargs: Any) -> list[Transfer]:
        transfers: list[Transfer] = []
        for schedule in _schedules(qnode, target, args, kwargs):
            transfers += schedule.links.transfers(transfers[-1].round if transfers else 0)
        return transfers

    return transfers_of


def draw(qnode: Any, *, network: BaseNetwork | None = None) -> Callable[..., Any]:
    """A picture of a QNode's messages, with a lane for each node and a column for each round.

    Args:
        qnode: the protocol. Its transforms are applied first.
        network: a `Clique` or a `Network`; by default that of the QNode's device.

    Returns:
        A function of the QNode's arguments that gives a Matplotlib figure. A protocol that is too large for lanes
        shows each round's load instead.

    Raises:
        TypeError: `qnode` is not a QNode.
        ValueError: there is no network to count on.
        LocalityError: from that function, if the circuit breaks the network's rules.
        ImportError: from that function, if Matplotlib is not installed.

    >>> def protocol():
    ...     qc.Send(0, to=1)
    ...     return qp.probs(0)
    >>> circuit = qp.QNode(protocol, qp.device("qclique.gpu", network=qc.Clique(2)))
    >>> qc.draw(circuit)().savefig("protocol.png")
    """
    target = _network_of("draw", qnode, network)
    transfers_of = trace(qnode, network=target)

    @wraps(qnode.func)
    def picture(*args: Any, **kwargs: Any) -> Any:
        transfers = transfers_of(*args, **kwargs)
        return figure_of(transfers, target.nodes if target else (), transfers[-1].round if transfers else 0)

    return picture
