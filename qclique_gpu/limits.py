"""Checks of memory and of arguments before work starts, and control of the garbage collector."""

import gc
import math
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from numbers import Integral
from pathlib import Path
from typing import Any

from qclique_gpu.errors import LimitError

#: Requests below this many bytes are granted without asking the system.
MAX_UNCHECKED_BYTES = 2**24
#: A float64 holds every integer below this.
EXACT_INTEGERS = 2**53
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def _container_limit() -> int | None:
    """The memory limit of this process's cgroup in bytes, if it has one."""
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            return int(Path(path).read_text())
    return None


def available_memory() -> int:
    """The bytes that this process can still take, inside a container or under `ulimit` too."""
    import psutil

    machine, limit = psutil.virtual_memory(), _container_limit()
    used, headroom = psutil.Process().memory_info(), [machine.available]
    if limit is not None and limit < machine.total:
        headroom.append(limit - used.rss)
    if sys.platform == "linux":
        import resource

        # `ulimit -v` and `ulimit -d` count what is mapped, whether it is used or not.
        for kind, mapped in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            if (soft_limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                headroom.append(soft_limit - mapped)
    return max(int(min(headroom)), 0)


def describe_size(size: int) -> str:
    """A number of bytes in binary units, such as "1.5 GiB"."""
    units = ("bytes", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB")
    unit = max(size.bit_length() - 1, 0) // 10
    if unit >= len(units):
        return f"2^{math.log2(size):.0f} bytes"
    return f"{size / 1024**unit:.4g} {units[unit]}"


def require_memory(size: int, what: str, advice: str = "") -> None:
    """Raise `LimitError` unless `size` more bytes fit."""
    if size > MAX_UNCHECKED_BYTES and size > (available := available_memory()):
        message = f"{what} needs about {describe_size(size)} of memory, and {describe_size(available)} is free"
        raise LimitError(f"{message}; {advice}" if advice else message)


def whole_number(name: str, value: Any, least: int) -> int:
    """The argument called `name` as an int. Raises `TypeError` for a non-integer, and `ValueError` below `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def require_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Raise `ValueError` unless the argument called `name` is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")


@contextmanager
def collector_paused() -> Iterator[None]:
    """Disable the garbage collector in a block, where many new lists and dictionaries would keep triggering it."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@contextmanager
def collector_slowed(containers: int) -> Iterator[None]:
    """Raise the garbage collector's first threshold to at least `containers` in a block.

    A collection with fewer new containers than that would find them all in use.
    """
    young, *older = gc.get_threshold()
    gc.set_threshold(young and max(young, containers), *older)
    try:
        yield
    finally:
        gc.set_threshold(young, *older)
