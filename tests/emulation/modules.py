"""Takes a .cu source, and gives its kernels compiled by g++. They are launched on arrays between guard pages."""

import atexit
import ctypes
import hashlib
import mmap
import re
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

HEADER = Path(__file__).with_name("emulator.h")
GUARD = 1 << 22
#: An array of this many bytes is neither filled nor copied, so its pages are never touched.
HUGE = 1 << 30
FAULTS = {
    1: "an illegal memory access",
    2: "a barrier that only some threads reach",
    3: "a shuffle with the wrong mask",
}


class CompileException(Exception):
    pass


class KernelFault(RuntimeError):
    pass


@cache
def _build_folder():
    folder = tempfile.mkdtemp(prefix="qclique-emulation-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _run_compiler(*arguments, code=None):
    command = ["g++", "-std=c++17", "-O1", "-U_FORTIFY_SOURCE", "-fPIC", *arguments]
    done = subprocess.run(command, input=code, text=True, capture_output=True)
    if done.returncode:
        raise CompileException(done.stderr)


def _without_assembly(code):
    """The one PTX instruction that the kernels spell out becomes a call."""

    def call(found):
        modifiers, result, *operands = found.groups()
        return f"{result} = min_f16x2<{int('ftz' in modifiers)}, {int('NaN' in modifiers)}>({', '.join(operands)});"

    return re.sub(
        r'asm\("min((?:\.ftz|\.NaN)*)\.f16x2 %0, %1, %2;" : "=r"\((.*?)\) : "r"\((.*?)\), "r"\((.*?)\)\);', call, code
    )


def compile_source(code, names, find_races=False, architecture=75):
    """Only a source that asks for the architecture is compiled for each."""
    head = f"#define __CUDA_ARCH__ {architecture}0\n" * ("__CUDA_ARCH__" in code)
    return _compiled(f'{head}#include "{HEADER}"\n{_without_assembly(code)}', names, find_races)


@cache
def _compiled(code, names, find_races):
    code += "".join(f"\nEXPORT(kernel_{i}, {name})" for i, name in enumerate(names))
    stem = _build_folder() / hashlib.sha1(f"{code}{find_races}".encode()).hexdigest()
    hooks = ["-fsanitize=thread"] * find_races
    _run_compiler(*hooks, "-xc++", "-", "-c", "-o", f"{stem}.o", code=code)
    extra = [HEADER.with_name("races.cpp"), "-Wl,-Bsymbolic"] * find_races
    _run_compiler(f"{stem}.o", *extra, "-shared", "-o", f"{stem}.so")
    return ctypes.CDLL(f"{stem}.so")


class GuardedCopy:
    """Some bytes, flush against unreadable memory: after them, or before them if `low`."""

    def __init__(self, start, end, low):
        self.start, self.end, size = start, end, end - start
        room = -(-size // mmap.PAGESIZE) * mmap.PAGESIZE
        self._memory = mmap.mmap(-1, room + 2 * GUARD)
        whole = np.frombuffer(self._memory, np.uint8)
        for guard in (0, GUARD + room):
            assert not ctypes.CDLL(None).mprotect(ctypes.c_void_p(whole.ctypes.data + guard), ctypes.c_size_t(GUARD), 0)
        first = GUARD if low else GUARD + room - size
        self.address = whole.ctypes.data + first
        self._copy = whole[first : first + size]
        ctypes.memmove(self.address, start, size)
        self._before = self._copy.copy()

    def write_back(self):
        if not np.array_equal(self._before, self._copy):
            ctypes.memmove(self.start, self.address, len(self._copy))


def _guarded(arrays, low):
    """Arrays that overlap share one copy, so a kernel sees their aliasing. Like CUDA, this ignores strides."""
    ranges = []
    for start, end in sorted((array.ctypes.data, array.ctypes.data + array.nbytes) for array in arrays):
        if ranges and start < ranges[-1][1]:
            ranges[-1][1] = max(end, ranges[-1][1])
        else:
            ranges.append([start, end])
    return [GuardedCopy(start, end, low) for start, end in ranges]


def launch(library, index, grid, block, arguments, backwards, max_blocks=2**32 - 1):
    """`arguments` are NumPy arrays, which stand for device memory, and scalars."""
    x, y = (max(1, size) for size in (*grid, 1)[:2])
    copies = _guarded([each for each in arguments if isinstance(each, np.ndarray) and each.nbytes < HUGE], backwards)
    cells = np.zeros((len(arguments), 2), np.uint64)
    for cell, argument in zip(cells, arguments, strict=True):
        if isinstance(argument, np.ndarray):
            start = argument.ctypes.data
            holders = [copy for copy in copies if copy.start <= start <= copy.end - argument.nbytes]
            cell[0] = holders[-1].address + start - holders[-1].start if holders else start
        else:
            cell.view(np.uint8)[: np.array(argument).nbytes] = np.array([argument]).view(np.uint8)
    pointers = (ctypes.c_void_p * len(cells))(*(cell.ctypes.data for cell in cells))
    if watch := getattr(library, "watch", None):
        ends = [end for copy in copies for end in (copy.address, copy.address + copy.end - copy.start)]
        watch.restype = ctypes.c_bool
        watch((ctypes.c_size_t * len(ends))(*ends), len(ends))
    function = getattr(library, f"kernel_{index}")
    if status := function(pointers, x, y, block[0], ctypes.c_bool(backwards), ctypes.c_uint(max_blocks)):
        raise KernelFault(FAULTS[status])
    if watch and watch(None, 0):
        raise KernelFault("one thread writes an address and another uses it, with no atomic and no barrier")
    for copy in copies:
        copy.write_back()
