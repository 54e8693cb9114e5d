"""Takes a circuit's steps, and gives its components: the sets of wires that no gate or condition connects."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from itertools import product

from qclique_gpu.engine.ir.conditions import Parity
from qclique_gpu.engine.ir.groups import WireGroup, join
from qclique_gpu.engine.ir.steps import Channel, Conditioned, Item, Measure, Step
from qclique_gpu.engine.measuring.settings import Setting
from qclique_kernels.gates import Gate, Wire

#: A longer component takes longer to run than to describe, so it is not compared with others.
_MAX_COMPARED_STEPS = 200
_MAX_TRUTH_TABLE_BITS = 4


class Components:
    """A circuit's components. `steps[key]` are one's steps, in order, and `widths[key]` counts its wires.

    Each of the `inseparable` is kept within one component. Whatever touches no wire, or no step touches, has the key
    None.
    """

    def __init__(self, steps: Sequence[Step], inseparable: Iterable[Sequence[Item]]) -> None:
        self._measured = {step.number: step.wire for step in steps if type(step) is Measure}
        self._groups: dict[Wire, WireGroup] = {}
        touched = {key: self._touched(step) for key, step in {id(step): step for step in steps}.items()}
        for wires in (*touched.values(), *map(self._wires, inseparable)):
            join(self._groups, wires, WireGroup)
        self._keys: dict[Wire, int | None] = {wire: id(group) for wire, group in self._groups.items()}
        self.widths: dict[int | None, int] = {id(group): len(group) for group in self._groups.values()}
        self.steps: dict[int | None, list[Step]] = defaultdict(list)
        keys = {key: self._keys[wires[0]] if wires else None for key, wires in touched.items()}
        if len(only := set(keys.values()) - {None}) == 1:  # which then has the global phase too
            self.steps[only.pop()] = list(steps)
            return
        for step in steps:
            self.steps[keys[id(step)]].append(step)

    def _wires(self, items: Iterable[Item]) -> list[Wire]:
        wires: list[Wire] = []
        for item in items:
            wires += map(self._measured.__getitem__, item) if type(item) is Parity else [item]
        return wires

    def _touched(self, step: Step) -> Sequence[Wire]:
        return [*step.wires, *self._wires(step.condition.parities)] if type(step) is Conditioned else step.wires

    def key(self, item: Item) -> int | None:
        """The key of the component that has this wire or parity."""
        if type(item) is Parity:
            return self._keys[self._measured[next(iter(item))]] if item else None
        return self._keys.get(item)

    def gather(self, keys: Iterable[int | None]) -> None:
        """Make these components one, with the key None."""
        gathered = set(keys) - {None}
        for key in [key for key in self.steps if key in gathered]:
            self.steps[None] += self.steps.pop(key)
        self._keys = {wire: None if key in gathered else key for wire, key in self._keys.items()}


def structure_key(steps: Sequence[Step], settings: Sequence[Setting], parities: Sequence[Parity]) -> Hashable:
    """A key that is equal for components that differ only in their wires' names, and are sampled alike.

    Such identical components are run once.
    """
    has_rotations = any(setting.basis_change or setting.recipes is not None for setting in settings)
    if len(steps) > _MAX_COMPARED_STEPS or has_rotations:
        return object()
    places: dict[Wire, int] = {}
    numbers: dict[int, int] = {}

    def renamed(wires: Iterable[Wire]) -> tuple[int, ...]:
        return tuple([places.setdefault(wire, len(places)) for wire in wires])

    def renumbered(subset: Iterable[Parity]) -> Hashable:
        return tuple([frozenset(map(numbers.__getitem__, parity)) for parity in subset])

    def described(step: Step) -> Hashable:
        if type(step) is Gate:
            data = step.data.tobytes() if hasattr(step.data, "tobytes") else id(step.data)
            return step.kind, renamed(step.wires), *step.controls.values(), data
        if type(step) is Measure:
            return renamed(step.wires), numbers.setdefault(step.number, len(numbers)), step.reset, step.postselect
        if type(step) is Channel:
            return renamed(step.wires), step.words, step.probabilities, *(kraus.tobytes() for kraus in step.kraus)
        assert type(step) is Conditioned
        return _truth_table(step), renumbered(step.condition.parities), *map(described, step.steps)

    circuit = tuple(map(described, steps))
    asked = [(s.joint, renamed(s.bases), *s.bases.values(), *map(renamed, s.words)) for s in settings]
    return circuit, tuple(asked), renumbered(parities)


def _truth_table(step: Conditioned) -> Hashable:
    count = len(step.condition.parities)
    with suppress(ArithmeticError):  # in a case that may never occur
        if count <= _MAX_TRUTH_TABLE_BITS:
            return tuple([bool(step.condition(bits)) for bits in product((0, 1), repeat=count)])
    return object()
