"""The kernels against the real compiler, the launcher's checks, and the stand-in against the real CuPy."""

import ast
import inspect
import re
from functools import reduce

import networkx as nx
import numpy as np
import pytest

import qclique_gpu as qc
from emulation import nvrtc, stand_in
from qclique_gpu.backends import choose_backend
from qclique_kernels.cuda.launcher import INSTANCES, Launcher, source


@pytest.mark.conformance
@pytest.mark.parametrize("architecture", nvrtc.ARCHITECTURES)
@pytest.mark.parametrize("unit", INSTANCES)
def test_every_instance_compiles_with_no_spills(real_cupy, unit, architecture):
    resources = nvrtc.compile_unit(source(unit), INSTANCES[unit], architecture)
    assert {name: used.local_bytes for name, used in resources.items() if used.local_bytes} == {}
    assert all(0 < used.registers <= 255 and used.shared_bytes <= 48 * 1024 for used in resources.values())


@pytest.mark.parametrize("unit", INSTANCES)
def test_every_kernel_has_an_instance(unit):
    assert set(re.findall(r"^KERNEL (\w+)", source(unit), re.M)) == {name.split("<")[0] for name in INSTANCES[unit]}


def test_the_launcher_checks_its_arguments(emulated_gpu):
    launch, xp = Launcher(emulated_gpu), emulated_gpu
    out = xp.zeros(4, bool)
    for grid, arguments, error, message in [
        (1, (out, 4, 1.0), TypeError, "takes 4 arguments, not 3"),
        (1, (np.ones(4, bool), 4, 1.0, 0), TypeError, "heads must be an array on the GPU"),
        (1, (out.astype(np.int64), 4, 1.0, 0), TypeError, "heads must hold bool, not int64"),
        (1, (out[::2], 2, 1.0, 0), ValueError, "heads must be contiguous"),
        (1, (out, 4.0, 1.0, 0), TypeError, "count must be a scalar"),
        (1, (out, out.sum(), 1.0, 0), TypeError, "count must be a scalar"),
        (1, (out, 4, 1.0, -1), ValueError, "key = -1 does not fit uint64"),
        ((1, 65_536), (out, 4, 1.0, 0), ValueError, "outside CUDA's limits"),
        (2**31, (out, 4, 1.0, 0), ValueError, "outside CUDA's limits"),
    ]:
        with pytest.raises(error, match=message):
            launch("flip_coins", grid, *arguments)
    launch("flip_coins", 0, out, 4, 1.0, 0)
    assert not out.any()
    launch("flip_coins", 1, out, 4, 1.0, 0)
    assert int(out.sum()) == 4


def test_the_stand_in_refuses_what_cupy_refuses():
    xp = stand_in.StandIn()
    array = xp.zeros(3)
    for mix_up in (
        lambda: np.asarray(array),
        lambda: array + np.zeros(3),
        lambda: np.zeros(3) + array,
        lambda: xp.minimum(array, [1, 2, 3]),
        lambda: xp.where(np.ones(3, bool), array, 0),
    ):
        with pytest.raises(TypeError):
            mix_up()
    assert isinstance(array.sum(), xp.ndarray)
    assert not hasattr(xp, "errstate")


def real_signature(function):
    """Cython's functions may state theirs only in the docstring."""
    try:
        return inspect.signature(function)
    except ValueError:
        stated = re.match(r"[\w.]+\((.*?)\)( ->.*)?$", function.__doc__.strip().splitlines()[0])[1]
    parameters = [re.sub(r"^\w+ (?=\w)", "", part.strip()).split("=") for part in stated.split(",")]
    source_text = ", ".join(name.split(":")[0] + ("=None" if default else "") for name, *default in parameters)
    return inspect.signature(eval(compile(ast.parse(f"lambda {source_text}: 0", mode="eval"), "", "eval")))


def test_every_call_fits_the_real_cupy(real_cupy, emulated_gpu, even_tiny_states):
    import pennylane as qp

    graph = nx.path_graph(4)
    for options in [{"audit": True}, {"constants": "tuned"}, {"method": "broadcast"}, {"method": "direct"}]:
        qc.apsp(graph, backend="cuda", paths=True, **options)
    qc.apsp(nx.to_numpy_array(nx.path_graph(20), nonedge=np.inf) * 400, method="direct", backend="cuda")
    qc.apsp(nx.path_graph(8), backend="cuda", method="minimum", attempts=1, seed=0)
    qc.negative_triangles(graph, backend="cuda")
    tape = qp.tape.QuantumScript([qp.H(0), qp.H(1), qp.CZ([0, 1])], [qp.sample()], shots=3)
    qp.execute([tape], qp.device("qclique.gpu", backend="cuda"))
    sparse = choose_backend("cuda").sparse_vector(np.arange(4, dtype=np.uint64)[None], np.full(4, 0.5 + 0j))
    assert np.isclose(sparse.copy().expectations(((1, 0),))[0], 1)
    emulated_gpu.get_default_memory_pool().free_all_blocks()

    called = {name for name, _, _ in stand_in.calls}
    assert called >= {*stand_in.FUNCTIONS, *(f"ndarray.{method}" for method in stand_in.METHODS)}
    for name in stand_in.ATTRIBUTES:
        assert hasattr(real_cupy.ndarray, name)
    for name, count, keywords in stand_in.calls:
        real = reduce(getattr, name.split("."), real_cupy)
        if isinstance(real, real_cupy.ufunc):
            assert (count, keywords) == (real.nin, ())
        elif count is not None:
            method = name.startswith(("ndarray.", "RawModule.", "RawKernel.", "cuda.MemoryPool."))
            real_signature(real).bind(*range(count + method), **dict.fromkeys(keywords))
    for name in (*vars(emulated_gpu.cuda.runtime), "deviceSynchronize"):
        assert callable(getattr(real_cupy.cuda.runtime, name))
    assert issubclass(real_cupy.cuda.memory.OutOfMemoryError, MemoryError)


def test_half_floats_order_the_packed_sums():
    """What `min.f16x2` relies on, in NumPy's own half floats and not the emulator's."""
    top = int(re.search(r"PAIR_TOP = (\d+)", source("minplus"))[1])
    halves = np.arange(2 * top + 1, dtype=np.uint16).view(np.float16)
    numbers = halves[: np.isnan(halves).argmax()]
    assert (np.diff(numbers.astype(float)) > 0).all()
    assert np.isnan(halves[len(numbers) :]).all()
    assert len(numbers) > top
