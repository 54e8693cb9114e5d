"""The CUDA backend beside our CPU path, lightning.gpu and tropical-gemm. With no GPU, only the CPU rows run."""

from functools import partial
from importlib.util import find_spec

import numpy as np
import pennylane as qp

import gpu_work
import qclique_gpu as qc
from harness import describe_machine, optional, race
from qclique_gpu.backends import cuda_status
from qclique_gpu.graphs.families import random_digraph
from wide_circuits import excitations, heisenberg, layers, pauli_rotations, qaoa, qft, random_pairs

TOLERANCES = {np.complex128: 1e-9, np.complex64: 1e-4}


def devices(on_gpu, wires, dtype=np.complex128):
    found = {
        f"qclique {name}": qp.device("qclique.gpu", backend=name, c_dtype=dtype)
        for name in ("cpu", "cuda")[: 1 + on_gpu]
    }
    if on_gpu and find_spec("pennylane_lightning.lightning_gpu_ops"):
        found["lightning.gpu"] = qp.device("lightning.gpu", wires=wires, c_dtype=dtype)
    return found


def show(work, contenders, synchronise, tolerance=1e-9):
    """Every contender takes host data in and gives host data back, so transfers count."""

    def finished(function):
        result = function()
        synchronise()  # launches are asynchronous, so the clock waits for the GPU to be idle
        return result

    times, results = race(*(partial(finished, function) for function in contenders.values()), repeats=3)
    figures = []
    for name, seconds, result in zip(contenders, times, results, strict=True):
        assert np.allclose(np.ravel(result), np.ravel(results[0]), atol=tolerance, rtol=0), (work, name)
        figures.append(f"{name} {seconds:.4g} s ({times[0] / seconds:.2f}×)")
    print(f"{work}: {'; '.join(figures)}", flush=True)


def main():
    describe_machine()
    status = cuda_status()
    on_gpu = status.backend is not None
    print(status.reason if on_gpu else f"No usable GPU, so only the CPU rows run: {status.reason}")
    print("In brackets is how many times as fast as our CPU path each is. lightning.gpu runs if it is installed.")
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

    wires = 26 if on_gpu else 20
    for dtype in (np.complex128, np.complex64):
        for build in (layers, qaoa, heisenberg, qft, random_pairs, excitations, pauli_rotations):
            tape = qp.tape.QuantumScript(build(wires), [qp.probs([0, wires - 1])])
            on_each = {
                name: partial(qp.execute, [tape], each, diff_method=None)
                for name, each in devices(on_gpu, wires, dtype).items()
            }
            show(f"{build.__name__}, {wires} wires, {dtype.__name__}", on_each, synchronise, TOLERANCES[dtype])
    for work, sizes in (
        (gpu_work.pauli_words, [wires - 2]),
        (gpu_work.adjoint, [20 if on_gpu else 14]),
        (gpu_work.batch, [10, 1000]),
    ):
        on_each = {name: partial(work, each, *sizes) for name, each in devices(on_gpu, sizes[0]).items()}
        show(f"{work.__name__}, {sizes[0]} wires", on_each, synchronise)
    sparse = ours(lambda backend: gpu_work.sparse_gates(qp.device("qclique.gpu", backend=backend)))
    show("480 gates on a sparse state", sparse, synchronise)


if __name__ == "__main__":
    main()
