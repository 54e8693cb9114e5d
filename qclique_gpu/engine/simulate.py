"""One circuit, from PennyLane's operations to its results."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qclique_gpu.engine.dispatch import shares
from qclique_gpu.engine.measuring.exact import Success, statistic
from qclique_gpu.engine.measuring.jobs import Exact, Sampled
from qclique_gpu.engine.measuring.queries import finished, queries_of
from qclique_gpu.engine.measuring.sampling import Sampler
from qclique_gpu.engine.program.conditions import Values
from qclique_gpu.engine.program.lowering import Program
from qclique_gpu.engine.program.steps import Step
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.errors import QCliqueError
from qclique_gpu.limits import collector_paused
from qclique_kernels.gates import Wire


@dataclass(frozen=True)
class Simulator:
    hardware: Hardware
    #: Every wire that the circuit may use, in the order of a measurement that names none.
    wires: Sequence[Wire]
    random: np.random.Generator
    #: Whether postselection keeps the number of shots, or discards those that fail.
    fill_shots: bool = False

    def run(
        self,
        operations: Iterable[Any],
        measurements: Sequence[Any],
        shots: Any,
        snapshot: Callable[[Any, Any], None] | None = None,
    ) -> Any:
        """The results, in PennyLane's shape. `snapshot` is told the tag and the result of each `Snapshot`."""
        with collector_paused():
            program = Program(operations)
        for op, before in program.snapshots:
            if snapshot is not None:
                # A run of its own, so that looking changes neither the branches nor which of them merge.
                own, wanted = op.hyperparameters["shots"], [op.hyperparameters["measurement"]]
                own = shots if own == "workflow" else own
                snapshot(op.tag, self._results(before, program.values, wanted, own))
        return self._results(program.steps, program.values, measurements, shots)

    def _results(self, steps: list[Step], values: Values, measurements: Sequence[Any], shots: Any) -> Any:
        wants_success = bool(measurements) and type(measurements[-1]) is Success
        measurements = measurements[:-1] if wants_success else measurements
        outcomes = (
            self._sampled(steps, values, measurements, shots) if shots else self._exact(steps, values, measurements)
        )
        results = []
        for success, found in outcomes:
            if not success and not wants_success:
                lost = "discarded all the shots" if shots else "asks for an outcome of probability 0"
                raise QCliqueError(f"postselection {lost}")
            found = found if success else [None] * len(measurements)
            results.append(shaped([*found, np.float64(success)] if wants_success else found))
        return tuple(results) if shots and shots.has_partitioned_shots else results[0]

    def _exact(self, steps: list[Step], values: Values, measurements: Sequence[Any]) -> list[tuple[float, list[Any]]]:
        statistics = [statistic(measurement, self.wires, values) for measurement in measurements]
        success, answers = shares.answer(Exact(steps, len(self.wires), queries_of(statistics), self.hardware))
        results = finished(statistics, answers) if success else []
        return [(success, list(map(self._in_precision, results)))]

    def _in_precision(self, result: Any) -> Any:
        is_state = isinstance(result, np.ndarray) and result.dtype.kind == "c"
        return result.astype(self.hardware.c_dtype, copy=False) if is_state else result

    def _sampled(
        self, steps: list[Step], values: Values, measurements: Sequence[Any], shots: Any
    ) -> Iterable[tuple[float, list[Any]]]:
        sampler = Sampler(measurements, self.wires, values, shots.total_shots, self.random)
        asked = sampler.settings, list(sampler.parities), shots.total_shots, self.fill_shots
        samples = shares.sample(Sampled(steps, len(self.wires), *asked, self.random, self.hardware))
        for low, high in shots.bins():
            valid = samples.valid[low:high]
            chosen = slice(low, high) if valid.all() else low + np.flatnonzero(valid)
            success = samples.success if self.fill_shots and valid.any() else valid.mean()
            yield success, [read(samples, chosen) for read in sampler.readers] if success else []


def shaped(results: list[Any]) -> Any:
    """PennyLane gives a lone result bare, and several as a tuple."""
    return results[0] if len(results) == 1 else tuple(results)
