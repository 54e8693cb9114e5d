"""A peephole optimiser. It takes steps, and gives equivalent ones with neighbouring gates fused or cancelled.

There are two rules. One-wire gates in a row become one. And where a gate may undo an earlier one, the *window* from
that gate to this is multiplied out, and replaced if it is only flips and phases. So H·H is nothing, CNOT·RZ·CNOT is a
diagonal, and a Toffoli in H, T and CNOT is a flip. Gates move no further than they must.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from qclique_gpu.engine.ir.resynthesis import MAX_WINDOW_WIRES, one_wire_product, resynthesised
from qclique_kernels.gates import DIAGONAL, FLIP, MATRIX, Gate, Wire

_MAX_LOOKBACK_GATES = 12


@dataclass(eq=False, slots=True)
class _Node:
    """A gate in the circuit. Later nodes have larger places. Once it is replaced, `replacements` stand in its place."""

    gate: Gate
    wires: tuple[Wire, ...]
    place: tuple[int, ...]
    replacements: list["_Node"] | None = None

    def gates(self) -> Iterator[Gate]:
        if self.replacements is None:
            yield self.gate
        for replacement in self.replacements or ():
            yield from replacement.gates()


def simplified(steps: Iterable[Any]) -> list[Any]:
    """Equivalent steps with fewer gates. A wide gate, or a step with no known entries, is a barrier on its wires."""
    nodes: list[Any] = []
    circuit = _Circuit()
    for step in steps:
        if type(step) is Gate and 0 < len(step.controls) + len(step.targets) <= MAX_WINDOW_WIRES and _is_fusible(step):
            nodes.append(node := _Node(step, step.wires, (len(nodes),)))
            circuit.add(node)
        else:
            nodes.append(step)
            circuit.close(step)
    fused: list[Any] = []
    for step in nodes:
        if type(step) is not _Node:
            fused.append(step)
        elif step.replacements is None:
            fused.append(step.gate)
        else:
            fused += step.gates()
    return fused if circuit.phase == 1 else [*fused, Gate(DIAGONAL, (), {}, np.array([circuit.phase]))]


def _is_fusible(gate: Gate) -> bool:
    if gate.kind is MATRIX:
        return type(gate.data) is np.ndarray and len(gate.data) == 2 and not gate.controls
    return gate.kind is FLIP or (gate.kind is DIAGONAL and type(gate.data) is np.ndarray)


class _Circuit:
    """Each wire's nodes since its last barrier, and the global phase that rewriting them has left."""

    def __init__(self) -> None:
        self._history: dict[Wire, list[_Node]] = defaultdict(list)
        self.phase = 1 + 0j

    def close(self, step: Any) -> None:
        """Make the step a barrier on its wires."""
        for wire in step.wires:
            self._history.pop(wire, None)

    def add(self, node: _Node) -> None:
        earlier, mixes = self._history[node.wires[-1]], node.gate.kind is MATRIX
        for wire in node.wires:
            self._history[wire].append(node)
        while len(node.wires) == 1 and len(earlier) > 1 and len(earlier[-2].wires) == 1:
            if (fused := self._fuse_last_two(earlier)) is None:
                return
            node = fused
        if earlier[-2:-1] and (mixes or node.gate.kind is not MATRIX) and (window := self._window(node)):
            self._replace(window)

    def _fuse_last_two(self, nodes: list[_Node]) -> _Node | None:
        first, second = nodes[-2:]
        product, nodes.pop().replacements = one_wire_product(first.gate, second.gate), []
        if isinstance(product, Gate):
            first.gate = product
            return first
        self.phase *= product
        nodes.pop().replacements = []
        return None

    def _window(self, last: _Node) -> list[_Node] | None:
        """The nodes on the last one's wire from one that it may undo, and those between them on their other wires."""
        gate, nodes = last.gate, self._history[last.wires[-1]]
        for start in range(len(nodes) - 2, max(-1, len(nodes) - 2 - _MAX_LOOKBACK_GATES), -1):
            other = nodes[start].gate
            if _may_undo(gate, other):
                return self._closure(nodes[start:])
            # A matrix looks past flips and phases, a flip past phases, and a phase past nothing.
            if other.kind is MATRIX or other.kind is gate.kind or gate.kind is DIAGONAL:
                return None
        return None

    def _closure(self, nodes: list[_Node]) -> list[_Node] | None:
        """These nodes and all that lie between them on any wire, in order. None if they are too many or too wide."""
        window, size = set(nodes), 0
        while size < len(window):
            size, wires = len(window), {wire for node in window for wire in node.wires}
            if len(wires) > MAX_WINDOW_WIRES or size > 2 * _MAX_LOOKBACK_GATES:
                return None
            for wire in wires:
                if (span := self._span(wire, window)) is None:
                    return None
                window.update(self._history[wire][span])
        return sorted(window, key=lambda node: node.place)

    def _span(self, wire: Wire, window: set[_Node]) -> slice | None:
        """Where the window lies in a wire's history, unless it is out of reach."""
        nodes = self._history[wire]
        recent = range(max(0, len(nodes) - 4 * _MAX_LOOKBACK_GATES), len(nodes))
        places = [place for place in recent if nodes[place] in window]
        return slice(places[0], places[-1] + 1) if len(places) == sum(wire in node.wires for node in window) else None

    def _replace(self, window: list[_Node]) -> None:
        elements = set(window)
        spans: dict[Wire, Any] = {wire: None for node in window for wire in node.wires}
        spans = {wire: self._span(wire, elements) for wire in spans}
        # The new gates stand where the last of the wires enters the window, so none may have moved on by then.
        host = max((self._history[wire][span.start] for wire, span in spans.items()), key=lambda node: node.place)
        following = [node for wire, span in spans.items() for node in self._history[wire][span.stop : span.stop + 1]]
        if any(node.place < host.place for node in following):
            return
        if (new := resynthesised([node.gate for node in window], tuple(spans))) is None:
            return
        for node in window:
            node.replacements = []
        gates, phase = new
        self.phase *= phase
        host.replacements = [_Node(gate, gate.wires, (*host.place, number)) for number, gate in enumerate(gates)]
        for wire, span in spans.items():
            self._history[wire][span] = [node for node in host.replacements if wire in node.wires]
        # What is left may be a lone phase, which can join an earlier one.
        if len(host.replacements) == 1 and not following and (further := self._window(host.replacements[0])):
            self._replace(further)


def _may_undo(gate: Gate, earlier: Gate) -> bool:
    if earlier.kind is not gate.kind:
        return False
    if gate.kind is FLIP:
        return gate.targets == earlier.targets and gate.controls == earlier.controls
    if gate.kind is DIAGONAL:
        return set(gate.wires) <= set(earlier.wires)
    # Flips and phases between them only move entries about, so the two must have entries of the same sizes.
    size = abs(gate.data[0, 0])
    return bool(min(abs(size - abs(earlier.data[0, 0])), abs(size - abs(earlier.data[0, 1]))) < 1e-9)
