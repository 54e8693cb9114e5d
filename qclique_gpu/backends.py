"""Choosing CPU or CUDA, once, where a call enters."""

import os
import warnings
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeVar

from qclique_gpu.errors import BackendError, LimitError
from qclique_gpu.limits import MAX_UNCHECKED_BYTES, describe_size, require_choice, require_memory
from qclique_gpu.names import BACKENDS
from qclique_kernels.backend import Backend

Result = TypeVar("Result")

#: Under `auto`, smaller work stays on the CPU. docs/cuda.md gives the reasons.
MIN_GPU_WIRES = 18
MIN_GPU_VERTICES = 512
#: Even under `cuda`, a state with fewer amplitudes than one block has threads stays on the CPU.
MIN_FORCED_GPU_WIRES = 8
#: After work that left more than this in CuPy's pool, the pool is handed back to the driver.
_MAX_POOL_BYTES = 2**28
_FORKED = "a forked child cannot use the GPU that its parent has opened; start workers with the 'spawn' method"


class CudaStatus(NamedTuple):
    """The result of probing a GPU.

    Attributes:
        backend: the CUDA backend, if it passed its self-test.
        gpu_present: whether the machine has a GPU, usable or not.
        reason: what passed, or why there is no backend.
        pid: the process that opened the GPU, which a forked child cannot use.
    """

    backend: Backend | None
    gpu_present: bool
    reason: str
    pid: int = 0


def requested_backend(name: str | None) -> str:
    """The backend's name, checked: the argument, or else `QCLIQUE_BACKEND`, or else "auto"."""
    if name is None:
        name = os.environ.get("QCLIQUE_BACKEND", "").strip().lower() or "auto"
        require_choice("backend in QCLIQUE_BACKEND", name, BACKENDS)
    require_choice("backend", name, BACKENDS)
    return name


def min_gpu_wires(name: str) -> int:
    """The fewest wires for which a dense state goes to the GPU, under the backend of this name."""
    return MIN_GPU_WIRES if name == "auto" else MIN_FORCED_GPU_WIRES


@cache
def cpu_backend(lightning_only: bool = False) -> Backend:
    """The process's CPU backend. With `lightning_only`, it is the one that the name "lightning" selects."""
    from qclique_kernels.cpu import CpuBackend  # Numba takes a while to import

    return CpuBackend(lightning_only)


@cache
def _probed(card: int) -> CudaStatus:
    """Open and self-test the current card, once. `card` is the cache's key, since cards may differ in architecture."""
    from qclique_kernels.cuda.probe import CudaUnavailable, open_cuda

    try:
        backend, description = open_cuda()
    except CudaUnavailable as problem:
        return CudaStatus(None, problem.gpu_present, str(problem))
    return CudaStatus(backend, True, f"{description} passed the self-test", os.getpid())


def cuda_status() -> CudaStatus:
    """Whether this process can use the current GPU, and if not, why."""
    from qclique_kernels.cuda.probe import current_card

    status = _probed(current_card())
    return CudaStatus(None, True, _FORKED) if status.backend and status.pid != os.getpid() else status


@cache
def _warn_once(reason: str) -> None:
    warnings.warn(f"using the CPU, since the GPU cannot be used: {reason}", RuntimeWarning, stacklevel=2)


def choose_backend(name: str | None, worth_a_gpu: bool = True) -> Backend:
    """The backend for a name. Where the GPU is unusable, "auto" falls back to the CPU and "cuda" raises `BackendError`.

    Under "auto", work that is not `worth_a_gpu` does not even look for one.
    """
    name = requested_backend(name)
    if name in ("cpu", "lightning") or (name == "auto" and not worth_a_gpu):
        return cpu_backend(True) if name == "lightning" else cpu_backend()
    status = cuda_status()
    if status.backend is None and name == "cuda":
        raise BackendError(f"the CUDA backend cannot be used: {status.reason}")
    if status.backend is None and status.gpu_present:
        _warn_once(status.reason)
    return status.backend or cpu_backend()


def require_gpu_memory(backend: Backend, size: int, what: str, advice: str = "") -> None:
    """Raise `MemoryError` if the work fits only the host, and `LimitError` if it fits nowhere."""
    if size > MAX_UNCHECKED_BYTES:
        free = backend.xp.cuda.runtime.memGetInfo()[0] + backend.xp.get_default_memory_pool().free_bytes()
        if size > free:
            require_memory(size, what, advice)
            raise MemoryError(f"{what} needs about {describe_size(size)}, and {describe_size(free)} is free")


def run_on_backend(name: str | None, work: Callable[[Backend], Result], worth_a_gpu: bool = True) -> Result:
    """Do the work on the chosen backend. Under `auto`, start it again on the CPU if the GPU's memory runs out."""
    backend = choose_backend(name, worth_a_gpu)
    try:
        return work(backend)
    except MemoryError as error:
        cause = str(error)
    finally:
        _release_pools(backend, _MAX_POOL_BYTES)
    # Outside the handler, whose traceback would keep the failed attempt's arrays alive.
    if backend.name != "cuda":
        raise LimitError(f"out of memory: {cause}")
    _release_pools(backend, -1)
    if requested_backend(name) == "cuda":
        raise BackendError(f"the GPU ran out of memory ({cause}); use the backend 'auto' or 'cpu'")
    warnings.warn(f"the GPU ran out of memory ({cause}); continuing on the CPU", RuntimeWarning, stacklevel=3)
    return run_on_backend("cpu", work)


def _release_pools(backend: Backend, max_bytes: int) -> None:
    """Return CuPy's unused memory to the driver, if its pool holds more than `max_bytes` of that."""
    if backend.name == "cuda" and backend.xp.get_default_memory_pool().free_bytes() > max_bytes:
        backend.xp.get_default_memory_pool().free_all_blocks()
        backend.xp.get_default_pinned_memory_pool().free_all_blocks()
