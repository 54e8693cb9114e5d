"""Files as people really have them: each is read correctly, or refused with its cause."""

import gzip
import io
import pickle
import tracemalloc
import zipfile

import numpy as np
import pytest

import qclique_gpu as qc
from qclique_gpu.io import source
from reference import EVERY, INF, arcs, both

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


NAMED, NUMBERED, ONES = {("a", "b"): 1.5, ("b", "c"): 2}, {(1, 2): 1.5, (2, 3): 2}, {(1, 2): 1, (2, 3): 1}
GRAPHML = (
    '<graphml><key id="d" for="edge" attr.name="weight">{}</key><graph edgedefault="directed">{}</graph></graphml>'
)
NODES = '<node id="a"/><node id="b"/><node id="c"/>'
MTX = "%%MatrixMarket matrix {}\n"

READABLE = [
    *((f"a{s}b{s}1.5\nb{s}c{s}2", NAMED) for s in (",", ";", "\t", " ", "|", ", ", "   ", "\t\t", " ; ")),
    ("a b\t1.5\nb c\t2\n", NAMED),
    ("a\tb\t\t1.5\nb\t\tc\t2\nb\tc\t9", NAMED),
    ("SOURCE , Target,WEIGHT\na,b,1.5\n\n,,\nb,c,2\n", NAMED),
    ("weight,to,from\n1.5,b,a\n2,c,b", NAMED),
    ("Routes of 2024,,\n\nsource,target,km\na,b,1.5\nb,c,2", NAMED),
    ("Routes in 2024\nsource target km\na b 1.5\nb c 2", NAMED),
    ("Flights from Paris to Rome\nsource target km\na b 1.5\nb c 2", NAMED),
    ("My routes\na,b,1.5\nb,c,2", NAMED),
    ("The small road network here\n1 2 1.5\n2 3 2", NUMBERED),
    ("von;nach;länge\n1;2;1,5\n2;3;2", NUMBERED),
    ("sep=;\na;b;1,50\nb;c;2,00", NAMED),
    ("a b 1,5\nb c 2", NAMED),
    ('a,b,"1,5"\nb,c,2', NAMED),
    ("a;b;1.234,5\nb;c;2.000", {("a", "b"): 1234.5, ("b", "c"): 2000}),
    ('a,b,"1,234.5"\nb,c,"2,000"', {("a", "b"): 1234.5, ("b", "c"): 2000}),
    ("a;b;1\xa0234\nb;c;−2", {("a", "b"): 1234, ("b", "c"): -2}),
    ("a,b,1.5,,\nb,c,2,,", NAMED),
    (",source,target,km\n0,a,b,1.5\n1,b,c,2", NAMED),
    ('"from" "to" "km"\n"1" "a" "b" 1.5\n"2" "b" "c" 2', NAMED),
    ("id,source,target,line,km\n7,a,b,red,1.5\n8,b,c,blue,2", NAMED),
    ("Source,Target,Type,Id,Label,Weight\na,b,Undirected,0,,1.5\nb,c,Directed,1,,2", NAMED | {("b", "a"): 1.5}),
    ("# a comment\n% another\n// and one more\na b 1.5 # remark\nb c 2", NAMED),
    ("# source target year weight\na b 1999 1.5\nb c 2001 2", NAMED),
    ("#x,#y,1\n#y,z,2\nz,#x,3", {("#x", "#y"): 1, ("#y", "z"): 2, ("z", "#x"): 3}),
    ('"New York" "Los Angeles" 4\n"Los Angeles" Reno 1', {("New York", "Los Angeles"): 4, ("Los Angeles", "Reno"): 1}),
    ("New York\tLos Angeles\t4\nLos Angeles\tReno\t1", {("New York", "Los Angeles"): 4, ("Los Angeles", "Reno"): 1}),
    ("Gate # 3,B,4\nB,Gate # 3,1", {("Gate # 3", "B"): 4, ("B", "Gate # 3"): 1}),
    ("7,007,1\n007,8,2", {("7", "007"): 1, ("007", "8"): 2}),
    ("1.0 2.0 1.5\n2.0 3.0 2.0", NUMBERED),
    ("1E+00,2,1.5\n2.00E+00,3,2", NUMBERED),
    ("source;target;weight\n1,00E+00;2;1,5\n2,00E+00;3;2", NUMBERED),
    ("source,target\n1.1E+01,163\n1.63e+2,11", {(11, 163): 1, (163, 11): 1}),
    ("source,target\n1E5,2E5", {("1E5", "2E5"): 1}),
    ("1.1,1.10,1\n1.10,2,2", {("1.1", "1.10"): 1, ("1.10", "2"): 2}),
    ("a,b,1.5\nb,c,2\nc,a,inf", NAMED),
    ("a,b,8\na,b,1.5\na,b,5\nb,c,2", NAMED),
    ("1 2\n2 3", ONES),
    ("1 2 4\n2 3 1\n3 1 9", {(1, 2): 4, (2, 3): 1, (3, 1): 9}),
    ("source,target,weight\n1,2,0\n2,0,1\n3,1,0", {(1, 2): 0, (2, 0): 1, (3, 1): 0}),
    ("node_1,node_2\n1,2\n2,3", ONES),
    ("caller,callee\n1,2\n2,3", ONES),
    ("source,target\na,b\nb,c", dict.fromkeys(NAMED, 1)),
    ("3 2\n1 2 1.5\n2 3 2", NUMBERED),
    ("3\n1 2 1.5\n2 3 2", NUMBERED),
    ("3\n2\n1 2 1.5\n2 3 2", NUMBERED),
    ("# Undirected graph: x.txt\n# Nodes: 3 Edges: 2\n# FromNodeId\tToNodeId\n1\t2\n2\t3", both(ONES)),
    ("% sym unweighted\n% 2 3 3\n1 2 1 999\n2 3 1 998", both(ONES)),
    ("% asym posweighted\n1 2 1.5 999\n2 3 2 998", NUMBERED),
    ("% bip unweighted\n1 1\n2 1", both({("L1", "R1"): 1, ("L2", "R1"): 1})),
    (",a,b,c\na,0,1.5,\nb,,0,2\nc,-,inf,0", NAMED),
    ("city;c;a;b\na;;0;1,5\nb;2;;0\nc;0;;", NAMED),
    (",A,B,C\na,0,1.5,\nb,,0,2\nc,,,0", NAMED),
    ("e\u0301,b,1\nb,\xe9,2", {("é", "b"): 1, ("b", "é"): 2}),
    ("a,b,c\n0,1.5,inf\ninf,0,2\ninf,inf,0", NAMED),
    ("a,0,1.5,inf,inf\nb,inf,0,2,inf\nc,inf,inf,0,inf\nd,inf,inf,inf,0", NAMED),
    ("a b c\na 0 1.5 inf\nb inf 0 2\nc inf inf 0", NAMED),
    (",1,2,3\n1,0,1,0\n2,0,0,1\n3,0,0,0", ONES),
    ("0,0,0,0\n0,0,1,0\n0,0,0,1\n0,0,0,0", ONES),
    ("0,0,9\ninf,0,4\ninf,inf,0", {(0, 1): 0, (0, 2): 9, (1, 2): 4}),
    ("c x\np sp 3 2\na 1 2 1.5\nc y\nA 2 3 2", NUMBERED),
    ("p edge 3 2\ne 1 2\ne 2 3", both(ONES)),
    ("p edge 3 2\ne 1 2\ne 2 1\ne 2 3\ne 3 2", both(ONES)),
    (
        '<?xml version="1.0"?><!-- once <graphml> --><gexf><meta><description>From GraphML</description></meta>'
        '<graph defaultedgetype="directed"><edges><edge source="1" target="2"/><edge source="2" target="3"/>'
        "</edges></graph></gexf>",
        ONES,
    ),
    ("<a> <graphml> 2\n<graphml> <gexf> 3", {("<a>", "<graphml>"): 2, ("<graphml>", "<gexf>"): 3}),
    ("p tw 3 2\n1 2\n2 3", both(ONES)),
    ("p min 3 2\nn 1 5\na 1 2 0 9 1.5\na 2 3 0 9 2", NUMBERED),
    ("p sp 2 1\na 0 1 4", {(0, 1): 4}),
    (MTX.format("coordinate pattern symmetric") + "% c\n3 3 2\n2 1\n3 2", both(ONES)),
    (MTX.format("coordinate integer skew-symmetric") + "2 2 1\n2 1 4", {(2, 1): 4, (1, 2): -4}),
    (MTX.format("array real general") + "2 2\n0\n5\n7\n0", {(2, 1): 5, (1, 2): 7}),
    (MTX.format("array real symmetric") + "3 3\n0\n1\n2\n0\n3\n0", both({(1, 2): 1, (1, 3): 2, (2, 3): 3})),
    (
        '*Vertices 3\n1 "a" 0.1 0.2\n2 b\n3 "c"\n*arcs :1 "x"\n1 2 1.5 c Blue\n2 3 2\n'
        "*Edges\n*Partition p\n*Vertices 3",
        NAMED,
    ),
    ("*Network n\n*Vertices 3\n*Arcslist\n1 2\n2 3", ONES),
    ("*Vertices 3\n*Edges\n1 2 c Red\n2 3", both(ONES)),
    ("*Vertices 3\n*Matrix\n0 1.5 0\n0 0.00 2\n0 0 0", NUMBERED),
    (
        'Creator "x"\ngraph [ directed 1 node [ id 1 ] node [ id 2 ] node [ id 3 graphics [ w 9 ] ]'
        "\n# c\nedge [ source 1 target 2 value 1.5 ] "
        "edge [ source 2 target 3 value 2 ] ]",
        NUMBERED,
    ),
    (
        GRAPHML.format(
            "<default>2</default>",
            NODES + '<edge source="a" target="b" directed="false"><data key="d"> 1.5 </data></edge>'
            '<edge source="b" target="c"/>',
        ),
        NAMED | {("b", "a"): 1.5},
    ),
    (
        f'<gexf><graph defaultedgetype="directed"><nodes>{NODES}</nodes><edges>'
        '<edge source="a" target="b" weight="1.5"/><edge source="b" target="c" type="mutual"/></edges></graph></gexf>',
        {("a", "b"): 1.5, ("b", "c"): 1, ("c", "b"): 1},
    ),
    (
        '{"nodes":[{"name":"a"},{"name":"b"},{"name":"c"}],"links":'
        '[{"source":0,"target":1,"value":1.5},{"source":1,"target":2,"value":2}]}',
        both(NAMED),
    ),
    (
        '{"directed":true,"nodes":[{"id":[0,1]},{"id":5}],"edges":[{"source":[0,1],"target":5,"weight":"2"}]}',
        {((0, 1), 5): 2},
    ),
]


@pytest.mark.parametrize(("text", "expected"), READABLE, ids=range(len(READABLE)))
def test_read_with_no_help(read, text, expected):
    assert arcs(read(text)) == expected


#: A file, the message, whether that is only a warning, the options that settle it, and the result then.
DOUBTFUL = [
    ("p edge 3 4\ne 1 2\ne 2 3", r"announces 4 edges, and 2 follow.*truncated", True, {}, None),
    ("a,b,line,time\nx,y,1,2", r"column 'line', column 'time'.*--weight", False, {"weight": "TIME"}, {("x", "y"): 2}),
    ("1 2 7 8\n2 3 7 9", r"column 3, column 4.*--weight", False, {"weight": "4"}, {(1, 2): 8, (2, 3): 9}),
    ("1 2 7 8\n2 3 7 9\n" * 2, r"--format matrix.*--weight", False, {"weight": "4"}, {(1, 2): 8, (2, 3): 9}),
    ("u,v,p,q\n" + "1,2,7,8\n2,3,7,9\n" * 2, r"column 'p', column 'q'", False, {"weight": "q"}, {(1, 2): 8, (2, 3): 9}),
    ("1 2 7 8\n2 3 7 9", r"--unweighted", False, {"weight": False}, ONES),
    ("a;b;1,234", r"line 1.*'1,234'.*--decimal-mark", False, {"decimal_mark": ","}, {("a", "b"): 1.234}),
    ("a;b;1.234", r"line 1.*'1.234'.*--decimal-mark", False, {"decimal_mark": ","}, {("a", "b"): 1234}),
    (
        "x,y\na,b\nb,c\nc,a\na,c\nb,a",
        r"--header or --no-header",
        False,
        {"header": True},
        dict.fromkeys(map(tuple, ["ab", "bc", "ca", "ac", "ba"]), 1),
    ),
    ("x,y\na,b", r"read as an edge.*--header", True, {"header": True}, {("a", "b"): 1}),
    ("3 2\n1 2\n2 3", r"size.*--no-header", True, {"header": False}, ONES | {(3, 2): 1}),
    (
        "0 1 5\n1 0 3\n2 1 0",
        r"3 × 3 matrix.*--format edgelist",
        True,
        {"format": "edgelist"},
        {(0, 1): 5, (1, 0): 3, (2, 1): 0},
    ),
    (",a,b\na,0,0\nb,5,0", r"--zero-is-edge", True, {"zero_is_edge": True}, {("a", "b"): 0, ("b", "a"): 5}),
    (
        ",a,b,c\na,0,0,2\nb,2,0,2\nc,2,2,0",
        r"--zero-is-no-edge",
        False,
        {"zero_is_edge": False},
        dict.fromkeys(map(tuple, ["ac", "ba", "bc", "ca", "cb"]), 2),
    ),
    (
        "Ярославль,b,1".encode("cp1251"),
        r"Windows-1252.*--encoding",
        True,
        {"encoding": "cp1251"},
        {("Ярославль", "b"): 1},
    ),
    ("source,target,fare\na,b,$5", r"'fare' were ignored.*--weight", True, {"weight": False}, {("a", "b"): 1}),
    (
        "graph [ directed 1 edge [ source 1 target 2 km 4 ] ]",
        r"'km' were ignored.*--weight",
        True,
        {"weight": "km"},
        {(1, 2): 4},
    ),
    ("Oslo,Bern,1\nBern,OSLO,2", "'Oslo' and 'OSLO' look alike", True, None, None),
    ("New York,b,1\nb,New\xa0York,2", "look alike", True, None, None),
    ("a,11,1\n1.1E+01,b,2", r"'11' and '1.1E\+01' look alike", True, None, None),
    ("a,3.0,1\n3,b,2", "'3.0' and '3' look alike", True, None, None),
    ("1.23E+11,2,1\n2,3,1", "lacks its last digits, and was read as 123000000000", True, None, None),
    ("1,2,1\n2,3,1\n3,n/a,1", "'n/a' was read as a vertex", True, None, None),
    (",X1,X2\n1,0,4\n2,5,0", "taken in the rows' order", True, None, None),
    ("a,b,1\n#b,c,2", r"line 2 looks like an edge", True, None, None),
    (
        "graph [ edge [ source 1 target 2 weight 4 ]\nedge [ source 1 target 3 ] ]",
        r"1 edge\(s\) have no 'weight'.*line 2",
        True,
        None,
        None,
    ),
]


@pytest.mark.parametrize(("text", "message", "only_warns", "options", "expected"), DOUBTFUL, ids=range(len(DOUBTFUL)))
def test_an_ambiguity_names_its_cause_and_the_flag_that_settles_it(read, text, message, only_warns, options, expected):
    with pytest.warns(UserWarning, match=message) if only_warns else pytest.raises(qc.GraphFormatError, match=message):
        read(text)
    if options:
        assert arcs(read(text, **options)) == expected


def test_a_windows_code_page_gives_the_clean_file_s_labels(read):
    text = "source,target,weight\nZürich,Škoda’s €,1"
    with pytest.warns(UserWarning, match="line 2 is not UTF-8"):
        assert arcs(read(text.encode("cp1252"))) == arcs(read(text))
    xml = '<?xml version="1.0" encoding="ISO-8859-2"?>' + GRAPHML.format("", '<edge source="Łódź" target="b"/>')
    assert arcs(read(xml.encode("latin2"))) == {("Łódź", "b"): 1}


MALFORMED = [
    ("p sp 3 1\na 1 2 5\na 2 3 5", "line 1: 1 entries are announced, but 2 follow"),
    ("", "line 1: the file is empty"),
    (" \n\n", "line 1: the file is empty"),
    ("# only\n# comments", "line 2: the file has no rows"),
    (b"a,b,1\n\x89PNG\x00\x1a\x03", "line 2: this is binary"),
    (pickle.dumps([1, 2]), "binary"),
    ("a,b,1\nb,c".encode("utf-16")[:-1], "not valid utf-16"),
    ("Zürich,é,1\né,".encode() + b"\xff,2", "line 2: the text is not valid UTF-8"),
    (",b,a,x\na,0,1,1\nb,1,0,1\nc,1,1,0", "line 1: .*none is labelled 'c'"),
    (gzip.compress(b"a,b,1\n" * 99)[:-9], "gzip data is damaged or truncated"),
    *(
        (f"source,target,weight\na,b,1\nb,c,{bad}\nc,d,2", "line 3: the weight")
        for bad in ("nan", "NaN", "-inf", "", "far", "1e999", "1_0")
    ),
    *((f"a,b,{bad}\nb,c,1\nc,d,2", "line 1: the weight") for bad in ("nan", "", "far")),
    ("x,y,nan\nb,c,1", "line 1: the weight"),
    ("a b far", "line 1: the weight 'far'"),
    ("a;b;1,5\nb;c;2.5", "line 2: the weight '2.5' is not a number with the decimal mark ','"),
    ("a,b,1\nb,c,2\nc,d", "line 3: .* 2 field"),
    ("a b 1\nb c 2 3\nc d 1", "line 2: .* 4 field"),
    ("a,b,1\n,c,2", "line 2: an edge's end is empty"),
    ('a,b,1\n"b,c,2\nc,d,1', "line 2: the quoting is broken"),
    ("hello\nworld", "line 1: .*two ends"),
    ("3 5\n1 2 4\n2 3 1", "line 1: 5 entries are announced, but 2 follow; .* truncated after line 3"),
    ("3 2\n1 2 4\n2 9 1", "line 3: '9' is not one of the vertices 1 to 3"),
    ("% sym unweighted\n% 5 3 3\n1 2\n2 3", "truncated"),
    (",a,b,c,d\na,0,1,1,1\nb,1,0,1,1\nc,1,1,0,1", "line 4: the matrix is not square"),
    (",a,b,c\na,0,1,1\nb,1,0,1\nc,1,1", "line 4: the row has 2 entries"),
    (",a,b,c\na,0,1,1\nb,1,0,x\nc,1,1,0", "line 3, column 4: the weight 'x'"),
    ("p sp 3 2\na 1 2 4", "line 1: .*truncated"),
    ("p sp 3 2\na 1 2 4\na 2 3", "line 3: the edge has 2 field"),
    ("p sp 3 1\nq 1 2 4", "line 2: 'q' begins no DIMACS line"),
    (MTX.format("coordinate real general") + "3 3 2\n1 2 4", "line 2: .*truncated"),
    (MTX.format("coordinate real general") + "3 4 0", "line 2: .*square"),
    (MTX.format("coordinate real general") + "3 3 1\n0 1 4", "line 3: '0' is not one of"),
    (MTX.format("coordinate integer general") + "3 3 1\n1 2 4x", "line 3: the weight '4x'"),
    (MTX.format("coordinate complex general") + "1 1 0", "line 1: a complex matrix"),
    ("*Vertices 3\n1 a\n2 b", "line 3: .*truncated"),
    ("*Vertices 2\n*Arcs\n1 3 1", "line 3: '3' is not one of"),
    ("*Vertices 2\n*Arcs\n1 2 far", "line 3: the weight 'far'"),
    ("graph [\nnode [ id 1 ]\nedge [ source 1", "line 3: .*truncated"),
    ("graph [\nnode [ id 1 ]\nedge [ source 1 target 2 ] ]", "line 3: the edge names '2'"),
    ("graph [\nedge [ source 1 target 2 weight NAN ] ]", "line 2: the weight 'NAN'"),
    ("<graphml>\n<graph>\n<node id='a'", "line 3: the XML is malformed"),
    (GRAPHML.format("", '\n<edge source="a" target="b"><data key="d"/></edge>'), "line 2: the weight is empty"),
    (GRAPHML.format("", '\n<edge source="a"/>'), "line 2: <edge> has no target"),
    ("<html><body/></html>", "root element is <html>"),
    ('{"nodes": [],\n"links": [', "line 2: the JSON is malformed"),
    ('{"elements": {}}', "node-link JSON is an object with"),
    *(
        (f'{{"links": [{{"source": 1, "target": 2, "weight": {bad}}}]}}', r"edge 1 \(1 to 2\): the weight")
        for bad in ("NaN", "null", "1e999", "[1]")
    ),
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("content", "message"), MALFORMED, ids=range(len(MALFORMED)))
def test_a_malformed_file_names_the_line(read, content, message):
    with pytest.raises(qc.GraphFormatError, match=rf"graph\.txt: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    "text", ["source,target,km\na,b,1", "a b 1", "p sp 2 1\na 1 2 1", "graph [ edge [ source 1 target 2 km 1 ] ]"]
)
def test_a_named_weight_must_exist(read, text):
    with pytest.raises(qc.GraphFormatError, match="no edge has a weight named 'miles'"):
        read(text, weight="miles")


def test_the_graph_says_what_was_assumed(read):
    graph = read("Trips\nsource,target,km\nb,a,2\na,b,3\nb,b,1", weight="km", directed=False)
    assert (graph.is_directed(), graph["a"]["b"], graph.size()) == (False, {"weight": 2, "km": 2}, 2)
    assert graph["a"]["b"] is graph["b"]["a"]
    assert graph.graph["assumed"] == {
        "format": "edgelist",
        "ends": "from column 'source' to column 'target'",
        "direction": "undirected (as asked)",
        "weight": "column 'km'",
        "parallel_edges_merged": 1,
        "notes": ["title skipped: 'Trips'"],
    }
    directed = read("5 2\n3 1 7\n2 1 1")
    assert (list(directed), sorted(directed.predecessors(1)), type(directed[3][1]["weight"])) == (
        [1, 2, 3, 4, 5],
        [2, 3],
        int,
    )


@pytest.mark.parametrize("name", EVERY)
def test_files_that_readers_have_got_wrong(read, name):
    def solve(text):
        return qc.apsp(read(text), **EVERY[name])

    assert (
        solve(GRAPHML.format("<default>6</default>", NODES + '<edge source="a" target="b"/>')).distance("a", "b") == 6
    )
    parallel = "".join(f"edge [ source 0 target 1 weight {weight} ]" for weight in (8, 3, 5))
    assert solve(f"graph [ node [ id 0 ] node [ id 1 ] {parallel} ]").distance(0, 1) == 3
    mixed = solve("*Vertices 3\n*Arcs\n1 2 4\n*Edges\n2 3 1")
    assert (mixed.distance(3, 2), mixed.distance(2, 1)) == (1, INF)


def saved(array, **options):
    stream = io.BytesIO()
    np.save(stream, array, **options)
    return stream.getvalue()


def zipped(name, content):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return stream.getvalue()


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a file was unpickled",)


def test_arrays(read):
    assert arcs(read(saved(np.array([[0, 1], [0, 0]], bool)))) == {(0, 1): 1}
    with pytest.warns(UserWarning, match="--zero-is-no-edge"):
        assert arcs(read(saved(np.array([[0, 4], [0, 0]])))) == {(0, 1): 4, (1, 0): 0}
    trap = saved(np.array([[Trap()]]), allow_pickle=True)
    for content, message in [
        (trap, "never loaded"),
        (zipped("a.npy", trap), "never loaded"),
        (saved(np.zeros((9, 9)))[:-1], "truncated"),
        (saved(np.zeros((2, 3))), "square"),
        (saved(np.array([[0, np.nan], [1, 0]])), r"entry \[0, 1\] is nan"),
        (zipped("sheet.xml", "x"), "XML is malformed"),
    ]:
        with pytest.raises(qc.GraphFormatError, match=message):
            read(content)


def test_dictionaries_are_never_evaluated(read):
    with pytest.raises(qc.GraphFormatError, match="line 1: the weight"):
        read("a b {'weight': __import__('pytest').fail('evaluated')}")


LAUGHS = "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 10}">' for i in range(9))
BEYOND_LIMITS = {
    "size line": lambda: "24000000 58000000\n1 2 3\n",
    "unweighted size line": lambda: "24000000 58000000\n1 2\n",
    "snap": lambda: "# Nodes: 24000000 Edges: 5\n1 2\n",
    "konect": lambda: "% sym unweighted\n% 1 24000000 24000000\n1 2\n",
    "dimacs": lambda: "p sp 24000000 58000000\na 1 2 3\n",
    "dimacs with its edges": lambda: gzip.compress(
        b"p sp 24000000 58000000\n" + b"".join(b"a %d 2 3\n" % i for i in range(10**6)), 1
    ),
    "mtx": lambda: MTX.format("coordinate real general") + "24000000 24000000 1\n1 2 3\n",
    "pajek": lambda: "*Vertices 24000000\n*Arcs\n1 2\n",
    "npy": lambda: saved(np.zeros((2, 2))).replace(b"(2, 2), }" + b" " * 14, b"(24000000, 24000000), }"),
    "gzip bomb": lambda: gzip.compress(b"1 2 3\n" * 2**20) * 200,
    "zip bomb": lambda: zipped("a.npy", bytes(2**25)),
    "entity bomb": lambda: f'<!DOCTYPE graphml [<!ENTITY e0 "ha">{LAUGHS}]><graphml>&e9;</graphml>',
    "external entity": lambda: '<!DOCTYPE graphml [<!ENTITY x SYSTEM "graph.txt">]><graphml>&x;</graphml>',
    "deep xml": lambda: "<graphml>" + "<a>" * 10**5,
    "deep gml": lambda: "graph [ " + "a [ " * 10**5,
    "deep json": lambda: '{"nodes": ' + "[" * 10**5,
}


@pytest.mark.parametrize("case", BEYOND_LIMITS)
def test_what_is_beyond_a_limit_is_refused_in_little_memory(read, case):
    content = BEYOND_LIMITS[case]()
    read("a b 1")  # imports
    tracemalloc.start()
    try:
        with pytest.raises(qc.LimitError, match=r"graph\.txt: .*limit"):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


def test_the_limits_on_size(read, monkeypatch):
    monkeypatch.setattr(source, "MAX_BYTES", 1024)
    for content in (b"a b 1\n" * 200, gzip.compress(b"a b 1\n" * 200)):
        with pytest.raises(qc.LimitError, match="limit of 1 KiB"):
            read(content)
