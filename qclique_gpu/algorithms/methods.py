"""The network methods by name, and the steps that they all begin with."""

from typing import Any, Protocol

import numpy as np

from qclique_gpu.algorithms.classical.broadcast import BroadcastProduct
from qclique_gpu.algorithms.classical.listing import ListingFinder
from qclique_gpu.algorithms.classical.scan import ScanFinder
from qclique_gpu.algorithms.classical.semiring import SemiringProduct
from qclique_gpu.algorithms.common.binary_search import BinarySearchProduct
from qclique_gpu.algorithms.common.finder import Finder, RecordedClasses
from qclique_gpu.algorithms.common.run import Run, announcement, seed_broadcast
from qclique_gpu.algorithms.common.terms import PaperConstants, Problem
from qclique_gpu.algorithms.improved.tuned import TunedFinder
from qclique_gpu.algorithms.paper.promise import PaperFinder
from qclique_gpu.network.exchange import Exchange, Span
from qclique_gpu.network.meter import Meter
from qclique_kernels.backend import Array
from qclique_kernels.semiring import infinity, integer_type


class Product(Protocol):
    """A plan for one distance product: its exchanges, which `multiply` sends and `charge` only bills."""

    #: How many n × n matrices of weights the simulation holds at once.
    matrices: int

    def multiply(self, run: Run, a: Array, b: Array) -> Array: ...

    def charge(self, meter: Meter, recorded: RecordedClasses = None) -> None: ...


def plan_finder(method: str, problem: Problem) -> Finder | None:
    """FindEdges, for the methods that reduce a product to it."""
    constants = problem.terms.constants
    if method == "quantum":
        return (
            PaperFinder(problem, constants)
            if isinstance(constants, PaperConstants)
            else TunedFinder(problem, constants)
        )
    return {"scan": ScanFinder, "listing": ListingFinder}[method](problem) if method in ("scan", "listing") else None


def plan_product(method: str, problem: Problem) -> Product:
    if finder := plan_finder(method, problem):
        return BinarySearchProduct(finder)
    return SemiringProduct(problem) if method == "semiring" else BroadcastProduct(problem)


def product_type(bound: int) -> np.dtype[Any]:
    """The narrowest type for a product of matrices within ±bound, its thresholds included."""
    return integer_type(2 * bound + 1)


def retype(run: Run, matrix: Array, dtype: np.dtype[Any]) -> Array:
    if matrix.dtype == dtype:
        return matrix
    return run.xp.where(matrix < infinity(matrix.dtype), matrix.astype(dtype), infinity(dtype))


def multiply(run: Run, method: str, problem: Problem, a: Array, b: Array) -> Array:
    dtype = product_type(problem.bound)
    return plan_product(method, problem).multiply(run, retype(run, a, dtype), retype(run, b, dtype))


def _bound_exchanges(n: int, digits: int) -> tuple[Exchange, Exchange]:
    """No range is known yet, so each node first says how many bits its largest weight has."""
    return announcement("learn W", n, Span(0, max(63, digits))), announcement("learn W", n, Span(0, 2**digits - 1))


def begin(run: Run, method: str, *matrices: Array) -> int:
    """Share the public seed if the method has one, and learn W, the largest finite magnitude."""
    if method == "quantum":
        run.share_seed()
    xp = run.xp
    magnitudes = [xp.where(matrix < infinity(matrix.dtype), abs(matrix), 0) for matrix in matrices]
    largest = xp.concatenate(magnitudes, axis=1).max(axis=1)
    lengths = np.array([value.bit_length() for value in run.backend.to_host(largest).tolist()])
    digits = int(run.announce(_bound_exchanges(run.n, 0)[0], run.backend.to_device(lengths)).max())
    return int(run.announce(_bound_exchanges(run.n, digits)[1], largest).max())


def charge_beginning(meter: Meter, method: str, bound: int) -> None:
    meter.charge(seed_broadcast(meter.n), method == "quantum")
    for exchange in _bound_exchanges(meter.n, bound.bit_length()):
        meter.charge(exchange)
