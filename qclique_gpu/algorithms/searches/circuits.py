"""The search circuits, and the probabilities that a PennyLane device gives them (Section 4.1).

With an exact oracle, a search's outcome depends only on the domain's size, its number of solutions and the
iteration count. So each distinct circuit runs once, and every search draws from what the device returned.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qclique_gpu.errors import BackendError
from qclique_kernels.arrays import HostArray


def marked_items(items: int, solutions: int) -> HostArray:
    """The mask of the solutions, items 1 … t. Not item 0, or a device that never leaves |0…0⟩ would seem to succeed."""
    return np.pad(np.roll(np.arange(items) < solutions, 1), (0, 2 ** (items - 1).bit_length() - items))


def search_circuit(
    wires: list[Any], solutions: int, iterations: int, shots: Any = None, items: int | None = None
) -> Any:
    """The tape of Grover's search over the wires' first `items` basis states, or over all."""
    import pennylane as qp

    from qclique_gpu.compat.recording import unrecorded

    items = items or 2 ** len(wires)
    with unrecorded():
        oracle = qp.DiagonalQubitUnitary(np.where(marked_items(items, solutions), -1.0, 1.0), wires)
        if items == 2 ** len(wires):
            start, reflection = list(map(qp.Hadamard, wires)), qp.GroverOperator(wires)
        else:
            uniform = (np.arange(2 ** len(wires)) < items) / np.sqrt(items)
            start = [qp.StatePrep(uniform, wires)]
            reflection = qp.QubitUnitary(2 * np.outer(uniform, uniform) - np.eye(len(uniform)), wires)
        steps = [*start, *[oracle, reflection] * iterations]
        return qp.tape.QuantumScript(steps, [qp.probs(wires)], shots=shots, trainable_params=[])


class CompactCircuits:
    """`SearchCircuits` that runs each distinct circuit once, on the caller's device or on `qclique.gpu`."""

    def __init__(self, device: Any, backend: str) -> None:
        self._device, self._backend = device, backend
        self._misses: dict[tuple[int, int, int], float] = {}

    def misses(self, items: int, cases: Sequence[tuple[int, int]]) -> HostArray:
        wanted = [(items, *case) for case in cases]
        if new := [circuit for circuit in wanted if circuit not in self._misses]:
            self._execute(new)
        return np.array([self._misses[circuit] for circuit in wanted])

    def _execute(self, circuits: list[tuple[int, int, int]]) -> None:
        import pennylane as qp

        if self._device is None:
            self._device = qp.device("qclique.gpu", backend=self._backend, seed=0)
        width = ((items := circuits[0][0]) - 1).bit_length()
        wires = list(self._device.wires or range(width))[:width]
        if len(wires) < width:
            raise ValueError(f"the searches need {width} wires, and the device has {len(wires)}")
        shots = getattr(self._device.shots, "total_shots", self._device.shots)
        tapes = [search_circuit(wires, t, j, shots, items) for _, t, j in circuits]
        for circuit, result in zip(circuits, qp.execute(tapes, self._device, diff_method=None), strict=True):
            probs = np.asarray(result, np.float64)
            if probs.shape != (2**width,) or not (probs.min() > -1e-6 and abs(probs.sum() - 1) < 1e-3):
                raise BackendError(f"the device returned {result!r}, which is no distribution over {2**width} items")
            probs = probs.clip(0)
            self._misses[circuit] = probs[~marked_items(items, circuit[1])].sum() / probs.sum()
