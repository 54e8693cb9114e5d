"""The kernels for many narrow states, and for a whole circuit on few rows, against one gate at a time."""

import numpy as np
import pytest

import reference
from qclique_gpu.engine.ir.bytecode import Bytecode
from qclique_gpu.engine.ir.parametric import BatchParameters, ParametricProgram
from qclique_gpu.engine.ir.polynomials import variables
from qclique_gpu.engine.ir.rotations import PauliRotation
from qclique_kernels.cpu.states.few_rows import PackedCircuit
from qclique_kernels.gates import FLIP, MATRIX, Gate

ROTATIONS = 20


def random_rotation(random, width, number):
    bits = random.permutation(width).tolist()
    x_wires = bits[: random.integers(4)]
    controls = {bit: int(random.integers(2)) for bit in x_wires[:1] + bits[1 : random.integers(4)]}
    z_wires = tuple(bit for bit in bits if bit not in controls and random.random() < 0.4)
    return PauliRotation(controls, tuple(x_wires), z_wires, bool(x_wires and random.integers(2)), variables(number, ()))


def rotated(state, rotation, angle):
    """From the definition of a Pauli rotation, one pair of amplitudes at a time."""
    out, x_mask = state.copy(), sum(1 << bit for bit in rotation.x_wires)
    for index in range(len(state)):
        if all(index >> bit & 1 == value for bit, value in rotation.controls.items()):
            entry, other = (
                (-1) ** sum(index >> bit & 1 for bit in rotation.z_wires) * 1j**rotation.imaginary,
                index ^ x_mask,
            )
            out[index] = np.cos(angle) * state[index] + 1j * np.sin(angle) * np.conj(entry) * state[other]
            out[other] = np.cos(angle) * state[other] + 1j * np.sin(angle) * entry * state[index]
    return out


def apply_plainly(steps, state, angles):
    remaining = iter(angles)
    for step in steps:
        state = (
            rotated(state, step, next(remaining)) if type(step) is PauliRotation else reference.apply_gate(state, step)
        )
    return state


@pytest.mark.parametrize(("width", "count"), [(4, 1), (4, 7), (6, 2), (6, 4), (10, 3)])
def test_bytecode_forwards_and_backwards(backend, width, count):
    random = np.random.default_rng([width, count])
    gates = reference.random_gates(random, width, ROTATIONS)
    steps = [step for number, gate in enumerate(gates) for step in (gate, random_rotation(random, width, number))]
    parametric = ParametricProgram(steps, ROTATIONS)
    bytecode, inputs = (
        Bytecode(parametric, range(width)[::-1]),
        BatchParameters(random.uniform(-4, 4, (count, ROTATIONS)), {}),
    )
    start, bras = random.normal(size=(2, count, 2**width, 2)) @ [1, 1j]
    states, operands = backend.to_device(start.copy()), bytecode.operands(inputs)
    backend.batches.evolve(states, bytecode.instructions, operands)
    kets = backend.to_host(states)
    assert np.allclose(
        kets, [apply_plainly(steps, *each) for each in zip(start, inputs.reals, strict=True)], atol=1e-12
    )
    by_gates = start[-1]
    for gate in (gate for _, bound in parametric.bound(inputs.select(slice(-1, None))) for gate in bound):
        by_gates = reference.apply_gate(by_gates, gate)
    assert np.allclose(kets[-1], by_gates, atol=1e-12, rtol=0)
    direction = random.normal(size=ROTATIONS)
    gradients = backend.batches.adjoint_sweep(states, backend.to_device(bras.copy()), bytecode.instructions, operands)
    for ket, bra, angles, gradient in zip(start, bras, inputs.reals, gradients, strict=True):
        above, below = (apply_plainly(steps, ket, angles + step * direction) for step in (1e-6, -1e-6))
        assert gradient @ direction == pytest.approx(2 * np.vdot(bra, above - below).real / 2e-6, abs=1e-5)
    assert np.allclose(backend.to_host(states), start, atol=1e-12, rtol=0)


@pytest.mark.parametrize("width", [4, 7, 12])
def test_pauli_words_on_several_batch_elements(backend, width):
    random, indices = np.random.default_rng(width), np.arange(2**width)
    bras, kets = random.normal(size=(2, 3, 2**width, 2)) @ [1, 1j]
    words = tuple((x_mask, int(random.integers(2**width))) for x_mask in random.integers(2**width, size=5).tolist() * 3)
    images = np.array([(kets * (-1.0) ** np.bitwise_count(indices & s))[:, indices ^ f] for f, s in words])
    totals, others = backend.to_device(bras.copy()), backend.to_device(kets)
    assert np.allclose(backend.batches.overlaps(totals, others, words), np.einsum("mi,wmi->mw", bras.conj(), images))
    factors = random.normal(size=(3, len(words), 2)) @ [1, 1j]
    backend.batches.add(totals, others, factors, words)
    assert np.allclose(backend.to_host(totals), bras + np.einsum("mw,wmi->mi", factors, images))


@pytest.mark.parametrize("seed", range(6))
def test_a_script_on_few_rows(seed):
    random, bits = np.random.default_rng(seed), [0, 5, 63, 64, 127, 128, 191]
    gates, order = reference.random_gates(random, 7, 20), random.integers(20, size=60)
    expected = apply_plainly([gates[number] for number in order], np.eye(128, dtype=complex)[0], [])
    words, amplitudes = PackedCircuit([gate.on(dict(enumerate(bits))) for gate in gates], order, 192).run(128)
    indices = sum((words[bit >> 6] >> np.uint64(bit & 63) & np.uint64(1)) << np.uint64(i) for i, bit in enumerate(bits))
    assert np.allclose(expected[indices], amplitudes, atol=1e-13, rtol=0)
    assert len(set(indices)) == len(indices) == np.count_nonzero(abs(expected) > 1e-15)


def test_a_script_gives_up_on_many_rows():
    gates = [Gate(MATRIX, (bit,), {}, np.array([[0.6, -0.8], [0.8, 0.6]])) for bit in range(5)] + [Gate(FLIP, (0,), {})]
    script = PackedCircuit(gates, np.arange(6), 5)
    assert (len(script.run(32)[1]), script.run(31)) == (32, None)
