"""The CUDA backend beside our CPU path, lightning.gpu and tropical-gemm. With no GPU, only the CPU rows run."""

from functools import partial

import numpy as np
import pennylane as qp

import qclique_gpu as qc
from harness import describe_machine, optional, race
from qclique_gpu.backends import cuda_status
from qclique_gpu.graphs.families import random_digraph
from wide_circuits import layers, qft


def show(work, contenders, synchronise):
    """Every contender takes host data in and gives host data back, so transfers count."""

    def finished(function):
        result = function()
        synchronise()  # launches are asynchronous, so the clock waits for the GPU to be idle
        return result

    times, results = race(*(partial(finished, function) for function in contenders.values()), repeats=3)
    print(work)
    for name, seconds, result in zip(contenders, times, results, strict=True):
        assert np.allclose(np.ravel(result), np.ravel(results[0]), atol=1e-9), name
        print(f"    {name:<24}{seconds:9.4f} s  {times[0] / seconds:7.2f}× our CPU path", flush=True)


def main():
    describe_machine()
    status = cuda_status()
    on_gpu = status.backend is not None
    print(status.reason if on_gpu else f"No usable GPU, so only the CPU rows run: {status.reason}")
    backends = ("cpu", "cuda") if on_gpu else ("cpu",)
    synchronise = status.backend.xp.cuda.runtime.deviceSynchronize if on_gpu else lambda: None

    def ours(function):
        return {f"qclique {backend}": partial(function, backend) for backend in backends}

    n = 4096 if on_gpu else 1536
    a, b = np.random.default_rng(0).integers(0, 100, (2, n, n)).astype(np.float32)
    contenders = ours(lambda backend: qc.distance_product(a, b, method="direct", backend=backend).matrix)
    if tropical := optional("tropical_gemm", "tropical-gemm's rows"):
        contenders["tropical-gemm cpu"] = partial(tropical.minplus_matmul, a, b)
        if on_gpu and tropical.cuda_available():
            contenders["tropical-gemm cuda"] = partial(tropical.minplus_matmul_gpu, a, b)
    show(f"distance product, n = {n:,}", contenders, synchronise)

    for method, size in (("direct", n), ("quantum", n // 4)):
        solve = partial(qc.apsp, random_digraph(size, 100, 0), method=method, seed=0)
        show(
            f"{method} APSP, n = {size:,}",
            ours(lambda backend, solve=solve: solve(backend=backend).distances),
            synchronise,
        )

    wires = 24 if on_gpu else 20
    devices = {f"qclique {backend}": qp.device("qclique.gpu", backend=backend) for backend in backends}
    devices["lightning.qubit"] = qp.device("lightning.qubit", wires=wires)
    if on_gpu:
        try:
            devices["lightning.gpu"] = qp.device("lightning.gpu", wires=wires)
        except (qp.exceptions.DeviceError, ImportError) as error:
            print(f"lightning.gpu's rows: skipped ({error})")
    for work, gates in (("layers", layers(wires)), ("QFT", qft(wires))):
        tape = qp.tape.QuantumScript(gates, [qp.probs([0, wires - 1])])
        contenders = {name: partial(qp.execute, [tape], device, diff_method=None) for name, device in devices.items()}
        show(f"{work} on {wires} wires", contenders, synchronise)


if __name__ == "__main__":
    main()
