"""Takes steps, says whether they are Clifford, and gives them as a circuit in Stim's language."""

from collections.abc import Container, Iterable, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

from qclique_gpu.engine.ir.steps import Channel, Conditioned, Measure, Step
from qclique_kernels.gates import DIAGONAL, FLIP, MATRIX, REFLECT, SWAP, Gate, Wire

_MAX_GATE_WIRES = 4
#: A gate that is further than this from a Clifford gate is not taken for one.
_TOLERANCE = 1e-14
_FLIPS = {(): "X {0}", (1,): "CX {0} {1}", (0,): "CX {0} {1}\nX {1}"}
_PAULIS = {"I {0}": "I", "X {0}": "X", "Y {0}": "Y", "Z {0}": "Z", "": "I"}


def template(gate: Gate) -> str | None:
    """Stim's text for the gate, up to a phase, with {i} for its i-th wire. None if it is not found to be Clifford."""
    kind, controls = gate.kind, gate.controls
    if kind is FLIP:
        return _FLIPS.get(tuple(controls.values()))
    if kind is SWAP:
        return "SWAP {0} {1}"
    if kind not in (MATRIX, DIAGONAL, REFLECT) or len(controls) + len(gate.targets) > _MAX_GATE_WIRES:
        return None
    data = gate.data if kind is DIAGONAL else gate.block()
    return _template(np.asarray(data, complex).tobytes(), data.shape, tuple(controls.values()))


@lru_cache(maxsize=1024)
def _template(entries: bytes, shape: tuple[int, ...], controls: tuple[int, ...]) -> str | None:
    data = np.frombuffer(entries, complex).reshape(shape)
    targets = tuple(range(len(data).bit_length() - 1))
    matrix = Gate(MATRIX if data.ndim == 2 else DIAGONAL, targets, dict(enumerate(controls)), data).matrix()
    # A Clifford gate's entries are 0 or, up to one factor, powers of i. Stim itself would round a near miss.
    scaled = matrix / matrix[np.argmax(abs(matrix[:, 0])), 0]
    if not abs(scaled - scaled.round()).max() < _TOLERANCE:
        return None
    return _from_tableau(scaled.round() / np.linalg.norm(scaled[:, 0])) if len(matrix) > 1 else ""


def _from_tableau(matrix: Any) -> str | None:
    import stim

    try:
        tableau = stim.Tableau.from_unitary_matrix(matrix, endian="big")
    except ValueError:
        return None
    if abs(np.vdot(tableau.to_unitary_matrix(endian="big"), matrix)) < len(matrix) - 1e-3:
        return None
    if name := _names().get(str(tableau)):
        return name + "".join(f" {{{place}}}" for place in range(len(tableau)))
    lines = ([line.name, *(f"{{{target.value}}}" for target in line.targets_copy())] for line in tableau.to_circuit())
    return "\n".join(map(" ".join, lines))


@cache
def _names() -> dict[str, str]:
    """The names of Stim's gates, by the text of their tableaus."""
    import stim

    gates = [gate for gate in stim.gate_data().values() if gate.is_unitary and not gate.takes_pauli_targets]
    return {str(gate.tableau): gate.name for gate in gates}


@lru_cache(maxsize=1024)
def _noise_template(words: tuple[str, ...], probabilities: tuple[float, ...]) -> str:
    errors = {word: p for word, p in zip(words, probabilities, strict=True) if word.strip("I")}
    if len(words[0]) == 1:
        x, y, z = (errors.get(letter, 0.0) for letter in "XYZ")
        even = max(x, y, z) - min(x, y, z) < 1e-15 and x < 0.25
        return f"DEPOLARIZE1({3 * x!r}) {{0}}" if even else f"PAULI_CHANNEL_1({x!r}, {y!r}, {z!r}) {{0}}"
    lines: list[str] = []
    left = 1.0
    for word, p in errors.items():
        targets = " ".join(f"{letter}{{{place}}}" for place, letter in enumerate(word) if letter != "I")
        lines.append(f"{'ELSE_CORRELATED_ERROR' if lines else 'E'}({p / max(left, p, 1e-300)!r}) {targets}")
        left -= p
    return "\n".join(lines)


def is_clifford(steps: Iterable[Step]) -> bool:
    """Whether the steps have only Clifford gates, measurements and Pauli noise."""
    for step in steps:
        if type(step) is Gate:
            if template(step) is None:
                return False
        elif (type(step) is Conditioned and not is_clifford(step.steps)) or (type(step) is Channel and not step.words):
            return False
    return True


def is_pauli_feedback(step: Conditioned) -> bool:
    """Whether the step is Pauli gates under one parity, which Stim applies to all the shots at once."""
    return len(step.condition.parities) == 1 and all(
        type(gate) is Gate and template(gate) in _PAULIS for gate in step.steps
    )


def final_measurements(steps: Sequence[Step], outputs: Iterable[Wire]) -> set[int]:
    """The numbers of the measurements after which their wire is neither used nor read."""
    later, final = set(outputs), set()
    for step in reversed(steps):
        if type(step) is Measure and step.wire not in later:
            final.add(step.number)
        later.update(step.wires)
    return final


class StimWriter:
    """A writer of Stim's text for steps. With `deferred`, a measurement copies its wire to a new qubit instead.

    The measurements numbered in `final` are the last use of their wires, so they need no copy. `places` says where each
    measurement is in the record or, if deferred, on which qubit.
    """

    def __init__(self, deferred: bool = False, final: Container[int] = ()) -> None:
        self.qubits: dict[Any, int] = {}
        self.places: dict[int, int] = {}
        self.postselected: list[tuple[int, int]] = []
        self._deferred, self._final, self._recorded = deferred, final, 0
        self._lines: list[str] = []
        #: Stim transposes its tableau for each line of measurements, so they wait to share one.
        self._waiting: dict[Wire, Measure] = {}

    def qubits_of(self, wires: Iterable[Wire]) -> list[int]:
        """Each wire's qubit. A new wire gets the next one."""
        qubits = self.qubits
        return [qubits.setdefault(wire, len(qubits)) for wire in wires]

    def add(self, steps: Iterable[Step]) -> None:
        for step in steps:
            wires = step.wires
            if self._waiting and (type(step) is Conditioned or not self._waiting.keys().isdisjoint(wires)):
                self._measure_waiting()
            if type(step) is Gate:
                self._lines.append(template(step).format(*self.qubits_of(wires)))  # type: ignore[union-attr]
            elif type(step) is Conditioned:
                self._feed_forward(step)
            elif type(step) is Measure:
                self._measure(step)
            elif type(step) is Channel:
                self._lines.append(_noise_template(step.words, step.probabilities).format(*self.qubits_of(wires)))

    def _measure(self, step: Measure) -> None:
        if step.postselect is not None:
            self.postselected.append((step.number, step.postselect))
        if not self._deferred:
            self._waiting[step.wire] = step
            return
        if step.number in self._final:
            (self.places[step.number],) = self.qubits_of([step.wire])
            return
        qubit, copy = self.qubits_of([step.wire, object()])
        self.places[step.number] = copy
        self._lines.append(f"CX {qubit} {copy} {copy} {qubit}" if step.reset else f"CX {qubit} {copy}")

    def record_deferred(self, wanted: set[int]) -> None:
        """Make, in one line, the deferred measurements that are wanted or postselected. Nothing can see the others."""
        numbers = sorted(wanted.union(number for number, _ in self.postselected))
        self._lines.append("M " + " ".join(str(self.places[number]) for number in numbers))
        self.places = {number: place for place, number in enumerate(numbers, self._recorded)}
        self._recorded, self._deferred = self._recorded + len(self.places), False

    def _measure_waiting(self) -> None:
        waiting, self._waiting = self._waiting, {}
        first = self.measure(list(waiting), {})
        self.places.update((step.number, place) for place, step in enumerate(waiting.values(), first))
        if resets := self.qubits_of(wire for wire, step in waiting.items() if step.reset):
            self._lines.append("R " + " ".join(map(str, resets)))

    def measure(self, wires: Sequence[Wire], bases: dict[Wire, Any]) -> int:
        """Measure these wires, and return the place of the first in the record."""
        if self._waiting:
            self._measure_waiting()
        for basis, gate in (("X", "H "), ("Y", "H_YZ ")):
            if rotated := self.qubits_of(wire for wire in bases if bases[wire] == basis):
                self._lines.append(gate + " ".join(map(str, rotated)))
        self._lines.append("M " + " ".join(map(str, self.qubits_of(wires))))
        self._recorded += len(wires)
        return self._recorded - len(wires)

    def _feed_forward(self, step: Conditioned) -> None:
        (parity,) = step.condition.parities
        even, odd = bool(step.condition([0])), bool(step.condition([1]) if parity else step.condition([0]))
        places = [self.places[number] for number in parity] if even != odd else []
        sources = places if self._deferred else [f"rec[{place - self._recorded}]" for place in places]
        for gate in step.steps:
            if (letter := _PAULIS[template(gate) or ""]) != "I":
                (qubit,) = self.qubits_of(gate.wires)
                self._lines.append(f"C{letter} " + " ".join([f"{source} {qubit}" for source in sources]))
                self._lines += [f"{letter} {qubit}"] * even

    def take(self) -> Any:
        """What has been written since the last call, as a `stim.Circuit`."""
        import stim

        if self._waiting:
            self._measure_waiting()
        lines, self._lines = self._lines, []
        return stim.Circuit("\n".join(lines))
