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


def in_arrays(circuit: QuantumScript) -> Tape:
    """The tape with its parameters as plain or traced arrays.

    A list of traced numbers becomes one array, a trained state is normalised where the framework can see it, and an
    operation with a batch in its settings becomes a batch of matrices.
    """
    tape = Tape.of(circuit)
    block_until_ready(data := tape.engine_circuit.data)
    kinds = set(map(type, tape.operations))
    has_batches = any(map(_may_have_batched_setting, kinds)) and any(map(_has_batched_setting, tape.operations))
    normalises = not kinds.isdisjoint(_STATES) and any(map(_is_to_be_normalised, tape.operations))
    if has_batches or normalises or any(map(_is_list, data)):
        return Tape.of(with_operations(tape, _in_arrays))
    return tape


def block_until_ready(values: list[Any]) -> None:
    """Block until JAX has computed the values. Waiting later, under PennyLane's lock, would hold up other threads."""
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
    """Whether we must normalise a trained state. PennyLane skips that at norm 1, so it is missing from the gradient."""
    return type(op) in _STATES and op.hyperparameters["normalize"] and is_differentiated(op.data[0])


def _is_list(value: Any) -> bool:
    """Whether the value is an array of objects, which is what PennyLane makes of a list of autograd's numbers."""
    return isinstance(value, np.ndarray) and value.dtype == object


def _stacked(objects: Any) -> Any:
    return qp.math.reshape(qp.math.stack(list(objects.flat)), objects.shape)


@cache
def _may_have_batched_setting(kind: type) -> bool:
    return kind not in PLAIN_GATES and issubclass(kind, SymbolicOp | CompositeOp | ParametrizedEvolution)


def _has_batched_setting(op: Operator) -> bool:
    """Whether a batch lies outside the parameters: an array of exponents, or the times at which a pulse is read."""
    if not _may_have_batched_setting(op.__class__):
        return False
    is_batch = np.ndim(op.z) if isinstance(op, Pow) else op.hyperparameters.get("return_intermediate")
    return bool(is_batch) or any(map(_has_batched_setting, operands_of(op)))


def in_numpy(circuit: QuantumScript) -> Tape:
    """The tape with NumPy parameters. PennyLane's own conversion gives a few operations the wrong ones."""
    values = circuit.get_parameters(trainable_only=False)
    foreign = {n: value for n, value in enumerate(values) if qp.math.get_interface(value) not in ("numpy", "scipy")}
    tape = Tape.of(circuit)
    return tape.bind_new_parameters(qp.math.unwrap(list(foreign.values())), list(foreign)) if foreign else tape
