"""Routes: the links that a qubit or a message crosses."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

from qclique_gpu.errors import LocalityError
from qclique_gpu.network.nodes import BaseNetwork


@dataclass(frozen=True)
class AlongTree:
    """The route to or from `root` within its breadth-first spanning tree, which is a shortest route."""

    root: Hashable


#: None for one link, "shortest", a tree, or the nodes in between.
Route: TypeAlias = str | AlongTree | tuple[Hashable, ...] | None
Hop: TypeAlias = tuple[Hashable, Hashable]


def checked_route(route: Any) -> Route:
    """A user's `route` argument as a `Route`. Raises `ValueError` if it is none."""
    if route is None or isinstance(route, AlongTree) or (isinstance(route, str) and route == "shortest"):
        return route
    if isinstance(route, str) or not isinstance(route, Iterable):
        raise ValueError(f"route must be 'shortest' or a list of the nodes in between, not {route!r}")
    return tuple(route)


def hops(
    network: BaseNetwork, sender: Hashable, receiver: Hashable, route: Route, what: str, back: bool = False
) -> list[Hop]:
    """The links from the sender to the receiver. Raises `LocalityError`, which names `what`, if one is missing.

    With `back`, for an adjoint `Send`, it retraces the forward route where the links allow that.
    """
    network.register(receiver)
    if route is None or isinstance(route, tuple):
        between = (route or ())[:: -1 if back else 1]
        for node in between:
            network.register(node)
        crossed = [(u, v) for u, v in pairwise([sender, *between, receiver]) if u != v]
        for u, v in crossed:
            if network.link(u, v) is None:
                fix = _advice(network, u, v)
                raise LocalityError(f"{what} needs a link from {u!r} to {v!r}, and there is none; {fix}")
        return crossed
    if sender == receiver:
        return []
    root = route.root if isinstance(route, AlongTree) else None
    if back and (forwards := network.shortest_route(receiver, sender, root)):
        retraced = list(pairwise(reversed(forwards)))
        if all(network.link(*hop) for hop in retraced):
            return retraced
    if (nodes := network.shortest_route(sender, receiver, root)) is None:
        raise LocalityError(f"{what} cannot reach {receiver!r} from {sender!r}; {_advice(network, sender, receiver)}")
    return list(pairwise(nodes))


def _advice(network: BaseNetwork, sender: Hashable, receiver: Hashable) -> str:
    """How to fix a missing link, for an error message."""
    if network.shortest_route(sender, receiver) is None:
        return f"no route leads from {sender!r} to {receiver!r}, so add an edge to the network's graph"
    return "pass route='shortest', or route=[all the nodes in between]"
