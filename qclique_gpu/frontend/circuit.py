"""Takes a circuit's operations, and gives its lowered programs and its parameters as arrays.

A circuit is split into its structure and its parameters' values. Lowering goes through here, so that what depends on
the structure alone is done once and cached.
"""

import cmath
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from pennylane.operation import Operator

from qclique_gpu.compat.operators import wires_of
from qclique_gpu.compat.rebinding import with_values
from qclique_gpu.compat.recording import is_in_callback, unrecorded
from qclique_gpu.engine.ir.parametric import BatchParameters
from qclique_gpu.frontend.keys import MAX_KEY_ENTRIES, array_key
from qclique_gpu.frontend.parameters import NUMBERS, ParameterSpec, broadcast_flags, is_abstract, plain, spec_of
from qclique_gpu.frontend.programs import Program, TracedProgram
from qclique_gpu.frontend.structure import CircuitStructure, structure_of
from qclique_gpu.frontend.tracing import Trace, traced
from qclique_gpu.lazy import cached_property
from qclique_gpu.limits import collector_paused
from qclique_kernels.gates import Wire

#: Where a factor may reach 2**this many amplitudes, lowering afresh pays, since gates fuse better at known values.
_MIN_RELOWERED_WIRES = 16


class Circuit:
    """A list of operations, with its parameters in `data` and the cache for its `structure`.

    Parameters are numbered as PennyLane numbers them, and may be any framework's. Passing `data` overrides the
    operations' own. `owners` maps the index of each operation that has parameters to their numbers.
    """

    def __init__(
        self, operations: Sequence[Operator], structure: CircuitStructure | None = None, data: Any = None
    ) -> None:
        self.operations, self.structure = operations, structure or structure_of(operations)
        self.owners: dict[int, range] = self.structure.cached("owners", None, self._owners)
        self.data: list[Any] = data or [value for index in self.owners for value in operations[index].data]

    def _owners(self) -> dict[int, range]:
        owners, first = {}, 0
        for index, op in enumerate(self.operations):
            if count := len(op.data):
                owners[index], first = range(first, first + count), first + count
        return owners

    def at(self, values: dict[int, Any]) -> "Circuit":
        """The same circuit with new values for some parameters, by number. Their specs must not change."""
        data = [values.get(number, old) for number, old in enumerate(self.data)]
        clone = Circuit(self.operations, self.structure, data)
        clone.specs = self.specs
        if trace := vars(self).get("trace"):
            clone.trace = trace
            if "parametric" in vars(self) and values.keys().isdisjoint(trace.opaque):
                clone.parametric = self.parametric
        return clone

    @property
    def wires(self) -> tuple[Wire, ...]:
        """The operations' wires, in order of first use."""
        used = chain.from_iterable(map(wires_of, self.operations))
        return self.structure.cached("wires", None, lambda: tuple(dict.fromkeys(used)))

    @property
    def is_abstract(self) -> bool:
        """Whether any parameter is a JAX tracer."""
        return any(map(is_abstract, self.data))

    @cached_property
    def values(self) -> list[Any]:
        """The parameters as plain numbers and arrays."""
        return self.data if self._has_only_numbers else list(map(plain, self.data))

    @cached_property
    def undefined(self) -> set[int]:
        """The batch elements that have a parameter which is NaN or infinite."""
        if self._has_only_numbers:
            return set() if all(map(cmath.isfinite, self.data)) else {0}
        undefined: set[int] = set()
        for value, spec in zip(self.values, self.specs, strict=True):
            if not (spec.shape or spec.broadcast):
                undefined.update(() if cmath.isfinite(value) else range(self.batch_size or 1))
            elif not (finite := np.isfinite(value.data if spec.sparse else value)).all():
                is_undefined = ~finite.reshape(len(finite) if spec.broadcast and not spec.sparse else 1, -1).all(axis=1)
                undefined.update(np.flatnonzero(np.broadcast_to(is_undefined, self.batch_size or 1)).tolist())
        return undefined

    @cached_property
    def _has_only_numbers(self) -> bool:
        return {*map(type, self.data)} <= NUMBERS

    @cached_property
    def specs(self) -> tuple[ParameterSpec, ...]:
        """Each parameter's shape and kind, and whether it is broadcast."""
        if self._has_only_numbers:
            return (ParameterSpec(),) * len(self.data)
        unbatched = tuple(map(spec_of, self.data))
        return self.structure.cached("specs", unbatched, lambda: self._element_specs(list(unbatched)))

    def _element_specs(self, specs: list[ParameterSpec]) -> tuple[ParameterSpec, ...]:
        """The specs, with the batch axis taken out of each broadcast parameter's shape."""
        for index, numbers in self.owners.items():
            if any(specs[number].shape for number in numbers):
                for number, flag in zip(numbers, broadcast_flags(self.operations[index]), strict=True):
                    specs[number] = specs[number]._replace(shape=specs[number].shape[flag:], broadcast=flag)
        return tuple(specs)

    @cached_property
    def batch_size(self) -> int | None:
        """The length of the broadcast parameters' first axis, or None if there are none."""
        if self._has_only_numbers:
            return None
        sizes = {np.shape(value)[0] for value, spec in zip(self.data, self.specs, strict=True) if spec.broadcast}
        if len(sizes) > 1:
            raise ValueError(f"the batch sizes of the circuit's operations do not match: {sorted(sizes)}")
        if 0 in sizes:
            raise ValueError("the circuit's batch of parameters is empty")
        return sizes.pop() if sizes else None

    def _operations(self, indices: Any, value_of: Callable[[int], Any]) -> list[Operator]:
        """All the operations, with those at `indices` rebound to value_of(number) for each parameter."""
        operations = list(self.operations)
        for index in indices:
            operations[index] = with_values(operations[index], list(map(value_of, self.owners[index])))
        return operations

    def rebound(self) -> list[Operator]:
        """The operations, with the parameters in `data`."""
        return self._operations(self.owners, self.data.__getitem__)

    def element(self, element: int, values: Sequence[Any] | None = None) -> list[Operator]:
        """One batch element's operations, with plain parameters unless `values` gives others."""
        values = self.values if values is None else values
        return self._operations(self.owners, lambda n: values[n][element] if self.specs[n].broadcast else values[n])

    def _values_key(self, numbers: Sequence[int]) -> Hashable:
        """A key that is equal only where these parameters are. None if they are sparse or too large to cache."""
        values = [self.data[number] for number in numbers]
        values = values if self._has_only_numbers else list(map(plain, values))
        if {*map(type, values)} <= NUMBERS:
            return tuple(map(float, values))
        key = tuple(map(array_key, values)) if sum(map(np.size, values)) <= MAX_KEY_ENTRIES else (None,)
        return None if None in key else key

    @property
    def is_reused(self) -> bool:
        """Whether work done for all parameter values may be used again: the circuit is cached or broadcast."""
        return self.structure.is_cached or self.batch_size is not None

    def program(self, element: int = 0) -> Program:
        """One batch element, lowered at its parameters' values."""
        version = self._values_key(range(len(self.data))) if self.structure.is_cached and not self.batch_size else None
        make = partial(self._lowered, element)
        program = make() if version is None else self.structure.cached("program", version, make, lambda p: p.steps)
        return program.for_operations(self.operations)

    def _lowered(self, element: int) -> Program:
        """A new program: the parametric one filled in where that pays, and else the operations lowered afresh."""
        is_worth_tracing = self.data and ("parametric" in vars(self) or self.is_reused) and self.trace.steps
        parametric = self.parametric if is_worth_tracing and (self.trace.variables or is_in_callback()) else None
        with collector_paused():
            # Filling creates no operations, so a compiled function need not wait for a thread that is recording.
            is_better = parametric and (parametric.largest_factor < _MIN_RELOWERED_WIRES or is_in_callback())
            if parametric and is_better and not parametric.metadata.snapshots:
                return parametric.metadata.with_steps(
                    parametric.steps_for(self.inputs.select(slice(element, element + 1)))
                )
            return Program(self.element(element))

    @cached_property
    def trace(self) -> Trace:
        """The operations that have parameters, lowered with those left symbolic wherever that is possible."""

        def make() -> Trace:
            with collector_paused(), unrecorded():
                return traced(self.operations, self.owners, self.specs)

        return self.structure.cached("trace", self.specs, make, lambda trace: chain.from_iterable(trace.steps.values()))

    @cached_property
    def parametric(self) -> TracedProgram | None:
        """The circuit lowered for all values of its traced parameters. None if an opaque one is broadcast."""
        if any(self.specs[number].broadcast for number in self.trace.opaque):
            return None
        if (version := self._values_key(self.trace.opaque)) is None:
            return self._assembled()
        return self.structure.cached("parametric", (self.specs, version), self._assembled, lambda p: p.steps)

    def _assembled(self) -> TracedProgram:
        """A new parametric program: the traced steps, and the other operations lowered at their values."""
        values = {number: plain(self.data[number]) for number in self.trace.opaque}
        operations = self._operations(self.owners.keys() - self.trace.steps.keys(), values.__getitem__)
        with collector_paused():
            return TracedProgram(Program(operations, self.trace.steps), self.trace.variables)

    @cached_property
    def inputs(self) -> BatchParameters:
        """The traced parameters' values, as the parametric program takes them."""
        trace, count, values = self.trace, self.batch_size or 1, self.values
        reals = np.empty((count, trace.variables))
        if not any(spec.shape or spec.broadcast for spec in self.specs):
            reals[0] = [values[number] for number in trace.angles]
        else:
            for number, span in trace.angles.items():
                rows = count if self.specs[number].broadcast else 1
                reals[:, span] = np.reshape(values[number], (rows, span.stop - span.start))
        shapes = {number: (count, *self.specs[number].shape) for number in trace.arrays}
        return BatchParameters(reals, {number: np.broadcast_to(values[number], shapes[number]) for number in shapes})
