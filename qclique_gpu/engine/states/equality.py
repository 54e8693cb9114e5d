"""Takes two factors' overlap and distance, and says whether they are the same state up to a phase, at any width.

A factor's *signature* is the size of its overlap with one product state, whether it is dense or sparse and whatever its
order of wires. Factors with the same signature are then compared in full.
"""

from collections.abc import Callable
from typing import Any

from qclique_kernels.gates import FLOOR, Wire


def probe_angle(wire: Wire) -> float:
    """The θ for which the signature's product state has |0⟩ + exp(iθ)|1⟩ on the wire."""
    return hash((wire,)) % 6_283 / 1_000


def agree_up_to_phase(overlap: complex, distance: Callable[[complex], Any], floor: float) -> bool:
    """Whether `distance` is tiny at the overlap's phase. The overlap alone would hide differences of 10⁻⁸."""
    return abs(overlap) > 0.5 and bool(distance(overlap / abs(overlap)) < (2e-13 if floor == FLOOR else 1e-5))
