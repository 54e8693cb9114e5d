"""Loading the .cu sources, and the one place that launches a kernel.

CuPy checks neither the number nor the types of a kernel's arguments, and it ignores strides. So each launch
is checked here, against the signature that the source itself declares.
"""

import re
from functools import cache
from importlib.resources import files
from numbers import Complex, Integral, Real
from typing import Any, NamedTuple

import numpy as np

THREADS = 256
OPTIONS = ("--std=c++17",)
#: Enough blocks to fill any current GPU. Grid-stride loops take care of the rest.
MOST_BLOCKS = 4096
_GRID_LIMITS = (2**31 - 1, 65_535)

C_TYPES: dict[str, np.dtype[Any]] = {
    name: np.dtype(code)
    for name, code in (
        *(("bool", "?"), ("i16", "i2"), ("i32", "i4"), ("i64", "i8")),
        *(("u32", "u4"), ("u64", "u8"), ("double", "f8"), ("c128", "c16")),
    )
}
_SCALARS = {"b": (bool, np.bool_), "i": Integral, "u": Integral, "f": Real, "c": Complex}
_SEMIRINGS = ("i16", "i32", "i64", "double")

#: Every kernel instance, by source file.
INSTANCES = {
    "minplus": (
        *(f"min_plus<{kind}, {witness}>" for kind in _SEMIRINGS for witness in ("false", "true")),
        *(f"close_pivots<{kind}>" for kind in _SEMIRINGS),
    ),
    "search": (*(f"threshold_test<{kind}>" for kind in _SEMIRINGS), "count_solutions", "tally", "draw"),
    "routing": ("histogram<i32>", "histogram<i64>", "scatter_bits"),
    "statevector": (
        *("apply_one", "apply_small<4>", "apply_small<8>", "apply_wide", "apply_diagonal", "reflect"),
        *("sum_groups<false>", "sum_groups<true>", "overlap", "sample", "collapse"),
    ),
}


class Parameter(NamedTuple):
    name: str
    dtype: np.dtype[Any]
    pointer: bool


@cache
def source(unit: str) -> str:
    """The prelude is pasted in, since CuPy's cache would not notice a change to an included file."""
    return "\n".join(files(__package__).joinpath(name).read_text("ascii") for name in ("prelude.cuh", f"{unit}.cu"))


def signature(code: str, instance: str) -> list[Parameter]:
    name, *arguments = re.findall(r"\w+", instance)
    declaration = re.search(rf"(?:template <([^>]*)>\s*)?KERNEL {name}\(([^)]*)\)", code)
    assert declaration is not None, f"no kernel is called {name}"
    bound = dict(zip(re.findall(r"(\w+)(?:,|$)", declaration[1] or ""), arguments, strict=True))
    parameters = re.findall(r"(\w+)(\*?)(?: __restrict__)?\s+(\w+)(?:,|$)", declaration[2])
    return [Parameter(label, C_TYPES[bound.get(kind, kind)], bool(star)) for kind, star, label in parameters]


def c_type(dtype: Any) -> str:
    return next(name for name, known in C_TYPES.items() if known == dtype)


def blocks_for(items: int) -> int:
    """The grid for a grid-stride loop over so many items."""
    return min(-(-items // THREADS), MOST_BLOCKS)


class Launcher:
    """Compiles every kernel, which CuPy caches on disk, and launches them by instance name."""

    def __init__(self, cupy: Any) -> None:
        self._array_type = cupy.ndarray
        self._kernels: dict[str, tuple[Any, list[Parameter]]] = {}
        for unit, instances in INSTANCES.items():
            module = cupy.RawModule(code=source(unit), options=OPTIONS, name_expressions=list(instances))
            for instance in instances:
                self._kernels[instance] = module.get_function(instance), signature(source(unit), instance)

    def __call__(self, instance: str, grid: int | tuple[int, int], *arguments: Any) -> None:
        if instance not in self._kernels:
            raise TypeError(f"there is no kernel instance {instance}")
        kernel, parameters = self._kernels[instance]
        if len(arguments) != len(parameters):
            raise TypeError(f"{instance} takes {len(parameters)} arguments, not {len(arguments)}")
        checked = tuple(self._checked(instance, *pair) for pair in zip(parameters, arguments, strict=True))
        shape = grid if isinstance(grid, tuple) else (grid, 1)
        if not all(0 <= size <= limit for size, limit in zip(shape, _GRID_LIMITS, strict=True)):
            raise ValueError(f"{instance}: the grid {shape} is outside CUDA's limits, {_GRID_LIMITS}")
        # CuPy would run an empty grid as one block.
        if all(shape):
            kernel(shape, (THREADS,), checked)

    def _checked(self, instance: str, parameter: Parameter, value: Any) -> Any:
        name, dtype, pointer = parameter
        if not pointer:
            if not isinstance(value, _SCALARS[dtype.kind]):  # type: ignore[arg-type]
                raise TypeError(f"{instance}: {name} must be a scalar that fits {dtype}, not {type(value).__name__}")
            if dtype.kind in "iu" and not np.iinfo(dtype).min <= int(value) <= np.iinfo(dtype).max:
                raise ValueError(f"{instance}: {name} = {value} does not fit {dtype}")
            return dtype.type(value)
        if not isinstance(value, self._array_type):
            raise TypeError(f"{instance}: {name} must be an array on the GPU, not {type(value).__name__}")
        if value.dtype != dtype:
            raise TypeError(f"{instance}: {name} must hold {dtype}, not {value.dtype}")
        if not value.flags.c_contiguous:
            raise ValueError(f"{instance}: {name} must be contiguous")
        return value
