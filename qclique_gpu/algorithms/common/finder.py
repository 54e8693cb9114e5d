"""FindEdges, as every method that reduces to it sees it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.common.terms import Problem
from qclique_gpu.algorithms.traffic.exchange import Span
from qclique_gpu.algorithms.traffic.meter import Meter
from qclique_kernels.arrays import Array, HostArray

#: The workers' classes that a run recorded, call by call. None stands for the worst case.
RecordedClasses = Iterator[HostArray] | None


@dataclass
class TriangleLegs:
    """left[u, w] = f(u, w) and right[w, v] = f(w, v), each held by the node of its row."""

    left: Array
    right: Array
    #: The workers' block minima, kept because a binary search asks about the same legs again and again.
    minima: Array | None = None


class FindEdgesOracle(NamedTuple):
    """FindEdges on fixed legs."""

    #: Takes the matrix of f(u, v), with ∞ where a pair is not wanted, and marks the pairs on a negative triangle.
    find_edges: Callable[[Array], Array]
    #: The way from the rows' owners to the nodes that ask and learn, and back, where those are other nodes.
    deal: Callable[[Array], Array] = lambda pair_weights: pair_weights
    collect: Callable[[Array, Span], Array] = lambda values, span: values


class FindEdges(ABC):
    """A plan for FindEdges: its exchanges, which `start` sends and `charge` only bills."""

    #: How many n × n matrices of weights the simulation holds at once, for the memory check.
    matrices: int

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def start(self, run: Run, legs: TriangleLegs) -> FindEdgesOracle: ...

    @abstractmethod
    def charge(self, meter: Meter, calls: int, recorded: RecordedClasses = None) -> None:
        """Bill the start, so many calls, and the collection of a product."""
