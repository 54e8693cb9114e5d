"""Takes a parametric program and a batch of parameters, and gives the final dense states and their adjoint gradients.

Narrow states are stacked in one array, and any other is held by itself.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from math import pi
from typing import Any, Protocol, Self

import numpy as np

from qclique_gpu.engine.ir.bytecode import Bytecode
from qclique_gpu.engine.ir.parametric import BatchParameters, ParametricProgram
from qclique_gpu.engine.ir.peephole import simplified
from qclique_gpu.engine.ir.rotations import PauliRotation
from qclique_gpu.engine.states import joining
from qclique_gpu.engine.states.dense import DenseFactor
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.engine.states.paulis import PauliString, masks_of
from qclique_gpu.engine.states.state import State
from qclique_kernels.arrays import Array, HostArray
from qclique_kernels.backend import Backend
from qclique_kernels.gates import DIAGONAL, PREPARE, Gate, Wire

#: A generator with more controls has too many Pauli words, and is applied instead.
_MAX_CONTROLS_AS_WORDS = 4


class StateBatch(Protocol):
    """Final states, or others on the same wires. The first axis of every array runs over the batch's elements."""

    def zeros(self) -> Self: ...

    def overlaps(self, kets: Self, words: tuple[PauliString, ...]) -> HostArray: ...

    def add(self, kets: Self, weights: HostArray, words: tuple[PauliString, ...] = ((),)) -> None:
        """Add the sum of weights[element, word] × word|ket⟩. One row of weights may serve all the elements."""

    def columns(self, wires: Sequence[Wire]) -> HostArray:
        """amplitudes[element, value of these wires, value of the others]."""

    def mapped(self, wires: Sequence[Wire], change: Callable[[HostArray], HostArray]) -> Self:
        """The states whose columns are change(columns)."""

    def adjoint_sweep(self, bras: Self, wanted: HostArray) -> HostArray:
        """Take final states and bras back to just after the preparations, and return gradients[element, rotation].

        Where `wanted` is true, that is the derivative of 2 Re ⟨bra|ket⟩ in the rotation's angle.
        """


class StackedBatch:
    """Implements `StateBatch` as the rows of one array."""

    def __init__(self, bytecode: Bytecode, inputs: BatchParameters, backend: Backend) -> None:
        assert backend.batches is not None
        self._bytecode, self._operands = bytecode, bytecode.operands(inputs)
        self._backend, self._kernels = backend, backend.batches
        self._states = backend.to_device(bytecode.prepared(inputs))
        self._kernels.evolve(self._states, bytecode.instructions, self._operands)

    def _like(self, states: Array) -> Self:
        clone = copy(self)
        clone._states = states
        return clone

    def zeros(self) -> Self:
        return self._like(self._backend.xp.zeros(self._states.shape, np.complex128))

    def overlaps(self, kets: Self, words: tuple[PauliString, ...]) -> HostArray:
        masks, phases = masks_of(words, tuple(self._bytecode.bits.items()))
        return np.asarray(phases * self._kernels.overlaps(self._states, kets._states, masks))

    def add(self, kets: Self, weights: HostArray, words: tuple[PauliString, ...] = ((),)) -> None:
        masks, phases = masks_of(words, tuple(self._bytecode.bits.items()))
        factors = np.broadcast_to(weights * phases, (len(self._states), len(words)))
        self._kernels.add(self._states, kets._states, factors, masks)

    def _tensor(self, states: HostArray, wires: Sequence[Wire]) -> HostArray:
        """A view with an axis for the elements, and then one for each wire, these first."""
        every = self._bytecode.wires
        order = [every.index(wire) + 1 for wire in dict.fromkeys((*wires, *every))]
        return states.reshape(-1, *(2,) * len(every)).transpose(0, *order)

    def columns(self, wires: Sequence[Wire]) -> HostArray:
        return self._tensor(self._backend.to_host(self._states), wires).reshape(len(self._states), 1 << len(wires), -1)

    def mapped(self, wires: Sequence[Wire], change: Callable[[HostArray], HostArray]) -> Self:
        image = np.empty(self._states.shape, np.complex128)
        view = self._tensor(image, wires)
        view[...] = change(self.columns(wires)).reshape(view.shape)
        return self._like(self._backend.to_device(image))

    def adjoint_sweep(self, bras: Self, wanted: HostArray) -> HostArray:
        gradients = self._kernels.adjoint_sweep(self._states, bras._states, self._bytecode.instructions, self._operands)
        return gradients[:, : len(wanted)]


class SingleState:
    """Implements `StateBatch` for one element, as a dense factor on any backend."""

    def __init__(
        self, parametric: ParametricProgram, wires: Sequence[Wire], inputs: BatchParameters, hardware: Hardware
    ) -> None:
        self._steps, self._hardware, state = list(parametric.bound(inputs)), hardware, State(hardware)
        deque(state.run(simplified(gate for _, gates in self._steps for gate in gates)), maxlen=0)
        idle = [state.basis_factor([wire]) for wire in wires or [object()] if wire not in state.factors]
        self._factor = joining.dense_product([*state.distinct_factors(), *idle], hardware)
        if state.phase != 1:
            self._factor.apply(Gate(DIAGONAL, (), {}, np.array([state.phase])))

    def _like(self, factor: DenseFactor) -> Self:
        clone = copy(self)
        clone._factor = factor
        return clone

    def zeros(self) -> Self:
        return self._like(self._factor.zeros())

    def overlaps(self, kets: Self, words: tuple[PauliString, ...]) -> HostArray:
        return self._factor.overlaps(kets._factor, words)[None]

    def add(self, kets: Self, weights: HostArray, words: tuple[PauliString, ...] = ((),)) -> None:
        self._factor.add(kets._factor, np.ravel(weights), words)

    def columns(self, wires: Sequence[Wire]) -> HostArray:
        return self._factor.purification(wires)[None]

    def mapped(self, wires: Sequence[Wire], change: Callable[[HostArray], HostArray]) -> Self:
        amplitudes = change(self.columns(wires)).ravel()
        order = list(dict.fromkeys((*wires, *reversed(self._factor.wires))))
        return self._like(DenseFactor.of_amplitudes(order, amplitudes, self._hardware))

    def adjoint_sweep(self, bras: Self, wanted: HostArray) -> HostArray:
        ket, bra, gradients = self._factor, bras._factor, np.zeros((1, len(wanted)))
        bra.arrange_like(ket)
        for rotations, gates in self._layers_from_the_end(wanted):
            # With U = exp(iθG), the derivative of 2 Re ⟨bra|ket⟩ is 2 Re ⟨bra|iG|ket⟩.
            slots = [rotation.angle for rotation in rotations]
            gradients[0, slots] = -2 * _generator_overlaps(bra, rotations, ket).imag
            for gate in gates:
                ket.apply(inverse := gate.inverse())
                bra.apply(inverse)
        return gradients

    def _layers_from_the_end(self, wanted: HostArray) -> Iterator[tuple[list[PauliRotation], list[Gate]]]:
        """For each layer, the wanted rotations that are read from one pair of states, and the gates to undo next.

        A rotation commutes with its generator, so it is read just before it is undone, or just after. A wire's level is
        twice its layer, and one more once a gate of that layer has been undone on it.
        """
        levels: dict[Wire, int] = defaultdict(int)
        layers: dict[int, tuple[list[PauliRotation], list[Gate]]] = defaultdict(lambda: ([], []))
        for step, gates in reversed(self._steps):
            if type(step) is Gate and step.kind is PREPARE:
                break
            level = max((levels[wire] for wire in step.wires), default=0)
            layers[level // 2][1].extend(reversed(gates))
            if is_read := type(step) is PauliRotation and bool(wanted[step.angle]):
                layers[(level + 1) // 2][0].append(step)
            levels.update(dict.fromkeys(step.wires, level + 1 if is_read else level | 1))
        return (layers[depth] for depth in sorted(layers))


def _generator_overlaps(bra: DenseFactor, rotations: list[PauliRotation], ket: DenseFactor) -> HostArray:
    """⟨bra|G|ket⟩ for each rotation's generator G."""
    values = np.zeros(len(rotations), complex)
    terms: list[tuple[int, Any, float]] = []
    for place, rotation in enumerate(rotations):
        if len(rotation.controls) <= _MAX_CONTROLS_AS_WORDS:
            terms += [(place, *term) for term in rotation.generator()]
            continue
        # G's eigenvalues are 0 and ±1, so it is sin(πG/2).
        for sign in (1, -1):
            rotated = ket.copy()
            for gate in rotation.gates(sign * pi / 2):
                rotated.apply(gate)
            values[place] += sign * bra.overlap(rotated) / 2j
    if terms:
        places, words, weights = zip(*terms, strict=True)
        np.add.at(values, list(places), bra.overlaps(ket, words) * weights)
    return values
