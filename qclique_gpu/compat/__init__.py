"""Every use of what PennyLane does not promise, and every difference between its releases.

These modules take PennyLane's objects, and give what they hold through functions that stay the same across releases.
Each use has a test that fails when PennyLane changes it. This module itself gives the names that PennyLane defines
outside its documented namespaces.
"""

from pennylane.devices.default_qubit import stopping_condition
from pennylane.ops.qubit import BasisStateProjector
from pennylane.ops.qubit.special_unitary import pauli_basis_matrices
from pennylane.templates.core import SubroutineOp

__all__ = ["BasisStateProjector", "SubroutineOp", "pauli_basis_matrices", "stopping_condition"]
