"""What a protocol cost, phase by phase."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Cost:
    """Rounds, the bits and qubits that went from one node to another, and the entangled pairs shared beforehand.

    A circuit is charged for each link that a bit or a qubit crosses. A ledger counts each once, even if relayed.

    >>> qc.run(lambda node: node.tell(1 - node.label, 1, bits=1), qc.Clique(2)).cost
    Cost(rounds=1, bits=2, qubits=0)
    """

    rounds: int = 0
    bits: int = 0
    qubits: int = 0
    ebits: int = 0

    def __repr__(self) -> str:
        ebits = f", ebits={self.ebits}" if self.ebits else ""
        return f"Cost(rounds={self.rounds}, bits={self.bits}, qubits={self.qubits}{ebits})"


@dataclass(frozen=True)
class Ledger:
    """The cost of each named phase, in order of first use. Phases never overlap, so totals are sums.

    Attributes:
        phases: each phase's name, with its `Cost`.
        rounds, bits, qubits: the totals.

    >>> ledger = qc.estimate(1000)
    >>> ledger.rounds == sum(cost.rounds for cost in ledger.phases.values())
    True
    """

    phases: Mapping[str, Cost] = field(default_factory=dict)

    @property
    def rounds(self) -> int:
        return sum(cost.rounds for cost in self.phases.values())

    @property
    def bits(self) -> int:
        return sum(cost.bits for cost in self.phases.values())

    @property
    def qubits(self) -> int:
        return sum(cost.qubits for cost in self.phases.values())
