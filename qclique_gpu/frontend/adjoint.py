"""The adjoint method: the derivatives of a weighted sum of results, from one backward pass over a dense state.

A task's *gradient* is an array [member, entry], over the flattened entries of its wanted parameters in turn. It is
complex if they are, and then the loss changes by Re Σ conj(gradient)·d(entry).
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import prod

import numpy as np
from pennylane.exceptions import DeviceError

from qclique_gpu.engine.ir.parametric import BatchParameters, has_array_parameter
from qclique_gpu.engine.states.batch import StateBatch
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.errors import LimitError
from qclique_gpu.frontend.batches import Batch, Task, batches_of
from qclique_gpu.frontend.circuit import Circuit
from qclique_gpu.frontend.measurements.batched import result_spec
from qclique_kernels.arrays import HostArray

#: The ket, the bra, and two for reading them.
_COPIES = 4
#: A Jacobian's rows are taken together until they make about this many members.
_ELEMENTS_AT_ONCE = 256

Wanted = tuple[int, ...]


def entries(circuit: Circuit, wanted: Wanted) -> list[int]:
    """How many each of these parameters has, for one member."""
    return [prod(circuit.specs[number].shape) for number in wanted]


def rows(task: Task) -> list[int]:
    """How many real numbers each result has, for one member."""
    specs = (result_spec(each, task.wires) for each in task.measurements)
    return [prod(shape) * (1 + is_complex) for shape, is_complex in specs]


def has_room(width: int, hardware: Hardware) -> bool:
    try:
        _require_room(width, hardware)
    except LimitError:
        return False
    return True


def _require_room(width: int, hardware: Hardware) -> None:
    advice = "use diff_method='parameter-shift', which follows the state's structure"
    hardware.require_copies(width, _COPIES, f"the adjoint method on {width:,} wires", advice)


def gradients(
    tasks: Sequence[Task], wanted: Sequence[Wanted], cotangents: Sequence[Sequence[HostArray]], hardware: Hardware
) -> list[HostArray]:
    """Each task's gradient, for cotangents[task][measurement][member, …]."""
    parts, origins = _split(tasks)
    found: dict[int, HostArray] = {}
    for batch, own in _batches(parts, [wanted[place] for place, _ in origins]):
        shares = [
            [each[elements] for each in cotangents[place]] for place, elements in map(origins.__getitem__, batch.spans)
        ]
        whole = _gradient(batch, batch.inputs, own, list(map(np.concatenate, zip(*shares, strict=True))), hardware)
        found |= {part: whole[span] for part, span in batch.spans.items()}
    return _joined(found, origins)


def jacobians(tasks: Sequence[Task], wanted: Sequence[Wanted], hardware: Hardware) -> list[HostArray]:
    """Each task's gradients[member, row, entry]. A complex result has a row for each real and imaginary part."""
    parts, origins = _split(tasks)
    found: dict[int, HostArray] = {}
    for batch, own in _batches(parts, [wanted[place] for place, _ in origins]):
        count, total, blocks = batch.inputs.count, sum(rows(batch.task)), []
        for first in range(0, total, step := max(1, _ELEMENTS_AT_ONCE // count)):
            units = np.eye(min(step, total - first), total, first)
            inputs = batch.inputs.part(np.arange(count).repeat(len(units)))
            block = _gradient(batch, inputs, own, as_results(np.tile(units, (count, 1)), batch.task), hardware)
            blocks.append(block.reshape(count, len(units), -1))
        whole = np.concatenate(blocks, axis=1)
        found |= {part: whole[span] for part, span in batch.spans.items()}
    return _joined(found, origins)


def as_results(flat: HostArray, task: Task) -> list[HostArray]:
    """Each measurement's [member, …], from any framework's flat[member, row]."""
    results, first = [], 0
    for measurement, size in zip(task.measurements, rows(task), strict=True):
        (shape, is_complex), own, first = (
            result_spec(measurement, task.wires),
            flat[:, first : first + size],
            first + size,
        )
        results.append((own[:, ::2] + 1j * own[:, 1::2] if is_complex else own).reshape(len(flat), *shape))
    return results


def _split(tasks: Sequence[Task]) -> tuple[list[Task], list[tuple[int, slice]]]:
    """Tasks that have recipes, and the task and the members that each came from."""
    parts, origins = [], []
    for place, task in enumerate(tasks):
        if task.circuit.parametric is not None:
            parts.append(task)
            origins.append((place, slice(None)))
            continue
        for element in range(task.count):
            parts.append(task.of(Circuit(task.circuit.element(element))))
            origins.append((place, slice(element, element + 1)))
    return parts, origins


def _joined(found: dict[int, HostArray], origins: list[tuple[int, slice]]) -> list[HostArray]:
    pieces = defaultdict(list)
    for part, (place, _) in enumerate(origins):
        pieces[place].append(found[part])
    return list(map(np.concatenate, pieces.values()))


def _batches(tasks: Sequence[Task], wanted: Sequence[Wanted]) -> Iterator[tuple[Batch, Wanted]]:
    for own in dict.fromkeys(wanted):
        for batch in batches_of({place: task for place, task in enumerate(tasks) if wanted[place] == own}):
            yield batch, own


def _gradient(
    batch: Batch, inputs: BatchParameters, wanted: Wanted, cotangents: Sequence[HostArray], hardware: Hardware
) -> HostArray:
    parametric, trace = batch.parametric, batch.task.circuit.trace
    _require_room(len(batch.wires), hardware)
    if not parametric.is_unitary(inputs):
        raise DeviceError("the adjoint method needs unitary gates; use diff_method='parameter-shift'")
    variables = np.zeros(trace.variables, np.bool_)
    for number in trace.angles.keys() & wanted:
        variables[trace.angles[number]] = True
    turns = parametric.angles.depending_on(variables)
    prepared = {gate.data.parameter: gate for gate in filter(has_array_parameter, parametric.preparations)}
    of_states = {number: np.zeros(inputs.arrays[number].shape, complex) for number in prepared.keys() & wanted}
    gradients = np.zeros((inputs.count, parametric.rotations))
    # A Jacobian's row weighs one member only.
    is_weighed = np.hstack([each.reshape(inputs.count, -1) for each in cotangents]).any(axis=1)
    is_finite = inputs.are_finite()
    active, gradients[is_weighed & ~is_finite] = np.flatnonzero(is_weighed & is_finite), np.nan
    for span, kets in batch.states(inputs.part(active), hardware, 3 * len(parametric.steps) + len(batch.readout.words)):
        elements = active[span]
        bras = batch.readout.bras(kets, [each[elements] for each in cotangents])
        gradients[elements] = kets.adjoint_sweep(bras, turns)
        for number, gradient in of_states.items():
            gradient[elements] = _of_state(kets, bras, prepared[number].targets, inputs.arrays[number][elements])
    for gradient in of_states.values():
        gradient[is_weighed & ~is_finite] = np.nan
    of_reals = parametric.angles.pulled_back(inputs.reals, gradients)
    return np.hstack([of_states[n] if n in of_states else of_reals[:, trace.angles[n]] for n in wanted])


def _of_state(kets: StateBatch, bras: StateBatch, wires: Sequence[int], vectors: HostArray) -> HostArray:
    """The gradient in a prepared vector, which the kets hold as a factor."""
    rests = kets.mapped(wires, lambda own: np.eye(own.shape[1], 1) * (vectors.conj()[:, None] @ own))
    aligned = rests.zeros()
    aligned.add(bras, np.ones(1))
    products = aligned.columns(wires) @ rests.columns(wires)[:, 0, :, None].conj()
    return np.asarray(2 * products[:, :, 0] / (abs(vectors) ** 2).sum(axis=1, keepdims=True))
