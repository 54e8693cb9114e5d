"""A stand-in for CuPy that refuses what CuPy refuses, and has only the names that the project uses."""

import operator
from collections import Counter
from types import SimpleNamespace

import numpy as np

from emulation.modules import HUGE, compile_source, launch

FUNCTIONS = [
    "any",
    "arange",
    "ascontiguousarray",
    "broadcast_to",
    "concatenate",
    "empty",
    "eye",
    "flatnonzero",
    "full",
    "maximum",
    "minimum",
    "stack",
    "where",
    "zeros",
]
METHODS = ["any", "astype", "conj", "copy", "cumsum", "diagonal", "max", "min", "ravel", "reshape", "sum", "view"]
ATTRIBUTES = ["T", "dtype", "flags", "shape", "size", "strides"]
#: Those whose leading arguments must be on the device, and how many of them.
ARRAY_ARGUMENTS = {"any": 1, "ascontiguousarray": 1, "broadcast_to": 1, "flatnonzero": 1, "where": 1}

#: (name, number of positional arguments, keywords) of every call, to be checked against the real CuPy.
calls = set()
#: An upper bound on the kernels that CuPy would launch, and the times that the host would wait for the GPU.
counts = Counter()


class OutOfMemoryError(MemoryError):
    pass


def _operand(value):
    if isinstance(value, ndarray):
        return value._data
    if isinstance(value, np.ndarray | list | tuple):
        raise TypeError(f"Unsupported type {type(value)}")
    return value


def _wrap(value, source=None):
    """Even a reduction stays on the device, as a 0-d array. Anything but a view of `source` takes a launch."""
    value = np.asarray(value)
    counts["launches"] += value.size > 0 and (source is None or not np.may_share_memory(value, source))
    return ndarray(value)


class ndarray:
    __array_priority__ = 100
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, data):
        self._data = data

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __getattr__(self, name):
        if name in ATTRIBUTES:
            calls.add((f"ndarray.{name}", None, ()))
            value = getattr(self._data, name)
            return _wrap(value, self._data) if isinstance(value, np.ndarray) else value
        if name not in METHODS:
            raise AttributeError(f"the stand-in's arrays have no {name}")

        def method(*args, **kwargs):
            calls.add((f"ndarray.{name}", len(args), tuple(kwargs)))
            return _wrap(getattr(self._data, name)(*args, **kwargs), self._data)

        return method

    def __len__(self):
        return len(self._data)

    def __iter__(self):
        raise TypeError("iterating over a device array launches a copy for each item")

    def _index(self, index):
        return tuple(map(_operand, index if isinstance(index, tuple) else (index,)))

    def __getitem__(self, index):
        return _wrap(self._data[(*self._index(index), ...) if type(index) is int else self._index(index)], self._data)

    def __setitem__(self, index, value):
        counts["launches"] += 1
        self._data[self._index(index)] = _operand(value)


def _add_operators():
    def binary(function, reflected=False):
        def method(self, other):
            pair = self._data, _operand(other)
            return _wrap(function(*(pair[::-1] if reflected else pair)))

        return method

    for name in ["add", "sub", "mul", "floordiv", "mod", "and", "or", "xor", "lshift", "rshift"]:
        setattr(ndarray, f"__{name}__", binary(getattr(operator, f"__{name}__")))
        setattr(ndarray, f"__r{name}__", binary(getattr(operator, f"__{name}__"), reflected=True))
        setattr(ndarray, f"__i{name}__", binary(getattr(operator, f"__i{name}__")))
    for name in ["lt", "le", "gt", "ge", "eq", "ne"]:
        setattr(ndarray, f"__{name}__", binary(getattr(operator, name)))
    for name in ["neg", "abs", "invert"]:
        setattr(ndarray, f"__{name}__", lambda self, name=name: _wrap(getattr(operator, name)(self._data)))
    for kind in (bool, int, float, complex):
        setattr(ndarray, f"__{kind.__name__}__", lambda self, kind=kind: counts.update(["syncs"]) or kind(self._data))


_add_operators()


class StandIn:
    """Takes the place of the `cupy` module.

    `edit` changes each source before it is compiled, `backwards` reverses the order of blocks and threads,
    `find_races` looks for missing atomics, and an array of more than `memory` bytes does not fit. The sources take
    the branches of this `architecture`.
    """

    ndarray = ndarray

    def __init__(self, *, edit=lambda code: code, backwards=False, find_races=False, memory=2**40, architecture=75):
        self.architecture = architecture
        self.edit, self.backwards, self.find_races, self.memory = edit, backwards, find_races, memory
        #: A launch runs only so many of its blocks.
        self.max_blocks = 2**32 - 1
        self.card = 0
        #: The free bytes that the memory pool claims to hold.
        self.pooled = 0
        #: The sizes of the arrays that went to the host.
        self.downloads = []
        runtime = SimpleNamespace(
            memGetInfo=lambda: (self.memory, self.memory),
            getDeviceCount=lambda: 1,
            getDevice=lambda: self.card,
            getDeviceProperties=lambda device: {"name": b"Emulated GPU"},
        )
        self.cuda = SimpleNamespace(runtime=runtime)

    def _allocate(self, data):
        if data.nbytes > self.memory:
            raise OutOfMemoryError(f"Out of memory allocating {data.nbytes:,} bytes")
        return ndarray(data)

    def __getattr__(self, name):
        if name not in FUNCTIONS:
            raise AttributeError(f"the stand-in for CuPy has no {name}")

        def function(*args, **kwargs):
            calls.add((name, len(args), tuple(kwargs)))
            if not all(isinstance(array, ndarray) for array in args[: ARRAY_ARGUMENTS.get(name, 0)]):
                raise TypeError(f"{name} needs an array on the device")
            if name in ("concatenate", "stack"):
                args = ([array._data for array in args[0]], *args[1:])
            elif name in ("where", "minimum", "maximum", *ARRAY_ARGUMENTS):
                args = [arg if name == "broadcast_to" and isinstance(arg, tuple) else _operand(arg) for arg in args]
            data = np.asarray(getattr(np, name)(*args, **kwargs))
            views = name == "ascontiguousarray" and data is args[0]
            counts.update(
                launches=not (views or name in ("empty", "zeros", "broadcast_to")), syncs=name == "flatnonzero"
            )
            if name == "empty" and data.nbytes < HUGE:
                data.reshape(-1).view(np.uint8)[:] = 0xA5  # nothing may count on fresh memory being zero
            return ndarray(data) if name == "broadcast_to" else self._allocate(data)

        return function

    def asarray(self, array):
        calls.add(("asarray", 1, ()))
        return self._allocate(np.array(array))

    def asnumpy(self, array):
        calls.add(("asnumpy", 1, ()))
        counts["syncs"] += 1
        self.downloads.append(array._data.size)
        return np.array(array._data, order="C")

    def get_default_memory_pool(self):
        calls.add(("get_default_memory_pool", 0, ()))
        calls.update((f"cuda.MemoryPool.{name}", 0, ()) for name in ("free_all_blocks", "free_bytes"))
        return SimpleNamespace(free_all_blocks=lambda: setattr(self, "pooled", 0), free_bytes=lambda: self.pooled)

    def get_default_pinned_memory_pool(self):
        calls.add(("get_default_pinned_memory_pool", 0, ()))
        return SimpleNamespace(free_all_blocks=lambda: None)

    def RawModule(self, **options):
        calls.add(("RawModule", 0, tuple(options)))
        names = tuple(options["name_expressions"])

        def get_function(name):
            calls.add(("RawModule.get_function", 1, ()))
            # As in CuPy, nothing is compiled until a function is asked for.
            library = compile_source(self.edit(options["code"]), names, self.find_races, self.architecture)

            def kernel(grid, block, arguments):
                calls.add(("RawKernel.__call__", 3, ()))
                counts["launches"] += 1
                operands = list(map(_operand, arguments))
                launch(library, names.index(name), grid, block, operands, self.backwards, self.max_blocks)

            return kernel

        return SimpleNamespace(get_function=get_function)
