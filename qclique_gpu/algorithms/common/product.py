"""Distance products, as every method that builds on them sees them."""

from typing import Any, Protocol

import numpy as np

from qclique_gpu.algorithms.common.binary_search import BinarySearchProduct
from qclique_gpu.algorithms.common.finder import RecordedClasses
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.common.terms import Problem
from qclique_gpu.algorithms.methods import Method, resolve_class
from qclique_gpu.algorithms.traffic.meter import Meter
from qclique_kernels.arrays import Array
from qclique_kernels.semiring import infinity, integer_type


class Product(Protocol):
    """A plan for one distance product: its exchanges, which `multiply` sends and `charge` only bills."""

    #: How many n × n matrices of weights the simulation holds at once.
    matrices: int

    def multiply(self, run: Run, a: Array, b: Array) -> Array: ...

    def charge(self, meter: Meter, recorded: RecordedClasses = None) -> None: ...


def plan_product(method: Method, problem: Problem) -> Product:
    return (
        BinarySearchProduct(resolve_class(method.finder)(problem))
        if method.finder
        else resolve_class(method.product)(problem)
    )


def product_type(bound: int) -> np.dtype[Any]:
    """The narrowest type for a product of matrices within ±bound, its thresholds included."""
    return integer_type(2 * bound + 1)


def retype(run: Run, matrix: Array, dtype: np.dtype[Any]) -> Array:
    if matrix.dtype == dtype:
        return matrix
    return run.xp.where(matrix < infinity(matrix.dtype), matrix.astype(dtype), infinity(dtype))


def multiply(run: Run, method: Method, problem: Problem, a: Array, b: Array) -> Array:
    dtype = product_type(problem.bound)
    return plan_product(method, problem).multiply(run, retype(run, a, dtype), retype(run, b, dtype))
