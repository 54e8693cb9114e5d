"""TSPLIB: a complete graph, from a matrix or from coordinates; or the edges of a Hamiltonian cycle problem."""

import re
from collections.abc import Callable
from itertools import takewhile

import numpy as np

from qclique_gpu.io.edge_table import EdgeTable, ReadContext, matrix_edges, numbered_vertices
from qclique_gpu.io.numerals import on_lines, parse_weights
from qclique_gpu.io.parsing import (
    data_lines,
    is_count,
    parse_error,
    quoted,
    require_complete_fits,
    require_count,
    require_vertices,
)
from qclique_kernels.arrays import HostArray

#: A section's numbers, each with its line.
Cells = list[tuple[str, int]]


def _geographic(points: HostArray) -> HostArray:
    """GEO distances, from degrees and minutes on an ideal sphere, with TSPLIB's own π."""
    latitude, longitude = (3.141592 * (np.trunc(points) + 5 * (points - np.trunc(points)) / 3) / 180).T
    across, apart = (np.cos(angle[:, None] - angle) for angle in (longitude, latitude))
    cosine = ((1 + across) * apart - (1 - across) * np.cos(latitude[:, None] + latitude)) / 2
    return np.asarray(np.floor(6378.388 * np.arccos(cosine.clip(-1, 1)) + 1))


def _norm(points: HostArray, order: float) -> HostArray:
    return np.asarray(np.linalg.norm(points[:, None] - points, order, axis=2))


_DISTANCES: dict[str, Callable[[HostArray], HostArray]] = {
    "EUC": lambda points: np.floor(_norm(points, 2) + 0.5),
    "MAN": lambda points: np.floor(_norm(points, 1) + 0.5),
    "MAX": lambda points: np.floor(_norm(points, np.inf) + 0.5),
    "CEIL": lambda points: np.ceil(_norm(points, 2)),
    "ATT": lambda points: np.ceil(np.sqrt(((points[:, None] - points) ** 2).sum(axis=2) / 10)),
    "GEO": _geographic,
}


class _Instance:
    """A TSPLIB file, split into its `KEY: value` lines and its sections."""

    def __init__(self, text: str, context: ReadContext) -> None:
        self.keys: dict[str, tuple[str, int]] = {}
        self.sections: dict[str, Cells] = {}
        self.mark, self.last, cells = context.decimal_mark or ".", 1, None
        for self.last, line in takewhile(lambda row: row[1].upper() != "EOF", data_lines(text)):
            if section := re.match(r"(\w+_SECTION)\s*:?", line, re.IGNORECASE):
                cells = self.sections[section[1].upper()] = []
                line = line[section.end() :]
            elif key := re.fullmatch(r"([A-Za-z_]+)\s*:\s*(.*)", line):
                self.keys[key[1].upper()], line = (key[2].upper(), self.last), ""
            if cells is not None:
                cells += ((cell, self.last) for cell in line.split())
            elif line:
                raise parse_error(self.last, f"{quoted(line)} is neither `KEY: value` nor in a section")
        size, self.size_line = self.value("DIMENSION")
        if not is_count(size):
            raise parse_error(self.size_line, "a line `DIMENSION: COUNT` was expected")
        require_vertices(int(size), self.size_line)
        self.n = int(size)

    def value(self, key: str) -> tuple[str, int]:
        """A key's value, and its line."""
        return self.keys.get(key, ("", 1))

    def numbers(self, section: str, count: int) -> HostArray:
        if section not in self.sections:
            raise parse_error(self.last, f"the file ends before its {section}")
        require_count(count, len(cells := self.sections[section]), self.size_line, self.last)
        return parse_weights([cell for cell, _ in cells], on_lines([line for _, line in cells]), self.mark)

    def explicit(self) -> HostArray:
        """The matrix of weights that the file lists, whole or as a triangle."""
        (layout, line), n = self.value("EDGE_WEIGHT_FORMAT"), self.n
        if layout == "FULL_MATRIX":
            return self.numbers("EDGE_WEIGHT_SECTION", n * n).reshape(n, n)
        if not (triangle := re.fullmatch("(UPPER|LOWER)(_DIAG)?_(ROW|COL)", layout)):
            problem = f"the EDGE_WEIGHT_FORMAT {layout!r} is neither FULL_MATRIX nor a triangle such as UPPER_ROW"
            raise parse_error(line, problem)
        offset, matrix = int(not triangle[2]), np.zeros((n, n))
        # One triangle by columns is the other by rows.
        upper = (triangle[1] == "UPPER") == (triangle[3] == "ROW")
        places = np.triu_indices(n, offset) if upper else np.tril_indices(n, -offset)
        matrix[places] = matrix[places[::-1]] = self.numbers("EDGE_WEIGHT_SECTION", len(places[0]))
        return matrix

    def from_coordinates(self) -> HostArray:
        kind, line = self.value("EDGE_WEIGHT_TYPE")
        if not re.fullmatch("(EUC|MAN|MAX)_[23]D|CEIL_2D|ATT|GEO", kind):
            problem = f"the EDGE_WEIGHT_TYPE {kind!r} is not EXPLICIT, EUC_…, MAN_…, MAX_…, CEIL_2D, ATT or GEO"
            raise parse_error(line, problem)
        width = 4 if kind.endswith("3D") else 3
        rows = self.numbers("NODE_COORD_SECTION", width * self.n).reshape(self.n, width)
        rows = rows[rows[:, 0].argsort()]
        if not np.array_equal(rows[:, 0] - rows[:1, 0], np.arange(self.n)) or not (abs(rows) < 1e150).all():
            raise parse_error(self.last, f"each vertex from 1 to {self.n} must have one line of finite coordinates")
        return _DISTANCES[kind.partition("_")[0]](rows[:, 1:])

    def listed_edges(self) -> EdgeTable:
        cells, edges, tail = self.sections["EDGE_DATA_SECTION"], [], None
        if not cells or cells[-1][0] != "-1":
            raise parse_error(self.last, "the edges do not end with -1; the file seems truncated")
        for cell, line in cells:
            if cell != "-1" and tail is not None:
                edges.append((tail, cell, line))
            if cell == "-1" or tail is None or self.value("EDGE_DATA_FORMAT")[0] != "ADJ_LIST":
                tail = cell if tail is None and cell != "-1" else None
        tails, heads, lines = zip(*edges, strict=True) if edges else ((), (), ())
        return EdgeTable(*numbered_vertices(self.n, tails, heads, lines), both_ways=True)


def read_tsplib(text: str, context: ReadContext) -> EdgeTable:
    context.refuse_named_weight("a TSPLIB file")
    instance = _Instance(text, context)
    kind, line = instance.value("TYPE")
    if kind in ("TOUR", "SOP"):
        problem = f"a TSPLIB file of the type {kind} gives an order of the cities, and is no weighted graph"
        raise parse_error(line, problem)
    if "EDGE_DATA_SECTION" in instance.sections and "EDGE_WEIGHT_TYPE" not in instance.keys:
        return instance.listed_edges()
    require_complete_fits(instance.n, instance.size_line)
    matrix = instance.explicit() if instance.value("EDGE_WEIGHT_TYPE")[0] == "EXPLICIT" else instance.from_coordinates()
    np.fill_diagonal(matrix, 0)
    if "EDGE_DATA_SECTION" in instance.sections:
        table = instance.listed_edges()
        table.weights, table.weight_source = matrix[table.tails, table.heads], "the matrix's entries"
        return table
    return matrix_edges(range(1, instance.n + 1), matrix, zero_is_edge=context.zero_is_edge is not False)
