"""PennyLane's own tests for devices."""

import re
import subprocess
import sys
from pathlib import Path

import pennylane as qp
import pytest


@pytest.mark.conformance
@pytest.mark.parametrize(
    ("shots", "precision", "lightning_passes"), [(None, 128, 380), (None, 64, 380), (20_000, 128, 365)]
)
def test_pennylane_s_device_suite(tmp_path, shots, precision, lightning_passes):
    # The suite's statistical tests take their seeds from NumPy's global state.
    (tmp_path / "seeded.py").write_text(
        "import gc, numpy, pennylane_qclique\n"
        "gc.freeze()\n"
        f"pennylane_qclique.CliqueDevice.__init__.__kwdefaults__['c_dtype'] = numpy.complex{precision}\n"
        "def pytest_runtest_setup(): numpy.random.seed(0)\n"
    )
    suite = Path(qp.__file__).parent / "devices" / "tests"
    command = [sys.executable, "-m", "pytest", suite, "--device=qclique.gpu", f"--shots={shots}", "-q"]
    done = subprocess.run(
        [*command, "-p", "seeded", "-p", "no:cacheprovider"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-3000:]
    assert int(re.search(r"(\d+) passed", done.stdout.splitlines()[-1])[1]) >= lightning_passes
