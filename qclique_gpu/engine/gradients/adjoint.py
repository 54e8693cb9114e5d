"""Gradients of expectation values by the adjoint method: one backward pass over a dense state."""

from collections import defaultdict
from typing import Any

import numpy as np
from pennylane.ops.op_math import Prod, SProd, Sum

from qclique_gpu.engine.measuring.exact import observable_matrix
from qclique_gpu.engine.program.lowering import Program, gates_of
from qclique_gpu.engine.states import joining
from qclique_gpu.engine.states.dense import DenseFactor
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.engine.states.paulis import Terms
from qclique_gpu.engine.states.state import State
from qclique_kernels.gates import DIAGONAL, Gate, Wire, matrix_gate


def _acted_on(operator: Any, ket: DenseFactor) -> DenseFactor:
    """operator|ket⟩, for any Hermitian operator."""
    if (sentence := operator.pauli_rep) is not None:
        total = ket.zeros()
        words, weights = Terms.of(sentence)
        total.add(ket, weights, words)
        return total
    if isinstance(operator, Sum):
        total = ket.zeros()
        for term in operator.operands:
            total.add(_acted_on(term, ket), 1)
        return total
    if isinstance(operator, Prod):
        for factor in reversed(operator.operands):
            ket = _acted_on(factor, ket)
        return ket
    if isinstance(operator, SProd):
        ket = _acted_on(operator.base, ket)
        ket.apply(Gate(DIAGONAL, (), {}, np.array([complex(operator.scalar)])))
        return ket
    small = operator.has_matrix and len(operator.wires) == 1
    matrix = np.asarray(operator.matrix(), complex) if small else observable_matrix(operator).astype(complex)
    ket = ket.copy()
    ket.apply(matrix_gate(matrix, operator.wires.labels, {}))
    return ket


def _final_state(tape: Any, hardware: Hardware) -> DenseFactor:
    state = State(hardware)
    for gate in Program(tape.operations).steps:
        state.apply(gate)
    plain = [state.plain_factor([wire]) for wire in tape.wires if wire not in state.factors]
    return joining.dense_product([*state.distinct_factors(), *plain], hardware)


def _layers_from_the_end(tape: Any) -> list[list[tuple[Any, int | None]]]:
    """Operations, each with its column if it is trainable, back to the deepest that is.

    A layer's trainable operations come first and share no wire, so their derivatives are read from one pair of states.
    """
    columns = {parameter: column for column, parameter in enumerate(tape.trainable_params)}
    parameter, earliest = sum(len(op.data) for op in tape.operations), min(columns, default=None)
    depths: dict[Wire, int] = defaultdict(int)
    layers: dict[int, list[tuple[Any, int | None]]] = defaultdict(list)
    for op in reversed(tape.operations):
        if earliest is None or parameter <= earliest:
            break
        parameter -= len(op.data)
        column = columns.get(parameter) if op.data else None
        depth = max((depths[wire] for wire in op.wires), default=0) + (column is not None)
        depths.update(dict.fromkeys(op.wires, depth))
        layers[depth].append((op, column))
    return [layers[depth] for depth in sorted(layers)]


def jacobian(tape: Any, hardware: Hardware) -> Any:
    """table[measurement, trainable parameter]. A trainable gate must have one parameter and a generator."""
    width, copies = len(tape.wires), len(tape.measurements) + 3
    advice = "use diff_method='parameter-shift', which follows the state's structure"
    hardware.require_copies(width, copies, f"the adjoint method on {width:,} wires", advice)
    ket = _final_state(tape, hardware)
    bras = [_acted_on(measurement.obs, ket) for measurement in tape.measurements]
    for bra in bras:
        bra.arrange_like(ket)
    table = np.zeros((len(bras), len(tape.trainable_params)))
    for layer in _layers_from_the_end(tape):
        if generators := {column: op.generator() for op, column in layer if column is not None}:
            # With U = exp(iθG), the derivative of ⟨O⟩ is 2 Re ⟨bra|iG|ket⟩.
            table[:, list(generators)] = -2 * _between(bras, list(generators.values()), ket).imag
        for op, _ in layer:
            for inverse in (gate.inverse() for gate in reversed(gates_of(op)) if type(gate) is Gate):
                for vector in (ket, *bras):
                    vector.apply(inverse)
    return table


def _between(bras: list[DenseFactor], operators: list[Any], ket: DenseFactor) -> Any:
    """table[b, k] = ⟨bras[b]|operators[k]|ket⟩."""
    table, terms = np.zeros((len(bras), len(operators)), complex), []
    for place, operator in enumerate(operators):
        if (sentence := operator.pauli_rep) is None or len(sentence) > 4:
            image = _acted_on(operator, ket)
            table[:, place] = [bra.overlap(image) for bra in bras]
        else:
            terms += [(place, complex(weight), tuple(word.items())) for word, weight in sentence.items()]
    for row, bra in zip(table, bras, strict=True):
        for (place, weight, _), value in zip(terms, bra.overlaps(ket, tuple(word for *_, word in terms)), strict=True):
            row[place] += weight * value
    return table
