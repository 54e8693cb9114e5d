"""Takes operations, and gives the values in them that are being differentiated but are not among their parameters.

An exponent is one such *hidden* value. Only backpropagation can differentiate them.
"""

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
from pennylane.operation import Operator
from pennylane.ops import MidMeasure
from pennylane.ops.op_math import Adjoint, CompositeOp, Conditional, Controlled, SProd

from qclique_gpu.compat.operators import state_of
from qclique_gpu.compat.rebinding import with_values
from qclique_gpu.frontend.keys import PLAIN_GATES
from qclique_gpu.frontend.parameters import is_abstract, is_differentiated, plain
from qclique_gpu.quantum.messages import operands_of
from qclique_gpu.quantum.network_operation import NetworkOperation


def hidden_values(operations: Iterable[Operator]) -> list[Any]:
    """The differentiated values that would remain in the operations if their parameters were made plain."""
    return [value for op in operations if _may_hide(op.__class__) for value in _hidden_in(op)]


@cache
def _may_hide(kind: type) -> bool:
    return kind not in PLAIN_GATES and not issubclass(kind, NetworkOperation | MidMeasure)


def _hidden_in(op: Operator) -> list[Any]:
    if isinstance(op, Adjoint | Conditional | Controlled | SProd | CompositeOp):
        return hidden_values(operands_of(op))
    hidden = _differentiated_in([op.hyperparameters, state_of(op)])
    if not (hidden and _differentiated_in(op.data)):
        return hidden
    try:
        stand_ins = [np.ones(value.shape, value.dtype) if is_abstract(value) else plain(value) for value in op.data]
        return _differentiated_in(with_values(op, stand_ins))
    except Exception:  # a constructor may refuse the stand-ins, and then nothing is proved
        return hidden


def _differentiated_in(held: Any) -> list[Any]:
    """The differentiated arrays anywhere in a nest of operations, dictionaries, lists and tuples."""
    if isinstance(held, Operator):
        held = held.data if type(held) in PLAIN_GATES else [held.data, held.hyperparameters, state_of(held)]
    if isinstance(held, dict | list | tuple):
        items = held.values() if isinstance(held, dict) else held
        return [value for item in items for value in _differentiated_in(item)]
    return [held] if hasattr(held, "shape") and hasattr(held, "dtype") and is_differentiated(held) else []
