"""Takes factors, and gives their tensor product, or says whether that is better dense or sparse."""

from math import prod

import numpy as np

from qclique_gpu.engine.states.dense import DenseFactor
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.engine.states.sparse import SparseFactor
from qclique_kernels.gates import MATRIX, REFLECT, Gate

Factor = SparseFactor | DenseFactor

#: A basis state costs the sparse engine about this many times what an amplitude costs the dense one.
_SPARSE_OVERHEAD = 32
#: Up to this width, changing engine costs about as much as one gate.
_MAX_CHEAP_SWITCH_WIRES = 12
#: Up to this width, the dense engine is the quicker for any state.
_ALWAYS_DENSE_WIRES = 4


def prefers_dense(width: int, support: int, routing: bool) -> bool:
    """Whether a factor of this width, with `support` basis states, is quicker dense.

    `routing` is a flip onto a new wire. It adds no basis state and seldom comes alone, so it leans to sparse.
    """
    if routing:
        return width <= _ALWAYS_DENSE_WIRES or (_MAX_CHEAP_SWITCH_WIRES < width < 64 and 1 << width <= 4 * support)
    return width < 64 and 1 << width <= _SPARSE_OVERHEAD * support


def is_branching(gate: Gate) -> bool:
    """Whether the gate may make several basis states of one."""
    return gate.kind is MATRIX or gate.kind is REFLECT


def will_be_dense(factors: list[Factor], fresh: int, gate: Gate) -> bool:
    """Whether the dense engine suits these factors and so many fresh wires, once the gate has joined them."""
    width, routing = fresh + sum(factor.width for factor in factors), bool(fresh) and not is_branching(gate)
    # Counting a dense factor's basis states runs its waiting gates, so first see whether the count matters.
    if prefers_dense(width, 1, routing):
        return True
    support = prod(factor.size if factor.width == 1 else factor.support() for factor in factors)
    return prefers_dense(width, min(support * gate.fan_out, 1 << width), routing)


def dense_product(factors: list[Factor], hardware: Hardware) -> DenseFactor:
    """The tensor product. The widest factor grows in place by the others', so that only the last step is large."""
    hardware.require_dense(sum(factor.width for factor in factors))
    *others, widest = sorted(factors, key=lambda factor: factor.width)
    joined = DenseFactor.of(widest, hardware)
    half = len(others) // 2 if sum(factor.width for factor in others) > 16 else 0
    for group in filter(None, (others[:half], others[half:])):
        joined.absorb(dense_product(group, hardware))
    return joined


def sparse_product(factors: list[Factor], hardware: Hardware) -> SparseFactor:
    """The tensor product. The last factor, which should be the widest, absorbs the others."""
    if len(factors) > 1:
        hardware.require_rows(sum(factor.width for factor in factors), prod(factor.support() for factor in factors))
    joined = factors[-1].sparse() if factors else SparseFactor.of_entries([], np.zeros(1), np.ones(1), hardware)
    for factor in factors[:-1]:
        joined.absorb(factor.sparse())
    return joined
