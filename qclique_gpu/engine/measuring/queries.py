"""The questions that an exact job can ask. Each takes a final branch, and gives a value to average over the branches.

A query that spans independent components is restricted to each, and their answers are combined.
"""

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

#: For each component, the query's items that lie in it, and its answer.
Pieces = list[tuple[list[Item], Any]]


@dataclass(eq=False)
class Query:
    """The mean, over the branches, of some function of these wires or parities.

    If it `is_divisible`, each component can answer for its own items.
    """

    items: Sequence[Item]
    is_divisible = True

    @property
    def inseparable(self) -> Sequence[Sequence[Item]]:
        """Groups of items that must each be in one component."""
        return [[item] for item in self.items if type(item) is Parity] if self.is_divisible else [self.items]

    @property
    def off_z_wires(self) -> Iterable[Item]:
        """The wires on which a Z measurement would change the answer."""
        return self.items

    def of_branch(self, branch: Branch) -> Any:
        """The value in one branch."""
        raise NotImplementedError

    def restricted(self, items: list[Item]) -> "Query":
        """The query on those of its items that lie in one component."""
        raise NotImplementedError

    def combine(self, pieces: Pieces) -> Any:
        """The answer, from those of the restricted queries. Unless a subclass says otherwise, it is their product."""
        return prod(value for _, value in pieces)


@dataclass(eq=False)
class PauliExpectation(Query):
    """The expectation of a Pauli word. `answers_of` reads these together, so there is no `of_branch`."""

    letters: PauliString

    @property
    def off_z_wires(self) -> Iterable[Item]:
        return (wire for wire, letter in self.letters if letter != "Z")

    def restricted(self, items: list[Item]) -> Query:
        subset = set(items)
        return PauliExpectation(items, tuple(pair for pair in self.letters if pair[0] in subset))


def word_queries(words: Iterable[PauliString]) -> list[Query]:
    """A query for the expectation of each word."""
    return [PauliExpectation([wire for wire, _ in word], word) for word in words]


@dataclass(eq=False)
class SecondMoment(Query):
    """⟨H²⟩ for a sum of Pauli words. It does not factor, so it is rewritten if it spans several components."""

    terms: PauliSum

    @property
    def off_z_wires(self) -> Iterable[Item]:
        return (wire for word in self.terms.words for wire, letter in word if letter != "Z")

    def of_branch(self, branch: Branch) -> Any:
        return readout.mean_square(branch.state, self.terms)

    def restricted(self, items: list[Item]) -> Query:
        return SecondMoment(items, self.terms)


@dataclass(eq=False)
class BasisProbability(Query):
    """The probability of one basis state of any number of wires."""

    bits: dict[Wire, int]

    @property
    def off_z_wires(self) -> Iterable[Item]:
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
    def inseparable(self) -> Sequence[Sequence[Item]]:
        return [*super().inseparable, *(gate.wires for gate in self.basis_change)]

    @property
    def off_z_wires(self) -> Iterable[Item]:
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
    """The density matrix of some wires."""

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
    """Any function of a branch. It ties together the components that it reads."""

    read: Callable[[Branch], Any]
    needs_pure_state: bool = False
    is_divisible = False

    def of_branch(self, branch: Branch) -> Any:
        return self.read(branch)


@dataclass(eq=False)
class Entanglement(Query):
    """A `metric` of the eigenvalues of some subsystems' density matrices, each given as one list for each factor."""

    subsystems: Sequence[Sequence[Wire]]
    metric: Callable[[Sequence[Sequence[Any]]], Any]
    needs_pure_state = True
    is_divisible = False

    def of_branch(self, branch: Branch) -> Any:
        return self.metric([readout.spectra(branch.state, wires) for wires in self.subsystems])


def answers_of(branch: Branch, queries: Sequence[Query]) -> list[Any]:
    """Each query's value in one branch. Pauli words are read together, since those with one X mask take one sweep."""
    words = [query.letters for query in queries if type(query) is PauliExpectation]
    means = iter(readout.pauli_expectations(branch.state, words).tolist() if words else ())
    return [next(means) if type(query) is PauliExpectation else query.of_branch(branch) for query in queries]


class Statistic(NamedTuple):
    """Some queries, and a function that makes one result of their answers."""

    queries: list[Query]
    finish: Callable[..., Any] = lambda mean: mean


def queries_of(statistics: Iterable[Statistic]) -> list[Query]:
    """All the statistics' queries, in order."""
    return [query for statistic in statistics for query in statistic.queries]


def finished(statistics: Iterable[Statistic], answers: Iterable[Any]) -> list[Any]:
    """Each statistic's result, from the answers to `queries_of(statistics)`."""
    remaining = iter(answers)
    return [statistic.finish(*islice(remaining, len(statistic.queries))) for statistic in statistics]
