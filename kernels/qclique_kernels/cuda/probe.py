"""Finds out whether CUDA works here: takes nothing, and gives a tested backend, or an error with the cause and the fix.

Only compiling, launching and checking the answers can tell.
"""

import ctypes
import logging
import re
import sys
from threading import Timer
from typing import Any

from qclique_kernels.backend import Backend

#: Kernels that CuPy finds on disk are ready sooner than this, and nothing is said.
QUIET_SECONDS = 1.5
_INSTALL = "install the extra that fits the driver: pip install '.[cuda13]' or '.[cuda12]' in the checkout"


class CudaUnavailable(Exception):
    """CUDA cannot be used. The message says why, and what to do about it."""

    def __init__(self, reason: str, gpu_present: bool) -> None:
        super().__init__(reason)
        self.gpu_present = gpu_present


def gpu_count() -> int:
    """The number of GPUs, by the driver alone, which makes no context on any card."""
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return 0
    count = ctypes.c_int()
    return count.value if driver.cuInit(0) == 0 and driver.cuDeviceGetCount(ctypes.byref(count)) == 0 else 0


def driver_sees_gpu() -> bool:
    return gpu_count() > 0


def current_card() -> int:
    """The number of the GPU that CuPy has been told to use, which is the first until it is imported."""
    try:
        return int(sys.modules["cupy"].cuda.runtime.getDevice())
    except Exception:  # the probe says what is wrong
        return 0


def _summary(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"


def _find_gpu() -> Any:
    try:
        import cupy
    except Exception as error:  # a broken install fails in many ways
        missing = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        cause = "CuPy is not installed" if missing else f"CuPy does not import ({_summary(error)})"
        raise CudaUnavailable(f"{cause}; {_INSTALL}", driver_sees_gpu()) from None
    advice = "it needs an NVIDIA GPU, and a driver at least as new as CuPy's CUDA version"
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except Exception as error:
        raise CudaUnavailable(f"CuPy finds no usable driver ({_summary(error)}); {advice}", driver_sees_gpu()) from None
    if not count:
        raise CudaUnavailable(f"CuPy finds no GPU; {advice}", gpu_present=False)
    return cupy


def open_cuda() -> tuple[Backend, str]:
    """A backend that has matched the CPU, and the GPU's name."""
    cupy = _find_gpu()
    from qclique_kernels.cpu import CpuBackend
    from qclique_kernels.cuda.backend import CudaBackend
    from qclique_kernels.selftest import disagreements

    message = "qclique.gpu is compiling and testing its kernels for this GPU, which takes some seconds"
    (notice := Timer(QUIET_SECONDS, logging.getLogger("qclique_gpu").warning, [message])).start()
    try:
        backend = CudaBackend(cupy)
        wrong = disagreements(backend, CpuBackend())
        name = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())["name"].decode()
    except Exception as error:
        # Making the context fails with the runtime's or the driver's own error, which is no `MemoryError`.
        if isinstance(error, MemoryError) or re.search("MemoryAllocation|OUT_OF_MEMORY|out of memory", str(error)):
            cause = f"the GPU has no memory free ({_summary(error)})"
            raise CudaUnavailable(f"{cause}; stop what is using it", True) from None
        cause = f"the kernels failed to compile or launch ({_summary(error)})"
        raise CudaUnavailable(f"{cause}; they need NVRTC and the CUDA headers, so {_INSTALL}", True) from None
    finally:
        notice.cancel()
    if wrong:
        cause = f"the self-test disagrees with the CPU on {', '.join(wrong)}"
        raise CudaUnavailable(f"{cause}; update the driver and CuPy, and report it if that does not help", True)
    return backend, name
