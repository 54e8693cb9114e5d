"""PennyLane's interface to a device's own derivatives, which are in a tape's `trainable_params`."""

from collections.abc import Callable
from copy import copy
from typing import Any

import autograd
import numpy as np
import pennylane as qp
from pennylane.devices import ExecutionConfig
from pennylane.tape import QuantumScript

from pennylane_qclique.routing import results
from pennylane_qclique.simulation import SimulatingDevice
from pennylane_qclique.tape_function import Call
from pennylane_qclique.tapes import Tape
from qclique_gpu.frontend.simulate import shaped


def _pullback(device: SimulatingDevice, tape: QuantumScript) -> tuple[Callable[[Any], Any], Any]:
    """The tape's vector–Jacobian product as a function of the cotangents, and its results. Neither is tracked."""
    untracked = copy(device)
    untracked.tracker = qp.Tracker()
    call = Call(untracked, ExecutionConfig(), "autograd", "adjoint", products=True)

    def function(values: Any) -> Any:
        (result,) = results(call, [Tape.of(tape).bind_new_parameters(list(values), tape.trainable_params)])
        return autograd.builtins.tuple([result] if len(tape.measurements) == 1 else result)

    return autograd.make_vjp(function)(tuple(np.asarray(value) + 0.0 for value in tape.get_parameters()))  # type: ignore[no-any-return]


def product(device: SimulatingDevice, tape: QuantumScript, cotangents: Any) -> tuple[Any, ...]:
    """The vector–Jacobian product: a gradient for each trainable parameter."""
    pull, values = _pullback(device, tape)
    weights = [cotangents] if len(values) == 1 else cotangents
    return tuple(pull(tuple(np.reshape(*pair) for pair in zip(weights, map(np.shape, values), strict=True))))


def jacobian(device: SimulatingDevice, tape: QuantumScript) -> Any:
    """The Jacobian by measurement and trainable parameter. Each array has the result's axes, then the parameter's."""
    pull, values = _pullback(device, tape)

    def gradients(place: int, index: tuple[int, ...]) -> list[Any]:
        def along(weight: complex) -> Any:
            weights = [np.zeros_like(value) for value in values]
            weights[place][index] = weight
            return pull(tuple(weights))

        if np.iscomplexobj(values[place]):
            return [a - 1j * b for a, b in zip(along(1), along(1j), strict=True)]
        return list(along(1))

    table = []
    for place, shape in enumerate(map(np.shape, values)):
        columns = zip(*(gradients(place, index) for index in np.ndindex(shape)), strict=True)
        table.append(shaped([np.reshape(column, shape + np.shape(column[0])) for column in columns]))
    return shaped(table)
