"""The entry points: check the input, choose the backend, run the method, and decode what it found."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from qclique_gpu.algorithms.common.options import Options, Progress
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.common.terms import Problem
from qclique_gpu.algorithms.footprint import require_room
from qclique_gpu.algorithms.local.closure import CycleDetected
from qclique_gpu.algorithms.local.cycles import bellman_ford
from qclique_gpu.algorithms.local.direct import direct_apsp, fastest_type
from qclique_gpu.algorithms.methods import begin, multiply
from qclique_gpu.algorithms.squaring import network_apsp, product_bounds
from qclique_gpu.algorithms.triangles import network_triangles
from qclique_gpu.execution import execute
from qclique_gpu.graphs.matrices import shape_of, vertex_count
from qclique_gpu.graphs.weights import Weights, operands, weighted_graph
from qclique_gpu.names import DEFAULT_FAILURE
from qclique_gpu.results import ApspResult, ProductResult, TrianglesResult
from qclique_kernels.backend import HostArray
from qclique_kernels.semiring import infinity


def apsp(
    graph: Any,
    *,
    method: str = "quantum",
    weight: Hashable | None = "weight",
    paths: bool = False,
    constants: str = "paper",
    failure: float = DEFAULT_FAILURE,
    attempts: int | None = None,
    bandwidth: int | None = None,
    device: Any = None,
    backend: str | None = None,
    audit: bool = False,
    decimals: int | None = None,
    seed: int | None = None,
    progress: Progress = False,
) -> ApspResult:
    """All-pairs shortest paths on a simulated clique with one node for each vertex, and what they cost.

    Args:
        graph: a NetworkX graph, a square array (inf, or masked, is no edge; 0 is an edge), or a SciPy
            sparse matrix (a stored 0 is an edge).
        method: "quantum", in Õ(n^¼) rounds; the classical "scan", "listing", "semiring" or "broadcast";
            or "direct", which uses no network.
        weight: the edge attribute. An edge without it weighs 1, as all do if this is None.
        paths: also compute what `path()` needs, and charge for it.
        constants: the quantum method as in the "paper", or "tuned".
        failure: the failure probability to aim for.
        attempts: a fixed number of Grover attempts in place of `failure`, for studying errors.
        bandwidth: bits or qubits on each ordered link in a round; ⌈log₂ n⌉ by default.
        device: the PennyLane device for the search circuits; `qclique.gpu` by default.
        backend: "auto", "cpu" or "cuda"; by default the variable QCLIQUE_BACKEND, or "auto".
        audit: carry every classical word over the links, and check every round.
        decimals: round the weights to this many places first.
        seed: the same seed gives the same distances and ledger on either backend.
        progress: True for a bar on standard error, or a function to call with the share done.

    Raises:
        NegativeCycleError: distances are undefined.
        GraphFormatError: a weight is NaN, -inf or no number.
        LimitError: the graph is too large for memory, or its weights for the method.

    >>> inf = float("inf")
    >>> result = apsp([[0, 2, 9], [inf, 0, -1], [inf, inf, 0]], paths=True, seed=7)
    >>> result.distance(0, 2), result.path(0, 2)
    (1.0, [0, 1, 2])
    """
    options = Options(method, constants, failure, attempts, bandwidth, device, backend, audit, decimals, seed, progress)
    n = vertex_count(graph)
    require_room(options, n, paths=paths)
    checked = weighted_graph(graph, weight, options.decimals)
    weights, on_network = checked.weights, method != "direct" and n > 0
    bounds = product_bounds(n, weights.bound, paths)
    if on_network:
        dtype = weights.integer_type(2 * bounds[-1] + 1, method)
        require_room(options, n, itemsize=dtype.itemsize, paths=paths)

    def protocol(run: Run) -> tuple[HostArray, HostArray | None, int]:
        if not on_network:
            return *direct_apsp(run.backend, checked, paths), 0
        host = run.backend.to_host
        distances, successors = network_apsp(run, options, run.backend.to_device(checked.adjacency(dtype)), paths)
        return (weights.decode(host(distances)), None if successors is None else host(successors), run.squarings)

    try:
        (distances, successors, squarings), record = execute(options, n, len(bounds), protocol)
    except CycleDetected:
        pass
    else:
        if successors is not None:
            successors = successors.astype(np.int32)
            np.fill_diagonal(successors, -1)
        return ApspResult(
            nodes=list(checked.nodes), distances=distances, successors=successors, squarings=squarings, **record
        )
    bellman_ford(checked)
    raise AssertionError("a negative cycle was detected, but the graph has none")


def distance_product(
    a: Any,
    b: Any,
    *,
    method: str = "quantum",
    constants: str = "paper",
    failure: float = DEFAULT_FAILURE,
    attempts: int | None = None,
    bandwidth: int | None = None,
    device: Any = None,
    backend: str | None = None,
    audit: bool = False,
    decimals: int | None = None,
    seed: int | None = None,
    progress: Progress = False,
) -> ProductResult:
    """The matrix c[i, j] = min over k of a[i, k] + b[k, j], with the options of `apsp`.

    Entries may be ±inf, and +inf absorbs -inf. Node i starts with row i of each matrix and ends with row i
    of the product. The network has as many nodes as the longest side.

    >>> distance_product([[0, 5]], [[4], [-3]], seed=1).matrix
    array([[2.]])
    """
    options = Options(method, constants, failure, attempts, bandwidth, device, backend, audit, decimals, seed, progress)
    (rows, inner), (depth, columns) = shape_of(a, "a"), shape_of(b, "b")
    if inner != depth:
        raise ValueError(f"a is {rows} × {inner} and b is {depth} × {columns}, so they cannot be multiplied")
    n = max(rows, inner, columns)
    on_network = method != "direct" and n > 0
    require_room(options, n if on_network else int(max(rows * inner, inner * columns, rows * columns) ** 0.5))
    pair = operands(a, b, options.decimals)
    larger = max(pair, key=lambda weights: weights.largest)
    # −∞ travels as a number so low that any sum with it lies below every finite sum.
    largest = larger.largest if larger.places is None else larger.bound
    bottom = -4 * largest - 1 if any(weights.has_minus_infinity for weights in pair) else None
    if on_network:
        dtype = larger.integer_type(2 * int(-(bottom or -largest)) + 1, method)
        require_room(options, n, itemsize=dtype.itemsize)
    else:
        dtype = fastest_type(larger, 1 if bottom is None else 5)

    def encode(weights: Weights) -> HostArray:
        codes = weights.encode(dtype)
        if bottom is not None:
            codes[weights.matrix == -np.inf] = bottom
        if on_network:
            codes = np.pad(codes, [(0, n - side) for side in codes.shape], constant_values=infinity(dtype))
        return codes

    def protocol(run: Run) -> HostArray:
        left, right = (run.backend.to_device(encode(weights)) for weights in pair)
        if not on_network:
            return run.backend.to_host(run.backend.min_plus(left, right))
        bound = begin(run, method, left, right)
        product = multiply(run, method, Problem(options.terms(n, [bound]), bound), left, right)
        return run.backend.to_host(product)[:rows, :columns]

    codes, record = execute(options, n, 1, protocol)
    matrix = larger.decode(codes)
    if bottom is not None:
        matrix[codes < -2 * largest] = -np.inf
    return ProductResult(matrix=matrix, **record)


def negative_triangles(
    graph: Any,
    *,
    method: str = "quantum",
    weight: Hashable | None = "weight",
    constants: str = "paper",
    failure: float = DEFAULT_FAILURE,
    attempts: int | None = None,
    bandwidth: int | None = None,
    device: Any = None,
    backend: str | None = None,
    audit: bool = False,
    decimals: int | None = None,
    seed: int | None = None,
    progress: Progress = False,
) -> TrianglesResult:
    """FindEdges: the edges of an undirected graph that lie on a triangle of negative weight.

    The options are those of `apsp`. Loops are ignored.

    >>> negative_triangles([[0, 1, 1], [1, 0, -3], [1, -3, 0]], seed=1).edges
    [(0, 1), (0, 2), (1, 2)]
    """
    options = Options(method, constants, failure, attempts, bandwidth, device, backend, audit, decimals, seed, progress)
    n = vertex_count(graph)
    require_room(options, n, tripartite=False)
    checked = weighted_graph(graph, weight, options.decimals)
    nodes, weights, on_network = checked.nodes, checked.weights, method != "direct" and n > 0
    for u, v in np.argwhere(weights.matrix != weights.matrix.T)[:1]:
        raise ValueError(
            f"negative triangles need an undirected graph, but ({nodes[u]!r}, {nodes[v]!r}) weighs "
            f"{weights.matrix[u, v]:g} and its reverse {weights.matrix[v, u]:g}"
        )
    dtype = weights.integer_type(2 * weights.bound + 1, method) if on_network else fastest_type(weights, 3)
    require_room(options, n, itemsize=dtype.itemsize, tripartite=False)

    def protocol(run: Run) -> HostArray:
        codes = weights.encode(dtype)
        np.fill_diagonal(codes, infinity(dtype))
        edges = run.backend.to_device(codes)
        if on_network:
            return run.backend.to_host(network_triangles(run, options, edges))
        return run.backend.to_host(run.backend.min_plus(edges, edges) + edges < 0)

    found, record = execute(options, n, 1, protocol)
    return TrianglesResult(edges=[(nodes[u], nodes[v]) for u, v in np.argwhere(np.triu(found))], **record)
