"""The interface of a distance (min-plus) product, and running a method's own."""

from typing import Any, Protocol

import numpy as np

from qclique_gpu.algorithms.common.binary_search import BinarySearchProduct
from qclique_gpu.algorithms.common.find_edges import RecordedClasses
from qclique_gpu.algorithms.common.params import Problem
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.methods import Method, resolve_class
from qclique_gpu.algorithms.traffic.meter import Meter
from qclique_kernels.arrays import Array
from qclique_kernels.semiring import infinity, integer_type


class Product(Protocol):
    """A plan for one distance product: its exchanges, which `multiply` sends and `charge` only bills.

    `matrices` is how many n × n matrices of weights the simulation holds at once, for the memory check.
    """

    matrices: int

    def multiply(self, run: Run, a: Array, b: Array) -> Array: ...

    def charge(self, meter: Meter, recorded: RecordedClasses = None) -> None: ...


def plan_product(method: Method, problem: Problem) -> Product:
    """The method's plan for a product: its own, or a binary search over its FindEdges."""
    plan = resolve_class(method.finder or method.product)(problem)
    return BinarySearchProduct(plan) if method.finder else plan


def product_type(bound: int) -> np.dtype[Any]:
    """The narrowest type for a product of matrices within ±bound, its thresholds included."""
    return integer_type(2 * bound + 1)


def retype(run: Run, matrix: Array, dtype: np.dtype[Any]) -> Array:
    """The matrix in another integer type, with ∞ still ∞."""
    if matrix.dtype == dtype:
        return matrix
    return run.xp.where(matrix < infinity(matrix.dtype), matrix.astype(dtype), infinity(dtype))


def multiply(run: Run, method: Method, problem: Problem, a: Array, b: Array) -> Array:
    """The distance product of a and b by this method, in the narrowest type that is safe."""
    dtype = product_type(problem.bound)
    return plan_product(method, problem).multiply(run, retype(run, a, dtype), retype(run, b, dtype))
