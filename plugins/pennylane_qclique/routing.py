"""Giving each tape to the adjoint method, through its framework's boundary, or else to the shift rules."""

from collections.abc import Callable, Sequence
from copy import copy
from importlib import import_module
from typing import Any

import autograd
import numpy as np
import pennylane as qp
from pennylane.devices import ExecutionConfig
from pennylane.math import Interface
from pennylane.tape import QuantumScript

from pennylane_qclique.observables import with_constant_observables
from pennylane_qclique.runs import Call, Run
from pennylane_qclique.simulation import SimulatingDevice
from pennylane_qclique.tapes import Tape
from qclique_gpu.engine.simulate import shaped

_BOUNDARIES = {Interface.AUTOGRAD: "autograd", Interface.TORCH: "torch", Interface.JAX: "jax", Interface.JAX_JIT: "jax"}


def results(call: Call, circuits: Sequence[QuantumScript]) -> tuple[Any, ...]:
    """Results that the call's framework can differentiate."""
    if (framework := _BOUNDARIES.get(call.interface)) is None:
        return call.shifted(circuits)
    rewritten = list(map(with_constant_observables, circuits))
    runs: dict[int, dict[int, Tape]] = {}
    shifted: dict[int, Tape] = {}
    for place, tape in enumerate(Tape.of(tape) for tape, _ in rewritten):
        # JAX tells what it differentiates only later, and then for one tape at a time.
        later = framework == "jax" and bool(tape.differentiated)
        opened = tape if later else call.opened(tape, tape.differentiated)
        if call.suits(opened, wanted := () if later else opened.differentiated):
            runs.setdefault(place if later else -1, {})[place] = opened
        else:
            call.allow_shifts(opened, wanted)
            shifted[place] = tape
    found = dict(zip(shifted, call.shifted(list(shifted.values())), strict=True)) if shifted else {}
    boundary = import_module(f"pennylane_qclique.boundaries.for_{framework}")
    for tapes in runs.values():
        run = Run(call, list(tapes.values()), [tape.differentiated for tape in tapes.values()])
        found |= zip(tapes, run.nested(boundary.results(run)), strict=True)
    return tuple(finish(found[place]) for place, (_, finish) in enumerate(rewritten))


def _pullback(device: SimulatingDevice, tape: QuantumScript) -> tuple[Callable[[Any], Any], Any]:
    """For PennyLane's interface to a device's own derivatives, which are in the tape's `trainable_params`."""
    untracked = copy(device)
    untracked.tracker = qp.Tracker()
    call = Call(untracked, ExecutionConfig(), Interface.AUTOGRAD, by_name=True, products=True)

    def function(values: Any) -> Any:
        (found,) = results(call, [tape.bind_new_parameters(list(values), tape.trainable_params)])
        return autograd.builtins.tuple([found] if len(tape.measurements) == 1 else found)

    return autograd.make_vjp(function)(tuple(np.asarray(value) + 0.0 for value in tape.get_parameters()))  # type: ignore[no-any-return]


def product(device: SimulatingDevice, tape: QuantumScript, cotangents: Any) -> tuple[Any, ...]:
    pull, values = _pullback(device, tape)
    given = [cotangents] if len(values) == 1 else cotangents
    return tuple(pull(tuple(np.reshape(*pair) for pair in zip(given, map(np.shape, values), strict=True))))


def jacobian(device: SimulatingDevice, tape: QuantumScript) -> Any:
    """For each measurement and each trainable parameter, an array with the result's axes and then the parameter's."""
    pull, values = _pullback(device, tape)

    def slopes(place: int, index: tuple[int, ...]) -> list[Any]:
        def along(weight: complex) -> Any:
            weights = [np.zeros_like(value) for value in values]
            weights[place][index] = weight
            return pull(tuple(weights))

        return (
            [a - 1j * b for a, b in zip(along(1), along(1j), strict=True)]
            if np.iscomplexobj(values[place])
            else list(along(1))
        )

    table = []
    for place, shape in enumerate(map(np.shape, values)):
        columns = zip(*(slopes(place, index) for index in np.ndindex(shape)), strict=True)
        table.append(shaped([np.reshape(column, shape + np.shape(column[0])) for column in columns]))
    return shaped(table)
