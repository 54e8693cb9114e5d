"""`Node`: the interface that a node's program is given."""

from collections.abc import Hashable, Iterable
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from qclique_gpu.errors import LocalityError
from qclique_gpu.limits import whole_number
from qclique_gpu.nodes.context import RunContext
from qclique_gpu.nodes.qubit import Qubit


class Node:
    """One node of a network, which `run` makes and passes to that node's program.

    The program applies PennyLane's operations to the wires that the node holds. `inbox = yield` ends a round, and gives
    {sender: [the integers and wires that it sent, in order]}. If anything but the node's own running program makes,
    measures or sends through it, that is a `LocalityError`.

    Attributes:
        input: the node's own copy of its entry in `inputs`, or None.

    >>> def program(node):
    ...     if node.label == 0:
    ...         qp.X(wire := node.qubit())
    ...         node.send(1, wire)
    ...     inbox = yield
    ...     return [node.measure(wire) for wire in inbox.get(0, [])]
    >>> qc.run(program, qc.Clique(2)).outputs
    {0: [], 1: [1]}
    """

    def __init__(self, world: RunContext, number: int, given: Any) -> None:
        self._context, self._mailbox, self._number = world, world.mailbox, number
        self._label = world.mailbox.network.nodes[number]
        self.input = given

    @property
    def label(self) -> Any:
        """This node's name in the network."""
        return self._label

    @property
    def number(self) -> int:
        """This node's index in `labels`."""
        return self._number

    @property
    def labels(self) -> tuple[Any, ...]:
        """The names of all the nodes, so that a name can travel as its `number`."""
        return self._mailbox.network.nodes

    @cached_property
    def neighbours(self) -> tuple[Any, ...]:
        """The labels of the nodes that this one has a link to, in the network's order."""
        return self._mailbox.network.neighbours(self._label)

    @property
    def size(self) -> int:
        """The number of nodes in the network."""
        return len(self._mailbox.network)

    @property
    def bandwidth(self) -> int:
        """The network's default for the bits and qubits that a link carries in a round. A link may have its own."""
        return self._mailbox.network.bandwidth

    @property
    def least_bandwidth(self) -> int:
        """The bandwidth of the network's narrowest link, which every link can thus carry."""
        return self._mailbox.network.least_bandwidth

    @property
    def round(self) -> int:
        """The number of rounds that have ended, which is 0 at the start."""
        return self._mailbox.round

    @cached_property
    def random(self) -> np.random.Generator:
        """This node's private NumPy generator, which the run's seed determines."""
        return self._context.generator(1 + self._number)

    def __repr__(self) -> str:
        return f"<node {self._label!r}>"

    def _require_active(self) -> None:
        """Raise `LocalityError` unless it is this node's own program that is running."""
        if (active_node := self._context.active_node) is not self:
            caller = "something outside its run" if active_node is None else self._mailbox.where(active_node.label)
            raise LocalityError(f"{caller} acts for node {self._label!r}; a program may use only its own node")

    def qubit(self) -> Qubit:
        """A fresh wire in |0⟩, which this node holds."""
        self._require_active()
        return self._context.qubit_store.new_qubit(self._label)

    def shared_pair(self, other: Hashable) -> Qubit:
        """This node's half of a Bell pair, (|00⟩ + |11⟩)/√2, from before the protocol.

        The k-th call on either side gives the same pair. It costs one ebit, and needs no link or round.

        Args:
            other: the label of the node that gets the other half.

        Raises:
            ValueError: `other` is this node, or is not in the network.
        """
        self._require_active()
        if other not in self._mailbox.network or other == self._label:
            raise ValueError(f"a pair is shared with another node of the network, not with {other!r}")
        return self._context.qubit_store.pair_half(self._label, other)

    def measure(self, wire: Qubit) -> int:
        """Measure a wire in the computational basis. The node keeps the wire, collapsed.

        Args:
            wire: one wire that this node holds.

        Returns:
            The bit, 0 or 1.

        Raises:
            TypeError: `wire` is a list or a tuple.
            LocalityError: this node does not hold the wire.
        """
        self._require_active()
        if isinstance(wire, list | tuple):
            raise TypeError("node.measure takes one wire; for several, use map(node.measure, wires)")
        self._context.flush()
        with self._context.paused():
            return self._context.qubit_store.measure(self._label, wire)

    def send(self, other: Hashable, wires: Qubit | Iterable[Qubit]) -> None:
        """Send a wire, or several, to a neighbour. They arrive when the round ends.

        Args:
            other: the neighbour's label.
            wires: wires that this node holds. One that the link loses arrives as None.

        Raises:
            ValueError: a wire is given twice.
            LocalityError: this node does not hold a wire, or the link is missing or full.
        """
        self._require_active()
        listed: list[Any] = list(wires) if isinstance(wires, Iterable) else [wires]
        self._context.flush()
        self._context.qubit_store.send(self._label, other, listed)

    def tell(self, other: Hashable, value: int, bits: int) -> None:
        """Send an integer to a neighbour. It arrives when the round ends.

        Args:
            other: the neighbour's label.
            value: an integer from 0 to 2**bits − 1.
            bits: the message's width, at least 1, which is what the link is charged.

        Raises:
            TypeError: `value` or `bits` is not an integer.
            ValueError: `value` is negative or wider than `bits`, or `bits` is below 1.
            LocalityError: the link is missing or full.
        """
        self._require_active()
        if type(bits) is not int or bits < 1:
            bits = whole_number("bits", bits, 1)
        if type(value) is not int:
            value = _as_integer(value)
        if value < 0 or value >> bits:
            too_wide = f"wider than bits={bits}; it needs {value.bit_length()}"
            problem = "negative; add a public offset" if value < 0 else too_wide
            raise ValueError(f"{self._mailbox.where(self._label)} tells {value}, which is {problem}")
        self._mailbox.reserve(self._label, other, bits, 0)
        self._mailbox.put(self._label, other, value)


def _as_integer(value: Any) -> int:
    if isinstance(value, Integral | np.bool_):
        return int(value)
    hints = {"Qubit": "node.send takes wires", "MeasurementValue": "node.measure gives one"}
    hint = hints.get(type(value).__name__, "write it in bits, so that the link can be charged for them")
    raise TypeError(f"node.tell takes an integer, not a {type(value).__name__}; {hint}")
