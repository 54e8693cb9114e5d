"""Choosing a backend, falling back, and whole runs on the emulated GPU."""

import multiprocessing
import sys
import tracemalloc
import warnings

import numpy as np
import pennylane as qp
import pytest
from scipy.stats import unitary_group

import gpu_work
import qclique_gpu as qc
import reference
from emulation.stand_in import StandIn, counts
from qclique_gpu import backends, limits
from qclique_gpu.algorithms.common.params import PaperConstants, TunedConstants
from qclique_gpu.algorithms.improved.tuned_plan import tuned_grid
from qclique_gpu.algorithms.local.direct import fastest_type
from qclique_gpu.backends import MIN_GPU_WIRES
from qclique_gpu.engine.states.dense import DenseFactor
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.engine.states.sparse import SparseFactor
from qclique_gpu.graphs.families import directed_path, random_digraph
from qclique_gpu.graphs.weights import weighted_graph
from qclique_kernels.cuda import probe
from qclique_kernels.gates import MATRIX, Gate
from reference import EVERY

WEIGHTS = reference.random_weights(np.random.default_rng(0), 9, largest=5)


@pytest.fixture(autouse=True)
def small_work_is_worth_a_gpu(monkeypatch):
    monkeypatch.setattr("qclique_gpu.execution.MIN_GPU_VERTICES", 0)
    monkeypatch.setattr(backends, "MIN_GPU_WIRES", 0)


def solve(backend):
    result = qc.apsp(WEIGHTS, method="semiring", backend=backend)
    assert np.array_equal(result.distances, reference.distances(WEIGHTS))
    return result.backend


def without_driver():
    def fail():
        raise RuntimeError("cudaErrorInsufficientDriver")

    cupy = StandIn()
    cupy.cuda.runtime.getDeviceCount = fail
    return cupy


FAILURES = {
    "no CuPy": (lambda: None, False, r"CuPy is not installed; install the extra"),
    "no CuPy beside a GPU": (lambda: None, True, r"CuPy is not installed; install the extra"),
    "no driver": (without_driver, False, r"no usable driver .*InsufficientDriver.*needs an NVIDIA GPU"),
    "compile failure": (lambda: StandIn(edit=lambda code: "#error broken\n" + code), True, r"failed to compile.*NVRTC"),
    "wrong self-test": (
        lambda: StandIn(edit=lambda code: code.replace("a.halves + b.halves", "a.halves + b.halves + 1")),
        True,
        r"self-test disagrees with the CPU on min-plus.*update the driver",
    ),
    "no memory at all": (lambda: StandIn(memory=10), True, r"no memory free"),
}


@pytest.mark.parametrize("failure", FAILURES)
def test_auto_falls_back_and_cuda_does_not(compiler, install_cupy, monkeypatch, failure):
    make_cupy, gpu_present, reason = FAILURES[failure]
    install_cupy(make_cupy())
    monkeypatch.setattr(probe, "driver_sees_gpu", lambda: gpu_present)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert [solve("auto"), solve("auto"), qp.device("qclique.gpu", backend="auto").backend] == ["cpu"] * 3
    assert ["GPU cannot be used" in str(warning.message) for warning in caught] == [True] * gpu_present
    with pytest.raises(qc.BackendError, match=reason):
        solve("cuda")
    with pytest.raises(qc.BackendError, match=reason):
        qp.device("qclique.gpu", backend="cuda")


def test_the_real_cupy_with_no_driver(real_cupy, install_cupy):
    if probe.driver_sees_gpu():
        pytest.skip("this machine has a driver")
    install_cupy(real_cupy)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert solve("auto") == "cpu"
    with pytest.raises(qc.BackendError, match="no usable driver"):
        solve("cuda")


def test_a_working_gpu_is_chosen_unless_the_environment_says_otherwise(emulated_gpu, monkeypatch):
    assert (solve("auto"), solve("cpu"), solve(None)) == ("cuda", "cpu", "cpu")
    monkeypatch.delenv("QCLIQUE_BACKEND")
    assert solve(None) == qp.device("qclique.gpu").backend == "cuda"
    monkeypatch.setenv("QCLIQUE_BACKEND", "gpu")
    with pytest.raises(ValueError, match=r"QCLIQUE_BACKEND 'gpu'; choose from auto, cpu, cuda"):
        solve(None)


def test_running_out_of_gpu_memory(emulated_gpu):
    assert solve("auto") == "cuda"
    emulated_gpu.memory = 400
    with pytest.warns(RuntimeWarning, match="ran out of memory.*continuing on the CPU"):
        rescued = qc.apsp(WEIGHTS, backend="auto", seed=3)
    assert (rescued.backend, rescued.ledger) == ("cpu", qc.apsp(WEIGHTS, seed=3).ledger)
    with pytest.raises(qc.BackendError, match="ran out of memory"):
        qc.apsp(WEIGHTS, backend="cuda")
    tape = qp.tape.QuantumScript([qp.GroverOperator(range(8))], [qp.probs([0])])
    with pytest.warns(RuntimeWarning, match="continuing on the CPU"):
        (probabilities,) = qp.execute([tape], qp.device("qclique.gpu", backend="auto"))
    assert np.isclose(probabilities[1], 128 * (2 / 256) ** 2)


MAX_UNCHECKED_BYTES = PaperConstants(
    promise=2, cover=0.7, balance=0.8, sample=2, sample_limit=2, class_unit=0.3, beta=0.3, copies=0.2
)
RUNS = {
    **EVERY,
    "audited": {"audit": True},
    "with errors": {"attempts": 1},
    "minimum with errors": {"method": "minimum", "attempts": 2},
    "literal": {"constants": "tuned", "literal": True, "attempts": 1},
    "small constants": {"constants": MAX_UNCHECKED_BYTES},
    "balanced": {"constants": TunedConstants(tuned_grid(9, 2, 4))},
}


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize("gpu", ["emulated", pytest.param("real", marks=pytest.mark.gpu)])
def test_one_seed_gives_one_result_on_both_backends(request, gpu, run):
    if gpu == "emulated":
        request.getfixturevalue("emulated_gpu")
    options = {"seed": 5, "paths": run in EVERY, **RUNS[run]}
    on_cpu, on_gpu = (qc.apsp(WEIGHTS, backend=backend, **options) for backend in ("cpu", "cuda"))
    assert on_gpu.backend == "cuda"
    assert np.array_equal(on_cpu.distances, on_gpu.distances)
    assert np.array_equal(on_cpu.successors, on_gpu.successors)
    assert on_cpu.ledger == on_gpu.ledger
    assert on_cpu.failure_bound == pytest.approx(on_gpu.failure_bound, abs=1e-25)
    assert (
        np.array_equal(on_gpu.distances, reference.distances(WEIGHTS)) == ("attempts" not in options)
        or run == "small constants"
    )


@pytest.mark.parametrize("name", EVERY)
def test_products_and_triangles_on_the_emulated_gpu(emulated_gpu, name):
    a = np.where(WEIGHTS == 3, -np.inf, WEIGHTS)[:4]
    assert np.array_equal(
        qc.distance_product(a, WEIGHTS, backend="cuda", **EVERY[name]).matrix, reference.min_plus(a, WEIGHTS)
    )
    graph = reference.random_undirected(np.random.default_rng(1), 9, high=6)
    assert qc.negative_triangles(graph, backend="cuda", **EVERY[name]).edges == reference.triangle_edges(graph) != []
    with pytest.raises(qc.NegativeCycleError):
        qc.apsp(graph, backend="cuda", **EVERY[name])


def test_only_the_final_matrix_leaves_the_gpu(emulated_gpu):
    solve("cuda")
    emulated_gpu.downloads.clear()
    qc.apsp(np.where(np.eye(24, k=1) + np.eye(24, k=-12), 1, np.inf)[:, ::-1], backend="cuda", seed=0)
    *during, final = emulated_gpu.downloads
    assert final == 24**2 > max(during)


@pytest.mark.parametrize("wires", [7, 13], ids=["stacked", "alone"])
def test_states_stay_on_the_gpu(emulated_gpu, even_tiny_states, wires):
    @qp.qnode(qp.device("qclique.gpu", backend="cuda"), diff_method="adjoint")
    def circuit(angles):
        qp.BasicEntanglerLayers(angles, range(wires))
        return qp.expval(qp.X(0) @ qp.Z(6))

    emulated_gpu.downloads.clear()
    angles = qp.numpy.array(np.arange(1.0, 2 * wires + 1).reshape(2, wires))
    expected = qp.grad(qp.QNode(circuit.func, qp.device("default.qubit")))(angles)
    assert np.allclose(qp.grad(circuit)(angles), expected, atol=1e-10)
    assert 0 < max(emulated_gpu.downloads) < 2**wires / 8


@pytest.mark.parametrize("graph", [random_digraph(64, 100, 0), directed_path(64, 100)], ids=["random", "path"])
def test_quantum_apsp_makes_few_launches_and_waits_seldom(emulated_gpu, monkeypatch, graph):
    monkeypatch.setattr(backends, "MIN_GPU_WIRES", MIN_GPU_WIRES)
    solve("cuda")
    counts.clear()
    assert np.array_equal(qc.apsp(graph, backend="cuda", seed=0).distances, reference.distances(graph))
    assert 100 < counts["launches"] <= 900
    assert 50 < counts["syncs"] <= 250


def layers(wires, depth):
    rotations = [[qp.RY(0.1 + wire + layer, wire) for wire in range(wires)] for layer in range(depth)]
    return [op for each in rotations for op in (*each, *(qp.CNOT([wire, wire + 1]) for wire in range(wires - 1)))]


def wide_and_sparse():
    return [*map(qp.H, range(17)), *(qp.Toffoli([w % 17, (w + 1) % 17, 17 + w]) for w in range(50)), qp.T(20), qp.H(0)]


@pytest.mark.parametrize("operations", [layers(16, 10), wide_and_sparse()], ids=["dense", "sparse"])
def test_a_marginal_takes_few_launches_and_leaves_the_state_on_the_gpu(emulated_gpu, operations):
    tape = qp.tape.QuantumScript(operations, [qp.probs([0, 15])])
    device = qp.device("qclique.gpu", backend="cuda")
    counts.clear()
    emulated_gpu.downloads.clear()
    assert np.allclose(qp.execute([tape], device), qp.execute([tape], qp.device("qclique.gpu", backend="cpu")))
    assert 0 < counts["launches"] <= (60 if len(tape.wires) == 16 else 400)
    assert 0 < max(emulated_gpu.downloads) < 2**12


@pytest.mark.parametrize("work", gpu_work.LIMITS)
@pytest.mark.parametrize("gpu", ["emulated", pytest.param("real", marks=pytest.mark.gpu)])
def test_device_calls_take_few_launches_and_waits(request, monkeypatch, gpu, work):
    """The emulator counts every operation on an array as a launch. With a real CuPy only the results are checked."""
    monkeypatch.setattr(backends, "MIN_GPU_WIRES", MIN_GPU_WIRES)
    if gpu == "emulated":
        request.getfixturevalue("emulated_gpu")
    device = qp.device("qclique.gpu", backend="cuda")
    counts.clear()
    assert np.allclose(work(device), work(qp.device("qclique.gpu", backend="cpu")), atol=1e-11, rtol=0)
    if gpu == "emulated":
        launches, waits = gpu_work.LIMITS[work]
        assert 0 < counts["launches"] <= launches
        assert 0 < counts["syncs"] <= waits


def test_auto_sends_a_large_batch_of_narrow_states_to_the_gpu(emulated_gpu, monkeypatch):
    monkeypatch.setattr(backends, "MIN_GPU_WIRES", 12)
    device = qp.device("qclique.gpu", backend="auto")
    solve("cuda")
    for batch_size, is_used in ((15, False), (16, True)):
        counts.clear()
        gpu_work.batch(device, 8, batch_size)
        assert (counts["launches"] > 0) == is_used


def test_auto_leaves_small_work_on_the_cpu(emulated_gpu, monkeypatch):
    monkeypatch.undo()
    monkeypatch.setitem(sys.modules, "cupy", emulated_gpu)
    assert (solve("cuda"), solve("auto")) == ("cuda", "cpu")
    counts.clear()
    qp.execute([qp.tape.QuantumScript(layers(10, 1), [qp.probs(0)])], qp.device("qclique.gpu", backend="auto"))
    assert counts["launches"] == 0
    side = backends.MIN_GPU_VERTICES
    assert qc.distance_product(np.ones((side, 1)), [[1]], method="direct", backend="auto").backend == "cuda"


def test_direct_avoids_float64_on_the_gpu(emulated_gpu):
    weights = weighted_graph(WEIGHTS * 10**9, None, None).weights
    assert [fastest_type(backends.choose_backend(name), weights, 9) for name in ("cpu", "cuda")] == [float, np.int64]
    assert np.array_equal(
        qc.apsp(WEIGHTS * 1e9, method="direct", backend="cuda").distances, reference.distances(WEIGHTS * 1e9)
    )


@pytest.mark.filterwarnings("ignore:.*GPU cannot be used", "ignore:.*fork")
def test_a_forked_child_falls_back_to_the_cpu(emulated_gpu):
    assert solve("auto") == "cuda"
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert (
            pool.apply(eval, ("__import__('qclique_gpu').apsp([[0]], method='direct', backend='auto').backend",))
            == "cpu"
        )
        with pytest.raises(qc.BackendError, match=r"forked child.*'spawn'"):
            pool.apply(backends.choose_backend, ("cuda",))


def test_a_gpu_state_is_limited_by_the_gpu_s_memory_and_not_the_host_s(emulated_gpu, monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 2**20)
    hardware = {name: Hardware(backends.choose_backend(name), np.complex128, 0) for name in ("cpu", "cuda")}
    hardware["cuda"].require_dense(29)
    with pytest.raises(qc.LimitError, match="29 wires"):
        hardware["cpu"].require_dense(29)
    with pytest.raises(qc.LimitError, match="40 wires"):
        hardware["cuda"].require_dense(40)


def test_the_inner_device_falls_back_too(emulated_gpu, monkeypatch):
    def full(self, amplitudes):
        raise MemoryError("no room for a state")

    solve("cuda")
    monkeypatch.setattr("qclique_kernels.cuda.backend.CudaBackend.statevector", full)
    with pytest.warns(RuntimeWarning, match="no room for a state.*continuing on the CPU"):
        assert np.array_equal(qc.apsp(WEIGHTS, backend="auto", seed=0).distances, reference.distances(WEIGHTS))


def test_a_retry_gives_the_same_samples_and_each_snapshot_once(emulated_gpu):
    def run(backend):
        @qp.set_shots(20)
        @qp.qnode(qp.device("qclique.gpu", backend=backend, seed=3))
        def circuit():
            qp.H(0)
            qp.Snapshot("early", qp.sample(wires=0), shots=5)
            for op in layers(9, 2):
                qp.apply(op)
            return qp.sample()

        return {name: np.asarray(value).tolist() for name, value in qp.snapshots(circuit)().items()}

    solve("cuda")
    emulated_gpu.memory = 4000
    with pytest.warns(RuntimeWarning, match="continuing on the CPU"):
        assert run("auto") == run("cpu")


def test_the_pool_is_handed_back_after_large_work_alone(emulated_gpu):
    for pooled, left in ((2**20, 2**20), (2**30, 0)):
        emulated_gpu.pooled = pooled
        solve("cuda")
        assert emulated_gpu.pooled == left


def test_each_card_has_its_own_self_test(emulated_gpu):
    first = backends.choose_backend("cuda")
    emulated_gpu.card, emulated_gpu.architecture = 1, 80
    emulated_gpu.edit = lambda code: code.replace('"min.f16x2', '"min.ftz.f16x2')
    with pytest.raises(qc.BackendError, match="self-test disagrees"):
        backends.choose_backend("cuda")
    emulated_gpu.card = 0
    assert backends.choose_backend("cuda") is first


@pytest.mark.parametrize("quiet", [0, 1000])
def test_a_long_first_use_says_why(emulated_gpu, monkeypatch, caplog, quiet):
    monkeypatch.setattr(probe, "QUIET_SECONDS", quiet)
    backends.choose_backend("cuda")
    assert ("compiling and testing its kernels for this GPU" in caplog.text) == (quiet == 0)


def test_memory_is_checked_before_each_array_of_a_state_s_size(emulated_gpu, monkeypatch):
    """On the card and on the host, whichever the array is in."""
    hardware, wires = Hardware(backends.choose_backend("cuda")), range(17)
    for module in (backends, limits):
        monkeypatch.setattr(module, "MAX_UNCHECKED_BYTES", 2**18)
    room = {"card": 2**22, "host": 2**19}
    monkeypatch.setattr(limits, "available_memory", lambda: room["host"])
    emulated_gpu.cuda.runtime.memGetInfo = lambda: (room["card"], 0)
    tracemalloc.start()
    factor = DenseFactor.of(SparseFactor.of_entries(wires, np.array([5]), np.array([1j]), hardware), hardware)
    # The stand-in's own memory is the host's, so one state is seen.
    assert tracemalloc.get_traced_memory()[1] < 1.5 * 16 * 2**17
    tracemalloc.stop()
    for download in (factor.sparse, lambda: factor.purification(wires[::-1]), lambda: factor.probabilities(wires)):
        with pytest.raises(qc.LimitError, match="17 wires"):
            download()
    room.update(card=2**19, host=2**30)
    with pytest.raises(MemoryError, match="probabilities of 17 wires"):
        factor.probabilities(wires)
    factor.apply(Gate(MATRIX, (0, 5, 9, 16), {}, unitary_group.rvs(16, random_state=0)))
    assert factor.support() == 16
    factor.apply(Gate(MATRIX, tuple(range(8)), {}, np.eye(256, k=1) + 0j))
    with pytest.raises(MemoryError, match="dense state of 17 wires"):
        factor.support()
