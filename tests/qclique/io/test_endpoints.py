"""Choosing an edge list's endpoints by overlap, and what a header says of the other columns."""

import re
from itertools import permutations

import numpy as np
import pytest

import qclique_gpu as qc
from qclique_gpu.io.tables.overlap import as_columns
from reference import arcs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RING, CHAIN = {(1, 2): 4, (2, 3): 5, (3, 1): 6}, {("a", "b"): 3, ("b", "c"): 4}
HOPS, ONES = dict.fromkeys(CHAIN, 1), {(1, 2): 1, (2, 3): 1, (3, 4): 1}
STOPS = {("A", "B"): 4, ("B", "C"): 5, ("C", "A"): 2}
PATH = {(u, u + 1): 1 for u in range(1, 15)}
APART = {("a", "x"): 3, ("b", "y"): 4}

TAKEN = [
    ("line,stop,next_stop,min/Red,A,B,4/Red,B,C,5/Blue,C,A,2", {}, STOPS),
    ("línea,parada,siguiente,min/Red,A,B,4/Red,B,C,5/Blue,C,A,2", {}, STOPS),
    ("line,stop,next_stop,min/7,1,2,4/7,2,3,5/1,3,1,6", {}, RING),
    ("Red,North,A,B,4/Red,North,B,C,5/Blue,South,C,A,2", {}, STOPS),
    ("Red,North,a,b,3/Red,North,b,c,4/Blue,South,c,d,2", {}, CHAIN | {("c", "d"): 2}),
    ("7,A,B,4/7,B,C,5/8,C,A,2", {}, STOPS),
    ("Red,A,B,p,q,4/Red,B,C,q,r,5/Blue,C,A,r,p,2", {}, STOPS),
    ("a;Film one;b/b;Film two;c", {}, HOPS),
    ("a likes b/b likes c", {}, HOPS),
    ("a 3 b/b 4 c", {}, CHAIN),
    ("4 1 2/5 2 3/6 3 1", {"weight": "1"}, RING),
    ("1,A,B,A,4/2,B,C,C,5/3,C,A,A,2", {}, STOPS),
    ("origin_name,origin_id,destination_id,destination_name,km/a,1,2,b,3/b,2,3,c,4", {"weight": "km"}, CHAIN),
    ("origin_name,origin_id,destination_id,destination_name,km/a,1,3,x,3/b,2,4,y,4", {}, APART),
    ("source,from,to,km/survey,A,B,4/survey,B,C,5/map,C,A,2", {}, STOPS),
    ("start,end,from,to,km/1,2,a,x,3/2,1,b,y,4", {"weight": "km"}, APART),
    ("id,u,v,km/7,1,x,3/8,2,y,4", {}, {("1", "x"): 3, ("2", "y"): 4}),
    ("route,way,from_stop,to_stop,secs/7,0,1,2,4/7,0,2,3,5/8,1,3,1,6", {"weight": "secs"}, RING),
    ("km,x,y/4,1,2/5,2,3/6,3,1", {}, RING),
    ("from,to,km/city,city,km/a,b,3/b,c,4", {}, CHAIN),
    ("u,v,travel/a,b,0:03/b,c,0:04", {}, CHAIN),
    ("1,2,4,yes,no/1,2,5,no,yes/1,2,6,yes,no", {}, {(1, 2): 4}),
    ("from,to/<a>,<b>/<c>,<d>", {}, {("<a>", "<b>"): 1, ("<c>", "<d>"): 1}),
    ("from,to/a,a/b,c", {}, {("a", "a"): 1, ("b", "c"): 1}),
    ("from,to/s,t/t,1/s,2/1,2", {}, dict.fromkeys(map(tuple, ["st", "t1", "s2", "12"]), 1)),
    ("dst_ip,src_ip,bytes/b,a,3/c,b,4", {}, CHAIN),
    ("who,what,cost1,cost2/a,x,3,4/b,y,4,3", {"weight": "cost1"}, APART),
    ("p,q,land1,land2,km/A,B,x,y,4/B,C,y,x,5/C,A,x,y,2", {}, STOPS),
    ("0 1 2/0 2 3/0 3 1", {}, {(0, 1): 2, (0, 2): 3, (0, 3): 1}),
    ("1 2 1/2 3 2/3 4 3", {}, {(1, 2): 1, (2, 3): 2, (3, 4): 3}),
    ("km,to,from/560,B,A", {}, {("A", "B"): 560}),
    ("u,v,start,end,km/a,b,1,2,3/b,c,2,3,4", {"weight": "km"}, CHAIN),
    ("start,end,km/a,b,3/b,c,4", {}, CHAIN),
    ("destino,origen,km/b,a,3/c,b,4", {}, CHAIN),
    ("Nach;Von;km/b;a;3/c;b;4", {}, CHAIN),
    ("v1,v2,km/v1,v2,3/v2,v3,4", {}, {("v1", "v2"): 3, ("v2", "v3"): 4}),
    ("aquí,allí/n1,n2/n0,n2", {}, {("n1", "n2"): 1, ("n0", "n2"): 1}),
    ("city1 city2/s5 s6", {}, {("s5", "s6"): 1}),
    ("source,target/s,t", {}, {("s", "t"): 1}),
    ("a,fr,b,de,3/a,fr,c,it,4/b,de,c,it,5", {}, {("a", "b"): 3, ("a", "c"): 4, ("b", "c"): 5}),
    ("year,length_km,from,to/1999,3,a,b/2001,4,b,c", {}, CHAIN),
    ("Route,from,to,trip_id/10,a,b,7/11,b,c,8", {}, HOPS),
    ("from,to,km/a,b,3,,a note/b,c,4", {}, CHAIN),
    ("from,to,km/a,b,3,a note/b,c,4", {}, CHAIN),
    ("from,to,,/a,b,,1: a legend/b,c,,2: more/,,,3: and more", {}, HOPS),
    ("from,to,length/,,km/a,b,3/b,c,4", {}, CHAIN),
    ("from,to,length/string,string,float/(name),(name),(km)/a,b,3/b,c,4", {}, CHAIN),
    ("from,to,length/int,int,km/1,2,4/2,3,5/3,1,6", {}, RING),
    ("from,to,distance/a,b,3 km/b,c,4 km", {}, CHAIN),
    ("from,to,duration/a,b,0:03/b,c,00:04:00", {}, CHAIN),
    ("from,to,departure,km/a,b,8:03,3/b,c,9:04,4", {}, CHAIN),
    ("from_node_id,to_node_id,directed,length/a,b,0,3/b,c,1,4", {}, CHAIN | {("b", "a"): 3}),
    ("from,to,directed,length/a,b,0.0,3/b,c,1.00E+00,4", {}, CHAIN | {("b", "a"): 3}),
    ("from,to,km,One way/a,b,3,yes/b,c,4,no", {}, CHAIN | {("c", "b"): 4}),
    ("from,to,km,bidirectional/a,b,3,TRUE/b,c,4,", {}, CHAIN | {("b", "a"): 3}),
    ("u,v,oneway,length/a,b,False,3/b,a,False,9/b,c,True,4", {}, CHAIN | {("b", "a"): 9}),
]


@pytest.mark.parametrize(("text", "options", "expected"), TAKEN, ids=range(len(TAKEN)))
def test_the_endpoints_and_the_weight_are_found(read, text, options, expected):
    assert arcs(read(text.replace("/", "\n"), **options)) == expected


def test_the_summary_says_what_was_skipped(read):
    assert read("from,to,km\n,,km\na,b,3\nb,c,4,,a note").graph["assumed"]["notes"] == [
        "line 2 skipped, as units or types: ['', '', 'km']",
        "cells beyond the header's 3 columns were skipped, the first on line 4",
    ]


def suggested(error):
    return [{"source": tail, "target": head} for tail, head in re.findall(r"--source (\d+) --target (\d+)", str(error))]


UNCLEAR = [
    ("10,1,2,4/11,2,3,5/12,3,1,6", RING),
    ("/".join(f"{u} binds {v}" for u, v in PATH), PATH),
    ("/".join(f"{100 + u} {u} {v}" for u, v in PATH), PATH),
    ("E 1 2 4/E 2 3 5/E 3 1 6", RING),
    ("no,x,y/5,1,2/7,2,3/9,3,4", ONES),
    ("Red,North,1,2,4/Red,North,2,3,5/Blue,South,3,1,6", RING),
    ("Red,A,B,p,q,4/Red,B,C,q,r,5/Blue,C,A,r,s,2", STOPS),
]


@pytest.mark.parametrize(("text", "expected"), UNCLEAR, ids=range(len(UNCLEAR)))
def test_where_no_pair_is_clearly_best_the_first_suggestion_is_right(read, text, expected):
    with pytest.raises(qc.GraphFormatError, match=r"ends; choose --source .*such as '[1A]' to '[2B]'") as refusal:
        read(text.replace("/", "\n"))
    flags = suggested(refusal.value)
    assert flags[-1] == {"source": "1", "target": "2"}
    assert arcs(read(text.replace("/", "\n"), **flags[0])) == expected


def test_numbers_before_the_endpoints_are_noticed_in_a_long_file(read):
    endpoints = np.random.default_rng(0).integers(1, 20_000, (60_000, 2))
    with pytest.raises(qc.GraphFormatError) as refusal:
        read("".join(f"{row} {u} {v}\n" for row, (u, v) in enumerate(endpoints)))
    assert suggested(refusal.value)[0] == {"source": "2", "target": "3"}
    # This has the shape of a bipartite graph too, with weights in the range of one side's numbers.
    with pytest.warns(UserWarning, match="choose --source 2 --target 3"):
        read("".join(f"{10**6 + row // 9} {u % 300} {v % 300}\n" for row, (u, v) in enumerate(endpoints)))


@pytest.mark.parametrize("text", ["1 4 5/2 5 6/3 6 4", "a 1 2/b 2 3/c 3 1"])
def test_a_few_weights_that_overlap_the_heads_stay_weights(read, text):
    with pytest.warns(UserWarning, match="other columns may be their ends"):
        weights = {(str(u), str(v)): w for (u, v), w in arcs(read(text.replace("/", "\n"))).items()}
    assert weights == {(u, v): int(w) for u, v, w in map(str.split, text.split("/"))}


@pytest.mark.parametrize("rows", [50, 30_000])
def test_sampled_shares_and_keys_are_those_of_the_whole_columns(rows):
    random = np.random.default_rng(rows)
    numbers = [random.integers(n, size=rows) for n in (5, 200, rows // 2, 2 * rows)] + [random.permutation(rows)]
    columns = as_columns([list(map(str, values)) for values in numbers])
    for one, other in permutations(range(len(numbers)), 2):
        plain = np.isin(numbers[one], numbers[other]).mean()
        assert columns[one].share_in(columns[other]) == pytest.approx(plain, abs=0.03 * (rows > 50))
    assert [column.is_key for column in columns] == [len(set(values)) == rows for values in numbers]


SERIAL = [
    "{0},{1}/{1},{2}/{2},{3}",
    "{1},{2}/{2},{3}/{0},{1}",
    "{0} {1} 3/{1} {2} 4/{2} {3} 5",
    "{3} {0} 3/{0} {3} 4/{1} {2} 5",
    "{1},{2},road,open/{2},{3},rail,open/{3},{1},road,open/{1},{3},rail,open",
    "Red,{0},{1},3/Red,{1},{2},4/Blue,{2},{3},5",
    "aquí,allí,km/{0},{1},3/{1},{2},4",
    "3 2/{1} {2}/{2} {3}",
    "{1} {2} {3}/{2} {3}/{3} {0} {1} {2}/{0}",
    "{1}: {2} {3}/{2}: {3}/{3}: {1}",
    "{1} pp {2} {3}/{2} pp {3}",
    ",{1},{2},{3}/{1},0,3,/{2},,0,4/{3},5,,0",
    "{0},{1},{2},{3}/0,1,0,0/0,0,1,0/0,0,0,1/1,1,0,0",
    "Title,,,/name,{1},{2},{3}/{1},0,3,/{2},,0,4/{3},5,,0",
]


@pytest.mark.parametrize("stem", ["v", "n", "Node"])
@pytest.mark.parametrize("layout", SERIAL, ids=range(len(SERIAL)))
def test_vertices_may_be_named_as_columns_are(read, layout, stem):
    ours, plain = (arcs(read(layout.format(*(f"{s}{i}" for i in range(4))).replace("/", "\n"))) for s in (stem, "x"))
    assert ours == {(u.replace("x", stem), v.replace("x", stem)): w for (u, v), w in plain.items()} != {}


@pytest.mark.parametrize("seed", range(40))
def test_columns_around_named_endpoints_change_nothing(read, seed):
    random = np.random.default_rng(seed)
    n = int(random.choice([8, 60, 3000]))
    edges = {(f"s{u}", f"s{v}"): int(w) for u, v, w in random.integers(1, n, (2 * n, 3)) if u != v}
    extras = [
        [f"line {line}" for line in random.integers(4, size=len(edges))],
        random.choice(["yes", "no"], len(edges)),
        random.choice(["yes", "no"], len(edges)),
        [f"e{row}" for row in range(len(edges))],
    ]
    columns = [extras[i] for i in random.permutation(4)[: random.integers(1, 5 if n > 8 else 2)]]
    place = random.integers(len(columns) + 1)
    columns[place:place] = zip(*edges, strict=True)
    text = "\n".join(",".join(map(str, row)) for row in zip(*columns, edges.values(), strict=True))
    assert arcs(read(text)) == edges
