"""We change nothing for other QNodes and other threads. Each test has its own process, so none can hang the suite."""

import pytest

from processes import run_alone

USE = """
    import networkx as nx
    ours = qp.QNode(lambda x: (qp.RX(x, 0), qp.expval(qp.Z(0)))[-1], qp.device("qclique.gpu"))
    qp.grad(ours)(qp.numpy.array(0.3))
    qc.apsp(nx.path_graph(4), seed=0)
    qc.Send, qc.Tell, qc.cost, qp.device("qclique.gpu", network=qc.Clique(2))
"""
SEND = """
    qp.compile(qp.QNode(lambda: (qc.Send(0, 1), qp.probs(0))[-1], qp.device("qclique.gpu", network=qc.Clique(2))))()
"""


def test_nothing_of_pennylane_s_is_replaced_before_a_message_and_one_thing_after():
    survey = """
    import sys

    def survey():
        found = {}
        for module in [each for name, each in list(sys.modules.items()) if name.split(".")[0] == "pennylane"]:
            for name, value in list(vars(module).items()):
                if callable(value) and str(getattr(value, "__module__", "")).startswith("pennylane"):
                    found[module.__name__, name] = value
                    members = vars(value) if isinstance(value, type) else getattr(value, "registry", {})
                    for member, held in dict(members).items():
                        if callable(held) or isinstance(held, property):
                            found[value.__module__, getattr(value, "__name__", name), member] = held
        return found

    def changed():
        now = survey()
        handlers = [key for key in now.keys() - before.keys() if isinstance(key[-1], type)]
        return {key[1:] for key in [*handlers, *before] if now.get(key) is not before.get(key)}

    import pennylane.devices.qubit_mixed
    before = survey()
    """
    run_alone(
        survey, USE, "assert not changed(), changed()", SEND, "assert changed() == {('Transform', 'tape_transform')}"
    )


def test_other_people_s_operations_are_not_decomposed():
    others = """
    class Random(qp.operation.Operation):
        num_params, num_wires, ndim_params = 1, 1, (0,)
        compute_matrix = staticmethod(qp.RX.compute_matrix)

        @staticmethod
        def compute_decomposition(x, wires):
            return [qp.RX(float(x) + 0 * np.random.random(), wires)]

    def others():
        np.random.seed(0)
        circuit = qp.QNode(lambda x: (Random(x, 0), qp.expval(qp.Z(0)))[-1], qp.device("default.qubit", seed=0))
        values = circuit(np.ones(2)), qp.transforms.cancel_inverses(circuit)(np.ones(2)), qp.compile(circuit)(1.0)
        tapes, _ = qp.transforms.undo_swaps(qp.tape.QuantumScript([Random(np.ones(2), 0)]))
        return [*np.hstack(values), np.random.random()]

    before = others()
    """
    run_alone(others, USE, "assert others() == before", SEND, "assert others() == before")


def test_a_first_message_that_comes_out_of_a_template_during_a_transform():
    run_alone("""
    class Posting(qp.operation.Operation):
        @staticmethod
        def compute_decomposition(wires):
            return [qp.H(wires), qc.Send(wires, 1)]

    device = qp.device("qclique.gpu", network=qc.Clique(2, noise=lambda wire: qp.PhaseFlip(0.1, wire)))
    circuit = qp.compile(qp.QNode(lambda: (Posting(0), qp.expval(qp.X(0)))[-1], device))
    assert np.allclose([circuit(), circuit()], 0.8)
    assert np.allclose(qp.QNode(circuit.func, qp.device("default.qubit"))(), 1)
    """)


def test_another_thread_records_while_we_simulate():
    """The other thread runs from inside a function that the simulation calls."""
    run_alone("""
    import threading

    calls = []

    def meanwhile(x):
        calls.append(x)
        results = []
        for name in ("default.qubit", "qclique.gpu"):
            circuit = qp.QNode(lambda: (qp.X(0), qp.expval(qp.Z(0)))[-1], qp.device(name))
            thread = threading.Thread(target=lambda: results.append(circuit()), daemon=True)
            thread.start()
            thread.join(5)
        assert results == [-1, -1]
        return True

    def program(node):
        qc.Mark(meanwhile, [wire := node.qubit()])
        return node.measure(wire)

    qp.QNode(lambda: (qc.Mark(meanwhile, [0]), qp.probs(0))[-1], qp.device("qclique.gpu"))()
    assert calls
    calls.clear()
    qc.run(program, qc.Clique(1))
    assert calls
    """)


def test_no_gate_is_lost_or_gained_beside_our_threads():
    run_alone("""
    import sys, threading, time
    import networkx as nx

    def protocol(x):
        qc.DistributedSearch([0, 1], [2], leader=0, workers=[1], marked=[1], iterations=2)
        qp.BasicEntanglerLayers(x, [0, 1])
        return qp.var(qp.Hermitian(np.eye(2)[::-1], 0) @ qp.Z(1))

    def program(node):
        qp.QFT([wire := node.qubit()])
        return wire

    network, x = qc.Clique(2, qubits=3, noise=lambda wire: qp.PhaseFlip(0.1, wire)), qp.numpy.ones((1, 2))
    on_network = qp.QNode(protocol, qp.device("qclique.gpu", network=network))
    alone = qp.QNode(protocol, qp.device("qclique.gpu"))
    works = [
        lambda: qc.apsp(nx.path_graph(5), seed=0).ledger.rounds,
        lambda: qc.cost(on_network)(x),
        lambda: qp.grad(on_network)(x).tolist(),
        lambda: qp.grad(alone)(x).round(9).tolist(),
        lambda: (outcome := qc.run(program, network)).density_matrix([outcome.outputs[0]]).tolist(),
    ]
    expected, found, lengths = [work() for work in works], [], set()

    def long():
        for _ in range(40):
            qp.RX(0.1, 0)
            time.sleep(1e-4)

    sys.setswitchinterval(1e-5)
    thread = threading.Thread(target=lambda: found.extend([work() for work in works] for _ in range(5)), daemon=True)
    thread.start()
    while thread.is_alive():
        lengths.add(len(qp.tape.make_qscript(long)()))
        time.sleep(1e-4)
    assert lengths == {40}, lengths
    assert found == [expected] * 5
    """)


def test_threads_share_a_device():
    run_alone("""
    from concurrent.futures import ThreadPoolExecutor

    def results(seed):
        wires = 4 + 7 * (seed % 3)
        weights = np.random.default_rng(seed).normal(size=(2, wires, 3))
        layers = [qp.StronglyEntanglingLayers(weights, range(wires)), *[qp.BitFlip(0.1, 0)] * (seed % 6 == 0)]
        return device.execute(qp.tape.QuantumScript(layers, [qp.probs([0, 3])]))

    with qp.QueuingManager.stop_recording():
        device = qp.device("qclique.gpu")
    with ThreadPoolExecutor(4) as threads:
        together = list(threads.map(results, range(36)))
    assert np.allclose(together, list(map(results, range(36))), atol=1e-12, rtol=0)
    """)


JITTED = """
    import jax, jax.numpy as jnp
    jax.config.update("jax_enable_x64", True)

    @jax.jit
    def slow(x):
        matrix = jax.lax.fori_loop(0, 60, lambda _, m: jnp.tanh(m @ m), jnp.full((300, 300), x))
        return x * (matrix[0, 0] > 0)

    def jitted(wires, shots=None):
        def circuit(x):
            qp.BasicEntanglerLayers(x * jnp.eye(1, wires), range(wires))
            return qp.expval(qp.Hermitian(np.diag([1.0, -1]), 1))

        return qp.set_shots(qp.QNode(circuit, qp.device("qclique.gpu", seed=0)), shots)

    def plain(name, read=lambda x: x):
        return qp.QNode(lambda x: (qp.RX(read(x), 0), qp.expval(qp.Z(0)))[-1], qp.device(name))
"""


@pytest.mark.usefixtures("jax")
def test_a_jitted_qnode_behind_a_slow_layer_feeds_a_plain_one():
    run_alone(
        JITTED,
        """
    cases = (jitted(3), np.cos(0.5)), (jitted(18), np.cos(0.5)), (jax.grad(jitted(3)), -np.sin(0.5))
    for function, value in cases:
        function = jax.jit(function)
        # With `float`, the plain QNode waits for the result while it records.
        for after in (plain("qclique.gpu"), plain("default.qubit", float)) * 2:
            assert np.allclose(after(function(slow(0.5))), np.cos(value))
    sampled = jax.jit(jitted(3, 10**4))
    for _ in range(3):
        assert abs(plain("qclique.gpu")(sampled(slow(0.5))) - np.cos(np.cos(0.5))) < 0.03
    """,
    )


@pytest.mark.usefixtures("jax")
def test_a_callback_that_must_make_operations_gives_up_and_does_not_hang():
    run_alone(
        JITTED,
        """
    from qclique_gpu.compat import recording
    recording.CALLBACK_SECONDS = 0.2
    sampled = jax.jit(jitted(3, 10))
    sampled(slow(0.5)).block_until_ready()
    try:
        plain("default.qubit", float)(sampled(slow(0.5)))
    except Exception as error:
        assert "block_until_ready" in str(error)
    else:
        raise AssertionError("the callback did not wait")
    """,
    )
