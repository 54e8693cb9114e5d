"""Labelled matrices: the same labels across the top and down the side, which show even if the shape is damaged."""

from qclique_gpu.errors import GraphFormatError
from qclique_gpu.io.edge_table import ReadContext
from qclique_gpu.io.numerals import is_number, is_time
from qclique_gpu.io.parsing import parse_error, quoted
from qclique_gpu.io.tables.columns import names_columns
from qclique_gpu.io.tables.rows import Rows, filled

NO_EDGE = {"", "-", "–", "—"}
_MAX_TITLE_ROWS = 10


def is_entry(cell: str) -> bool:
    """Whether a cell could be a matrix's entry, and not a label."""
    return cell in NO_EDGE or is_number(cell) or is_time(cell) or cell.lower() == "nan"


def is_null(cell: str) -> bool:
    """Whether a cell is blank, a dash, 0 or inf, as a diagonal's cells are."""
    return cell in NO_EDGE or cell.lower() == "inf" or not cell.strip("0.,:e+")


def _repeats_its_labels(rows: Rows, at: int, side: int = 0) -> bool:
    """Whether most of the words in row `at` also run down column `side` below it, and stand above numbers."""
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
    """The number of rows of title above a matrix."""
    first = range(min(_MAX_TITLE_ROWS, len(rows.cells)))
    wide = (i for i in first if filled(rows.cells[i]) > 1 or is_entry(rows.cells[i][0]))
    return next((i for i in first if _repeats_its_labels(rows, i)), next(wide, 0))


def shares_labels(rows: Rows) -> bool:
    """Whether the columns' labels also label the rows."""
    return _repeats_its_labels(rows, title_rows(rows))


def put_labels_first(rows: Rows) -> None:
    """Put the rows' labels in the first column: from the last one, or from the top row if the first is empty."""
    top, count = rows.cells[0], len(rows.cells)
    if not shares_labels(rows) and _repeats_its_labels(rows, 0, side=-1):
        rows.cells = [[row[-1], *row[:-1]] for row in rows.cells]
    elif 3 < count == len(top) and not names_columns(top) and not any(row[0] for row in rows.cells[1:]):
        rows.cells = [[label, *row[1:]] for label, row in zip(top, rows.cells, strict=True)]


def drop_extra_labels(rows: Rows) -> None:
    """Keep one label for each row of a table of distances that has several, such as a name and an address.

    Rows that stop at the diagonal are padded.
    """
    last = rows.cells[-1]
    labels = next((i + 1 for i in reversed(range(len(last))) if not is_entry(last[i])), 0)
    for n in {len(last) - labels, filled(last) - labels, filled(last) - labels + 1}:
        if labels and 3 <= n <= len(rows.cells) <= n + _MAX_TITLE_ROWS and (body := _distances(rows, labels, n)):
            above = rows.cells[:-n]
            # The label that the columns repeat, or else the first that tells the rows apart.
            names, across = [{row[side] for row in body} for side in range(labels)], set(above[-1] if above else ())
            side = max(range(labels), key=lambda side: (len(names[side] & across), len(names[side])))
            rows.cells = [[row[side], *row[labels:]] if len(row) >= labels + n else row for row in (*above, *body)]
            rows.margin += labels - 1
            return


def _distances(rows: Rows, labels: int, n: int) -> list[list[str]] | None:
    """The last n rows, padded, if their diagonal is null and their first or last row is full; else None."""
    above, body = rows.cells[:-n], list(rows.cells[-n:])
    if any(names_columns(row) or (row[0] and any(map(is_number, row[labels:]))) for row in above):
        return None
    if all(len(row) - labels in (i, i + 1) for i, row in enumerate(body)):
        body = [row + [""] * (labels + n - len(row)) for row in body]
    body = [row if any(row[labels + n :]) else row[: labels + n] for row in body]
    if min(map(len, body)) < labels + n or any(is_entry(row[labels - 1]) for row in body):
        return None
    outer = body[0][labels + 1 : labels + n], body[-1][labels : labels + n - 1]
    is_full = any(all(is_entry(cell) and not is_null(cell) for cell in row) for row in outer)
    return body if is_full and all(is_null(row[labels + i]) for i, row in enumerate(body)) else None


def cut_remarks(rows: Rows, context: ReadContext) -> None:
    """Drop the columns on the right that hold no number, and whose headings label no row."""
    if not shares_labels(rows):
        return
    top, *body = rows.cells[title_rows(rows) :]
    width, down = len(body) + 1, {row[0] for row in body}
    is_square = {*top[1:width]} == down and down.isdisjoint(top[width:])
    if is_square and any(top[width:]) and not any(is_number(cell) for row in body for cell in row[width:]):
        context.notes.append(f"skipped as remarks: {quoted(top[width:])}")
        rows.cells = [row[:width] for row in rows.cells]


def not_square(rows: Rows) -> GraphFormatError:
    """The error for a matrix that is not square, which names a label that does not match if it can."""
    if not shares_labels(rows):
        shape = f"{len(rows.cells)} rows, the first with {len(rows.cells[0])} fields"
        return parse_error(rows.lines[-1], f"the matrix is not square: {shape}")
    titles = title_rows(rows)
    top, down = rows.cells[titles], [row[0] for row in rows.cells[titles + 1 :]]
    across = [cell for cell in top[top[0] not in down :] if cell]
    stray, lacking = ([name for name in mine if name not in other] for mine, other in ((down, across), (across, down)))
    causes = [f"no column is labelled {quoted(name)}" if name else "this row has no label" for name in stray[:1]]
    causes += [f"no row is labelled {quoted(name)}" for name in lacking[:1]]
    line = rows.lines[titles + 1 + down.index(stray[0]) if stray else -1]
    square = "the matrix's labels differ" if len(down) == len(across) else "the matrix is not square"
    return parse_error(line, f"{square}: {', and '.join(causes) or 'a label comes twice'}")
