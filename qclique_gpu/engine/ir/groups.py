"""Union–find on wires. It takes the wires of each step in turn, and gives the groups that those steps have joined."""

from collections.abc import Callable, Iterable
from typing import Any, Self, TypeVar

from qclique_kernels.gates import Wire


class WireGroup:
    """Wires that have interacted. A subclass holds more about them, and merges that too in `absorb`."""

    def __init__(self, wire: Wire) -> None:
        self.wires: Any = {wire}

    def __len__(self) -> int:
        """How much work it is to merge this group into another."""
        return len(self.wires)

    def absorb(self, other: Self) -> None:
        self.wires |= other.wires


Group = TypeVar("Group", bound=WireGroup)


def join(groups: dict[Wire, Group], wires: Iterable[Wire], singleton: Callable[[Wire], Group]) -> Any:
    """Put the wires in one group, the larger absorbing the smaller, and return it. None if there are no wires."""
    joined = None
    for wire in wires:
        if (group := groups.get(wire)) is None:
            group = groups[wire] = singleton(wire)
        if joined is not None and group is not joined:
            if len(group) < len(joined):
                group, joined = joined, group
            group.absorb(joined)
            for absorbed in joined.wires:
                groups[absorbed] = group
        joined = group
    return joined
