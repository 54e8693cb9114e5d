"""Quantum routines: moving a register, and spreading it over a tree."""

from collections.abc import Iterable, Sequence
from typing import Any

from qclique_gpu.errors import QCliqueError
from qclique_gpu.limits import whole_number
from qclique_gpu.nodes.node import Node
from qclique_gpu.nodes.qubit import Qubit
from qclique_gpu.nodes.routines.classical import Routine, broadcast, pieces_of
from qclique_gpu.nodes.trees import Tree


def _register(wires: Qubit | Iterable[Qubit] | None, count: int) -> list[Qubit]:
    """The `wires` argument as a list, checked to have `count` wires."""
    listed = list(wires) if isinstance(wires, Iterable) else [] if wires is None else [wires]
    if len(listed) != count:
        raise ValueError(f"the other nodes expect count={count} wires, but this one has {len(listed)}")
    return listed


def _arrived(wires: Sequence[Qubit | None]) -> list[Qubit]:
    """The wires of an inbox, checked that the link has lost none."""
    if None in wires:
        raise QCliqueError("a link has lost a qubit, and this routine cannot send it again")
    return list(filter(None, wires))


def teleport(
    node: Node,
    sender: Any,
    receiver: Any,
    wires: Qubit | Iterable[Qubit] | None = None,
    count: int = 1,
    route: Iterable[Any] = (),
) -> Routine[list[Qubit]]:
    """Quantum teleportation of some wires, with a shared pair and two bits for each.

    Any node that takes no part may wait here too.

    Rounds: len(route) + ⌈2·count / B⌉.

    Args:
        node: the caller. Every node must call this in the same round, with `yield from`.
        sender, receiver: their labels.
        wires: the sender's wires. The other nodes pass anything.
        count: how many there are.
        route: the nodes in between, which pass the bits on.

    Returns:
        The wires at the receiver, and [] at the others.

    Raises:
        ValueError: the sender does not have `count` wires, or the route meets a node twice.

    >>> def program(node):
    ...     qp.X(wire := node.qubit())
    ...     wires = yield from qc.routines.teleport(node, 0, 2, [wire], route=[1])
    ...     return [node.measure(each) for each in wires]
    >>> qc.run(program, qc.Network(nx.path_graph(3))).outputs
    {0: [], 1: [], 2: [1]}
    """
    import pennylane as qp

    path, corrections = [sender, *route, receiver], 0
    if len(set(path)) < len(path):
        raise ValueError(f"a teleportation's way must not meet a node twice, as {path} does")
    whole_number("count", count, 1)
    for position, wire in enumerate(_register(wires, count) if node.label == sender else ()):
        half = node.shared_pair(receiver)
        qp.CNOT([wire, half])
        qp.Hadamard(wire)
        corrections |= (node.measure(half) + 2 * node.measure(wire)) << 2 * position
    halves = [node.shared_pair(sender) for _ in range(count if node.label == receiver else 0)]
    depth = path.index(node.label) if node.label in path else len(path)
    parent = path[depth - 1] if 0 < depth < len(path) else None
    tree = Tree(parent, tuple(path[depth + 1 : depth + 2]), depth, len(path) - 1)
    corrections = yield from broadcast(node, tree, corrections, 2 * count)
    for position, half in enumerate(halves):
        if corrections >> 2 * position & 1:
            qp.X(half)
        if corrections >> 2 * position & 2:
            qp.Z(half)
    return halves


def fan_out(node: Node, tree: Tree, wires: Qubit | Iterable[Qubit] | None, count: int) -> Routine[list[Qubit]]:
    """A quantum fan-out, which turns the root's Σ a|x⟩ into Σ a|x⟩|x⟩…|x⟩, with a copy at each node.

    A parent makes its children's qubits, so `count` of them cross each link.

    Rounds: h + ⌈count / B⌉ − 1, on a tree of height h ≥ 1.

    Args:
        node: the caller. Every node must call this in the same round, with `yield from`.
        tree: the node's part of a spanning tree, from `bfs_tree`.
        wires: the root's register. The other nodes pass anything.
        count: how many wires it has.

    Returns:
        The node's own register.

    Raises:
        ValueError: the root does not have `count` wires.
        QCliqueError: a link has lost a qubit.

    >>> def program(node):
    ...     tree = yield from qc.routines.bfs_tree(node, root=0)
    ...     qp.X(wire := node.qubit())
    ...     (copy,) = yield from qc.routines.fan_out(node, tree, [wire], count=1)
    ...     return node.measure(copy)
    >>> qc.run(program, qc.Network(nx.path_graph(3))).outputs
    {0: 1, 1: 1, 2: 1}
    """
    import pennylane as qp

    pieces = pieces_of(node, whole_number("count", count, 1))
    register = [] if tree.depth else _register(wires, count)
    for step in range(tree.rounds(len(pieces))):
        for position in pieces[index] if 0 <= (index := step - tree.depth) < len(pieces) else ():
            for child in tree.children:
                qp.CNOT([register[position], copy := node.qubit()])
                node.send(child, copy)
        register += _arrived((yield).get(tree.parent, []))
    return register


def fan_in(node: Node, tree: Tree, wires: Sequence[Qubit]) -> Routine[list[Qubit]]:
    """The inverse of `fan_out`, which leaves the root's register with any phases that the others put on.

    Rounds: as for `fan_out`, and as many qubits.

    Args:
        node: the caller. Every node must call this in the same round, with `yield from`.
        tree: the node's part of a spanning tree, from `bfs_tree`.
        wires: the node's register, from `fan_out`.

    Returns:
        The register at the root, and [] at the others.

    Raises:
        QCliqueError: a link has lost a qubit.

    >>> def program(node):
    ...     tree = yield from qc.routines.bfs_tree(node, root=0)
    ...     copy = yield from qc.routines.fan_out(node, tree, [node.qubit()], count=1)
    ...     return len((yield from qc.routines.fan_in(node, tree, copy)))
    >>> qc.run(program, qc.Network(nx.path_graph(3))).outputs
    {0: 1, 1: 0, 2: 0}
    """
    import pennylane as qp

    pieces = pieces_of(node, len(wires))
    for step in range(tree.rounds(len(pieces))):
        if 0 <= (index := step - (tree.height - tree.depth)) < len(pieces) and tree.depth:
            node.send(tree.parent, [wires[position] for position in pieces[index]])
        for copies in (yield).values():
            for position, copy in zip(pieces[index + 1], _arrived(copies), strict=True):
                qp.CNOT([wires[position], copy])
                node.measure(copy)  # it is back in |0⟩, and this frees it
    return [] if tree.depth else list(wires)
