"""Takes rows of distances, and gives sums of them or of their reciprocals, rounded just as in a Python loop."""

import numpy as np

from qclique_kernels.arrays import HostArray
from qclique_kernels.cpu.threads import kernel


@kernel
def add_rows(rows: HostArray, slots: HostArray, totals: HostArray, errors: HostArray) -> None:
    """Add each row's finite entries in turn to the total in its slot, and the rounding errors beside it (Neumaier)."""
    for place, slot in enumerate(slots):
        total, error = totals[slot], errors[slot]
        for value in rows[place]:
            if value < np.inf:
                before, total = total, total + value
                error += (max(before, value) - total) + min(before, value)
        totals[slot], errors[slot] = total, error


@kernel
def add_reciprocals(rows: HostArray, total: float) -> float:
    """The total, and then 1 / d for each entry d but 0. Equal neighbours share a division."""
    last, reciprocal = 0.0, 0.0
    for value in rows.ravel():
        if value != last:
            last, reciprocal = value, 1 / value if value else 0.0
        total += reciprocal
    return total
