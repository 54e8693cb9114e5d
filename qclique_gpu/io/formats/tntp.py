"""TNTP road networks: tags in angle brackets, a header after ~, and a row for each link that ends in a semicolon."""

import re

from qclique_gpu.io.edge_table import EdgeTable, ReadContext, numbered_vertices
from qclique_gpu.io.numerals import on_lines, parse_weights
from qclique_gpu.io.parsing import data_lines, parse_error, require_count, require_vertices
from qclique_gpu.io.tables.columns import column_name, describe_endpoints, weight_column
from qclique_gpu.io.tables.endpoints import requested_endpoints

_USUAL = ["init_node", "term_node", "capacity", "length", "free_flow_time", "b", "power", "speed", "toll", "link_type"]


def _names(comment: str) -> list[list[str]]:
    """The ways to read the header. Names may have spaces in them, and units after them."""
    comment = re.sub(r"\(.*?\)", "", comment).strip("~; \t")
    return [re.split(separator, comment) for separator in (r"\s*\t\s*", r"\s{2,}", r"\s+")]


def _fields(links: list[str], lines: list[int], names: list[list[str]]) -> list[list[str]]:
    """Each link's fields. A run of tabs may line the columns up, or stand around an empty field."""
    spaced = [link.split() for link in links]
    if {len(row) for row in spaced} not in [set(), *({len(split)} for split in names)]:
        tabbed = [[field.strip() for field in re.sub(r"\t *$", "", link).split("\t")] for link in links]
        if len(widths := set(map(len, tabbed))) == 1 and min(widths) in (len(names[0]), max(map(len, spaced))):
            spaced = tabbed if min(widths) > 1 else spaced
    for row, line in zip(spaced, lines, strict=True):
        if len(row) < 2 or len(row) != len(spaced[0]):
            raise parse_error(line, f"the link has {len(row)} field(s); {max(2, len(spaced[0]))} were expected")
    return spaced


def read_tntp(text: str, context: ReadContext) -> EdgeTable:
    tags: dict[str, tuple[int, int]] = {}
    links: list[str] = []
    lines, comment, number = [], "", 1
    for number, line in data_lines(text):
        if tag := re.match(r"<([^>]*)>\s*(\d{1,18})?", line):
            tags[tag[1].upper()] = int(tag[2] or 0), number
        elif line.startswith("~"):
            comment = comment if links else line
        elif (link := line.partition(";")[0]).strip():
            links.append(link)
            lines.append(number)
    rows = _fields(links, lines, names := _names(comment))
    if not {"NUMBER OF NODES", "NUMBER OF LINKS"} <= tags.keys():
        problem = "<NUMBER OF NODES> or <NUMBER OF LINKS> is missing; the links are in the file named …_net.tntp"
        raise parse_error(1, problem)
    require_vertices(*tags["NUMBER OF NODES"])
    require_count(tags["NUMBER OF LINKS"][0], len(rows), tags["NUMBER OF LINKS"][1], number)
    if (through := tags.get("FIRST THRU NODE", (1,))[0]) > 1:
        context.warn(
            f"the file lets no route pass through the vertices below {through}, but these routes may, "
            "so the distances are not the network's own, and can be much shorter"
        )
    columns = list(zip(*rows, strict=True)) or [(), ()]
    standard = (_USUAL + [""] * len(columns))[: len(columns)]
    header = next((split for split in names if len(split) == len(columns)), standard)
    tail, head = requested_endpoints(header, len(columns), context) or (0, 1)
    indexed = numbered_vertices(tags["NUMBER OF NODES"][0], columns[tail], columns[head], lines)
    table = EdgeTable(*indexed, both_ways=False, endpoint_source=describe_endpoints(header, tail, head))
    if (chosen := weight_column(header, columns, (tail, head), context)) is not None:
        table.weights = parse_weights(columns[chosen], on_lines(lines), context.decimal_mark)
        table.weight_source = column_name(header, chosen)
    return table
