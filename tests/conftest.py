import gc
import os
import shutil
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from emulation.stand_in import StandIn
from qclique_gpu import backends
from qclique_kernels.jit_threshold import JIT_THRESHOLD

# Tests that want CUDA ask for it.
os.environ["QCLIQUE_BACKEND"] = "cpu"
# Test processes fill every core, so idle BLAS and OpenMP threads that spin would take time from them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
# The tests compile thousands of tiny JAX functions, and run each once or twice. Their subprocesses inherit this too.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1")
# Dozens of subprocesses import the project, and each would compile it again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

GRAPHS = Path(os.environ.get("QCLIQUE_GRAPHS", Path(__file__).resolve().parents[2] / "shared" / "graphs"))


def pytest_collection_finish():
    """The frameworks leave millions of objects, which every full garbage collection would look through."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def public_graphs():
    if not (GRAPHS / "expected.tsv").exists():
        pytest.skip(f"the public graph files are not in {GRAPHS}; set QCLIQUE_GRAPHS")
    return GRAPHS


@pytest.fixture(scope="session")
def missing_tool():
    """Skip for want of a tool, unless the run was told that all tools are installed."""
    return pytest.fail if os.environ.get("QCLIQUE_REQUIRE_TOOLS") else pytest.skip


@pytest.fixture(scope="session")
def compiler(missing_tool):
    if sys.platform != "linux" or not shutil.which("g++"):
        missing_tool("emulating CUDA needs g++ on Linux")


@pytest.fixture(scope="session")
def real_cupy(missing_tool):
    try:
        import cupy
        from cuda.bindings import nvrtc  # noqa: F401
    except ImportError:
        missing_tool("CuPy and NVRTC are not installed; `make cuda-tools` installs them")
    return cupy


@pytest.fixture(scope="session")
def torch(missing_tool):
    if not find_spec("torch"):
        missing_tool("torch is not installed; `make frameworks` installs it")
    module = import_module("torch")
    module.set_num_threads(1)
    module.set_default_dtype(module.float64)
    return module


@pytest.fixture(scope="session")
def jax(missing_tool):
    if not find_spec("jax"):
        missing_tool("JAX is not installed; `make frameworks` installs it")
    module = import_module("jax")
    module.config.update("jax_enable_x64", True)
    module.config.update("jax_platforms", "cpu")
    return module


@pytest.fixture(params=["autograd", "torch", "jax", "jit"])
def framework(request):
    from frameworks import Framework

    name = request.param
    return Framework(name, None if name == "autograd" else request.getfixturevalue(name.replace("jit", "jax")))


@pytest.fixture
def install_cupy(monkeypatch):
    """Put something in the place of the `cupy` module, and make the library look for a GPU afresh."""

    def forget():
        backends._probed.cache_clear()
        backends._warn_once.cache_clear()

    def install(module):
        monkeypatch.setitem(sys.modules, "cupy", module)
        forget()
        return module

    yield install
    forget()


@pytest.fixture
def even_tiny_states(monkeypatch):
    """They go to the GPU under `cuda`."""
    monkeypatch.setattr(backends, "MIN_FORCED_GPU_WIRES", 0)


@pytest.fixture
def emulated_gpu(compiler, install_cupy):
    return install_cupy(StandIn())


@pytest.fixture(
    params=["automatic", "sparse", "compiled sparse", "dense", "tiny tiles", "switching", "stacked", "few rows"]
)
def engine(request, monkeypatch):
    """Force the choice between the sparse and the dense engine, and let the compiled kernels take small states."""
    from qclique_gpu.engine.states import joining, state
    from qclique_gpu.engine.vectors import few_rows
    from qclique_gpu.frontend import batches, simulate
    from qclique_kernels.cpu.states import passes, sparse, statevector

    name, coins = request.param, np.random.default_rng(0)

    def prefers_dense(*sizes, **routing):
        return coins.random() < 0.5 if name == "switching" else "sparse" not in name

    if name in ("stacked", "few rows"):
        monkeypatch.setattr(JIT_THRESHOLD, "seconds", 0)
        monkeypatch.setattr(simulate, "_MIN_BYTECODE_GATES", 0)
    elif name != "automatic":
        monkeypatch.setattr(joining, "prefers_dense", prefers_dense)
    if name != "automatic":
        for fewest in ("MIN_SAMPLED_GATES", "MIN_GATES"):
            monkeypatch.setattr(few_rows, fewest, 0 if name == "few rows" else np.inf)
        for module in (simulate, batches) if name != "stacked" else ():
            monkeypatch.setattr(module, "MAX_STACKED_WIRES", -1)
    if name == "compiled sparse":
        monkeypatch.setattr(sparse, "MIN_COMPILED_ROWS", 1)
        monkeypatch.setattr(JIT_THRESHOLD, "seconds", 0)
        monkeypatch.setattr(state, "_MIN_LAYER_ROWS", 1)
    if name == "tiny tiles":
        monkeypatch.setattr(statevector, "MIN_COMPILED_WIRES", 6)
        monkeypatch.setattr(passes, "TILE_BYTES", 16)
        monkeypatch.setattr(passes, "RUN_BYTES", 16)
    return name
