"""The engine for long circuits of gates on tiny states, whose time would otherwise be Python's.

It takes a job of gates alone, and holds all the wires as one list of basis states. It gives answers or samples, or None
if that list grows long.
"""

from collections.abc import Sequence
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from qclique_gpu.engine.ir.steps import has_only_gates
from qclique_gpu.engine.measuring.jobs import Answers, ExactJob, SampledJob
from qclique_gpu.engine.measuring.settings import Samples
from qclique_gpu.engine.states.branches import Branch
from qclique_gpu.engine.states.sparse import SparseFactor
from qclique_gpu.engine.states.state import State
from qclique_gpu.engine.vectors.branching import mean_over, samples_of
from qclique_kernels.cpu.states.few_rows import PackedCircuit
from qclique_kernels.gates import DIAGONAL, FLIP, LOOKUP, MATRIX, PREPARE, SWAP, Gate, Wire
from qclique_kernels.jit_threshold import JIT_THRESHOLD

#: The fewest gates for a job with shots, and for an exact one, which must also reach the JIT threshold.
MIN_SAMPLED_GATES, MIN_GATES = 128, 24
_SECONDS_PER_GATE = 5e-5
#: Each wire that is read in another basis may double the rows.
_MAX_BASIS_CHANGES = 8
#: The most rows, on few wires where a dense state is soon quicker, and on more.
_FEW_WIRES, _MAX_ROWS_ON_FEW, _MAX_ROWS = 16, 2**10, 2**12
_MAX_TARGETS = {MATRIX: 5, DIAGONAL: 12, PREPARE: -1, LOOKUP: -1}


class _Compiled(NamedTuple):
    """A circuit's script, or None if a gate does not suit one. Holding the `gates` stops their ids being reused."""

    gates: Sequence[Gate]
    bits: dict[Wire, int]
    script: PackedCircuit | None


def takes(job: ExactJob | SampledJob) -> bool:
    """Whether the job suits this engine. With shots that depends on the job alone, so one seed gives one result."""
    count = len(job.steps)
    if count < MIN_GATES or job.hardware.backend.name == "lightning" or job.basis_changes > _MAX_BASIS_CHANGES:
        return False
    if not has_only_gates(job.steps):
        return False
    if isinstance(job, SampledJob):
        return count >= MIN_SAMPLED_GATES
    return JIT_THRESHOLD.add_work("few rows", count * _SECONDS_PER_GATE)


@cached(
    LRUCache(2**21, lambda compiled: 8 * len(compiled.gates) + (compiled.script.size if compiled.script else 0)),
    key=lambda gates: tuple(map(id, gates)),
    lock=Lock(),
)
def _compiled(gates: Sequence[Any]) -> _Compiled:
    distinct = {id(gate): gate for gate in gates}
    if any(len(gate.targets) > _MAX_TARGETS.get(gate.kind, 12) for gate in distinct.values()):
        return _Compiled(list(gates), {}, None)
    wires = dict.fromkeys(wire for gate in distinct.values() for wire in gate.wires)
    bits = {wire: bit for bit, wire in enumerate(wires)}
    placed: list[Gate] = []
    numbers: dict[int, range] = {}
    for gate_id, gate in distinct.items():
        steps = _without_swaps(gate.on(bits))
        numbers[gate_id] = range(len(placed), len(placed) + len(steps))
        placed += steps
    order = np.array([number for gate in gates for number in numbers[id(gate)]], np.intp)
    return _Compiled(list(gates), bits, PackedCircuit(placed, order, len(bits)))


def _without_swaps(gate: Gate) -> list[Gate]:
    if gate.kind is not SWAP:
        return [gate]
    a, b = gate.targets
    return [Gate(FLIP, (a,), {b: 1}), Gate(FLIP, (b,), {a: 1}), Gate(FLIP, (a,), {b: 1})]


def _final_branches(job: ExactJob | SampledJob, weight: float) -> list[Branch] | None:
    """The one final branch, or None if there is no script or the rows grow too many."""
    _, bits, script = _compiled(job.steps)
    if not script or not bits or not (rows := script.run(_MAX_ROWS if len(bits) > _FEW_WIRES else _MAX_ROWS_ON_FEW)):
        return None
    state, vector = State(job.hardware), job.hardware.sparse_backend(len(rows[1])).sparse_vector(*rows)
    state.factors = dict.fromkeys(bits, SparseFactor(dict(bits), vector, job.hardware))
    return [Branch(state, weight, 0, dict.fromkeys(job.outputs, 0))]


def answer(job: ExactJob) -> Answers | None:
    """The job's exact answers, or None if it gives up."""
    return mean_over(branches, job) if (branches := _final_branches(job, 1.0)) else None


def sample(job: SampledJob) -> Samples | None:
    """The job's samples, or None if it gives up."""
    return samples_of(branches, job) if (branches := _final_branches(job, job.shots)) else None
