"""For someone who has a card: install the extra that fits its driver, test and time the GPU, and write one report.

`make gpu-check` runs this in the project's environment. It needs only the standard library to start.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
#: Each step's title, its arguments to Python, and how many of its last lines go into the report.
STEPS = (
    ("Doctor", "-m qclique_gpu doctor --backend cuda", 15),
    ("Tests", "-m pytest -q -m gpu --tb=line", 25),
    ("Benchmark", "benchmarks/gpu.py", 30),
)


def output(*command):
    done = subprocess.run(command, cwd=CHECKOUT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    return done.returncode, done.stdout.strip().replace(str(CHECKOUT), ".").replace(str(Path.home()), "~")


def extra_for(banner):
    """The banner of nvidia-smi gives the newest CUDA that the driver can run."""
    version = re.search(r"CUDA (?:\w+ )?Version\s*:\s*(\d+)", banner)
    if not version or int(version[1]) < 12:
        sys.exit("gpu-check needs an NVIDIA driver for CUDA 12 or later, and nvidia-smi shows none")
    return f"cuda{min(int(version[1]), 13)}"


def main(report=CHECKOUT / "gpu-report.txt"):
    extra = extra_for(output("nvidia-smi")[1] if shutil.which("nvidia-smi") else "")
    cards = output("nvidia-smi", "--query-gpu=name,compute_cap,memory.total,driver_version", "--format=csv,noheader")[1]
    # CUDA 13 no longer compiles for cards below 7.5.
    extra = "cuda12" if re.search(r", ([0-6]\.\d|7\.[0-2]),", cards) else extra
    # The two builds of CuPy share their files.
    output(sys.executable, "-m", "pip", "uninstall", "--yes", f"cupy-cuda{12 if extra == 'cuda13' else 13}x")
    sections, failed = [f"{cards}\nextra: {extra}"], False
    for title, arguments, kept in (("Install", f"-m pip install --quiet --editable .[dev,{extra}]", 5), *STEPS):
        print(f"{title}…", flush=True)
        status, text = output(sys.executable, *arguments.split())
        sections.append("\n".join([f"== {title}: {'FAILED' if status else 'ok'}", *text.splitlines()[-kept:]]))
        if (failed := failed or bool(status)) and title in ("Install", "Doctor"):
            break
    report.write_text("\n\n".join(sections) + "\n", "utf-8")
    print(f"{'Something failed' if failed else 'All passed'}. Please send us {report.name}.")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
