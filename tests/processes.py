"""Code in a process of its own, for what changes a whole process, or might hang it."""

import subprocess
import sys
from textwrap import dedent

PREAMBLE = "import numpy as np, pennylane as qp, qclique_gpu as qc\n"


def run_alone(*parts, seconds=120):
    """Fail the test if the code fails, or has not ended in time."""
    code = PREAMBLE + "\n".join(map(dedent, parts))
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=seconds)
    assert done.returncode == 0, done.stderr[-3000:]
