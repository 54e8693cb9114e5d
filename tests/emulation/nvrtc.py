"""Takes a .cu source, and gives NVRTC's machine code and each kernel's resources. It needs no GPU."""

import re
from typing import NamedTuple

from qclique_kernels.cuda.launcher import OPTIONS

ARCHITECTURES = (75, 80, 90, 100, 120)


class Resources(NamedTuple):
    registers: int
    shared_bytes: int
    #: Spills, and local arrays that did not fit in registers.
    local_bytes: int


def checked(result):
    assert result[0] == 0, result[0]
    return result[-1]


def _compiled(code, instances, architecture):
    from cuda.bindings import nvrtc

    program = checked(nvrtc.nvrtcCreateProgram(code.encode(), b"kernels.cu", 0, [], []))
    for instance in instances:
        checked(nvrtc.nvrtcAddNameExpression(program, instance.encode()))
    # CuPy adds -ftz=true to every compilation.
    options = [*OPTIONS, "-ftz=true", f"--gpu-architecture=sm_{architecture}", "--ptxas-options=-v"]
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [option.encode() for option in options])
    buffer = b" " * checked(nvrtc.nvrtcGetProgramLogSize(program))
    checked(nvrtc.nvrtcGetProgramLog(program, buffer))
    log = buffer.decode()
    assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, log
    return nvrtc, program, log


def cubin(code, instances, architecture):
    nvrtc, program, _ = _compiled(code, instances, architecture)
    buffer = b" " * checked(nvrtc.nvrtcGetCUBINSize(program))
    checked(nvrtc.nvrtcGetCUBIN(program, buffer))
    return buffer


def compile_unit(code, instances, architecture):
    nvrtc, program, log = _compiled(code, instances, architecture)
    assert "warning" not in log, log
    reports = {part.split("'")[0]: part for part in log.split("Compiling entry function '")[1:]}
    resources = {}
    for instance in instances:
        report = reports[checked(nvrtc.nvrtcGetLoweredName(program, instance.encode())).decode()]
        local = re.search(r"(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill loads", report)
        shared = re.search(r"(\d+) bytes smem", report)
        registers = int(re.search(r"Used (\d+) registers", report)[1])
        resources[instance] = Resources(registers, int(shared[1]) if shared else 0, sum(map(int, local.groups())))
    return resources
