"""Gradients of expectation values by the adjoint method: one backward pass over a dense state."""

from typing import Any

import numpy as np
import pennylane as qp
from pennylane.ops.op_math import Prod, SProd, Sum

from qclique_gpu.engine.dense import DenseFactor, dense_bytes
from qclique_gpu.engine.exact import observable_matrix
from qclique_gpu.engine.gates import Gate, Kind, matrix_gate
from qclique_gpu.engine.lowering import compile_steps, gates_of
from qclique_gpu.engine.readout import purification
from qclique_gpu.engine.state import State
from qclique_gpu.limits import require_memory
from qclique_kernels.backend import Backend


def _acted_on(operator: Any, ket: DenseFactor) -> DenseFactor:
    """operator|ket⟩, for any Hermitian operator."""
    if isinstance(operator, Sum):
        total = _acted_on(operator.operands[0], ket)
        for term in operator.operands[1:]:
            total.vector.add(_acted_on(term, ket).vector, 1)
        return total
    if isinstance(operator, Prod):
        for factor in reversed(operator.operands):
            ket = _acted_on(factor, ket)
        return ket
    if isinstance(operator, SProd):
        ket = _acted_on(operator.base, ket)
        ket.apply(Gate(Kind.DIAGONAL, (), {}, np.array([complex(operator.scalar)])))
        return ket
    ket = ket.copy()
    if not isinstance(operator, qp.Identity):
        small = operator.has_matrix and len(operator.wires) == 1
        ket.apply(
            matrix_gate(
                np.asarray(operator.matrix()) if small else observable_matrix(operator), operator.wires.labels, {}
            )
        )
    return ket


def _final_state(tape: Any, backend: Backend) -> DenseFactor:
    wires = tape.wires.labels
    steps = [step for step in compile_steps(tape.operations) if isinstance(step, Gate)]
    start = State(backend)
    for gate in steps:
        if gate.kind is Kind.PREPARE:
            start.apply(gate)
    ket = DenseFactor(wires, backend.statevector(purification(start, wires)[:, 0]), backend)
    for gate in steps:
        if gate.kind is not Kind.PREPARE:
            ket.apply(gate)
    return ket


def jacobian(tape: Any, backend: Backend) -> Any:
    """table[measurement, trainable parameter]. A trainable gate must have one parameter and a generator."""
    copies = len(tape.measurements) + 3
    advice = "use diff_method='parameter-shift', which follows the state's structure"
    require_memory(copies * dense_bytes(len(tape.wires)), f"the adjoint method on {len(tape.wires):,} wires", advice)
    ket = _final_state(tape, backend)
    bras = [_acted_on(measurement.obs, ket) for measurement in tape.measurements]
    columns = {parameter: column for column, parameter in enumerate(tape.trainable_params)}
    table = np.zeros((len(bras), len(columns)))
    parameter, earliest = sum(len(op.data) for op in tape.operations), min(columns, default=None)
    for op in reversed(tape.operations):
        if earliest is None or parameter <= earliest:
            break
        parameter -= len(op.data)
        if op.data and parameter in columns:
            # With U = exp(iθG), the derivative of ⟨O⟩ is 2 Re ⟨bra|iG|ket⟩.
            generated = _acted_on(op.generator(), ket)
            table[:, columns[parameter]] = [-2 * bra.vector.inner(generated.vector).imag for bra in bras]
        for gate in reversed(gates_of(op)):
            if isinstance(gate, Gate):
                inverse = gate.inverse()
                for vector in (ket, *bras):
                    vector.apply(inverse)
    return table
