"""`Send`, `SharedPair` and `NextRound`: the operations that put qubits at different nodes, and wait for them."""

from collections.abc import Hashable
from typing import Any

import pennylane as qp

from qclique_gpu.errors import LocalityError
from qclique_gpu.quantum.network_operation import NetworkOperation, add_decomposition
from qclique_gpu.quantum.routes import Route, checked_route


class Send(NetworkOperation):
    """A quantum message, which hands one wire or several to another node.

    It changes who holds the wires and leaves the state alone, so on a device with no network it does nothing. Sending
    to the holder is free. Under `qp.adjoint`, the wires go back to where they came from.

    Args:
        wires: the wires to send.
        to: the node that receives them. Without a `route`, it must be a neighbour of their holder.
        route: "shortest", or a list of the nodes in between. The wires then travel link by link.

    Raises:
        TypeError: `to` is not one node's label.
        ValueError: `route` is neither "shortest" nor a list.
        LocalityError: when the circuit is checked, if there is no such link or route.

    >>> @qp.qnode(qp.device("qclique.gpu", network=qc.Network(nx.path_graph(4))))
    ... def across():
    ...     qc.Send(0, to=3, route="shortest")
    ...     return qp.probs(0)
    >>> qc.cost(across)()
    Cost(rounds=3, bits=0, qubits=3)
    """

    def __init__(self, wires: Any, to: Hashable, route: Any = None) -> None:
        if not isinstance(to, Hashable):
            raise TypeError(f"Send takes one node as `to`, not {to!r}")
        self.hyperparameters["to"] = to
        if route is not None:
            self.hyperparameters["route"] = checked_route(route)
        super().__init__(wires=wires)

    @property
    def to(self) -> Any:
        """The node that receives the wires."""
        return self.hyperparameters["to"]

    @property
    def route(self) -> Route:
        """The route as it was given, with a list as a tuple; or None for one link."""
        return self.hyperparameters.get("route")  # type: ignore[no-any-return]

    def label(self, decimals: int | None = None, base_label: str | None = None, cache: Any = None) -> str:
        return base_label or f"Send→{self.to}"

    def __repr__(self) -> str:
        return f"Send({self.wires.tolist()}, to={self.to!r}{'' if self.route is None else f', route={self.route!r}'})"


class SharedPair(NetworkOperation):
    """A Bell pair, (|00⟩ + |11⟩)/√2, from before the protocol. It costs no rounds, and one ebit.

    On a device with no network, it is a Hadamard and a CNOT.

    Args:
        wires: two wires that are unused, or have just been reset by a measurement.

    Raises:
        LocalityError: when the circuit is checked, if a wire has been used.

    >>> @qp.qnode(qp.device("qclique.gpu", network=qc.Clique(2)))
    ... def pair():
    ...     qc.SharedPair([0, 1])
    ...     return qp.probs()
    >>> pair().round(2), qc.cost(pair)().ebits
    (array([0.5, 0. , 0. , 0.5]), 1)
    """

    num_wires = 2

    @staticmethod
    def compute_decomposition(wires: Any) -> list[Any]:
        return [qp.Hadamard(wires[0]), qp.CNOT(wires)]


class NextRound(NetworkOperation):
    """A barrier for the whole network: what follows waits until every earlier message has arrived.

    On a device with no network it does nothing.

    Args:
        wires: must be left out. `qp.Barrier` is one node's own.

    Raises:
        ValueError: wires are given.

    >>> @qp.qnode(qp.device("qclique.gpu", network=qc.Clique(2)))
    ... def reply():
    ...     qc.Tell(1, sender=0, to=1, bits=1)
    ...     qc.NextRound()
    ...     qc.Tell(0, sender=1, to=0, bits=1)
    ...     return qp.probs(0)
    >>> qc.cost(reply)().rounds
    2
    """

    def __init__(self, wires: Any = ()) -> None:
        if len(qp.wires.Wires(wires)):
            raise ValueError("NextRound holds for the whole network, and takes no wires; qp.Barrier is one node's own")
        super().__init__(wires=())


class Dropped(NetworkOperation):
    """A marker that `transform` dropped or reordered messages. A network refuses it, and other devices ignore it."""

    def __init__(self, wires: Any = (), transform: str = "") -> None:
        self.hyperparameters["transform"] = transform
        super().__init__(wires=wires)

    def refusal(self) -> LocalityError:
        """The error that a network raises for it."""
        return LocalityError(
            f"the transform {self.hyperparameters['transform']} would drop or reorder some of the circuit's messages; "
            "apply it to the quantum functions between them"
        )


add_decomposition(Send, {})
add_decomposition(NextRound, {})
add_decomposition(Dropped, {})
add_decomposition(SharedPair, {qp.Hadamard: 1, qp.CNOT: 1})
