"""The interface of FindEdges: which pairs (u, v) lie on a negative triangle?

A triangle (u, v, w) has the *pair weight* f(u, v) and the two *legs* f(u, w) and f(w, v).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from qclique_gpu.algorithms.common.params import Problem
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.traffic.exchange import Span
from qclique_gpu.algorithms.traffic.meter import Meter
from qclique_kernels.arrays import Array, HostArray

#: The workers' classes that a run recorded, call by call. None stands for the worst case.
RecordedClasses = Iterator[HostArray] | None


@dataclass
class TriangleLegs:
    """The legs, left[u, w] = f(u, w) and right[w, v] = f(w, v), each held by the node of its row.

    `minima` caches the workers' block minima, because a binary search asks about the same legs again and again.
    """

    left: Array
    right: Array
    minima: Array | None = None


class FindEdgesOracle(NamedTuple):
    """FindEdges on fixed legs, to be called with one matrix of pair weights after another.

    Attributes:
        find_edges: marks the pairs on a negative triangle, given f(u, v), with ∞ for a pair outside the paper's S.
        deal: moves the weights from the rows' owners to the nodes that call it, where those are other nodes.
        collect: moves the results back to the rows' owners.
    """

    find_edges: Callable[[Array], Array]
    deal: Callable[[Array], Array] = lambda pair_weights: pair_weights
    collect: Callable[[Array, Span], Array] = lambda values, span: values


class FindEdges(ABC):
    """A plan for FindEdges: its exchanges, which `start` sends and `charge` only bills.

    `matrices` is how many n × n matrices of weights the simulation holds at once, for the memory check.
    """

    matrices: int

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def start(self, run: Run, legs: TriangleLegs) -> FindEdgesOracle:
        """Do the work that depends on the legs alone, and return the oracle for them."""

    @abstractmethod
    def charge(self, meter: Meter, calls: int, recorded: RecordedClasses = None) -> None:
        """Bill the start, so many calls, and the collection of a product."""
