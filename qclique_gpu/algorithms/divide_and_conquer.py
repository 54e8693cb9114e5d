"""Kleene's closure: APSP for the cost of about three products, where squaring needs ⌈log n⌉ of them.

To *close* a diagonal block is to solve APSP among its vertices. Each block gets whichever of `Gather`, `Square` and
`Split` the public cost model finds cheapest. Gathering alone would not do at the bottom: n/m blocks of m²/n rounds
each, and the products above them, cost at least √n rounds.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from itertools import chain

import numpy as np

from qclique_gpu.algorithms.classical.broadcast import solve_per_node
from qclique_gpu.algorithms.classical.one_hop import OneHopProduct
from qclique_gpu.algorithms.common.closure import Closure
from qclique_gpu.algorithms.common.one_hop import BlockProduct, model_rounds
from qclique_gpu.algorithms.common.params import Problem
from qclique_gpu.algorithms.common.product import plan_product, product_type, retype
from qclique_gpu.algorithms.common.run import Run, announcement
from qclique_gpu.algorithms.local.floyd_warshall import CycleDetected, floyd_warshall
from qclique_gpu.algorithms.methods import resolve_class
from qclique_gpu.algorithms.traffic.exchange import Exchange, Repeated
from qclique_gpu.algorithms.traffic.homes import HomesToWorkers, RowsToHomes
from qclique_gpu.algorithms.traffic.layout import Grid, ceil_div, one_block, singletons
from qclique_gpu.algorithms.traffic.meter import Meter
from qclique_kernels.arrays import Array
from qclique_kernels.semiring import infinity

#: Below the top, the quantum product is considered only for blocks of at least this many vertices.
_MIN_QUANTUM_SIZE = 16


class BlockSolver(ABC):
    """A plan for closing a block of `size` vertices, whose rows are with consecutive nodes, in `rounds` rounds.

    A node that sees a negative cycle keeps in step and says so at the end. The simulation just stops there.
    """

    rounds: int

    def __init__(self, problem: Problem, size: int) -> None:
        self.problem, self.size = problem, size

    @abstractmethod
    def exchanges(self) -> Iterator[Repeated]: ...

    @abstractmethod
    def close(self, run: Run, block: Array) -> Array:
        """The distances among the block's vertices."""

    def pad(self, run: Run, block: Array, size: int) -> Array:
        """The block with isolated vertices added, up to this size."""
        xp = run.xp
        matrix = xp.where(xp.eye(size, dtype=np.bool_), 0, xp.full((size, size), infinity(block.dtype), block.dtype))
        matrix[: self.size, : self.size] = block
        return matrix

    def clamp(self, run: Run, walks: Array) -> Array:
        """The walks' weights, with ∞ above nW and raised to at least −nW.

        No shortest path lies outside ±nW, and raising a walk to −nW hides no negative cycle.
        """
        bound = self.problem.bound
        return run.xp.where(walks > bound, infinity(walks.dtype), run.xp.maximum(walks, -bound))


class Gather(BlockSolver):
    """The base case: the owners of the block's rows all learn the whole of it, and solve it locally."""

    def __init__(self, problem: Problem, size: int) -> None:
        super().__init__(problem, size)
        n, span, grid = problem.n, problem.leg_span, Grid(one_block(size), singletons(size), size)
        self.spread = Exchange("gather blocks", RowsToHomes(n, size, size), span)
        self.share = Exchange("gather blocks", HomesToWorkers(n, grid, "pairs"), span)
        self.rounds = model_rounds(problem.params, self.exchanges())

    def exchanges(self) -> Iterator[Repeated]:
        return iter([(self.spread, 1), (self.share, 1)] if self.size > 1 else [])

    def close(self, run: Run, block: Array) -> Array:
        copies = run.network.share(self.share, run.network.send(self.spread, block)) if self.size > 1 else block[None]
        return self.clamp(run, solve_per_node(run, copies, lambda copy: floyd_warshall(run.backend, copy.copy())))


class Square(BlockSolver):
    """Repeated squaring of the block, ⌈log size⌉ times with no early stop."""

    def __init__(self, product: BlockProduct) -> None:
        super().__init__(product.problem, product.size)
        self.product, self.squarings = product, (product.size - 1).bit_length()
        self.rounds = self.squarings * product.rounds

    def exchanges(self) -> Iterator[Repeated]:
        return ((exchange, times * self.squarings) for exchange, times in self.product.exchanges())

    def close(self, run: Run, block: Array) -> Array:
        for _ in range(self.squarings):
            block = self.clamp(run, self.product.multiply(run, block, block))
        if (block.diagonal() < 0).any():
            raise CycleDetected
        return block


class Split(BlockSolver):
    """Kleene's recursion on the block's two halves: two closures and six products."""

    def __init__(self, size: int, product: BlockProduct, half: BlockSolver) -> None:
        super().__init__(product.problem, size)
        self.product, self.half = product, half
        self.rounds = 6 * product.rounds + 2 * half.rounds

    def exchanges(self) -> Iterator[Repeated]:
        products = (self.product.exchanges(shift) for shift in (0, -self.half.size, self.half.size))
        return ((exchange, 2 * times) for exchange, times in chain(self.half.exchanges(), *products))

    def close(self, run: Run, block: Array) -> Array:
        xp, h = run.xp, self.half.size

        def relax(known: Array, left: Array, right: Array, shift: int) -> Array:
            """min(known, left ⋆ right). `shift` leads from the owners of `left`'s rows to those of `right`'s."""
            return xp.minimum(known, self.clamp(run, self.product.multiply(run, left, right, shift)))

        # A block of odd size gains an isolated vertex, so that the halves are alike.
        padded = self.pad(run, block, 2 * h)
        a, b, c, d = padded[:h, :h], padded[:h, h:], padded[h:, :h], padded[h:, h:]
        a = self.half.close(run, a)
        b = relax(b, a, b, 0)
        c = relax(c, c, a, -h)
        d = self.half.close(run, relax(d, c, b, -h))
        b = relax(b, b, d, h)
        c = relax(c, d, c, 0)
        a = relax(a, b, c, h)
        padded[:h, :h], padded[:h, h:], padded[h:, :h], padded[h:, h:] = a, b, c, d
        return padded[: self.size, : self.size]


def cheapest_solver(
    product: OneHopProduct, quantum: type[BlockProduct] | None = None, budget: float = math.inf
) -> BlockSolver:
    """The cheapest solver for a block of this classical product's size. Its halves may use the `quantum` product.

    A solver that costs more than the budget will not be used, so it need not be the best. Halving a block halves a
    quantum product's cost and quarters a classical one's, so once behind it stays behind.
    """
    problem, size = product.problem, product.size
    if size == 1:
        return Gather(problem, size)
    best = min(Gather(problem, size), Square(product), key=lambda solver: solver.rounds)
    half = ceil_div(size, 2)
    products: list[BlockProduct] = [classical := OneHopProduct(problem, half)]
    if quantum and half >= _MIN_QUANTUM_SIZE:
        products.append(quantum(problem, half))
    chosen = min(products, key=lambda product: product.rounds)
    remaining = min(budget, best.rounds) - 6 * chosen.rounds
    if remaining <= 0:
        return best
    split = Split(size, chosen, cheapest_solver(classical, None if chosen is classical else quantum, remaining / 2))
    return min(best, split, key=lambda solver: solver.rounds)


class DivideAndConquer(Closure):
    """The closure of `kleene` and `minimum`: one `BlockSolver` for the whole matrix, then a check for negative cycles.

    A quantum method always splits the whole matrix with its own product. Below that, the cheaper product is used.
    """

    def _ranges(self, weight: int) -> list[int]:
        return [self.n * weight]

    @cached_property
    def _problem(self) -> Problem:
        return Problem(self.params, self.ranges[0])

    @cached_property
    def solver(self) -> BlockSolver:
        if not self.method.quantum or self.n == 1:
            return cheapest_solver(OneHopProduct(self._problem))
        half = ceil_div(self.n, 2)
        quantum, classical = resolve_class(self.method.product)(self._problem, half), OneHopProduct(self._problem, half)
        for_halves = type(quantum) if quantum.rounds < classical.rounds else None
        return Split(self.n, quantum, cheapest_solver(classical, for_halves))

    @property
    def _stop_flags(self) -> Exchange:
        return announcement("agree to stop", self.n)

    def _close(self, run: Run, weights: Array) -> tuple[Array, int]:
        distances = self.solver.close(run, retype(run, weights, product_type(self.ranges[0])))
        if run.announce(self._stop_flags, run.backend.to_host(distances.diagonal() < 0)).any():
            raise CycleDetected
        return retype(run, distances, weights.dtype), self.ranges[0]

    def charge(self, meter: Meter) -> None:
        meter.charge_all(self.solver.exchanges())
        meter.charge(self._stop_flags)
        if self.paths:
            plan_product(self.method, self._witness_problem(self.ranges[0])).charge(meter)

    def approx_rounds(self, meter: Meter) -> float:
        meter.charge(self._stop_flags)
        return meter.ledger.rounds + self.solver.rounds
