"""`qclique doctor`."""

import platform
from contextlib import suppress
from importlib import metadata
from typing import Any

import typer

import qclique_gpu as qc
from qclique_gpu.cli import flags
from qclique_gpu.cli.terminal import doing, print_fact, print_json

_PACKAGES = ("numpy", "scipy", "numba", "networkx", "pennylane", "pennylane-lightning")
_EXTRAS = ("cupy-cuda13x", "cupy-cuda12x", "cupy", "matplotlib", "dask")


def doctor(backend: flags.Backend = None, json: flags.Json = False) -> None:
    """Show the versions, the backend in use and why, and run a self-test."""
    with doing("testing"):
        from qclique_gpu.backends import choose_backend

        report = _report(backend)
    requested, versions = report["requested"], report["versions"]
    if json:
        print_json(report)
    else:
        print_fact("versions", ", ".join(f"{name} {version}" for name, version in versions.items()))
        print_fact("cpu", report["cpu"])
        print_fact("cuda", report["cuda"])
        print_fact("backend", f"{report['backend'] or 'none'} (requested: {requested})")
        for name, passed in report["self_test"].items():
            print_fact("self-test", f"{name}: {'ok' if passed else 'FAILED'}")
    choose_backend(requested)  # says why, if `cuda` was demanded in vain
    if not all(report["self_test"].values()):
        raise typer.Exit(1)


def _report(backend: str | None) -> dict[str, Any]:
    from qclique_gpu.backends import choose_backend, cuda_status, requested_backend
    from qclique_gpu.limits import available_memory, describe_size
    from qclique_kernels.cpu.threads import THREADS
    from qclique_kernels.cpu.vectors import VECTOR_BYTES

    versions = {"qclique-gpu": qc.__version__, "python": platform.python_version()}
    for package in (*_PACKAGES, *_EXTRAS):
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    requested, status = requested_backend(backend), cuda_status()
    usable = requested != "cuda" or status.backend is not None
    return {
        "versions": versions,
        "cpu": f"{THREADS} threads, {8 * VECTOR_BYTES}-bit vectors, {describe_size(available_memory())} free",
        "cuda": f"{'usable' if status.backend else 'not usable'}: {status.reason}",
        "requested": requested,
        "backend": choose_backend(requested).name if usable else None,
        "self_test": _self_test(requested) if usable else {},
    }


def _self_test(backend: str) -> dict[str, bool]:
    import networkx as nx
    import numpy as np
    import pennylane as qp

    graph = nx.karate_club_graph().subgraph(range(10))
    expected = nx.floyd_warshall_numpy(graph, backend="networkx")
    device = qp.device("qclique.gpu", network=qc.Clique(2), backend=backend)
    bell = qp.tape.QuantumScript([qp.Hadamard(0), qc.Send(0, to=1), qp.CNOT([0, 1])], [qp.probs()])
    return {
        "quantum APSP": bool(np.array_equal(qc.apsp(graph, backend=backend, seed=0).distances, expected)),
        "PennyLane device": bool(np.allclose(qp.execute([bell], device)[0], [0.5, 0, 0, 0.5])),
        "NetworkX backend": bool(np.array_equal(nx.floyd_warshall_numpy(graph, backend="qclique"), expected)),
    }
