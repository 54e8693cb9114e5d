"""The entry points: check the options, refuse what cannot fit, and check the input."""

from collections.abc import Callable, Hashable
from typing import Any

from qclique_gpu.algorithms.common.options import Options, Progress
from qclique_gpu.algorithms.footprint import require_run_memory
from qclique_gpu.graphs.matrices import shape_of, vertex_count
from qclique_gpu.graphs.operands import operands
from qclique_gpu.graphs.weights import weighted_graph
from qclique_gpu.names import DEFAULT_FAILURE
from qclique_gpu.results import ApspResult, ProductResult, TrianglesResult
from qclique_gpu.solving import solve_apsp, solve_product, solve_triangles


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
    literal: bool = False,
    noise: Callable[[Any], Any] | None = None,
) -> ApspResult:
    """All-pairs shortest paths on a simulated clique with one node for each vertex, and what they cost.

    Args:
        graph: a NetworkX graph, a square array (inf, or masked, is no edge; 0 is an edge), or a SciPy
            sparse matrix (a stored 0 is an edge). A matrix is directed: [i, j] is the edge from i to j.
        method: the paper's "quantum", or our "shuffle" or "minimum", in Õ(n^¼) rounds; the classical "floyd",
            "kleene", "semiring", "listing", "scan" or "broadcast"; or "direct", which uses no network.
        weight: the edge attribute. An edge without it weighs 1, as all do if this is None.
        paths: also compute what `path()` needs, and charge for it.
        constants: the method "quantum" as in the "paper", or "tuned".
        failure: the failure probability to aim for.
        attempts: a fixed number of Grover attempts in place of `failure`, for studying errors.
        bandwidth: bits or qubits on each ordered link in a round; ⌈log₂ n⌉ by default.
        device: the PennyLane device for the search circuits; `qclique.gpu` by default.
        backend: "auto", "cpu" or "cuda"; by default the variable QCLIQUE_BACKEND, or "auto".
        audit: carry every classical word over the links, and check every round.
        decimals: round the weights to this many places first.
        seed: the same seed gives the same distances and ledger on either backend.
        progress: True for a bar on standard error, or a function to call with the share done.
        literal: run every search as a real circuit on the network device; for "tuned", up to 15 vertices.
        noise: with `literal`, the links' noise, as for `Clique`.

    Returns:
        An `ApspResult`.

    Raises:
        NegativeCycleError: distances are undefined.
        GraphFormatError: a weight is NaN, -inf or no number.
        LimitError: the graph is too large for memory, or its weights for the method.
        ValueError, TypeError: an option is unknown, out of range or of the wrong kind.

    >>> inf = float("inf")
    >>> result = apsp([[0, 2, 9], [inf, 0, -1], [inf, inf, 0]], paths=True, seed=7)
    >>> result.distance(0, 2), result.path(0, 2)
    (1.0, [0, 1, 2])
    """
    options = Options.from_arguments(locals())
    require_run_memory(options, vertex_count(graph), apsp=True, paths=paths)
    return solve_apsp(options, weighted_graph(graph, weight, options.decimals), paths)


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
    literal: bool = False,
    noise: Callable[[Any], Any] | None = None,
) -> ProductResult:
    """The min-plus product c[i, j] = min over k of a[i, k] + b[k, j] on a simulated clique, and what it costs.

    Node i starts with row i of each matrix and ends with row i of the product. The network has as many nodes as the
    longest side.

    Args:
        a, b: the matrices, which may be rectangular. Entries may be ±inf, and +inf absorbs -inf.

    The other arguments are those of `apsp`.

    Returns:
        A `ProductResult`.

    Raises:
        ValueError: the shapes cannot be multiplied.
        LimitError: the matrices are too large for memory, or their entries for the method.

    >>> distance_product([[0, 5]], [[4], [-3]], seed=1).matrix
    array([[2.]])
    """
    options = Options.from_arguments(locals())
    (rows, inner), (depth, columns) = shape_of(a, "a"), shape_of(b, "b")
    if inner != depth:
        raise ValueError(f"a is {rows} × {inner} and b is {depth} × {columns}, so they cannot be multiplied")
    n = max(rows, inner, columns)
    # With no network nothing is padded to n × n, so a square as large as the largest matrix is enough.
    side = n if options.uses_network(n) else int(max(rows * inner, inner * columns, rows * columns) ** 0.5)
    require_run_memory(options, side)
    return solve_product(options, operands(a, b, options.decimals))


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
    literal: bool = False,
    noise: Callable[[Any], Any] | None = None,
) -> TrianglesResult:
    """The edges that lie on a triangle of negative weight, by the paper's FindEdges, and what that costs.

    Args:
        graph: an undirected graph or a symmetric matrix, in any form that `apsp` takes. Loops are ignored.

    The other arguments are those of `apsp`.

    Returns:
        A `TrianglesResult`.

    Raises:
        ValueError: the graph is directed, or a weight is no number.
        LimitError: the graph is too large for memory, or its weights for the method.

    >>> negative_triangles([[0, 1, 1], [1, 0, -3], [1, -3, 0]], seed=1).edges
    [(0, 1), (0, 2), (1, 2)]
    """
    options = Options.from_arguments(locals())
    require_run_memory(options, vertex_count(graph), tripartite=False)
    return solve_triangles(options, weighted_graph(graph, weight, options.decimals))
