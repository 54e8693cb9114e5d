"""The instructions for each add-min in the min-plus kernels' tile loop, and every kernel's registers and spills.

It needs no GPU: NVRTC compiles the kernels, and nvdisasm, which `make cuda-tools` installs, lists their machine code.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import verdict
from qclique_kernels.cuda.launcher import INSTANCES, THREADS, source
from qclique_kernels.cuda.products import shape

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from emulation import nvrtc

GOALS = {90: (0.7, 1.25), 80: (1.25, 2.3), 120: (1.25, 2.3)}


def disassembler():
    packaged = (tool for folder in sys.path for tool in Path(folder).glob("nvidia/*/bin/nvdisasm"))
    return next(packaged, None) or shutil.which("nvdisasm") or sys.exit("nvdisasm is missing; run make cuda-tools")


def tile_loop(cubin):
    """The instructions from the target of the longest backward branch that spans a barrier, to that branch."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "kernel.cubin")).write_bytes(cubin)
        listing = subprocess.run([disassembler(), "-c", path], capture_output=True, text=True, check=True).stdout
    listing = next(part for part in listing.split("//-----") if re.search(r"\.text\.\w*min_plus", part[:200]))
    instructions, labels, loops = [], {}, []
    for line in listing.splitlines():
        if label := re.match(r"\s*(\.L\w+):", line):
            labels[label[1]] = len(instructions)
        elif instruction := re.search(r"/\*[0-9a-f]{4,}\*/\s+(.*);", line):
            instructions.append(instruction[1])
            if (branch := re.search(r"BRA.*`\((\.L\w+)\)", line)) and branch[1] in labels:
                loops.append((labels[branch[1]], len(instructions)))
    first, last = max(
        (loop for loop in loops if any("BAR" in each for each in instructions[slice(*loop)])),
        key=lambda loop: loop[1] - loop[0],
    )
    assert not any(first <= inner < end < last for inner, end in loops), "an inner loop would make the count too low"
    return instructions[first:last]


def per_add_min(kind, dtype, architecture):
    loop = tile_loop(nvrtc.cubin(source("minplus"), [f"min_plus<{kind}, false>"], architecture))
    rows, columns, depth = shape(dtype, witness=False)
    # One barrier for each step of the tile, however often the compiler has unrolled it.
    return len(loop) / (sum("BAR" in each for each in loop) * rows * columns * depth / THREADS)


if __name__ == "__main__":
    for architecture in nvrtc.ARCHITECTURES:
        for (kind, dtype), goal in zip(
            (("i16", "i2"), ("i32", "i4")), GOALS.get(architecture, (None, None)), strict=True
        ):
            figure = per_add_min(kind, dtype, architecture)
            outcome = f" (goal: at most {goal}, {verdict(figure <= goal)})" if goal else ""
            print(f"sm_{architecture} {kind}: {figure:.2f} instructions for each add-min{outcome}")
    for unit, instances in INSTANCES.items():
        used = [nvrtc.compile_unit(source(unit), instances, each) for each in nvrtc.ARCHITECTURES]
        for name in dict.fromkeys(instance.partition("<")[0] for instance in instances):
            own = [figures for each in used for key, figures in each.items() if key.partition("<")[0] == name]
            registers, spilt = [each.registers for each in own], max(each.local_bytes for each in own)
            shared = max(each.shared_bytes for each in own)
            print(f"{name}: {min(registers)}–{max(registers)} registers, {shared:,} bytes shared, {spilt} spilt")
