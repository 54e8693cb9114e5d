"""The device on the CPU, beside the best peer for each kind of circuit. Name some of `SUITES` to run only those.

Everyday work and public circuits are timed as whole QNode calls, and the rest as `qp.execute` on a ready tape. A peer
that is no PennyLane device gets the same gates, ready in its own form.
"""

import sys

import device_dense
import device_everyday
import device_public
import device_sparse
import device_stabiliser
from harness import describe_machine

SUITES = {
    "chemistry": device_everyday.chemistry,
    "qaoa": device_everyday.qaoa,
    "gates": device_everyday.gate_by_gate,
    "batches": device_everyday.batches,
    "training": device_everyday.training,
    "damping": device_everyday.damping,
    "public": device_public.against_qblaze,
    "dense22": lambda: device_dense.wide(22),
    "dense26": lambda: device_dense.wide(26),
    "adjoint": device_dense.adjoint,
    "small": device_dense.small,
    "memory": device_dense.memory,
    "sparse": device_sparse.against_qblaze,
    "search": device_sparse.search,
    "clifford": device_stabiliser.against_default_clifford,
    "repeaters": device_stabiliser.against_stim,
}

if __name__ == "__main__":
    describe_machine()
    for name in sys.argv[1:] or SUITES:
        SUITES[name]()
