"""Excel workbooks. A sheet is a table like any other: an edge list or a matrix."""

import io
import warnings
import zipfile
from typing import Any
from unicodedata import normalize

from qclique_gpu.errors import GraphFormatError, LimitError
from qclique_gpu.graphs.formats import TABLE
from qclique_gpu.graphs.source import MOST_BYTES, damage_reported, members_within_limits, read_member
from qclique_gpu.graphs.table import EdgeTable, Reading, quoted
from qclique_gpu.graphs.tables.columns import names_columns
from qclique_gpu.graphs.tables.rows import Rows, filled
from qclique_gpu.graphs.tables.shape import shape_of_rows

#: Empty cells take no room in the file, and eight bytes each here.
_MOST_CELLS = MOST_BYTES // 8
_MOST_ROWS = 2**20


def _text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return "" if value is None else normalize("NFC", str(value).strip())


def _rows(sheet: Any) -> Rows | None:
    sheet.reset_dimensions()  # which some programs write wrongly
    cells, lines, total = [], [], 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if (total := total + len(values)) > _MOST_CELLS or number > _MOST_ROWS:
            raise LimitError(f"the sheet {quoted(sheet.title)} spans more than the limit of {_MOST_CELLS:,} cells")
        if any(row := list(map(_text, values))) and not (row[0].startswith("#") and filled(row) == 1):
            cells.append(row)
            lines.append(number)
    if not cells:
        return None
    margin, width = min(next(i for i, cell in enumerate(row) if cell) for row in cells), max(map(filled, cells))
    if len(cells) * width > _MOST_CELLS:
        raise LimitError(f"the sheet {quoted(sheet.title)} spans more than the limit of {_MOST_CELLS:,} cells")
    return Rows([(row + [""] * width)[margin:width] for row in cells], lines, "\t", [])


def _sheets(data: bytes) -> dict[str, Rows]:
    from openpyxl import load_workbook

    with damage_reported(".xlsx"), zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
        for member in members_within_limits(archive, len(data)):
            if b"<!ENTITY" in read_member(archive, member).replace(b"\0", b""):
                raise GraphFormatError("the workbook declares XML entities, which are never expanded")
        warnings.simplefilter("ignore")  # about styles and extensions
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        return {sheet.title: rows for sheet in book.worksheets if (rows := _rows(sheet))}


def read_xlsx(data: bytes, reading: Reading) -> EdgeTable:
    if not (sheets := _sheets(data)):
        raise GraphFormatError("the workbook is empty")
    listing = [name for name, rows in sheets.items() if any(map(names_columns, rows.cells[:5]))]
    name = (listing or list(sheets))[0]
    if len(listing) != 1 < len(sheets):
        reading.warn(f"of {len(sheets)} sheets, only {quoted(name)} was read; to read another, save it by itself")
    reading.notes.append(f"sheet {quoted(name)}")
    table: EdgeTable = TABLE[shape_of_rows(sheets[name], reading)].read(sheets[name], reading)
    return table
