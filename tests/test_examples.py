"""The examples, and the code in the docs, do what they say."""

import doctest
import inspect
import re
import runpy
import shlex
from pathlib import Path

import networkx as nx
import numpy as np
import pennylane as qp
import pytest
from typer.testing import CliRunner

import qclique_gpu as qc
from pennylane_qclique import CliqueDevice
from qclique_gpu.algorithms.searches.schedule import ideal_miss
from qclique_gpu.cli.app import app

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PRINTS = {
    "teleportation.py": r"node 99: 0\.7000000000\nCost\(rounds=100, bits=198, qubits=99\)",
    "ghz.py": r"basis: 1\.000000\nones in each of 8 shots: \[( *(0|1000)){8}\]\nCost\(rounds=1, bits=0, qubits=999\)",
    "distributed_search.py": r"worker 77 with probability 0\.9999\nCost\(rounds=24, bits=0, qubits=6144\)",
    "diameter.py": r"diameter 5; NetworkX says 5\n\d+ rounds",
    "superdense_coding.py": r"bob reads 00 01 10 11\nCost\(rounds=1, bits=0, qubits=1, ebits=1\)",
    "repeater_chain.py": r"fidelity (0\.831166); the closed form gives \1\nCost\(rounds=19, bits=36, qubits=19\)",
    "distillation.py": r"0\.8200, at fidelity (0\.884146); .* gives \1\nCost\(rounds=2, bits=2, qubits=2\)",
    "bb84.py": r"0\.5 of the signals .* (0\.04) of those .*\n.* gives \1\nCost\(rounds=40, bits=400, qubits=200\)",
    "tree_search.py": r"diameter 2, found 11 in 13 rounds\n.*5, found Bischeri in 37 rounds\n"
    r".*14, found 11 in 85 rounds",
    "bellman_ford.py": r"True; Cost\(rounds=11, .* gives 11 rounds\n.*True; Cost\(rounds=33, .* gives 33 rounds",
    "deutsch_jozsa.py": r"is constant\n.* is balanced\nCost\(rounds=17, bits=222, qubits=198\).* = 198 qubits",
    "leader_election.py": r"(.*\{1\} leader; Cost\(rounds=(\d+), .*qubits=(\d+)\)\n.* \2 rounds and \3 qubits\n){2}",
    "lossy_repeater.py": r"0: 0\.0[45].* 0\.9[3-5].*\n.*\n.*\n.*inf: 0\.[01].* 0\.8.*\n.* gives 4\.71",
    "distance_product.py": r"`direct`: True\nCost\(rounds=81, .* are 81",
    "training.py": r"probability 0\.8536;.*\nCost\(rounds=1, bits=0, qubits=1\)",
}


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_example(path, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path), run_name="__main__")
    assert re.search(PRINTS[path.name], capsys.readouterr().out)


def test_the_diameter_example_s_schedule_is_as_good_as_it_claims():
    example = runpy.run_path(str(ROOT / "examples" / "diameter.py"))
    misses = [ideal_miss(example["width"], j, np.arange(1, len(example["graph"]) + 1)) for j in example["ITERATIONS"]]
    assert np.prod(misses, axis=0).max() < 1e-6


PUBLIC = {name: getattr(qc, name) for name in qc.__all__ if name != "routines"}
PUBLIC |= {name: getattr(qc.routines, name) for name in qc.routines.__all__} | {"CliqueDevice": CliqueDevice}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_s_docstring_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = PUBLIC | {"qc": qc, "qp": qp, "nx": nx}
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), names, name, None, 0)
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    assert result.attempted > result.failed == 0


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if inspect.isfunction(value)])
def test_a_public_function_s_docstring_has_its_arguments_and_its_result(name):
    text, arguments = inspect.getdoc(PUBLIC[name]), set(inspect.signature(PUBLIC[name]).parameters)
    if "other arguments are those of `apsp`" in text:
        arguments -= set(inspect.signature(qc.apsp).parameters)
    described = {each for names in re.findall(r"^    ([\w, ]+):", text, re.M) for each in names.split(", ")}
    assert arguments <= described
    assert "\nReturns:\n" in text


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("```(pycon|console)", page.read_text("utf-8"))],
    ids=lambda page: page.name,
)
def test_a_page_s_examples(page, tmp_path, monkeypatch):
    """Blocks run in order in one folder: `pycon` as doctests, `console` as commands, and `csv NAME` as files."""
    monkeypatch.chdir(tmp_path)
    names, flags = {}, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    for kind, name, body in re.findall(r"^```(\w+) *(\S*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        if kind == "csv":
            Path(name).write_text(body)
        elif kind == "pycon":
            test = doctest.DocTestParser().get_doctest(body, names, page.name, str(page), 0)
            assert not doctest.DocTestRunner(optionflags=flags).run(test, clear_globs=False).failed
            names = test.globs
        elif kind == "console":
            for command, shown in re.findall(r"^\$ qclique (.*)\n((?:[^$].*\n|\n)*)", body, re.M):
                output = CliRunner().invoke(app, shlex.split(command)).output
                assert doctest.OutputChecker().check_output(shown, output, flags), output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_s_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_architecture_names_only_files_and_code_that_exist():
    sources = [path for top in ("qclique_gpu", "kernels", "plugins") for path in (ROOT / top).rglob("*.[pc][yu]")]
    words = set(re.findall(r"\w+", " ".join(path.read_text("utf-8") for path in sources)))
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8").split("## Tests and CI")[0]
    files, names = re.findall(r"`([\w/]+\.(?:py|cu))`", page), re.findall(r"`(\w+)`", page)
    assert len(files) > 80
    assert [file for file in files if not any(path.as_posix().endswith(f"/{file}") for path in sources)] == []
    assert set(names) - words - {path.parent.name for path in sources} == {"BasicEntanglerLayers"}
