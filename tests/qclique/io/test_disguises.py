"""Files that could pass for an edge list on its first two columns, and the formats that they really are."""

import bz2
import gzip
import io
import lzma
import math
import re
import tarfile
import zipfile

import numpy as np
import pytest
from typer.testing import CliRunner

import qclique_gpu as qc
from qclique_gpu.cli.app import app
from reference import arcs, both
from workbooks import workbook

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RING = {(1, 2): 4, (2, 3): 5, (3, 1): 6}
CITIES, CHAIN = {("Oslo", "Bern"): 4, ("Bern", "Rome"): 5}, {("a", "b"): 3, ("b", "c"): 4}
HOPS, ONES = {("a", "b"): 1, ("b", "c"): 1}, {(1, 2): 1, (2, 3): 1, (3, 4): 1}
K4 = {(u, v): 1 for u in range(1, 5) for v in range(1, 5) if u != v}
TRIANGLE = both({(1, 2): 5, (1, 3): 9, (2, 3): 1})
SHOPS = both({("Hub", "Park"): 7.2, ("Hub", "Mall"): 3.8, ("Park", "Mall"): 7.1})
TSP = "NAME: t/TYPE: TSP/DIMENSION: 3/EDGE_WEIGHT_TYPE: "
EXPLICIT = TSP + "EXPLICIT/EDGE_WEIGHT_FORMAT: {}/EDGE_WEIGHT_SECTION/{}/EOF"


def lines(text):
    return text.replace("/", "\n").replace("⇥", "\t")


READ = [
    ("edge_id,u,v,weight/10,1,2,4/11,2,3,5/12,3,1,6", "", RING),
    ("link;a;b;km/1;1;2;4/2;2;3;5/3;3;1;6", "", RING),
    ("weight,u,v/4,1,2/5,2,3/6,3,1", "", RING),
    ("id,city1,city2,km/1,Oslo,Bern,4/2,Bern,Rome,5", "", CITIES),
    ("nr,here,there,km/7,Oslo,Bern,4/3,Bern,Rome,5", "", CITIES),
    ("id,parent,km/2,1,4/3,1,5", "", {(2, 1): 4, (3, 1): 5}),
    ("actor1;film;actor2/a;Film one;b/b;Film two;c", "", HOPS),
    ("a -> b 3/b -> c 4", "", CHAIN),
    ("a->b 3/b->c 4", "", CHAIN),
    ("a -> b: 3/b -> c: 4", "", CHAIN),
    ("b <- a 3/c <- b 4", "", CHAIN),
    ("a -- b 3/b -- c 4", "", both(CHAIN)),
    ("a,→,b/b,→,c", "", HOPS),
    ("1⇥pp⇥2/2⇥pp⇥3/3⇥pd⇥4", ".sif", ONES),
    ("1 pp 2/2 pp 3/3 pd 4", "", ONES),
    ("a x⇥binds⇥b y⇥c/lone", ".sif", {("a x", "b y"): 1, ("a x", "c"): 1}),
    ("4 6 0/2 3 4/1 3 4/1 2 4/1 2 3", ".graph", K4),
    ("4 6/2 3 4/1 3 4/1 2 4/1 2 3", "", K4),
    ("3 3 011 2/7 7 2 5 3 9/% between/7 7 1 5 3 1/7 7 1 9 2 1", "", TRIANGLE),
    ("4 1/3//1/", ".graph", both({(1, 3): 1})),
    ("4 8/2 3/1 4/1 4/2 3", ".graph", both(dict.fromkeys([(1, 2), (1, 3), (2, 4), (3, 4)], 1))),
    ("a b c # note/b c #/c", ".adjlist", HOPS | {("a", "c"): 1}),
    ("a pp b # note/b pp c", ".sif", HOPS),
    ("Hub,Main,0,,/Park,Elm,7.2,0,/Mall,Oak,3.8,7.1,0", "", SHOPS),
    ("Hub,Main,0,,,/Park,Elm,7.2,0,,/Mall,Oak,3.8,7.1,0,", "", SHOPS),
    (",a,b,c/,0,3,/,,0,4/,,,0", "", CHAIN),
    ("city,a,b,c,note/a,0,3,,ok/b,,0,4,/c,,,0,ok", "", CHAIN),
    ("```csv/a,b,3/b,c,4/```", "", CHAIN),
    ("Details,,Values/von,nach,km/a,b,3/b,c,4", "", CHAIN),
    ("Hub,Main,0/Park,Elm,7.2,0/Mall,Oak,3.8,7.1,0", "", SHOPS),
    ("1,Hub,,7.2,3.8/1,Park,,,7.1/2,Mall,,,", "", SHOPS),
    ("Miles,,,,/street,name,Hub,Park,Mall/Main,Hub,0,7.2,3.8/Elm,Park,7.2,0,7.1/Oak,Mall,3.8,7.1,0", "", SHOPS),
    (",Hub,Park,Mall/Hub,0,,/Park,7.2,0,/Mall,3.8,7.1,0", "", SHOPS),
    (",a,b,c/a,0,0:03,/b,,0,0:04/c,,,0:00", "", CHAIN),
    ("strict digraph { a->b [weight=1]; b->c [weight=4]; a->b [weight=3]; b->c [color=red] }", "", CHAIN),
    ("strict graph { a--b [weight=1]; b--c [weight=4]; edge [weight=9]; b--a [weight=3]; c--b }", "", both(CHAIN)),
    ("digraph { a->b [key=k weight=1]; a->b [key=k weight=3]; b->c [weight=4]; b->c [weight=5] }", "", CHAIN),
    ("digraph { subgraph s {a b} x -> subgraph s {c} }", "", {("x", end): 1 for end in "abc"}),
    ("digraph { subgraph s {edge [weight=4]} edge [weight=3] a->b subgraph s {b->c} }", "", CHAIN),
    ("digraph { {subgraph s {x}} a -> subgraph s {b} subgraph s -> c }", "", HOPS),
    ('digraph { edge [weight=""]; a -> b; b -> c }', "", HOPS),
    ('digraph { a -> b [label="3 km"]; b -> c [label="4km"] }', "", CHAIN),
    ("digraph { a -> b [label=e1]; b -> c [label=e2] }", "", HOPS),
    ("1 Oslo/2 Bern/3 Rome/#/1 2 4 km/2 3 5 km", ".tgf", CITIES),
    ("LEDA.GRAPH/string/string/-1/3/|{a}|/|{b}|/|{c}|/2/1 2 0 |{3 m}|/2 3 0 |{4 m}|", "", CHAIN),
    ("SECTION Graph/Nodes 3/Arcs 2/A 1 2 5 7 # both/A 2 3 1/END", "", {(1, 2): 5, (2, 1): 7, (2, 3): 1}),
    ("1⇥2,5⇥3,9/2⇥1,5⇥3,1/3⇥1,9⇥2,1", "", TRIANGLE),
    ("1⇥2, 5⇥3, 9/2⇥1;5⇥3;1/3⇥1,9⇥2,1/,,", "", TRIANGLE),
    ("c,b,a,city/,3,0,a/4,0,,b/0,,,c", "", CHAIN),
    ("Details,Values,,/city,a,b,c/a,0,3,/b,,0,4/c,,,0", "", CHAIN),
    ("city,a,b,c/,0,3,/,,0,4/,,,0", "", CHAIN),
    ("Details,,,Values/id,city1,city2,km/1,Oslo,Bern,4/2,Bern,Rome,5", "", CITIES),
    ("1 2:5 3:9/2 1:5 3:1/3 1:9 2:1", "", TRIANGLE),
    ("a: (b, 3)/b: (c, 4)/c:", "", CHAIN),
    ("1: 2, 3, 4/2: 1, 3, 4/3: 1, 2, 4/4: 1, 2, 3", "", K4),
    ("1 2 3 4/2 1 3 4/3 1 2 4/4 1 2 3", "", K4),
    ("a b c d/b c/c/d", "", {("a", "b"): 1, ("a", "c"): 1, ("a", "d"): 1, ("b", "c"): 1}),
    ("a b/b c", ".adjlist", HOPS),
    ("g1 GO:0001/g2 GO:0001/g1 GO:0002", "", {("g1", "GO:0001"): 1, ("g2", "GO:0001"): 1, ("g1", "GO:0002"): 1}),
    ("p tiny.p 3 2/a 1 2 40 7/a 2 3 2 9", "", {(1, 2): 40, (2, 3): 2}),
    ("c x/p max-flow 3 3 1/n 1 s/a 1 2 4/a 2 3 5/a 3 1 6", "", RING),
    ("digraph { a -> b; b -> c }", "", HOPS),
    ('strict graph "G" {/edge [weight=3]; a:n -- b/subgraph s { b -- c [weight="4", color=red] }/}', "", both(CHAIN)),
    ("digraph{a->b[label=3];b->c[label=4]}", "", CHAIN),
    (
        "digraph g { rankdir=LR; node [shape=box]; 1 -> {2 3} -> 4 }",
        "",
        dict.fromkeys([(1, 2), (1, 3), (2, 4), (3, 4)], 1),
    ),
    ("*Edges/1 2 4/2 3 5", "", both({(1, 2): 4, (2, 3): 5})),
    ("1 Oslo/2 Bern/#/1 2", ".tgf", {("Oslo", "Bern"): 1}),
    ("1 Oslo/2 Bern/3 Rome/#/1 2 4/2 3 5", "", CITIES),
    ("1 2/2 3/#/3 4", "", ONES),
    ("# a/b 3/# b/c 4", "", both(CHAIN)),
    ("# first/1 2/2 3/# second/3 4", "", ONES),
    ("LEDA.GRAPH/string/int/-1/3/|{a}|/|{b}|/|{c}|/2/1 2 0 |{3}|/2 3 0 |{4}|", "", CHAIN),
    ('{"directed": true, "links": [{"source": "a", "target": "b", "attributes": {"weight": 4}}]}', "", {("a", "b"): 4}),
    ('[{"data": {"id": "a"}}, {"data": {"id": "b"}}, {"data": {"source": "a", "target": "b"}}]', "", {("a", "b"): 1}),
    ("SECTION Graph/Nodes 3/Edges 3/E 1 2 5/E 1 3 9/E 2 3 1/END/SECTION Terminals/T 1/END/EOF", "", TRIANGLE),
    *(
        (EXPLICIT.format(layout, entries), "", TRIANGLE)
        for layouts, entries in {
            "FULL_MATRIX": "999 5 9/5 999 1 9/1 999",
            "UPPER_ROW LOWER_COL LOWER_ROW UPPER_COL": "5 9 1",
            "UPPER_DIAG_ROW LOWER_DIAG_COL": "0 5 9 0 1 0",
            "LOWER_DIAG_ROW UPPER_DIAG_COL": "0 5 0 9 1 0",
        }.items()
        for layout in layouts.split()
    ),
    *(
        (f"{TSP}{kind}/NODE_COORD_SECTION/1 0 0/2 3 4.2/3 0 0", "", both({(1, 2): far, (2, 3): far, (1, 3): 0}))
        for kind, far in {"EUC_2D": 5, "CEIL_2D": 6, "MAN_2D": 7, "MAX_2D": 4, "ATT": 2}.items()
    ),
    ("TYPE: HCP/DIMENSION: 4/EDGE_DATA_FORMAT: EDGE_LIST/EDGE_DATA_SECTION/1 2/2 3/3 4/-1/EOF", "", both(ONES)),
    ("TYPE: HCP/DIMENSION: 4/EDGE_DATA_FORMAT: ADJ_LIST/EDGE_DATA_SECTION/2 1 3 -1/3 4 -1/-1", "", both(ONES)),
]


@pytest.mark.parametrize(("text", "extension", "expected"), READ, ids=range(len(READ)))
def test_read_correctly_with_no_help(read, text, extension, expected):
    assert arcs(read(lines(text), f"graph{extension or '.txt'}")) == expected


def test_the_triangles_of_tsplib_differ_at_four_vertices(read):
    for layout, weight in {"UPPER_ROW": 3, "LOWER_COL": 3, "LOWER_ROW": 4, "UPPER_COL": 4}.items():
        assert read(lines(EXPLICIT.format(layout, "1 2 3 4 5 6").replace(": 3", ": 4")))[1][4]["weight"] == weight


def test_geographic_distances_are_in_degrees_and_minutes(read):
    graph = read(lines(f"{TSP}GEO/NODE_COORD_SECTION/1 0 0/2 0 1.30/3 -0.30 0"))
    assert [graph[1][v]["weight"] for v in (2, 3)] == [int(6378.388 * math.radians(d) + 1) for d in (1.5, 0.5)]


def test_dot_s_comments_strings_and_html(read):
    text = '// one\n/* two\n*/ digraph {\n# three\n"a" + "" -> <b> [label=<<b>x</b>>] "b" -> c // four\n}'
    assert arcs(read(text)) == HOPS
    for start in ("digraph G // roads\n", "strict /* a */ digraph /* b */ G\n# c\n", 'digraph "a \\" b"'):
        assert arcs(read(start + "{\na -> b\nb -> c\n}")) == HOPS


@pytest.mark.parametrize("extension", ["graph", "dot", "tsp", "sif", "tgf", "lgl", "stp"])
def test_a_file_with_a_format_s_extension_is_never_silently_another_format(read, extension):
    with pytest.warns(UserWarning, match="named like a .* was read as edgelist; --format edgelist"):
        assert arcs(read(lines("1 2 4/2 3 5/3 1 6"), f"graph.{extension}")) == RING
    assert arcs(read(lines("1 2 4/2 3 5/3 1 6"), f"graph.{extension}", format="edgelist")) == RING


def test_the_format_csv_is_any_delimited_table(read):
    assert arcs(read(lines("1 2 3/2 1 3/3 1 2"), format="csv")) == {(1, 2): 3, (2, 1): 3, (3, 1): 2}
    for text, kind in (("a,b,3/b,c,4", "edgelist"), (",a,b,c/a,0,3,/b,,0,4/c,,,0", "matrix")):
        graph = read(lines(text), "graph.gml", format="csv")
        assert (arcs(graph), graph.graph["assumed"]["format"]) == (CHAIN, kind)


def test_a_metis_file_is_not_called_a_matrix(read):
    assert read(lines("2 1/2/1"), "a.graph").graph["assumed"]["direction"] == (
        "undirected (each edge is listed at both its ends)"
    )


UNWEIGHTED = {"weight": False}
FORK = {("a", "b"): 3, ("a", "c"): 4}
DOUBTED = [
    ("4 3 2/1 2 5/2 3 6/3 4 7", {}, "use --header", {"header": True}, {(1, 2): 5, (2, 3): 6, (3, 4): 7}),
    ("3 4/1 2/2 3/3 4", {}, "use --header", {"header": True}, ONES),
    ("year,from,to/4,1,2/5,2,3/6,3,1", {}, "column 'year' were ignored", {"weight": "year"}, RING),
    ('digraph { a -> b [label="3 km"]; b -> c [label="4 mi"] }', {}, "labels such as '3 km'", UNWEIGHTED, HOPS),
    ("line,stop,then/Red,a,b/Red,b,c/Red,a,b", {}, "use --header", {"header": True}, HOPS),
    ("from,to,oneway/a,b,-1/b,c,1", {}, "'oneway' was ignored, since '-1'", None, None),
    ("from,to,departure/a,b,8:03/b,c,9:04", {}, "'departure' were ignored", UNWEIGHTED, HOPS),
    ("a: b #c/b: c", {}, "'#c' was read as a vertex", None, None),
    (
        "7,a,b,3/7,a,c,4",
        {},
        "other columns may be their ends; choose --source 2 --target 3",
        {"source": 2, "target": 3},
        FORK,
    ),
    (
        "e1,a,b,3/e2,a,c,4",
        {},
        "other columns may be their ends; choose --source 2 --target 3",
        {"source": 2, "target": 3},
        FORK,
    ),
    (
        "a,buys,b,3/a,buys,c,4",
        {},
        "other columns may be their ends; choose --source 1 --target 3",
        {"source": 1, "target": 3},
        FORK,
    ),
    ("1 binds 2/2 binds 3/3 binds 4", {}, "choose --source 1 --target 3", {"source": 1, "target": 3}, ONES),
    ("1 1 2/2 2 3/3 3 4", {}, "choose --source 2 --target 3", {"source": 2, "target": 3}, ONES),
    ("E 1 2 4/E 2 3 5/E 3 1 6", {"weight": "4"}, "choose --source 2 --target 3", {"source": 2, "target": 3}, RING),
    ("3,a,b/4,b,c/4,b,c", {}, "column 1 were ignored", {"weight": "1"}, CHAIN),
    ("target,gene/b,a/c,b", {"header": True}, "their targets.* --source 2", {"source": 2, "target": 1}, HOPS),
    ("línea,siguiente,parada,min/R,b,a,3/R,c,b,4", {}, "their targets.* --source 3", {"source": 3, "target": 2}, CHAIN),
    ("line,stop,target,km/R,a,,3/R,b,,4", {}, "'target' is named like their targets", None, None),
    ("v1,v2,far/v2,v3,4", {}, "line 1 was read as a header", {"header": True}, {("v2", "v3"): 4}),
    ("EDGE_LIST/1 2 4/2 3 5/3 1 6", {}, "keyword.*--source", {"source": 1, "target": 2}, RING),
    ("1 2 3/2 1 3/3 1 2", {"format": None}, "--format adjlist", {"format": "adjlist"}, dict.fromkeys(TRIANGLE, 1)),
]


@pytest.mark.parametrize(("text", "options", "message", "flags", "expected"), DOUBTED, ids=range(len(DOUBTED)))
def test_a_warning_names_the_flag_that_settles_it(read, text, options, message, flags, expected):
    with pytest.warns(UserWarning) as caught:
        read(lines(text), **options)
    assert re.search(message, str(caught[0].message))
    assert flags is None or arcs(read(lines(text), **options | flags)) == expected


def test_a_size_line_with_a_third_number_is_taken(read):
    endpoints = np.random.default_rng(0).integers(1, 40_000, (20, 2))
    graph = read("9 20 5\n" + "".join(f"{u % 8 + 1} {v % 8 + 1} 3\n" for u, v in endpoints[:20]))
    assert list(graph) == list(range(1, 10))


REFUSED = [
    *(
        ("DL N = 3/Data:/0 1 0/1 0 1/0 1 0", options, "UCINET DL.*Pajek")
        for options in ({}, UNWEIGHTED, {"header": True}, {"format": "edgelist"}, {"format": "matrix"}, {"weight": "3"})
    ),
    ("dl/n=3/format=edgelist1/data:/1 2", {}, "UCINET DL"),
    ("nodedef>name VARCHAR/a", {}, "GDF"),
    *(
        ("city,a,b,c/a,0,2,9/b.,2,0,3/c,9,3,0", options, r"line 3: .* no column is labelled 'b\.', and no row .* 'b'$")
        for options in ({}, UNWEIGHTED)
    ),
    ("city,a,b,c/a,0,2,9/b,2,0,3/c,9,3,0", {"weight": "b"}, "a matrix has no named weights"),
    ("city,a,b,c,d/a,0,2,9,1/b,2,0,3,1/c,9,3,0,1", {}, "not square: no row is labelled 'd'"),
    ("city,a,b,c/a,0,2,9/b,2,0,3/c,9,3,0/Total,11,5,12", {}, "line 5: .*no column is labelled 'Total'"),
    ("city,a,b,c/,km,km,km/a,0,2,9/b,2,0,3/c,9,3,0", {}, "line 2: .*this row has no label"),
    (",a,b,c/,-,-,-/a,0,2,9/b,2,0,3/c,9,3,0", {}, "line 2: .*this row has no label"),
    ("city,a,b,c,sum/a,0,2,9,11/b,2,0,3,5/c,9,3,0,12", {}, "no row is labelled 'sum'"),
    ("Hub,Main,0,,,/Park,Elm,7.2,0,,/Mall,Oak,far,7.1,0,/Zoo,Fir,1,2,3,0", {}, "line 3, column 3: the weight 'far'"),
    ("línea,aquí,allí,min/Red,a,b,far/Red,b,c,4", {}, "line 2: the weight 'far'"),
    ("1⇥2,5⇥3,/2⇥1,5⇥3,/3⇥1,9⇥2,", {}, "line 1: the weight is empty"),
    ("1,2,/2,3,5/3,1,6/3,2,1", {}, "line 1: 2 entries .* if that line is an edge, its weight is missing"),
    ("target,weight/a,2/b,3", {}, "no column holds the edges' sources"),
    ("source,cost/a,2/b,3", {}, "no column holds the edges' targets"),
    ("a,b,3", {"sheet": 1}, "--sheet chooses a workbook's sheet, and this file is edgelist"),
    ("from,to,km/a,b,3,5/b,c,4", {}, "line 2: .* 4 field"),
    ("from,to/Washington, DC,b/b,c", {}, "line 2: .* 3 field"),
    ("from,to,km/a,b,far/c,d,4/d,e,5", {}, "line 2: the weight 'far'"),
    ("from,to,distance/a,b,3 km/b,c,4 mi", {}, "line 2: the weight '3 km'"),
    ("Hub,Main,0,1,1/Park,Elm,7.2,0,1/Mall,Oak,3.8,7.1", {"format": "matrix"}, "3 were expected"),
    ("u,v/1,2", {"source": "u"}, "--target is needed too"),
    ("u,v/1,2", {"source": "u", "target": "w"}, "--target 'w' names no columns.*column 'u', column 'v'"),
    ("u,v/1,2", {"source": "u", "target": 1}, "both name column 'u'"),
    ("digraph { a -> b }", {"source": 1, "target": 2}, "this file is dot"),
    ("digraph { a -> b }", {"format": "edgelist"}, "leave out --format"),
    ("digraph {/a -> b/b -- c }", {}, "line 3: a digraph's edges"),
    ("digraph {/a -> b", {}, "line 2: .*truncated"),
    ("3 2/2/1 3/1", {"format": "metis"}, "line 3: vertex 2 lists 3, which does not list it back"),
    ("4 6/2 3 4/1 3 4/1 2", {"format": "metis"}, "truncated"),
    ("4 6 0/2 3 4/1 3 4/1 2 4/4 2 3", {"format": "adjlist"}, "--format metis"),
    ("a 1/b {'weight': 3}/b 0", {}, "multiline adjacency list"),
    ("SECTION Graph/Nodes 3/Edges 2/E 1 2 5", {}, "line 4: .*truncated"),
    (EXPLICIT.format("UPPER_ROW", "5 9"), {}, "3 entries are announced, but 2 follow"),
    (f"{TSP}XRAY1/NODE_COORD_SECTION/1 0 0", {}, "line 4: the EDGE_WEIGHT_TYPE 'XRAY1'"),
    ("<NUMBER OF ZONES> 2/<TOTAL OD FLOW> 3/Origin 1", {}, "_net.tntp"),
]


@pytest.mark.parametrize(("text", "options", "message"), REFUSED, ids=range(len(REFUSED)))
def test_refused_with_the_real_cause(read, text, options, message):
    with pytest.raises(qc.GraphFormatError, match=message):
        read(lines(text), **options)


def test_a_damaged_file_s_extension_is_mentioned(read):
    with pytest.raises(qc.GraphFormatError, match="named like a stp file, but is not a sound one"):
        read(lines("E 1 2 5/END"), "graph.stp")


def test_a_road_network(read):
    text = lines(
        "<NUMBER OF NODES> 4/<FIRST THRU NODE> {}/<NUMBER OF LINKS> 2/<END OF METADATA>/"
        "~⇥Init node⇥Term node⇥Length (ft)⇥Free Flow Time⇥;/⇥1⇥2⇥7⇥4⇥;/⇥2⇥3⇥8⇥5;"
    )
    graph = read(text.format(1), weight="free_flow_time")
    assert (list(graph), arcs(graph)) == ([1, 2, 3, 4], {(1, 2): 4, (2, 3): 5})
    with pytest.raises(qc.GraphFormatError, match="column 'Length', column 'Free Flow Time'"):
        read(text.format(1))
    with pytest.warns(UserWarning, match="no route pass through the vertices below 3.*not the network's own"):
        read(text.format(3), weight="length")
    for gaps in (text.replace("\t7", "\t"), text.replace("\t7", "\t").replace("\t8", "\t")):
        assert arcs(read(gaps.format(1), weight="free_flow_time")) == {(1, 2): 4, (2, 3): 5}
    assert arcs(read(text.replace("\t4", "\t").format(1), weight="length")) == {(1, 2): 7, (2, 3): 8}
    assert arcs(read(text.replace("\t7", "\t\t7").format(1), weight="length")) == {(1, 2): 7, (2, 3): 8}


def archive(method=zipfile.ZIP_DEFLATED, **members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", method) as packed:
        for name, data in members.items():
            packed.writestr(name, data)
    return stream.getvalue()


def test_prose_beside_an_archive_s_graph_is_skipped(read):
    prose = "This file has the network of a club,\nas it was described in 1977.\n\nIf you use it, please cite that."
    gml = 'graph [ directed 1 edge [ source "a" target "b" ] edge [ source "b" target "c" ] ]'
    for members in (
        {"club.gml": gml, "club.txt": prose},
        {"about.txt": "The file edges.txt has the club.", "edges.txt": "a b\nb c"},
    ):
        graph = read(archive(**members))
        assert arcs(graph) == HOPS
        assert "skipped as prose" in graph.graph["assumed"]["notes"][0]
    with pytest.raises(qc.GraphFormatError, match="must hold one graph"):
        read(archive(**{"club.gml": gml, "club.txt": "# The edges of the club, one to a line\na b"}))


def test_an_archive_s_member_gives_the_extension(read):
    members = {"x/net.sif.gz": gzip.compress(b"a binds b\nb binds c"), "__MACOSX/._net": "", "README": "hello"}
    assert arcs(read(archive(**members), "download.zip")) == HOPS
    assert arcs(read(bz2.compress(b"a binds b\nb binds c"), "net.sif.bz2")) == HOPS


def test_archives_that_are_refused(read):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w:bz2") as tar:
        tar.addfile(tarfile.TarInfo("graph"))
    for content, message in [
        (archive(one="a b", two="b c"), "must hold one graph.*'one', 'two'"),
        (archive(zipfile.ZIP_BZIP2, one="a b"), "unpack it first"),
        (archive(**{"mimetype": "", "content.xml": ""}), "OpenDocument"),
        (archive(**{"xl/workbook.xml": "<!DOCTYPE x [<!ENTITY a 'b'>]>"}), "entities"),
        (workbook([[1, 2]])[:-30], "damaged or truncated"),
        (lzma.compress(b"a b")[:-4], "xz data is damaged"),
        (stream.getvalue(), "tar data"),
    ]:
        with pytest.raises(qc.GraphFormatError, match=message):
            read(content)


def numbers(count):
    return f"{{{' '.join(map(str, range(count)))}}}"


def attributes(count):
    return f"[{' '.join(f'a{i}=1' for i in range(count))}]"


BOMB = b"1 2\n" * 2**22
LIMITS = {
    "bzip2": lambda: bz2.compress(b"0" * len(BOMB)),
    "xz": lambda: lzma.compress(BOMB, preset=0),
    "zip": lambda: archive(graph=BOMB),
    "workbook": lambda: archive(**{"xl/workbook.xml": BOMB}),
    "two layers": lambda: archive(graph=gzip.compress(BOMB)),
    "three layers": lambda: gzip.compress(gzip.compress(gzip.compress(b"a b"))),
    "wide sheet": lambda: workbook([{"XFD": 1}] * 2100),
    "wide sheets": lambda: workbook(*[[{"XFD": 1}] * 700] * 3),
    "metis": lambda: "3000000 1 1\n2 1\n1 1\n\n2",
    "stp": lambda: "SECTION Graph\nNodes 3000000\nEND",
    "tntp": lambda: "<NUMBER OF NODES> 3000000\n<NUMBER OF LINKS> 0",
    "tsplib": lambda: "DIMENSION: 85900\nEDGE_WEIGHT_TYPE: EUC_2D",
    "nested dot": lambda: "graph " + "{" * 200,
    "expanding dot": lambda: f"graph {{ {numbers(999)} -- {numbers(999)} }}",
    "dot after a comment": lambda: f"graph {{ /*{'x' * 2**20}*/ {numbers(999)} -- {numbers(999)} }}",
    "a comment before dot": lambda: f"/*{'x' * 2**20}*/ graph {{ {numbers(999)} -- {numbers(999)} }}",
    "a gap in a sheet": lambda: workbook([{"A": 1, "XFD": 1}] * 300),
    "dot's defaults": lambda: f"graph {{ edge {attributes(8000)} {'a -- b ' * 1000} }}",
    "dot's defaults in subgraphs": lambda: f"graph {{ edge {attributes(8000)} {'{} ' * 1000} }}",
    "dot's attributes": lambda: f"graph {{ {numbers(300)} -- {numbers(300)} {attributes(2000)} }}",
}


@pytest.mark.parametrize("case", LIMITS)
def test_the_limits_hold(read, case):
    with pytest.raises(qc.LimitError, match=r"graph\.graph: .*limit"):
        read(LIMITS[case](), "graph.graph")


@pytest.mark.parametrize("command", ["apsp --method", "compare --methods"])
def test_the_summary_names_the_endpoints(tmp_path, command):
    (tmp_path / "g").write_text(lines("name,x,y/e,1,2/f,2,3"))
    name, flag = command.split()
    done = CliRunner().invoke(app, [name, str(tmp_path / "g"), "--source", "x", "--target", "3", flag, "direct"])
    assert "from column 'x' to column 'y'" in done.stdout
