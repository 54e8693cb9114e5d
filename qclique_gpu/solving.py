"""The three tasks, from checked input to a decoded result: on a network or, for `direct`, with none."""

from typing import Any

import numpy as np

from qclique_gpu.algorithms.common.options import Options
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.footprint import require_run_memory
from qclique_gpu.algorithms.local.cycles import bellman_ford
from qclique_gpu.algorithms.local.direct import direct_apsp, fastest_type
from qclique_gpu.algorithms.local.floyd_warshall import CycleDetected
from qclique_gpu.algorithms.tasks import network_apsp, network_product, network_triangles, plan_closure
from qclique_gpu.execution import execute
from qclique_gpu.graphs.operands import Operands
from qclique_gpu.graphs.weights import WeightedGraph
from qclique_gpu.results import ApspResult, ProductResult, TrianglesResult
from qclique_kernels.arrays import HostArray
from qclique_kernels.semiring import infinity


def solve_apsp(options: Options, graph: WeightedGraph, paths: bool) -> ApspResult:
    """`apsp` on a checked graph. If the method detects a negative cycle, Bellman–Ford names one in the error."""
    try:
        (distances, successors, squarings), fields = _run_apsp(options, graph, paths)
    except CycleDetected:
        pass
    else:
        if successors is not None:
            successors = successors.astype(np.int32)
            np.fill_diagonal(successors, -1)
        nodes = list(graph.nodes)
        return ApspResult(nodes=nodes, distances=distances, successors=successors, squarings=squarings, **fields)
    bellman_ford(graph)
    raise AssertionError("a negative cycle was detected, but the graph has none")


def _run_apsp(
    options: Options, graph: WeightedGraph, paths: bool
) -> tuple[tuple[HostArray, HostArray | None, int], dict[str, Any]]:
    """The distances, the successors and the number of squarings; and the fields of `Result`."""
    n, weights = len(graph.nodes), graph.weights
    if not options.uses_network(n):
        return execute(options, n, 1, lambda run: (*direct_apsp(run.backend, graph, paths), 0))
    bounds = plan_closure(options, n, weights.bound, paths).bounds
    dtype = weights.integer_type(2 * bounds[-1] + 1, options.method)
    require_run_memory(options, n, itemsize=dtype.itemsize, apsp=True, paths=paths)

    def protocol(run: Run) -> tuple[HostArray, HostArray | None, int]:
        host = run.backend.to_host
        distances, successors = network_apsp(run, options, run.backend.to_device(graph.adjacency(dtype)), paths)
        return weights.decode(host(distances)), None if successors is None else host(successors), run.squarings

    return execute(options, n, len(bounds), protocol)


def solve_product(options: Options, pair: Operands) -> ProductResult:
    """`distance_product` on checked operands."""
    (rows, inner), columns = pair.left.matrix.shape, pair.right.matrix.shape[1]
    n = max(rows, inner, columns)
    if options.uses_network(n):
        require_run_memory(options, n, itemsize=pair.integer_type(options.method).itemsize)

    def protocol(run: Run) -> HostArray:
        backend = run.backend
        if options.uses_network(n):
            a, b = map(backend.to_device, pair.encode(pair.integer_type(options.method), n))
            return backend.to_host(network_product(run, options, a, b))[:rows, :columns]
        dtype = fastest_type(backend, pair.larger, 1 if pair.minus_infinity_code is None else 5)
        return backend.to_host(backend.min_plus(*map(backend.to_device, pair.encode(dtype))))

    codes, fields = execute(options, n, 1, protocol)
    return ProductResult(matrix=pair.decode(codes), **fields)


def solve_triangles(options: Options, graph: WeightedGraph) -> TrianglesResult:
    """`negative_triangles` on a graph whose weights are checked, but which may still be directed."""
    nodes, weights, n = graph.nodes, graph.weights, len(graph.nodes)
    for u, v in np.argwhere(weights.matrix != weights.matrix.T)[:1]:
        raise ValueError(
            f"negative triangles need an undirected graph, but ({nodes[u]!r}, {nodes[v]!r}) weighs "
            f"{weights.matrix[u, v]:g} and its reverse {weights.matrix[v, u]:g}"
        )
    integers = weights.integer_type(2 * weights.bound + 1, options.method) if options.uses_network(n) else None
    if integers is not None:
        require_run_memory(options, n, itemsize=integers.itemsize, tripartite=False)

    def protocol(run: Run) -> HostArray:
        codes = weights.encode(fastest_type(run.backend, weights, 3) if integers is None else integers)
        np.fill_diagonal(codes, infinity(codes.dtype))
        edges = run.backend.to_device(codes)
        if integers is None:
            return run.backend.to_host(run.backend.min_plus(edges, edges) + edges < 0)
        return run.backend.to_host(network_triangles(run, options, edges))

    on_triangle, fields = execute(options, n, 1, protocol)
    return TrianglesResult(edges=[(nodes[u], nodes[v]) for u, v in np.argwhere(np.triu(on_triangle))], **fields)
