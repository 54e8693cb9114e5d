"""The operations that put qubits at different nodes, and that wait for them."""

from collections.abc import Hashable
from typing import Any

import pennylane as qp

from qclique_gpu.errors import LocalityError
from qclique_gpu.quantum.network_operation import NetworkOperation, add_decomposition
from qclique_gpu.quantum.routes import Route, checked_route


class Send(NetworkOperation):
    """Hand one wire, or several, to the node `to`.

    Without a `route`, that node must be a neighbour of the holder. With `route="shortest"`, or a list of the nodes in
    between, the wires travel link by link.

    This moves ownership and leaves the state alone, so on any other device it does nothing. Sending to
    the holder is free. Under `qp.adjoint`, the wires go back to where they came from.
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
        return self.hyperparameters["to"]

    @property
    def route(self) -> Route:
        return self.hyperparameters.get("route")  # type: ignore[no-any-return]

    @staticmethod
    def compute_decomposition(wires: Any, to: Hashable, route: Route = None) -> list[Any]:
        return []

    def label(self, decimals: int | None = None, base_label: str | None = None, cache: Any = None) -> str:
        return base_label or f"Send→{self.to}"

    def __repr__(self) -> str:
        return f"Send({self.wires.tolist()}, to={self.to!r}{'' if self.route is None else f', route={self.route!r}'})"


class SharedPair(NetworkOperation):
    """(|00⟩ + |11⟩)/√2 on two wires, from before the protocol: it costs no rounds, and one ebit.

    Both wires must be unused, or just reset by a measurement. On any other device, it is a Hadamard and a CNOT.
    """

    num_wires = 2

    def __init__(self, wires: Any) -> None:
        super().__init__(wires=wires)

    @staticmethod
    def compute_decomposition(wires: Any) -> list[Any]:
        return [qp.Hadamard(wires[0]), qp.CNOT(wires)]


class NextRound(NetworkOperation):
    """What follows waits until every message before it has arrived. On any other device it does nothing."""

    def __init__(self, wires: Any = ()) -> None:
        if len(qp.wires.Wires(wires)):
            raise ValueError("NextRound holds for the whole network, and takes no wires; qp.Barrier is one node's own")
        super().__init__(wires=())

    @staticmethod
    def compute_decomposition(wires: Any) -> list[Any]:
        return []


class Dropped(NetworkOperation):
    """The place of messages that a transform has dropped. A network refuses it, and other devices pass over it."""

    def __init__(self, wires: Any = (), transform: str = "") -> None:
        self.hyperparameters["transform"] = transform
        super().__init__(wires=wires)

    @staticmethod
    def compute_decomposition(wires: Any, transform: str) -> list[Any]:
        return []

    def refusal(self) -> LocalityError:
        return LocalityError(
            f"the transform {self.hyperparameters['transform']} would drop or reorder some of the circuit's messages; "
            "apply it to the quantum functions between them"
        )


add_decomposition(Send, {})
add_decomposition(NextRound, {})
add_decomposition(Dropped, {})
add_decomposition(SharedPair, {qp.Hadamard: 1, qp.CNOT: 1})
