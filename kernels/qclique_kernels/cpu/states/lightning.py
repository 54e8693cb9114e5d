"""Takes a dense state and gates, and gives the new state in place, by Lightning, which needs no compiler."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from pennylane_lightning.lightning_qubit_ops import StateVectorC64, StateVectorC128

from qclique_kernels.arrays import HostArray
from qclique_kernels.gates import DIAGONAL, FLIP, REFLECT, Gate

_FLIPS = {0: "PauliX", 1: "CNOT", 2: "Toffoli"}
#: A diagonal or a reflection on more wires than this is not expanded into a dense matrix.
MAX_DENSE_WIRES = 4


def run_gates(state: HostArray, gates: Iterable[Gate]) -> None:
    """Apply the gates one at a time. Lightning does not share its memory, so the amplitudes are copied in and out."""
    top = len(state).bit_length() - 2
    engine = (StateVectorC64 if state.dtype == np.complex64 else StateVectorC128)(top + 1)
    engine.updateData(state)
    for gate in gates:
        # Lightning numbers the wires from the most significant bit.
        if gate.named and hasattr(engine, gate.named[0]):
            getattr(engine, gate.named[0])([top - bit for bit in gate.named[2]], False, gate.named[1])
        else:
            controls = {top - bit: value for bit, value in gate.controls.items()}
            _apply(engine, gate, [top - bit for bit in gate.targets], controls)
    engine.getState(state)


def _apply(engine: Any, gate: Gate, targets: list[int], controls: dict[int, int]) -> None:
    if gate.kind is FLIP:
        if len(controls) in _FLIPS and all(controls.values()):
            getattr(engine, _FLIPS[len(controls)])([*controls, *targets], False, [])
        else:
            engine.PauliX(list(controls), list(map(bool, controls.values())), targets, False, [])
    elif gate.kind is DIAGONAL and not targets:
        _phase(engine, gate.data[0], controls)
    elif gate.kind is DIAGONAL and len(targets) > MAX_DENSE_WIRES:
        # Each piece touches only its own share of the state, so together they make one pass.
        pairs = gate.data.reshape((2,) * len(targets))
        for pattern in np.argwhere((pairs != 1).any(axis=-1)).tolist():
            chosen = controls | dict(zip(targets, pattern, strict=False))
            _multiply(engine, np.diag(pairs[tuple(pattern)]), targets[-1:], chosen)
    elif gate.kind is REFLECT and len(targets) > MAX_DENSE_WIRES:
        for wire in targets:
            engine.Hadamard([wire], False, [])
        _phase(engine, -1, controls)
        _phase(engine, -1, controls | dict.fromkeys(targets, 0))
        for wire in targets:
            engine.Hadamard([wire], False, [])
    else:
        _multiply(engine, gate.block(), targets, controls)


def _phase(engine: Any, phase: complex, controls: dict[int, int]) -> None:
    rest = dict(controls)
    wire, value = rest.popitem() if rest else (0, None)
    _multiply(engine, np.diag([phase if value in (bit, None) else 1 for bit in (0, 1)]), [wire], rest)


def _multiply(engine: Any, matrix: HostArray, targets: Sequence[int], controls: Mapping[int, int]) -> None:
    matrix = np.ascontiguousarray(matrix, np.complex64 if isinstance(engine, StateVectorC64) else np.complex128)
    if controls:
        engine.applyControlledMatrix(matrix, list(controls), list(map(bool, controls.values())), targets, False)
    else:
        engine.applyMatrix(matrix, targets, False)
