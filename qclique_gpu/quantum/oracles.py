"""A Python function of an integer, as a gate. On `qclique.gpu` it is called only for the values that occur."""

from collections.abc import Callable
from copy import copy
from numbers import Integral
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operation, Operator
from pennylane.wires import Wires


class Oracle(Operation):
    """The first `inputs` of its wires hold the function's argument, and the rest take its value."""

    num_params = 0
    grad_method = None

    def __init__(self, f: Callable[[int], Any], inputs: Wires, outputs: Wires) -> None:
        if not callable(f):
            raise TypeError(f"{type(self).__name__} takes a function of an integer first, not {f!r}")
        self.hyperparameters.update(f=f, inputs=len(inputs))
        super().__init__(wires=inputs + outputs)

    @classmethod
    def _unflatten(cls, data: Any, metadata: Any) -> "Oracle":
        op, (wires, settings) = cls.__new__(cls), metadata
        f, inputs = dict(settings).values()
        Oracle.__init__(op, f, wires[:inputs], wires[inputs:])
        return op

    def value_at(self, x: int) -> int:
        raise NotImplementedError

    def adjoint(self) -> Operator:
        return qp.apply(copy(self)) if qp.QueuingManager.recording() else copy(self)

    def _table(self) -> list[int]:
        return list(map(self.value_at, range(2 ** self.hyperparameters["inputs"])))


class Compute(Oracle):
    """|x⟩|y⟩ to |x⟩|y xor f(x)⟩. In both registers the first wire is the highest bit.

    It is its own inverse. `f` must always give the same value for the same x, and that value must fit the outputs.
    """

    def __init__(self, f: Callable[[int], int], inputs: Any, outputs: Any) -> None:
        inputs, outputs = Wires(inputs), Wires(outputs)
        if not outputs:
            raise ValueError("Compute needs at least one output wire; for a sign, use qc.Mark")
        for wire in Wires.shared_wires([inputs, outputs]):
            raise ValueError(f"wire {wire!r} is both an input and an output of Compute")
        super().__init__(f, inputs, outputs)

    def value_at(self, x: int) -> int:
        y, width = self.hyperparameters["f"](x), len(self.wires) - self.hyperparameters["inputs"]
        if type(y) is not int and not isinstance(y, Integral | np.bool_):
            raise TypeError(f"Compute needs an integer, but f({x}) is {y!r}")
        if not 0 <= int(y) < 1 << width:
            raise ValueError(f"f({x}) is {y}, but the output wires of Compute hold only 0 to {2**width - 1}")
        return int(y)

    def decomposition(self) -> list[Operator]:
        count = self.hyperparameters["inputs"]
        inputs, outputs = self.wires[:count], self.wires[count:]
        return [
            qp.MultiControlledX([*inputs, wire], control_values=_bits(x, count)) if count else qp.X(wire)
            for x, y in enumerate(self._table())
            for wire, bit in zip(outputs, _bits(y, len(outputs)), strict=True)
            if bit
        ]


class Mark(Oracle):
    """The sign −1 on each |x⟩ for which f(x) is true. The first wire is the highest bit."""

    def __init__(self, f: Callable[[int], Any], wires: Any) -> None:
        if not (wires := Wires(wires)):
            raise ValueError("Mark needs at least one wire")
        super().__init__(f, wires, Wires([]))

    def value_at(self, x: int) -> int:
        return 1 if self.hyperparameters["f"](x) else 0

    def decomposition(self) -> list[Operator]:
        return [qp.DiagonalQubitUnitary(1.0 - 2 * np.array(self._table()), self.wires)]


def _bits(number: int, count: int) -> list[int]:
    return [number >> shift & 1 for shift in reversed(range(count))]
