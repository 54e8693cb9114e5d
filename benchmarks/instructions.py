"""The instructions in whole calls of the min-plus and the gate kernels, and every kernel's registers and spills.

It needs no GPU: NVRTC compiles the kernels, and nvdisasm, which `make cuda-tools` installs, lists their machine code.
A count is of the longest way through that code for the work in hand.
"""

import numpy as np

from harness import verdict
from machine_code import Kernel, nvrtc
from qclique_gpu.frontend.programs import Program
from qclique_kernels.cuda.launcher import INSTANCES, THREADS, source
from qclique_kernels.cuda.passes import tiling_for
from qclique_kernels.cuda.products import shape
from qclique_kernels.planning.planner import Planner
from wide_circuits import random_pairs

#: For int16 and int32, in the loop over k alone.
LOOP_GOALS = {90: (0.7, 1.25), 80: (1.25, 2.3), 120: (1.25, 2.3)}
#: Floyd–Warshall's products are this deep.
DEPTH = 64
WIRES = 28
#: A form's multiplications for each amplitude, by which its way through the kernel is known.
MULTIPLICATIONS = {"three rotations": 6, "a 2 × 2 matrix": 8, "a 4 × 4 gate": 16}


def show(what, figure, goal=None):
    return f"{what} {figure:.2f}" + (f" (goal: at most {goal}, {verdict(figure <= goal)})" if goal else "")


def min_plus(architecture):
    for (kind, dtype), goal in zip((("i16", "i2"), ("i32", "i4")), LOOP_GOALS.get(architecture, (0, 0)), strict=True):
        kernel, (rows, columns, depth) = (
            Kernel("minplus", f"min_plus<{kind}, false>", architecture),
            shape(dtype, False),
        )
        # A step has one barrier. Floyd–Warshall pads its rows, so no output is stored by itself, and no block's
        # number needs the routine that divides in 64 bits.
        step, outputs = kernel.round_of(["BAR"])[(1,)], rows * columns / THREADS
        whole = kernel.longest(counted=["BAR"], avoided=r"STG\.E(?!\.128)|CALL.*div")[(1,)] + step * (
            DEPTH // depth - 1
        )
        loop = show("the loop", step / (outputs * depth), goal)
        call = show(f"a call of depth {DEPTH}", whole / (outputs * DEPTH), 0.75 * ((kind, architecture) == ("i16", 90)))
        print(f"sm_{architecture} {kind}, instructions for each add-min: {loop}; {call}")


def gates(architecture, kind, dtype):
    tiling, kernel = tiling_for(WIRES, dtype), Kernel("passes", f"run_pass<{kind}>", architecture)
    own, multiplies = 2**tiling.size // THREADS, r"\b[DF](FMA|MUL)\b"
    sweeps = kernel.round_of([multiplies, "BAR"])
    figures = {name: sweeps[count * own, 1] / own for name, count in MULTIPLICATIONS.items()}
    figures["a tile in and out"] = kernel.longest(counted=["BAR"])[(2,)] / own
    passes = list(Planner(WIRES, tiling).passes(Program(random_pairs(WIRES)).steps))
    whole = figures["a 4 × 4 gate"] + figures["a tile in and out"] * len(passes) / sum(len(p.sweeps) for p in passes)
    parts = [show(*each) for each in figures.items()] + [
        show(f"random 4 × 4 gates on {WIRES} wires, in all", whole, 30)
    ]
    print(f"sm_{architecture} {kind}, instructions for each amplitude: {'; '.join(parts)}")


def resources():
    for unit, instances in INSTANCES.items():
        used = [nvrtc.compile_unit(source(unit), instances, each) for each in nvrtc.ARCHITECTURES]
        for name in dict.fromkeys(instance.partition("<")[0] for instance in instances):
            own = [figures for each in used for key, figures in each.items() if key.partition("<")[0] == name]
            registers, spilt = [each.registers for each in own], max(each.local_bytes for each in own)
            shared = max(each.shared_bytes for each in own)
            print(f"{name}: {min(registers)}–{max(registers)} registers, {shared:,} bytes shared, {spilt} spilt")


if __name__ == "__main__":
    for architecture in nvrtc.ARCHITECTURES:
        min_plus(architecture)
        gates(architecture, "c128", np.complex128)
        gates(architecture, "c64", np.complex64)
    resources()
