"""The step with a symbolic angle. It takes a value for that, and gives ordinary gates."""

import cmath
from collections.abc import Hashable, Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from qclique_gpu.engine.ir.steps import Z_DIAGONAL
from qclique_kernels.gates import DIAGONAL, FLIP, MATRIX, Gate, Wire


class PauliRotation(NamedTuple):
    """exp(i × angle × G). Where the controls hold, G flips `x_wires`, with a sign for each of `z_wires` that is 1.

    If it flips any, the controls include one of them, and G takes the flipped states back as well. If `imaginary`, it
    has a factor i on the way there and −i on the way back. The angle is a number, or a polynomial in the circuit's
    parameters.
    """

    controls: Mapping[Wire, int]
    x_wires: tuple[Wire, ...]
    z_wires: tuple[Wire, ...]
    imaginary: bool
    angle: Any

    @property
    def wires(self) -> tuple[Wire, ...]:
        return tuple(dict.fromkeys((*self.controls, *self.x_wires, *self.z_wires)))

    def inverse(self) -> "PauliRotation":
        return self._replace(angle=-self.angle)

    def on(self, places: Mapping[Hashable, Wire]) -> "PauliRotation":
        """The same rotation on other wires."""
        controls = {places[wire]: bit for wire, bit in self.controls.items()}
        x_wires, z_wires = (tuple(places[wire] for wire in wires) for wires in (self.x_wires, self.z_wires))
        return PauliRotation(controls, x_wires, z_wires, self.imaginary, self.angle)

    def gates(self, angle: float) -> list[Gate]:
        """The rotation by this angle, as one gate between others that gather the flips and the signs onto its wires."""
        phase = cmath.exp(1j * angle)
        if not self.x_wires:
            head, rest = self.z_wires[:2], self.z_wires[2:]
            entries = np.array([phase, phase.conjugate(), phase.conjugate(), phase][: 1 << len(head)])
            around = [Gate(FLIP, head[:1], {wire: 1}) for wire in rest]
            return [*around, Gate(DIAGONAL, head, self.controls, entries), *around]
        pivot = next(wire for wire in self.x_wires if wire in self.controls)
        start = self.controls[pivot]
        around = [Gate(FLIP, (wire,), {pivot: 1 - start}) for wire in self.x_wires if wire != pivot]
        around += [Gate(DIAGONAL, (wire,), {pivot: 1 - start}, Z_DIAGONAL) for wire in self.z_wires]
        forward = 1j * phase.imag * (1j if self.imaginary else 1)
        matrix = np.array([[phase.real, -forward.conjugate()], [forward, phase.real]])
        controls = {wire: bit for wire, bit in self.controls.items() if wire != pivot}
        return [*around, Gate(MATRIX, (pivot,), controls, matrix[::-1, ::-1] if start else matrix), *around[::-1]]

    def generator(self) -> Iterator[tuple[tuple[tuple[Wire, str], ...], float]]:
        """G as Pauli words with weights. There are about 2ᵏ of them for k controls."""
        x_wires, forward = set(self.x_wires), 1j if self.imaginary else 1
        for chosen in product((False, True), repeat=len(self.controls)):
            picked = [wire for wire, taken in zip(self.controls, chosen, strict=True) if taken]
            z_wires = set(self.z_wires).symmetric_difference(picked)
            sign = (-1) ** sum(self.controls[wire] for wire in picked)
            # XZ = −iY, and a word and its adjoint add up to twice the real part.
            weight = (forward * (1, -1j, -1, 1j)[len(x_wires & z_wires) % 4]).real * (2 if x_wires else 1)
            if weight:
                letters = {wire: "XZY"[(wire in x_wires) + 2 * (wire in z_wires) - 1] for wire in x_wires | z_wires}
                yield tuple(letters.items()), sign * weight / 2 ** len(self.controls)
