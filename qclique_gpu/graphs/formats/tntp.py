"""TNTP road networks: tags in angle brackets, a header after ~, and a row for each link that ends in a semicolon."""

import re

from qclique_gpu.graphs.numerals import on_lines, parse_weights
from qclique_gpu.graphs.table import (
    EdgeTable,
    Reading,
    data_lines,
    fault,
    numbered_vertices,
    require_count,
    require_vertices,
)
from qclique_gpu.graphs.tables.columns import column_name, ends_name, weight_column
from qclique_gpu.graphs.tables.ends import asked_ends

_USUAL = ["init_node", "term_node", "capacity", "length", "free_flow_time", "b", "power", "speed", "toll", "link_type"]


def _header(comment: str, width: int) -> list[str]:
    """Names may have spaces in them, and units after them."""
    comment = re.sub(r"\(.*?\)", "", comment).strip("~; \t")
    for separator in (r"\s*\t\s*", r"\s{2,}", r"\s+"):
        if len(names := re.split(separator, comment)) == width:
            return names
    return (_USUAL + [""] * width)[:width]


def read_tntp(text: str, reading: Reading) -> EdgeTable:
    tags: dict[str, tuple[int, int]] = {}
    rows: list[list[str]] = []
    lines, comment, number = [], "", 1
    for number, line in data_lines(text):
        if tag := re.match(r"<([^>]*)>\s*(\d{1,18})?", line):
            tags[tag[1].upper()] = int(tag[2] or 0), number
        elif line.startswith("~"):
            comment = comment if rows else line
        elif fields := line.partition(";")[0].split():
            if len(fields) < 2 or (rows and len(fields) != len(rows[0])):
                raise fault(
                    number, f"the link has {len(fields)} field(s); {len(rows[0]) if rows else 10} were expected"
                )
            rows.append(fields)
            lines.append(number)
    if not {"NUMBER OF NODES", "NUMBER OF LINKS"} <= tags.keys():
        raise fault(1, "<NUMBER OF NODES> or <NUMBER OF LINKS> is missing; the links are in the file named …_net.tntp")
    require_vertices(*tags["NUMBER OF NODES"])
    require_count(tags["NUMBER OF LINKS"][0], len(rows), tags["NUMBER OF LINKS"][1], number)
    if (through := tags.get("FIRST THRU NODE", (1,))[0]) > 1:
        reading.warn(f"the file lets no route pass through the vertices below {through}, but these distances do")
    columns = list(zip(*rows, strict=True)) or [(), ()]
    header = _header(comment, len(columns))
    tail, head = asked_ends(header, len(columns), reading) or (0, 1)
    ends = numbered_vertices(tags["NUMBER OF NODES"][0], columns[tail], columns[head], lines)
    table = EdgeTable(*ends, None, None, False, ends=ends_name(header, tail, head))
    if (chosen := weight_column(header, columns, (tail, head), reading)) is not None:
        table.weights = parse_weights(columns[chosen], on_lines(lines), reading.decimal_mark)
        table.weight_source = column_name(header, chosen)
    return table
