"""Excel workbooks. A sheet is a table like any other, an edge list or a matrix, but its numbers stay numbers."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import time, timedelta
from itertools import compress, repeat
from operator import is_not
from typing import Any, TypeAlias
from unicodedata import normalize

from openpyxl import load_workbook
from openpyxl.utils import get_column_letter

from qclique_gpu.errors import GraphFormatError, LimitError
from qclique_gpu.io.edge_table import EdgeTable, ReadContext
from qclique_gpu.io.formats import REGISTRY
from qclique_gpu.io.formats.detection import detect_table_format
from qclique_gpu.io.formats.edgelist import lists_edges
from qclique_gpu.io.formats.matrix import looks_like_matrix
from qclique_gpu.io.numerals import NumberCell
from qclique_gpu.io.parsing import is_count, quoted
from qclique_gpu.io.source import MAX_BYTES, damage_reported, members_within_limits, read_member
from qclique_gpu.io.tables.rows import Rows

#: Empty cells take no room in the file, and eight bytes each in a table.
_MAX_CELLS = MAX_BYTES // 8
_MAX_ROWS, _MAX_GAP_CELLS = 2**20, 2**22
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
#: Libraries that write a formula and cannot compute it ask the spreadsheet to.
_RECALCULATE = re.compile(rb"fullCalcOnLoad=.(1|true)")

#: A sheet's values, by the row's number from 1, and the column's from 0.
Cells: TypeAlias = dict[int, dict[int, Any]]


class _Workbook:
    """A workbook, checked against the limits before openpyxl sees it."""

    def __init__(self, data: bytes) -> None:
        self._file, self._spanned = data, 0
        self._has_formulas = self._is_stale = False
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for member in members_within_limits(archive, len(data)):
                part = read_member(archive, member).replace(b"\0", b"")
                if b"<!ENTITY" in part:
                    raise GraphFormatError("the workbook declares XML entities, which are never expanded")
                self._has_formulas |= "sheets/" in member.filename and bool(_FORMULA.search(part))
                self._is_stale |= member.filename == "xl/workbook.xml" and bool(_RECALCULATE.search(part))
        self.sheets = self._sheets(values=True)

    def _sheets(self, values: bool) -> dict[str, Any]:
        book = load_workbook(io.BytesIO(self._file), read_only=True, data_only=values, keep_links=False)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # which some programs write wrongly
        return {sheet.title: sheet for sheet in book.worksheets}

    def cells(self, name: str) -> Cells:
        cells = {}
        for number, values in enumerate(self.sheets[name].iter_rows(values_only=True), 1):
            self._spanned += len(values)
            _require_cells(self._spanned if number <= _MAX_ROWS else _MAX_CELLS + 1)
            cells[number] = dict(compress(enumerate(values), map(is_not, values, repeat(None))))
        return cells

    def uncomputed(self, name: str, cells: Cells) -> str | None:
        """A cell with a formula whose value was never stored, or was stored as a placeholder of 0."""
        rows = self._sheets(values=False)[name].iter_rows() if self._has_formulas else ()
        formulas = [(cell.row, cell.column) for row in rows for cell in row if cell.data_type == "f"]
        blank = [(row, column) for row, column in formulas if not cells[row].get(column - 1)]
        if blank and (self._is_stale or blank == formulas):
            return f"{get_column_letter(blank[0][1])}{blank[0][0]}"
        return None


def _require_cells(count: int) -> None:
    if count > _MAX_CELLS:
        raise LimitError(f"the workbook's sheets span more than the limit of {_MAX_CELLS:,} cells")


def _text(value: Any) -> str:
    """A cell's value as the table readers take it."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else NumberCell(value)
    if isinstance(value, time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    return normalize("NFC", str(value).strip())


def _rows(cells: Cells) -> Rows | None:
    """A sheet as a table, without its comments, empty rows and margins. None if nothing is left."""
    texts = {line: {at: text for at, value in row.items() if (text := _text(value))} for line, row in cells.items()}
    texts = {line: row for line, row in texts.items() if row and not (len(row) == 1 and row.get(0, " ")[0] == "#")}
    if not texts:
        return None
    columns = range(min(map(min, texts.values())), max(map(max, texts.values())) + 1)
    _require_cells(len(texts) * len(columns))
    if len(texts) * (len(columns) - len(set().union(*texts.values()))) > _MAX_GAP_CELLS:
        raise LimitError(f"the empty columns within the sheet span more than the limit of {_MAX_GAP_CELLS:,} cells")
    padded = [list(map(row.get, columns, repeat(""))) for row in texts.values()]
    return Rows(padded, list(texts), "\t", [], columns.start)


def _asked_sheet(names: list[str], wanted: str | int) -> str:
    named = [name for fold in (str, str.casefold) for name in names if fold(name) == fold(str(wanted))]
    if named and isinstance(wanted, str):
        return named[0]
    if is_count(str(wanted)) and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise GraphFormatError(f"there is no sheet {wanted!r}; --sheet takes a name or a number, from: {_listed(names)}")


def _listed(names: list[str]) -> str:
    return ", ".join(map(quoted, names[:20])) + (", ..." if names[20:] else "")


def _is_graph(rows: Rows, context: ReadContext) -> bool:
    return looks_like_matrix(replace(rows), replace(context, warnings=[])) or lists_edges(rows, context)


def _the_graph_sheet(sheets: dict[str, Cells], context: ReadContext) -> str:
    """The only sheet, or else the only one that is a graph, or the only one that could be."""
    tables = [name for name, cells in sheets.items() if max(map(len, cells.values())) > 1] or list(sheets)
    if len(tables) > 1:
        tables = [name for name in tables if (rows := _rows(sheets[name])) and _is_graph(rows, context)] or tables
    if len(tables) > 1:
        raise GraphFormatError(f"several sheets could be the graph: {_listed(tables)}; choose one with --sheet")
    return tables[0]


@contextmanager
def _library_calls() -> Iterator[None]:
    """Report openpyxl's failures as damage, and hide its warnings."""
    with damage_reported(".xlsx"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions
        yield


def read_xlsx(data: bytes, context: ReadContext) -> EdgeTable:
    with _library_calls():
        book = _Workbook(data)
        if context.sheet is None:
            names = [name for name, sheet in book.sheets.items() if sheet.sheet_state == "visible"]
        else:
            names = [_asked_sheet(list(book.sheets), context.sheet)]
        sheets = {name: cells for name in names if any((cells := book.cells(name)).values())}
    name = _the_graph_sheet(sheets, context) if sheets else ""
    if not (rows := _rows(sheets.get(name, {}))):
        hidden = [name for name in book.sheets if name not in names]
        advice = f"; --sheet takes another, from: {_listed(hidden)}" if hidden else ""
        raise GraphFormatError(f"the {'workbook' if context.sheet is None else 'sheet'} is empty{advice}")
    context.notes.append(f"sheet {quoted(name)}")
    with _library_calls():
        if cell := book.uncomputed(name, sheets[name]):
            context.warn_of_cause(
                f"the formula in cell {cell} has no computed value, and was read as 0 or as empty; "
                "open the workbook in a spreadsheet, and save it"
            )
    table: EdgeTable = REGISTRY[detect_table_format(rows, context)].read(rows, context)
    return table
