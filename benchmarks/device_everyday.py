"""What PennyLane's users write every day: whole QNode calls, with every device at its defaults."""

from functools import cache
from itertools import pairwise

import networkx as nx
import numpy as np
import pennylane as qp

from harness import optional, race, report

PEERS = ("lightning.qubit", "default.qubit")
#: A peer that takes this many times as long as the other on its first run is not run again.
_HOPELESS = 4


def compare(work, wires, make, *, faster=None, peers=PEERS, atol=1e-8):
    """make(device) gives the function to time."""
    ours, rivals, first = make(qp.device("qclique.gpu", wires=wires)), {}, {}
    for name in peers:
        try:
            rivals[name] = make(qp.device(name, wires=wires))
            (first[name],), _ = race(rivals[name], repeats=1)
        except Exception as error:
            print(f"{work}: {name} fails with {type(error).__name__}")
    rivals = {name: rivals[name] for name, time in first.items() if time < _HOPELESS * min(first.values())}
    (time, *times), (result, *results) = race(ours, *rivals.values(), repeats=7 if min(first.values()) < 0.5 else 3)
    assert all(np.allclose(result, other, atol=atol, rtol=0) for other in results), work
    report(work, time, list(rivals)[np.argmin(times)], min(times), faster=faster)


def angles(*shape, trained=True):
    """The peers are much quicker on NumPy's own arrays, so only what is differentiated is autograd's."""
    array = np.random.default_rng(shape).uniform(0, 2, shape)
    return qp.numpy.array(array) if trained else array


def value(circuit, *arguments):
    return lambda device: (lambda qnode: lambda: qnode(*arguments))(qp.QNode(circuit, device))


def gradient(circuit, *arguments, loss=lambda result: result):
    def make(device):
        qnode = qp.QNode(circuit, device)
        return lambda: qp.grad(lambda *given: loss(qnode(*given)), argnums=0)(*arguments)

    return make


@cache
def molecule(*symbols, spacing):
    coordinates = np.outer(np.arange(len(symbols)), [0, 0, spacing])
    return qp.qchem.molecular_hamiltonian(qp.qchem.Molecule(list(symbols), coordinates))


def chemistry():
    for name, symbols, spacing, electrons, counts, goal in (
        ("the six-atom chain", "HHHHHH", 1.8, 6, (10, 30), 2),
        ("lithium hydride", ("Li", "H"), 3.0, 4, (16, 40), 2),
    ):
        hamiltonian, wires = molecule(*symbols, spacing=spacing)
        singles, doubles = (
            own[:count] for own, count in zip(qp.qchem.excitations(electrons, wires), counts, strict=True)
        )
        start, x = qp.qchem.hf_state(electrons, wires), angles(sum(counts)) / 5

        def ansatz(x, measure=qp.expval, wires=wires, start=start, each=(*doubles, *singles), hamiltonian=hamiltonian):
            qp.BasisState(start, range(wires))
            for angle, own in zip(x, each, strict=True):
                (qp.DoubleExcitation if len(own) == 4 else qp.SingleExcitation)(angle, own)
            return measure(hamiltonian)

        name = f"{name}, {len(hamiltonian)} terms"
        compare(f"{name}: energy", wires, value(ansatz, x.numpy()), faster=goal)
        compare(f"{name}: gradient", wires, gradient(ansatz, x), faster=goal)
        # default.qubit would diagonalise the Hamiltonian.
        compare(f"{name}: variance", wires, value(ansatz, x.numpy(), qp.var), faster=goal, peers=PEERS[:1])


def qaoa():
    problems = {
        "MaxCut, 3-regular, two layers": (lambda n: qp.qaoa.maxcut(nx.random_regular_graph(3, n, seed=0)), 2),
        "vertex cover, three layers": (lambda n: qp.qaoa.min_vertex_cover(nx.gnm_random_graph(n, 2 * n, 1), False), 3),
    }
    for name, (problem, depth) in problems.items():
        for wires, goal in ((12, 1.5), (16, 2)):
            cost, mixer = problem(wires)

            def circuit(x, wires=wires, cost=cost, mixer=mixer):
                for wire in range(wires):
                    qp.H(wire)
                for gamma, alpha in x:
                    qp.qaoa.cost_layer(gamma, cost)
                    qp.qaoa.mixer_layer(alpha, mixer)
                return qp.expval(cost)

            compare(f"QAOA gradient, {name}, {wires} wires", wires, gradient(circuit, angles(depth, 2)), faster=goal)


def gate_by_gate(wires=12):
    def layers(x):
        for layer in range(len(x)):
            for wire in range(wires):
                qp.RY(x[layer, wire, 0], wire)
                qp.RZ(x[layer, wire, 1], wire)
            for pair in pairwise(range(wires)):
                qp.CNOT(pair)
        return qp.expval(qp.Z(wires // 2))

    def bricks(x):
        for layer in range(len(x)):
            for wire in range(layer % 2, wires - 1, 2):
                qp.Rot(*x[layer, wire, :3], wire)
                qp.IsingXY(x[layer, wire, 3], [wire, wire + 1])
                qp.CRX(x[layer, wire, 4], [wire + 1, wire])
        return qp.expval(qp.X(3) @ qp.Y(4) + qp.Z(8))

    compare("gradient of six layers of RY, RZ and CNOT", wires, gradient(layers, angles(6, wires, 2)), faster=1)
    compare("gradient of bricks of Rot, IsingXY and CRX", wires, gradient(bricks, angles(6, wires, 5)), faster=1)


def entangling(weights, inputs):
    wires = range(inputs.shape[-1])
    qp.AngleEmbedding(inputs, wires)
    qp.StronglyEntanglingLayers(weights, wires)
    return qp.expval(qp.Z(0))


def reuploading(weights, inputs):
    wires = range(inputs.shape[-1])
    for layer in weights:
        for wire in wires:
            qp.H(wire)
            qp.RZ(inputs[:, wire], wire)
        for a, b in pairwise(wires):
            qp.IsingZZ(inputs[:, a] * inputs[:, b], [a, b])
        qp.BasicEntanglerLayers(layer.T, wires, rotation=qp.RY)
    return qp.expval(qp.Z(1) @ qp.Z(2))


MODELS = {"four StronglyEntanglingLayers": (entangling, 4), "a feature map in gates, uploaded twice": (reuploading, 2)}


def batches():
    for name, (model, depth) in MODELS.items():
        arguments = angles(depth, 8, 3, trained=False), angles(256, 8, trained=False)
        compare(f"a batch of 256, {name}, 8 wires", 8, value(model, *arguments), faster=5)
        for wires in (8, 12):
            arguments, labels = (angles(depth, wires, 3), angles(64, wires, trained=False)), np.arange(64) % 2
            make = gradient(model, *arguments, loss=lambda out, labels=labels: qp.numpy.mean((out - labels) ** 2))
            compare(f"gradient of a loss over 64, {name}, {wires} wires", wires, make, faster=10)


def training(wires=8):
    if not (torch := optional("torch", "a training step")):
        return

    def by_angles(inputs, weights):
        qp.AngleEmbedding(inputs, range(wires))
        qp.StronglyEntanglingLayers(weights, range(wires))
        return [qp.expval(qp.Z(wire)) for wire in range(wires)]

    def by_amplitudes(inputs, weights):
        qp.AmplitudeEmbedding(inputs, range(wires), normalize=True)
        qp.StronglyEntanglingLayers(weights, range(wires), imprimitive=qp.CZ)
        return qp.probs(range(3))

    def step_of(circuit, features):
        def make(device):
            torch.manual_seed(0)
            layer = qp.qnn.TorchLayer(qp.QNode(circuit, device), {"weights": (4, wires, 3)})
            model = torch.nn.Sequential(torch.nn.Linear(10, features), layer)
            optimiser, data, targets = torch.optim.SGD(model.parameters(), 0.1), torch.rand(64, 10), torch.rand(64, 8)

            def step():
                optimiser.zero_grad()
                loss = torch.nn.functional.mse_loss(model(data), targets)
                loss.backward()
                optimiser.step()
                return loss.item()

            # Every step starts from the same weights, so that the devices' gradients can be compared.
            start = {name: each.clone() for name, each in model.state_dict().items()}
            return lambda: (model.load_state_dict(start), step(), model[0].weight.grad.numpy().copy())[-1]

        return make

    name = "a training step of Sequential(Linear, TorchLayer), batch of 64"
    compare(f"{name}, AngleEmbedding", wires, step_of(by_angles, wires), faster=5, atol=1e-6)
    # Lightning would shift each of the 510 angles that prepare each of the 64 states.
    compare(
        f"{name}, AmplitudeEmbedding", wires, step_of(by_amplitudes, 2**wires), faster=5, peers=PEERS[1:], atol=1e-6
    )


def _damped(wires, depth, damping, everywhere):
    """Layers of RY and CNOT, as (name, parameter, wires). The noise is after each CNOT, or on each wire of a layer."""
    for layer in range(depth):
        yield from (("ry", 0.3 + 0.2 * wire + layer, [wire]) for wire in range(wires))
        for pair in pairwise(range(wires)):
            yield "cx", None, list(pair)
            yield from (("damp", damping, [wire]) for wire in pair if not everywhere)
        yield from (("damp", damping, [wire]) for wire in range(wires) if everywhere)


def damping(shots=10_000):
    if not (aer := optional("qiskit_aer", "amplitude damping")):
        return
    from qiskit import QuantumCircuit
    from qiskit_aer.noise import amplitude_damping_error

    for wires in range(9, 13):
        for name, settings in (("on each wire", (2, 0.05, True)), ("after each CNOT", (3, 0.02, False))):
            steps, theirs = list(_damped(wires, *settings)), QuantumCircuit(wires)
            for kind, parameter, own in steps:
                if kind == "damp":
                    theirs.append(amplitude_damping_error(parameter), own)
                else:
                    getattr(theirs, kind)(*[parameter] * (kind == "ry"), *own)
            theirs.measure_all()

            @qp.set_shots(shots)
            @qp.qnode(qp.device("qclique.gpu", wires=wires))
            def ours(steps=steps):
                for kind, parameter, own in steps:
                    gate = {"ry": qp.RY, "cx": qp.CNOT, "damp": qp.AmplitudeDamping}[kind]
                    gate(*[parameter] * (kind != "cx"), wires=own)
                return qp.counts()

            def on_aer(theirs=theirs):
                return {
                    bits[::-1]: n
                    for bits, n in aer.AerSimulator().run(theirs, shots=shots).result().get_counts().items()
                }

            (mine, other), counts = race(ours, on_aer, repeats=2)
            means = [
                np.array([list(map(int, bits)) for bits in each]).T @ list(each.values()) / shots for each in counts
            ]
            assert np.allclose(*means, atol=0.035)
            report(f"amplitude damping {name}, {wires} wires, {shots:,} shots", mine, "Aer", other, faster=1)
