"""Choosing how each tape is differentiated.

The adjoint method takes what it is sure of. Any other exact circuit goes to backpropagation if it is narrow, or if a
gate has no shift rule. The rest are shifted. docs/engines.md has this as a table.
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
from pennylane_qclique.transforms import fenced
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
        method, tape = _chosen(call, Tape.of(hermitian))
        groups[method][place] = tape
        last_steps.append((combine, weigh))
    found: dict[int, Any] = {}
    for method, tapes in groups.items():
        found |= zip(tapes, method(call, list(tapes.values())), strict=True)
    finished = [weigh(combine(found[place])) for place, (combine, weigh) in enumerate(last_steps)]
    if call.framework == "autograd" and len(finished) > 1:  # so that they can be stacked, as PennyLane's can
        return tuple(autograd.builtins.tuple(each) if type(each) is tuple else each for each in finished)
    return tuple(finished)


def takes(tape: QuantumScript, device: SimulatingDevice) -> bool:
    """Whether our boundaries take the tape. Each result must be one array, and the observables constant."""
    if any(type(each) not in _MOMENTS and is_trained(each.obs) for each in tape.measurements):
        return False
    are_arrays = all(isinstance(each, (*_MOMENTS, ProbabilityMP, Success)) for each in tape.measurements)
    return not tape.shots or (are_arrays and not tape.shots.has_partitioned_shots and not is_abstract(device.key))


def _chosen(call: Call, tape: Tape) -> tuple[Method, Tape]:
    """The method, and the tape that it is to take."""
    if not takes(tape, call.device):
        return _by_pennylane, tape
    is_inference = call.framework == "torch" and not import_module("torch").is_grad_enabled()
    if not tape.traced or (is_inference and not tape.needs_backprop):
        return _by_adjoint, tape
    if tape.shots and not tape.needs_backprop:
        _refuse_if_named(call, tape, ())
        return _by_shifts, tape
    if call.method == "backprop" or tape.needs_backprop:
        return _only_by_backprop, tape
    if call.allows_adjoint and _outruns_generators(tape) and _prefers_backprop(call, tape):
        return _by_backprop, tape
    if tape.is_abstract:
        return _chosen_under_jit(call, tape)
    opened = _opened(call, tape, tape.differentiated)
    if call.suits(opened, opened.differentiated):
        return _by_adjoint, opened
    _refuse_if_named(call, opened, opened.differentiated)
    return _without_adjoint(call, tape, tape.differentiated), tape


def _chosen_under_jit(call: Call, tape: Tape) -> tuple[Method, Tape]:
    """JAX traces all data, and says only later what it differentiates. Then `_after_adjoint` may choose again."""
    opened = tape
    with suppress(Exception):  # not every template can be decomposed before its parameters are known
        opened = _opened(call, tape, tuple(set(tape.differentiated) - set(tape.engine_circuit.trace.arrays)))
    if call.suits(opened, ()) and set(opened.differentiated).isdisjoint(opened.engine_circuit.trace.opaque):
        return _by_adjoint, opened
    if call.method == "best" and _prefers_backprop(call, tape):
        return _by_backprop, tape
    may_suit = call.allows_adjoint and not adjoint.plain_obstacle(tape, call.device.network)
    is_settled = not may_suit and call.method != "adjoint" and gradients.can_shift(tape, tape.differentiated)
    return (_by_shifts if is_settled else _by_adjoint), tape


def _outruns_generators(tape: Tape) -> bool:
    """Generators give only part of a complex angle's derivative, and only the first of a `SpecialUnitary`."""
    circuit = tape.engine_circuit
    if not (untraced := set(tape.differentiated) - circuit.trace.angles.keys()):
        return False
    if any(not circuit.specs[number].real and not circuit.specs[number].shape for number in untraced):
        return True
    return any(isinstance(bare(op), qp.SpecialUnitary) for op in tape.owners_of(untraced))


def _opened(call: Call, tape: Tape, wanted: Wanted) -> Tape:
    """With its gates written so that the adjoint method can follow them, if that method may take it."""
    network = call.device.network
    may_take = wanted and call.allows_adjoint and not adjoint.plain_obstacle(tape, network)
    return adjoint.opened(tape, wanted, network) if may_take else tape


def _refuse_if_named(call: Call, tape: Tape, wanted: Wanted) -> None:
    if call.method == "backprop" and tape.shots:
        raise DeviceError("backpropagation does not support shots; use diff_method='best'")
    if call.method == "adjoint":
        obstacle = adjoint.obstacle(tape, wanted, call.device.network)
        raise DeviceError(f"the adjoint method does not support {obstacle}; use diff_method='best'")


def _prefers_backprop(call: Call, tape: Tape) -> bool:
    """On a network a gradient's circuits have a cost, so they are run wherever they can be."""
    return call.device.network is None and backprop.is_narrow(tape.task(call.device.wires))


def _without_adjoint(call: Call, tape: Tape, wanted: Wanted) -> Method:
    if call.method != "parameter-shift" and (_prefers_backprop(call, tape) or not gradients.can_shift(tape, wanted)):
        return _by_backprop
    return _by_shifts


def _on_the_engine(call: Call, tapes: Sequence[Tape], is_adjoint: bool) -> list[Any]:
    own = [tape.with_own_arrays() if tape.differentiated else tape for tape in tapes]
    derive = _after_adjoint if is_adjoint else _shift_rule
    run = TapeFunction(call, own, [tape.differentiated for tape in tapes], is_adjoint, derive)
    # Apart, a tape is shifted only if something depends on its results.
    runs = [run] if is_adjoint or len(tapes) == 1 or call.framework == "jax" else run.apart()
    return run.nested([result for each in runs for result in boundary_of(call.framework).results(each)])


def _by_adjoint(call: Call, tapes: Sequence[Tape]) -> list[Any]:
    return _on_the_engine(call, tapes, is_adjoint=True)


def _after_adjoint(run: TapeFunction, is_first: bool) -> Surrogate:
    """For a higher derivative, or for a first one that JAX asks of a tape which the adjoint method does not suit."""
    call = run.call

    def results_of(tape: Tape, wanted: Wanted) -> Any:
        if is_first and (opened := _opened(call, tape, wanted)) is not tape:
            return _by_adjoint(call, [opened])[0]
        if is_first:
            _refuse_if_named(call, tape, wanted)
        if _without_adjoint(call, tape, wanted) is _by_backprop:
            return _by_backprop(call, [tape], otherwise=_by_shifts)[0]
        return _by_shifts(call, [tape])[0]

    return lambda *values: run.flat([results_of(tape.written(), wanted) for tape, wanted in run.at(values).each()])


def _only_by_backprop(call: Call, tapes: Sequence[Tape]) -> Sequence[Any]:
    if call.method not in ("best", "backprop") or any(tape.shots for tape in tapes):
        raise gradients.only_backprop(tapes[0])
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
    with suppress(Exception):  # PennyLane's simulators fail in many ways, and a fault in the circuit will show again
        return _backpropagated(call, tapes)
    return (otherwise or (_by_adjoint if any(tape.is_abstract for tape in tapes) else _by_shifts))(call, tapes)


def _backpropagated(call: Call, tapes: Sequence[Tape]) -> Sequence[Any]:
    config = replace(call.config, device_options={BACKPROP: call.framework})
    return SimulatingDevice.execute(call.device, [tape.with_own_arrays().written() for tape in tapes], config)


def _by_shifts(call: Call, tapes: Sequence[Tape]) -> list[Any]:
    expansions = [gradients.expand(fenced(tape, call.device.network)) for tape in tapes]
    remaining = iter(_on_the_engine(call, [Tape.of(each) for own, _ in expansions for each in own], is_adjoint=False))
    return [finish(list(islice(remaining, len(own)))) for own, finish in expansions]


def _shift_rule(run: TapeFunction, is_first: bool) -> Surrogate:
    """The linear function whose coefficients are the run's Jacobian. Its circuits are differentiable in their turn."""
    tapes = [
        Tape(tape.written().operations, tape.measurements, tape.shots, list(wanted)) for tape, wanted in run.each()
    ]
    with unrecorded():
        shifted = partial(gradients.shifted, asked_by_name=run.call.method == "parameter-shift")
        rules = {place: shifted(tape) for place, tape in enumerate(tapes) if tape.trainable_params}
    found = iter(results(run.call, [each for own, _ in rules.values() for each in own]))
    jacobians = {place: finish(tuple(islice(found, len(own)))) for place, (own, finish) in rules.items()}

    def linear(*values: Any) -> list[Any]:
        changes, remaining = [], iter(values)
        for place, tape in enumerate(tapes):
            own, count = list(islice(remaining, len(tape.trainable_params))), len(tape.measurements)
            rows = _listed(jacobians[place], count) if own else [()] * count
            changes += [sum(map(_times, _listed(row, len(own)), own), 0.0) for row in rows]
        return changes

    return linear


def _listed(results: Any, count: int) -> Any:
    return [results] if count == 1 else results


def _times(slope: Any, value: Any) -> Any:
    needs_converting = isinstance(slope, np.ndarray) and qp.math.get_interface(value) == "torch"
    return (qp.math.convert_like(slope, value) if needs_converting else slope) * value


def _by_pennylane(call: Call, tapes: Sequence[Tape]) -> Sequence[Any]:
    """PennyLane's boundary knows the forms of sampled results, and takes an observable's parameters through."""
    _refuse_if_named(call, tapes[0], ())
    gradient = gradients.default_gradient(call.method == "parameter-shift")
    options = {"max_diff": call.config.derivative_order, "postselect_mode": call.config.mcm_config.postselect_mode}
    return qp.execute(tapes, call.device.untransformed(), gradient, call.framework, **options)  # type: ignore[no-any-return]
