"""Classical routines: a leader, a spanning tree, and values that go up and down it."""

import operator
from collections.abc import Callable, Generator, Iterable
from functools import reduce
from math import inf
from typing import Any, TypeVar

from qclique_gpu.limits import whole_number
from qclique_gpu.nodes.node import Node
from qclique_gpu.nodes.post import Inbox
from qclique_gpu.nodes.trees import Tree

Result = TypeVar("Result")
Routine = Generator[None, Inbox, Result]

#: These can be pipelined: a result's low (or high) bits depend only on the operands' low (or high) bits.
_LOW_FIRST = (operator.add, operator.mul, operator.xor, operator.or_, operator.and_)
_HIGH_FIRST = (min, max)


def pieces_of(node: Node, count: int) -> list[range]:
    """The indices of `count` bits or wires, split into ranges that each fit any link in one round."""
    return [range(count)[first : first + node.least_bandwidth] for first in range(0, count, node.least_bandwidth)]


def _tell_piece(node: Node, others: Iterable[Any], value: int, piece: range) -> None:
    """Tell each of `others` the bits of `value` whose indices are in `piece`."""
    for other in others:
        node.tell(other, (value >> piece.start) % 2 ** len(piece), bits=len(piece))


def _checked_value(value: Any, bits: int, what: str) -> int:
    """The value as an int, checked to be from 0 to 2**bits − 1. `what` names it in errors."""
    value = whole_number(what, int(value) if isinstance(value, bool) else value, 0)
    if value >> bits:
        raise ValueError(f"{what} is {value}, which is wider than bits={bits}")
    return int(value)


def _exchange(node: Node, others: Iterable[Any], value: int, bits: int) -> Routine[dict[Any, int]]:
    """Tell some neighbours a value of any width, and return {sender: value} for those that told this node one."""
    heard: dict[Any, int] = {}
    for piece in pieces_of(node, bits):
        _tell_piece(node, others, value, piece)
        for sender, (received,) in (yield).items():
            heard[sender] = heard.get(sender, 0) | received << piece.start
    return heard


def leader(node: Node) -> Routine[Any]:
    """A leader election, which the connected node with the highest `number` wins.

    It is the echo algorithm with extinction: every node starts a wave, and a higher wave extinguishes a lower. So only
    the winner's is echoed back from every side. It then sends a second wave, whose timing tells each node when to stop.

    Rounds: at most (3e + 1)·⌈⌈log₂ n⌉ / B⌉, where e is the winner's eccentricity.

    Args:
        node: the caller. Every node must call this in the same round, with `yield from`.

    Returns:
        The winner's label.

    Raises:
        LocalityError: an echo meets a one-way link. With such links, the run may instead last until `max_rounds`.

    >>> qc.run(qc.routines.leader, qc.Network(nx.path_graph("abc"))).outputs
    {'a': 'c', 'b': 'c', 'c': 'c'}
    """
    bits = max(1, (node.size - 1).bit_length())
    best, parent, depth, step, last_step = node.number, None, 0, 0, inf
    recipients, awaited, has_echoed = list(node.neighbours), set(node.neighbours), False
    while step < last_step:
        heard = yield from _exchange(node, recipients, best, bits)
        recipients, step = [], step + 1
        if max(heard.values(), default=0) > best:
            parent = max(heard, key=heard.__getitem__)
            best, depth, awaited, has_echoed = heard[parent], step, set(node.neighbours), False
            recipients = [other for other in node.neighbours if other != parent]
        awaited -= {sender for sender, number in heard.items() if number == best}
        if (has_echoed and heard.get(parent) == best) or (parent is None and not has_echoed and not awaited):
            # The echo was back at step − depth, so no node is further away than half of that.
            last_step, has_echoed = 3 * (step - depth) // 2, True
            recipients = [other for other in node.neighbours if other != parent]
        elif not awaited and not has_echoed:
            recipients, has_echoed = [*recipients, parent], True
    return node.labels[best]


def bfs_tree(node: Node, root: Any) -> Routine[Tree]:
    """A breadth-first spanning tree, built by the nodes.

    A wave goes out, an echo comes back, and a second wave goes out. Each message is one bit, and the waves' timing
    gives a node its depth and the tree's height h.

    Rounds: 3h + 2.

    Args:
        node: the caller. Every node must call this in the same round, with `yield from`.
        root: the root's label.

    Returns:
        The node's `Tree`.

    Raises:
        ValueError: the root cannot reach a node.

    >>> def program(node):
    ...     tree = yield from qc.routines.bfs_tree(node, root=0)
    ...     return tree.parent
    >>> qc.run(program, qc.Network(nx.path_graph(3))).outputs
    {0: None, 1: 0, 2: 1}
    """
    start, parent = node.round, None
    while node.label != root and parent is None:
        if node.round - start == node.size - 1:
            raise ValueError(f"the root {root!r} cannot reach this node, or is no node of the network")
        parent = next(iter((yield)), None)
    depth = node.round - start
    for other in node.neighbours:
        node.tell(other, other == parent, bits=1)
    yield
    children = tuple(other for other, (is_child,) in (yield).items() if is_child)
    echoes = 0
    while echoes < len(children):
        echoes += len((yield))
    if parent is not None:
        node.tell(parent, 1, bits=1)
        while not (yield):
            pass
    height = (node.round - start - depth - 2) // 2
    for child in children:
        node.tell(child, 1, bits=1)
    for _ in range(height - depth):
        yield
    return Tree(parent, children, depth, height)


def broadcast(node: Node, tree: Tree, value: int | None, bits: int) -> Routine[int]:
    """A broadcast of the root's value down a tree.

    Rounds: h + ⌈bits / B⌉ − 1, on a tree of height h ≥ 1.

    Args:
        node: the caller. Every node must call this in the same round, with `yield from`.
        tree: the node's part of a spanning tree, from `bfs_tree`.
        value: the root's integer. The other nodes pass anything.
        bits: its width.

    Returns:
        The root's value, at every node.

    Raises:
        ValueError: a value is wider than `bits`.

    >>> def program(node):
    ...     tree = yield from qc.routines.bfs_tree(node, root=0)
    ...     return (yield from qc.routines.broadcast(node, tree, 5 + node.label, bits=3))
    >>> qc.run(program, qc.Network(nx.path_graph(3))).outputs
    {0: 5, 1: 5, 2: 5}
    """
    pieces = pieces_of(node, whole_number("bits", bits, 1))
    known = 0 if tree.depth else _checked_value(value, bits, "the root's value")
    for step in range(tree.rounds(len(pieces))):
        if 0 <= (index := step - tree.depth) < len(pieces):
            _tell_piece(node, tree.children, known, pieces[index])
        for received in (yield).get(tree.parent, ()):
            known |= received << pieces[index + 1].start
    return known


def convergecast(
    node: Node, tree: Tree, value: int, bits: int, combine: Callable[[int, int], int] = operator.add
) -> Routine[int]:
    """A convergecast, which combines all the nodes' values on the way up a tree.

    Rounds: h + ⌈bits / B⌉ − 1 for `min`, `max` and `operator`'s `add`, `mul`, `xor`, `or_` and `and_`. Any other
    function must wait for whole values, and takes h·⌈bits / B⌉.

    Args:
        node: the caller. Every node must call this in the same round, with `yield from`.
        tree: the node's part of a spanning tree, from `bfs_tree`.
        value: the node's integer.
        bits: the width of each value and of each partial result.
        combine: a function of two values; by default their sum.

    Returns:
        The result for the node's subtree, and so at the root for the whole network.

    Raises:
        ValueError: a value is wider than `bits`.

    >>> def program(node):
    ...     tree = yield from qc.routines.bfs_tree(node, root=0)
    ...     return (yield from qc.routines.convergecast(node, tree, 1, bits=2))
    >>> qc.run(program, qc.Network(nx.path_graph(3))).outputs
    {0: 3, 1: 2, 2: 1}
    """
    pieces = pieces_of(node, whole_number("bits", bits, 1))[:: -1 if combine in _HIGH_FIRST else 1]
    lag = 1 if combine in (*_LOW_FIRST, *_HIGH_FIRST) else len(pieces)
    own_value, heard = _checked_value(value, bits, "the node's value"), dict.fromkeys(tree.children, 0)
    for step in range(tree.rounds(len(pieces)) + max(0, tree.height - 1) * (lag - 1)):
        if 0 <= (index := step - (tree.height - tree.depth) * lag) < len(pieces) and tree.depth:
            _tell_piece(node, [tree.parent], int(reduce(combine, heard.values(), own_value)), pieces[index])
        for child, (received,) in (yield).items():
            heard[child] |= received << pieces[index + lag].start
    return _checked_value(reduce(combine, heard.values(), own_value), bits, "the result for this subtree")
