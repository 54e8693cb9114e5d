"""Compiling a .cu source with g++, and launching its kernels between guard pages."""

import atexit
import ctypes
import hashlib
import mmap
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

HEADER = Path(__file__).with_name("emulator.h")
GUARD = 1 << 22
FAULTS = {1: "an illegal memory access", 2: "a barrier that only some threads reach"}


class CompileException(Exception):
    pass


class KernelFault(RuntimeError):
    pass


@cache
def _build_folder():
    folder = tempfile.mkdtemp(prefix="qclique-emulation-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


@cache
def compile_source(code, names):
    exports = "".join(f"EXPORT(kernel_{i}, {name})\n" for i, name in enumerate(names))
    library = _build_folder() / f"{hashlib.sha1((code + exports).encode()).hexdigest()}.so"
    command = ["g++", "-std=c++17", "-O1", "-U_FORTIFY_SOURCE", "-shared", "-fPIC", "-include", HEADER, "-xc++", "-"]
    done = subprocess.run([*command, "-o", library], input=f"{code}\n{exports}", text=True, capture_output=True)
    if done.returncode:
        raise CompileException(done.stderr)
    return ctypes.CDLL(str(library))


class GuardedCopy:
    """An array's bytes, flush against unreadable memory: after them, or before them if `low`."""

    def __init__(self, array, low):
        room = -(-array.nbytes // mmap.PAGESIZE) * mmap.PAGESIZE
        self._memory = mmap.mmap(-1, room + 2 * GUARD)
        whole = np.frombuffer(self._memory, np.uint8)
        for guard in (0, GUARD + room):
            assert not ctypes.CDLL(None).mprotect(ctypes.c_void_p(whole.ctypes.data + guard), ctypes.c_size_t(GUARD), 0)
        start = GUARD if low else GUARD + room - array.nbytes
        self.address = whole.ctypes.data + start
        self._copy = whole[start : start + array.nbytes]
        # Like CUDA, pay no attention to strides.
        self._original = array.ctypes.data
        ctypes.memmove(self.address, self._original, array.nbytes)
        self._before = self._copy.copy()

    def write_back(self):
        if not np.array_equal(self._before, self._copy):
            ctypes.memmove(self._original, self.address, len(self._copy))


def launch(function, grid, block, arguments, backwards):
    """`arguments` are NumPy arrays, which stand for device memory, and scalars."""
    x, y = (max(1, size) for size in (*grid, 1)[:2])
    copies, cells = [], np.zeros((len(arguments), 2), np.uint64)
    for cell, argument in zip(cells, arguments, strict=True):
        if isinstance(argument, np.ndarray):
            copies.append(GuardedCopy(argument, low=backwards))
            cell[0] = copies[-1].address
        else:
            cell.view(np.uint8)[: np.array(argument).nbytes] = np.array([argument]).view(np.uint8)
    pointers = (ctypes.c_void_p * len(cells))(*(cell.ctypes.data for cell in cells))
    if status := function(pointers, x, y, block[0], ctypes.c_bool(backwards)):
        raise KernelFault(FAULTS[status])
    for copy in copies:
        copy.write_back()
