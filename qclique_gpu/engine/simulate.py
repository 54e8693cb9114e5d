"""One circuit, from PennyLane's operations to its results."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pennylane as qp

from qclique_gpu.engine.branches import Branch, Tree
from qclique_gpu.engine.exact import measure_exactly, measured_bits
from qclique_gpu.engine.gates import Wire
from qclique_gpu.engine.lowering import compile_steps
from qclique_gpu.engine.sampling import Sampler
from qclique_gpu.limits import require_memory
from qclique_kernels.backend import Backend


@dataclass(frozen=True)
class Simulator:
    backend: Backend
    #: The wires of a measurement that names none, in order.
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
        steps: list[Any] = []
        for step in compile_steps(operations):
            if not isinstance(step, qp.Snapshot):
                steps.append(step)
            elif snapshot is not None:
                # A run of its own, so that looking changes neither the branches nor which of them merge.
                own = step.hyperparameters["shots"]
                wanted = [step.hyperparameters["measurement"]]
                snapshot(step.tag, self._results(steps, wanted, shots if own == "workflow" else own))
        return self._results(steps, measurements, shots)

    def _results(self, steps: list[Any], measurements: Sequence[Any], shots: Any) -> Any:
        kept = [item for measurement in measurements for item in self._looked_at(measurement, bool(shots))]
        if not shots:
            return shaped(measure_exactly(measurements, self.wires, Tree(steps, kept, None).leaves(self.backend, 1.0)))
        total = shots.total_shots
        require_memory(32 * total, f"{total:,} shots")
        sampler = Sampler(measurements, self.wires, total, self.random)
        if self.fill_shots and any(getattr(step, "postselect", None) is not None for step in steps):
            sampler.record(self._deal(list(Tree(steps, kept, None).leaves(self.backend, 1.0)), total))
        else:
            sampler.record(Tree(steps, kept, self.random).leaves(self.backend, total))
        results = tuple(shaped(sampler.results(low, high)) for low, high in shots.bins())
        return results if shots.has_partitioned_shots else results[0]

    def _looked_at(self, measurement: Any, sampled: bool) -> Sequence[Any]:
        if measurement.mv is not None:
            return measured_bits(measurement)
        # PennyLane's own measurements need only their wires. Any other is given the whole state.
        own = sampled or (
            type(measurement).__module__.startswith("pennylane.") and type(measurement) is not qp.measurements.StateMP
        )
        return (own and measurement.wires.labels) or self.wires

    def _deal(self, branches: list[Branch], shots: int) -> list[Branch]:
        """Shots drawn from the exact distribution that postselection leaves."""
        weights = np.array([branch.weight for branch in branches])
        counts = self.random.multinomial(shots, weights / weights.sum()) if branches else ()
        return [Branch(b.state, count, b.outcomes) for b, count in zip(branches, counts, strict=True) if count]


def shaped(results: list[Any]) -> Any:
    """PennyLane gives a lone result bare, and several as a tuple."""
    return results[0] if len(results) == 1 else tuple(results)
