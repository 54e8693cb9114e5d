"""Which sheet is the graph, and cells that keep their types."""

import io
import zipfile
from datetime import time, timedelta

import pytest
from typer.testing import CliRunner

import qclique_gpu as qc
from qclique_gpu.cli.app import app
from reference import arcs
from workbooks import workbook

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CHAIN = {("a", "b"): 3, ("b", "c"): 4}
EDGES, OTHERS = [["u", "v", "km"], ["a", "b", 3], ["b", "c", 4]], [["from", "to"], ["x", "y"]]
MATRIX = [[None, "a", "b", "c"], ["a", 0, 3], ["b", None, 0, 4], ["c", None, None, 0]]
NODES = [["id", "name", "weight"], [1, "a", 2], [2, "b", 1], [3, "c", 3]]
DEMANDS = [["customer", "demand", "weight"], [1, 2, 5], [2, 3, 6], [3, 1, 7]]


@pytest.mark.parametrize(
    "sheets",
    [
        [
            [["About this file"]],
            [[], [None, "Roads"], [None, "id", "from", "to", "km"], [None, 1, "a", "b", 3.0], [None, 2, "b", "c", "4"]],
        ],
        [MATRIX],
        [NODES, EDGES],
        [NODES, [], [["von", "nach", "km"], *EDGES[1:]]],
        [NODES, EDGES[1:]],
        [MATRIX, DEMANDS],
    ],
)
def test_the_one_sheet_that_is_a_graph_is_read(read, sheets):
    assert arcs(read(workbook(*sheets))) == CHAIN


def test_a_hidden_sheet_is_read_only_if_asked_for(read):
    book = workbook(OTHERS, EDGES, hidden=[1])
    assert (arcs(read(book)), arcs(read(book, sheet=1))) == (CHAIN, {("x", "y"): 1})
    with pytest.raises(qc.GraphFormatError, match="empty; --sheet takes another, from: 'Sheet1'"):
        read(workbook(EDGES, [], hidden=[1]))


def test_several_graphs_need_a_choice(read, tmp_path):
    book = workbook(OTHERS, NODES, MATRIX)
    with pytest.raises(qc.GraphFormatError, match=r"'Sheet1', 'Sheet3'; choose one with --sheet"):
        read(book)
    assert all(arcs(read(book, sheet=sheet)) == CHAIN for sheet in (3, "3", "Sheet3", "SHEET3"))
    for sheet in (0, 4, "Roads"):
        with pytest.raises(qc.GraphFormatError, match=r"no sheet .*'Sheet1', 'Sheet2', 'Sheet3'"):
            read(book, sheet=sheet)
    with pytest.raises(TypeError, match="sheet must be a name or a number"):
        read(book, sheet=1.5)
    for command in ("apsp --method", "compare --methods"):
        name, flag = command.split()
        done = CliRunner().invoke(app, [name, str(tmp_path / "graph.txt"), "--sheet", "3", flag, "direct"])
        assert "sheet 'Sheet3'" in done.stdout


def test_a_sheet_s_columns_and_shape_can_be_chosen(read):
    assert arcs(read(workbook([["x", "a", "b", 3], ["y", "d", "c", 4]]), source=2, target=3))["d", "c"] == 4
    assert arcs(read(workbook([[0, 1, 5], [1, 0, 3], [2, 1, 0]]), format="edgelist"))[0, 1] == 5


def with_stored(data, values, recalculate):
    """The workbook as another program writes it: each formula has a value."""
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(stream, "w") as new:
        for name in old.namelist():
            part = old.read(name).replace(b"<v></v>", b"<v />").replace(b"<v/>", b"<v />")
            for value in values:
                part = part.replace(b"<v />", b"<v>%d</v>" % value, 1)
            new.writestr(name, part if recalculate else part.replace(b'fullCalcOnLoad="1"', b""))
    return stream.getvalue()


def test_a_formula_with_no_value_is_named(read):
    book = workbook([["from", "to", "weight"], ["a", "b", "=1+2"], ["b", "c", "=C2+1"]])
    with pytest.raises(qc.GraphFormatError, match="cell C2 has no computed value"):
        read(book)
    for values, recalculate, cell in (((0, 0), True, "C2"), ((0, 0), False, "C2"), ((3, 0), True, "C3")):
        with pytest.warns(UserWarning, match=f"cell {cell} has no computed value"):
            read(with_stored(book, values, recalculate))
    assert arcs(read(with_stored(book, (3, 4), True))) == CHAIN
    assert arcs(read(with_stored(book, (3, 0), False)))["b", "c"] == 0


@pytest.mark.parametrize("mark", [",", None])
def test_a_number_cell_is_never_parsed_as_text(read, mark):
    edges = [["a", "b", 1.234], ["b", "c", "2,5"]]
    matrix = [[None, "a", "b", "c"], ["a", 0, 1.234], ["b", None, 0, "2,5"], ["c", None, None, 0]]
    for rows in (edges, matrix):
        assert arcs(read(workbook(rows), decimal_mark=mark)) == {("a", "b"): 1.234, ("b", "c"): 2.5}
    same = workbook([["a", "b", 1.234], ["b", "c", "1.234"]])
    assert arcs(read(same, decimal_mark=",")) == {("a", "b"): 1.234, ("b", "c"): 1234}
    assert set(map(type, read(workbook([["from", "to"], [1.5, 2.5]])))) == {str}


@pytest.mark.parametrize(
    ("cells", "weights", "unit"),
    [
        ((time(0, 3), time(1, 4)), [3, 64], "minutes"),
        ((timedelta(seconds=90), timedelta(hours=30)), [90, 108000], "seconds"),
    ],
)
def test_times_are_weights(read, cells, weights, unit):
    graph = read(workbook([["from", "to", "time"], ["a", "b", cells[0]], ["b", "c", cells[1]]]))
    assert list(arcs(graph).values()) == weights
    assert unit in graph.graph["assumed"]["notes"][-1]
