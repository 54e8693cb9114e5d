"""Compilation and threads: takes Python functions, and gives compiled kernels and their results from every core.

Kernels release the GIL and run on a plain thread pool. Unlike Numba's own parallel loops, that compiles quickly,
survives a fork, and is safe when the caller has threads too.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numba.extending
import numpy as np
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

#: All the cores that this process may use, unless NUMBA_NUM_THREADS says otherwise.
THREADS: int = numba.config.NUMBA_NUM_THREADS
#: Waking a thread takes about as long as this many simple operations.
_MIN_WORK_PER_THREAD = 200_000
#: Ctrl-C is noticed only between kernels, so long work returns to Python after this many.
_MAX_WORK_PER_CALL = 300_000_000
#: Numba's decorator for a function that is written in LLVM's IR, with a type that mypy accepts.
intrinsic: Callable[[Any], Any] = numba.extending.intrinsic


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A kernel's machine code on disk. Whatever cannot be read or written there is only compiled again."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged pickle can raise anything
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            # The index is written first, so it may now name a file that holds some other code.
            self._forget()

    def _forget(self) -> None:
        with suppress(OSError):
            self.flush()


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use, and keep the machine code on disk where some cache folder is writable."""
    compiled = numba.njit(nogil=True, **options)(function)
    with suppress(RuntimeError):
        # This is all that `cache=True` does, but Numba has no option for the class.
        compiled._cache = _ForgivingCache(function)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compile a helper that is inlined into the kernels that call it. Python cannot call it."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)(function))


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be taken in any order, and so in vectors."""
    return kernel(function, fastmath={"reassoc", "contract"})


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(THREADS - 1, thread_name_prefix="qclique")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def parallel_for(function: Callable[..., Any], count: int, work: int, *arguments: Any) -> list[Any]:
    """Call function(start, stop, *arguments) on slices of range(count), which is `work` operations in all."""
    threads = max(1, min(THREADS, count, work // _MIN_WORK_PER_THREAD))
    slices = threads * max(1, min(count // threads, work // _MAX_WORK_PER_CALL))
    cuts = [count * i // slices for i in range(slices + 1)]
    results = []
    for first in range(0, slices, threads):
        others = [_pool().submit(function, cuts[i], cuts[i + 1], *arguments) for i in range(first + 1, first + threads)]
        results += [function(cuts[first], cuts[first + 1], *arguments), *(other.result() for other in others)]
    return results


@intrinsic
def take_next(_: Any, counter: Any) -> Any:
    """take_next(counter) gives counter[0] and atomically adds 1 to it, so no two threads get the same number."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", pointer, pointer.type.pointee(1), "monotonic")

    return numba.int64(counter), emit


@contextmanager
def in_background(function: Callable[..., None], count: int, work: int, *arguments: Any) -> Iterator[None]:
    """Start work on the other threads, run the `with` block meanwhile, and then join in until the work is done.

    function(counter, count, max_items, *arguments) must claim items by `take_next` until it has done `max_items`, or
    none is left.
    """
    counter, started = np.zeros(1, np.int64), threading.Event()

    def help_out() -> None:
        started.set()
        function(counter, count, count, *arguments)

    others = [_pool().submit(help_out) for _ in range(min(THREADS, count, work // _MIN_WORK_PER_THREAD) - 1)]
    try:
        # The block would keep the interpreter from a thread that has yet to start.
        if others:
            started.wait()
        yield
        while counter[0] < count:
            function(counter, count, max(1, count * _MAX_WORK_PER_CALL // work), *arguments)
    finally:
        counter[0] = count
        for other in others:
            other.result()
