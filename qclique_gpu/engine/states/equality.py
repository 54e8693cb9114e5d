"""Telling whether two factors are the same state, at any width.

A factor's *signature* is the size of its overlap with one product state, whatever its engine and its order of wires.
Factors with the same signature are then compared in full.
"""

from collections.abc import Callable
from typing import Any

from qclique_kernels.gates import FLOOR, Wire


def probe_angle(wire: Wire) -> float:
    """The product state has |0⟩ + exp(i × this)|1⟩ on the wire."""
    return hash((wire,)) % 6_283 / 1_000


def agree_up_to_phase(overlap: complex, distance: Callable[[complex], Any], floor: float) -> bool:
    """An overlap near 1 would hide differences of 10⁻⁸, so it only supplies the phase for `distance`."""
    return abs(overlap) > 0.5 and bool(distance(overlap / abs(overlap)) < (2e-13 if floor == FLOOR else 1e-5))
