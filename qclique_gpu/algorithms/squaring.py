"""Proposition 3: all-pairs shortest paths by repeated squaring, for every network method."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from qclique_gpu.algorithms.classical.broadcast import BroadcastProduct
from qclique_gpu.algorithms.common.finder import RecordedClasses
from qclique_gpu.algorithms.common.options import Options
from qclique_gpu.algorithms.common.run import Run, announcement
from qclique_gpu.algorithms.common.terms import Problem
from qclique_gpu.algorithms.local.closure import CycleDetected, close, close_with_paths
from qclique_gpu.algorithms.local.paths import bound_with_hops, with_hops, without_hops, witness_operands
from qclique_gpu.algorithms.methods import begin, charge_beginning, multiply, plan_product, retype
from qclique_gpu.network.exchange import Exchange, Span
from qclique_gpu.network.meter import Meter
from qclique_kernels.backend import Array
from qclique_kernels.semiring import infinity

_SETTLED, _CHANGED, _NEGATIVE = range(3)


def _verdicts(n: int) -> Exchange:
    return announcement("agree to stop", n, Span(_SETTLED, _NEGATIVE))


def squaring_bounds(n: int, bound: int, paths: bool) -> list[int]:
    """The range of the matrix that enters each squaring. ⌈log n⌉ of them reach round any cycle."""
    weight = bound_with_hops(n, bound) if paths else bound
    return [weight << i for i in range(max(1, (n - 1).bit_length()))]


def _witness_bound(n: int, last_squaring: int) -> int:
    return 2 * last_squaring * n + n


def product_bounds(n: int, bound: int, paths: bool) -> list[int]:
    """The ranges of all the products that a run may need."""
    bounds = squaring_bounds(n, bound, paths)
    return [*bounds, _witness_bound(n, bounds[-1])] if paths else bounds


def network_apsp(run: Run, options: Options, adjacency: Array, paths: bool) -> tuple[Array, Array | None]:
    """Distances, and successors if `paths`. The matrix's type must have room for the widest product."""
    n, xp, method = run.n, run.xp, options.method
    bound = begin(run, method, adjacency)
    terms = options.terms(n, product_bounds(n, bound, paths))
    if method == "broadcast":
        return _broadcast_apsp(run, Problem(terms, bound), adjacency, paths)

    distances = weights = with_hops(xp, adjacency) if paths else adjacency
    for entries in squaring_bounds(n, bound, paths):
        square = retype(run, multiply(run, method, Problem(terms, entries), distances, distances), adjacency.dtype)
        # A walk that is already known stays known, even if a search has just missed it.
        square = xp.minimum(square, distances)
        changed = (square < distances).any(axis=1).astype(np.int32)
        verdict = int(run.announce(_verdicts(n), xp.where(square.diagonal() < 0, _NEGATIVE, changed)).max())
        distances = square
        run.squarings += 1
        if verdict == _NEGATIVE:
            raise CycleDetected
        if verdict == _SETTLED:
            break
    if not paths:
        return distances, None
    witnesses = multiply(
        run, method, Problem(terms, _witness_bound(n, entries)), *witness_operands(xp, weights, distances)
    )
    return without_hops(xp, distances), xp.where(witnesses < infinity(witnesses.dtype), witnesses % n, -1)


def _broadcast_apsp(run: Run, problem: Problem, adjacency: Array, paths: bool) -> tuple[Array, Any]:
    def solve(copy: Array) -> Array:
        return run.xp.stack(close_with_paths(run.backend, copy) if paths else [close(run.backend, copy.copy())])

    solved = BroadcastProduct(problem).solve_locally(run, adjacency, solve)
    return solved[0].astype(adjacency.dtype), solved[1] if paths else None


def charge_apsp(
    meter: Meter,
    options: Options,
    bound: int,
    paths: bool = False,
    squarings: Iterable[int] | None = None,
    recorded: RecordedClasses = None,
) -> None:
    """Bill `network_apsp`. By default every squaring is needed; otherwise those with these numbers."""
    n, method = meter.n, options.method
    charge_beginning(meter, method, bound)
    terms = options.terms(n, product_bounds(n, bound, paths))
    if method == "broadcast":
        BroadcastProduct(Problem(terms, bound)).charge(meter)
        return
    bounds = squaring_bounds(n, bound, paths)
    for entries in bounds if squarings is None else [bounds[i] for i in squarings]:
        plan_product(method, Problem(terms, entries)).charge(meter, recorded)
        meter.charge(_verdicts(n))
    if paths:
        plan_product(method, Problem(terms, _witness_bound(n, entries))).charge(meter, recorded)
