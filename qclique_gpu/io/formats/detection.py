"""Detecting the format of text that has no signature. What no detector claims is a matrix or an edge list.

A detector is given the text, its first lines of data, whether the extension is its format's, and the context.
"""

import re
from itertools import islice

from qclique_gpu.errors import GraphFormatError
from qclique_gpu.io.edge_table import ReadContext
from qclique_gpu.io.formats import adjlist, metis
from qclique_gpu.io.formats.matrix import looks_like_matrix
from qclique_gpu.io.numerals import is_number
from qclique_gpu.io.parsing import data_lines, is_count
from qclique_gpu.io.tables.columns import is_heading
from qclique_gpu.io.tables.endpoints import RELATIONS
from qclique_gpu.io.tables.heading import TOP_ROWS
from qclique_gpu.io.tables.rows import Rows, split_rows

#: The lines that are looked at before the whole file is.
_PROBED_LINES = 200
_PROBED_CHARACTERS = 2**18


def detect_table_format(rows: Rows, context: ReadContext) -> str:
    """Which of "matrix" and "edgelist" the rows are."""
    if context.format in ("edgelist", "matrix"):
        return context.format
    return "matrix" if not context.endpoints_given and looks_like_matrix(rows, context) else "edgelist"


def detect_text_format(text: str, hinted: str | None, context: ReadContext) -> tuple[str, Rows | None]:
    """The format, and the rows if its reader takes them. `hinted` is what the file's extension suggests."""
    head = [line for _, line in islice(data_lines(text[:_PROBED_CHARACTERS]), _PROBED_LINES + 1)]
    head = head[:-1] if len(text) > _PROBED_CHARACTERS and head[1:] else head
    top = [re.split(r"[\s,;:|]+", line) for line in head[:TOP_ROWS]]
    if head and not context.endpoints_given and not is_heading(top[0], top):
        for kind, fits in _DETECTORS.items():
            if fits(text, head, hinted == kind, context):
                return kind, None
    rows = split_rows(text, context)
    kind = detect_table_format(rows, context)
    has_entries = kind == "matrix" and any(map(is_number, rows.cells[-1]))
    if not has_entries and head and not context.endpoints_given and _lists_bare_neighbours(text, head, context):
        return "adjlist", None
    return kind, rows


def _is_metis(text: str, head: list[str], hinted: bool, context: ReadContext) -> bool:
    """Whether it passes METIS's checks of counts and symmetry, as no table does by accident, or is a damaged one."""
    if not (header := metis.HEADER.match(text)) or not all(re.fullmatch(r"[\d\s.eE+-]*", line) for line in head):
        return False
    widths, lines = {len(line.split()) for line in head[1:]}, text.count("\n") - text.count("%")
    is_too_long = lines > int(header[1]) + _PROBED_LINES
    if not hinted and (not widths or is_too_long or (widths <= {2} and header[1] == header[2])):
        return False
    try:
        metis.read_metis(text, ReadContext())
    except GraphFormatError:
        if hinted:
            return len(widths) > 1
        return len(widths) > 2 and not _lists_bare_neighbours(text, head, ReadContext())
    return True


def _is_tgf(text: str, head: list[str], hinted: bool, context: ReadContext) -> bool:
    """Whether each line above a lone # declares an id, and the edges below it join those ids."""
    if "#" not in text or not (mark := re.search(r"\n[ \t]*#[ \t]*(\n|$)", text)):
        return False
    above = [line.split() for _, line in data_lines(text[: mark.start()])]
    below = [line.split() for _, line in data_lines(text[mark.end() :])]
    ids = {row[0] for row in above}
    labelled = not any(cell in ids and cell != row[0] for row in above for cell in row[1:2])
    declared = len(ids) == len(above) and all(set(row[:2]) <= ids for row in below)
    return bool(above) and (hinted or (bool(below) and declared and labelled))


def _is_lgl(text: str, head: list[str], hinted: bool, context: ReadContext) -> bool:
    """Whether comments of one word stand between the rows, and name vertices."""
    rows = [line.split() for line in head]
    starts_with_vertex = re.match(r"\s*#[ \t]*\S+[ \t]*\n", text)
    if not starts_with_vertex or not all(len(row) == 1 or is_number(" ".join(row[1:])) for row in rows):
        return False
    named = set(re.findall(r"^#[ \t]*(\S+)[ \t]*$", text[:_PROBED_CHARACTERS], re.MULTILINE))
    bare = all(len(row) == 1 and not re.search("[,;|]", row[0]) for row in rows)
    return hinted or (len(named) > 1 and (bare or not named.isdisjoint(row[0] for row in rows)))


def _is_sif(text: str, head: list[str], hinted: bool, context: ReadContext) -> bool:
    """Whether it is SIF. With three columns throughout and another extension, it is read as an edge list instead."""
    separator = "\t" if "\t" in text else None
    rows = [line.split(separator) for line in head]
    if hinted:
        return not all(len(row) == 2 or (len(row) == 3 and is_number(row[1])) for row in rows)
    return len(set(map(len, rows))) > 1 and {row[1] for row in rows if row[1:]} <= RELATIONS and max(map(len, rows)) > 2


def _is_adjacency_list(text: str, head: list[str], hinted: bool, context: ReadContext) -> bool:
    """Whether it has rows of `neighbour,weight` pairs, or a colon or an arrow after each vertex."""
    if hinted or re.search(r"^\S+ \d+\n\S+ \{", text[:_PROBED_CHARACTERS], re.MULTILINE):
        return True
    entries = adjlist.entries_of(enumerate(head))
    filled = [entry for entry in entries if entry.neighbours]
    if len(filled) > 2 and not filled[0].weights and not filled[0].marked:  # a size line
        filled = filled[1:]
    vertices, listed = {entry.vertex for entry in entries}, {cell for entry in filled for cell in entry.neighbours}
    if filled and 2 * sum(bool(entry.weights) for entry in filled) > len(filled):
        weighted = {cell for entry in filled if entry.weights for cell in entry.neighbours}
        return all(map(is_count, vertices | weighted)) or bool(vertices & listed)
    if not filled or not all(entry.marked for entry in filled):
        return False
    # `a -> b 3` is an edge with its weight.
    return not any(re.search("->|→", line) for line in head) or (
        len({len(entry.neighbours) for entry in entries}) > 1
        and len(vertices) == len(entries)
        and not any(is_number(entry.neighbours[-1]) != is_number(entry.vertex) for entry in filled)
    )


def _lists_bare_neighbours(text: str, head: list[str], context: ReadContext) -> bool:
    """Whether each row begins with a vertex of its own, and goes on with other rows' vertices."""
    probe = adjlist.entries_of(enumerate(head[1:]))
    widths = {len(entry.neighbours) for entry in probe}
    has_repeats = len({entry.vertex for entry in probe}) < len(probe)
    if has_repeats or widths <= {1} or (widths == {2} and len(head) >= _PROBED_LINES):
        return False
    if len(text) > _PROBED_CHARACTERS:
        probe = adjlist.entries_of(data_lines(text[:_PROBED_CHARACTERS]))[1:-1]
        if len({entry.vertex for entry in probe}) < len(probe):
            return False
    entries = adjlist.entries_of(data_lines(text))
    if entries and entries[0].vertex == str(len(entries) - 1) and not entries[0].neighbours[1:]:
        entries = entries[1:]
    rows = {entry.vertex: set(entry.neighbours) for entry in entries}
    widths, listed = {len(entry.neighbours) for entry in entries}, set().union(*rows.values())
    if len(rows) < len(entries) or len(entries) < 3:
        return False
    closed = listed <= rows.keys()
    symmetric = closed and all(vertex in rows[other] and other != vertex for vertex in rows for other in rows[vertex])
    if widths == {2} and symmetric and not all(map(is_number, listed)):
        return True
    if widths == {2} and symmetric:
        context.warn("this was read as an edge list with weights; if the rows list neighbours, use --format adjlist")
    if len(widths) == 1:
        return symmetric and min(widths) > 2
    if closed and not symmetric and len(widths) == 2 and 0 not in widths:
        context.likely_cause = "if each row lists a vertex's neighbours, use --format adjlist"
        return False
    return closed or (len(widths) > 2 and (adjlist.alternates(entries) or 4 * len(listed - rows.keys()) < len(listed)))


_DETECTORS = {"tgf": _is_tgf, "lgl": _is_lgl, "metis": _is_metis, "sif": _is_sif, "adjlist": _is_adjacency_list}
