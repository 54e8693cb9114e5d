"""Kleene's closure: APSP for the cost of about three products, where squaring needs ⌈log n⌉ of them.

A block is closed by whichever of three ways the public cost model finds cheapest. Gathering alone would not do at the
bottom: n/m blocks of m²/n rounds each, and the products above them, cost at least √n rounds.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from qclique_gpu.algorithms.classical.broadcast import own_rows
from qclique_gpu.algorithms.classical.one_hop import OneHopProduct
from qclique_gpu.algorithms.common.closure import Closure
from qclique_gpu.algorithms.common.one_hop import BlockProduct, rounds_of
from qclique_gpu.algorithms.common.product import plan_product, product_type, retype
from qclique_gpu.algorithms.common.run import Run, announcement
from qclique_gpu.algorithms.common.terms import Problem
from qclique_gpu.algorithms.local.floyd_warshall import CycleDetected, close
from qclique_gpu.algorithms.methods import part
from qclique_gpu.algorithms.traffic.exchange import Exchange, Repeated
from qclique_gpu.algorithms.traffic.homes import Spread, Tiles
from qclique_gpu.algorithms.traffic.layout import Grid, ceil_div, singles, whole
from qclique_gpu.algorithms.traffic.meter import Meter
from qclique_kernels.arrays import Array
from qclique_kernels.semiring import infinity

#: Below the top, the method's own product is considered only for blocks that it can cut into this many.
_SMALLEST_OWN = 16


class Way(ABC):
    """A way to close a block of `size` vertices, whose rows are with consecutive nodes.

    A node that sees a negative cycle keeps in step and says so at the end. The simulation just stops there.
    """

    rounds: int

    def __init__(self, problem: Problem, size: int) -> None:
        self.problem, self.size = problem, size

    @abstractmethod
    def exchanges(self) -> Iterator[Repeated]: ...

    @abstractmethod
    def close(self, run: Run, block: Array) -> Array: ...

    def filled_up(self, run: Run, block: Array, size: int) -> Array:
        """The block with isolated vertices added, up to this size."""
        xp = run.xp
        matrix = xp.where(xp.eye(size, dtype=np.bool_), 0, xp.full((size, size), infinity(block.dtype), block.dtype))
        matrix[: self.size, : self.size] = block
        return matrix

    def in_range(self, run: Run, walks: Array) -> Array:
        """No shortest path lies outside ±nW, and raising a walk to −nW hides no negative cycle."""
        bound = self.problem.bound
        return run.xp.where(walks > bound, infinity(walks.dtype), run.xp.maximum(walks, -bound))


class Gather(Way):
    """The owners of the block's rows all learn the whole of it."""

    def __init__(self, problem: Problem, size: int) -> None:
        super().__init__(problem, size)
        patterns = Spread(problem.n, size, size), Tiles(problem.n, Grid(whole(size), singles(size), size), "pairs")
        self.spread, self.fan = (Exchange("gather blocks", pattern, problem.leg_span) for pattern in patterns)
        self.rounds = rounds_of(problem.terms, self.exchanges())

    def exchanges(self) -> Iterator[Repeated]:
        return iter([(self.spread, 1), (self.fan, 1)] if self.size > 1 else [])

    def close(self, run: Run, block: Array) -> Array:
        copies = run.network.share(self.fan, run.network.send(self.spread, block)) if self.size > 1 else block[None]
        return self.in_range(run, own_rows(run, copies, lambda copy: close(run.backend, copy.copy())))


class Square(Way):
    def __init__(self, product: BlockProduct) -> None:
        super().__init__(product.problem, product.size)
        self.product, self.squarings = product, (product.size - 1).bit_length()
        self.rounds = self.squarings * product.rounds

    def exchanges(self) -> Iterator[Repeated]:
        return ((exchange, times * self.squarings) for exchange, times in self.product.exchanges())

    def close(self, run: Run, block: Array) -> Array:
        for _ in range(self.squarings):
            block = self.in_range(run, self.product.multiply(run, block, block))
        if (block.diagonal() < 0).any():
            raise CycleDetected
        return block


class Split(Way):
    """Close the first half, let the second half's paths through it, close the second half, and do the same back."""

    def __init__(self, size: int, product: BlockProduct, half: Way) -> None:
        super().__init__(product.problem, size)
        self.product, self.half = product, half
        self.rounds = 6 * product.rounds + 2 * half.rounds

    def exchanges(self) -> Iterator[Repeated]:
        products = (each for shift in (0, -self.half.size, self.half.size) for each in self.product.exchanges(shift))
        return ((exchange, 2 * times) for each in (self.half.exchanges(), products) for exchange, times in each)

    def close(self, run: Run, block: Array) -> Array:
        xp, h = run.xp, self.half.size

        def improved(known: Array, left: Array, right: Array, shift: int) -> Array:
            """`shift` leads from the owners of the left matrix's rows to those of the right's."""
            return xp.minimum(known, self.in_range(run, self.product.multiply(run, left, right, shift)))

        # A block of odd size gains an isolated vertex, so that the halves are alike.
        padded = self.filled_up(run, block, 2 * h)
        a, b, c, d = padded[:h, :h], padded[:h, h:], padded[h:, :h], padded[h:, h:]
        a = self.half.close(run, a)
        b = improved(b, a, b, 0)
        c = improved(c, c, a, -h)
        d = self.half.close(run, improved(d, c, b, -h))
        b = improved(b, b, d, h)
        c = improved(c, d, c, 0)
        a = improved(a, b, c, h)
        padded[:h, :h], padded[:h, h:], padded[h:, :h], padded[h:, h:] = a, b, c, d
        return padded[: self.size, : self.size]


def cheapest_way(product: OneHopProduct, own: type[BlockProduct] | None = None, budget: float = math.inf) -> Way:
    """For a block of this classical product's size. Its halves may be multiplied by the method's `own` product too.

    A way that costs more than the budget will not be used, so it need not be the best. Halving a block halves a quantum
    product's cost and quarters a classical one's, so once behind it stays behind.
    """
    problem, size = product.problem, product.size
    if size == 1:
        return Gather(problem, size)
    best = min(Gather(problem, size), Square(product), key=lambda way: way.rounds)
    half = ceil_div(size, 2)
    products: list[BlockProduct] = [classical := OneHopProduct(problem, half)]
    if own and half >= _SMALLEST_OWN:
        products.append(own(problem, half))
    chosen = min(products, key=lambda each: each.rounds)
    left = min(budget, best.rounds) - 6 * chosen.rounds
    if left <= 0:
        return best
    split = Split(size, chosen, cheapest_way(classical, None if chosen is classical else own, left / 2))
    return min(best, split, key=lambda way: way.rounds)


class DivideAndConquer(Closure):
    """A quantum method always splits the whole matrix with its own product. Below that, the cheaper product is used."""

    def _ranges(self, weight: int) -> list[int]:
        return [self.n * weight]

    @cached_property
    def _problem(self) -> Problem:
        return Problem(self.terms, self.ranges[0])

    @cached_property
    def way(self) -> Way:
        if not self.method.quantum or self.n == 1:
            return cheapest_way(OneHopProduct(self._problem))
        half = ceil_div(self.n, 2)
        own, classical = part(self.method.product)(self._problem, half), OneHopProduct(self._problem, half)
        return Split(self.n, own, cheapest_way(classical, type(own) if own.rounds < classical.rounds else None))

    @property
    def _verdicts(self) -> Exchange:
        return announcement("agree to stop", self.n)

    def _close(self, run: Run, weights: Array) -> tuple[Array, int]:
        distances = self.way.close(run, retype(run, weights, product_type(self.ranges[0])))
        if run.announce(self._verdicts, run.backend.to_host(distances.diagonal() < 0)).any():
            raise CycleDetected
        return retype(run, distances, weights.dtype), self.ranges[0]

    def charge(self, meter: Meter) -> None:
        meter.charge_all(self.way.exchanges())
        meter.charge(self._verdicts)
        if self.paths:
            plan_product(self.method, self._witness_problem(self.ranges[0])).charge(meter)

    def rough_rounds(self, meter: Meter) -> float:
        meter.charge(self._verdicts)
        return meter.ledger.rounds + self.way.rounds
