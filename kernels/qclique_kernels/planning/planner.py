"""The planner's driver: takes a list of gates, and gives the passes that apply them to a dense state.

Gates are fused, recognised as kernel ops, and assigned to tiles. Each tile's ops are then bundled, and laid out as a
pass.
"""

from collections.abc import Iterator
from functools import partial

from qclique_kernels.bits import mask_of, single_bits
from qclique_kernels.gates import REFLECT, Gate
from qclique_kernels.plan import Pass, Tiling
from qclique_kernels.planning.bundling import bundle_ops
from qclique_kernels.planning.conjugates import Conjugate, gather_conjugates
from qclique_kernels.planning.fusion import fuse
from qclique_kernels.planning.layout import Layout
from qclique_kernels.planning.recognising import block_of, ops_of, x_mask_of
from qclique_kernels.planning.tiles import Pending, TileChooser

#: A pass is chosen from the first so many pending ops.
_WINDOW = 2000
#: A wider reflection costs less as a sum and a difference, in passes of their own, than as a block.
_MAX_REFLECTION_WIRES = 5


class Planner:
    """Plans the passes over one state. Wires are numbered by the bits at which they start, and passes move some."""

    def __init__(self, width: int, tiling: Tiling) -> None:
        self._order, self._tiling = single_bits((1 << width) - 1), tiling
        self._max_flips = width - tiling.lanes

    @property
    def order(self) -> list[int]:
        """The wire at each bit of an index, after the passes so far."""
        return [wire.bit_length() - 1 for wire in self._order]

    def passes(self, gates: list[Gate]) -> Iterator[Pass | Gate]:
        """The passes that apply these gates. A gate too wide for a tile comes by itself, on its wires' present bits."""
        pending = [item for step in fuse(gather_conjugates(gates, self._max_flips)) for item in self._recognised(step)]
        while pending:
            if isinstance(gate := pending[0].step, Gate):
                del pending[0]
                yield gate.on({wire: bit for bit, wire in enumerate(self.order)})
            else:
                yield from self._tiled(pending)

    def _tiled(self, pending: list[Pending]) -> Iterator[Pass]:
        """Passes for the pending ops, until a gate is first. Each stores wires that the next needs in the low bits."""
        tiling, scale = self._tiling, 1 + 0j
        chooser = TileChooser(tiling, self._order, sum(self._order[tiling.lanes : tiling.low]))
        tile, ops, pending[:_WINDOW] = chooser.choose(pending[:_WINDOW])
        while ops:
            layout = Layout(tile, self._order, tiling)
            load = layout.memory_map()
            sweeps, scale = layout.sweeps(list(bundle_ops(ops, partial(chooser.can_leave_lanes, tile))), scale)
            chooser = TileChooser(tiling, self._order, layout.movable)
            tile, ops, pending[:_WINDOW] = chooser.choose(pending[:_WINDOW])
            layout.move_to_low_bits(tile.units & layout.movable, tiling.low)
            if not ops and scale != 1:
                sweeps.append(layout.scaling(scale))
            yield Pass(load, sweeps, layout.memory_map())

    def _recognised(self, step: Gate | Conjugate) -> list[Pending]:
        max_wires = self._tiling.max_block_wires
        if isinstance(step, Conjugate):
            ops = step.ops()
        elif (flips := x_mask_of(step)) is not None and flips.bit_count() <= self._max_flips:
            ops = ops_of(step)
        elif len(step.targets) <= (min(max_wires, _MAX_REFLECTION_WIRES) if step.kind is REFLECT else max_wires):
            ops = [block_of(step)]
        else:
            return [Pending(step, mask_of(step.targets), mask_of(step.wires))]
        return [Pending(op, op.changes, op.uses) for op in ops]
