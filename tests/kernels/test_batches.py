"""The kernels for many narrow states, and for a whole circuit on few rows, against one gate at a time."""

import numpy as np
import pytest

import reference
from qclique_gpu.engine.ir.bytecode import Bytecode
from qclique_gpu.engine.ir.parametric import BatchParameters, ParametricProgram
from qclique_gpu.engine.ir.polynomials import variables
from qclique_gpu.engine.ir.rotations import PauliRotation
from qclique_kernels.cpu.states.few_rows import Script
from qclique_kernels.gates import FLIP, MATRIX, Gate

TURNS = 20


def random_turn(random, width, number):
    bits = random.permutation(width).tolist()
    flips = bits[: random.integers(4)]
    controls = {bit: int(random.integers(2)) for bit in flips[:1] + bits[1 : random.integers(4)]}
    signs = tuple(bit for bit in bits if bit not in controls and random.random() < 0.4)
    return PauliRotation(controls, tuple(flips), signs, bool(flips and random.integers(2)), variables(number, ()))


def turned(state, turn, angle):
    """From the definition of a turn, one pair of amplitudes at a time."""
    out, flips = state.copy(), sum(1 << bit for bit in turn.x_wires)
    for index in range(len(state)):
        if all(index >> bit & 1 == value for bit, value in turn.controls.items()):
            entry, other = (-1) ** sum(index >> bit & 1 for bit in turn.z_wires) * 1j**turn.imaginary, index ^ flips
            out[index] = np.cos(angle) * state[index] + 1j * np.sin(angle) * np.conj(entry) * state[other]
            out[other] = np.cos(angle) * state[other] + 1j * np.sin(angle) * entry * state[index]
    return out


def plainly(steps, state, angles):
    remaining = iter(angles)
    for step in steps:
        state = (
            turned(state, step, next(remaining)) if type(step) is PauliRotation else reference.apply_gate(state, step)
        )
    return state


@pytest.mark.parametrize(("width", "count"), [(4, 1), (4, 7), (6, 2), (6, 4), (10, 3)])
def test_tables_forwards_and_backwards(backend, width, count):
    random = np.random.default_rng([width, count])
    gates = reference.random_gates(random, width, TURNS)
    steps = [step for number, gate in enumerate(gates) for step in (gate, random_turn(random, width, number))]
    parametric = ParametricProgram(steps, TURNS)
    table, inputs = Bytecode(parametric, range(width)[::-1]), BatchParameters(random.uniform(-4, 4, (count, TURNS)), {})
    start, bras = random.normal(size=(2, count, 2**width, 2)) @ [1, 1j]
    states, numbers = backend.to_device(start.copy()), table.numbers(inputs)
    backend.batches.evolve(states, table.lines, numbers)
    kets = backend.to_host(states)
    assert np.allclose(kets, [plainly(steps, *each) for each in zip(start, inputs.reals, strict=True)], atol=1e-12)
    by_gates = start[-1]
    for gate in (gate for _, own in parametric.bound(inputs.part(slice(-1, None))) for gate in own):
        by_gates = reference.apply_gate(by_gates, gate)
    assert np.allclose(kets[-1], by_gates, atol=1e-12)
    direction = random.normal(size=TURNS)
    ends = [plainly(steps, start[-1], inputs.reals[-1] + step * direction) for step in (1e-6, -1e-6)]
    expected = 2 * np.vdot(bras[-1], ends[0] - ends[1]).real / 2e-6
    gradients = backend.batches.adjoint_sweep(states, backend.to_device(bras), table.lines, numbers)
    assert gradients[-1] @ direction == pytest.approx(expected, abs=1e-5)
    assert np.allclose(backend.to_host(states), start, atol=1e-12)


@pytest.mark.parametrize("width", [4, 7, 12])
def test_words_on_several_members(backend, width):
    random, indices = np.random.default_rng(width), np.arange(2**width)
    bras, kets = random.normal(size=(2, 3, 2**width, 2)) @ [1, 1j]
    words = tuple((flips, int(random.integers(2**width))) for flips in random.integers(2**width, size=5).tolist() * 3)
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
    expected = plainly([gates[number] for number in order], np.eye(128, dtype=complex)[0], [])
    words, amplitudes = Script([gate.on(dict(enumerate(bits))) for gate in gates], order, 192).run(128)
    indices = sum((words[bit >> 6] >> np.uint64(bit & 63) & np.uint64(1)) << np.uint64(i) for i, bit in enumerate(bits))
    assert np.allclose(expected[indices], amplitudes, atol=1e-13)
    assert len(set(indices)) == len(indices) == np.count_nonzero(abs(expected) > 1e-15)


def test_a_script_gives_up_on_many_rows():
    gates = [Gate(MATRIX, (bit,), {}, np.array([[0.6, -0.8], [0.8, 0.6]])) for bit in range(5)] + [Gate(FLIP, (0,), {})]
    script = Script(gates, np.arange(6), 5)
    assert (len(script.run(32)[1]), script.run(31)) == (32, None)
