"""Takes operations and their parameters' specs, and gives steps that hold for all values of those parameters.

Each real entry of a parameter becomes a *variable*. PennyLane's decompositions are run on polynomials in those, until
only fixed gates and Pauli rotations with polynomial angles remain. A matrix or a state is not decomposed: its gate
reads it when it runs. An operation that can be treated in neither way is *opaque*, and is lowered for each value.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import accumulate
from math import prod
from typing import Any, NamedTuple

import autoray
import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.ops.op_math import Adjoint, CompositeOp, Controlled, Evolution, Pow

from qclique_gpu.compat.modifiers import split_modifiers
from qclique_gpu.compat.operators import NEW_STYLE, wires_of
from qclique_gpu.compat.rebinding import with_values
from qclique_gpu.engine.ir.parametric import ArrayParameter
from qclique_gpu.engine.ir.polynomials import Polynomial, variables
from qclique_gpu.engine.ir.rotations import PauliRotation
from qclique_gpu.engine.ir.steps import PAULIS
from qclique_gpu.frontend.generators import generator_rotations
from qclique_gpu.frontend.keys import is_keyable
from qclique_gpu.frontend.lowering import MAX_REPEATS, Controls, lower
from qclique_gpu.frontend.parameters import ParameterSpec
from qclique_gpu.quantum.messages import operands_of
from qclique_kernels.arrays import HostArray
from qclique_kernels.gates import DIAGONAL, MATRIX, PREPARE, Gate, Wire

#: An operation with more real numbers than this is not traced.
_MAX_VARIABLES = 2**16
_FLIPPED = np.array([PAULIS["I"], PAULIS["X"]])
# PennyLane's decompositions ask autoray which library a parameter belongs to.
autoray.register_backend(Polynomial, "numpy")


class _Symbols(np.ndarray):
    """An array of polynomials that reports their coefficients' dtype, since `NEW_STYLE` gates check for one."""

    @property
    def dtype(self) -> Any:
        terms = (getattr(entry, "terms", {(): entry}) for entry in np.asarray(self).flat)
        return np.result_type(float, *{type(value) for polynomial in terms for value in polynomial.values()})


if NEW_STYLE:
    autoray.register_backend(_Symbols, "numpy")
    Polynomial.dtype = property(lambda value: np.array(value).view(_Symbols).dtype)  # type: ignore[attr-defined]


def is_symbolic(value: Any) -> bool:
    """Whether it is a polynomial, or an array of them."""
    return type(value) is Polynomial or (isinstance(value, np.ndarray) and np.asarray(value).dtype == object)


class Trace(NamedTuple):
    """The outcome of tracing a circuit.

    Attributes:
        steps: each traced operation's steps, by its index.
        angles: for each parameter that went into angles, by number, its slice of the variables.
        arrays: the numbers of the parameters that gates read as whole arrays.
        variables: how many variables there are.
        opaque: the numbers of the opaque operations' parameters.
    """

    steps: dict[int, list[Gate | PauliRotation]]
    angles: dict[int, slice]
    arrays: list[int]
    variables: int
    opaque: list[int]

    @property
    def differentiable(self) -> set[int]:
        """The numbers of the parameters that the adjoint method can differentiate: angles and prepared states."""
        gates = (step for steps in self.steps.values() for step in steps[:1] if isinstance(step, Gate))
        return {*self.angles, *(gate.data.parameter for gate in gates if gate.kind is PREPARE)}


def traced(operations: Sequence[Operator], owners: Mapping[int, range], specs: Sequence[ParameterSpec]) -> Trace:
    """Trace each operation that has parameters. `owners` maps its index to their numbers."""
    trace, count = Trace({}, {}, [], 0, []), 0
    touched: set[Wire] = set()
    for index, op in enumerate(operations):
        numbers = owners.get(index, range(0))
        steps: list[Gate | PauliRotation] | None = None
        op_specs = specs[numbers.start : numbers.stop]
        base = split_modifiers(op, partial(_can_unwrap, max_repeats=-1))[0] if numbers else op
        if not numbers or any(spec.sparse for spec in op_specs) or not is_keyable(base.__class__):
            pass
        elif isinstance(op, qp.StatePrep) and touched.isdisjoint(op.wires.labels):
            steps = [Gate(PREPARE, op.wires.labels, {}, ArrayParameter(numbers[0]))]
            trace.arrays.extend(numbers)
        elif isinstance(base, qp.QubitUnitary | qp.DiagonalQubitUnitary | qp.BasisState):
            steps = list(_traced(op, [ArrayParameter(numbers[0])], {}))
            trace.arrays.extend(numbers)
        elif all(spec.real for spec in op_specs) and (steps := _angle_steps(op, count, op_specs)) is not None:
            for number, spec in zip(numbers, op_specs, strict=True):
                trace.angles[number] = slice(count, count := count + prod(spec.shape))
        if steps is None:
            trace.opaque.extend(numbers)
        else:
            trace.steps[index] = steps
        touched.update(wires_of(op))
    return trace._replace(variables=count)


def _can_unwrap(modifier: Operator, max_repeats: int = MAX_REPEATS) -> bool:
    """Whether to trace a modifier through its base."""
    return is_keyable(modifier.__class__) and not (isinstance(modifier, Pow) and abs(modifier.z) > max_repeats)


def _angle_steps(op: Operator, first: int, specs: Sequence[ParameterSpec]) -> list[Gate | PauliRotation] | None:
    """The steps, in variables numbered from `first`. None unless the parameters go into real angles alone."""
    starts = list(accumulate((prod(spec.shape) for spec in specs), initial=first))
    if starts[-1] - first > _MAX_VARIABLES or starts[-1] == first:
        return None
    values = list(map(variables, starts, (spec.shape for spec in specs)))
    values = [value.view(_Symbols) if NEW_STYLE and value.shape else value for value in values]
    try:
        steps = list(_traced(op, values, {}))
        angles = [step.angle for step in steps if type(step) is PauliRotation]
    except Exception:  # PennyLane's decompositions fail in many ways on what is not a number
        return None
    if any(value.imag for angle in angles for value in angle.terms.values()):
        return None
    return [step._replace(angle=step.angle.real) if type(step) is PauliRotation else step for step in steps]


def _traced(op: Operator, values: Sequence[Any], controls: Controls) -> Iterator[Gate | PauliRotation]:
    """The steps of an operation at these symbolic values. It raises if the operation cannot be traced."""
    if not any(type(value) is ArrayParameter or is_symbolic(value) for value in values):
        yield from _fixed(op, controls)
    elif not is_keyable(op.__class__):
        raise ValueError("a user's own operation may do anything with its parameters")
    elif isinstance(op, Controlled | Adjoint | Pow):
        base, modifiers = split_modifiers(op, _can_unwrap)
        if base is op:
            raise ValueError("only a small whole power is a repetition")
        steps = _traced(base, values[: len(base.data)], {**controls, **modifiers.controls})
        yield from modifiers.to_power(steps)
    elif type(values[0]) is ArrayParameter:
        yield from _array_gates(op, values[0], controls)
    elif len(values) == 1 and not np.ndim(values[0]) and _has_generator(op):
        for step in generator_rotations(op):
            if type(step) is PauliRotation:
                step = step._replace(angle=np.asarray(values[0]).item() * step.angle)
            yield step._replace(controls={**controls, **step.controls})
    else:
        rebound = with_values(op, values)
        if rebound is not op and not all(is_symbolic(value) for held in operands_of(rebound) for value in held.data):
            raise ValueError("the operation holds others, whose parameters are not known to be its own")
        for part in rebound.decomposition():
            yield from _traced(part, part.data, controls)


def _has_generator(op: Operator) -> bool:
    """Whether it is exp(ixG) in its parameter x. An `Exp`'s generator goes with x's imaginary part, so it is not."""
    return type(op) is Evolution or (not isinstance(op, qp.ops.Exp | CompositeOp) and bool(op.has_generator))


def _fixed(op: Operator, controls: Controls) -> Iterator[Gate]:
    for step in lower(op, controls):
        if type(step) is not Gate:
            raise ValueError("only gates can be traced")
        yield step


def _array_gates(op: Operator, array: ArrayParameter, controls: Controls) -> Iterator[Gate]:
    """The gates of a basis state, a unitary or a diagonal, which read their entries from an array parameter."""
    if isinstance(op, qp.BasisState):
        for index, wire in enumerate(op.wires.labels):
            yield Gate(MATRIX, (wire,), controls, ArrayParameter(array.parameter, partial(_flipped_if, index)))
    else:
        yield Gate(MATRIX if isinstance(op, qp.QubitUnitary) else DIAGONAL, op.wires.labels, controls, array)


def _flipped_if(index: int, bits: HostArray) -> HostArray:
    """For each batch element, the matrix X if its bit at `index` is set, and else I."""
    return np.asarray(_FLIPPED[(bits[:, index] != 0).astype(np.intp)])
