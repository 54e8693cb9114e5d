"""Takes measurements with shots, and gives what the engine must sample, and functions from its samples to results.

Measurements whose bases agree share a `Setting`, and so share their samples.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pennylane as qp
from pennylane import measurements as kinds
from pennylane.ops.op_math import SProd, Sum

from qclique_gpu.compat.recording import unrecorded
from qclique_gpu.compat.workflow import has_given_eigenvalues, sample_dtype
from qclique_gpu.engine.ir.conditions import Expression, Parity
from qclique_gpu.engine.measuring.settings import Samples, Setting
from qclique_gpu.frontend.conditions import ClassicalRegister
from qclique_gpu.frontend.lowering import diagonalizing_gates
from qclique_gpu.frontend.measurements.exact import certain_probabilities, measured_bits, require_table
from qclique_gpu.limits import require_memory
from qclique_kernels.arrays import HostArray
from qclique_kernels.gates import Wire

#: Takes the samples and an array or a slice that picks some shots, and gives a measurement's result.
Reader = Callable[[Samples, Any], Any]


class Sampler:
    """A plan for sampling: the `settings` and the `parities` to draw, and one of `readers` for each measurement."""

    def __init__(
        self,
        measurements: Sequence[Any],
        wires: Sequence[Wire],
        register: ClassicalRegister,
        shots: int,
        random: np.random.Generator,
    ) -> None:
        self._wires, self._register, self._shots, self._random = wires, register, shots, random
        self.settings: list[Setting] = []
        self.parities: dict[Parity, int] = {}
        with unrecorded():
            self.readers = [self._plan(measurement) for measurement in measurements]
        self._require(len(self.parities) + sum(len(setting.words) for setting in self.settings))

    def _require(self, columns: int) -> None:
        """Raise `LimitError` unless memory can hold this many bits for every shot."""
        require_memory(self._shots * (12 * columns + 32), f"{self._shots:,} shots of {columns:,} wires")

    def _setting(self, bases: dict[Wire, Any], joint: bool) -> int:
        """The index of the first setting that agrees with these bases, or of a new one. They are added to it."""

        def fits(setting: Setting) -> bool:
            return setting.recipes is None and all(setting.bases.get(w, basis) == basis for w, basis in bases.items())

        index = next((index for index, setting in enumerate(self.settings) if fits(setting)), len(self.settings))
        if index == len(self.settings):
            self.settings.append(Setting())
        self.settings[index].bases.update(bases)
        self.settings[index].joint |= joint
        return index

    def _plan(self, measurement: Any) -> Reader:
        """Add what a measurement needs to the plan, and give its reader."""
        if isinstance(measurement, kinds.ClassicalShadowMP | kinds.ShadowExpvalMP):
            return self._plan_shadow(measurement)
        listed = isinstance(measurement, kinds.ProbabilityMP) or getattr(measurement, "all_outcomes", False)
        entry_bytes = 200 if hasattr(measurement, "all_outcomes") else 32
        if measurement.mv is not None:
            require_table(measurement, len(measured_bits(measurement)) if listed else 0, entry_bytes)
            return self._plan_measured_bits(measurement)
        observable, wires = measurement.obs, measurement.wires.labels or self._wires
        require_table(measurement, len(wires) if listed else 0, entry_bytes)
        if observable is not None and type(measurement) in _SUMMARIES:
            if (values := self._plan_pauli(observable, type(measurement) is not kinds.ExpectationMP)) is not None:
                return lambda samples, shots: _SUMMARIES[type(measurement)](measurement, values(samples, shots))
            if isinstance(measurement, kinds.ExpectationMP) and isinstance(observable, Sum | SProd):
                weights, terms = observable.terms()
                readers = [self._plan(kinds.ExpectationMP(obs=term)) for term in terms]
                return lambda *drawn: np.real(sum(w * read(*drawn) for w, read in zip(weights, readers, strict=True)))
        if observable is not None and not observable.has_diagonalizing_gates:
            raise qp.exceptions.DeviceError(f"{observable.name} has no known eigenbasis, so it cannot be sampled")
        bases = dict.fromkeys(wires, "Z" if observable is None else object())
        if not type(measurement).__module__.startswith("pennylane."):
            # A user's own class may pick its columns from among all the wires, as on PennyLane's devices.
            bases = dict.fromkeys(self._wires, "Z") | bases
        index = self._setting(bases, joint=True)
        if observable is not None:
            require_table(measurement, len(wires))
            self.settings[index].basis_change += diagonalizing_gates(observable)
        rows = [self.settings[index].row((wire,)) for wire in bases]
        return lambda samples, shots: _of_bits(measurement, samples.words[index][rows][:, shots], list(bases))

    def _plan_pauli(self, observable: Any, joint: bool) -> Reader | None:
        """A reader of each shot's value of a sum of Pauli words, from parities. None if no one setting reads it."""
        if (sentence := observable.pauli_rep) is None:
            return None
        bases: dict[Wire, Any] = {}
        if any(bases.setdefault(wire, basis) != basis for word in sentence for wire, basis in word.items()):
            return None
        index = self._setting(bases, joint)
        rows = [self.settings[index].row(tuple(word)) for word in sentence]

        def values(samples: Samples, shots: Any) -> HostArray:
            total = np.zeros(len(samples.valid[shots]))
            for row, weight in zip(rows, sentence.values(), strict=True):
                total += np.where(samples.words[index][row, shots], -np.real(weight), np.real(weight))
            return total

        return values

    def _rows(self, parities: Iterable[Parity]) -> list[int]:
        """The row of each parity in the samples. New parities are added to the plan."""
        return [self.parities.setdefault(parity, len(self.parities)) for parity in parities]

    def _plan_measured_bits(self, measurement: Any) -> Reader:
        listed, is_probs = isinstance(measurement.mv, list), isinstance(measurement, kinds.ProbabilityMP)
        if is_probs and not measured_bits(measurement):
            return lambda samples, shots: certain_probabilities(measurement)
        if is_probs:
            values = [Expression([self._register.bit(bit)], []) for bit in measured_bits(measurement)]
        else:
            values = list(map(self._register.read, measurement.mv if listed else [measurement.mv]))
        rows = [self._rows(value.parities) for value in values]

        def read(samples: Samples, shots: Any) -> Any:
            count = len(samples.valid[shots])
            parities = ([samples.parities[row, shots] for row in value_rows] for value_rows in rows)
            columns = [value.over(bits, count) for value, bits in zip(values, parities, strict=True)]
            if not (listed or is_probs):
                return _SUMMARIES[type(measurement)](measurement, columns[0])
            # As if each value had a wire of its own.
            table, wires = np.stack(columns, axis=1) + 0, qp.wires.Wires(range(len(columns)))
            if type(measurement) is kinds.SampleMP:
                return _SUMMARIES[kinds.SampleMP](measurement, table)
            options = {"all_outcomes": measurement.all_outcomes} if isinstance(measurement, kinds.CountsMP) else {}
            with unrecorded():
                return type(measurement)(wires=wires, **options).process_samples(table, wires)

        return read

    def _plan_shadow(self, measurement: Any) -> Reader:
        wires, index = measurement.wires.labels, len(self.settings)
        self._require(2 * len(wires))
        # The legacy generator, so that a seed gives the recipes that it gives on PennyLane's own devices.
        seed = self._random.integers(2**32) if measurement.seed is None else measurement.seed
        recipes = np.random.RandomState(seed).randint(0, 3, (self._shots, len(wires))).astype(np.int8)
        words = {(wire,): row for row, wire in enumerate(wires)}
        self.settings.append(Setting(dict.fromkeys(wires, "Z"), [], words, True, recipes.T))

        def read(samples: Samples, shots: Any) -> Any:
            bits = samples.words[index][:, shots].T.astype(np.int8)
            if isinstance(measurement, kinds.ClassicalShadowMP):
                return np.stack([bits, recipes[shots]])
            with unrecorded():
                return qp.ClassicalShadow(bits, recipes[shots], list(wires)).expval(measurement.H, measurement.k)

        return read


def _of_bits(measurement: Any, bits: HostArray, wires: Sequence[Wire]) -> Any:
    """A measurement's result from the sampled bits[wire, shot]."""
    table = np.ascontiguousarray(bits.T).astype(np.int64)
    if type(measurement) is kinds.SampleMP and measurement.obs is None and not has_given_eigenvalues(measurement):
        return table.astype(sample_dtype(measurement) or table.dtype, copy=False)
    with unrecorded():
        return measurement.process_samples(table, qp.wires.Wires(wires))


def _counts(measurement: Any, values: HostArray) -> dict[Any, Any]:
    """`qp.counts` of sampled values."""
    seen = dict(zip(*np.unique(values, return_counts=True), strict=True))
    if not measurement.all_outcomes:
        return seen
    with unrecorded():
        possible = measurement.eigvals()
    # In the order of the eigenvalues, each under the value that was seen if it was.
    names = (next((value for value in seen if np.isclose(value, eigenvalue)), eigenvalue) for eigenvalue in possible)
    return dict.fromkeys(names, np.int64(0)) | seen


_SUMMARIES: dict[type, Callable[[Any, HostArray], Any]] = {
    kinds.SampleMP: lambda measurement, values: values.astype(sample_dtype(measurement) or values.dtype),
    kinds.ExpectationMP: lambda measurement, values: values.mean(),
    kinds.VarianceMP: lambda measurement, values: values.var(),
    kinds.CountsMP: _counts,
}
