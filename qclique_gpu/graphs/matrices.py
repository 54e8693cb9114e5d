"""NetworkX graphs, arrays and sparse matrices as float64 entries: listed, or dense with ∞ for no edge."""

import sys
from collections.abc import Hashable, Iterable, Sequence
from decimal import Decimal
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np

from qclique_gpu.errors import GraphFormatError
from qclique_gpu.graphs.edges import Edges
from qclique_gpu.graphs.graph_file import GraphFile
from qclique_kernels.arrays import HostArray

#: A float32 prints any decimal of this many digits back unchanged.
_FLOAT32_DIGITS = 6


def is_networkx(graph: Any) -> bool:
    return "networkx" in sys.modules and isinstance(graph, sys.modules["networkx"].Graph)


def _is_sparse(graph: Any) -> bool:
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(graph))


def shape_of(matrix: Any, name: str) -> tuple[int, int]:
    """The shape of something that must be a matrix, found without making it dense."""
    if isinstance(matrix, str | bytes) or hasattr(matrix, "__fspath__"):
        raise TypeError(f"{name} is a file name; read the file with read_graph({str(matrix)!r}) first")
    if not (isinstance(matrix, Sequence) or hasattr(matrix, "shape") or hasattr(matrix, "__array__")):
        raise TypeError(f"{name} must be a NetworkX graph, an array or a sparse matrix, not {type(matrix).__name__}")
    try:
        shape = np.shape(matrix)
    except ValueError:
        raise GraphFormatError(f"the rows of {name} differ in length") from None
    if shape == (0,):
        return 0, 0
    if len(shape) != 2:
        raise GraphFormatError(f"{name} must be a matrix, but its shape is {shape}")
    return int(shape[0]), int(shape[1])


def vertex_count(graph: Any) -> int:
    """The number of vertices in any kind of graph. A matrix must be square."""
    if is_networkx(graph) or isinstance(graph, GraphFile):
        return len(graph.nodes)
    rows, columns = shape_of(graph, "the graph")
    if rows != columns:
        raise GraphFormatError(f"a graph's matrix must be square, not {rows} × {columns}")
    return rows


def edges_of(graph: Any, weight: Hashable | None) -> Edges | None:
    """The arcs of a graph that lists them, with an undirected edge both ways; None for a dense matrix."""
    if isinstance(graph, GraphFile):
        tails, heads = graph.tails, graph.heads
        if graph.directed:
            return Edges(tails, heads, graph.weights)
        return Edges.lightest(np.r_[tails, heads], np.r_[heads, tails], np.tile(graph.weights, 2))
    if is_networkx(graph):
        return _networkx_edges(graph, weight)
    return _sparse_edges(graph, "the graph") if _is_sparse(graph) else None


def _sparse_edges(matrix: Any, name: str) -> Edges:
    rows, columns, values = stored_entries(matrix)
    places = (f"{name}'s entry [{i}, {j}]" for i, j in zip(rows, columns, strict=True))
    return Edges.lightest(rows, columns, _reals(values, places))


def from_matrix(matrix: Any, name: str) -> HostArray:
    """A contiguous float64 matrix, which may be the caller's own and so must not be written to."""
    shape = shape_of(matrix, name)
    if _is_sparse(matrix):
        return _sparse_edges(matrix, name).dense(shape)
    values = np.asarray(matrix).reshape(shape)
    if values.dtype.kind in "US" and isinstance(matrix, Sequence):
        values = np.array(matrix, dtype=object)  # so that the error names the text, and no number beside it
    hidden = np.ma.getmaskarray(matrix) if np.ma.isMaskedArray(matrix) else None
    if hidden is not None:
        values = np.where(hidden, np.zeros((), values.dtype), values)
    places = (f"{name}'s entry [{i}, {j}]" for i, j in np.ndindex(shape))
    reals = _reals(values, places)
    return np.ascontiguousarray(reals if hidden is None else np.where(hidden, np.inf, reals))


def stored_entries(matrix: Any) -> tuple[HostArray, HostArray, HostArray]:
    """A sparse matrix's rows, columns and values, stored zeros included. They may be the caller's own arrays."""
    if matrix.format == "csr":  # the usual format, and quicker to read than to convert
        rows = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
        return rows, matrix.indices[: len(rows)], matrix.data[: len(rows)]
    if matrix.format == "dia":
        # SciPy drops a DIA matrix's stored zeros when it converts, so convert the entries' numbers.
        numbers = np.arange(1, matrix.data.size + 1).reshape(matrix.data.shape)
        stored = type(matrix)((numbers, matrix.offsets), shape=matrix.shape).tocoo()
        return stored.row, stored.col, matrix.data.ravel()[stored.data - 1]
    stored = matrix.tocoo()
    return stored.row, stored.col, stored.data


def _networkx_edges(graph: Any, weight: Hashable | None) -> Edges:
    """A NetworkX graph's arcs. An edge without the attribute weighs 1, and so do all if `weight` is None."""
    if callable(weight):
        raise TypeError("weight must name an edge attribute; a function is not supported")
    index = {node: i for i, node in enumerate(graph)}
    rows = [row for _, row in graph.adjacency()]
    tails = np.repeat([index[node] for node, _ in graph.adjacency()], [len(row) for row in rows]).astype(np.int64)
    heads = np.fromiter(map(index.__getitem__, chain.from_iterable(rows)), np.int64, len(tails))
    edges = list(chain.from_iterable(row.values() for row in rows))
    if graph.is_multigraph():
        parallel = [len(keyed) for keyed in edges]
        tails, heads = np.repeat(tails, parallel), np.repeat(heads, parallel)
        edges = [data for keyed in edges for data in keyed.values()]
    if edges and weight not in ("weight", None) and not any(weight in data for data in edges):
        present = ", ".join(sorted({repr(key) for data in edges for key in data})) or "none"
        raise GraphFormatError(f"no edge has the attribute {weight!r}; the attributes present are: {present}")
    values = [data.get(weight, 1) for data in edges]
    nodes = list(graph)
    places = (f"the weight of the edge ({nodes[u]!r}, {nodes[v]!r})" for u, v in zip(tails, heads, strict=True))
    kinds = set(map(type, values))
    dtype = kinds.pop() if len(kinds) == 1 and kinds < {np.float32, np.float16} else object
    return Edges.lightest(tails, heads, _reals(np.fromiter(values, dtype, len(values)), places))


def _reals(values: HostArray, places: Iterable[str]) -> HostArray:
    """The values as float64. `places` describes each in turn, and is read only to report an error."""
    if values.dtype in (np.float32, np.float16):
        return _widen(values)
    numbers: Any = Real | Decimal | np.bool_
    if values.dtype.kind in "biuf" or all(issubclass(kind, numbers) for kind in set(map(type, values.flat))):
        try:
            return values.astype(np.float64, copy=False)
        except OverflowError:
            pass
    for value, place in zip(values.ravel().tolist(), places, strict=True):
        if not isinstance(value, numbers):
            raise GraphFormatError(f"{place} is {value!r}, not a real number")
        if abs(value) > sys.float_info.max and abs(value) != np.inf:
            raise GraphFormatError(f"{place} is too large for a float")
    raise GraphFormatError(f"weights must be real numbers, not {values.dtype}")


def _widen(values: HostArray) -> HostArray:
    """Read float32(0.1) as the 0.1 that was typed, if all the values are such short decimals."""
    wide = values.astype(np.float64)
    if np.array_equal(np.rint(values), values):
        return wide
    largest = np.abs(wide[np.isfinite(wide)]).max(initial=0)
    for places in range(1, 23):
        if largest * 10**places >= 10**_FLOAT32_DIGITS:
            break
        if np.array_equal((rounded := wide.round(places)).astype(values.dtype), values):
            return rounded
    return wide
