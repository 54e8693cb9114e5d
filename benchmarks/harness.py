"""Timing beside a peer: both are warmed up, then run in turn, and each keeps its best time."""

import importlib
import os
import platform
import subprocess
import sys
import time
from pathlib import Path

GRAPHS = Path(os.environ.get("QCLIQUE_GRAPHS", Path(__file__).resolve().parents[2] / "shared" / "graphs"))


def describe_machine():
    from qclique_kernels.cpu.threads import THREADS
    from qclique_kernels.cpu.vectors import VECTOR_BYTES

    print(
        f"{platform.machine()}, {THREADS} threads, {8 * VECTOR_BYTES}-bit vectors, Python {platform.python_version()}"
    )


def optional(module, work):
    try:
        return importlib.import_module(module)
    except ImportError:
        print(f"{work}: skipped, since {module} is not installed")
        return None


def public_graph(name, work):
    if (GRAPHS / name).exists():
        return GRAPHS / name
    print(f"{work}: skipped, since {name} is not in {GRAPHS}; set QCLIQUE_GRAPHS")
    return None


def runner(tape, name="qclique.gpu", **options):
    import pennylane as qp

    device = qp.device(name, **({"backend": "cpu"} if name == "qclique.gpu" else {}), **options)
    # A copy has none of the properties that a tape caches.
    return lambda: qp.execute([tape.copy()], device, diff_method=None)[0]


def race(*functions, repeats=5, warm_up=True):
    """Each function's best time in seconds, and each one's last result."""
    results = [function() if warm_up else None for function in functions]
    times = [float("inf")] * len(functions)
    for _ in range(repeats):
        for i, function in enumerate(functions):
            results[i] = None
            start = time.perf_counter()
            results[i] = function()
            times[i] = min(times[i], time.perf_counter() - start)
    return times, results


def report(work, ours, peer_name, peer, *, faster=None, at_most=None):
    """The goal is to be `faster` times as fast as the peer, or to take `at_most` so many times its time."""
    line = f"{work}: {ours:.4g} s, {peer_name} {peer:.4g} s: "
    if at_most is not None:
        line += f"{ours / peer:.2f}× its time (goal: at most {at_most}×, {verdict(ours / peer <= at_most)})"
    else:
        line += f"{peer / ours:.2f}× as fast" + (
            f" (goal: {faster}×, {verdict(peer / ours >= faster)})" if faster else ""
        )
    print(line, flush=True)


def verdict(met):
    return "met" if met else "MISSED"


def run_alone(code):
    """The numbers that a fresh process prints when it runs this code, and its peak resident bytes. Linux only."""
    probe = "print(next(line for line in open('/proc/self/status') if 'VmHWM' in line).split()[1])"
    command = [sys.executable, "-c", f"{code}\n{probe}"]
    output = subprocess.run(command, cwd=Path(__file__).parent, check=True, capture_output=True, text=True).stdout
    *printed, kibibytes = map(float, output.split())
    return printed, kibibytes * 1024
