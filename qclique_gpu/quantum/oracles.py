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
    """The base class of `Compute` and `Mark`: a self-inverse gate that is defined by a function of an integer.

    Its hyperparameters are the function `f`, and the number of `inputs`. That many wires, the first, hold the argument,
    and the rest take the value.
    """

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
        """f(x) as an integer, checked to fit the outputs. For `Mark` it is 1 or 0."""
        raise NotImplementedError

    def adjoint(self) -> Operator:
        return qp.apply(copy(self)) if qp.QueuingManager.recording() else copy(self)

    def _truth_table(self) -> list[int]:
        return list(map(self.value_at, range(2 ** self.hyperparameters["inputs"])))


class Compute(Oracle):
    """A classical function as a gate, which takes |x⟩|y⟩ to |x⟩|y xor f(x)⟩ and is its own inverse.

    Args:
        f: a function from integers to integers. It must always give the same value for the same x.
        inputs: the wires of x, the highest bit first.
        outputs: the wires of y, in the same order.

    Raises:
        TypeError: `f` is not callable, or, when the circuit runs, a value is not an integer.
        ValueError: there are no outputs, a wire is in both registers, or, when the circuit runs, a value does not fit.

    >>> gates = [qp.BasisState([1, 1], [0, 1]), qc.Compute(lambda x: x * x, [0, 1], [2, 3, 4, 5])]
    >>> print(qp.device("qclique.gpu").execute(qp.tape.QuantumScript(gates, [qp.probs([2, 3, 4, 5])])).argmax())
    9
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
            for x, y in enumerate(self._truth_table())
            for wire, bit in zip(outputs, _bits(y, len(outputs)), strict=True)
            if bit
        ]


class Mark(Oracle):
    """A phase oracle, which puts the sign −1 on each |x⟩ for which f(x) is true.

    Args:
        f: a function of an integer.
        wires: the wires of x, the highest bit first.

    Raises:
        TypeError: `f` is not callable.
        ValueError: there are no wires.

    >>> gates = [qp.H(0), qp.H(1), qc.Mark(lambda x: x == 2, [0, 1])]
    >>> qp.device("qclique.gpu").execute(qp.tape.QuantumScript(gates, [qp.state()])).real.round(2)
    array([ 0.5,  0.5, -0.5,  0.5])
    """

    def __init__(self, f: Callable[[int], Any], wires: Any) -> None:
        if not (wires := Wires(wires)):
            raise ValueError("Mark needs at least one wire")
        super().__init__(f, wires, Wires([]))

    def value_at(self, x: int) -> int:
        return 1 if self.hyperparameters["f"](x) else 0

    def decomposition(self) -> list[Operator]:
        return [qp.DiagonalQubitUnitary(1.0 - 2 * np.array(self._truth_table()), self.wires)]


def _bits(number: int, count: int) -> list[int]:
    """The lowest `count` bits of a number, the highest first."""
    return [number >> shift & 1 for shift in reversed(range(count))]
