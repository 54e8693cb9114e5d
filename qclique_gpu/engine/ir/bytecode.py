"""Takes a parametric program, and gives the bytecode and operands with which a backend runs a whole batch at once."""

from collections.abc import Sequence

import numpy as np

from qclique_gpu.engine.ir.parametric import BatchParameters, ParametricProgram, has_array_parameter
from qclique_gpu.engine.ir.rotations import PauliRotation
from qclique_gpu.engine.ir.steps import PAULIS
from qclique_kernels.arrays import HostArray
from qclique_kernels.bits import mask_of, offsets_of, pattern_of, subset_sums
from qclique_kernels.bytecode import MIN_ELEMENT_WIDTH, Instruction, Opcode, Operands
from qclique_kernels.gates import DIAGONAL, FLIP, SWAP, Gate, Wire


class Bytecode:
    """A program as `lines`, an array with a row for each `Instruction`.

    The first wire is the most significant. Unused ones follow the last, if the kernels need more.
    """

    def __init__(self, parametric: ParametricProgram, wires: Sequence[Wire]) -> None:
        self.parametric, self.wires = parametric, (*wires, *(object() for _ in range(MIN_ELEMENT_WIDTH - len(wires))))
        self.bits = {wire: bit for bit, wire in enumerate(reversed(self.wires))}
        self._array_gates = [gate.on(self.bits) for gate in parametric.array_gates]
        sizes = [(2 if gate.kind is DIAGONAL else 4) ** len(gate.targets) for gate in self._array_gates]
        *array_slots, flip_slot = np.cumsum([parametric.rotations, *sizes]).tolist()
        array_slots.reverse()
        instructions, shared, free_slot = [], [PAULIS["X"].ravel()], flip_slot + 4
        for step in (step.on(self.bits) for step in parametric.steps):
            if isinstance(step, PauliRotation):
                instructions.append(_of_rotation(step))
            elif step.kind in (FLIP, SWAP):
                instructions.append(_of_gate(step, flip_slot))
            elif has_array_parameter(step):
                instructions.append(_of_gate(step, array_slots.pop()))
            else:
                instructions.append(_of_gate(step, free_slot))
                shared.append(_in_order(step, (step.data if step.kind is DIAGONAL else step.block())[None])[0])
                free_slot += len(shared[-1])
        self.instructions = np.array(instructions, np.int64).reshape(-1, len(Instruction._fields))
        self._shared = np.concatenate(shared, dtype=np.complex128)

    def operands(self, inputs: BatchParameters) -> Operands:
        """The operands: each batch element's rotation phases and array gates' entries, and then the constants."""
        entries = (_in_order(gate, inputs.entries(gate)) for gate in self._array_gates)
        per_element = np.hstack([np.exp(1j * self.parametric.angles.at(inputs.reals)), *entries])
        return Operands(np.ascontiguousarray(per_element), self._shared)

    def prepared(self, inputs: BatchParameters) -> HostArray:
        """The initial states[element, index], with the program's preparations."""
        indices, amplitudes = np.zeros(1, np.intp), np.ones((inputs.count, 1), np.complex128)
        for gate in self.parametric.preparations:
            vectors = inputs.entries(gate) if has_array_parameter(gate) else _dense(gate.data).reshape(1, -1)
            indices = (indices[:, None] | subset_sums(1 << self.bits[wire] for wire in gate.targets[::-1])).ravel()
            amplitudes = (amplitudes[:, :, None] * vectors[:, None]).reshape(inputs.count, -1)
        states = np.zeros((inputs.count, 1 << len(self.wires)), np.complex128)
        states[:, indices] = amplitudes
        return states


def _dense(array: HostArray) -> HostArray:
    return array if isinstance(array, np.ndarray) else array.toarray()


def _of_rotation(rotation: PauliRotation) -> Instruction:
    code = Opcode.ROTATE_Z if not rotation.x_wires else Opcode.ROTATE_Y if rotation.imaginary else Opcode.ROTATE_X
    x_mask, z_mask = mask_of(rotation.x_wires), mask_of(rotation.z_wires)
    return Instruction(code, *pattern_of(rotation.controls), x_mask, z_mask, rotation.angle)


def _of_gate(gate: Gate, slot: int) -> Instruction:
    (mask, on), targets = pattern_of(gate.controls), mask_of(gate.targets)
    if gate.kind is DIAGONAL:
        return Instruction(Opcode.DIAGONAL, mask, on, targets, 0, slot)
    if gate.kind is SWAP:
        return Instruction(Opcode.PAIR, targets, 1 << gate.targets[0], targets, 0, slot)
    if len(gate.targets) == 1:
        return Instruction(Opcode.PAIR, mask | targets, on, targets, 0, slot)
    return Instruction(Opcode.MATRIX, mask, on, targets, 0, slot)


def _in_order(gate: Gate, entries: HostArray) -> HostArray:
    """entries[element, …] as a row for each element, with the highest of the targets' bits the most significant."""
    if len(gate.targets) > 1:
        order = np.argsort(offsets_of(gate.targets))
        entries = entries[:, order] if gate.kind is DIAGONAL else entries[:, order[:, None], order]
    return entries.reshape(len(entries), -1)
