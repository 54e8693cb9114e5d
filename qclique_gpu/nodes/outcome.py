"""`Outcome`: the result of a run of node programs."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from qclique_gpu.network.ledger import Cost
from qclique_gpu.nodes.post import Log
from qclique_gpu.nodes.qubit import Qubit
from qclique_gpu.quantum.links import Transfer
from qclique_gpu.quantum.picture import figure_of
from qclique_kernels.arrays import HostArray


@dataclass(frozen=True)
class Outcome:
    """The result of one run of node programs.

    Attributes:
        outputs: what each node returned, by its label.
        cost: the run's `Cost`. Its rounds last until the last node returns.
        seed: the seed that repeats the call.

    >>> outcome = qc.run(lambda node: node.qubit(), qc.Clique(2))
    >>> outcome.density_matrix(outcome.outputs[0]).real
    array([[1., 0.],
           [0., 0.]])
    """

    outputs: dict[Hashable, Any]
    cost: Cost
    seed: int = field(repr=False)
    _log: Log = field(repr=False)

    @cached_property
    def trace(self) -> list[Transfer]:
        """A `Transfer` for what each link carried in each round, in order of round, as from `qc.trace`."""
        return self._log.transfers()

    def draw(self) -> Any:
        """A Matplotlib figure of the trace, as from `qc.draw`.

        Raises:
            ImportError: Matplotlib is not installed.
        """
        return figure_of(self.trace, list(self.outputs), self.cost.rounds)

    def density_matrix(self, wires: Qubit | Iterable[Qubit]) -> HostArray:
        """The density matrix of some wires that the nodes returned, after the last round and given the measured bits.

        It is exact over the noise, unless a noisy group had over 10 wires in use at once. That group is then in the
        state that this run's own sample of the noise left, which is right on average over runs.

        Args:
            wires: one wire or several. The first is the highest bit of the matrix's indices.

        Returns:
            A complex array of 2ᵏ × 2ᵏ entries, for k wires.

        Raises:
            TypeError: something is not a node's wire.
            ValueError: there are no wires, or one is repeated, lost, pickled or from another run.
            LimitError: the matrix does not fit in memory.
        """
        listed = list(wires) if isinstance(wires, Iterable) else [wires]
        if not listed:
            raise ValueError("density_matrix needs at least one wire")
        for wire in listed:
            if type(wire) is not Qubit:
                raise TypeError(f"density_matrix takes wires that the nodes returned, not {wire!r}")
            if (qubit_store := wire._qubit_store) is None:
                raise ValueError(f"wire {wire!r} has been pickled, which keeps no quantum state")
            if qubit_store.mailbox.log is not self._log:
                raise ValueError(f"wire {wire!r} belongs to another run")
        if len(set(listed)) < len(listed):
            raise ValueError(f"density_matrix was given the same wire twice, in {listed}")
        assert qubit_store is not None
        return qubit_store.density(listed)
