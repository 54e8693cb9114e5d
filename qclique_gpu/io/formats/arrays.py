"""NumPy's .npy and .npz, dense or as SciPy saves sparse matrices. Nothing is ever unpickled."""

import io
import math
import zipfile
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from qclique_gpu.errors import GraphFormatError
from qclique_gpu.graphs.matrices import from_matrix, stored_entries
from qclique_gpu.io.edge_table import EdgeTable, ReadContext, matrix_edges
from qclique_gpu.io.parsing import require_vertices
from qclique_gpu.io.source import damage_reported, members_within_limits, read_member
from qclique_kernels.arrays import HostArray


def _load(data: bytes) -> HostArray:
    """One .npy array, whose header is checked before any memory is allocated."""
    stream = io.BytesIO(data)
    version = np.lib.format.read_magic(stream)
    read_header = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise GraphFormatError("the array holds pickled Python objects, which are never loaded; save it as numbers")
    if len(shape) == 2:
        require_vertices(max(shape))
    if math.prod(shape) * max(1, dtype.itemsize) > len(data) - stream.tell():
        raise GraphFormatError(f"the file is truncated: it is too short for an array of shape {shape}")
    return np.asarray(np.load(io.BytesIO(data), allow_pickle=False))


def _require_valid(table: EdgeTable) -> EdgeTable:
    """The table, unless a weight is NaN or −∞."""
    assert table.weights is not None
    for edge in np.flatnonzero(~(table.weights > -np.inf))[:1]:
        raise GraphFormatError(f"entry [{table.tails[edge]}, {table.heads[edge]}] is {table.weights[edge]}")
    return table


def _dense(array: HostArray, nodes: Sequence[Hashable] | None, context: ReadContext) -> EdgeTable:
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        raise GraphFormatError(f"a graph's matrix must be square, and the array's shape is {array.shape}")
    matrix = from_matrix(array, "the array")
    for row, column in np.argwhere(np.isnan(matrix))[:1]:
        raise GraphFormatError(f"entry [{row}, {column}] is nan")
    zeros = np.count_nonzero(matrix == 0) - np.count_nonzero(matrix.diagonal() == 0)
    zero_is_edge = array.dtype != np.bool_ if context.zero_is_edge is None else context.zero_is_edge
    if zeros and context.zero_is_edge is None and zero_is_edge and nodes is None and np.isfinite(matrix).all():
        context.warn("the array's zeros were read as edges of weight 0; if they mean no edge, use --zero-is-no-edge")
    return _require_valid(matrix_edges(nodes or range(len(matrix)), matrix, zero_is_edge))


def read_npy(data: bytes, context: ReadContext) -> EdgeTable:
    context.refuse_named_weight("a .npy file")
    with damage_reported(".npy"):
        array = _load(data)
    return _dense(array, None, context)


def read_npz(data: bytes, context: ReadContext) -> EdgeTable:
    with damage_reported(".npz"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = members_within_limits(archive, len(data))
        if not members or not all(member.filename.endswith(".npy") for member in members):
            raise GraphFormatError("this zip archive is no .npz file; name it .zip, or unpack it")
        arrays = {member.filename[:-4]: _load(read_member(archive, member)) for member in members}
    if {"format", "shape", "data"} <= arrays.keys():
        context.refuse_named_weight("a sparse matrix")
        with damage_reported(".npz"):
            return _require_valid(_sparse(arrays))
    matrices = [name for name, array in arrays.items() if array.ndim == 2 and name != "successors"]
    chosen = [name for name in matrices if name == context.weight] if context.weight else matrices
    if len(chosen) != 1:
        listed = ", ".join(matrices) or "none"
        raise GraphFormatError(f"choose one of the file's matrices with --weight; they are: {listed}")
    matrix, labels = arrays[chosen[0]], arrays.get("nodes")
    if labels is not None and (labels.shape != (len(matrix),) or len(set(labels.tolist())) < len(matrix)):
        raise GraphFormatError("the array 'nodes' must have one distinct label for each row")
    return _dense(matrix, None if labels is None else labels.tolist(), context)


def _sparse(arrays: dict[str, Any]) -> EdgeTable:
    """The edges in the arrays that `scipy.sparse.save_npz` writes."""
    from scipy import sparse

    shape = tuple(arrays["shape"].tolist())
    if len(shape) != 2 or shape[0] != shape[1]:
        raise GraphFormatError(f"a graph's matrix must be square, and this one's shape is {shape}")
    require_vertices(shape[0])
    kind = str(arrays["format"].astype(str))
    if kind == "coo":
        coordinates = tuple(arrays.get("coords", (arrays.get("row"), arrays.get("col"))))
        matrix = sparse.coo_array((arrays["data"], coordinates), shape=shape)
    elif kind == "dia":
        matrix = sparse.dia_array((arrays["data"], arrays["offsets"]), shape=shape)
    else:
        build = {"csr": sparse.csr_array, "csc": sparse.csc_array, "bsr": sparse.bsr_array}[kind]
        if np.any(np.diff(arrays["indptr"]) < 0):
            raise ValueError("its row pointers decrease")
        matrix = build((arrays["data"], arrays["indices"], arrays["indptr"]), shape=shape)
        matrix.check_format(full_check=True)  # SciPy's own loader would index with them unchecked
    rows, columns, values = stored_entries(matrix)
    weights = from_matrix(values[None], "the stored data")[0]
    tails, heads = rows.astype(np.int64), columns.astype(np.int64)
    return EdgeTable(range(shape[0]), tails, heads, weights, "the matrix's entries", both_ways=False)
