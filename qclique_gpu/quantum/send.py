"""The one operation that crosses a link."""

from collections.abc import Hashable
from typing import Any

import pennylane as qp


class Send(qp.operation.Operation):
    """Hand one wire, or several, to the node `to`.

    This moves ownership and leaves the state alone, so on any other device it does nothing. Sending to
    the holder is free. Under `qp.adjoint`, the wires go back to where they came from.
    """

    num_params = 0
    grad_method = None

    def __init__(self, wires: Any, to: Hashable) -> None:
        if not isinstance(to, Hashable):
            raise TypeError(f"Send takes one node as `to`, not {to!r}")
        self.hyperparameters["to"] = to
        super().__init__(wires=wires)

    @property
    def to(self) -> Any:
        return self.hyperparameters["to"]

    @staticmethod
    def compute_decomposition(wires: Any, to: Hashable) -> list[Any]:
        return []

    def label(self, decimals: int | None = None, base_label: str | None = None, cache: Any = None) -> str:
        return base_label or f"Send→{self.to}"

    def __repr__(self) -> str:
        return f"Send({self.wires.tolist()}, to={self.to!r})"


def _no_gates(*parameters: Any, **settings: Any) -> None:
    pass


# The same nothing, for PennyLane's graph-based decompositions.
qp.add_decomps(Send, qp.register_resources({})(_no_gates))
