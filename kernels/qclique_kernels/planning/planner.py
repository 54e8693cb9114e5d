"""Gates are recognised, fused and dealt to tiles. Each tile's share is then bundled, and laid out as a pass."""

from collections.abc import Iterator
from functools import partial

from qclique_kernels.bits import mask_of, singles
from qclique_kernels.forms import Pass, Tiling
from qclique_kernels.gates import REFLECT, Gate
from qclique_kernels.planning.bundling import bundled
from qclique_kernels.planning.conjugates import Conjugate, gather_conjugates
from qclique_kernels.planning.fusion import fuse
from qclique_kernels.planning.layout import Layout
from qclique_kernels.planning.recognising import block_of, flips_of, moves_of
from qclique_kernels.planning.tiles import Chooser, Waiting

#: A pass is chosen from this many of the moves that wait.
_WINDOW = 2000
#: A wider reflection costs less as a sum and a difference, in trips of their own, than as a block.
_WIDEST_REFLECTION = 5


class Planner:
    """Wires are numbered by the bits at which they start. Passes move some, and order[b] is the wire at bit b."""

    def __init__(self, width: int, tiling: Tiling) -> None:
        self._order, self._tiling = singles((1 << width) - 1), tiling
        self._most_flips = width - tiling.lanes

    @property
    def order(self) -> list[int]:
        return [wire.bit_length() - 1 for wire in self._order]

    def passes(self, gates: list[Gate]) -> Iterator[Pass | Gate]:
        waiting = [each for step in fuse(gather_conjugates(gates, self._most_flips)) for each in self._recognised(step)]
        while waiting:
            if isinstance(gate := waiting[0].step, Gate):
                del waiting[0]
                yield gate.on({wire: bit for bit, wire in enumerate(self.order)})
            else:
                yield from self._tiled(waiting)

    def _tiled(self, waiting: list[Waiting]) -> Iterator[Pass]:
        """Takes moves until a gate is first. Each pass stores the wires that the next one needs in the low bits."""
        tiling, scale = self._tiling, 1 + 0j
        chooser = Chooser(tiling, self._order, sum(self._order[tiling.lanes : tiling.low]))
        tile, moves, waiting[:_WINDOW] = chooser.choose(waiting[:_WINDOW])
        while moves:
            layout = Layout(tile, self._order, tiling)
            load = layout.in_memory()
            sweeps, scale = layout.sweeps(list(bundled(moves, partial(chooser.can_leave_lanes, tile))), scale)
            chooser = Chooser(tiling, self._order, layout.movable)
            tile, moves, waiting[:_WINDOW] = chooser.choose(waiting[:_WINDOW])
            layout.lower(tile.units & layout.movable, tiling.low)
            if not moves and scale != 1:
                sweeps.append(layout.scaling(scale))
            yield Pass(load, sweeps, layout.in_memory())

    def _recognised(self, step: Gate | Conjugate) -> list[Waiting]:
        widest = self._tiling.widest
        if isinstance(step, Conjugate):
            moves = step.moves()
        elif (flips := flips_of(step)) is not None and flips.bit_count() <= self._most_flips:
            moves = moves_of(step)
        elif len(step.targets) <= (min(widest, _WIDEST_REFLECTION) if step.kind is REFLECT else widest):
            moves = [block_of(step)]
        else:
            return [Waiting(step, mask_of(step.targets), mask_of(step.wires))]
        return [Waiting(move, move.changes, move.uses) for move in moves]
