"""Choosing how each tape is differentiated.

The adjoint method takes the tapes for which it is known to be right. Any other exact circuit goes to backpropagation if
it is narrow, or if a gate has no shift rule. The rest are shifted. docs/engines.md has this as a table.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from itertools import islice
from typing import Any

import autograd
import numpy as np
import pennylane as qp
from pennylane.exceptions import DeviceError, WireError
from pennylane.measurements import ExpectationMP, ProbabilityMP, VarianceMP
from pennylane.tape import QuantumScript

from pennylane_qclique import adjoint, backprop, gradients
from pennylane_qclique.frameworks import boundary_of
from pennylane_qclique.observables import is_trained, with_constant_observables, with_hermitian_observables
from pennylane_qclique.simulation import BACKPROP, SimulatingDevice
from pennylane_qclique.tape_function import Call, Surrogate, TapeFunction
from pennylane_qclique.tapes import Tape
from pennylane_qclique.transforms import with_barriers
from qclique_gpu.compat.modifiers import bare
from qclique_gpu.compat.recording import unrecorded
from qclique_gpu.errors import QCliqueError
from qclique_gpu.frontend.adjoint import Wanted
from qclique_gpu.frontend.measurements.exact import Success
from qclique_gpu.frontend.parameters import is_abstract

Method = Callable[[Call, Sequence[Tape]], Sequence[Any]]
_MOMENTS = ExpectationMP, VarianceMP


def results(call: Call, circuits: Sequence[QuantumScript]) -> tuple[Any, ...]:
    """Results that the call's framework can differentiate."""
    groups: dict[Method, dict[int, Tape]] = defaultdict(dict)
    last_steps = []
    for place, circuit in enumerate(circuits):
        constant, weigh = with_constant_observables(circuit)
        hermitian, combine = with_hermitian_observables(constant)
        method, tape = _choose(call, Tape.of(hermitian))
        groups[method][place] = tape
        last_steps.append((combine, weigh))
    by_place: dict[int, Any] = {}
    for method, tapes in groups.items():
        by_place |= zip(tapes, method(call, list(tapes.values())), strict=True)
    finished = [weigh(combine(by_place[place])) for place, (combine, weigh) in enumerate(last_steps)]
    if call.framework == "autograd" and len(finished) > 1:  # so that they can be stacked, as PennyLane's can
        return tuple(autograd.builtins.tuple(result) if type(result) is tuple else result for result in finished)
    return tuple(finished)


def is_supported(tape: QuantumScript, device: SimulatingDevice) -> bool:
    """Whether our own boundaries can take the tape: each result must be one array, and the observables constant."""
    if any(type(m) not in _MOMENTS and is_trained(m.obs) for m in tape.measurements):
        return False
    are_arrays = all(isinstance(m, (*_MOMENTS, ProbabilityMP, Success)) for m in tape.measurements)
    return not tape.shots or (are_arrays and not tape.shots.has_partitioned_shots and not is_abstract(device.key))


def _choose(call: Call, tape: Tape) -> tuple[Method, Tape]:
    """The method for a tape, and the tape as that method is to take it."""
    if not is_supported(tape, call.device):
        return _by_pennylane, tape
    is_inference = call.framework == "torch" and not import_module("torch").is_grad_enabled()
    if not tape.traced or (is_inference and not tape.needs_backprop):
        return _by_adjoint, tape
    if tape.shots and not tape.needs_backprop:
        _refuse_if_named(call, tape, ())
        return _by_shifts, tape
    if call.method == "backprop" or tape.needs_backprop:
        return _only_by_backprop, tape
    if call.allows_adjoint and _generators_fall_short(tape) and _prefers_backprop(call, tape):
        return _by_backprop, tape
    if tape.is_abstract:
        return _choose_under_jit(call, tape)
    ready = _traceable(call, tape, tape.differentiated)
    if call.uses_adjoint(ready, ready.differentiated):
        return _by_adjoint, ready
    _refuse_if_named(call, ready, ready.differentiated)
    return _without_adjoint(call, tape, tape.differentiated), tape


def _choose_under_jit(call: Call, tape: Tape) -> tuple[Method, Tape]:
    """The choice for abstract values.

    JAX traces all data, and says only later what it differentiates, so `_after_adjoint` may choose again.
    """
    ready = tape
    with suppress(Exception):  # not every template can be decomposed before its parameters are known
        ready = _traceable(call, tape, tuple(set(tape.differentiated) - set(tape.engine_circuit.trace.arrays)))
    if call.uses_adjoint(ready, ()) and set(ready.differentiated).isdisjoint(ready.engine_circuit.trace.opaque):
        return _by_adjoint, ready
    if call.method == "best" and _prefers_backprop(call, tape):
        return _by_backprop, tape
    may_suit = call.allows_adjoint and not adjoint.static_obstacle(tape, call.device.network)
    is_settled = not may_suit and call.method != "adjoint" and gradients.can_shift(tape, tape.differentiated)
    return (_by_shifts if is_settled else _by_adjoint), tape


def _generators_fall_short(tape: Tape) -> bool:
    """Whether there is a complex angle, of whose derivative generators give only part, or a `SpecialUnitary`.

    Of that, they give only the first derivative.
    """
    circuit = tape.engine_circuit
    if not (untraced := set(tape.differentiated) - circuit.trace.angles.keys()):
        return False
    if any(not circuit.specs[number].real and not circuit.specs[number].shape for number in untraced):
        return True
    return any(isinstance(bare(op), qp.SpecialUnitary) for op in tape.owners_of(untraced))


def _traceable(call: Call, tape: Tape, wanted: Wanted) -> Tape:
    """The tape in gates that the adjoint method can trace, if that method may take it."""
    network = call.device.network
    may_take = wanted and call.allows_adjoint and not adjoint.static_obstacle(tape, network)
    return adjoint.traceable(tape, wanted, network) if may_take else tape


def _refuse_if_named(call: Call, tape: Tape, wanted: Wanted) -> None:
    """Raise if the user asked by name for a method that the tape is not going to get."""
    if call.method == "backprop" and tape.shots:
        raise DeviceError("backpropagation does not support shots; use diff_method='best'")
    if call.method == "adjoint":
        obstacle = adjoint.obstacle(tape, wanted, call.device.network)
        raise DeviceError(f"the adjoint method does not support {obstacle}; use diff_method='best'")


def _prefers_backprop(call: Call, tape: Tape) -> bool:
    """Whether the tape is narrow and off a network. On one, a gradient's circuits have a cost, so they are run."""
    return call.device.network is None and backprop.is_narrow(tape.task(call.device.wires))


def _without_adjoint(call: Call, tape: Tape, wanted: Wanted) -> Method:
    """The method where the adjoint one does not apply: backpropagation or shifts."""
    if call.method != "parameter-shift" and (_prefers_backprop(call, tape) or not gradients.can_shift(tape, wanted)):
        return _by_backprop
    return _by_shifts


def _on_engine(call: Call, tapes: Sequence[Tape], is_adjoint: bool) -> list[Any]:
    """The engine's results, passed through the framework's boundary so that it can differentiate them."""
    copies = [tape.with_copied_arrays() if tape.differentiated else tape for tape in tapes]
    make_surrogate = _after_adjoint if is_adjoint else _shift_rule
    func = TapeFunction(call, copies, [tape.differentiated for tape in tapes], is_adjoint, make_surrogate)
    # Once split off, a tape is shifted only if something depends on its results.
    funcs = [func] if is_adjoint or len(tapes) == 1 or call.framework == "jax" else func.split()
    return func.nested([result for each in funcs for result in boundary_of(call.framework).results(each)])


def _by_adjoint(call: Call, tapes: Sequence[Tape]) -> list[Any]:
    return _on_engine(call, tapes, is_adjoint=True)


def _after_adjoint(func: TapeFunction, is_first: bool) -> Surrogate:
    """The surrogate for a higher derivative, or for a first that JAX asks of a tape unfit for the adjoint method."""
    call = func.call

    def results_of(tape: Tape, wanted: Wanted) -> Any:
        if is_first and (ready := _traceable(call, tape, wanted)) is not tape:
            return _by_adjoint(call, [ready])[0]
        if is_first:
            _refuse_if_named(call, tape, wanted)
        if _without_adjoint(call, tape, wanted) is _by_backprop:
            return _by_backprop(call, [tape], otherwise=_by_shifts)[0]
        return _by_shifts(call, [tape])[0]

    return lambda *values: func.flat([results_of(tape.rebound(), wanted) for tape, wanted in func.at(values).pairs()])


def _only_by_backprop(call: Call, tapes: Sequence[Tape]) -> Sequence[Any]:
    """Backpropagation with no fallback."""
    if call.method not in ("best", "backprop") or any(tape.shots for tape in tapes):
        raise gradients.needs_backprop_error(tapes[0])
    try:
        return _backpropagated(call, tapes)
    except (DeviceError, QCliqueError, WireError):
        raise
    except Exception as error:
        raise DeviceError(
            f"PennyLane's simulator cannot backpropagate through this circuit ({error}); "
            "try another framework, or write the trained gates as rotations and use diff_method='best'"
        ) from error


def _by_backprop(call: Call, tapes: Sequence[Tape], otherwise: Method | None = None) -> Sequence[Any]:
    """Backpropagation, with another method as the fallback if it fails."""
    with suppress(Exception):  # PennyLane's simulators fail in many ways, and an error in the circuit will recur
        return _backpropagated(call, tapes)
    return (otherwise or (_by_adjoint if any(tape.is_abstract for tape in tapes) else _by_shifts))(call, tapes)


def _backpropagated(call: Call, tapes: Sequence[Tape]) -> Sequence[Any]:
    config = replace(call.config, device_options={BACKPROP: call.framework})
    return SimulatingDevice.execute(call.device, [tape.with_copied_arrays().rebound() for tape in tapes], config)


def _by_shifts(call: Call, tapes: Sequence[Tape]) -> list[Any]:
    expansions = [gradients.expand(with_barriers(tape, call.device.network)) for tape in tapes]
    remaining = iter(_on_engine(call, [Tape.of(each) for batch, _ in expansions for each in batch], is_adjoint=False))
    return [finish(list(islice(remaining, len(batch)))) for batch, finish in expansions]


def _shift_rule(func: TapeFunction, is_first: bool) -> Surrogate:
    """The linear surrogate whose coefficients are the Jacobian, from shifted circuits that are differentiable too."""
    tapes = [Tape(t.rebound().operations, t.measurements, t.shots, list(wanted)) for t, wanted in func.pairs()]
    with unrecorded():
        shifted = partial(gradients.shifted, asked_by_name=func.call.method == "parameter-shift")
        rules = {place: shifted(tape) for place, tape in enumerate(tapes) if tape.trainable_params}
    outputs = iter(results(func.call, [each for batch, _ in rules.values() for each in batch]))
    jacobians = {place: finish(tuple(islice(outputs, len(batch)))) for place, (batch, finish) in rules.items()}

    def linear(*values: Any) -> list[Any]:
        changes, remaining = [], iter(values)
        for place, tape in enumerate(tapes):
            inputs, count = list(islice(remaining, len(tape.trainable_params))), len(tape.measurements)
            rows = _listed(jacobians[place], count) if inputs else [()] * count
            changes += [sum(map(_times, _listed(row, len(inputs)), inputs), 0.0) for row in rows]
        return changes

    return linear


def _listed(results: Any, count: int) -> Any:
    return [results] if count == 1 else results


def _times(derivative: Any, value: Any) -> Any:
    needs_converting = isinstance(derivative, np.ndarray) and qp.math.get_interface(value) == "torch"
    return (qp.math.convert_like(derivative, value) if needs_converting else derivative) * value


def _by_pennylane(call: Call, tapes: Sequence[Tape]) -> Sequence[Any]:
    """Shifts through PennyLane's boundary, which knows sampled results' forms and passes observables' parameters on."""
    _refuse_if_named(call, tapes[0], ())
    gradient = gradients.default_gradient(call.method == "parameter-shift")
    options = {"max_diff": call.config.derivative_order, "postselect_mode": call.config.mcm_config.postselect_mode}
    return qp.execute(tapes, call.device.untransformed(), gradient, call.framework, **options)  # type: ignore[no-any-return]
