"""Compiles the .cu sources. Takes a kernel's name, a grid and arguments, and gives a checked launch.

CuPy checks neither the number nor the types of a kernel's arguments, and it ignores strides. So launches are checked
here, against the signature that the source itself declares.
"""

import re
import warnings
from functools import cache
from importlib.resources import files
from itertools import product
from numbers import Complex, Integral, Real
from typing import Any, NamedTuple

import numpy as np

from qclique_kernels.bytecode import Opcode
from qclique_kernels.plan import SLOT_BITS, Form

THREADS = 256
#: The size of a block's tile; the Pauli words that may share one; the integers in a fixed-point probability.
TILE_BYTES, MAX_TILE_WORDS, LIMBS = 2**15, 64, 4
OPTIONS = ("--std=c++17",)
#: Enough blocks to fill any current GPU. Grid-stride loops take care of the rest.
MAX_BLOCKS = 4096
_GRID_LIMITS = (2**31 - 1, 65_535)

_C_INTEGERS = {"bool": "?", "i16": "i2", "i32": "i4", "i64": "i8", "u32": "u4", "u64": "u8"}
_C_FLOATS = {"double": "f8", "c64": "c8", "c128": "c16"}
C_TYPES: dict[str, np.dtype[Any]] = {name: np.dtype(code) for name, code in (_C_INTEGERS | _C_FLOATS).items()}
_SCALARS = {"b": (bool, np.bool_), "i": Integral, "u": Integral, "f": Real, "c": Complex}
_SEMIRINGS = ("i16", "i32", "i64", "double")
_BOOLS = ("false", "true")
_AMPLITUDES = ("c64", "c128")
#: Only the network methods use these, and they work on integers.
_SEARCH = ("thin", "threshold_test", "recheck", "search", "weigh_ranks")
_READOUT = ("support", "weigh_runs", "locate", "collapse", "permute", "kron")

#: Every kernel instance, by source file.
INSTANCES = {
    "minplus": (
        *(f"{name}<{kind}, {witness}>" for name, kind, witness in product(("pack", "min_plus"), _SEMIRINGS, _BOOLS)),
        *(f"close_pivots<{kind}>" for kind in _SEMIRINGS),
    ),
    "search": (*(f"{name}<{kind}>" for name in _SEARCH for kind in _SEMIRINGS[:3]), "tally", "flip_coins"),
    "routing": ("histogram<i32>", "histogram<i64>", "scatter_bits"),
    "passes": tuple(f"{name}<{kind}>" for name in ("run_pass", "apply_wide", "reflect") for kind in _AMPLITUDES),
    "readout": (
        *(f"{name}<{kind}>" for name in _READOUT for kind in _AMPLITUDES),
        *(f"sum_groups<{kind}, {total}>" for kind in _AMPLITUDES for total in ("c128", "double")),
    ),
    "words": tuple(f"{name}<{kind}>" for name in ("overlaps", "add") for kind in _AMPLITUDES),
    "batches": ("evolve", "adjoint_sweep"),
    "sparse": ("run_table", "claim_slots", "multiply_rows", "occurring", "weigh_outcomes"),
}


class Parameter(NamedTuple):
    """One parameter of a kernel's declaration."""

    name: str
    dtype: np.dtype[Any]
    pointer: bool


@cache
def source(unit: str) -> str:
    """A .cu file's code, after the constants that it shares with Python, and the prelude.

    The prelude is pasted in, since CuPy's cache ignores included files.
    """
    numbers = {"TILE_BYTES": TILE_BYTES, "MAX_TILE_WORDS": MAX_TILE_WORDS, "LIMBS": LIMBS, "SLOT_BITS": SLOT_BITS}
    lines = [f"#define {name} {value}" for name, value in numbers.items()]
    for enum in (Form, Opcode):
        entries = ", ".join(f"{member.name} = {member.value}" for member in enum)
        lines.append(f"namespace {enum.__name__} {{ enum {{ {entries} }}; }}")
    lines += [files(__package__).joinpath(name).read_text("ascii") for name in ("prelude.cuh", f"{unit}.cu")]
    return "\n".join(lines)


def signature(code: str, instance: str) -> list[Parameter]:
    """The parameters that the code declares for a kernel instance, such as "pack<i16, false>"."""
    name, *arguments = re.findall(r"\w+", instance)
    declaration = re.search(rf"(?:template <([^>]*)>\s*)?KERNEL {name}\(([^)]*)\)", code)
    assert declaration is not None, f"no kernel is called {name}"
    bound = dict(zip(re.findall(r"(\w+)(?:,|$)", declaration[1] or ""), arguments, strict=True))
    parameters = re.findall(r"(\w+)(\*?)(?: __restrict__)?\s+(\w+)(?:,|$)", declaration[2])
    return [Parameter(label, C_TYPES[bound.get(kind, kind)], bool(star)) for kind, star, label in parameters]


@cache
def c_type(dtype: Any) -> str:
    """The name that the .cu sources give to a NumPy type."""
    return next(name for name, known in C_TYPES.items() if known == dtype)


def blocks_for(items: int) -> int:
    """The grid for a grid-stride loop over so many items."""
    return min(-(-items // THREADS), MAX_BLOCKS)


class Launcher:
    """Compiles every kernel, and launches them by instance name.

    CuPy 14.0 does not keep template instances in its cache on disk, so there each process compiles them again.
    """

    def __init__(self, cupy: Any) -> None:
        self.xp = cupy
        self._kernels: dict[str, tuple[Any, list[Parameter]]] = {}
        #: For each instance and the types of arguments that passed its check: its scalars' positions and types.
        self._checked: dict[tuple[Any, ...], list[tuple[int, Any]]] = {}
        for unit in INSTANCES:
            try:
                self._load(unit, source(unit))
            except MemoryError:
                raise
            except Exception as error:
                if "PLAIN_PAIRS" not in source(unit):
                    raise
                # The one piece of inline assembly is not worth losing the whole GPU for.
                self._load(unit, f"#define PLAIN_PAIRS\n{source(unit)}")
                warnings.warn(f"using a slower 16-bit kernel, since {error}", RuntimeWarning, stacklevel=2)

    def _load(self, unit: str, code: str) -> None:
        module = self.xp.RawModule(code=code, options=OPTIONS, name_expressions=list(INSTANCES[unit]))
        for instance in INSTANCES[unit]:
            self._kernels[instance] = module.get_function(instance), signature(code, instance)

    def __call__(self, instance: str, grid: int | tuple[int, int], *arguments: Any) -> None:
        array_type = self.xp.ndarray
        kinds = [(arg.dtype, arg.flags.c_contiguous) if type(arg) is array_type else type(arg) for arg in arguments]
        key, values = (instance, *kinds), list(arguments)
        if (scalars := self._checked.get(key)) is None:
            scalars = self._checked[key] = self._check(instance, arguments)
        kernel, parameters = self._kernels[instance]
        for place, kind in scalars:
            try:
                values[place] = kind(int(values[place]) if isinstance(values[place], np.integer) else values[place])
            except OverflowError:
                name, dtype, _ = parameters[place]
                raise ValueError(f"{instance}: {name} = {values[place]} does not fit {dtype}") from None
        x, y = grid if isinstance(grid, tuple) else (grid, 1)
        if not (0 <= x <= _GRID_LIMITS[0] and 0 <= y <= _GRID_LIMITS[1]):
            raise ValueError(f"{instance}: the grid {x, y} is outside CUDA's limits, {_GRID_LIMITS}")
        # CuPy would run an empty grid as one block.
        if x and y:
            kernel((x, y), (THREADS,), tuple(values))

    def _check(self, instance: str, arguments: tuple[Any, ...]) -> list[tuple[int, Any]]:
        if instance not in self._kernels:
            raise TypeError(f"there is no kernel instance {instance}")
        parameters = self._kernels[instance][1]
        if len(arguments) != len(parameters):
            raise TypeError(f"{instance} takes {len(parameters)} arguments, not {len(arguments)}")
        for (name, dtype, pointer), value in zip(parameters, arguments, strict=True):
            actual = type(value).__name__
            if not pointer:
                if not isinstance(value, _SCALARS[dtype.kind]):  # type: ignore[arg-type]
                    raise TypeError(f"{instance}: {name} must be a scalar that fits {dtype}, not {actual}")
            elif type(value) is not self.xp.ndarray:
                raise TypeError(f"{instance}: {name} must be an array on the GPU, not {actual}")
            elif value.dtype != dtype:
                raise TypeError(f"{instance}: {name} must hold {dtype}, not {value.dtype}")
            elif not value.flags.c_contiguous:
                raise ValueError(f"{instance}: {name} must be contiguous")
        return [(place, parameter.dtype.type) for place, parameter in enumerate(parameters) if not parameter.pointer]
