"""Takes a wrapped operation, and gives the bare operation and its *modifiers*.

Those are the controls, inversions, integer powers and conditions that PennyLane wraps around it. They all commute, so
any nest of them is one `Modifiers`. Whoever can rewrite the bare operation as steps can then rewrite the whole: modify
each step, and put the steps in order with `repeated`.
"""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from pennylane.operation import Operator
from pennylane.ops import Adjoint, Conditional, Controlled, Pow

from qclique_gpu.compat.operators import controls_of
from qclique_kernels.gates import Wire


class Modifiers(NamedTuple):
    """Each control wire with its bit; a power, which is negative for an inverse; and a function of measured bits."""

    controls: dict[Wire, int]
    power: int
    condition: Any | None

    def repeated(self, steps: Iterable[Any]) -> list[Any]:
        """The steps, repeated |power| times, and in reverse order for an inverse. The caller inverts each."""
        return list(steps)[:: -1 if self.power < 0 else 1] * abs(self.power)

    def to_power(self, steps: Iterable[Any]) -> list[Any]:
        """`repeated`, for the engine's steps, which can invert themselves."""
        return self.repeated([step.inverse() for step in steps] if self.power < 0 else steps)

    def around(self, op: Operator) -> Operator:
        """The operation, inverted, controlled and conditioned. Its conditions merge into one, outermost."""
        condition = self.condition
        while isinstance(op, Conditional):
            op, condition = op.base, _both(condition, op.meas_val)
        if self.power < 0:
            op = op.base if isinstance(op, Adjoint) else Adjoint(op)
        if self.controls:
            op = Controlled(op, list(self.controls), list(self.controls.values()))
        return op if condition is None else Conditional(condition, op)


def _both(outer: Any, inner: Any) -> Any:
    return inner if outer is None else outer & inner


@cache
def modifier_of(cls: type) -> type | None:
    """The modifier that this class of operation is, if any. `isinstance` is slow on PennyLane's abstract classes."""
    return next((kind for kind in (Controlled, Adjoint, Conditional, Pow) if issubclass(cls, kind)), None)


def split_modifiers(op: Operator, unwraps: Callable[[Operator], bool] = lambda _: True) -> tuple[Operator, Modifiers]:
    """The operation inside all the modifiers, or inside those that `unwraps` accepts, and their net effect."""
    controls: dict[Wire, int] = {}
    power, condition = 1, None
    while (kind := modifier_of(op.__class__)) and unwraps(op):
        if kind is Controlled:
            controls |= controls_of(op)
        elif kind is Adjoint:
            power = -power
        elif kind is Conditional:
            condition = _both(condition, op.meas_val)
        elif np.isreal(op.z) and op.z == int(np.real(op.z)):
            power *= int(np.real(op.z))
        else:
            break
        op = op.base
    return op, Modifiers(controls, power, condition)


def bare(op: Operator) -> Operator:
    """The operation without its controls, inversions and conditions."""
    return split_modifiers(op, lambda modifier: not isinstance(modifier, Pow))[0]
