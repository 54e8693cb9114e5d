"""Takes a circuit's operations, and gives a cache key that is equal only if they differ in nothing but parameters.

PennyLane's own hashes round numbers and can collide, so a key lists all that an operation holds. A circuit has no key
if it holds what cannot be listed: a condition, a function, a user's own class, a template that draws its gates at
random, or a setting (a hyperparameter or other attribute) that is being differentiated.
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
#: Their parameters are all in `data`, and lowering them creates no PennyLane operation.
PLAIN_GATES = _SIMPLE | _CONTROLLED
#: A larger array inside an operation would make its key a burden.
MAX_KEY_ENTRIES = 2**16
_LOOKAHEAD, _BYTES_PER_SETTING = 16, 64


class _NoKey(Exception):
    """Something in the circuit cannot be put in a key."""


def key_of(operations: Sequence[Operator]) -> tuple[tuple[Hashable, ...], int] | None:
    """The circuit's key, and about how many bytes it holds beyond a few for each operation. None if it has no key."""
    # A protocol with no key often shows that only near its end.
    if not all(is_keyable(op.__class__) or type(op) in (Send, qp.ops.MidMeasure) for op in operations[-_LOOKAHEAD:]):
        return None
    keys: list[Any] = []
    builder = _KeyBuilder()
    try:
        # Large circuits are mostly the first kinds. Each takes a fixed number of slots, which saves it a tuple.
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
                keys.append(builder.operation_key(op))
    except _NoKey:
        return None
    return tuple(keys), builder.size


@cache
def is_keyable(kind: Any) -> bool:
    """Whether this is a class of PennyLane's or ours whose behaviour is fixed by what its instances hold."""
    unkeyable = qp.ops.MidMeasure, qp.ops.Conditional, qp.Snapshot, qp.QDrift
    return (kind.__module__.startswith("pennylane.") or kind in _OURS) and not issubclass(kind, unkeyable)


class _KeyBuilder:
    """Builds keys for arbitrary operations. `size` totals about how many bytes their arrays and settings take."""

    def __init__(self) -> None:
        #: By id, since one Hamiltonian is often in many operations. The circuit keeps it alive meanwhile.
        self._operator_keys: dict[int, Hashable] = {}
        self.size = 0

    def operation_key(self, op: Operator) -> Hashable:
        """The key of an operation, without its parameters."""
        kind: type = type(op)
        if kind in _SIMPLE:
            return kind, op.wires.labels
        if kind is Send:
            return kind, op.wires.labels, *op.hyperparameters.values()
        if not is_keyable(kind) or (kind is qp.RandomLayers and op.hyperparameters["seed"] is None):
            raise _NoKey
        if isinstance(op, CompositeOp):
            return kind, *map(self.operation_key, op.operands)
        if isinstance(op, Adjoint | SProd):
            return kind, self.operation_key(op.base)
        if isinstance(op, Controlled):
            return kind, self.operation_key(op.base), *controls_of(op).items()
        if isinstance(op, Pow):
            return kind, self.operation_key(op.base), self.value(op.z)
        return kind, op.wires.labels, self.value(op.hyperparameters), self.value(state_of(op))

    def value(self, value: Any) -> Hashable:
        """The key of a setting. An operation inside a setting is keyed with its parameters."""
        kind = type(value)
        self.size += _BYTES_PER_SETTING
        if kind in _ATOMS or (isinstance(value, type) and is_keyable(value)):
            return value  # type: ignore[no-any-return]
        if kind in (tuple, list):
            return kind, *map(self.value, value)
        if kind is dict:
            return kind, *value, *map(self.value, value.values())
        if kind is Wires:
            return kind, value.labels
        if isinstance(value, Operator):
            if id(value) not in self._operator_keys:
                self._operator_keys[id(value)] = self.operation_key(value), *map(self.value, value.data)
            return self._operator_keys[id(value)]
        if not hasattr(value, "shape") or is_differentiated(value) or (key := array_key(plain(value))) is None:
            raise _NoKey
        self.size += len(key[-1])
        return key


def array_key(value: Any) -> tuple[str, tuple[int, ...], bytes] | None:
    """The exact key of a number or a dense array of numbers. None for anything else, or for a large array."""
    if hasattr(value, "tocsc") or (array := np.asarray(value)).dtype == object or array.size > MAX_KEY_ENTRIES:
        return None
    return array.dtype.str, array.shape, array.tobytes()
