"""Bringing a tape's parameters into the forms that the engine and the gradients take."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.ops.op_math import CompositeOp, Pow, SymbolicOp
from pennylane.pulse import ParametrizedEvolution
from pennylane.tape import QuantumScript

from pennylane_qclique.tapes import Tape, with_operations
from qclique_gpu.compat.operators import with_unchecked_values
from qclique_gpu.compat.rebinding import with_values
from qclique_gpu.frontend.keys import PLAIN_GATES
from qclique_gpu.frontend.lowering import require_matrix
from qclique_gpu.frontend.parameters import is_differentiated
from qclique_gpu.quantum.messages import operands_of

_STATES = qp.StatePrep, qp.AmplitudeEmbedding


def in_arrays(given: QuantumScript) -> Tape:
    """With each list of traced numbers as one array, and with a batch only ever in an operation's parameters."""
    tape = Tape.of(given)
    wait_for(data := tape.engine_circuit.data)
    kinds = set(map(type, tape.operations))
    has_batches = any(map(_may_have_batched_setting, kinds)) and any(map(_has_batched_setting, tape.operations))
    normalises = not kinds.isdisjoint(_STATES) and any(map(_is_to_be_normalised, tape.operations))
    if has_batches or normalises or any(map(_is_list, data)):
        return Tape.of(with_operations(tape, _in_arrays))
    return tape


def wait_for(values: list[Any]) -> None:
    """JAX computes in the background. To wait for it while we make operations would keep other threads from that."""
    for value in values:
        if hasattr(value, "aval") and not qp.math.is_abstract(value):
            np.asarray(qp.math.to_numpy(value) if qp.math.requires_grad(value) else value)


def _in_arrays(op: Operator) -> Iterator[Operator]:
    op = with_values(op, [_stacked(value) if _is_list(value) else value for value in op.data])
    if _is_to_be_normalised(op):
        squares = qp.math.real(op.data[0] * qp.math.conj(op.data[0]))
        op = with_unchecked_values(op, op.data[0] * qp.math.sum(squares, axis=-1)[..., None] ** -0.5)
    if _has_batched_setting(op):
        require_matrix(op)
        op = qp.QubitUnitary(op.matrix(), op.wires)
    yield op


def _is_to_be_normalised(op: Operator) -> bool:
    """PennyLane skips that step for a vector of norm 1, and so leaves it out of the gradient."""
    return type(op) in _STATES and op.hyperparameters["normalize"] and is_differentiated(op.data[0])


def _is_list(value: Any) -> bool:
    """PennyLane turns a list of autograd's numbers into an array of objects."""
    return isinstance(value, np.ndarray) and value.dtype == object


def _stacked(objects: Any) -> Any:
    return qp.math.reshape(qp.math.stack(list(objects.flat)), objects.shape)


@cache
def _may_have_batched_setting(kind: type) -> bool:
    return kind not in PLAIN_GATES and issubclass(kind, SymbolicOp | CompositeOp | ParametrizedEvolution)


def _has_batched_setting(op: Operator) -> bool:
    """An array of exponents, or the times at which a pulse is read."""
    if not _may_have_batched_setting(op.__class__):
        return False
    is_batch = np.ndim(op.z) if isinstance(op, Pow) else op.hyperparameters.get("return_intermediate")
    return bool(is_batch) or any(map(_has_batched_setting, operands_of(op)))


def in_numpy(given: QuantumScript) -> Tape:
    """Ahead of PennyLane's own conversion, which gives a few operations the wrong parameters."""
    values = given.get_parameters(trainable_only=False)
    foreign = {n: value for n, value in enumerate(values) if qp.math.get_interface(value) not in ("numpy", "scipy")}
    tape = Tape.of(given)
    return tape.bind_new_parameters(qp.math.unwrap(list(foreign.values())), list(foreign)) if foreign else tape
