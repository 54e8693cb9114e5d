import csv
import json
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import qclique_gpu as qc
from qclique_gpu.cli.app import app
from qclique_gpu.io import writers

QCLIQUE = [sys.executable, "-m", "qclique_gpu"]
STORED = Path(__file__).with_name("stored")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("g.csv").write_text("source,target,km\n=1+1,[red],0.1\n[red],é\x7f,0.2\n=1+1,é\x7f,9\nz,=1+1,0\n", "utf-8")


def qclique(*arguments, status=0, **options):
    done = CliRunner().invoke(app, arguments, catch_exceptions=False, **options)
    assert done.exit_code == status, done.output
    return done


def test_json_has_the_promised_fields():
    fields = json.loads(qclique("apsp", "g.csv", "--json", "--seed", "3", "--path", "z", "[red]", "--audit").stdout)
    expected = {
        "nodes": 4,
        "edges": 4,
        "directed": True,
        "reachable_pairs": 6,
        "distance_sum": 1.0,
        "max_distance": 0.3,
    }
    expected |= {"method": "quantum", "backend": "cpu", "seed": 3, "path": ["z", "=1+1", "[red]"], "path_distance": 0.1}
    assert {key: fields[key] for key in expected} == expected
    assert fields["rounds"] == sum(phase["rounds"] for phase in fields["phases"].values())
    assert fields["rounds"] == qc.apsp(qc.read_graph("g.csv"), paths=True, seed=3).ledger.rounds
    assert 0 < fields["failure_bound"] < 1e-9


def test_the_summary_says_what_was_assumed_and_keeps_labels_as_text():
    output = qclique("apsp", "g.csv", "--path", "z", "é\x7f", "--device", "lightning.qubit").stdout
    for part in (
        "edgelist",
        "directed (assumed",
        "column 'km'",
        "0 merged",
        "grover iterations",
        r"z -> =1+1 -> [red] -> é\x7f",
    ):
        assert part in output
    assert (
        "z is unreachable from [red]" in qclique("apsp", "g.csv", "--path", "[red]", "z", "--method", "direct").stdout
    )


def test_standard_input_and_warnings():
    done = qclique("apsp", "-", "--json", "--method", "direct", "--undirected", input="Zürich,b,2".encode("cp1252"))
    assert json.loads(done.stdout)["distance_sum"] == 4
    assert done.stderr.startswith("qclique: warning: standard input: line 1 is not UTF-8")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("apsp missing.csv", 2, "missing.csv: No such file"),
        ("apsp .", 2, "Is a directory"),
        (
            "apsp g.csv --method magic",
            2,
            "choose from quantum, scan, listing, semiring, broadcast, minimum, kleene, floyd, shuffle, direct",
        ),
        ("apsp g.csv --format magic", 2, "choose from edgelist"),
        ("apsp g.csv --format gml", 2, "line 2: a key was expected"),
        ("apsp g.csv --encoding rot13", 2, "encoding 'rot13' is unknown"),
        ("apsp g.csv --weight miles", 2, "column 'km'"),
        ("apsp g.csv --weight km --unweighted", 2, "contradict"),
        ("apsp g.csv --path z red", 2, "'red' is not a vertex; some that are: '[red]'"),
        ("apsp g.csv --out x.xlsx", 2, "must end in .csv or .npz or .json"),
        ("apsp g.csv --out nowhere/x.csv", 2, "is missing or read-only"),
        ("apsp g.csv --out g.csv", 2, "would overwrite the graph"),
        ("apsp g.csv --bandwidth 0", 2, "bandwidth must be at least 1"),
        ("apsp g.csv --device none.such", 2, "--device none.such"),
        ("apsp cycle.txt", 3, "negative cycle, of weight -1: a -> b -> a"),
        ("compare cycle.txt", 3, "negative cycle"),
        ("compare g.csv --methods scan,magic", 2, "choose from quantum, tuned"),
        ("compare g.csv --plot x.gif", 2, "must end in .png"),
        ("estimate many", 2, "N must be a whole number"),
        ("estimate 1.5", 2, "N must be a whole number"),
        ("estimate 1e101", 2, "10^100"),
        ("sweep --sizes 9-3", 2, "--sizes takes"),
        ("sweep --out g.csv", 2, "not a sweep file"),
    ],
)
def test_one_clear_message(arguments, status, message):
    Path("cycle.txt").write_text("a b 2\nb a -3")
    before = Path("g.csv").read_bytes()
    done = qclique(*arguments.split(), status=status)
    assert (done.stdout, done.stderr.count("\n"), Path("g.csv").read_bytes()) == ("", 1, before)
    assert message in done.stderr


def check_result_files(folder):
    expected = [[0, 0.1, 0.3, np.inf], [np.inf, 0, 0.2, np.inf], [np.inf, np.inf, 0, np.inf], [0, 0.1, 0.3, 0]]
    nodes = ["=1+1", "[red]", "é\x7f", "z"]
    with (folder / "result.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["distance", "'=1+1", *nodes[1:]] == ["distance", *(row[0] for row in rows)]
    assert [list(map(float, row[1:])) for row in rows] == expected
    with np.load(folder / "result.npz") as stored:
        assert (stored["nodes"].tolist(), stored["distances"].tolist(), stored["format_version"]) == (
            nodes,
            expected,
            1,
        )
        assert (stored["successors"][3, 2], json.loads(str(stored["summary"]))["method"]) == (0, "semiring")
    document = json.loads((folder / "result.json").read_text())
    assert (document["nodes"], document["format_version"], document["successors"][0]) == (nodes, 1, [-1, 1, 1, -1])
    assert [[np.inf if value is None else value for value in row] for row in document["distances"]] == expected
    for name in ("result.csv", "result.npz"):
        again = qc.apsp(qc.read_graph(folder / name), method="direct")
        assert (again.nodes, again.distances.tolist()) == (nodes, expected)


def test_result_files():
    for name in ("result.csv", "result.npz", "result.json"):
        qclique("apsp", "g.csv", "--method", "semiring", "--paths", "--out", name)
    check_result_files(Path())


def test_result_files_of_format_version_1_still_open():
    check_result_files(STORED)


def test_an_interrupted_write_leaves_the_old_file_whole(monkeypatch):
    def interrupted(file, result):
        file.write(b"half")
        raise KeyboardInterrupt

    Path("old.csv").write_text("old")
    monkeypatch.setitem(writers.WRITERS, ".csv", interrupted)
    qclique("apsp", "g.csv", "--method", "direct", "--out", "old.csv", status=130)
    assert (Path("old.csv").read_text(), sorted(path.name for path in Path().iterdir())) == (
        "old",
        ["g.csv", "old.csv"],
    )


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress_and_ctrl_c_ends_the_run():
    import pty

    Path("long.txt").write_text("".join(f"{i} {i + 1} 99999\n" for i in range(1500)))
    ours, theirs = pty.openpty()
    with subprocess.Popen(
        [*QCLIQUE, "apsp", "long.txt"],
        stdout=subprocess.PIPE,
        stderr=theirs,
        env=os.environ | {"TERM": "xterm"},
        # A shell's background job ignores Ctrl-C, and its children would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        os.close(theirs)
        shown = b""
        while not re.search(rb"[1-9]%", shown):
            shown += os.read(ours, 4096)
        run.send_signal(signal.SIGINT)
        while b"interrupted" not in shown:
            shown += os.read(ours, 4096)
        assert (run.wait(60), run.stdout.read(), b"Traceback" in shown) == (130, b"", False)
    os.close(ours)


def test_demo():
    fields = json.loads(qclique("demo", "--json").stdout)
    assert (fields["nodes"], fields["matches_networkx"], fields["method"]) == (77, True, "quantum")


def test_compare():
    fields = json.loads(qclique("compare", "g.csv", "--json", "--plot", "compare.png").stdout)["methods"]
    assert list(fields) == [
        "quantum",
        "tuned",
        "scan",
        "listing",
        "semiring",
        "broadcast",
        "minimum",
        "kleene",
        "floyd",
        "shuffle",
        "direct",
    ]
    assert all(row["agrees"] for row in fields.values())
    assert (
        fields["quantum"]["rounds"]
        > fields["tuned"]["rounds"]
        > fields["semiring"]["rounds"]
        > fields["direct"]["rounds"]
        == 0
    )
    assert Path("compare.png").read_bytes().startswith(b"\x89PNG")


def test_compare_goes_on_when_a_method_cannot_run():
    done = qclique("compare", "-", "--methods", "semiring,direct", input="a b 1e-30\nb c 1")
    assert "semiring was not run" in done.stderr
    assert [line.split()[-1] for line in done.stdout.splitlines() if line.startswith((" semiring", " direct"))] == [
        "run",
        "yes",
    ]


def test_estimate():
    fields = json.loads(qclique("estimate", "10^12", "--max-weight", "1e3", "--constants", "tuned", "--json").stdout)
    assert (
        fields["rounds"] == fields["methods"]["tuned"]["rounds"] == qc.estimate(10**12, 1000, constants="tuned").rounds
    )
    assert len(fields["crossings"]) == 45
    assert fields["answer"].startswith("At n = 1.000e12 with weights up to 1,000, the best quantum method (shuffle, ")
    assert "is ahead of the best classical one (floyd" in qclique("estimate", "1e30", "--max-weight", "n").stdout
    text = qclique("estimate", "1,000", "--max-weight", "n", "--plot", "estimate.svg").stdout
    assert "up to 1,000: shuffle\n" in text
    assert all(words in text for words in ("rounds carry no qubits", "nothing can run", "as ideal", "no lower bound"))
    assert "they do not cross" in qclique("estimate", "1000", "--method", "quantum").stdout
    assert re.match(r"With weights up to n, .* ahead from about n = .*e13 on", qclique("estimate", "1000").stdout)
    assert json.loads(qclique("estimate", "100", "--json").stdout)["rounds"] == qc.estimate(100).rounds
    assert re.match(r"At n = 1,000 with weights up to n, .* is behind .*; it is ahead from about n = .*e1. on.\n", text)
    assert "executed run" in Path("estimate.svg").read_text("utf-8")


def test_doctor_explains_the_backend(install_cupy):
    install_cupy(None)
    report = json.loads(qclique("doctor", "--json", "--backend", "auto").stdout)
    assert (report["backend"], list(report["self_test"].values())) == ("cpu", [True] * 3)
    assert "CuPy is not installed" in report["cuda"]
    assert "pip install" in qclique("doctor", "--backend", "cuda", status=2).stderr


def test_doctor_on_the_emulated_gpu(emulated_gpu):
    output = qclique("doctor", "--backend", "auto").stdout
    assert "Emulated GPU passed the self-test" in output
    assert "cuda (requested: auto)" in output
    assert output.count(": ok") == 3


def test_help_is_whole_and_has_a_short_flag():
    listing = " ".join(qclique("-h").stdout.split())
    assert all(command.callback.__doc__ in listing for command in app.registered_commands)
    assert "--sheet" in qclique("apsp", "-h").stdout


@pytest.mark.parametrize("command", ["apsp", "compare", "estimate"])
def test_a_missing_argument_is_named(command):
    assert "Missing argument" in qclique(command, status=2).output


def test_a_large_graph_is_told_of_the_direct_method_before_the_run(monkeypatch):
    def refuse(*arguments, **options):
        raise ValueError("the run began")

    Path("long.csv").write_text("".join(f"{i},{i + 1}\n" for i in range(1500)))
    with monkeypatch.context() as patch:
        patch.setattr("qclique_gpu.api.apsp", refuse)
        assert re.fullmatch(
            r".*note.*--method direct.*\n.*the run began\n", qclique("apsp", "long.csv", status=2).stderr
        )
    assert qclique("apsp", "long.csv", "--method", "direct").stderr == ""
    for free, advice in (
        (2**28, "; --method direct needs 60.16 MiB"),
        (2**25, "even --method direct .* need no matrix"),
    ):
        for module in ("limits", "algorithms.footprint"):
            monkeypatch.setattr(f"qclique_gpu.{module}.available_memory", lambda free=free: free)
        assert re.fullmatch(rf"qclique: error: .*{advice}.*\n", qclique("apsp", "long.csv", status=2).stderr)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_is_told_what_is_going_on(tmp_path):
    import pty

    def shown(*arguments, **variables):
        code = "from qclique_gpu import cli, waiting; waiting.DELAY_SECONDS = 0; cli.main()"
        reader, writer = pty.openpty()
        environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"} | variables
        with subprocess.Popen([sys.executable, "-c", code, *arguments], stdout=writer, stderr=writer, env=environment):
            os.close(writer)
            screen = b""
            with suppress(OSError):
                while chunk := os.read(reader, 4096):
                    screen += chunk
        os.close(reader)
        return screen.decode()

    screen = shown("apsp", "g.csv", "--method", "direct", NUMBA_CACHE_DIR=str(tmp_path))
    assert "reading g.csv" in screen
    assert "direct (compiling kernels, once)" in screen
    assert "estimating" in shown("estimate", "1000")
    bars = re.findall(r"\d:\d\d:\d\d\S* (\w+)", shown("compare", "g.csv", "--methods", "quantum,tuned"))
    assert list(dict.fromkeys(bars)) == ["direct", "quantum", "tuned"]
    screen = shown("sweep", "--sizes", "4", "--methods", "floyd", "--workers", "1")
    assert screen.startswith("Running 1 of 1 runs into sweep.csv")
    assert "n=4 seed=0 floyd: " in screen
    assert qclique("estimate", "10", "--method", "floyd").stderr == ""


def test_tuned_names_a_method_in_every_command():
    for command in (("apsp", "g.csv", "--seed", "1"), ("estimate", "10")):
        assert qclique(*command, "--method", "tuned").stdout == qclique(*command, "--constants", "tuned").stdout
