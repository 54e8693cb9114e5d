"""Measurements with shots. Those that can be read from one run of the circuit share their samples."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pennylane as qp
from pennylane import measurements as kinds
from pennylane.ops.op_math import SProd, Sum

from qclique_gpu.engine import readout
from qclique_gpu.engine.branches import Branch
from qclique_gpu.engine.exact import measured_bits, require_table, rotated
from qclique_gpu.engine.gates import Wire
from qclique_gpu.errors import QCliqueError
from qclique_gpu.limits import require_memory
from qclique_kernels.backend import HostArray

#: A measurement's result from some of the shots.
Reader = Callable[[HostArray], Any]


def _into_basis(bases: Iterable[tuple[Wire, Any]]) -> list[Any]:
    """The gates after which a Z measurement reads X or Y."""
    turns = {"X": [qp.Hadamard], "Y": [qp.adjoint(qp.S), qp.Hadamard]}
    return [gate(wire) for wire, basis in bases for gate in turns.get(basis, ())]


@dataclass
class _Setting:
    """One choice of basis for each wire: "X", "Y", "Z", or a token for some observable's own basis."""

    bases: dict[Wire, Any] = field(default_factory=dict)
    other_turns: list[Any] = field(default_factory=list)
    bits: HostArray = field(init=False)

    def read(self, wires: Sequence[Wire], shots: HostArray) -> HostArray:
        places = {wire: place for place, wire in enumerate(self.bases)}
        return self.bits[shots[:, None], np.array([places[wire] for wire in wires], np.intp)].astype(np.int64)


class Sampler:
    def __init__(
        self, measurements: Sequence[Any], wires: Sequence[Wire], shots: int, random: np.random.Generator
    ) -> None:
        self._wires, self._shots, self._random = wires, shots, random
        self._settings: list[_Setting] = []
        #: Each is told the shots that took a branch, and records what it needs.
        self._recorders: list[Callable[[Branch, HostArray], None]] = []
        self._readers = [self._plan(measurement) for measurement in measurements]
        self._valid = np.zeros(shots, np.bool_)

    def record(self, branches: Iterable[Branch]) -> None:
        """Deal the shots to the branches in random order. Those left over were lost to postselection."""
        for setting in self._settings:
            setting.bits = self._table(len(setting.bases))
        order, dealt = self._random.permutation(self._shots), 0
        for branch in branches:
            shots, dealt = order[dealt : dealt + branch.weight], dealt + branch.weight
            self._valid[shots] = True
            for setting in self._settings:
                state = rotated(branch.state, _into_basis(setting.bases.items()) + setting.other_turns)
                setting.bits[shots] = readout.sample(state, list(setting.bases), len(shots), self._random)
            for recorder in self._recorders:
                recorder(branch, shots)

    def results(self, low: int, high: int) -> list[Any]:
        shots = low + np.flatnonzero(self._valid[low:high])
        if not len(shots):
            raise QCliqueError(f"postselection discarded all {high - low:,} shots")
        return [reader(shots) for reader in self._readers]

    def _table(self, columns: int) -> HostArray:
        require_memory(24 * self._shots * (columns + 1), f"{self._shots:,} shots of {columns:,} wires")
        return np.zeros((self._shots, columns), np.int8)

    def _setting(self, bases: dict[Wire, Any], turns: Sequence[Any] = ()) -> _Setting:
        for setting in self._settings:
            if all(setting.bases.get(wire, basis) == basis for wire, basis in bases.items()):
                break
        else:
            self._settings.append(setting := _Setting())
        setting.bases.update(bases)
        setting.other_turns += turns
        return setting

    def _plan(self, measurement: Any) -> Reader:
        if isinstance(measurement, kinds.ClassicalShadowMP | kinds.ShadowExpvalMP):
            return self._plan_shadow(measurement)
        observable, wires = measurement.obs, measurement.wires.labels or self._wires
        if isinstance(measurement, kinds.ProbabilityMP) or getattr(measurement, "all_outcomes", False):
            require_table(
                measurement,
                len(measured_bits(measurement) or wires),
                200 if hasattr(measurement, "all_outcomes") else 32,
            )
        if measurement.mv is not None:
            return self._plan_measured_bits(measurement)
        if observable is not None and type(measurement) in _SUMMARIES:
            if (values := self._plan_pauli(observable)) is not None:
                return lambda shots: _SUMMARIES[type(measurement)](measurement, values(shots))
            if isinstance(measurement, kinds.ExpectationMP) and isinstance(observable, Sum | SProd):
                weights, terms = observable.terms()
                readers = [self._plan(kinds.ExpectationMP(obs=term)) for term in terms]
                return lambda shots: np.real(sum(w * read(shots) for w, read in zip(weights, readers, strict=True)))
        if observable is None:
            setting = self._setting(dict.fromkeys(wires, "Z"))
        elif observable.has_diagonalizing_gates:
            require_table(measurement, len(wires))
            setting = self._setting(dict.fromkeys(wires, object()), observable.diagonalizing_gates())
        else:
            raise qp.exceptions.DeviceError(f"{observable.name} has no known eigenbasis, so it cannot be sampled")
        return lambda shots: measurement.process_samples(setting.read(wires, shots), qp.wires.Wires(wires))

    def _plan_pauli(self, observable: Any) -> Reader | None:
        """The values of a sum of Pauli words that one setting can read, from parities alone."""
        if (sentence := observable.pauli_rep) is None:
            return None
        bases: dict[Wire, Any] = {}
        if any(bases.setdefault(wire, basis) != basis for word in sentence for wire, basis in word.items()):
            return None
        setting = self._setting(bases)

        def values(shots: HostArray) -> HostArray:
            total = np.zeros(len(shots))
            for word, weight in sentence.items():
                total += np.real(weight) * (1 - 2 * (setting.read(list(word), shots).sum(axis=1) % 2))
            return total

        return values

    def _plan_measured_bits(self, measurement: Any) -> Reader:
        bits = measured_bits(measurement)
        table = self._table(len(bits))

        def record(branch: Branch, shots: HostArray) -> None:
            table[shots] = [branch.outcomes[bit] for bit in bits]

        self._recorders.append(record)
        if isinstance(measurement.mv, list) or isinstance(measurement, kinds.ProbabilityMP):
            # As if each bit had a wire of its own.
            wires = qp.wires.Wires(range(len(bits)))
            options = {"all_outcomes": measurement.all_outcomes} if isinstance(measurement, kinds.CountsMP) else {}
            plain = type(measurement)(wires=wires, **options)
            return lambda shots: plain.process_samples(table[shots].astype(np.int64), wires)

        def read(shots: HostArray) -> Any:
            histories, which = np.unique(table[shots], axis=0, return_inverse=True)
            values = [measurement.mv.concretize(dict(zip(bits, row, strict=True))) for row in histories.tolist()]
            return _SUMMARIES[type(measurement)](measurement, np.array(values)[which.ravel()])

        return read

    def _plan_shadow(self, measurement: Any) -> Reader:
        wires = measurement.wires.labels
        table = self._table(len(wires))
        # The legacy generator, so that a seed gives the recipes that it gives on PennyLane's own devices.
        seed = self._random.integers(2**32) if measurement.seed is None else measurement.seed
        recipes = np.random.RandomState(seed).randint(0, 3, table.shape).astype(np.int8)

        def record(branch: Branch, shots: HostArray) -> None:
            distinct, which = np.unique(recipes[shots], axis=0, return_inverse=True)
            for index, recipe in enumerate(distinct):
                chosen = shots[which.ravel() == index]
                state = rotated(branch.state, _into_basis(zip(wires, ("XYZ"[i] for i in recipe), strict=True)))
                table[chosen] = readout.sample(state, wires, len(chosen), self._random)

        def read(shots: HostArray) -> Any:
            if isinstance(measurement, kinds.ClassicalShadowMP):
                return np.stack([table[shots], recipes[shots]])
            return qp.ClassicalShadow(table[shots], recipes[shots], list(wires)).expval(measurement.H, measurement.k)

        self._recorders.append(record)
        return read


def _counts(measurement: Any, values: HostArray) -> dict[Any, Any]:
    seen = dict(zip(*np.unique(values, return_counts=True), strict=True))
    possible = measurement.eigvals() if measurement.all_outcomes else ()
    return {value: np.int64(0) for value in possible if not np.isclose(value, list(seen)).any()} | seen


_SUMMARIES: dict[type, Callable[[Any, HostArray], Any]] = {
    kinds.SampleMP: lambda measurement, values: values.astype(measurement._dtype or values.dtype),
    kinds.ExpectationMP: lambda measurement, values: values.mean(),
    kinds.VarianceMP: lambda measurement, values: values.var(),
    kinds.CountsMP: _counts,
}
