"""A matrix with the same labels across its top and down its side, which shows even when its shape is damaged."""

from qclique_gpu.errors import GraphFormatError
from qclique_gpu.graphs.numerals import is_number
from qclique_gpu.graphs.table import fault, quoted
from qclique_gpu.graphs.tables.columns import names_columns
from qclique_gpu.graphs.tables.rows import Rows, filled

NO_EDGE = {"", "-", "–", "—"}
_MOST_TITLES = 10


def is_entry(cell: str) -> bool:
    return cell in NO_EDGE or is_number(cell) or cell.lower() == "nan"


def _repeats_its_labels(rows: Rows, at: int, side: int = 0) -> bool:
    """Most of the words in this row also run down that side of the rows below, and stand above numbers."""
    top = rows.cells[at]
    if len(across := {cell for cell in top[1 + side : len(top) + side] if not is_entry(cell)}) < 3:
        return False
    body = rows.cells[at + 1 : at + len(top) + 3]
    down = {row[side] for row in body}
    return (
        2 * len(across & down) > len(across)
        and not names_columns(top)
        and 3 * sum(map(is_entry, body[len(body) // 2])) >= 2 * (len(body[len(body) // 2]) - 2) > 0
    )


def title_rows(rows: Rows) -> int:
    first = range(min(_MOST_TITLES, len(rows.cells)))
    wide = (i for i in first if filled(rows.cells[i]) > 1 or is_entry(rows.cells[i][0]))
    return next((i for i in first if _repeats_its_labels(rows, i)), next(wide, 0))


def shares_labels(rows: Rows) -> bool:
    return _repeats_its_labels(rows, title_rows(rows))


def put_labels_first(rows: Rows) -> None:
    """The rows' labels may stand in the last column, or the first column may be empty beneath the corner."""
    top, count = rows.cells[0], len(rows.cells)
    if not shares_labels(rows) and _repeats_its_labels(rows, 0, side=-1):
        rows.cells = [[row[-1], *row[:-1]] for row in rows.cells]
    elif 3 < count == len(top) and top[0] and not names_columns(top) and not any(row[0] for row in rows.cells[1:]):
        rows.cells = [[label, *row[1:]] for label, row in zip(top, rows.cells, strict=True)]


def not_square(rows: Rows) -> GraphFormatError:
    if not shares_labels(rows):
        shape = f"{len(rows.cells)} rows, the first with {len(rows.cells[0])} fields"
        return fault(rows.lines[-1], f"the matrix is not square: {shape}")
    titles = title_rows(rows)
    top, down = rows.cells[titles], [row[0] for row in rows.cells[titles + 1 :]]
    across = [cell for cell in top[top[0] not in down :] if cell]
    stray, lacking = ([name for name in mine if name not in other] for mine, other in ((down, across), (across, down)))
    causes = [f"no column is labelled {quoted(name)}" if name else "this row has no label" for name in stray[:1]]
    causes += [f"no row is labelled {quoted(name)}" for name in lacking[:1]]
    line = rows.lines[titles + 1 + down.index(stray[0]) if stray else -1]
    square = "the matrix's labels differ" if len(down) == len(across) else "the matrix is not square"
    return fault(line, f"{square}: {', and '.join(causes) or 'a label comes twice'}")
