"""Each form of gate is recognised from its action, and does on every backend what the plain reference does."""

from itertools import permutations, product

import numpy as np
import pennylane as qp
import pytest
from scipy.stats import unitary_group

from qclique_gpu.engine.ir.rotations import PauliRotation
from qclique_gpu.frontend.lowering import gates_of
from qclique_kernels.cpu import CpuBackend
from qclique_kernels.cpu.states import passes, statevector
from qclique_kernels.cpu.vectors import aligned_zeros
from qclique_kernels.gates import DIAGONAL, FLIP, MATRIX, Gate
from qclique_kernels.plan import Form, Pass
from qclique_kernels.planning.planner import Planner
from reference import PRECISIONS, check_plan, random_state

WIDTH = 13
TOP = WIDTH - 1
ANGLES = [2 * (edge + step) for edge in (0, np.pi / 2, np.pi) for step in (-1e-9, 0, 0.04)] + [np.pi / 2]


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(statevector, "MIN_COMPILED_WIRES", 10)
    monkeypatch.setattr(passes, "TILE_BYTES", 2**14)


def unitary(angle, wires):
    return qp.QubitUnitary(unitary_group.rvs(2 ** len(wires), random_state=int(100 * abs(angle))), wires)


#: Each takes an angle and six wires. With it come the forms that it takes at most angles, with no control.
OPERATIONS = {
    "RY": (lambda x, w: qp.RY(x, w[0]), [Form.REAL_ROTATION]),
    "RX": (lambda x, w: qp.RX(x, w[0]), [Form.IMAGINARY_ROTATION]),
    "Rot": (lambda x, w: qp.Rot(0.3, x, 1.1, w[0]), [Form.DIAGONAL, Form.REAL_ROTATION, Form.DIAGONAL]),
    "IsingZZ": (lambda x, w: qp.IsingZZ(x, w[:2]), [Form.DIAGONAL]),
    "IsingYY": (lambda x, w: qp.IsingYY(x, w[:2]), [Form.IMAGINARY_ROTATION]),
    "IsingXY": (lambda x, w: qp.IsingXY(x, w[:2]), [Form.PAIR]),
    "a narrow word": (lambda x, w: qp.PauliRot(x, "XZY", w[:3]), [Form.REAL_ROTATION]),
    "a wide word": (lambda x, w: qp.PauliRot(x, "ZYXZYX", w), [Form.IMAGINARY_ROTATION]),
    "a wide word with one Y": (lambda x, w: qp.PauliRot(x, "XIZYXZ", w), [Form.REAL_ROTATION]),
    "MultiRZ": (lambda x, w: qp.MultiRZ(x, w), [Form.DIAGONAL]),
    "DoubleExcitation": (lambda x, w: qp.DoubleExcitation(x, w[:4]), [Form.PAIR]),
    "SingleExcitationPlus": (
        lambda x, w: qp.SingleExcitationPlus(x, w[:2]),
        [Form.REAL_ROTATION, Form.DIAGONAL],
    ),
    "CNOT": (lambda x, w: qp.CNOT(w[:2]), []),
    "Toffoli": (lambda x, w: qp.Toffoli(w[:3]), [Form.PAIR]),
    "two wires": (lambda x, w: unitary(x, w[:2]), [Form.BLOCK]),
    "four wires": (lambda x, w: unitary(x, w[:4]), [Form.BLOCK]),
}
#: The wires of a gate, and then of two controls.
WIRES = [[0, 1, 2, 3, 4, 5, TOP, 6], [TOP, TOP - 1, 0, 8, 1, 7, 2, 9], [1, TOP, 5, 9, 10, 3, 0, TOP - 1]]


def sweeps(backend, operations):
    planner = Planner(WIDTH, backend.statevector(random_state(WIDTH)).tiling)
    plan = list(planner.passes([gate for op in operations for gate in gates_of(op)]))
    assert all(isinstance(step, Pass) for step in plan)
    applied = [sweep for step in plan for sweep in step.sweeps if sweep.form is not Form.EXCHANGE]
    # The rotations' cosines come last, as one number.
    return applied[:-1] if applied and applied[-1].form is Form.DIAGONAL and applied[-1].coeffs.size == 1 else applied


@pytest.mark.parametrize("name", OPERATIONS)
def test_the_form_that_each_gate_takes(backend, name):
    make, forms = OPERATIONS[name]
    assert [sweep.form for sweep in sweeps(backend, [make(0.7, WIRES[1][:6])])] == forms


@pytest.mark.parametrize("dtype", PRECISIONS)
@pytest.mark.parametrize("name", OPERATIONS)
def test_each_form_at_the_edges_of_the_wires_and_the_angles(backend, name, dtype):
    """The reference takes PennyLane's own matrices, so it checks the lowering too."""
    lowered, plain = [], []
    for number, angle in enumerate(ANGLES):
        *wires, first, second = WIRES[number % 3]
        op = OPERATIONS[name][0](angle, wires)
        for controls in ({}, {first: number % 2}, {first: 1, second: 0})[: 2 + (number < 3)]:
            lowered += gates_of(qp.ctrl(op, list(controls), list(controls.values())) if controls else op)
            plain.append(Gate(MATRIX, op.wires.labels, controls, op.matrix()))
        # Otherwise they would fuse.
        lowered += (barrier := [Gate(DIAGONAL, (), dict.fromkeys(range(WIDTH), 1), np.array([1j]))])
        plain += barrier
    check_plan(backend, WIDTH, dtype, lowered, plain)


def test_gates_fuse_only_where_that_is_cheaper(backend):
    def forms(operations):
        return [(sweep.form, len(sweep.offsets)) for sweep in sweeps(backend, operations)]

    layer = [*(qp.RY(1 + wire, wire) for wire in range(6)), *(qp.CNOT([wire, wire + 1]) for wire in range(5))]
    assert forms(layer) == [(Form.REAL_ROTATION, 3)] * 2
    links = [
        kind(angle, [w, w + 1]) for w in (0, 2, 4) for angle, kind in enumerate([qp.IsingXX, qp.IsingZZ, qp.IsingYY], 1)
    ]
    assert forms(links) == [(Form.IMAGINARY_ROTATION, 3), (Form.DIAGONAL, 0)]
    assert forms([qp.Rot(1, 2, 3, 0), qp.Rot(3, 2, 1, 1), qp.CNOT([0, 1])] * 3) == [(Form.BLOCK, 2)]
    controlled = [qp.CRY(1, [0, 1]), qp.CRX(2, [1, 0])] * 2
    assert forms(controlled[:3]) == [(Form.PAIR, 1)] * 3
    assert forms(controlled) == [(Form.BLOCK, 2)]


def random_gate(random, width):
    bits, angle = random.permutation(width).tolist(), random.uniform(-4, 4)
    kind, size = random.integers(5), random.integers(1, width + 1)
    if kind == 0:
        return [Gate(FLIP, (bits[0],), {bit: int(random.integers(2)) for bit in bits[1 : random.integers(1, 3)]})]
    if kind == 1:
        x_wires = bits[: random.integers(size + 1)]
        controls = {bit: int(random.integers(2)) for bit in x_wires[:1] + bits[1 : random.choice([1, 1, 3])]}
        z_wires = tuple(bit for bit in bits[:size] if bit not in controls and random.random() < 0.5)
        return PauliRotation(controls, tuple(x_wires), z_wires, bool(x_wires and random.integers(2)), 0).gates(angle)
    if kind == 2:  # CNOTs and CZs that undo each other, whether or not they make one kernel op
        links = [(FLIP, None), (DIAGONAL, np.array([1, -1 + 0j]))]
        around = [
            Gate(link, (bits[random.integers(2, 5)],), {bits[random.random() < 0.2]: int(random.random() < 0.6)}, data)
            for link, data in (links[i] for i in random.integers(2, size=3))
        ]
        matrix = Gate(MATRIX, (bits[0],), {}, unitary_group.rvs(2, random_state=random))
        phases = Gate(DIAGONAL, (bits[2], bits[0]), {}, np.exp(1j * random.normal(size=4)))
        return [*around, matrix if random.random() < 0.7 else phases, *around[::-1]]
    if kind == 3:  # as a channel's operators are, it is not unitary
        return [Gate(MATRIX, (bits[0],), {}, np.eye(2) + random.normal(size=(2, 2)) / 8 + 0j)]
    make = list(OPERATIONS.values())[random.integers(len(OPERATIONS))][0]
    return gates_of(make(angle, bits[:6]))


@pytest.mark.parametrize("seed", range(6))
def test_random_circuits_of_every_form(backend, seed):
    random, width = np.random.default_rng(seed), 10 + seed % 4
    gates = [gate for _ in range(80) for gate in random_gate(random, width)]
    check_plan(backend, width, list(PRECISIONS)[seed % 2], gates, gates)


@pytest.mark.parametrize("entries", [[1, 1j], [1j, -1], [[0.6, -0.8], [0.8, 0.6]]], ids=["phase", "diagonal", "matrix"])
def test_a_controlled_gate_between_two_cnots_or_czs(backend, entries):
    """On every pair of wires that a CNOT or a CZ can have, with the gate's own among them."""
    data, gates = np.array(entries, complex), []
    centre = Gate(DIAGONAL if data.ndim == 1 else MATRIX, (0,), {TOP: 1}, data)
    for (control, target), value in product(permutations([0, 5, TOP], 2), (0, 1)):
        for kind, signs in ((FLIP, None), (DIAGONAL, np.array([1, -1 + 0j]))):
            link = Gate(kind, (target,), {control: value}, signs)
            gates += [link, centre, link, *gates_of(unitary(len(gates), [0, 5, TOP]))]
    check_plan(backend, WIDTH, np.complex128, gates, gates)


def test_steep_rotations_do_not_overflow_single_precision(backend):
    gates = [
        gate
        for wire in [*range(WIDTH)] * 8
        for op in (qp.RY(3.07, wire), qp.CNOT([wire, wire - 1 if wire else TOP]))
        for gate in gates_of(op)
    ]
    check_plan(backend, WIDTH, np.complex64, gates, gates)


@pytest.mark.parametrize("backend", ["cpu", "backwards", pytest.param("cuda", marks=pytest.mark.gpu)], indirect=True)
def test_the_norm_after_ten_thousand_rotations(backend):
    random, gates = np.random.default_rng(0), []
    for number, angle in enumerate(random.uniform(-4, 4, 10_000)):
        pivot, other, signed = random.permutation(10)[:3].tolist()
        gates += PauliRotation({pivot: 0}, (pivot, other), (signed,)[: number % 2], number % 3 == 0, 0).gates(angle)
    state = backend.statevector(random_state(10))
    state.run(Planner(10, state.tiling).passes(gates))
    assert abs(np.linalg.norm(state.amplitudes()) - 1) < 1e-10


@pytest.mark.parametrize("dtype", PRECISIONS)
@pytest.mark.parametrize("aligned", [False, True])
def test_a_state_that_is_stored_past_the_caches(monkeypatch, dtype, aligned):
    monkeypatch.setattr(passes, "STREAMED_BYTES", 0)
    backend, random = CpuBackend(), np.random.default_rng(0)
    place = aligned_zeros(2**WIDTH + 1, dtype)[not aligned :][: 2**WIDTH]
    backend.statevector = lambda amplitudes: np.copyto(place, amplitudes) or CpuBackend().statevector(place)
    gates = [gate for _ in range(40) for gate in random_gate(random, WIDTH)]
    check_plan(backend, WIDTH, dtype, gates, gates)
