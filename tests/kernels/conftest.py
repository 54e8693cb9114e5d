from functools import cache

import pytest

from emulation.stand_in import StandIn
from qclique_gpu.backends import choose_backend
from qclique_kernels.cuda import launcher
from qclique_kernels.cuda.backend import CudaBackend


@cache
def emulated(name):
    backwards = name == "backwards"
    return CudaBackend(StandIn(backwards=backwards, find_races=not backwards, architecture=80 if backwards else 90))


@pytest.fixture(params=["cpu", "backwards", "races", pytest.param("cuda", marks=pytest.mark.gpu)])
def backend(request, monkeypatch):
    """The CPU; sm_80 emulated in reverse order; sm_90 with a race detector and a grid of two blocks; a GPU."""
    if request.param in ("cpu", "cuda"):
        return choose_backend(request.param)
    request.getfixturevalue("compiler")
    if request.param == "races":
        monkeypatch.setattr(launcher, "MAX_BLOCKS", 2)
    return emulated(request.param)
