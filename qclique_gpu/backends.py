"""Choosing CPU or CUDA, once, where a call enters."""

import os
import warnings
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeVar

from qclique_gpu.errors import BackendError, LimitError
from qclique_gpu.limits import require_choice
from qclique_gpu.names import BACKENDS
from qclique_kernels.backend import Backend

Result = TypeVar("Result")


class CudaStatus(NamedTuple):
    """A backend that passed its self-test, or why there is none."""

    backend: Backend | None
    gpu_present: bool
    reason: str


def requested_backend(name: str | None) -> str:
    if name is None:
        name = os.environ.get("QCLIQUE_BACKEND", "").strip().lower() or "auto"
        require_choice("backend in QCLIQUE_BACKEND", name, BACKENDS)
    require_choice("backend", name, BACKENDS)
    return name


@cache
def cpu_backend() -> Backend:
    from qclique_kernels.cpu import CpuBackend  # Numba takes a while to import

    return CpuBackend()


@cache
def cuda_status() -> CudaStatus:
    from qclique_kernels.cuda.probe import CudaUnavailable, open_cuda

    try:
        backend, description = open_cuda()
    except CudaUnavailable as problem:
        return CudaStatus(None, problem.gpu_present, str(problem))
    return CudaStatus(backend, True, f"{description} passed the self-test")


@cache
def _automatic_backend() -> Backend:
    status = cuda_status()
    if status.backend is None and status.gpu_present:
        warnings.warn(f"using the CPU, since the GPU cannot be used: {status.reason}", RuntimeWarning, stacklevel=2)
    return status.backend or cpu_backend()


def choose_backend(name: str | None) -> Backend:
    name = requested_backend(name)
    if name != "cuda":
        return cpu_backend() if name == "cpu" else _automatic_backend()
    status = cuda_status()
    if status.backend is None:
        raise BackendError(f"the CUDA backend cannot be used: {status.reason}")
    return status.backend


def run_on_backend(name: str | None, work: Callable[[Backend], Result]) -> Result:
    """Do the work on the chosen backend. Under `auto`, start it again on the CPU if the GPU's memory runs out."""
    backend = choose_backend(name)
    try:
        return work(backend)
    except MemoryError as error:
        cause = str(error)
    # Outside the handler, whose traceback would keep the failed attempt's arrays alive.
    if backend.name == "cpu":
        raise LimitError(f"out of memory: {cause}")
    backend.xp.get_default_memory_pool().free_all_blocks()
    if requested_backend(name) == "cuda":
        raise BackendError(f"the GPU ran out of memory ({cause}); use the backend 'auto' or 'cpu'")
    warnings.warn(f"the GPU ran out of memory ({cause}); continuing on the CPU", RuntimeWarning, stacklevel=3)
    return run_on_backend("cpu", work)
