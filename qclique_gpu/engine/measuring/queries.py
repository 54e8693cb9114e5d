"""What an exact measurement asks of a circuit's final mixture. Independent parts each answer for their own wires."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from math import prod
from typing import Any, NamedTuple

import numpy as np

from qclique_gpu.engine.ir.conditions import Parity
from qclique_gpu.engine.ir.steps import Item
from qclique_gpu.engine.states import readout
from qclique_gpu.engine.states.branches import Branch
from qclique_gpu.engine.states.paulis import PauliString, PauliSum
from qclique_kernels.gates import Gate, Wire

#: Each part's share of a query's items, and its answer.
Pieces = list[tuple[list[Item], Any]]


@dataclass(eq=False)
class Query:
    """The mean of something over the branches."""

    items: Sequence[Item]

    @property
    def ties(self) -> Sequence[Sequence[Item]]:
        """Items that must be in one part."""
        return [[item] for item in self.items if type(item) is Parity]

    @property
    def coherent(self) -> Iterable[Item]:
        """The wires on which a Z measurement would change the answer."""
        return self.items

    def of_branch(self, branch: Branch) -> Any:
        raise NotImplementedError

    def restricted(self, items: list[Item]) -> "Query":
        raise NotImplementedError

    def combine(self, pieces: Pieces) -> Any:
        return prod(value for _, value in pieces)


@dataclass(eq=False)
class PauliExpectation(Query):
    """The expectation of a Pauli word."""

    letters: PauliString

    @property
    def coherent(self) -> Iterable[Item]:
        return (wire for wire, letter in self.letters if letter != "Z")

    def restricted(self, items: list[Item]) -> Query:
        subset = set(items)
        return PauliExpectation(items, tuple(pair for pair in self.letters if pair[0] in subset))


def word_queries(words: Iterable[PauliString]) -> list[Query]:
    return [PauliExpectation([wire for wire, _ in word], word) for word in words]


@dataclass(eq=False)
class SecondMoment(Query):
    """⟨H²⟩ for a sum of Pauli words. Parts cannot each answer a share of it, so it is rewritten if it spans several."""

    terms: PauliSum

    @property
    def coherent(self) -> Iterable[Item]:
        return (wire for word in self.terms.words for wire, letter in word if letter != "Z")

    def of_branch(self, branch: Branch) -> Any:
        return readout.mean_square(branch.state, self.terms)

    def restricted(self, items: list[Item]) -> Query:
        return SecondMoment(items, self.terms)


@dataclass(eq=False)
class BasisProbability(Query):
    """The chance of one basis state of any number of wires."""

    bits: dict[Wire, int]

    @property
    def coherent(self) -> Iterable[Item]:
        return ()

    def of_branch(self, branch: Branch) -> Any:
        return readout.basis_probability(branch.state, self.bits)

    def restricted(self, items: list[Item]) -> Query:
        return BasisProbability(items, {wire: self.bits[wire] for wire in items})


@dataclass(eq=False)
class Marginal(Query):
    """The distribution of some wires after some gates, or of some parities."""

    basis_change: Sequence[Gate] = ()

    @property
    def ties(self) -> Sequence[Sequence[Item]]:
        return [*super().ties, *(gate.wires for gate in self.basis_change)]

    @property
    def coherent(self) -> Iterable[Item]:
        return (wire for gate in self.basis_change for wire in gate.wires)

    def of_branch(self, branch: Branch) -> Any:
        if self.items and type(self.items[0]) is Parity:
            return np.eye(1, 2 ** len(self.items), int("".join(map(str, branch.read(self.items))), 2))[0]
        return readout.probabilities(readout.rotated(branch.state, self.basis_change), self.items)

    def restricted(self, items: list[Item]) -> Query:
        return Marginal(items, [gate for gate in self.basis_change if gate.wires and gate.wires[0] in items])

    def combine(self, pieces: Pieces) -> Any:
        return readout.assemble(self.items, [(items, marginal[:, None]) for items, marginal in pieces])[:, 0]


@dataclass(eq=False)
class ReducedDensity(Query):
    def of_branch(self, branch: Branch) -> Any:
        columns = readout.purification(branch.state, self.items)
        return columns @ columns.conj().T

    def restricted(self, items: list[Item]) -> Query:
        return ReducedDensity(items)

    def combine(self, pieces: Pieces) -> Any:
        labels = [(side, wire) for side in (0, 1) for wire in self.items]
        flat = [([(side, wire) for side in (0, 1) for wire in wires], rho.reshape(-1, 1)) for wires, rho in pieces]
        return readout.assemble(labels, flat).reshape(2 ** len(self.items), -1)


@dataclass(eq=False)
class CustomQuery(Query):
    """Anything else. It joins the parts that it reads."""

    read: Callable[[Branch], Any]
    needs_pure_state: bool = False

    @property
    def ties(self) -> Sequence[Sequence[Item]]:
        return [self.items]

    def of_branch(self, branch: Branch) -> Any:
        return self.read(branch)


@dataclass(eq=False)
class Entanglement(Query):
    """A figure of the eigenvalues of some parts' density matrices, each given as one list for each factor."""

    subsystems: Sequence[Sequence[Wire]]
    metric: Callable[[Sequence[Sequence[Any]]], Any]
    needs_pure_state = True

    @property
    def ties(self) -> Sequence[Sequence[Item]]:
        return [self.items]

    def of_branch(self, branch: Branch) -> Any:
        return self.metric([readout.spectra(branch.state, wires) for wires in self.subsystems])


def answers_of(branch: Branch, queries: Sequence[Query]) -> list[Any]:
    """The words are read together, since those that flip the same wires take one sweep."""
    words = [query.letters for query in queries if type(query) is PauliExpectation]
    means = iter(readout.pauli_expectations(branch.state, words).tolist() if words else ())
    return [next(means) if type(query) is PauliExpectation else query.of_branch(branch) for query in queries]


class Statistic(NamedTuple):
    """Some queries, and a last step on their answers."""

    queries: list[Query]
    finish: Callable[..., Any] = lambda mean: mean


def queries_of(statistics: Iterable[Statistic]) -> list[Query]:
    return [query for statistic in statistics for query in statistic.queries]


def finished(statistics: Iterable[Statistic], answers: Iterable[Any]) -> list[Any]:
    remaining = iter(answers)
    return [statistic.finish(*islice(remaining, len(statistic.queries))) for statistic in statistics]
