"""Keys that are equal only for operations that differ in nothing but their parameters.

PennyLane's own hashes round numbers and can collide, so these spell out all that an operation holds. What cannot be
spelt out has no key: a condition, a function, a user's own class, a template that draws its gates at random, or a
setting that is being differentiated.
"""

from collections.abc import Hashable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.ops.op_math import Adjoint, CompositeOp, Controlled, Pow, SProd
from pennylane.wires import Wires

from qclique_gpu.compat.operators import controlled_parts, controls_of, send_parts, state_of
from qclique_gpu.frontend.parameters import is_differentiated, plain
from qclique_gpu.quantum.routes import AlongTree
from qclique_gpu.quantum.search import Demultiplex, DistributedSearch
from qclique_gpu.quantum.send import NextRound, Send, SharedPair

_ATOMS = frozenset({int, float, complex, bool, str, type(None), range, AlongTree})
_OURS = frozenset({Demultiplex, DistributedSearch, NextRound, SharedPair})
#: All that these hold is in their type and their wires.
_SIMPLE = frozenset(
    {qp.X, qp.Y, qp.Z, qp.H, qp.S, qp.T, qp.SX, qp.SWAP, qp.Identity, qp.RX, qp.RY, qp.RZ, qp.PhaseShift, qp.Rot, qp.U3}
    | {qp.IsingXX, qp.IsingXY, qp.IsingYY, qp.IsingZZ, qp.MultiRZ, qp.SingleExcitation, qp.DoubleExcitation}
)
#: These always control one kind of gate, and need no work wires.
_CONTROLLED = frozenset({qp.CNOT, qp.CZ, qp.Toffoli, qp.MultiControlledX, qp.CRX, qp.CRY, qp.CRZ, qp.CPhase})
#: Their parameters are all in `data`, and lowering them makes no operation.
PLAIN_GATES = _SIMPLE | _CONTROLLED
#: A larger array inside an operation would make its key a burden.
MOST_NUMBERS = 2**16
_LOOKED_AHEAD, _BYTES_A_SETTING = 16, 64


class _NoKey(Exception):
    pass


def key_of(operations: Sequence[Operator]) -> tuple[tuple[Hashable, ...], int] | None:
    """The key, and about how many bytes it holds beyond a few for each operation."""
    # A protocol with no key often shows that only near its end.
    if not all(is_known(op.__class__) or type(op) in (Send, qp.ops.MidMeasure) for op in operations[-_LOOKED_AHEAD:]):
        return None
    keys: list[Any] = []
    speller = _KeyBuilder()
    try:
        # Large circuits are mostly the first kinds. Each takes a fixed number of places, which spares it a tuple.
        for op in operations:
            kind = type(op)
            keys.append(kind)
            if kind in _CONTROLLED:
                keys += controlled_parts(op)
            elif kind in _SIMPLE:
                keys.append(op.wires.labels)
            elif kind is Send:
                keys += send_parts(op)
            elif kind is qp.ops.MidMeasure:
                keys += op.wires.labels, op.reset, op.postselect
            else:
                keys.append(speller.shape(op))
    except _NoKey:
        return None
    return tuple(keys), speller.size


@cache
def is_known(kind: Any) -> bool:
    unspeakable = qp.ops.MidMeasure, qp.ops.Conditional, qp.Snapshot, qp.QDrift
    return (kind.__module__.startswith("pennylane.") or kind in _OURS) and not issubclass(kind, unspeakable)


class _KeyBuilder:
    def __init__(self) -> None:
        #: By id, since one Hamiltonian is often in many operations. The circuit keeps it alive meanwhile.
        self._spelt: dict[int, Hashable] = {}
        #: About how many bytes the arrays and the settings take.
        self.size = 0

    def shape(self, op: Operator) -> Hashable:
        kind: type = type(op)
        if kind in _SIMPLE:
            return kind, op.wires.labels
        if kind is Send:
            return kind, op.wires.labels, *op.hyperparameters.values()
        if not is_known(kind) or (kind is qp.RandomLayers and op.hyperparameters["seed"] is None):
            raise _NoKey
        if isinstance(op, CompositeOp):
            return kind, *map(self.shape, op.operands)
        if isinstance(op, Adjoint | SProd):
            return kind, self.shape(op.base)
        if isinstance(op, Controlled):
            return kind, self.shape(op.base), *controls_of(op).items()
        if isinstance(op, Pow):
            return kind, self.shape(op.base), self.value(op.z)
        return kind, op.wires.labels, self.value(op.hyperparameters), self.value(state_of(op))

    def value(self, value: Any) -> Hashable:
        kind = type(value)
        self.size += _BYTES_A_SETTING
        if kind in _ATOMS or (isinstance(value, type) and is_known(value)):
            return value  # type: ignore[no-any-return]
        if kind in (tuple, list):
            return kind, *map(self.value, value)
        if kind is dict:
            return kind, *value, *map(self.value, value.values())
        if kind is Wires:
            return kind, value.labels
        if isinstance(value, Operator):
            if id(value) not in self._spelt:
                self._spelt[id(value)] = self.shape(value), *map(self.value, value.data)
            return self._spelt[id(value)]
        if not hasattr(value, "shape") or is_differentiated(value) or (spelt := array_key(plain(value))) is None:
            raise _NoKey
        self.size += len(spelt[-1])
        return spelt


def array_key(value: Any) -> tuple[str, tuple[int, ...], bytes] | None:
    """A number or an array of numbers, to the last bit. None for any other, or a large one."""
    if hasattr(value, "tocsc") or (array := np.asarray(value)).dtype == object or array.size > MOST_NUMBERS:
        return None
    return array.dtype.str, array.shape, array.tobytes()
