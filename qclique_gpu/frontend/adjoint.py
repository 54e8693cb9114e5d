"""Takes tasks and the parameters to differentiate, and gives their gradients or Jacobians by the adjoint method.

One backward pass over a dense state gives all the derivatives of one weighted sum of results, the loss. A task's
*gradient* is an array [element, entry], over the flattened entries of its wanted parameters in order. It is complex if
they are, and then the loss changes by Re Σ conj(gradient)·d(entry).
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

#: States held at once: the ket, the bra, and two for reading them.
_COPIES = 4
#: A Jacobian's rows are taken together until they make about this many batch elements.
_JACOBIAN_BATCH_SIZE = 256

#: The numbers of the parameters to differentiate.
Wanted = tuple[int, ...]


def entries(circuit: Circuit, wanted: Wanted) -> list[int]:
    """How many entries each wanted parameter has, for one batch element."""
    return [prod(circuit.specs[number].shape) for number in wanted]


def rows(task: Task) -> list[int]:
    """How many Jacobian rows, or real numbers, each result has for one batch element."""
    specs = (result_spec(measurement, task.wires) for measurement in task.measurements)
    return [prod(shape) * (1 + is_complex) for shape, is_complex in specs]


def fits_in_memory(width: int, hardware: Hardware) -> bool:
    """Whether memory can hold the copies of a state of `width` wires that the adjoint method needs."""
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
    """Each task's gradient (a vector-Jacobian product), for cotangents[task][measurement][element, …]."""
    subtasks, origins = _split(tasks)
    computed: dict[int, HostArray] = {}
    for batch, numbers in _batches(subtasks, [wanted[index] for index, _ in origins]):
        sources = [origins[subtask] for subtask in batch.spans]
        shares = [[cotangent[elements] for cotangent in cotangents[index]] for index, elements in sources]
        joined = list(map(np.concatenate, zip(*shares, strict=True)))
        gradient = _gradient(batch, batch.inputs, numbers, joined, hardware)
        computed |= {subtask: gradient[span] for subtask, span in batch.spans.items()}
    return _joined(computed, origins)


def jacobians(tasks: Sequence[Task], wanted: Sequence[Wanted], hardware: Hardware) -> list[HostArray]:
    """Each task's Jacobian[element, row, entry]. A complex result has a row for each real and imaginary part."""
    subtasks, origins = _split(tasks)
    computed: dict[int, HostArray] = {}
    for batch, numbers in _batches(subtasks, [wanted[index] for index, _ in origins]):
        count, total, blocks = batch.inputs.count, sum(rows(batch.task)), []
        for first in range(0, total, step := max(1, _JACOBIAN_BATCH_SIZE // count)):
            units = np.eye(min(step, total - first), total, first)
            inputs = batch.inputs.select(np.arange(count).repeat(len(units)))
            block = _gradient(batch, inputs, numbers, as_results(np.tile(units, (count, 1)), batch.task), hardware)
            blocks.append(block.reshape(count, len(units), -1))
        gradient = np.concatenate(blocks, axis=1)
        computed |= {subtask: gradient[span] for subtask, span in batch.spans.items()}
    return _joined(computed, origins)


def as_results(flat: HostArray, task: Task) -> list[HostArray]:
    """Any framework's flat[element, row], split into one array [element, …] for each measurement."""
    results, first = [], 0
    for measurement, size in zip(task.measurements, rows(task), strict=True):
        shape, is_complex = result_spec(measurement, task.wires)
        reals, first = flat[:, first : first + size], first + size
        results.append((reals[:, ::2] + 1j * reals[:, 1::2] if is_complex else reals).reshape(len(flat), *shape))
    return results


def _split(tasks: Sequence[Task]) -> tuple[list[Task], list[tuple[int, slice]]]:
    """Subtasks that all have parametric programs, and the task and the batch elements that each came from."""
    subtasks, origins = [], []
    for index, task in enumerate(tasks):
        if task.circuit.parametric is not None:
            subtasks.append(task)
            origins.append((index, slice(None)))
            continue
        for element in range(task.count):
            subtasks.append(task.of(Circuit(task.circuit.element(element))))
            origins.append((index, slice(element, element + 1)))
    return subtasks, origins


def _joined(computed: dict[int, HostArray], origins: list[tuple[int, slice]]) -> list[HostArray]:
    """The subtasks' arrays, concatenated into one for each original task."""
    chunks = defaultdict(list)
    for subtask, (index, _) in enumerate(origins):
        chunks[index].append(computed[subtask])
    return list(map(np.concatenate, chunks.values()))


def _batches(tasks: Sequence[Task], wanted: Sequence[Wanted]) -> Iterator[tuple[Batch, Wanted]]:
    """Batches of tasks that want the same parameters, each with those parameters' numbers."""
    for numbers in dict.fromkeys(wanted):
        for batch in batches_of({index: task for index, task in enumerate(tasks) if wanted[index] == numbers}):
            yield batch, numbers


def _gradient(
    batch: Batch, inputs: BatchParameters, wanted: Wanted, cotangents: Sequence[HostArray], hardware: Hardware
) -> HostArray:
    """The gradient[element, entry] at these inputs. It is NaN for a weighted element whose inputs are not finite."""
    parametric, trace = batch.parametric, batch.task.circuit.trace
    _require_room(len(batch.wires), hardware)
    if not parametric.is_unitary(inputs):
        raise DeviceError("the adjoint method needs unitary gates; use diff_method='parameter-shift'")
    variables = np.zeros(trace.variables, np.bool_)
    for number in trace.angles.keys() & wanted:
        variables[trace.angles[number]] = True
    wanted_rotations = parametric.angles.depending_on(variables)
    prepared = {gate.data.parameter: gate for gate in filter(has_array_parameter, parametric.preparations)}
    of_states = {number: np.zeros(inputs.arrays[number].shape, complex) for number in prepared.keys() & wanted}
    gradients = np.zeros((inputs.count, parametric.rotations))
    # A Jacobian's row weights only one batch element.
    is_weighted = np.hstack([cotangent.reshape(inputs.count, -1) for cotangent in cotangents]).any(axis=1)
    is_finite = inputs.are_finite()
    active, gradients[is_weighted & ~is_finite] = np.flatnonzero(is_weighted & is_finite), np.nan
    for span, kets in batch.states(
        inputs.select(active), hardware, 3 * len(parametric.steps) + len(batch.readout.words)
    ):
        elements = active[span]
        bras = batch.readout.bras(kets, [cotangent[elements] for cotangent in cotangents])
        gradients[elements] = kets.adjoint_sweep(bras, wanted_rotations)
        for number, gradient in of_states.items():
            gradient[elements] = _of_state(kets, bras, prepared[number].targets, inputs.arrays[number][elements])
    for gradient in of_states.values():
        gradient[is_weighted & ~is_finite] = np.nan
    of_reals = parametric.angles.vjp(inputs.reals, gradients)
    return np.hstack([of_states[n] if n in of_states else of_reals[:, trace.angles[n]] for n in wanted])


def _of_state(kets: StateBatch, bras: StateBatch, wires: Sequence[int], vectors: HostArray) -> HostArray:
    """The gradient with respect to a prepared state vector, which the kets hold as a tensor factor."""
    others = kets.mapped(wires, lambda columns: np.eye(columns.shape[1], 1) * (vectors.conj()[:, None] @ columns))
    aligned = others.zeros()
    aligned.add(bras, np.ones(1))
    products = aligned.columns(wires) @ others.columns(wires)[:, 0, :, None].conj()
    return np.asarray(2 * products[:, :, 0] / (abs(vectors) ** 2).sum(axis=1, keepdims=True))
